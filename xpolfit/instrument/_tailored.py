"""Tailored responses: those that were made for one observation, by ixpecalcarf or by an export."""

import re
from pathlib import Path
from typing import Literal

from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import CalibrationHeader, Origin
from xpolfit.instrument._response import Response
from xpolfit.sky import Region

Owner = Literal["these data", "another observation", "unknown"]

RESPONSE_OF_OTHER_OBSERVATION = FindingKind(
    "response_of_other_observation",
    meaning="A response was made by ixpecalcarf for the events of another observation.",
    advice="Make the responses for this observation, or let them come from the calibration.",
)
ARF_APERTURE_UNKNOWN = FindingKind(
    "arf_aperture_unknown",
    meaning="The ARF was made for one observation, and does not say which aperture it is corrected for.",
    advice="Check that the ARF was made for the source region in use.",
)
ARF_FOR_POINT_SOURCE = FindingKind(
    "arf_for_point_source",
    meaning="The ARF allows for light that a point source loses outside its aperture, "
    "but the selection is an extended source or the whole field. The flux comes out too high.",
    advice="Make the ARF and the MRF again with `radius=0`.",
)
ARF_FOR_OTHER_REGION = FindingKind(
    "arf_for_other_region",
    meaning="The ARF is corrected for a region file whose name is not that of the source region.",
    advice="Use the same region for the responses and for the selection.",
)


def _archive_number(name: str) -> int | None:
    """Return the observation's number in a name such as ixpe01250401_det1_evt2_v03.fits."""
    found = re.search(r"ixpe_?(\d{8})(?!\d)", name.lower())
    return int(found[1]) if found else None


def _observation_number(data: Path, origin: Origin) -> int | None:
    if re.fullmatch(r"\d{6,8}", origin.observation):
        return int(origin.observation)
    return _archive_number(data.name)


def owner(header: CalibrationHeader, data: Path, origin: Origin) -> Owner:
    """Tell which data a response was made for. One that names no event file serves any."""
    if header.recipe is None or not header.recipe.events:
        return "these data"
    number = _archive_number(header.recipe.events)
    if number is not None:
        return "these data" if number == _observation_number(data, origin) else "another observation"
    same_name = header.recipe.events.removesuffix(".gz") == data.name.removesuffix(".gz")
    return "these data" if same_name else "unknown"


def made_for(header: CalibrationHeader) -> str:
    """Say, for a message, which events a response was made for."""
    return f"{header.path.name} was made for {header.recipe.events if header.recipe else 'other events'}"


def foreign(response: Response, data: Path, origin: Origin) -> list[Finding]:
    """Report the responses that are known to be another observation's."""
    # Simulations, and spectra that lost OBS_ID, cannot be told from the observation.
    if _observation_number(data, origin) is None:
        return []
    findings = []
    for header in response.headers:
        if owner(header, data, origin) == "another observation":
            message = (
                f"{made_for(header)}, not for the observation of {data.name}: "
                "its epoch, vignetting and aperture may differ"
            )
            findings.append(RESPONSE_OF_OTHER_OBSERVATION(message))
    return findings


def corrections_differ(area: CalibrationHeader, modulated: CalibrationHeader) -> bool:
    """Tell whether an ARF and an MRF hold different corrections, whose ratio would scale the polarization."""
    arf = area.recipe
    mrf = modulated.recipe
    if modulated.kind == "modfact" or arf is None or mrf is None:
        return False
    if not (arf.events and mrf.events):
        return False
    observations = {_archive_number(arf.events), _archive_number(mrf.events)} - {None}
    if len(observations) > 1:
        return True
    return arf.vignetted != mrf.vignetted or arf.radius != mrf.radius or arf.region != mrf.region


def holds_aperture(response: Response) -> bool:
    """Tell whether the area is already corrected for a point source's aperture."""
    return response.tailored and response.headers[1].radius != 0


def holds_vignetting(response: Response) -> bool:
    """Tell whether the area is already corrected for vignetting."""
    recipe = response.headers[1].recipe
    return response.tailored and (recipe is None or recipe.vignetted)


def corrections_held(response: Response) -> str:
    """Write a note on the corrections that tailored responses bring with them."""
    if holds_aperture(response) and holds_vignetting(response):
        held = "not corrected again for vignetting or aperture"
    elif holds_vignetting(response):
        held = "not corrected again for vignetting (they hold no aperture correction)"
    elif holds_aperture(response):
        held = "not corrected again for the aperture (they hold no vignetting)"
    else:
        held = "they hold neither vignetting nor an aperture correction"
    return f"ARF and MRF were made for one observation: {held}"


def aperture_doubts(response: Response, source: Region | None, extended: bool) -> list[Finding]:
    """Report an aperture correction in the responses that may not be the selection's."""
    if not holds_aperture(response):
        return []
    header = response.headers[1]
    name = header.path.name
    region = header.recipe.region if header.recipe else ""
    if header.radius is None and not region:
        if header.recipe or extended:
            message = f"{name} does not say which aperture it was made for; it is used as it is"
            return [ARF_APERTURE_UNKNOWN(message)]
        return []
    if extended or source is None:
        selection = "an extended source" if extended else "the whole field"
        message = (
            f"{name} is corrected for a point source's aperture, which makes the flux of {selection} too high"
        )
        return [ARF_FOR_POINT_SOURCE(message, "make it with radius=0")]
    if region and Path(source.name).name != region:
        message = f"{name} is corrected for the region {region}"
        return [ARF_FOR_OTHER_REGION(message, "the source region must be the same")]
    return []
