"""Running a test on replicas: data sets like the observed one, drawn from a model."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from xpolfit._parallel import run, seed_batches
from xpolfit._types import Array
from xpolfit._units import whole
from xpolfit.inference.optimize import Coordinates, Minimum, minimise
from xpolfit.likelihood import JointStatistic

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class ReplicaPlan:
    """How many replicas the user asked for, from which seed, and where to run them."""

    count: int = 0
    seed: int | None = None
    executor: Executor | None = None


def _run_batch(trial: Callable[[np.random.Generator], Outcome], streams: Sequence[Any]) -> list[Outcome]:
    return [trial(np.random.default_rng(stream)) for stream in streams]


def run_replicas(
    trial: Callable[[np.random.Generator], Outcome], plan: ReplicaPlan, seed: int
) -> list[Outcome]:
    """Call `trial` for each replica with a random stream of its own, so the executor changes no result."""
    batches = seed_batches(seed, whole(plan.count, "simulations"))
    outcomes = []
    for batch in run(partial(_run_batch, trial), batches, plan.executor):
        outcomes += batch
    return outcomes


def refit(statistic: JointStatistic, start: Array) -> Minimum:
    """A quick fit from these (slots,) values, which calls Minuit only if scoring fails."""
    return minimise(Coordinates(statistic, start, statistic.free), start, always_minuit=False)


def simulated_p_value(as_extreme: Array) -> float:
    """The share of true flags. The data count as one more draw, so that p is never zero."""
    return float((as_extreme.sum() + 1) / (len(as_extreme) + 1))
