"""The likelihood of events, sorted into cells."""

from xpolfit.likelihood.events._draws import draw_channels, draw_directions
from xpolfit.likelihood.events._term import EventTerm
