"""The detectors to simulate or plan for."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from xpolfit._errors import InputError
from xpolfit._types import PathLike
from xpolfit.formats import Origin, parse_date
from xpolfit.instrument import Calibration, Paths, Response, read

IXPE_DETECTORS = ("DU1", "DU2", "DU3")
MISSION_EPOCH = datetime(2017, 1, 1)
_DEFAULT_DATE = datetime(2022, 10, 1)


class Instrument:
    """Responses for `simulate` and `mdp`. `Instrument()` is the built-in one: not for flight data."""

    def __init__(self, detectors: Sequence[str] = IXPE_DETECTORS) -> None:
        names = [str(name).upper() for name in ([detectors] if isinstance(detectors, str) else detectors)]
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
            _origin(h.detector or "DU1", h.valid_from or _DEFAULT_DATE, builtin=False) for h in headers
        ]
        return made

    @property
    def _files(self) -> list[Path]:
        return [path for origin in self._origins for path in self._response(origin, "UNWEIGHTED")[0].paths]

    def _response(self, origin: Origin, weighting: str) -> tuple[Response, list[str]]:
        return self._calibration.for_events(Path("the instrument"), origin, weighting)

    def _optics(self, kind: str, origin: Origin) -> Any:
        return self._calibration.optics(kind, Path("the instrument"), origin)

    def __repr__(self) -> str:
        first = self._origins[0]
        kind = (
            "built-in (not for flight data)" if first.builtin else f"calibration for {first.start:%Y-%m-%d}"
        )
        return f"<Instrument: {', '.join(origin.detector for origin in self._origins)}; {kind}>"


def _origin(detector: str, start: datetime, builtin: bool) -> Origin:
    origin = Origin("IXPE", detector, "", "", start, 0.0, builtin)
    return replace(origin, tstart=(start - MISSION_EPOCH).total_seconds())
