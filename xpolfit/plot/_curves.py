"""The model's degree and angle along energy, time or phase, with their 68% range."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from xpolfit._types import Array
from xpolfit.estimation import DETECTION, detection_threshold
from xpolfit.inference import ONE_SIGMA, FitResult, PosteriorResult, Result
from xpolfit.likelihood import Average
from xpolfit.models import Stokes, View

_DRAWS = 500
_POINTS = 120
_BLOCK = 48

Ratio = Callable[[Array], Array]  # From (n, slots) to q + iu as (n, points).


@dataclass(frozen=True, eq=False)
class Curve:
    """All but `x` have three rows: the value, and the ends of its range (NaN if unknown)."""

    x: Array
    degree: Array
    angle: Array
    q: Array
    u: Array

    def part(self, chosen: Array) -> "Curve":
        return Curve(*(getattr(self, each.name)[..., chosen] for each in fields(self)))


def _curve(result: Result, x: Array, ratio: Ratio) -> Curve:
    if isinstance(result, PosteriorResult):
        thinned = result._thinned
        draws = ratio(thinned[np.linspace(0, len(thinned) - 1, _DRAWS).astype(int)])
        centre, shares = draws.mean(axis=0), [0.5, (1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2]
        degree = np.quantile(np.abs(draws), shares, axis=0)
        radial = (degree[2] - degree[1]) / 2
        turn = np.quantile(np.angle(draws * centre.conj()), shares, axis=0)
        q, u = (np.quantile(each, shares, axis=0) for each in (draws.real, draws.imag))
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
        ends = value + [0 * value, -np.sqrt(variances), np.sqrt(variances)]
        q, u = ends[:, ::2], ends[:, 1::2]
    angle = np.degrees(np.unwrap(np.nan_to_num(np.angle(centre))) + turn) / 2
    # As for the data, there is no angle without a detection. A model with no errors keeps its angle.
    known = degree[0] > detection_threshold(DETECTION) * np.nan_to_num(radial)
    return Curve(x, degree, np.where(known, angle, np.nan), q, u)


def _fraction(photons: Stokes) -> Array:
    with np.errstate(all="ignore"):
        return photons.linear / photons.intensity


def along_energy(result: Result, sets: list[int], band: tuple[float, float], view: View) -> Curve:
    energy, average = np.linspace(*band, _POINTS), Average(result._statistic, sets, result._centre)
    # The bins are centred on the points, so the curve runs to the band's edges.
    edges = np.maximum(np.append(energy, 2 * energy[-1] - energy[-2]) - (energy[1] - energy[0]) / 2, 1e-3)
    return _curve(result, energy, lambda values: _fraction(average.photons(values, edges, view)))


def along_clock(
    result: Result, sets: list[int], band: tuple[float, float], clock: str, places: Array
) -> Curve:
    """At these phases, or days from the model's epoch."""
    average, edges = Average(result._statistic, sets, result._centre), np.geomspace(*band, 201)

    def ratio(values: Array) -> Array:
        # In blocks, since a spectrum that follows both clocks is evaluated at every pair of instants.
        rows, columns = (np.array_split(each, 1 + len(each) // _BLOCK) for each in (values, places))
        return np.block([[_fraction(average.along(v, edges, clock, p)) for p in columns] for v in rows])

    return _curve(result, places, ratio)
