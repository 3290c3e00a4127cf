"""From parsed options to data, a model and an instrument."""

from argparse import Namespace

from xpolfit._errors import InputError
from xpolfit.data import Data, load
from xpolfit.formats import plain_characters
from xpolfit.models import Component, Model, Parameter, mdefine
from xpolfit.simulation import Instrument

_LOAD_OPTIONS = (
    *("energy", "source", "background", "caldb", "weights", "time", "ephemeris", "phase", "ungroup"),
    *("statistic", "gray", "rmf", "arf", "mrf", "position", "off_axis", "dither", "polarized_background"),
    *("systematic", "extended", "particles", "prsp", "off_time"),
)
_FIELD_OPTIONS = ("field", "psf", "roll", "psf_scale", "leakage")


def data_of(options: Namespace) -> Data:
    settings = {name: getattr(options, name) for name in _LOAD_OPTIONS}
    settings |= {name: getattr(options, name) for name in _FIELD_OPTIONS if hasattr(options, name)}
    if options.source and not (options.extended and options.source[1:]):
        if len({each for each in options.source if isinstance(each, str)}) > 1:
            raise InputError("several --source regions need --extended")
        settings["source"] = options.source[-1]
    if settings["source"] is False:
        del settings["source"]
    if options.prsp and options.time is None:
        settings["time"], options.gti = options.gti, None
    data = load(options.inputs, **settings)
    if options.gti is not None:
        data = data.select(time=options.gti)
    bins = {"phase": options.split_phase, "time": options.split_time, "energy": options.split_energy}
    return data if all(each is None for each in bins.values()) else data.split(**bins)


def _library_settings(texts: list[str]) -> dict[str, str]:
    settings = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise InputError(f"--xset {text}: expected KEY=VALUE")
        settings[key] = value
    return settings


def _vary(parameter: Parameter, text: str) -> None:
    clock, colon, order = (part.strip() for part in text.partition(":"))
    if colon and not (order.isdecimal() and len(order) < 10):
        raise InputError(f"--vary {parameter.name}={text}: the order must be a whole number")
    parameter.vary(clock, int(order) if colon else 1)


def model_of(options: Namespace) -> Model:
    defined: list[Component] = []
    for text in options.mdefine:
        defined.append(mdefine(text, components=defined, local_models=options.local_models))
    model = Model(
        options.model,
        abund=options.abund,
        components=defined,
        xset=_library_settings(options.xset),
        model_data=options.model_data,
        local_models=options.local_models,
        energies=options.energies,
    )
    # Variations first, since they add parameters; then limits, so that a value may lie outside the default.
    ranks = {"--vary": 0, "--limits": 1}
    for flag, text in sorted(options.settings, key=lambda setting: ranks.get(setting[0], 2)):
        name, sign, value = (part.strip() for part in plain_characters(text).partition("="))
        parameter = model[name]
        if flag == "--thaw":
            parameter.set(value if sign else None).thaw()
        elif flag == "--freeze":
            parameter.freeze(value if sign else None)
        elif flag == "--untie":
            parameter.untie(*(value.split(",") if sign else ()))
        elif not value:
            raise InputError(f"{flag} {text}: expected NAME=VALUE")
        elif flag == "--set":
            parameter.set(value)
        elif flag == "--vary":
            _vary(parameter, value)
        elif flag == "--link":
            parameter.link(value)
        elif flag == "--limits":
            parameter.set(limits=value.split(","))
        else:
            parameter.prior = tuple(value.split(",")) if "," in value else value
    return model


def instrument_of(options: Namespace) -> Instrument:
    if options.rmf or options.arf or options.mrf:
        return Instrument.from_files(options.rmf, options.arf, options.mrf, caldb=options.caldb)
    detectors = options.detectors.split(",")
    if options.date:
        return Instrument.from_caldb(options.caldb, date=options.date, gray=options.gray, detectors=detectors)
    if options.caldb or options.gray:
        raise InputError("--caldb and --gray need --date, which chooses the calibration's epoch")
    return Instrument(detectors)
