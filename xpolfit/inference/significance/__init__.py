"""How likely noise is to fit a model's polarization as well as the data do."""

from xpolfit.inference.significance._chance import Chance, SimplerPolarization, chance_of_gain
from xpolfit.inference.significance._family import Family, is_angle, is_geometry
from xpolfit.inference.significance._scopes import Scope, Scopes
from xpolfit.inference.significance._tails import log_chi2_tail
from xpolfit.inference.significance._zero_tests import Gain, ZeroTests
