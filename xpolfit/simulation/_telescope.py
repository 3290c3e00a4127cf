"""What the optics and the detector do to a photon's position: vignetting, the PSF and leakage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.formats import Vignetting
from xpolfit.instrument import Response, SkyPsf, leakage_widths, mean_vignetting, vignetting_at

_ANGLES = np.linspace(0, 12, 241)  # arcmin


@dataclass(frozen=True)
class Telescope:
    """It points at `centre`, in degrees. Offsets from there are east + i·north, in arcsec."""

    centre: tuple[float, float]
    response: Response
    psf: SkyPsf | None
    leakage: bool = False
    vignetting: Vignetting | None = None
    dither: float = 0.0  # arcmin

    @cached_property
    def _energies(self) -> Array:
        return (self.response.matrix.channel_low + self.response.matrix.channel_high) / 2

    @cached_property
    def on_axis(self) -> Array | float:
        """The factor on the area at each energy, for a source at the centre."""
        if self.vignetting is None:
            return 1.0
        return mean_vignetting(self.vignetting, self.response.edges, np.zeros(1), self.dither)

    def passes(self, offsets: Array, channel: Array, rng: np.random.Generator) -> Array | slice:
        """The photons that are left after the further vignetting off the centre."""
        if self.vignetting is None:
            return slice(None)
        levels = vignetting_at(self.vignetting, self._energies, _ANGLES, self.dither)
        row = np.rint(np.abs(offsets) / 60 / _ANGLES[1]).astype(int).clip(max=len(_ANGLES) - 1)
        return rng.random(len(channel)) * levels[0, channel] <= levels[row, channel]

    def imaged(self, offsets: Array, channel: Array, directions: Array, rng: np.random.Generator) -> Array:
        """Where the events appear. `directions` are exp(2iψ) of their tracks."""
        if self.psf is not None:
            offsets = offsets + self.psf.draw(len(offsets), rng)
        if not self.leakage:
            return offsets
        along, across = (
            each[channel] * rng.standard_normal(len(channel)) for each in leakage_widths(self._energies)
        )
        # The angle ψ runs from north through east.
        return offsets + (along + 1j * across) * 1j * np.sqrt(directions).conj()
