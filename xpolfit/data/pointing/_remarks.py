"""What the checks say, and positions in the forms that a user can paste."""

from dataclasses import dataclass, field

from xpolfit._findings import Finding
from xpolfit.data.pointing._survey import Survey

MATTERS = 0.02  # A smaller change of the source's flux is within the calibration's errors.


@dataclass
class Remarks:
    """What a check has to say."""

    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def _coordinates(survey: Survey, position: complex) -> tuple[float, float]:
    """RA and Dec in degrees, or X and Y if the events have no sky coordinates."""
    if not survey.sky.located:
        return position.real, position.imag
    ra, dec = survey.sky.wcs().wcs_pix2world(position.real, position.imag, 1)
    return float(ra), float(dec)


def place_words(survey: Survey, position: complex) -> str:
    words = "RA {:z.4f}, Dec {:z.4f}" if survey.sky.located else "X {:.1f}, Y {:.1f}"
    return words.format(*_coordinates(survey, position))


def position_option(survey: Survey, position: complex) -> str:
    """The arguments that give a position, in Python and on the command line."""
    if not survey.sky.located:
        return f"a region file about {place_words(survey, position)}"
    ra, dec = _coordinates(survey, position)
    return f"position=({ra:z.5f}, {dec:z.5f}) (--position {ra:z.5f} {dec:z.5f})"


def ds9_shape(survey: Survey, shape: str, position: complex, *radii: float) -> str:
    """A round shape in DS9's format, for radii in arcsec."""
    first, second = _coordinates(survey, position)
    if survey.sky.located:
        values = [f"{first:z.5f}", f"{second:z.5f}", *(f'{radius:g}"' for radius in radii)]
    else:
        values = [f"{first:.1f}", f"{second:.1f}", *(f"{radius / survey.sky.arcsec:.1f}" for radius in radii)]
    return f"{shape}({','.join(values)})"
