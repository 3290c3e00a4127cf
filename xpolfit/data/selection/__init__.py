"""Choosing, splitting and joining data sets."""

from xpolfit.data.selection._background_checks import (
    distinct_off_events,
    with_background_checked,
    with_background_rechecked,
    with_flares_cut,
)
from xpolfit.data.selection._duplicates import refuse_duplicates, with_doubts
from xpolfit.data.selection._fields import (
    refuse_polarized_fields,
    summed_field_finding,
    with_centres_compared,
)
from xpolfit.data.selection._flares import BACKGROUND_FLARES, FLARES
from xpolfit.data.selection._intervals import Intervals, select_time
from xpolfit.data.selection._observations import with_distinct_labels
from xpolfit.data.selection._off_modulation import (
    OFF_REGION_POLARIZED,
    polarized_background_remedy,
    without_finding,
)
from xpolfit.data.selection._splitting import MAX_BINS, energy_bins, phase_bins, split, time_bins, within_band
from xpolfit.data.selection._sunlight import (
    SUN_STATES,
    may_split_by_sun,
    select_sun,
    sun_bins,
    sun_files,
    sunlight_doubts,
    sunlight_of,
)
from xpolfit.data.selection._unmatched import remember_unmatched
