"""The command line's grammar."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from xpolfit._errors import InputError, suggest
from xpolfit._version import __version__
from xpolfit.cli import _commands
from xpolfit.cli._lightcurve import lightcurve
from xpolfit.cli._map import polarization_map
from xpolfit.cli._values import ephemeris, number, numbers, region, uniform_lists
from xpolfit.data import PARTICLES, STATISTICS
from xpolfit.estimation import PATTERNS
from xpolfit.inference import POLARIZATION_PRIORS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later option shared its start.
        super().__init__(**options, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # Also -1e-11 and -5,0.8.

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _setting(group: Any, flag: str, metavar: str, text: str) -> None:
    """Settings apply in the order given, so they share one list."""
    group.add_argument(
        flag, dest="settings", action="append", type=lambda v: (flag, v), metavar=metavar, help=text
    )


def _model_options(parser: _Parser) -> None:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--model", required=True, metavar="EXPR", help='such as "constant*tbabs*polconst*powerlaw"'
    )
    _setting(group, "--set", "NAME=VALUE", "a starting value")
    _setting(group, "--freeze", "NAME[=VALUE]", "hold a parameter")
    _setting(group, "--thaw", "NAME", "free a parameter, such as gain.slope")
    _setting(group, "--link", "NAME=EXPR", "follow another parameter, or an expression of others")
    _setting(
        group, "--untie", "NAME[=AXIS]", "one value per detector (the default), observation, bin or region"
    )
    _setting(group, "--vary", "NAME=time|phase[:ORDER]", "a polynomial in time, or a Fourier series in phase")
    _setting(group, "--limits", "NAME=LO,HI", "hard limits")
    group.add_argument("--abund", default="angr", help="abundances: angr (the default), wilm, or a file")
    group.add_argument(
        "--mdefine", action="append", default=[], metavar="TEXT", help='a component: "NAME FORMULA : add"'
    )
    group.add_argument(
        "--xset", action="append", default=[], metavar="KEY=VALUE", help="a setting of Xspec's model library"
    )
    group.add_argument("--energies", metavar="TEXT", help='the model\'s own grid, such as "0.1 100 1000 log"')
    _library_options(group)


def _library_options(group: Any) -> None:
    group.add_argument("--model-data", metavar="DIR", help="the folder of Xspec's model data files")
    group.add_argument(
        "--local-model",
        "--local-models",
        dest="local_models",
        action="append",
        default=[],
        metavar="LIBRARY",
        help="a compiled local model with its lmodel.dat, or their folder; once for each",
    )


def _selection_options(group: Any) -> None:
    group.add_argument("--energy", nargs=2, type=number, metavar=("LO", "HI"), help="keV; 2 8 for IXPE")
    group.add_argument("--caldb", metavar="DIR", help="the calibration's folder")
    group.add_argument(
        "--weights", choices=("none", "moments"), default="none", help="weight events by W_MOM"
    )
    group.add_argument("--gray", action="store_true", help="responses for the gray filter")
    for kind in ("rmf", "arf", "mrf"):
        group.add_argument(
            f"--{kind}", action="append", metavar="FILE", help=f"your own {kind.upper()}; once per detector"
        )


def _region_options(group: Any, several: bool = False) -> None:
    group.add_argument(
        "--source",
        type=region,
        action="append" if several else "store",
        metavar="REG",
        help="a DS9 region, or a radius in arcsec"
        + ("; with --extended, once for each region" if several else ""),
    )
    group.add_argument(
        "--background", type=region, metavar="REG", help="a DS9 region, INNER,OUTER in arcsec, or none"
    )
    group.add_argument(
        "--ephemeris",
        type=ephemeris,
        metavar="FILE.par",
        help="a par file, or EPOCH,F0[,F1[,F2]] in seconds of TIME and Hz",
    )


def _data_options(parser: _Parser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="event lists, spectra, folders or patterns"
    )
    group = parser.add_argument_group("data")
    _selection_options(group)
    _region_options(group, several=True)
    group.add_argument("--time", nargs=2, type=number, metavar=("START", "STOP"), help="seconds of TIME")
    group.add_argument("--gti", metavar="FILE", help="good times: FITS, or two columns of text")
    group.add_argument("--prsp", action="append", metavar="FILE", help="the response of each .pevt file")
    group.add_argument(
        "--off-time",
        action="append",
        nargs=2,
        type=number,
        metavar=("START", "STOP"),
        help="their background, in seconds of TIME; once for each interval",
    )
    group.add_argument("--phase", nargs=2, type=number, metavar=("LO", "HI"), help="cycles")
    group.add_argument(
        "--position", nargs=2, type=number, metavar=("RA", "DEC"), help="the source's, in degrees"
    )
    group.add_argument(
        "--off-axis", type=number, metavar="ARCMIN", help="correct for vignetting at this angle"
    )
    group.add_argument(
        "--dither", type=number, metavar="ARCMIN", help="correct for vignetting with this dither"
    )
    group.add_argument("--extended", action="store_true", help="the region's own flux, not a point source's")
    group.add_argument("--particles", choices=PARTICLES, default="keep", help="events flagged as particles")
    group.add_argument("--polarized-background", action="store_true", help="fit the background's modulation")
    group.add_argument("--ungroup", action="store_true", help="ignore the GROUPING of spectra")
    group.add_argument("--statistic", choices=STATISTICS, default="auto", help="for spectra")
    group.add_argument(
        "--systematic", type=number, default=0.0, metavar="FRACTION", help="an error added for chi-square"
    )
    group.add_argument("--split-phase", type=int, metavar="N", help="split events into N phase bins")
    group.add_argument("--split-time", type=int, metavar="N", help="split events into N time bins")
    group.add_argument("--split-energy", type=numbers, metavar="2,4,6,8", help="split into bands, in keV")


def _field_options(parser: _Parser) -> None:
    group = parser.add_argument_group("field (instead of --source and --background)")
    group.add_argument(
        "--field", type=region, metavar="RADIUS|REG", help="keep the positions of the events in it"
    )
    group.add_argument("--psf-scale", default=1.0, metavar="FACTOR|fit", help="stretch the PSF")
    _psf_options(group)


def _psf_options(group: Any) -> None:
    group.add_argument(
        "--psf", action="append", metavar="FILE", help="PSF images: a folder, or once for each"
    )
    group.add_argument("--roll", type=numbers, metavar="DEG", help="their roll: one, or three for DU1 to DU3")
    group.add_argument("--leakage", action="store_true", help="allow for polarization leakage")


def _map_options(parser: _Parser) -> None:
    parser.add_argument("--pixel", type=number, default=30.0, metavar="ARCSEC", help="(default 30)")
    parser.add_argument("--smooth", type=number, default=0.0, metavar="ARCSEC", help="a Gaussian's σ")
    parser.add_argument("--annuli", type=numbers, metavar="0,60,120", help="also sum between these radii")
    parser.add_argument("--pattern", choices=PATTERNS, default="radial", help="the direction of q in annuli")
    parser.add_argument("--plot", metavar="FILE", help="write the figure (png, pdf or svg)")
    parser.add_argument("--output", metavar="FILE.fits", help="write the images")


def _instrument_options(parser: _Parser) -> Any:
    group = parser.add_argument_group("instrument (built-in unless --date or responses are given)")
    _selection_options(group)
    group.add_argument("--date", help="take IXPE's calibration for this date, such as 2022-10-01")
    group.add_argument("--detectors", default="DU1,DU2,DU3", metavar="NAMES", help="separated by commas")
    group.add_argument(
        "--background-rate", type=number, default=0.0, metavar="RATE", help="counts/s/arcmin² in 2–8 keV"
    )
    return group


def _fit_options(parser: _Parser) -> None:
    parser.add_argument("--errors", action="store_true", help="profile intervals of the free parameters")
    parser.add_argument("--cl", type=number, default=0.9, help="their confidence level (default 0.9)")


def _build() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(prog="xpolfit", description="Spectro-polarimetric fitting of X-ray data.")
    top.add_argument("--version", action="version", version=f"xpolfit {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")
    parsers: dict[str, _Parser] = {}
    names = "demo", "fit", "sample", "quicklook", "xcm", "simulate", "mdp", "export"
    commands = {name: getattr(_commands, name) for name in names}
    for name, run in (commands | {"lightcurve": lightcurve, "map": polarization_map}).items():
        parser = parsers[name] = subparsers.add_parser(name, help=run.__doc__, description=run.__doc__)
        parser.set_defaults(run=run, plot=None, settings=[])
        parser.add_argument("--json", metavar="FILE", help="write the result as JSON")
        if name in ("demo", "fit", "sample", "quicklook", "xcm"):
            parser.add_argument("--plot", metavar="FILE", help="write a one-page summary (png, pdf or svg)")
        if name in ("demo", "sample", "simulate"):
            parser.add_argument("--seed", type=int, default=1 if name == "demo" else None, metavar="N")
        if name in ("fit", "sample", "quicklook", "export", "lightcurve", "map"):
            _data_options(parser)
        if name in ("fit", "sample", "map"):
            _field_options(parser)
        if name in ("fit", "sample", "simulate", "mdp"):
            _model_options(parser)
        if name in ("fit", "sample", "xcm"):
            _fit_options(parser)
        if name in ("demo", "simulate", "export"):
            parser.add_argument(
                "--output", required=name != "demo", metavar="DIR", help="the folder to write files to"
            )
    parsers["fit"].add_argument("--no-fit", action="store_true", help="only evaluate the statistic")
    parsers["fit"].add_argument("--xcm", metavar="FILE", help="write a fit of spectra as an Xspec script")
    sample = parsers["sample"]
    sample.add_argument("--chain", metavar="FILE", help="HDF5 checkpoints and result; resumed if it exists")
    sample.add_argument("--effective-samples", type=int, default=2000, metavar="N")
    sample.add_argument("--max-steps", type=int, default=20_000, metavar="N")
    sample.add_argument("--polarization-prior", choices=POLARIZATION_PRIORS, default="auto")
    _setting(sample, "--prior", "NAME=PRIOR", "uniform, log-uniform or normal,MEAN,SIGMA")
    parsers["quicklook"].add_argument("--bands", type=numbers, metavar="2,4,6,8", help="band edges in keV")
    parsers["xcm"].add_argument("script", metavar="SCRIPT")
    parsers["xcm"].add_argument("--fit", action="store_true", help="fit, starting from the script's values")
    parsers["xcm"].add_argument("--caldb", metavar="DIR", help="where else to look for responses")
    _library_options(parsers["xcm"])
    _region_options(_instrument_options(parsers["simulate"]))
    _psf_options(optics := parsers["simulate"].add_argument_group("optics"))
    optics.add_argument("--position", nargs=2, type=number, metavar=("RA", "DEC"), help="of the pointing")
    optics.add_argument("--dither", type=number, metavar="ARCMIN", help="vignette sources, with this dither")
    parsers["simulate"].add_argument("--exposure", type=number, required=True, metavar="SECONDS")
    parsers["simulate"].add_argument("--kind", choices=("events", "spectra"), default="events")
    _instrument_options(parsers["mdp"]).add_argument(
        "--radius", type=number, metavar="ARCSEC", help="of the source region"
    )
    parsers["mdp"].add_argument("--exposure", type=number, metavar="SECONDS")
    parsers["mdp"].add_argument(
        "--wanted", type=number, metavar="MDP", help="find the exposure for this MDP, a fraction"
    )
    parsers["mdp"].add_argument("--confidence", type=number, default=0.99)
    parsers["export"].add_argument("--weighting", help="UNWEIGHTED, NEFF or SIMPLE")
    parsers["export"].add_argument("--group", type=int, metavar="CHANNELS", help="channels in each group")
    curve = parsers["lightcurve"]
    curve.add_argument("--bin", type=number, required=True, metavar="SECONDS", help="the length of a bin")
    curve.add_argument("--hard", type=number, metavar="KEV", help="where the hard band starts (default 4)")
    curve.add_argument("--plot", metavar="FILE", help="write the figure (png, pdf or svg)")
    curve.add_argument("--output", metavar="FILE", help="write the table (csv, ecsv or fits)")
    _map_options(parsers["map"])
    return top, parsers


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    top, parsers = _build()
    if not arguments or arguments[0] not in parsers:
        if arguments and not arguments[0].startswith("-"):
            raise InputError(f"unknown command '{arguments[0]}'{suggest(arguments[0], parsers)}")
        return top.parse_args(arguments)
    parser = parsers[arguments[0]]
    for flag in (
        argument.partition("=")[0] for argument in arguments if argument.startswith("--") and argument != "--"
    ):
        if flag not in parser._option_string_actions:
            raise InputError(f"unknown option {flag}{suggest(flag, parser._option_string_actions)}")
    return parser.parse_intermixed_args(uniform_lists(parser, arguments[1:]))
