"""Which of a function's many options a call has set."""

from collections.abc import Callable, Mapping


def chosen_options(function: Callable[..., object], arguments: Mapping[str, object]) -> dict[str, object]:
    """The keyword-only arguments that differ from the function's defaults."""

    def is_default(value: object, default: object) -> bool:
        return value is default or (isinstance(value, str | int | float) and value == default)

    defaults = function.__kwdefaults__ or {}
    return {name: arguments[name] for name in defaults if not is_default(arguments[name], defaults[name])}
