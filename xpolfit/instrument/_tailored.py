"""Responses that were made for one observation, by ixpecalcarf or by an export."""

import re
from pathlib import Path
from typing import Literal

from xpolfit.formats import CalibrationHeader, Origin
from xpolfit.instrument._response import Response
from xpolfit.sky import Region

Owner = Literal["these data", "another observation", "unknown"]


def _archive_number(name: str) -> int | None:
    """The observation's number in a name such as ixpe01250401_det1_evt2_v03.fits."""
    found = re.search(r"ixpe_?(\d{8})(?!\d)", name.lower())
    return int(found[1]) if found else None


def _observation_number(data: Path, origin: Origin) -> int | None:
    if re.fullmatch(r"\d{6,8}", origin.observation):
        return int(origin.observation)
    return _archive_number(data.name)


def owner(header: CalibrationHeader, data: Path, origin: Origin) -> Owner:
    """Whom a response was made for. One that names no event file serves any."""
    if header.recipe is None or not header.recipe.events:
        return "these data"
    theirs = _archive_number(header.recipe.events)
    if theirs is not None:
        return "these data" if theirs == _observation_number(data, origin) else "another observation"
    same_name = header.recipe.events.removesuffix(".gz") == data.name.removesuffix(".gz")
    return "these data" if same_name else "unknown"


def made_for(header: CalibrationHeader) -> str:
    """For messages."""
    return f"{header.path.name} was made for {header.recipe.events if header.recipe else 'other events'}"


def foreign(response: Response, data: Path, origin: Origin) -> list[str]:
    """Warnings for responses that are known to be another observation's."""
    # Simulations, and spectra that lost OBS_ID, cannot be told from the observation.
    if _observation_number(data, origin) is None:
        return []
    return [
        f"{made_for(header)}, not for the observation of {data.name}: "
        "its epoch, vignetting and aperture may differ"
        for header in response.headers
        if owner(header, data, origin) == "another observation"
    ]


def unlike(area: CalibrationHeader, modulated: CalibrationHeader) -> bool:
    """Whether an ARF and an MRF hold different corrections, whose ratio would scale the polarization."""
    first, second = area.recipe, modulated.recipe
    if first is None or second is None or not (first.events and second.events) or modulated.kind == "modfact":
        return False
    numbers = {_archive_number(first.events), _archive_number(second.events)} - {None}
    if len(numbers) > 1 or first.vignetted != second.vignetted:
        return True
    return first.radius != second.radius or first.region != second.region


def holds_aperture(response: Response) -> bool:
    """Whether the area is already corrected for a point source's aperture."""
    return response.tailored and response.headers[1].radius != 0


def holds_vignetting(response: Response) -> bool:
    """Whether the area is already corrected for vignetting."""
    recipe = response.headers[1].recipe
    return response.tailored and (recipe is None or recipe.vignetted)


def corrections_held(response: Response) -> str:
    """A note on the corrections that tailored responses bring with them."""
    if holds_aperture(response) and holds_vignetting(response):
        held = "not corrected again for vignetting or aperture"
    elif holds_vignetting(response):
        held = "not corrected again for vignetting (they hold no aperture correction)"
    elif holds_aperture(response):
        held = "not corrected again for the aperture (they hold no vignetting)"
    else:
        held = "they hold neither vignetting nor an aperture correction"
    return f"ARF and MRF were made for one observation: {held}"


def aperture_doubts(response: Response, source: Region | None, extended: bool) -> list[str]:
    """Warnings where the aperture correction that the responses hold may not be the selection's."""
    header, name = response.headers[1], response.headers[1].path.name
    if not holds_aperture(response):
        return []
    region = header.recipe.region if header.recipe else ""
    if header.radius is None and not region:
        if header.recipe or extended:
            return [f"{name} does not say which aperture it was made for; it is used as it is"]
    elif extended or source is None:
        selection = "an extended source" if extended else "the whole field"
        return [
            f"{name} is corrected for a point source's aperture, which makes the flux of {selection} "
            "too high; make it with radius=0"
        ]
    elif region and Path(source.name).name != region:
        return [f"{name} is corrected for the region {region}; the source region must be the same"]
    return []
