"""Parameters, the links between them, and how they vary."""

from xpolfit.models.parameters._links import MAX_LENGTH, Link, parse_link
from xpolfit.models.parameters._parameter import Parameter, wrapped
from xpolfit.models.parameters._signature import Declarations, Limits, Range, function_name, split_arguments
from xpolfit.models.parameters._variation import Variation
