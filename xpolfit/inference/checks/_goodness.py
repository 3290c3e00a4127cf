"""Goodness of fit and likelihood-ratio tests, calibrated by simulation."""

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xpolfit._errors import XpolfitWarning
from xpolfit._parallel import run, seed_batches, settle_seed
from xpolfit._report import Block, Printable
from xpolfit._types import Array
from xpolfit._units import whole
from xpolfit.estimation import in_sigmas, sigmas_of
from xpolfit.inference.checks._search_allowance import search_allowance
from xpolfit.inference.optimize import Coordinates, Minimum, minimise, starting_values
from xpolfit.likelihood import JointStatistic

# Components that hold another as a special case.
_POWER_LAWS = ("zpowerlw", "cutoffpl", "bknpower", "logpar")
_GENERAL_FORMS = {"powerlaw": _POWER_LAWS, "zpowerlw": _POWER_LAWS, "phabs": ("pcfabs",)}


@dataclass(frozen=True, eq=False, repr=False)
class Goodness(Printable):
    """`p_value` is the share of simulations whose discrepancy is at least that of the data.

    `observed` is one number for a fit, and one per simulation for a posterior. `simulated` holds the
    simulations' discrepancies, `seed` repeats them, and `failures` counts their fits that did not converge.
    """

    p_value: float
    observed: Any
    simulated: Array
    seed: int
    failures: int = 0

    def _blocks(self) -> list[Block]:
        text = (
            f"p = {self.p_value:.3g} from {len(self.simulated)} simulations (seed {self.seed}): discrepancy "
            f"{np.mean(self.observed):.1f}, against {self.simulated.mean():.1f} ± {self.simulated.std():.1f}"
        )
        return [
            text,
            f"WARNING: {self.failures} of the simulated fits did not converge" * bool(self.failures),
        ]


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """A likelihood-ratio test.

    `delta_statistic`, `delta_aic` and `delta_bic` are the simpler model's value less the fuller one's, which
    has `delta_dof` more free parameters. `p_value` is the chance of so large a gain if the simpler model is
    true, and `method` says how it was found. `converged` is false if either fit failed.

    `doubt` says why the models may not be nested, which the p-value needs. Where they cannot be, it is NaN.
    """

    delta_statistic: float
    delta_dof: int
    p_value: float
    delta_aic: float
    delta_bic: float
    method: str
    converged: bool
    doubt: str = ""

    def _blocks(self) -> list[Block]:
        text = (
            f"ΔS = {self.delta_statistic:.2f} for {self.delta_dof} more parameters: p = {self.p_value:.3g} "
            f"({in_sigmas(sigmas_of(self.p_value))}; {self.method})\n"
            f"ΔAIC = {self.delta_aic:.2f}, ΔBIC = {self.delta_bic:.2f} (positive favours the fuller model)"
        )
        return [
            text,
            "" if self.converged else "WARNING: a fit did not converge, so this test cannot be trusted",
            f"WARNING: {self.doubt}" if self.doubt else "",
        ]


def discrepancy(statistic: JointStatistic, values: Array) -> float:
    return sum(term.discrepancy(expected) for term, expected in statistic.expected(values[None]))


def _refit(statistic: JointStatistic, start: Array) -> Minimum:
    return minimise(Coordinates(statistic, start, statistic.free), start, always_minuit=False)


def _fitted_replicas(
    statistic: JointStatistic, values: Array, streams: list[Any]
) -> list[tuple[float, bool]]:
    results = []
    for stream in streams:
        twin = statistic.on(statistic.replica(values, np.random.default_rng(stream)))
        found = _refit(twin, values)
        results.append((discrepancy(twin, found.values), bool(found.failure)))
    return results


def _simulated(function: Any, count: int, seed: int, executor: Executor | None) -> Array:
    batches = seed_batches(seed, whole(count, "simulations"))
    return np.array([each for batch in run(function, batches, executor) for each in batch]).T


def _share(at_least: Array) -> float:
    # The data count as one more draw, so that p is never zero.
    return float((at_least.sum() + 1) / (len(at_least) + 1))


