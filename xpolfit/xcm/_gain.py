"""The `gain` and `rmodel` commands."""

from xpolfit._errors import InputError
from xpolfit.formats import Command, Line
from xpolfit.models import ParameterSpec
from xpolfit.xcm._data_commands import Sources
from xpolfit.xcm._parameters import Numbering, Setting
from xpolfit.xcm._spectrum_setup import Source

_SPECS = (
    ParameterSpec("slope", 1.0, "", 0.01, 5.0, True),
    ParameterSpec("offset", 0.0, "keV", -1.0, 1.0, True),
)


def nominal(line: Line) -> list[Setting]:
    """The gain's entries are the last two of every Model."""
    return [Setting.default(index, spec, line) for index, spec in enumerate(_SPECS, -2)]


def response_parameters(sources: Sources) -> Numbering:
    settings = [setting for source in sources.loaded if source.gain_fitted for setting in source.gain]
    return Numbering(settings, "1", sources.context)


def _addressed(sources: Sources, words: list[str]) -> Source:
    if not any(words) and len(sources.loaded) > 1:
        raise InputError("say which spectrum's gain is meant")
    model, _, number = (words[0] if any(words) else "1").rpartition(":")
    if model not in ("", "1") or not number.isdigit():
        raise InputError("expected the number of one spectrum, with source 1")
    return sources.chosen(number)[0]


def _hold(source: Source, line: Line) -> None:
    for setting in source.gain:
        setting.untie(line)
        setting.frozen, setting.line = True, line
    source.gain_fitted = False


def gain(sources: Sources, command: Command) -> None:
    line, words = command.line, [word.lower() for word in command.words]
    if command.name == "rmodel":
        if words[-1:] not in (["gain"], ["none"]):
            raise InputError("expected 'rmodel SPECTRUM gain' or 'rmodel SPECTRUM none'")
        words = ["fit" if words[-1] == "gain" else "off", *(words[:-1] or ["1"])]
    action, *rest = words or [""]
    answered: list[Setting] = []
    if action in ("off", "nofit"):
        every = rest == ["all"] or (action == "off" and not rest)
        for source in sources.loaded if every else [_addressed(sources, rest)]:
            _hold(source, line)
            source.gain = source.gain if action == "nofit" else []
    elif action == "fit":
        source = _addressed(sources, rest)
        answered = source.gain = source.gain or nominal(line)
        source.gain_fitted = True
        for setting in answered:
            setting.frozen = False
    else:
        unnumbered = "." in action
        source, values = _addressed(sources, [] if unnumbered else words), words if unnumbered else rest
        if not 1 <= len(values) <= 2:
            raise InputError("expected 'gain SPECTRUM SLOPE OFFSET', 'gain fit', 'gain nofit' or 'gain off'")
        source.gain = source.gain or nominal(line)
        for setting, value in zip(source.gain, values, strict=False):
            setting.assign(line, value)
        _hold(source, line)
    response_parameters(sources).answer(answered, command.replies)
