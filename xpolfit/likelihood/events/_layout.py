"""Where a detector's events may lie: in an aperture and its off region, or on a field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Events, Field
from xpolfit.likelihood._records import CellImage
from xpolfit.likelihood._term import ModelBatch
from xpolfit.likelihood.events._emitters import Emitter, FixedSpread, Spread, counts_by_place
from xpolfit.likelihood.events._optics import Footprint, leakage_factors, optics_of
from xpolfit.models import AT_THE_CENTRE, Brightness, Emission, OwnParameter, ParameterSpec, Stokes

_SCALE = ParameterSpec("scale", 1.0, "", 0.4, 3.0)
_FAINTEST_SHARE = 0.3  # Of a field's area: where its background is first guessed.


class Apertures:
    """One class of position in each region. The response already holds the source's share of the PSF."""

    resolved = False  # Whether the model's sky components apply.

    def __init__(self, data: Events) -> None:
        self.data, aperture = data, data.aperture
        # NEFF responses give effective counts, where the others give sums of weights.
        self._seconds = data.exposure * (
            data.source.weight_scale if data.response.weighting == "NEFF" else np.ones(1)
        )
        self._source = [
            FixedSpread(share * self._seconds[None]) for share in (1, aperture.wings)[: len(data.lists)]
        ]
        self.background: list[FixedSpread] = []  # In arcmin², if a background is fitted.
        if data.background is not None:
            self.background = [
                FixedSpread(np.full((1, 1), area))
                for area in (aperture.source_area, aperture.background_area)
            ]
        self.areas = np.ones(1)  # Each place's share of its region.

    def parameters(self) -> list[OwnParameter]:
        return []

    def spreads(self, emission: Emission, model_batch: ModelBatch) -> Sequence[Spread]:
        """Of a source. The proposal's own parameters end with this layout's."""
        return self._source

    def picture(self) -> CellImage | None:
        return None

    def images(self, emitters: list[Emitter], weights: Array) -> dict[Brightness | None, Array]:
        """Effective counts in a field's covered pixels, by source on the sky. None is the background."""
        return {}

    def check(self, brightness: Brightness, name: str) -> None:
        """Refuse a source that cannot be laid on these data."""

    @property
    def background_density(self) -> float:
        """Roughly, in counts per arcmin²."""
        off = self.data.background
        return 0.0 if off is None else float(off.weight_sums.sum() / self.data.aperture.background_area)


@dataclass(slots=True)
class _SkySpread:
    """A source on a field: (a + bx + cy)(P + L₁x + L₂y), without its terms in 4ψ."""

    brightness: Brightness
    scale: Array | float  # Of the PSF.
    footprint: Footprint
    seconds: Array  # (places, channels), with vignetting; either may be 1.
    blur: Array  # For each channel, as is the next.
    leakage: Array

    def _applied(self, counts: Stokes, shares: Footprint, channels: Array | slice) -> Stokes:
        intensity, plain = counts.intensity[..., None, :], shares.plain
        if shares.blur is not None:
            plain = np.maximum(plain + shares.blur * self.blur[channels], 0)
        polarized = None if counts.polarized is None else counts.polarized[..., None, :]
        found = Stokes(intensity * plain)
        if polarized is not None:
            found.polarized = polarized * (plain if shares.radial is None else shares.radial)
        if shares.leakage is None:
            return found
        leak = shares.leakage * self.leakage[channels]
        mixed = (
            np.zeros(1)
            if polarized is None or shares.radial is not None
            else (polarized.conj() * leak).real / 2
        )
        return found + Stokes(mixed, intensity * leak)

    def _shares(self, function: Callable[[Array], Array]) -> Footprint:
        own = self.footprint
        others = (None if each is None else function(each) for each in (own.radial, own.blur, own.leakage))
        return Footprint(function(own.plain), *others)

    def summed(self, counts: Stokes) -> Stokes:
        if len(self.seconds) == 1:
            shares = self._shares(lambda each: each.sum(axis=1)[:, None, None] * self.seconds)
        else:
            shares = self._shares(lambda each: (each @ self.seconds)[:, None])
        return self._applied(counts, shares, slice(None))

    def by_place(self, counts: Stokes, channels: Array) -> Stokes:
        seconds = self.seconds.take(channels, axis=1) if self.seconds.shape[1] > 1 else self.seconds
        return self._applied(counts, self._shares(lambda each: each[:, :, None] * seconds), channels)

    def apart(self, counts: Stokes, channels: Array) -> tuple[Array, Stokes] | None:
        own, seconds = self.footprint, self.seconds
        if len(seconds) > 1 or any(each is not None for each in (own.radial, own.blur, own.leakage)):
            return None
        return own.plain, counts.scaled(seconds.take(channels, axis=1) if seconds.shape[1] > 1 else seconds)


