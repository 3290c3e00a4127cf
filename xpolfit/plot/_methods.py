"""What the results' plotting methods need: their keywords, and a light curve that can draw itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

from xpolfit._types import Band, Bins, Numbers
from xpolfit.data import Data
from xpolfit.estimation import light_curve_table
from xpolfit.plot._style import Axes

if TYPE_CHECKING:
    from xpolfit.plot._lightcurve import LightCurve


class SpectraOptions(TypedDict, total=False):
    """The keywords of `xpolfit.plot.spectra`."""

    bins: Bins | None
    components: bool
    group: str | None
    axes: Any


class PolarizationOptions(TypedDict, total=False):
    """The keywords of `xpolfit.plot.polarization`."""

    bands: Numbers | Sequence[Band] | None
    component: str | None
    group: str | None
    levels: Numbers
    profile: bool
    label: str | None
    color: Any
    ax: Axes | None


def light_curve(data: Data, seconds: Any, hard: Any) -> "LightCurve":
    """The light curve of the data in bins of `seconds`, as a table that can draw itself."""
    from xpolfit.plot._lightcurve import LightCurve  # astropy's tables are slow to import.

    return light_curve_table(LightCurve, data, seconds, hard)
