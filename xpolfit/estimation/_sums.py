"""The paper's unbinned estimator from per-channel sums, for events and for Stokes spectra.

With c = μ cos 2ψ, q = Σc / Σc² and its variance is 1 / Σc². The background adds to the variance but is
taken out of the denominator. Stokes spectra hold the same sums: Q = 2 Σ cos 2ψ.
"""

import math
from collections.abc import Sequence

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Data, Dataset, datasets
from xpolfit.estimation._estimate import Estimate, no_estimate
from xpolfit.estimation._mdp import detection_threshold
from xpolfit.estimation._polarization import DETECTION, Polarization
from xpolfit.instrument import wholly_inside
from xpolfit.likelihood import ChannelSums, Term


def channel_sums(data: Data, complete_only: bool = False) -> list[ChannelSums]:
    return sums_of(datasets(data), complete_only)


def sums_of(parts: Sequence[Dataset], complete_only: bool = False) -> list[ChannelSums]:
    by_term: dict[type[Term], list[Dataset]] = {}
    for each in parts:
        by_term.setdefault(Term.for_kind(each), []).append(each)
    return [sums for term, sets in by_term.items() for sums in term.channel_sums(sets, complete_only)]


def band_polarization(sums: Sequence[ChannelSums], band: tuple[float, float]) -> Polarization:
    inside = [wholly_inside(each.low, each.high, band) for each in sums]
    if not any(mask.any() for mask in inside):
        raise InputError(f"no channel of the data lies wholly inside {band[0]:g}–{band[1]:g} keV")

    def total(name: str, power: int) -> Array:
        return sum(
            (getattr(s, name)[..., mask] @ s.mu[mask] ** power for s, mask in zip(sums, inside, strict=True)),
            np.array(0.0),
        )

    low = min(float(each.low[mask].min(initial=math.inf)) for each, mask in zip(sums, inside, strict=True))
    high = max(float(each.high[mask].max(initial=0)) for each, mask in zip(sums, inside, strict=True))
    response, counts = total("response", 2), float(total("counts", 0))
    if not (response.min() > 0 and total("source", 0) > 0 and total("source", 1) > 0):
        return Polarization._from_estimate((low, high), no_estimate(), counts=counts)
    stokes = total("signal", 1) / response
    covariance = np.diag(total("variance", 2) / response**2)
    covariance += np.outer(stokes, stokes) * total("source_variance", 4) / total("source", 2) ** 2
    for each, mask in zip(sums, inside, strict=True):
        if each.covariance is not None:
            covariance += (1 - np.eye(2)) * (each.covariance * each.mu**2)[mask].sum() / response.prod()
    threshold = detection_threshold(DETECTION) * math.sqrt(2)
    return Polarization._from_estimate(
        (low, high),
        Estimate(stokes[0], stokes[1], covariance),
        counts=counts,
        mu=math.sqrt(total("source", 2) / total("source", 0)),
        mdp99=float(threshold * np.sqrt(total("noise", 2)) / total("source", 2)),
        mdp99_mean=float(threshold * np.sqrt(total("noise", 0)) / total("source", 1)),
    )
