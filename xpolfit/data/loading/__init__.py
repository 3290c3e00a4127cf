"""From the files that the user names to data sets."""

from xpolfit.data.loading._events import load_events
from xpolfit.data.loading._load import load
from xpolfit.data.loading._options import PARTICLES, EventOptions
from xpolfit.data.loading._particles import files_to_tag, tag_particles
from xpolfit.data.loading._pointing import load_event_lists
from xpolfit.data.loading._scattering import from_counts
