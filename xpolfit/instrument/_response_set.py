"""Choosing the RMF, the ARF and the MRF of an event list."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import CalibrationHeader, Origin
from xpolfit.instrument import _tailored
from xpolfit.instrument._matching import check_match, refuse_mismatch
from xpolfit.instrument._paths import calibration_files
from xpolfit.instrument._reading import read, readable_headers
from xpolfit.instrument._response import Response, event_response

ARF_OF_UNKNOWN_EVENTS = FindingKind(
    "arf_of_unknown_events",
    meaning="An ARF beside the events was made by ixpecalcarf for an event file of another name, "
    "which may or may not be this observation. The message says whether it is used.",
    advice="If the ARF belongs to these events, give it as `arf`. If not, move it away from them.",
)


class ResponseFinder(Protocol):
    """What finds single files for the choice of a set. `Calibration` documents each member."""

    gray: bool
    without: frozenset[str]

    def user_file(self, kind: str, data: str, origin: Origin) -> Path | None: ...

    def named(self, name: str, data: Path, origin: Origin, keyword: str) -> Path: ...

    def require(self, kinds: tuple[str, ...], data: Path, origin: Origin, weighting: str) -> Path: ...

    def suits(self, header: CalibrationHeader, origin: Origin, weighting: str) -> bool: ...

    def check_filter(self, header: CalibrationHeader) -> None: ...


@dataclass
class _NamedFiles:
    """The files that the user or a header names. Those that are None are left to the search."""

    rmf: Path | None
    arf: Path | None
    mrf: Path | None


def _add_simulated(
    files: _NamedFiles, finder: ResponseFinder, data: Path, origin: Origin, irfname: str
) -> None:
    """Fill in the responses that ixpeobssim drew events from. It uses those it is told to, at any date."""
    base, intent, version = irfname.split(":")

    def find(kind: str) -> Path:
        gray = "_gray" if finder.gray and kind != "rmf" else ""
        name = f"{base}_d{origin.detector[-1:]}_{intent}{gray}_v{version[1:].zfill(3)}.{kind}"
        return finder.named(name, data, origin, "the simulation's response")

    files.rmf = files.rmf or find("rmf")
    if files.arf is None:
        files.arf = find("arf")
        files.mrf = files.mrf or find("mrf")


def _arfs_of_unknown_events(
    finder: ResponseFinder, chosen: CalibrationHeader, data: Path, origin: Origin, weighting: str
) -> list[Finding]:
    """Report the ARFs that may be the data's own, where the search chose the ARF and the user did not."""
    if _tailored.owner(chosen, data, origin) == "unknown":
        message = f"{_tailored.made_for(chosen)}, and is used for {data.name} for want of another"
        return [ARF_OF_UNKNOWN_EVENTS(message)]
    if chosen.tailored or not data.is_file():
        return []
    findings = []
    beside = calibration_files(data.parent, recursive=False)
    for header in readable_headers(beside, origin.detector, kinds=()):
        is_suitable_arf = header.kind == "arf" and finder.suits(header, origin, weighting)
        if is_suitable_arf and _tailored.owner(header, data, origin) == "unknown":
            message = f"{_tailored.made_for(header)} and is not used for {data.name}"
            findings.append(ARF_OF_UNKNOWN_EVENTS(message, "give it as arf if it belongs"))
    return findings


def response_for_events(
    finder: ResponseFinder,
    data: Path,
    origin: Origin,
    weighting: str,
    respfile: str,
    ancrfile: str,
    irfname: str,
) -> tuple[Response, list[Finding]]:
    """Return an event list's response, and the findings about its choice.

    Each file is the user's own, or else the one that a simulation's IRFNAME implies, or else the one that
    the header names, or else the calibration's for the detector, date and weighting.
    """
    if finder.without:
        raise InputError(
            f"{data}: {min(finder.without)}='none' applies to spectra; events need an ARF and an MRF"
        )
    named = _NamedFiles(
        rmf=finder.user_file("rmf", str(data), origin),
        arf=finder.user_file("arf", str(data), origin),
        mrf=finder.user_file("mrf", str(data), origin),
    )
    simulated = bool(irfname) and weighting == "UNWEIGHTED"
    if simulated:
        _add_simulated(named, finder, data, origin, irfname)
        # ixpeobssim imitates a weighted analysis by drawing unweighted events from weighted responses.
        if "alpha" in irfname.split(":")[1]:
            weighting = "NEFF"
    if weighting == "UNWEIGHTED":
        if respfile and not named.rmf:
            named.rmf = finder.named(respfile, data, origin, "RESPFILE")
        if ancrfile and not named.arf:
            named.arf = finder.named(ancrfile, data, origin, "ANCRFILE")

    area = read("arf", named.arf or finder.require(("arf",), data, origin, weighting))
    finder.check_filter(area.header)
    if weighting == "SIMPLE" and area.header.weighting == "NEFF":
        weighting = "NEFF"
    # An ARF made for this observation carries corrections that the calibration's MRF lacks.
    own_area = named.arf or area.header.tailored
    modulation_kinds = ("modfact", "mrf") if own_area else ("mrf", "modfact")
    modulation = read("mrf", named.mrf or finder.require(modulation_kinds, data, origin, weighting))
    matrix = read("rmf", named.rmf or finder.require(("rmf",), data, origin, weighting))

    # This comes first, because a wrong file also fails the checks of its values, with a less useful message.
    refuse_mismatch(str(data), origin, weighting, (matrix.header, area.header, modulation.header))
    response = event_response(matrix, area, modulation)
    if _tailored.corrections_differ(area.header, modulation.header):
        raise InputError(
            f"{area.header.path} and {modulation.header.path} were not made with the same events and "
            "corrections, so the polarization would be wrong"
        )
    # A simulation's date says nothing of its responses' epoch.
    origin_to_check = replace(origin, start=None) if simulated else origin
    findings = check_match(str(data), origin_to_check, weighting, response)
    if not named.arf:
        findings += _arfs_of_unknown_events(finder, area.header, data, origin, weighting)
    return response, findings
