"""Running independent jobs, here or on an executor, with the same results."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from xpolfit._units import whole

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def run(function: Callable[[Job], Outcome], jobs: Iterable[Job], executor: Executor | None) -> list[Outcome]:
    """The function's outcome for each job, in the order of the jobs."""
    if executor is None:
        return [function(job) for job in jobs]
    futures = [executor.submit(function, job) for job in jobs]
    return [future.result() for future in futures]


def settle_seed(seed: int | None) -> int:
    """The seed itself, or a fresh one that can be reported and used again."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else whole(seed, "seed", 0)


def seed_batches(seed: int, count: int, size: int = 25) -> list[list[np.random.SeedSequence]]:
    """One stream of random numbers per simulation, in batches that do not depend on the workers."""
    streams = np.random.SeedSequence(seed).spawn(count)
    return [streams[first : first + size] for first in range(0, count, size)]
