"""The `gain` and `rmodel` commands."""

from xpolfit._errors import InputError
from xpolfit.formats import Command, Line
from xpolfit.models import ParameterSpec
from xpolfit.xcm._data_commands import LoadedSpectra
from xpolfit.xcm._parameters import Numbering, Setting
from xpolfit.xcm._spectrum_setup import LoadedSpectrum

_SPECS = (
    ParameterSpec("slope", 1.0, "", 0.01, 5.0, frozen=True),
    ParameterSpec("offset", 0.0, "keV", -1.0, 1.0, frozen=True),
)


def nominal(line: Line) -> list[Setting]:
    """Return a slope of 1 and an offset of 0. The gain's entries are the last two of every Model."""
    return [Setting.default(index, spec, line) for index, spec in enumerate(_SPECS, -len(_SPECS))]


def response_parameters(spectra: LoadedSpectra) -> Numbering:
    """Return the fitted gains' parameters, as `rnewpar` numbers them."""
    settings = []
    for spectrum in spectra.loaded:
        if spectrum.gain_fitted:
            settings += spectrum.gain
    return Numbering(settings, "1", spectra.context)


def _addressed(spectra: LoadedSpectra, words: list[str]) -> LoadedSpectrum:
    """Return the spectrum that the first word names, as 2 or 1:2. A lone spectrum needs no number."""
    if not any(words):
        if len(spectra.loaded) > 1:
            raise InputError("say which spectrum's gain is meant")
        return spectra.chosen("1")[0]
    source, _, number = words[0].rpartition(":")
    if source not in ("", "1") or not number.isdigit():
        raise InputError("expected the number of one spectrum, with source 1")
    return spectra.chosen(number)[0]


def _stop_fitting(spectrum: LoadedSpectrum, line: Line) -> None:
    for setting in spectrum.gain:
        setting.untie(line)
        setting.frozen = True
        setting.line = line
    spectrum.gain_fitted = False


def _start_fitting(spectrum: LoadedSpectrum, line: Line) -> None:
    spectrum.gain = spectrum.gain or nominal(line)
    spectrum.gain_fitted = True
    for setting in spectrum.gain:
        setting.frozen = False


def _set_values(spectra: LoadedSpectra, line: Line, words: list[str]) -> None:
    """Follow `gain [SPECTRUM] SLOPE [OFFSET]`. A first word with a decimal point is the slope."""
    if words and "." in words[0]:
        spectrum = _addressed(spectra, [])
        values = words
    else:
        spectrum = _addressed(spectra, words)
        values = words[1:]
    if not 1 <= len(values) <= 2:
        raise InputError("expected 'gain SPECTRUM SLOPE OFFSET', 'gain fit', 'gain nofit' or 'gain off'")
    spectrum.gain = spectrum.gain or nominal(line)
    for setting, value in zip(spectrum.gain, values, strict=False):
        setting.assign(line, value)
    _stop_fitting(spectrum, line)


def _rmodel_as_gain(words: list[str]) -> list[str]:
    """Return the words of the `gain` command that does what this `rmodel` does."""
    if not words or words[-1] not in ("gain", "none"):
        raise InputError("expected 'rmodel SPECTRUM gain' or 'rmodel SPECTRUM none'")
    action = "fit" if words[-1] == "gain" else "off"
    spectrum = words[:-1] or ["1"]
    return [action, *spectrum]


def gain(spectra: LoadedSpectra, command: Command) -> None:
    """Follow `gain` or `rmodel`."""
    line = command.line
    words = [word.lower() for word in command.words]
    if command.name == "rmodel":
        words = _rmodel_as_gain(words)
    action = words[0] if words else ""
    rest = words[1:]
    asked_for: list[Setting] = []
    if action in ("off", "nofit"):
        is_for_all = rest == ["all"] or (action == "off" and not rest)
        addressed = spectra.loaded if is_for_all else [_addressed(spectra, rest)]
        for spectrum in addressed:
            _stop_fitting(spectrum, line)
            if action == "off":
                spectrum.gain = []
    elif action == "fit":
        spectrum = _addressed(spectra, rest)
        _start_fitting(spectrum, line)
        asked_for = spectrum.gain
    else:
        _set_values(spectra, line, words)
    response_parameters(spectra).answer(asked_for, command.replies)
