"""The native components, one module for each family."""

from xpolfit.models.components import (
    _blackbodies,
    _cflux,
    _disk,
    _factors,
    _lines,
    _nthcomp,
    _polarization,
    _power_laws,
    _wabs,
)
from xpolfit.models.components._absorbers import absorbers
from xpolfit.models.components._common import INSTALL, REDSHIFT, identifiers
from xpolfit.models.components._grid import mean_of_edges, per_grid, quadrature

FAMILIES = (_power_laws, _blackbodies, _disk, _nthcomp, _lines, _factors, _wabs, _cflux, _polarization)
