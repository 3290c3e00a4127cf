"""The likelihood-ratio test of a fit against that of a simpler model."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xpolfit._findings import FindingKind, warn_of
from xpolfit._parallel import settle_seed
from xpolfit._report import Block, Printable
from xpolfit._types import Array
from xpolfit.estimation import in_sigmas, sigmas_of
from xpolfit.inference.checks._replicas import ReplicaPlan, refit, run_replicas, simulated_p_value
from xpolfit.inference.checks._search_allowance import Chance, chance_of_gain
from xpolfit.inference.optimize import Minimum, starting_values
from xpolfit.likelihood import JointStatistic

# Components that hold another as a special case.
_POWER_LAWS = ("zpowerlw", "cutoffpl", "bknpower", "logpar")
_GENERAL_FORMS = {"powerlaw": _POWER_LAWS, "zpowerlw": _POWER_LAWS, "phabs": ("pcfabs",)}
_CONSTANT_POLARIZATIONS = ("polconst", "polqu")  # Any polarization component holds these.

_PRECISION_OF_S = 0.01
_PRECISION_OF_CHANGING_S = 0.1  # With a model that changes S is interpolated, and good to a few hundredths.

NOT_NESTED = FindingKind(
    "not_nested",
    meaning="The simpler model may not be a special case of the fuller one, which the test needs.",
    advice="Give `simulations`, or compare the AIC or BIC of the two fits.",
)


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
        blocks: list[Block] = [
            f"ΔS = {self.delta_statistic:.2f} for {self.delta_dof} more parameters: p = {self.p_value:.3g} "
            f"({in_sigmas(sigmas_of(self.p_value))}; {self.method})\n"
            f"ΔAIC = {self.delta_aic:.2f}, ΔBIC = {self.delta_bic:.2f} (positive favours the fuller model)"
        ]
        if not self.converged:
            blocks.append("WARNING: a fit did not converge, so this test cannot be trusted")
        if self.doubt:
            blocks.append(f"WARNING: {self.doubt}")
        return blocks


@dataclass(frozen=True)
class _Gain:
    """How much lower S is for the fuller model, and whether both fits converged."""

    delta: float
    converged: bool


def _gain(simple: Minimum, fuller: Minimum) -> _Gain:
    return _Gain(simple.local.value - fuller.local.value, not (simple.failure or fuller.failure))


def _gain_on_replica(
    null: JointStatistic, values: Array, full: JointStatistic, rng: np.random.Generator
) -> _Gain:
    """Fit both models to data that are drawn from the simpler one at these (slots,) values."""
    replica = null.replica(values, rng)
    simple = refit(null.on(replica), values)
    full_on_replica = full.on(replica)
    start = starting_values(full_on_replica)
    fuller = refit(full_on_replica.refined(start[None]), start)
    return _gain(simple, fuller)


def _simulated_chance(simple: Minimum, full: JointStatistic, delta: float, plan: ReplicaPlan) -> Chance:
    null = simple.space.statistic
    if full.clocks - null.clocks:
        null = null.with_timed_replicas()
    seed = settle_seed(plan.seed)
    gains = run_replicas(partial(_gain_on_replica, null, simple.values, full), plan, seed)
    method = f"{plan.count} simulations, seed {seed}"
    failures = sum(not gain.converged for gain in gains)
    if failures:
        method += f"; {failures} did not converge"
    deltas = np.array([gain.delta for gain in gains])
    return Chance(simulated_p_value(deltas >= delta), method)


def _lacking_components(null: JointStatistic, full: JointStatistic) -> list[str]:
    """The simpler model's components of which the fuller one has neither a copy nor a more general form."""
    unmatched = [component.name for component in full.binding.components]
    polarizations = [
        component.name for component in full.binding.components if component.kind == "polarization"
    ]
    lacking = []
    for component in null.binding.components:
        if component.name in _CONSTANT_POLARIZATIONS:
            forms = polarizations
        else:
            forms = [component.name, *_GENERAL_FORMS.get(component.name, ())]
        matches = [name for name in forms if name in unmatched]
        if matches:
            unmatched.remove(matches[0])
        else:
            lacking.append(component.name)
    return lacking


def _chance(simple: Minimum, fuller: Minimum, plan: ReplicaPlan) -> Chance:
    """The chance of the gain if the simpler model is true, with any doubt that the models are nested."""
    null = simple.space.statistic
    full = fuller.space.statistic
    gain = _gain(simple, fuller)
    if plan.count:
        chance = _simulated_chance(simple, full, gain.delta, plan)
    else:
        chance = chance_of_gain(null, full, fuller.values, gain.delta)

    precision = _PRECISION_OF_CHANGING_S if full.clocks else _PRECISION_OF_S
    if gain.converged and gain.delta < -precision:
        doubt = NOT_NESTED(
            "the fuller model fits worse, so the models are not nested or its fit is at a local minimum",
            "if they are not nested, compare AIC or BIC",
        )
        return replace(chance, p_value=math.nan, doubt=doubt)
    lacking = _lacking_components(null, full)
    if lacking and not plan.count:
        doubt = NOT_NESTED(
            f"the fuller model has no {', '.join(lacking)}",
            "unless it holds the simpler one as a special case the models are not nested, "
            "and p needs simulations",
        )
        return replace(chance, doubt=doubt)
    return chance


def _comparison(simple: Minimum, fuller: Minimum, chance: Chance) -> Comparison:
    full = fuller.space.statistic
    gain = _gain(simple, fuller)
    extra = len(full.free) - len(simple.space.statistic.free)
    bins = sum(term.bins for term in full.terms)
    return Comparison(
        delta_statistic=gain.delta,
        delta_dof=extra,
        p_value=chance.p_value,
        delta_aic=gain.delta - 2 * extra,
        delta_bic=gain.delta - extra * math.log(bins),
        method=chance.method,
        converged=gain.converged,
        doubt=str(chance.doubt) if chance.doubt else "",
    )


def likelihood_ratio(simple: Minimum, fuller: Minimum, plan: ReplicaPlan) -> Comparison:
    """The test that a user asked for. It warns of any doubt, and its method says when it is valid."""
    chance = _chance(simple, fuller, plan)
    if chance.doubt:
        warn_of([chance.doubt], stacklevel=3)
    if chance.condition:
        chance = replace(chance, method=f"{chance.method}: {chance.condition}")
    return _comparison(simple, fuller, chance)


def reported_likelihood_ratio(simple: Minimum, fuller: Minimum) -> Comparison:
    """The test that a report carries unasked. It takes no simulations and issues no warning."""
    return _comparison(simple, fuller, _chance(simple, fuller, ReplicaPlan()))
