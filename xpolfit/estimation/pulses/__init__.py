"""A pulse in the counts, with no model of the source: its search, its profile and its place through time."""

from xpolfit.estimation.pulses._arrivals import phasors
from xpolfit.estimation.pulses._doubts import PERIOD_NOT_UNIQUE, lasting_doubts
from xpolfit.estimation.pulses._found import SearchResult
from xpolfit.estimation.pulses._search import PeriodScan
from xpolfit.estimation.pulses._table import PulseTable, whole_cycles
