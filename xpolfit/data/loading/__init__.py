"""From the files that the user names to data sets."""

from xpolfit.data.loading._events import EventOptions, load_events
from xpolfit.data.loading._load import PARTICLES, load
from xpolfit.data.loading._scattering import from_counts
