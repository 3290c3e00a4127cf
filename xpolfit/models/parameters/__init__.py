"""Parameters and the links between them."""

from xpolfit.models.parameters._links import MAX_LENGTH, Link, parse_link
from xpolfit.models.parameters._parameter import Parameter, wrapped
