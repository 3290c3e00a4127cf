"""Running emcee until the chain has converged."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._report import FORMAT, plain
from xpolfit._types import Array, Json, PathLike
from xpolfit.formats import write_chain
from xpolfit.inference.sampling._density import PosteriorDensity
from xpolfit.inference.sampling._proposal import IndependentProposal, fitted_mixture

AUTOCORRELATION_TIMES = 50
_BLOCK = 50
_MAX_SPREAD = 1.1  # Gelman and Rubin's R̂ among the walkers.
_TUNING_STEPS = (200, 400, 800, 1600)
_QUICK = 8.0  # An autocorrelation time that is not worth tuning.
_CHECKPOINT_SECONDS = 2.0
_SETTINGS = ("seed", "walkers", "logarithmic", "model", "priors", "signature")


@dataclass
class Chain:
    """All that the next step depends on, so that a resumed run repeats an unbroken one."""

    points: Array  # (steps, walkers, free), in the sampler's variables. Step 0 is the start.
    log_density: Array
    random: Any  # The state of emcee's RandomState.
    model_batch: Array
    tuned: int = 0  # The step at which the proposal last changed. All before it is burn-in.
    pending: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return len(self.points) - 1 + sum(len(points) for points, _ in self.pending)

    def gather(self) -> None:
        points = np.concatenate([self.points, *(points for points, _ in self.pending)])
        densities = np.concatenate([self.log_density, *(densities for _, densities in self.pending)])
        self.points, self.log_density, self.pending = points, densities, []


@dataclass(frozen=True)
class Run:
    """A chain with the settings, model, priors and data that must stay the same for it to go on."""

    chain: Chain
    centre: Array
    seed: int
    walkers: int
    logarithmic: list[int]  # The slots that are sampled as logarithms.
    model: list[Any]
    priors: dict[str, str]
    signature: list[list[float]]

    @classmethod
    def from_file(cls, saved: Json, arrays: dict[str, Array]) -> Self:
        random = ("MT19937", arrays["random"], *saved["random"])
        chain = Chain(arrays["points"], arrays["log_density"], random, arrays["proposal"], saved["tuned"])
        return cls(chain, arrays["centre"], **{name: saved[name] for name in _SETTINGS})

    def save(
        self, path: PathLike, inputs: Iterable[Path] = (), result: Json | None = None, **arrays: Array
    ) -> None:
        """With no `result` the file is a checkpoint."""
        chain, settings = self.chain, {name: getattr(self, name) for name in _SETTINGS}
        chain.gather()
        facts = {
            "format": FORMAT,
            "run": plain(settings | {"random": chain.random[2:], "tuned": chain.tuned}),
        }
        arrays |= {"points": chain.points, "log_density": chain.log_density, "proposal": chain.model_batch}
        arrays |= {"centre": self.centre, "random": chain.random[1]}
        write_chain(path, facts | {"result": result} if result else facts, arrays, inputs)


@dataclass(frozen=True)
class Diagnosis:
    """Whether a chain has converged: `failure` is empty if so."""

    burn: int
    autocorrelation: float  # The longest, in steps.
    effective: float
    spread: float
    wanted_steps: float
    failure: str


def moves(model_batch: Array) -> list[tuple[Any, float]]:
    """Differential evolution follows any shape; with a step of 1 it also crosses between modes."""
    from emcee.moves import DEMove, MHMove

    return [(MHMove(IndependentProposal(model_batch)), 0.5), (DEMove(), 0.45), (DEMove(gamma0=1.0), 0.05)]


def begin(density: PosteriorDensity, around: Callable[[Any, int], Array], walkers: int, seed: int) -> Chain:
    """`around(random, n)` draws n sets of values from the fit's Gaussian."""
    random = np.random.RandomState(np.random.MT19937(seed))  # noqa: NPY002 (emcee takes no Generator)
    slots, kept = density.statistic.slots, np.zeros((0, len(density.free)))
    wanted = max(2000, walkers)
    for attempt in range(60):
        values = around(random, 2 * wanted)
        if attempt >= 3:
            # The fit's Gaussian may be far wider than the limits, or lie outside a prior.
            values = density.centre + (values - density.centre) * 0.7 ** ((attempt - 2) % 25)
            for column, prior in density.priors.items():
                if attempt >= 25 and hasattr(prior.distribution, "ppf"):
                    values[:, column] = prior.distribution.ppf(random.uniform(0.01, 0.99, len(values)))
        with np.errstate(all="ignore"):
            points = density.of(values)
            again = density.values(points)
            sound = (
                np.isfinite(points).all(axis=1)
                & (density.log_prior(again) > -np.inf)
                & density.statistic.allowed(again)
            )
        kept = np.vstack([kept, points[sound]])
        if len(kept) >= wanted:
            break
    else:
        names = ", ".join(
            slots[column].name for column, prior in density.priors.items() if prior.distribution
        )
        raise InputError(
            f"sample: no start lies within the limits and the priors of {names or 'the parameters'}"
        )
    trials = kept[: 3 * walkers]
    densities = density(trials)
    # On a curved ridge most of a straight Gaussian is far off, where a walker would stick.
    best = np.argsort(-densities, kind="stable")[:walkers]
    if not np.isfinite(densities[best]).all():
        raise InputError("sample: the likelihood is not finite around the fit")
    return Chain(trials[best][None], densities[best][None], random.get_state(), fitted_mixture(kept, 1))


