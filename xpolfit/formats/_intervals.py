"""Sets of intervals, as arrays of shape (intervals, 2) that hold each start and stop."""

import numpy as np

from xpolfit._types import Array


def merge_intervals(intervals: Array) -> Array:
    """Sort intervals, drop the empty ones, and join those that overlap or touch."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if not len(intervals):
        return intervals
    ordered = intervals[np.argsort(intervals[:, 0])]
    starts = ordered[:, 0]
    latest_stops = np.maximum.accumulate(ordered[:, 1])
    gap_follows = starts[1:] > latest_stops[:-1]
    return np.column_stack([starts[np.append(True, gap_follows)], latest_stops[np.append(gap_follows, True)]])


def intersection(first: Array, second: Array) -> Array:
    """Return the time that two sets of sorted, disjoint intervals share."""
    edges = np.unique(np.append(first, second))
    pieces = np.column_stack([edges[:-1], edges[1:]])

    def covered_by(intervals: Array) -> Array:
        # A piece lies inside an interval if an odd number of starts and stops come before it.
        return np.searchsorted(intervals.ravel(), edges[:-1], side="right") % 2 == 1

    return pieces[covered_by(first) & covered_by(second)]
