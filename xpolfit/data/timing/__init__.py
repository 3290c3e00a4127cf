"""Good time, dead time, barycentring and pulse phase."""

from xpolfit.data.timing._barycentre import Barycentring
from xpolfit.data.timing._dead_intervals import cut_at
from xpolfit.data.timing._dead_time import USUAL_READOUT, DeadTime, Triggers
from xpolfit.data.timing._direction import Direction
from xpolfit.data.timing._empty_stretches import EmptyStretches, empty_stretches
from xpolfit.data.timing._ephemeris_checks import check_phases, ephemeris_doubts
from xpolfit.data.timing._good_time import (
    WHOLE_CYCLE,
    Ephemeris,
    GoodTime,
    elapsed,
    good_time,
    in_good_time,
    in_intervals,
    in_phase,
    overlap,
    phase_range,
    seconds_in_phase,
)
from xpolfit.data.timing._phase_column import column_phases, with_times_moved
from xpolfit.data.timing._timing import Timing
