"""Where the sources lie in the images of event lists: their offsets, the target and its neighbours."""

from xpolfit.data.pointing._alignment import Alignment, align
from xpolfit.data.pointing._images import EventImages, stacked
from xpolfit.data.pointing._neighbours import (
    check_centring,
    check_position,
    check_shown,
    check_source_region,
    other_points,
)
from xpolfit.data.pointing._off_region import check_off_region
from xpolfit.data.pointing._remarks import Remarks
from xpolfit.data.pointing._survey import Survey, by_part_of_sky
