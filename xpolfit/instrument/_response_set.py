"""Choosing the RMF, the ARF and the MRF of an event list, as one set.

The modulation factor is the MRF over the ARF, so two of different releases make every degree wrong.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import CalibrationHeader, Origin
from xpolfit.instrument import _tailored
from xpolfit.instrument._epochs import in_order_of_choice
from xpolfit.instrument._matching import check_match, refuse_mismatch
from xpolfit.instrument._paths import calibration_files
from xpolfit.instrument._reading import header_of, read, readable_headers
from xpolfit.instrument._releases import Release, same_set
from xpolfit.instrument._response import Response, event_response

ARF_OF_UNKNOWN_EVENTS = FindingKind(
    "arf_of_unknown_events",
    meaning="An ARF beside the events was made by ixpecalcarf for an event file of another name, "
    "which may or may not be this observation. The message says whether it is used.",
    advice="If the ARF belongs to these events, give it as `arf`. If not, move it away from them.",
)
MIXED_RESPONSES = FindingKind(
    "mixed_responses",
    meaning="The RMF, the ARF and the MRF are not of one release and epoch of the calibration. An ARF of "
    "version 12 with an MRF of version 13 makes the degree 4% too low at 2–8 keV.",
    advice="Give `rmf`, `arf` and `mrf` of one release, or give none and let all come from the calibration.",
)
INCOMPLETE_SET = FindingKind(
    "incomplete_response_set",
    meaning="The ARF that the search found first has no MRF of its own release, so a complete set of another "
    "release is used.",
    advice="To use that ARF, put its MRF beside it. Otherwise move it away.",
)


class ResponseFinder(Protocol):
    """What finds single files for the choice of a set. `Calibration` documents each member."""

    gray: bool
    without: frozenset[str]

    def user_file(self, kind: str, data: str, origin: Origin) -> Path | None: ...

    def named(self, name: str, data: Path, origin: Origin, keyword: str) -> Path: ...

    def candidates(
        self, kinds: tuple[str, ...], origin: Origin, weighting: str, data: Path
    ) -> Iterator[list[CalibrationHeader]]: ...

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


@dataclass(frozen=True)
class _SetSearch:
    """The search for one event list's files that belong together."""

    finder: ResponseFinder
    data: Path
    origin: Origin
    weighting: str

    def first(self, *kinds: str) -> Path:
        """Return the first choice among the `kinds`, whichever set it belongs to."""
        return self.finder.require(kinds, self.data, self.origin, self.weighting)

    def _places(self, kinds: tuple[str, ...], known: CalibrationHeader) -> Iterator[list[CalibrationHeader]]:
        """Yield the candidates of each place. The last place is beside a file that is `known` already."""
        yield from self.finder.candidates(kinds, self.origin, self.weighting, self.data)
        neighbours = calibration_files(known.path.parent, recursive=False)
        headers = list(readable_headers(neighbours, self.origin.detector, kinds=()))
        suitable = [header for header in headers if self.finder.suits(header, self.origin, self.weighting)]
        for kind in kinds:
            yield [header for header in suitable if header.kind == kind]

    def partner(self, arf: CalibrationHeader, *kinds: str) -> Path | None:
        """Find a file of one of the `kinds` that is known to be of the ARF's set."""
        if arf.tailored:
            return None
        for candidates in self._places(kinds, arf):
            of_its_set = [header for header in candidates if same_set(arf, header)]
            if of_its_set:
                return in_order_of_choice(of_its_set, self.origin, self.data)[0].path
        return None

    def modulation(self, arf: CalibrationHeader, is_users: bool) -> Path:
        """Find the MRF or the modulation factor to go with an ARF.

        An ARF of the user's, or one made for this observation, may carry corrections that the calibration's
        MRF lacks. A modulation factor is right whatever they are, and hardly differs between releases.
        """
        if arf.tailored:
            return self.first("modfact", "mrf")
        if Release.named(arf.path.name):
            found = self.partner(arf, "modfact", "mrf") if is_users else self.partner(arf, "mrf", "modfact")
        else:
            found = None if is_users else self._mrf_kept_with(arf)
        return found or self.partner(arf, "modfact") or self.first("modfact", "mrf")

    def _mrf_kept_with(self, arf: CalibrationHeader) -> Path | None:
        """For an ARF whose name tells no release, take the first MRF if it is beside it or in ../mrf."""
        found = self.first("mrf", "modfact")
        together = found.parent in (arf.path.parent, arf.path.parent.parent / "mrf")
        return found if together and same_set(arf, header_of(found)) is not False else None

    def arf_of_a_whole_set(self, mrf: Path | None) -> Path:
        """Find the first ARF that is not known to clash with its MRF, which may be the user's `mrf`."""
        first_choice = self.first("arf")
        for candidates in self._places(("arf",), header_of(mrf or first_choice)):
            for arf in self._in_order(candidates, mrf):
                if arf.tailored:
                    return arf.path
                modulation = mrf or self.modulation(arf, is_users=False)
                if same_set(arf, header_of(modulation)) is not False:
                    return arf.path
        return first_choice

    def _in_order(self, arfs: list[CalibrationHeader], mrf: Path | None) -> list[CalibrationHeader]:
        if mrf:  # Its epoch holds, even if that is not the data's.
            arfs = [arf for arf in arfs if same_set(arf, header_of(mrf)) is not False]
        return in_order_of_choice(arfs, self.origin, self.data)