def goodness(best: Minimum, count: int, seed: int | None, executor: Executor | None) -> Goodness:
    statistic, seed = best.space.statistic, settle_seed(seed)
    simulated, failed = _simulated(partial(_fitted_replicas, statistic, best.values), count, seed, executor)
    observed = discrepancy(statistic, best.values)
    return Goodness(_share(simulated >= observed), observed, simulated, seed, int(failed.sum()))


def _predictions(statistic: JointStatistic, samples: Array, streams: list[Any]) -> list[tuple[float, float]]:
    results = []
    for stream in streams:
        rng = np.random.default_rng(stream)
        values = samples[rng.integers(len(samples))]
        twin = statistic.on(statistic.replica(values, rng))
        results.append((discrepancy(statistic, values), discrepancy(twin, values)))
    return results


def predictive_check(
    statistic: JointStatistic, samples: Array, count: int, seed: int | None, executor: Executor | None
) -> Goodness:
    seed = settle_seed(seed)
    observed, simulated = _simulated(partial(_predictions, statistic, samples), count, seed, executor)
    return Goodness(_share(simulated >= observed), observed, simulated, seed)


def _null_ratios(
    null: JointStatistic, values: Array, full: JointStatistic, streams: list[Any]
) -> list[tuple[float, bool]]:
    results = []
    for stream in streams:
        data = null.replica(values, np.random.default_rng(stream))
        simple, twin = _refit(null.on(data), values), full.on(data)
        start = starting_values(twin)
        fuller = _refit(twin.refined(start[None]), start)
        results.append((simple.local.value - fuller.local.value, bool(simple.failure or fuller.failure)))
    return results


def _lacking(null: JointStatistic, full: JointStatistic) -> list[str]:
    """The simpler model's components of which the fuller one has neither a copy nor a more general form."""
    spare = [each.name for each in full.binding.components]
    lacking = []
    for each in null.binding.components:
        forms = (each.name, *_GENERAL_FORMS.get(each.name, ()))
        if each.name in ("polconst", "polqu"):
            forms = tuple(other.name for other in full.binding.components if other.kind == "polarization")
        if found := [name for name in forms if name in spare]:
            spare.remove(found[0])
        else:
            lacking.append(each.name)
    return lacking


def likelihood_ratio(
    simple: Minimum,
    fuller: Minimum,
    simulations: int,
    seed: int | None,
    executor: Executor | None,
    warn: bool = True,
) -> Comparison:
    from scipy.special import chdtrc

    null, full = simple.space.statistic, fuller.space.statistic
    delta, extra = simple.local.value - fuller.local.value, len(full.free) - len(null.free)
    p_value = float(chdtrc(extra, max(delta, 0)))
    method = "chi-square: valid if the simpler model is an interior point of the fuller one"
    converged, doubt = not (simple.failure or fuller.failure), ""
    if not simulations and (allowed := search_allowance(null, full, fuller.values, delta)):
        p_value, method, doubt = allowed.p_value, allowed.method, allowed.doubt
    if simulations:
        seed, null = settle_seed(seed), null.with_timed_replicas() if full.clocks - null.clocks else null
        ratios, failed = _simulated(
            partial(_null_ratios, null, simple.values, full), simulations, seed, executor
        )
        p_value, method = _share(ratios >= delta), f"{simulations} simulations, seed {seed}"
        method += f"; {failed.sum():.0f} did not converge" * bool(failed.any())
    size = sum(term.bins for term in full.terms)
    # With a model that changes, S itself is interpolated, and good to a few hundredths.
    if converged and delta < (-0.1 if full.clocks else -0.01):
        p_value = math.nan
        doubt = (
            "the fuller model fits worse, so the models are not nested or its fit is at a local minimum; "
            "if they are not nested, compare AIC or BIC"
        )
    elif not simulations and (lacking := _lacking(null, full)):
        doubt = (
            f"the fuller model has no {', '.join(lacking)}; unless it holds the simpler one as a special "
            "case the models are not nested, and p needs simulations"
        )
    if doubt and warn:
        warnings.warn(doubt, XpolfitWarning, stacklevel=3)
    return Comparison(
        delta, extra, p_value, delta - 2 * extra, delta - extra * math.log(size), method, converged, doubt
    )
