"""What the optics and the detector do to a photon's position: vignetting, the PSF and leakage."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Number
from xpolfit._units import number
from xpolfit.formats import Origin, Vignetting
from xpolfit.instrument import (
    OpticsOptions,
    Response,
    SkyPsf,
    leakage_widths,
    mean_vignetting,
    vignetting_at,
)
from xpolfit.simulation._instrument import NO_FILE, Instrument

_OFF_AXIS_ANGLES = np.linspace(0, 12, 241)  # arcmin


@dataclass(frozen=True)
class Telescope:
    """It points at `centre`, in degrees. Offsets from there are east + i·north, in arcsec."""

    centre: tuple[float, float]
    response: Response  # Unweighted, and before vignetting.
    psf: SkyPsf | None
    leakage: bool = False
    vignetting: Vignetting | None = None
    dither: float = 0.0  # arcmin

    @classmethod
    def of(
        cls,
        instrument: Instrument,
        origin: Origin,
        centre: tuple[float, float],
        optics: OpticsOptions,
        dither: Number | None,
    ) -> Self:
        """One detector's telescope. It vignettes only if `dither` is given."""
        response = instrument._response(origin)
        psf = None
        if optics.psf is not None or instrument._optics("psf", origin) is not None:
            psf = optics.on_the_sky(instrument._calibration, NO_FILE, origin)
        vignetting = None
        if dither is not None:
            vignetting = instrument._optics("vign", origin)
            if vignetting is None:
                raise InputError(f"dither: the calibration has no vignetting for {origin.detector}")
        return cls(
            centre, response, psf, bool(optics.leakage), vignetting, number(dither or 0, "arcmin", "dither")
        )

    @cached_property
    def _channel_energies(self) -> Array:
        return (self.response.matrix.channel_low + self.response.matrix.channel_high) / 2

    @cached_property
    def on_axis(self) -> Array | float:
        """The factor on the area at each energy, for a source at the centre."""
        if self.vignetting is None:
            return 1.0
        return mean_vignetting(self.vignetting, self.response.edges, np.zeros(1), self.dither)

    def passes(self, offsets: Array, channel: Array, rng: np.random.Generator) -> Array | slice:
        """An index of the photons that are left after the further vignetting off the centre."""
        if self.vignetting is None:
            return slice(None)
        factors = vignetting_at(self.vignetting, self._channel_energies, _OFF_AXIS_ANGLES, self.dither)
        off_axis = np.abs(offsets) / 60
        row = np.rint(off_axis / _OFF_AXIS_ANGLES[1]).astype(int).clip(max=len(_OFF_AXIS_ANGLES) - 1)
        return rng.random(len(channel)) * factors[0, channel] <= factors[row, channel]

    def imaged(self, offsets: Array, channel: Array, directions: Array, rng: np.random.Generator) -> Array:
        """The offsets at which the events appear. `directions` are exp(2iψ) of their tracks."""
        if self.psf is not None:
            offsets = offsets + self.psf.draw(len(offsets), rng)
        if not self.leakage:
            return offsets
        sigma_along, sigma_across = leakage_widths(self._channel_energies)
        along = sigma_along[channel] * rng.standard_normal(len(channel))
        across = sigma_across[channel] * rng.standard_normal(len(channel))
        track = 1j * np.sqrt(directions).conj()  # The angle ψ runs from north through east.
        return offsets + (along + 1j * across) * track
