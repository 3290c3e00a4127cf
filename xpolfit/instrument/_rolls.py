"""The rolls of an observation's segments, from the headers of their attitude files."""

from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import Origin, read_roll, stated_span
from xpolfit.instrument._archive import ArchiveFolder

_SAME_ROLL = 2.0  # Degrees. This moves a feature of the PSF at 60″ by less than a pixel.

ROLLS_DIFFER = FindingKind(
    "rolls_differ",
    meaning="The segments of an observation have different rolls. A PSF image is turned by one roll, and the "
    "detector's edge on the sky is taken to be one square. An aperture with a circular PSF is not affected.",
    advice="Load each segment by itself, with `time` and its own `roll`. With a circular PSF, and a field "
    "within 280″ of the pointing, the rolls do no harm.",
)


def _seconds_within(attitude: Path, origin: Origin) -> float | None:
    """Return the time that a file shares with the data, or None if either states no times."""
    span = stated_span(attitude)
    if span is None or origin.tstop <= origin.tstart:
        return None
    return max(min(span.stop, origin.tstop) - max(span.start, origin.tstart), 0.0)


def _attitude_files(data: Path, origin: Origin) -> list[Path]:
    """Return the files of the segments that the data cover, the longest segment first."""
    paths = ArchiveFolder.of(data, origin).attitude_files()
    if len(paths) < 2:
        return paths
    seconds = {path: _seconds_within(path, origin) for path in paths}
    covered = [path for path in paths if seconds[path] != 0] or paths
    return sorted(covered, key=lambda path: seconds[path] or 0.0, reverse=True)


def main_attitude_file(data: Path, origin: Origin) -> Path | None:
    """Find the attitude file of an event list, or that of its longest segment."""
    paths = _attitude_files(data, origin)
    return paths[0] if paths else None


def roll_doubts(data: Path, origin: Origin) -> list[Finding]:
    """Report an event list whose segments were observed at different rolls."""
    try:
        paths = _attitude_files(data, origin)
        rolls = [read_roll(path) for path in paths] if len(paths) > 1 else []
    except InputError:
        return []  # Whatever needs the roll reads the file again, and names its fault.
    turns = [abs((roll - rolls[0] + 180) % 360 - 180) for roll in rolls]
    if max(turns, default=0.0) <= _SAME_ROLL:
        return []
    listed = ", ".join(f"{roll:.1f}° in {path.name}" for roll, path in zip(rolls, paths, strict=True))
    message = (
        f"the segments of {data.name} differ in roll ({listed}), but a PSF image is turned by the first, "
        "and the detector's edge is taken as fixed"
    )
    return [
        ROLLS_DIFFER(message, "to use PSF images, load each segment with its time and roll (--time, --roll)")
    ]
