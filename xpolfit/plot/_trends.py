"""Degree and angle against energy."""

from typing import Any

from xpolfit._types import Array
from xpolfit.inference import Result
from xpolfit.inference.curves import BinValue, Subject, along_energy, component_views, polarization_by_band
from xpolfit.models import View
from xpolfit.plot._branches import Trend
from xpolfit.plot._panels import draw_trend, panel_axes


def against_energy(
    result: Subject,
    *,
    bands: Any = None,
    components: bool = False,
    group: str | None = None,
    axes: Any = None,
) -> Array:
    """Degree and angle in bands of energy, and the model with its 68% range. Returns the two axes.

    A band detected at below 99% has a 99% upper limit and no angle. With a model, each point is the
    constant polarization that fits the band's channels through the response; otherwise the quick look's.

    bands: edges in keV, or (low, high) pairs. By default those of `split`, if it made any.
    components: whether to draw each additive component's own polarization too.
    """
    points = [BinValue.over(value.energy, value) for value in polarization_by_band(result, bands, group)]
    model = []
    component_curves = {}
    if isinstance(result, Result):
        model.append(along_energy(result, group, View()))
        if components:
            for name, view in component_views(result).items():
                component_curves[name] = along_energy(result, group, view)
    axes = panel_axes(axes, 2)
    draw_trend(result, Trend.about_the_mean(points, model, component_curves), "Energy (keV)", axes)
    return axes
