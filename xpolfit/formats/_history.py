"""What other tools did to a file, where only its HISTORY cards tell."""

import math
import re
from dataclasses import dataclass
from pathlib import PureWindowsPath

from xpolfit.formats._fits import Table

_CALCARF_NAMES = (
    "evtfile|attfiles?|regfile|pmapfile|offarcmin|radius|specfile|arfout|resptype|weight|detfilter|ox|oy|"
    "vignfile|reeffile|uvfilt|grfilt|modfact|qefile|axeffa|arfin|clobber|chatter|history|mode"
)


@dataclass(frozen=True)
class Recipe:
    """What ixpecalcarf made a response for."""

    events: str = ""  # The event file's base name.
    radius: float | None = None  # Of the aperture correction, in arcmin; 0 for none, None if not stated.
    region: str = ""  # The region file of the aperture correction.
    vignetted: bool = True


@dataclass(frozen=True)
class XpselectRun:
    """One run of ixpeobssim's xpselect. It drops events, and leaves the GTIs as they were."""

    time: tuple[float, float] | None
    phase: tuple[float, float] | None
    energy: tuple[float, float] | None
    inverted: frozenset[str]  # The cuts that kept the outside of their range.
    sky: bool  # Whether it kept a region on the sky.
    masked: bool  # Whether it dropped events by a mask.
    livetime_update: str  # How LIVETIME was updated: LTSCALE, LTSUM, or "" for not at all.


def _history(table: Table) -> str:
    """Join the HISTORY cards, without spaces: tools break lines anywhere, and a card's last space is lost."""
    cards = [*table.file.primary.get("HISTORY", ()), *table.header.get("HISTORY", ())]
    return "".join(map(str, cards)).replace(" ", "")


def _arguments(command: str) -> dict[str, str]:
    """Return the values that were given. Spaces are lost, so a value runs up to the next known name."""
    pieces = re.split(f"({_CALCARF_NAMES})=", command)
    stated: dict[str, str] = {}
    for name, value in zip(pieces[1::2], pieces[2::2], strict=True):
        stated.setdefault(name, value.strip("'\","))
    return {name: value for name, value in stated.items() if value.lower() not in ("", "none", "-")}


def _leading_number(text: str) -> float:
    found = re.match(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text.lower())
    return float(found[0]) if found else math.nan


def read_recipe(table: Table) -> Recipe:
    """Read the command that ixpecalcarf records. Without one, every correction is taken as made."""
    given = _arguments(_history(table).partition("ixpecalcarf")[2])
    if not given:
        return Recipe()
    region = given.get("regfile", "")
    radius = _leading_number(given.get("radius", ""))
    has_pointing = bool(given.keys() & {"attfile", "attfiles", "pmapfile"})
    return Recipe(
        events=PureWindowsPath(given.get("evtfile", "").partition("[")[0]).name,
        # A region takes the place of the radius. The spectrum, `specfile`, has no bearing on either.
        radius=radius if radius >= 0 and not region else None,
        region=PureWindowsPath(region).name,
        vignetted=has_pointing or _leading_number(given.get("offarcmin", "")) > 0,
    )


def _xpselect_run(text: str) -> XpselectRun:
    """Read xpselect's arguments, which it records as a Python dictionary."""
    stated = dict(re.findall(r"'(\w+)':(?:np\.\w+\()?'?([^,')}]*)", text))
    given = {name: value for name, value in stated.items() if value not in ("None", "False")}

    def bounds(stem: str, low: float, high: float) -> tuple[float, float] | None:
        if f"{stem}min" not in given and f"{stem}max" not in given:
            return None
        return float(given.get(f"{stem}min", low)), float(given.get(f"{stem}max", high))

    stems = {"time": "t", "phase": "phase", "energy": "e"}
    return XpselectRun(
        time=bounds("t", -math.inf, math.inf),
        phase=bounds("phase", 0, 1),
        energy=bounds("e", 0, math.inf),
        inverted=frozenset(name for name, stem in stems.items() if f"{stem}invert" in given),
        sky=any(name in given for name in ("rad", "innerrad", "regfile")),
        masked="mask" in given,
        livetime_update=given.get("ltimealg", "LTSUM") if "ltimeupdate" in given else "",
    )


def xpselect_runs(table: Table) -> list[XpselectRun]:
    """Return the runs of xpselect that a table went through, in order."""
    records = _history(table).split("xpselectwitharguments")[1:]
    # The same run may be recorded in both headers.
    return [_xpselect_run(text) for text in dict.fromkeys(records)]
