"""The model's degree and angle along energy or phase, with their 68% range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference import _derived
from xpolfit.inference._derived import Share
from xpolfit.inference._fit import FitResult
from xpolfit.inference._posterior import ONE_SIGMA, PosteriorResult
from xpolfit.inference._result import Result
from xpolfit.models._evaluation import Rotation, Stokes, View
from xpolfit.quicklook._mdp import detection_threshold
from xpolfit.quicklook._polarization import DETECTION

_DRAWS = 500
_POINTS = 120

Ratio = Callable[[Array], Array]  # From (n, slots) to q + iu as (n, points).
Reduction = Callable[[Stokes, Share], tuple[Array, Array]]  # From a data set's photons to I and Q + iU.


@dataclass(frozen=True, eq=False)
class Curve:
    """`degree` and `angle` have three rows: the value, and the ends of its range (NaN if unknown)."""

    x: Array
    degree: Array
    angle: Array


def _curve(result: Result, x: Array, ratio: Ratio) -> Curve:
    if isinstance(result, PosteriorResult):
        thinned = result._thinned
        draws = ratio(thinned[np.linspace(0, len(thinned) - 1, _DRAWS).astype(int)])
        centre, shares = draws.mean(axis=0), [0.5, (1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2]
        degree = np.quantile(np.abs(draws), shares, axis=0)
        radial = (degree[2] - degree[1]) / 2
        turn = np.quantile(np.angle(draws * centre.conj()), shares, axis=0)
    else:
        assert isinstance(result, FitResult)
        value, covariance = result._covariance_of(lambda rows: np.ascontiguousarray(ratio(rows)).view(float))
        centre, variances = value[::2] + 1j * value[1::2], np.diag(covariance)
        cosine, sine = np.cos(np.angle(centre)), np.sin(np.angle(centre))
        along = cosine**2 * variances[::2] + sine**2 * variances[1::2]
        along += 2 * cosine * sine * np.diag(covariance, 1)[::2]
        across = variances[::2] + variances[1::2] - along
        radial, sideways = np.sqrt(np.maximum([along, across], 0))
        degree = np.clip(np.abs(centre) + [0 * x, -radial, radial], 0, np.maximum(np.abs(centre), 1))
        swing = np.minimum(sideways / np.maximum(np.abs(centre), 1e-300), np.pi)
        turn = np.array([0 * x, -swing, swing])
    angle = np.degrees(np.unwrap(np.nan_to_num(np.angle(centre))) + turn) / 2
    # As for the data, there is no angle without a detection. A model with no errors keeps its angle.
    known = degree[0] > detection_threshold(DETECTION) * np.nan_to_num(radial)
    return Curve(x, degree, np.where(known, angle, np.nan))


def _ratio(result: Result, sets: list[int], edges: Array, view: View, reduce: Reduction) -> Ratio:
    shares = _derived.shares(result._statistic, sets, result._centre)

    def ratio(values: Array) -> Array:
        batch, total, polarized = result._statistic.evaluator.batch(values), np.zeros(1), np.zeros(1)
        for share in shares:
            intensity, stokes = reduce(batch(share.index, edges, view), share)
            total, polarized = total + share.weight * intensity, polarized + share.weight * stokes
        with np.errstate(all="ignore"):
            return polarized / total * np.ones((len(values), 1))

    return ratio


def _turn_at(turn: Rotation | None, phase: Array) -> Array:
    if turn is None:
        return np.ones((1, len(phase)))
    cosine, sine = turn(np.cos(2 * np.pi * phase), np.sin(2 * np.pi * phase))
    return cosine + 1j * sine


def along_energy(result: Result, sets: list[int], band: tuple[float, float], view: View) -> Curve:
    energy = np.linspace(*band, _POINTS)
    # The bins are centred on the points, so the curve runs to the band's edges.
    edges = np.maximum(np.append(energy, 2 * energy[-1] - energy[-2]) - (energy[1] - energy[0]) / 2, 1e-3)

    def reduce(photons: Stokes, share: Share) -> tuple[Array, Array]:
        return photons.intensity, share.polarized(photons)

    return _curve(result, energy, _ratio(result, sets, edges, view, reduce))


def along_phase(
    result: Result, sets: list[int], band: tuple[float, float], span: tuple[float, float]
) -> Curve:
    phase = np.linspace(*span, max(int(_POINTS * (span[1] - span[0])), 2) if result._statistic.turns else 2)

    def reduce(photons: Stokes, _: Share) -> tuple[Array, Array]:
        parts = (part.sum(axis=1, keepdims=True) * _turn_at(turn, phase) for part, turn in photons.parts)
        return photons.intensity.sum(axis=1, keepdims=True), sum(
            parts, np.zeros((1, len(phase)), dtype=complex)
        )

    return _curve(result, phase, _ratio(result, sets, np.geomspace(*band, 201), View(), reduce))