def autocorrelation_times(points: Array) -> Array:
    """emcee's `integrated_time` for (steps, walkers, free), with all the walkers in one transform."""
    from emcee.autocorr import auto_window
    from scipy import fft

    length, times = fft.next_fast_len(2 * len(points), real=True), []
    for series in points.T:
        centred = series - series.mean(axis=1, keepdims=True)
        waves = fft.rfft(centred / np.sqrt((centred**2).sum(axis=1, keepdims=True)), length)
        correlation = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=0), length)[: len(points)]
        sums = 2 * np.cumsum(correlation) - 1
        times.append(sums[auto_window(sums, 5)])
    return np.array(times)


def diagnose(points: Array, effective: int, tuned: int = 0) -> Diagnosis:
    def longest(part: Array) -> float:
        with np.errstate(all="ignore"):
            times = autocorrelation_times(part)
        # A walker that never moves has no autocorrelation time.
        return max(float(times.max()), 1.0) if np.isfinite(times).all() else math.inf

    steps, walkers = len(points) - 1, points.shape[1]
    settled = points[max(steps // 4, tuned) :]
    burn = tuned + int(min(max((steps - tuned) / 10, 5 * longest(settled)), (steps - tuned) / 2))
    kept = points[burn + 1 :]
    tau = longest(kept)
    halves = np.concatenate([kept[: len(kept) // 2], kept[len(kept) - len(kept) // 2 :]], axis=1)
    with np.errstate(all="ignore"):
        spread = float(np.sqrt(1 + halves.mean(axis=0).var(axis=0) / halves.var(axis=0).mean(axis=0)).max())
    size, failure = len(kept) * walkers / tau, ""
    if len(kept) < AUTOCORRELATION_TIMES * tau:
        failure = f"it is {len(kept) / tau:.0f} autocorrelation times long, not {AUTOCORRELATION_TIMES}"
    elif size < effective:
        failure = f"it has {size:.0f} effective samples, not {effective}"
    elif not spread < _MAX_SPREAD:
        failure = f"the walkers disagree (R̂ = {spread:.2f})"
    return Diagnosis(
        burn, tau, size, spread, burn + tau * max(AUTOCORRELATION_TIMES, effective / walkers), failure
    )


def _is_check(steps: int) -> bool:
    """A fixed, widening schedule: when a run stops does not depend on where it was resumed."""
    return steps >= _TUNING_STEPS[0] and steps % (_BLOCK * 2 ** max(int(math.log2(steps / 400)), 0)) == 0


def _tune(chain: Chain, autocorrelation: float) -> None:
    """Fit the proposal to the chain so far, with as many components as its independent samples support."""
    recent = chain.points[chain.steps // 4 :]
    size = recent.shape[2]
    independent = recent.shape[0] * recent.shape[1] / min(autocorrelation, len(recent))
    components = int(np.clip(independent / (3 * size), 1, 10))
    points = recent[:: max(recent.shape[0] * recent.shape[1] // 20_000, 1)].reshape(-1, size)
    chain.model_batch, chain.tuned = fitted_mixture(points, components), chain.steps


def advance(
    density: PosteriorDensity,
    chain: Chain,
    effective: int,
    max_steps: int,
    save: Callable[[], None] | None,
    progress: bool,
) -> Diagnosis:
    from emcee import EnsembleSampler, State
    from tqdm import tqdm

    _, walkers, size = chain.points.shape
    state = State(chain.points[-1].copy(), log_prob=chain.log_density[-1].copy(), random_state=chain.random)
    next_save = 0.0
    with tqdm(
        total=max_steps, initial=chain.steps, disable=not progress, desc="Sampling", leave=False
    ) as bar:
        while True:
            if chain.steps >= max_steps or (_is_check(chain.steps) and chain.steps > chain.tuned):
                chain.gather()
                diagnosis = diagnose(chain.points, effective, chain.tuned)
                if not diagnosis.failure or chain.steps >= max_steps:
                    return diagnosis
                bar.total = int(min(max(diagnosis.wanted_steps, 1.2 * chain.steps), max_steps))
                if (
                    chain.steps in _TUNING_STEPS
                    and diagnosis.autocorrelation > _QUICK
                    and 2 * chain.steps <= max_steps
                ):
                    _tune(chain, diagnosis.autocorrelation)
            sampler = EnsembleSampler(walkers, size, density, moves=moves(chain.model_batch), vectorize=True)
            count = min(_BLOCK - chain.steps % _BLOCK, max_steps - chain.steps)
            points, densities = np.empty((count, walkers, size)), np.empty((count, walkers))
            try:
                for step, new in enumerate(
                    sampler.sample(state, iterations=count, store=False, skip_initial_state_check=True)
                ):
                    points[step], densities[step], state = new.coords, new.log_prob, new
            except KeyboardInterrupt:
                if save:
                    save()
                raise
            chain.pending, chain.random = [*chain.pending, (points, densities)], state.random_state
            bar.update(count)
            if save and (began := time.monotonic()) > next_save:
                save()
                next_save = time.monotonic() + max(_CHECKPOINT_SECONDS, 10 * (time.monotonic() - began))
