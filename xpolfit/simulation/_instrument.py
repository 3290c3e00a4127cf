"""The detectors to simulate or plan for."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from xpolfit._errors import InputError
from xpolfit._types import PathLike
from xpolfit.formats import Origin, parse_date
from xpolfit.instrument import Calibration, Paths, Response, date_doubts, read

IXPE_DETECTORS = ("DU1", "DU2", "DU3")
MISSION_EPOCH = datetime(2017, 1, 1)
NO_FILE = Path("the instrument")  # It stands where a message would name the event file.
_DEFAULT_DATE = datetime(2022, 10, 1)


class Instrument:
    """Responses for `simulate` and `mdp`. `Instrument()` is the built-in one: not for flight data."""

    def __init__(self, detectors: Sequence[str] = IXPE_DETECTORS) -> None:
        if isinstance(detectors, str):
            detectors = [detectors]
        names = [str(name).upper() for name in detectors]
        if not names or len(set(names)) < len(names):
            raise InputError(f"detectors: expected different names, such as DU1, not {names}")
        self._calibration = Calibration()
        self._origins = [_origin(name, _DEFAULT_DATE, builtin=True) for name in names]

    @classmethod
    def from_caldb(
        cls,
        caldb: PathLike | None = None,
        *,
        date: Any,
        gray: bool = False,
        detectors: Sequence[str] = IXPE_DETECTORS,
    ) -> Self:
        """IXPE on a date such as "2022-10-01", from `caldb`, or else $CALDB or an installed ixpeobssim."""
        start = parse_date(str(date))
        if start is None:
            raise InputError(f"date: '{date}' is not a date such as 2022-10-01")
        made = cls(detectors)
        made._calibration = Calibration.of(caldb, gray)
        made._origins = [_origin(origin.detector, start, builtin=False) for origin in made._origins]
        return made

    @classmethod
    def from_files(cls, rmf: Paths, arf: Paths, mrf: Paths, *, caldb: PathLike | None = None) -> Self:
        """Your own responses, one of each per detector. The PSF, if one is needed, comes from `caldb`."""
        made = cls()
        made._calibration = Calibration.of(caldb, rmf=rmf, arf=arf, mrf=mrf)
        headers = [read("rmf", path).header for path in made._calibration.given.get("rmf", [])]
        if len(made._calibration.given) < 3:
            raise InputError("an instrument needs an RMF, an ARF and an MRF")
        made._origins = [
            _origin(header.detector or "DU1", header.valid_from or _DEFAULT_DATE, builtin=False)
            for header in headers
        ]
        return made

    def _response(self, origin: Origin, weighting: str = "UNWEIGHTED") -> Response:
        response, _ = self._calibration.for_events(NO_FILE, origin, weighting)
        return response

    def _findings(self, weighting: str) -> list[Any]:
        """What the calibration has to say of each detector's response."""
        findings = []
        for origin in self._origins:
            response, own = self._calibration.for_events(NO_FILE, origin, weighting)
            findings += own + date_doubts(NO_FILE.name, origin, response)
        return findings

    def _optics(self, kind: str, origin: Origin) -> Any:
        """A detector's "psf" or "vign"; None if the calibration has none."""
        return self._calibration.optics(kind, NO_FILE, origin)

    @property
    def _description(self) -> str:
        detectors = ", ".join(origin.detector for origin in self._origins)
        first = self._origins[0]
        if first.builtin:
            return f"Instrument: {detectors}; built-in (not for flight data)"
        return f"Instrument: {detectors}; calibration for {first.start:%Y-%m-%d}"

    def __repr__(self) -> str:
        return f"<{self._description}>"


def instrument_files(instrument: Instrument) -> list[Path]:
    """The response files that an instrument reads, which no output may replace."""
    paths: list[Path] = []
    for origin in instrument._origins:
        paths += instrument._response(origin).paths
    return paths


def _origin(detector: str, start: datetime, builtin: bool) -> Origin:
    origin = Origin("IXPE", detector, "", "", start, 0.0, builtin)
    return replace(origin, tstart=(start - MISSION_EPOCH).total_seconds())
