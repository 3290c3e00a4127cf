"""Colours, text and new axes. All is set on the artists, so matplotlib's settings stay the user's."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    Axes = Figure = Any

# Okabe and Ito's palette, less the yellow, which is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "0.45"
_MARKERS = "os^DvPXh"
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# Labels hold % and _, which TeX would misread if the user has turned it on.
TEXT: dict[str, Any] = {"usetex": False, "parse_math": True}


class Style(NamedTuple):
    colour: Any
    marker: str
    line: Any


def style(index: int) -> Style:
    return Style(COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)], _LINES[index % len(_LINES)])


def literal(text: Any, longest: int = 60) -> str:
    """The user's text, such that matplotlib shows it as it is."""
    shown = "".join(char if char.isprintable() else "?" for char in str(text))
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    # A legend leaves out labels that start with an underscore.
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def band_name(band: tuple[float, float]) -> str:
    return "{:.3g}–{:.3g} keV".format(*band)


def new_figure(width: float, height: float, layout: str | None = "constrained") -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def framed(axes: Any) -> Any:
    for ax in np.ravel(axes):
        ax.tick_params(which="both", direction="in", top=True, right=True)
    return axes


def one_axes(ax: Axes | None, width: float = 4.8, height: float = 3.6) -> Axes:
    return framed(new_figure(width, height).subplots()) if ax is None else given_axes(ax, (1,))[0]


def given_axes(axes: Any, shape: tuple[int, ...]) -> Array:
    from matplotlib.axes import Axes

    found = np.array(axes, dtype=object)
    if found.size != np.prod(shape) or not all(isinstance(ax, Axes) for ax in found.flat):
        raise InputError(f"this figure needs {' × '.join(map(str, shape))} matplotlib axes")
    return found.reshape(shape)


def name_axes(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    if x is not None:
        ax.set_xlabel(x, **TEXT)
    if y is not None:
        ax.set_ylabel(y, **TEXT)


def legend(ax: Axes, title: str = "", **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        sizes: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "labelspacing": 0.3}
        made = ax.legend(title=title or None, **{"frameon": False, **sizes, **options})
        for text in (*made.get_texts(), made.get_title()):
            text.set(**TEXT)


def note(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY, **TEXT)


def _number(value: float, _: Any = None) -> str:
    return f"{round(value, 9) + 0:g}".replace("-", "−")


def _percent(value: float, _: Any = None) -> str:
    return _number(100 * value)


def in_percent(axis: Any) -> None:
    """Only the labels change: the data stay fractions, as everywhere in the package."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(_percent)


def energy_axis(ax: Axes, low: float, high: float) -> None:
    """Logarithmic, with plain numbers."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    ax.set_xscale("log")
    ax.set_xlim(low, high)
    steps = (1, 2, 3, 4, 5, 6, 8) if high < min(7 * low, 100) else (1, 2, 5) if high < 300 * low else (1,)
    ax.xaxis.set_major_locator(MaxNLocator(4) if high < 2.2 * low else LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(_number)
    ax.xaxis.set_minor_formatter(NullFormatter())


def points(ax: Axes, low: Array, high: Array, value: Array, error: Array, look: Style, **more: Any) -> None:
    middle = (low + high) / 2
    options = {"color": look.colour, "marker": look.marker, "ms": 2.5, "ls": "none", "elinewidth": 0.8}
    made = ax.errorbar(middle, value, error, (high - low) / 2, **options | more)
    # errorbar gives the id to the bars too, and it should name the points alone.
    for bars in made[2]:
        bars.set_gid("errors")


def steps(ax: Axes, low: Array, high: Array, value: Array, **options: Any) -> None:
    """A level line in each bin, broken where the bins do not touch."""
    x, y = np.column_stack([low, high]).ravel(), np.repeat(value, 2)
    gaps = 2 * (1 + np.flatnonzero(low[1:] > high[:-1] * (1 + 1e-4)))
    ax.plot(np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan), **options)
