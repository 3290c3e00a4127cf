"""The modulation curve of a polarimeter whose unpolarized response is not flat."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import AngleCounts
from xpolfit.inference import Result
from xpolfit.instrument import wholly_inside
from xpolfit.plot import _style
from xpolfit.plot._style import GREY, Axes, literal, style
from xpolfit.plot._subject import Subject, best_values, mark_failure


@dataclass(frozen=True, eq=False)
class _Model:
    """The source's counts by channel and angle, with its polarization and without."""

    polarized: Array
    unpolarized: Array


def _models(result: Subject, sets: list[AngleCounts]) -> list[_Model]:
    if isinstance(result, Result):
        found = {term.data: each for term, each in result._statistic.expected(best_values(result)[None])}
        return [_Model(found[data].counts[0], data.shapes(found[data].photons[0])[0]) for data in sets]
    models = []
    for data in sets:
        projection = data.projection()
        amplitudes = projection.amplitudes(data.net)
        models.append(_Model(projection.counts(amplitudes), projection.counts(amplitudes * [[1], [0], [0]])))
    return models


def relative_modulation(
    result: Subject, sets: list[AngleCounts], band: tuple[float, float], ax: Axes | None
) -> Axes:
    """Net counts over those of an unpolarized source, which takes out the instrument's own pattern."""
    shown = [
        (data, model, inside)
        for data, model in zip(sets, _models(result, sets), strict=True)
        if model.unpolarized[inside := wholly_inside(data.low, data.high, band)].sum() > 0
    ]
    if not shown:
        raise InputError(f"{sets[0].file}: no channel in {_style.band_name(band)} has counts of the source")
    ax, in_degrees = _style.one_axes(ax), all(data.angles is not None for data in sets)
    curve_name = "Model" if isinstance(result, Result) else "From $I$, $Q$, $U$"
    repeated = len({data.group for data in sets}) < len(sets)
    for index, (data, model, inside) in enumerate(shown):
        angles = data.angles if in_degrees and data.angles is not None else np.arange(len(data.livetimes))
        order = np.argsort(angles)
        order = order[model.unpolarized[inside].sum(axis=0)[order] > 0]
        net, variance, polarized, flat = (
            values[inside].sum(axis=0)[order]
            for values in (data.net, data.counts + data.off_scale * data.background, *vars(model).values())
        )
        look, x = style(index), angles[order]
        name = literal(data.group + f" {data.labels['observation']}" * repeated)
        _style.points(ax, x, x, net / flat, np.sqrt(variance) / flat, look, ms=4, label=name, gid="data")
        label = None if index else curve_name
        beyond = np.pad(x, 1, mode="reflect", reflect_type="odd")
        borders = (beyond[:-1] + beyond[1:]) / 2
        ax.stairs(polarized / flat, borders, baseline=None, color=look.colour, label=label, gid="model")
    ax.axhline(1, color=GREY, ls="--", lw=0.8, label="Unpolarized")
    ax.margins(y=0.25)
    ax.locator_params(
        axis="x", steps=[1, 1.5, 3, 4.5, 6, 9, 10] if in_degrees else [1, 2, 5, 10], integer=True
    )
    x_name = "Angle in the instrument (deg)" if in_degrees else "Angle bin"
    _style.name_axes(ax, x_name, "Net counts / unpolarized")
    _style.legend(ax, ncols=3, loc="upper center", columnspacing=1)
    mark_failure(result, ax)
    return ax