class OnField(Apertures):
    """One region of many cells. The background is even, and is not vignetted."""

    resolved = True

    def __init__(self, data: Events, field: Field) -> None:
        if data.angle_bins:
            raise InputError(f"{data.file}: a field cannot be counted in angle bins")
        super().__init__(data)
        self.field, self.optics, self.areas = field, optics_of(field), field.areas / field.areas.sum()
        self.background = [FixedSpread(field.areas[:, None])]
        vignetted = field.throughput.shape[1] > 1
        self._seconds = self._seconds * (field.throughput[:, data.columns] if vignetted else np.ones((1, 1)))
        self._leakage = leakage_factors((data.low + data.high) / 2)

    def parameters(self) -> list[OwnParameter]:
        return [OwnParameter("psf.scale", _SCALE, id(self.field))] * (self.field.psf_scale == "fit")

    def check(self, brightness: Brightness, name: str) -> None:
        for layer in brightness.layers:
            layer.shape.check_reach(
                self.optics.canvas.centre, self.optics.radius + abs(brightness.centre[0]), self.field.located
            )
        if self.optics.out_of_reach(brightness).any():
            raise InputError(
                f"{self.data.file}: {name} reaches beyond {self.optics.reach:.0f} arcsec from the field's "
                "centre, far outside the field"
            )

    def spreads(self, emission: Emission, model_batch: ModelBatch) -> Sequence[Spread]:
        scale = model_batch.own[:, -1] if isinstance(self.field.psf_scale, str) else self.field.psf_scale
        brightness = emission.sky or AT_THE_CENTRE
        footprint = self.optics.footprint(brightness, emission.radial, scale)
        if model_batch.view.fraction:  # Only the response to the source's own polarization is wanted.
            footprint.leakage = None
        return [_SkySpread(brightness, scale, footprint, self._seconds, *self._leakage)]

    def images(self, emitters: list[Emitter], weights: Array) -> dict[Brightness | None, Array]:
        found: dict[Brightness | None, Array] = {}
        cell = self.field.cell[self.field.cell >= 0]
        for each in emitters:
            spread, sky, scale = each.spreads[0], None, 1.0
            if isinstance(spread, _SkySpread):
                sky, scale = spread.brightness, float(np.ravel(spread.scale)[0])
            counts = counts_by_place([each], 0, weights).intensity[0] @ (1 / self.data.source.weight_scale)
            found[sky] = found.get(sky, 0) + counts[cell] * self.optics.shares_of_cells(sky, scale)
        return found

    def picture(self) -> CellImage:
        scale = 1.0 if isinstance(self.field.psf_scale, str) else self.field.psf_scale
        return CellImage(
            self.counts.sum(axis=1),
            self.areas,
            self.optics.centroids,
            lambda brightness: self.optics.footprint(brightness, False, scale).plain[0],
        )

    @cached_property
    def counts(self) -> Array:
        """The sums of weights, as (places, channels)."""
        return self.data.source.weights_by_place

    @property
    def background_density(self) -> float:
        counts, areas = self.counts.sum(axis=1), self.field.areas
        # The large cells are the faint ones, and unlike the emptiest they are not chosen by noise.
        order = np.argsort(-areas, kind="stable")
        large = order[: 1 + np.searchsorted(np.cumsum(self.areas[order]), _FAINTEST_SHARE)]
        return float(min(counts[large].sum() / areas[large].sum(), 0.95 * counts.sum() / areas.sum()))


def layout_of(data: Events) -> Apertures:
    return Apertures(data) if data.field is None else OnField(data, data.field)
