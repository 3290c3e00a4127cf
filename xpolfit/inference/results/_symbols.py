"""The symbols by which papers know the parameters."""

import re
from typing import NamedTuple

from xpolfit import _latex
from xpolfit.inference.results._records import ParameterRecord

# Names that mean the same in every component.
_COMMON = {
    "PhoIndex": r"\Gamma",
    "Gamma": r"\Gamma",
    "PhoIndx1": r"\Gamma_1",
    "PhoIndx2": r"\Gamma_2",
    "nH": r"N_\mathrm{H}",
    "kT": "kT",
    "Tin": r"kT_\mathrm{in}",
    "kT_e": r"kT_\mathrm{e}",
    "kT_bb": r"kT_\mathrm{bb}",
    "norm": "K",
    "factor": "C",
    "Redshift": "z",
    "BreakE": r"E_\mathrm{break}",
    "HighECut": r"E_\mathrm{cut}",
    "cutoffE": r"E_\mathrm{cut}",
    "foldE": r"E_\mathrm{fold}",
    "pivotE": r"E_\mathrm{pivot}",
    "LineE": r"E_\mathrm{line}",
    "edgeE": r"E_\mathrm{edge}",
    "Emin": r"E_\mathrm{min}",
    "Emax": r"E_\mathrm{max}",
    "MaxTau": r"\tau",
    "CvrFract": r"f_\mathrm{cov}",
    "lg10Flux": r"\log_{10} F",
    "Sigma": r"\sigma",
    "sigma": r"\sigma",
    "alpha": r"\alpha",
    "beta": r"\beta",
}
_PD, _PA = r"\mathrm{PD}", r"\mathrm{PA}"
_OWN = {
    "polconst": {"A": _PD, "psi": _PA},
    "polradial": {"A": _PD, "offset": rf"{_PA}_\mathrm{{radial}}"},
    "polqu": {"q": "q", "u": "u"},
    "pollin": {
        "A1": rf"{_PD}_{{1\,\mathrm{{keV}}}}",
        "Aslope": rf"d{_PD}/dE",
        "psi1": rf"{_PA}_{{1\,\mathrm{{keV}}}}",
        "psislope": rf"d{_PA}/dE",
    },
    "polpow": {
        "Anorm": rf"{_PD}_{{1\,\mathrm{{keV}}}}",
        "Aindex": rf"\alpha_{{{_PD}}}",
        "psinorm": rf"{_PA}_{{1\,\mathrm{{keV}}}}",
        "psiindex": rf"\alpha_{{{_PA}}}",
    },
    "polrot": {"Angle": rf"\Delta{_PA}"},
    "rvm": {
        "A": _PD,
        "psi": r"\chi_\mathrm{p}",
        "incl": r"i_\mathrm{p}",
        "obliq": r"\theta",
        "phi0": r"\phi_0",
    },
    "grbm": {"tem": "E_0"},
    "skydisk": {"radius": "R"},
    "skyring": {"inner": r"R_\mathrm{in}", "outer": r"R_\mathrm{out}"},
}
_FRACTIONS = ("A", "A1", "Aslope", "Anorm", "q", "u")


class Symbol(NamedTuple):
    """`latex` holds the unit, and values are multiplied by `scale` to be in it."""

    latex: str
    scale: float


def _of_series(owner: str, coefficient: str) -> str | None:
    if order := re.fullmatch(r"rate(\d?)", coefficient):
        # The coefficient of tⁿ is not the nth derivative.
        return rf"${owner}$, $t^{order[1]}$ term" if order[1] else f"$d{owner}/dt$"
    if wave := re.fullmatch(r"(cos|sin)(\d+)", coefficient):
        return rf"${owner}$, $\{wave[1]} {2 * int(wave[2])}\pi\phi$ term"
    return None


def symbol(each: ParameterRecord, own_function: bool = False) -> Symbol:
    """With `own_function` the parameter is a coefficient of the user's, in units that only they know."""
    name, _, coefficient = each.own_name.partition(".")
    special = _OWN.get(each.component_kind, {})
    known = special.get(name) or _COMMON.get(name)
    owner = known or rf"\mbox{{{_latex.escaped(name)}}}"
    series = None if own_function else _of_series(owner, coefficient)
    text = f"${known}$" if known else _latex.escaped(name)
    if coefficient:
        text = series or f"{text}, {_latex.escaped(coefficient)}"
    percent = name in special and name in _FRACTIONS and bool(series or not coefficient)
    unit = f"%{each.unit.removeprefix('1')}" if percent else each.unit
    if unit:
        text += f" [{_latex.unit(unit)}]" if unit.startswith("(") else f" ({_latex.unit(unit)})"
    return Symbol(text, 100 if percent else 1)
