"""What a figure is drawn from: data, a quick look, a fit or a posterior."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Data
from xpolfit.estimation import QuickLookResult
from xpolfit.inference import PosteriorResult, Result, chosen_sets
from xpolfit.models import View
from xpolfit.plot._style import COLOURS, TEXT, Axes

Subject = Result | QuickLookResult | Data


def data_of(subject: Subject, group: str | None = None) -> Data:
    if not isinstance(subject, Subject):
        raise InputError(f"expected data, a quick look, a fit or a posterior, not {type(subject).__name__}")
    if isinstance(subject, QuickLookResult):
        subject = subject._data
    data = subject if isinstance(subject, Data) else subject.data
    for label in str(group).split(",") if group else ():
        data = data[label.strip()]
    return data


def best_values(result: Result) -> Array:
    """Every slot's value. A curved posterior's medians need not fit the data, but its densest sample does."""
    if not isinstance(result, PosteriorResult):
        return result._centre
    density = result._log_density
    return result._kept[np.unravel_index(np.argmax(density), density.shape)]


def component_views(result: Result) -> dict[str, View]:
    """The additive components by name, if there are several."""
    statistic = result._statistic
    pairs = zip(statistic.model._component_names, statistic.binding.components, strict=True)
    views = {name: View(place) for place, (name, each) in enumerate(pairs) if each.kind == "additive"}
    return views if len(views) > 1 else {}


def polarimetric_sets(result: Result, group: str | None) -> list[int]:
    return chosen_sets(result._statistic, group, polarimetric=True)


def mark_failure(subject: Subject, ax: Axes) -> None:
    """A figure travels without its report, so it must say this itself."""
    if isinstance(subject, Result) and not subject.converged:
        text = f"{'CHAIN' if isinstance(subject, PosteriorResult) else 'FIT'} NOT CONVERGED"
        box = {"facecolor": "white", "edgecolor": COLOURS[1], "pad": 2}
        place: dict[str, Any] = {"transform": ax.transAxes, "ha": "right", "va": "top", "zorder": 10}
        ax.text(0.96, 0.96, text, color=COLOURS[1], size="small", weight="bold", bbox=box, **place, **TEXT)
