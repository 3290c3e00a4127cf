"""Simulating and planning for a polarimeter that counts in bins of angle. Its data are the instrument."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
    """What one second gives, in the terms of a `Plan`. The MDPs fall as 1/√exposure."""

    counts: float
    background_counts: float
    mu: float
    mdp: float
    mdp_mean: float


class _PredictedCounts(NamedTuple):
    """One data set's term of the likelihood, and what it expects of the model."""

    term: AngleCountsTerm
    expected: ExpectedCounts


def _scaled(data: AngleCounts, factor: float) -> AngleCounts:
    """The data set with every exposure, the background's too, longer by this factor."""
    off_counts = None if data.off_counts is None else factor * data.off_counts
    return replace(
        data, exposure=factor * data.exposure, livetimes=factor * data.livetimes, off_counts=off_counts
    )


def _predictions(
    model: Model | str, exposure: float, instrument: Data, unused: Sequence[str]
) -> list[_PredictedCounts]:
    """What each data set expects, when the first has `exposure` seconds and the others keep their ratio.

    `unused` are the names of any options that the call set and such an instrument has no use for.
    """
    sets = of_kind(instrument, AngleCounts, "data serve as an instrument only if they are counts by angle")
    if unused:
        raise InputError(
            f"{sets[0].file}: '{unused[0]}' does not apply to an instrument that counts by angle"
        )
    scaled = Data([_scaled(dataset, exposure / sets[0].exposure) for dataset in sets])
    statistic = JointStatistic(scaled, as_model(model), strict=False)
    values = statistic.binding.linked(np.array([[slot.value for slot in statistic.slots]]))
    predictions = []
    term: Any  # Counts by angle make only their own kind of term.
    for term, model_batch in statistic.refined(values).model_batches(values):
        photons = term.photons(model_batch)
        if not (np.abs(photons.linear) <= photons.intensity * (1 + 1e-9)).all():
            raise InputError(
                f"model '{statistic.model.expression}': the flux is not finite, or more than fully polarized"
            )
        predictions.append(_PredictedCounts(term, term.expect(model_batch)))
    return predictions


def simulate_counts(
    model: Model | str, exposure: Number, instrument: Data, options: Mapping[str, Any]
) -> Data:
    """Draw new counts for each data set. `options` are those of `simulate` that the call set."""
    seed = settle_seed(options.get("seed"))
    seconds = positive(exposure, "s", "exposure")
    unused = [name for name in options if name not in ("instrument", "seed", "energy", "target")]
    predictions = _predictions(model, seconds, instrument.select(energy=options.get("energy")), unused)
    streams = np.random.default_rng(seed).spawn(len(predictions))
    sets = []
    for (term, expected), rng in zip(predictions, streams, strict=True):
        data = drawn_counts(term.data, expected.counts[0], term.data.off_counts, rng)
        digest = hashlib.sha256(repr((seed, data.digest)).encode() + data.counts.tobytes()).hexdigest()[:8]
        simulated = replace(
            data,
            file=f"sim_{data.axes['detector'].label}_{digest}",
            origin=replace(data.origin, target=str(options.get("target", "simulation"))),
            selection={**data.selection, "seed": seed},
            findings=(),
            digest=digest,
        )
        sets.append(simulated.checked())
    return Data(sets)


def sensitivity(
    model: Model | str, instrument: Data, confidence: float, unused: Sequence[str]
) -> Sensitivity:
    """The sensitivity of all data sets together, from the Fisher information on q and u."""
    threshold = detection_threshold(confidence)
    fisher = np.zeros((2, 2))
    by_channel = []
    for term, expected in _predictions(model, 1.0, instrument, unused):
        data = term.data
        photons = expected.photons[0]
        fisher += term.fisher(expected, (0, math.inf))
        unpolarized = data.shapes(photons)[0]  # Counts as (channels, angles).
        projection = replace(data, counts=unpolarized + data.background).projection(photons)
        variance = round_variance(projection.covariance(unpolarized + data.noise), confidence)
        by_channel.append([unpolarized.sum(axis=1), data.background.sum(axis=1), projection.mu, variance])
    source, background, mu, variance = np.hstack(by_channel)
    if not mu @ source > 0:
        raise InputError("mdp: the model gives no counts in the instrument's channels")
    return Sensitivity(
        counts=float(source.sum()),
        background_counts=float(background.sum()),
        mu=math.sqrt(mu**2 @ source / source.sum()),
        mdp=threshold * math.sqrt(round_variance(np.linalg.inv(fisher), confidence)),
        mdp_mean=threshold * math.sqrt(mu**2 @ variance) / float(mu @ source),
    )
