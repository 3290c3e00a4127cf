"""Choosing, splitting and joining data sets."""

from xpolfit.data.selection._duplicates import refuse_duplicates, with_doubts
from xpolfit.data.selection._fields import summed_field_finding, with_centres_compared
from xpolfit.data.selection._intervals import Intervals, select_time
from xpolfit.data.selection._observations import with_distinct_labels
from xpolfit.data.selection._splitting import MAX_BINS, energy_bins, phase_bins, split, time_bins, within_band
