"""A smooth background spectrum in channel space, fitted along with the source."""

import numpy as np
from numpy.polynomial import legendre

from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.models import Emission, OwnParameter, ParameterSpec, Stokes

# Each shape coefficient has a wide Gaussian constraint. It matters only when there is next to no
# background, where the shape would otherwise be undefined.
SHAPE_SIGMA = 2.0
_ORDER_AT_COUNTS = (0, 30, 300, 3000, 30_000, 300_000)
_FIELD_RATE = (
    3e-3  # Counts/s/arcmin²: a high background, for a field, whose own is known only once it is fitted.
)


class Background:
    """B_k = level × ΔE_k × exp(Σ_j shape_j P_j(s_k)), with Legendre polynomials in s, which is ln E
    mapped to [−1, 1]. `level` is in counts/Ms/arcmin²/keV.

    The bins of split events share it, except that each bin of time has its own level.
    """

    def __init__(self, data: Events) -> None:
        whole, matrix = data.unsplit or data, data.response.matrix
        events: float = whole.background_events
        if data.field is not None:
            events = _FIELD_RATE * data.aperture.source_area * np.diff(whole.gti).sum()
        order = int(np.searchsorted(_ORDER_AT_COUNTS, events, side="right"))
        # A wider band holds more structure; the rule above is for the factor of 4 in 2–8 keV.
        log_energy = np.log((matrix.channel_low + matrix.channel_high)[whole.channels] / 2)
        self.order = min(
            int(np.ceil(order * max(1, np.ptp(log_energy) / np.log(4)))), len(log_energy) // 2, 12
        )
        place = 2 * (log_energy - log_energy[0]) / (np.ptp(log_energy) or 1) - 1
        self._basis = legendre.legvander(place[np.array(data.channels) - whole.channels[0]], self.order)[
            :, 1:
        ].T
        self._exposure = (data.high - data.low).astype(float) * data.exposure / 1e6
        self._data, self._area = data, data.aperture.background_area or data.aperture.source_area
        self._holder = id(data.table), id(data.aperture), whole.gti.tobytes(), whole.channels, self.order

    def parameters(self, counts_per_area: float) -> list[OwnParameter]:
        level = max(counts_per_area, 1 / self._area) / self._exposure.sum()
        spec = ParameterSpec("level", level, "counts/Ms/arcmin²/keV", 0.0, 1e24)
        found = [OwnParameter("background.level", spec, (self._holder, self._data.gti.tobytes()))]
        for name in (f"shape{j + 1}" for j in range(self.order)):
            spec = ParameterSpec(name, 0.0, "", -20.0, 20.0)
            found.append(OwnParameter(f"background.{name}", spec, self._holder, SHAPE_SIGMA))
        for name in ("q", "u") if self._data.polarized_background else ():
            found.append(
                OwnParameter(f"background.{name}", ParameterSpec(name, 0.0, "", -0.7, 0.7), self._holder)
            )
        return found

    def density(self, values: Array) -> Emission:
        """Counts per arcmin² in each channel. It is not made of photons, so no modulation factor applies."""
        shape, level = self._exposure * np.exp(values[:, 1 : 1 + self.order] @ self._basis), values[:, :1]
        if not self._data.polarized_background:
            return Emission(Stokes(shape), Stokes(level))
        return Emission(
            Stokes(shape, shape),
            Stokes(level, level * (values[:, [self.order + 1]] + 1j * values[:, [self.order + 2]])),
        )
