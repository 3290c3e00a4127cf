"""A band's polarization from the Stokes sums of its channels, for every kind of data."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from xpolfit._errors import InputError
from xpolfit.data import Data, Dataset, datasets
from xpolfit.estimation._estimate import Estimate, no_estimate
from xpolfit.estimation._mdp import detection_threshold
from xpolfit.estimation._polarization import DETECTION, Polarization
from xpolfit.instrument import wholly_inside
from xpolfit.likelihood import ChannelSums, StokesSums, Term

ALL_ENERGIES = (0.0, math.inf)


def channel_sums(data: Data, complete_only: bool = False) -> list[ChannelSums]:
    """The sums by channel of each polarimeter. `complete_only` passes over spectra that lack I, Q or U."""
    return sums_of(datasets(data), complete_only)


def sums_of(parts: Sequence[Dataset], complete_only: bool = False) -> list[ChannelSums]:
    """The same for data sets that cannot stand in one `Data`, such as pieces of one event list."""
    by_term: dict[type[Term], list[Dataset]] = {}
    for dataset in parts:
        by_term.setdefault(Term.for_kind(dataset), []).append(dataset)
    sums = []
    for term, members in by_term.items():
        sums += term.channel_sums(members, complete_only)
    return sums


def polarization_of(
    parts: Sequence[Dataset], band: tuple[float, float] = ALL_ENERGIES
) -> Polarization | None:
    """The quick look of some data sets in a band (keV), or None if they hold no polarization."""
    sums = sums_of(parts, complete_only=True)
    return band_polarization(sums, band) if sums else None


def _estimate(sums: StokesSums) -> Estimate:
    """q and u with their covariance, from the sums of one bin."""
    values = sums.estimate()
    covariance = np.diag(values.noise**2) + values.scatter**2 * np.outer(values.stokes, values.stokes)
    if sums.covariance is not None:
        covariance += (1 - np.eye(2)) * sums.covariance / sums.response.prod()
    q, u = values.stokes
    return Estimate(q, u, covariance)


def band_polarization(sums: Sequence[ChannelSums], band: tuple[float, float]) -> Polarization:
    """The polarization of the channels that lie wholly inside a band (keV), each weighted by its μ."""
    plain_totals = []
    weighted_totals = []
    modulated_counts = 0.0  # Σ μ over the source's effective counts.
    edges = []
    for channels in sums:
        inside = wholly_inside(channels.low, channels.high, band)
        if inside.any():
            plain_totals.append(channels.total(inside))
            weighted_totals.append(channels.weighted(channels.mu).total(inside))
            modulated_counts += channels.source[inside] @ channels.mu[inside]
            edges += [float(channels.low[inside].min()), float(channels.high[inside].max())]
    if not edges:
        raise InputError(f"no channel of the data lies wholly inside {band[0]:g}–{band[1]:g} keV")

    energy = (min(edges), max(edges))
    plain = reduce(add, plain_totals)
    weighted = reduce(add, weighted_totals)
    counts = float(plain.counts)
    if not (weighted.response.min() > 0 and plain.source > 0 and modulated_counts > 0):
        return Polarization._from_estimate(energy, no_estimate(), counts=counts)
    threshold = detection_threshold(DETECTION)
    return Polarization._from_estimate(
        energy,
        _estimate(weighted),
        counts=counts,
        mu=math.sqrt(weighted.source / plain.source),
        mdp99=float(threshold * np.sqrt(2 * weighted.noise) / weighted.source),
        mdp99_mean=float(threshold * np.sqrt(2 * plain.noise) / modulated_counts),
    )
