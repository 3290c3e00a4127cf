"""The public interface as lines of text. `python tests/interface.py` prints them."""

import dataclasses
import inspect

import xpolfit as xp
from xpolfit.cli._arguments import _build


def members(kind):
    if issubclass(kind, BaseException):
        return []
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in [*dir(kind), *fields] if not name.startswith("_")})


def _arguments(name, function):
    """One line for each argument, so that adding an optional one changes no existing line."""
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            position = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
            yield f"{name}({position}: {argument.replace(annotation=argument.empty)})"


def lines():
    for module in (xp, xp.estimators, xp.plot):
        for name in module.__all__:
            found = getattr(module, name)
            full = f"{module.__name__}.{name}"
            made_by_users = found in (xp.Model, xp.Likelihood, xp.Instrument)
            yield from _arguments(full, found) if inspect.isfunction(found) or made_by_users else [full]
            for member in members(found) if isinstance(found, type) else ():
                value = getattr(found, member, None)
                yield from _arguments(f"{full}.{member}", value) if callable(value) else [f"{full}.{member}"]
    for command, parser in _build()[1].items():
        yield from (
            f"xpolfit {command} {flag}" for flag in parser._option_string_actions if flag.startswith("--")
        )


if __name__ == "__main__":
    print(*lines(), sep="\n")
