"""What was asked of an event list's times."""

from dataclasses import dataclass
from pathlib import Path

from xpolfit._findings import Finding
from xpolfit.data.timing._direction import Direction


@dataclass(frozen=True)
class Timing:
    """The options that bear on barycentring. Data keep them, since they may be folded later."""

    barycentre: bool | None = None  # None leaves it to whether there are an ephemeris and an orbit.
    planets: Path | None = None  # A JPL ephemeris.
    position: Direction | None = None  # The source's, if the user gave it.
    notes: tuple[str, ...] = ()  # This and the next are what the last fold said. A new one replaces them.
    findings: tuple[Finding, ...] = ()
