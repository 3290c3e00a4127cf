"""How much of a source's light the optics keep: the PSF's share of a region, and the vignetting."""

from typing import NamedTuple

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats import Vignetting
from xpolfit.instrument._leakage import LEAKAGE_KEV
from xpolfit.instrument._psf import CircularPsf
from xpolfit.instrument._radial import RadialProfile
from xpolfit.sky import Region

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_PSF_POINTS = 2**18  # For an aperture correction, which scales the flux.
_WING_POINTS = 2**14  # For the share of the wings, which only decides on a warning.
_RINGS = 2**9  # Of equal shares of the PSF, within which its change with energy is taken to be the same.
_DITHER_POINTS = 2000
_DIRECTIONS_AT_ONCE = 512


def _even_shares(count: int) -> Array:
    """Return the middles of `count` equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def _spiral_directions(count: int) -> Array:
    """Return exp(i n γ) for n below `count`. With the golden angle γ, they spread points evenly in angle."""
    # exp(i (a + b) γ) = exp(i a γ) exp(i b γ), and products are ten times faster than exponentials.
    coarse = np.exp(1j * _GOLDEN_ANGLE * np.arange(0, count, _DIRECTIONS_AT_ONCE))
    fine = np.exp(1j * _GOLDEN_ANGLE * np.arange(_DIRECTIONS_AT_ONCE))
    return np.outer(coarse, fine).ravel()[:count]


def _points_inside(
    radius: Array, region: Region, source: tuple[float, float], arcsec_per_pixel: float
) -> Array:
    """Lay points on a spiral about the source, at radii in arcsec, and tell which lie in the region."""
    offsets = radius / arcsec_per_pixel * _spiral_directions(len(radius))
    return region.contains(source[0] + offsets.real, source[1] + offsets.imag)


def psf_share(
    psf: RadialProfile,
    region: Region,
    source: tuple[float, float],
    arcsec_per_pixel: float,
    beyond: float = 0.0,
) -> float:
    """Return the share of the PSF in a region, counting only what is `beyond` arcsec from the source.

    `source` is X and Y in sky pixels. The PSF is stood for by points that each hold an equal share of it.
    """
    radius = psf.radius(_even_shares(_WING_POINTS if beyond else _PSF_POINTS))
    inside = _points_inside(radius, region, source, arcsec_per_pixel)
    return float((inside & (radius >= beyond)).mean())


class ApertureShare(NamedTuple):
    """The share of a point's events in a region: at a typical energy, and at each of some energies."""

    typical: float
    by_energy: Array | float  # One number if the PSF is the same at all energies.


def aperture_share(
    psf: CircularPsf, region: Region, source: tuple[float, float], arcsec_per_pixel: float, energies: Array
) -> ApertureShare:
    """Return `psf_share`, and how the tracks' displacement changes it with the energy in keV."""
    inside = _points_inside(psf.profile.radius(_even_shares(_PSF_POINTS)), region, source, arcsec_per_pixel)
    typical = float(inside.mean())
    if psf.undisplaced is None:
        return ApertureShare(typical, typical)
    ring_edges = psf.profile.radius(np.linspace(0, 1, _RINGS + 1))
    ring_cover = inside.reshape(_RINGS, -1).mean(axis=1)
    shares = [
        ring_cover @ np.diff(psf.undisplaced.displaced(kev).encircled(ring_edges)) for kev in LEAKAGE_KEV
    ]
    return ApertureShare(typical, np.interp(energies, LEAKAGE_KEV, shares))


def check_reach(vignetting: Vignetting, off_axis: Array, dither: float) -> None:
    """Refuse angles, in arcmin, that the table does not cover."""
    if min(off_axis.min(), dither) < 0 or off_axis.max() + dither > vignetting.angles.max():
        raise InputError(
            f"{vignetting.header.path}: it covers 0 to {vignetting.angles.max():g} arcmin, not "
            f"{off_axis.max():g} arcmin off axis with {dither:g} arcmin of dither"
        )


def _interpolation_weights(nodes: Array, angles: Array) -> Array:
    """Return (rows, nodes) weights that give the mean of a linear interpolation at (rows, points) angles."""
    rows, points = angles.shape
    node_below, part_above = np.divmod(np.interp(angles, nodes, np.arange(len(nodes))), 1)
    columns = len(nodes) + 1  # An angle at the last node gives a weight of zero to one node more.
    flat_index = (node_below.astype(int) + columns * np.arange(rows)[:, None]).ravel()
    weights = np.bincount(flat_index, 1 - part_above.ravel(), minlength=rows * columns)
    weights += np.bincount(flat_index + 1, part_above.ravel(), minlength=rows * columns)
    return weights.reshape(rows, columns)[:, :-1] / points


def vignetting_at(vignetting: Vignetting, energies: Array, off_axis: Array, dither: float) -> Array:
    """Return the vignetting as (off_axis, energies), for a pointing spread evenly over a disk.

    The angles `off_axis` and the disk's radius `dither` are in arcmin, and `energies` in keV.
    """
    count = _DITHER_POINTS if dither else 1
    pointings = dither * np.sqrt(_even_shares(count)) * _spiral_directions(count)
    angles = np.abs(off_axis[:, None] + pointings)
    at_nodes = np.array([np.interp(energies, vignetting.energies, row) for row in vignetting.values])
    return _interpolation_weights(vignetting.angles, angles) @ at_nodes


def mean_vignetting(vignetting: Vignetting, edges: Array, off_axis: Array, dither: float) -> Array:
    """Return `vignetting_at` the centre of each energy bin, averaged over the angles `off_axis`."""
    centres = (edges[:-1] + edges[1:]) / 2
    return vignetting_at(vignetting, centres, off_axis, dither).mean(axis=0)
