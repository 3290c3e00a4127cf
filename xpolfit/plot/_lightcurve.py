"""The figure of a light curve. Import this where it is used: astropy's tables are slow to load."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Intervals
from xpolfit.estimation import LightCurveTable
from xpolfit.formats import merge_intervals
from xpolfit.plot import _style

_MANY_BINS = 2000  # Beyond this, error bars only hide the points.


class LightCurve(LightCurveTable):
    """The result of `lightcurve`: an astropy table, with `intervals` and `plot`."""

    def plot(self, shade: Any = None, *, axes: Any = None) -> Array:
        """Rate, hardness, background (if there is an off region), q and u against time. Returns the axes.

        shade: intervals to mark, in seconds of TIME, such as those from `intervals`.
        """
        if not len(self):
            raise InputError("the light curve has no rows")
        labels = self._labels()
        if axes is None:
            figure = _style.new_figure(7.5, 1.45 * len(labels) + 0.8)
            axes = _style.framed(figure.subplots(len(labels), sharex=True))
        axes = _style.given_axes(axes, (len(labels),))
        zero = float(self["start"].min())
        unit, size = ("ks", 1e3) if self["stop"].max() - zero > 5e3 else ("s", 1.0)
        for index, (ax, (name, label)) in enumerate(zip(axes, labels.items(), strict=True)):
            self._panel(ax, name, (np.asarray(self["time"]) - zero) / size, _style.COLOURS[index])
            _style.name_axes(ax, y=label)
            for start, stop in (_shaded(shade) - zero) / size:
                ax.axvspan(start, stop, color="0.9", lw=0, zorder=0)
            ax.set_xlim(0, (self["stop"].max() - zero) / size)
        date = self["mjd"][0] - (self["time"][0] - zero) / 86400
        since = f"TIME = {zero:.1f} s" + (f" (MJD {date:.4f})" if np.isfinite(date) else "")
        _style.name_axes(axes[-1], x=f"Time since {since}, {unit}")
        title = [
            self.meta["target"],
            _style.band_name(self.meta["band"]),
            f"bins of {self.meta['seconds']:g} s",
        ]
        axes[0].set_title(
            _style.literal(", ".join(filter(None, title)), 90), fontsize="medium", **_style.TEXT
        )
        return axes

    def _labels(self) -> dict[str, str]:
        labels = {"rate": "Rate\n(counts/s)", "hardness": f"Hardness\n(at {self.meta['hard']:g} keV)"}
        if self.meta["off"]:
            labels["background"] = "Background\n(counts/s)"
        return labels | {"q": "q (%)", "u": "u (%)"}

    def _panel(self, ax: _style.Axes, name: str, time: Array, colour: str) -> None:
        value, error = np.asarray(self[name]), np.asarray(self[f"{name}_error"])
        known = np.isfinite(value + error)
        if not known.any():
            _style.note(ax, "too few counts in each bin")
            return
        many = len(self) > _MANY_BINS
        bars, size = (None, 1.0) if many else (error, 2.5)
        ax.errorbar(time, value, bars, fmt="o", color=colour, ms=size, elinewidth=0.8, rasterized=many)
        # A bin that holds a sliver of good time must not set the scale.
        sure = known & (np.asarray(self["coverage"]) >= 0.2 * np.median(self["coverage"]))
        if sure.any() and (low := (value - error)[sure].min()) < (high := (value + error)[sure].max()):
            ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
        if name in ("q", "u"):
            ax.axhline(0, color=_style.GREY, lw=0.6, zorder=1)
            _style.in_percent(ax.yaxis)


def _shaded(shade: Any) -> Array:
    if shade is None:
        return np.zeros((0, 2))
    seconds = Intervals.of(shade, "shade").seconds
    if seconds is None:
        raise InputError("shade: give the intervals in seconds of TIME")
    return merge_intervals(seconds)