def mixed_set(arf: CalibrationHeader, *others: CalibrationHeader) -> list[Finding]:
    """Report those of the other responses that are known not to be of the ARF's set."""
    strangers = [header for header in others if same_set(arf, header) is False]
    if not strangers:
        return []
    if any(header.kind == "mrf" for header in strangers):
        harm = "their ratio is taken as the modulation factor, so the degree may be wrong by 5% or more"
    else:
        harm = "the degree and the spectrum may be off by a few percent"
    names = " and ".join(header.path.name for header in strangers)
    message = f"{arf.path.name} is not of the same release and epoch as {names}: {harm}"
    return [MIXED_RESPONSES(message, "give rmf, arf and mrf (--rmf, --arf, --mrf) of one release")]


def _passed_over(first_choice: Path, chosen: Path) -> list[Finding]:
    if first_choice == chosen:
        return []
    message = f"{first_choice} has no MRF of its own release, so the set of {chosen.name} is used instead"
    return [INCOMPLETE_SET(message, "to use it, put its MRF beside it")]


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
    the header names, or else the calibration's for the detector, date and weighting. The files that
    are left to the calibration are taken from the release of the others.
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

    search = _SetSearch(finder, data, origin, weighting)
    area = read("arf", named.arf or search.arf_of_a_whole_set(named.mrf))
    findings = []
    if not (named.arf or named.mrf):
        findings += _passed_over(search.first("arf"), area.header.path)
    finder.check_filter(area.header)
    if weighting == "SIMPLE" and area.header.weighting == "NEFF":
        weighting = "NEFF"
        search = _SetSearch(finder, data, origin, weighting)
    modulation = read("mrf", named.mrf or search.modulation(area.header, is_users=bool(named.arf)))
    matrix = read("rmf", named.rmf or search.partner(area.header, "rmf") or search.first("rmf"))

    # This comes first, because a wrong file also fails the checks of its values, with a less useful message.
    refuse_mismatch(str(data), origin, weighting, (matrix.header, area.header, modulation.header))
    response = event_response(matrix, area, modulation)
    if _tailored.corrections_differ(area.header, modulation.header):
        raise InputError(
            f"{area.header.path} and {modulation.header.path} were not made with the same events and "
            "corrections, so the polarization would be wrong"
        )
    findings += check_match(str(data), origin, weighting, response)
    findings += mixed_set(area.header, matrix.header, modulation.header)
    if not named.arf:
        findings += _arfs_of_unknown_events(finder, area.header, data, origin, weighting)
    return response, findings
