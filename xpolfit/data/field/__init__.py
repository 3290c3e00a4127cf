"""A field: the events of a part of the sky, with their positions, in cells."""

from xpolfit.data.field._centre import common_centre
from xpolfit.data.field._field import Field, FieldOptions
from xpolfit.data.field._placing import place_field
