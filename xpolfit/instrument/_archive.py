"""The files that the archive keeps with an event list: its attitude and its exposure map."""

import glob
import re
from pathlib import Path


def _companion(events: Path, folder: str, kind: str) -> Path | None:
    """Find the newest version of a file, in the observation's `folder` or beside the events."""
    stem = re.match(r".*det\d(?=_)", events.name)
    if stem is None or not events.is_file():
        return None
    pattern = f"{glob.escape(stem[0])}_{kind}*.fits*"
    home = events.absolute().parent
    for place in (home.parent / folder, home / folder, home):
        versions = sorted(place.glob(pattern))
        if versions:
            return versions[-1]
    return None


def attitude_file(events: Path) -> Path | None:
    """Find an event list's hk/ixpe<obsid>_det<n>_att_vNN.fits."""
    return _companion(events, "hk", "att")


def exposure_file(events: Path) -> Path | None:
    """Find an event list's auxil/ixpe<obsid>_det<n>_expmap2_vNN.fits."""
    return _companion(events, "auxil", "expmap2")
