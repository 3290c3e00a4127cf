"""Simulating and planning for a polarimeter that counts in bins of angle. Its data are the instrument."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._parallel import settle_seed
from xpolfit._types import Number
from xpolfit._units import positive
from xpolfit.data import AngleCounts, Data, of_kind
from xpolfit.estimation import detection_threshold
from xpolfit.likelihood import AngleCountsTerm, ExpectedCounts, JointStatistic, drawn_counts, round_variance
from xpolfit.models import Model, as_model


@dataclass(frozen=True)
class Sensitivity:
    """What one second gives. The MDPs fall as 1/√exposure."""

    counts: float
    background_counts: float
    mu: float
    mdp: float
    mdp_mean: float


def _scaled(data: AngleCounts, factor: float) -> AngleCounts:
    """With every exposure, the background's too, longer by this factor."""
    off = None if data.off_counts is None else factor * data.off_counts
    return replace(data, exposure=factor * data.exposure, livetimes=factor * data.livetimes, off_counts=off)


def _expected(
    model: Model | str, exposure: float, instrument: Data, unused: Iterable[str]
) -> list[tuple[AngleCountsTerm, ExpectedCounts]]:
    """Each data set's term and what it expects. `exposure` is the first's; the others keep their ratio."""
    sets = of_kind(instrument, AngleCounts, "data serve as an instrument only if they are counts by angle")
    for name in unused:
        raise InputError(f"{sets[0].file}: '{name}' does not apply to an instrument that counts by angle")
    scaled = Data([_scaled(each, exposure / sets[0].exposure) for each in sets])
    statistic = JointStatistic(scaled, as_model(model), strict=False)
    values = statistic.binding.linked(np.array([[slot.value for slot in statistic.slots]]))
    found = []
    for term, model_batch in statistic.refined(values).model_batches(values):
        assert isinstance(term, AngleCountsTerm)
        photons = term.photons(model_batch)
        if not (np.abs(photons.linear) <= photons.intensity * (1 + 1e-9)).all():
            raise InputError(
                f"model '{statistic.model.expression}': the flux is not finite, or more than fully polarized"
            )
        found.append((term, term.expect(model_batch)))
    return found


def simulate_counts(
    model: Model | str, exposure: Number, instrument: Data, options: Mapping[str, Any]
) -> Data:
    """`options` are those of `simulate` that the call set."""
    seed, energy = settle_seed(options.get("seed")), options.get("energy")
    unused = [name for name in options if name not in ("instrument", "seed", "energy", "target")]
    seconds, sets = positive(exposure, "s", "exposure"), []
    found = _expected(model, seconds, instrument.select(energy=energy), unused)
    for (term, expected), rng in zip(found, np.random.default_rng(seed).spawn(len(found)), strict=True):
        data = drawn_counts(term.data, expected.counts[0], term.data.off_counts, rng)
        digest = hashlib.sha256(repr((seed, data.digest)).encode() + data.counts.tobytes()).hexdigest()[:8]
        simulated = replace(
            data,
            file=f"sim_{data.labels['detector']}_{digest}",
            origin=replace(data.origin, target=str(options.get("target", "simulation"))),
            selection={**data.selection, "seed": seed},
            warnings=(),
            digest=digest,
        )
        sets.append(simulated.checked())
    return Data(sets)


def sensitivity(
    model: Model | str, instrument: Data, confidence: float, unused: Iterable[str]
) -> Sensitivity:
    threshold, fisher, channels = detection_threshold(confidence), np.zeros((2, 2)), []
    for term, expected in _expected(model, 1.0, instrument, unused):
        data, photons = term.data, expected.photons[0]
        fisher += term.fisher(expected, (0, math.inf))
        unpolarized = data.shapes(photons)[0]
        projection = replace(data, counts=unpolarized + data.background).projection(photons)
        variance = round_variance(projection.covariance(unpolarized + data.noise), confidence)
        channels.append([unpolarized.sum(axis=1), data.background.sum(axis=1), projection.mu, variance])
    source, background, mu, variance = np.hstack(channels)
    if not mu @ source > 0:
        raise InputError("mdp: the model gives no counts in the instrument's channels")
    return Sensitivity(
        counts=float(source.sum()),
        background_counts=float(background.sum()),
        mu=math.sqrt(mu**2 @ source / source.sum()),
        mdp=threshold * math.sqrt(round_variance(np.linalg.inv(fisher), confidence)),
        mdp_mean=threshold * math.sqrt(mu**2 @ variance) / float(mu @ source),
    )
