"""The plotting methods of the results. They import matplotlib only when called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, cast

from xpolfit._types import Array, Band, Bins, Numbers
from xpolfit.data import Data
from xpolfit.estimation import light_curve_table
from xpolfit.inference import PosteriorResult
from xpolfit.inference.curves import Subject
from xpolfit.plot import _chains, _polar, _spectra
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


class Figures:
    """The figures that every result has."""

    def plot(self, **options: Unpack[SpectraOptions]) -> Array:
        """The I, Q and U spectra. Options are those of `xpolfit.plot.spectra`."""
        return _spectra.spectra(cast(Subject, self), **options)

    def plot_polarization(self, **options: Unpack[PolarizationOptions]) -> Axes:
        """The polar plot of degree and angle. Options are those of `xpolfit.plot.polarization`."""
        return _polar.polarization(cast(Subject, self), **options)


class PosteriorFigures(Figures):
    """And those that only a posterior has."""

    def corner(self, *names: str, **options: Any) -> Array:
        """The posterior of each parameter and each pair. Options are those of `xpolfit.plot.corner`."""
        return _chains.corner(cast(PosteriorResult, self), *names, **options)


def light_curve(data: Data, seconds: Any, hard: Any) -> "LightCurve":
    """The light curve of the data in bins of `seconds`, as a table that can draw itself."""
    from xpolfit.plot._lightcurve import LightCurve  # astropy's tables are slow to import.

    return light_curve_table(LightCurve, data, seconds, hard)
