"""The table that holds a light curve. Import this where it is used: astropy's tables are slow to load."""

from typing import Any

import numpy as np
from astropy.table import Table

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import number
from xpolfit.formats import merge_intervals


class LightCurveTable(Table):
    """An astropy table with one row for each bin that holds good time."""

    def intervals(self, condition: Any = None, margin: Any = 0.0) -> Array:
        """The (start, stop) in seconds of TIME of the runs of bins that meet a condition.

        condition: true or false for each row, such as `curve["rate"] > 1.5`. By default every row.
        margin: seconds to add at both ends of each run. A negative one trims the runs.
        """
        chosen = np.ones(len(self), dtype=bool) if condition is None else np.ma.filled(condition, False)
        if chosen.dtype != bool or chosen.shape != (len(self),):
            raise InputError(
                f"intervals: expected true or false for each of {len(self)} bins, as from curve['rate'] > 1.5"
            )
        runs = merge_intervals(np.column_stack([self["start"], self["stop"]])[chosen])
        return merge_intervals(runs + number(margin, "s", "margin") * np.array([-1, 1]))
