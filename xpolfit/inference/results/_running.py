"""From a fit to its posterior, through a checkpoint file if one is asked for."""

import copy
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from xpolfit._errors import InputError
from xpolfit._parallel import settle_seed
from xpolfit._report import plain
from xpolfit._types import Array, PathLike
from xpolfit._units import choice, whole
from xpolfit.formats import check_output, read_chain
from xpolfit.inference.results import _provenance
from xpolfit.inference.results._fit import FitResult
from xpolfit.inference.results._posterior import PosteriorResult
from xpolfit.inference.results._reading import check_format
from xpolfit.inference.sampling import POLARIZATION_PRIORS, PosteriorDensity, Run, advance, begin, prior_of
from xpolfit.likelihood import JointStatistic

Made = TypeVar("Made", bound=PosteriorResult)


def _with_priors(fit: FitResult, priors: dict[str, Any]) -> JointStatistic:
    statistic = copy.copy(fit._statistic)
    statistic.slots = [copy.copy(slot) for slot in statistic.slots]
    for name, prior in priors.items():
        for full in fit._matches(name):
            slot = statistic.slots[fit._column(full)]
            if not slot.free and len(fit._matches(name)) == 1:
                raise InputError(f"{slot.name} is frozen or linked, so it takes no prior")
            slot.prior = prior
    return statistic


def _gaussian(fit: FitResult) -> Callable[[np.random.RandomState, int], Array]:
    minimum, space = fit._minimum, fit._minimum.space
    point, axes = minimum.local.point, fit._axes
    # Directions that the fit could not measure still need some spread to start from.
    unknown = np.isnan([fit[space.statistic.slots[column].name].error for column in space.free])
    extra = np.diag(0.1 * np.maximum(np.abs(point), space.floor) * unknown)

    def draw(random: np.random.RandomState, count: int) -> Array:
        moves = random.randn(count, axes.shape[1]) @ axes.T + random.randn(count, len(point)) @ extra
        return space.values(point + moves)

    return draw


def _identity(statistic: JointStatistic) -> list[Any]:
    """What must be the same in the model for a chain to go on."""
    slots = [
        [slot.name, slot.value if slot.frozen else None, slot.lower, slot.upper, slot.link and slot.link.text]
        for slot in statistic.slots
    ]
    tables = [each.record()["sha256"] for each in _provenance.table_files(statistic)]
    names = [component.name for component in statistic.binding.components]
    model = statistic.model
    options = [value for key, value in model._options.items() if key not in ("model_data", "local_models")]
    settings = [model.expression.replace(" ", "").lower(), model.abund, model.xsect, *options]
    return plain([settings, names, slots, tables])


def _resumed(
    path: Path, statistic: JointStatistic, scheme: str, seed: int | None, walkers: int | None
) -> tuple[PosteriorDensity, Run]:
    def made_with(what: str) -> InputError:
        return InputError(f"{path}: this chain was made with {what}; give a new file name")

    facts, arrays = read_chain(path)
    check_format(facts, path)
    try:
        run = Run.from_file(facts["run"], arrays)
        if not _provenance.same_data(run.signature, statistic.data):
            raise made_with("other data")
        if len(run.centre) != len(statistic.slots):
            raise made_with("another model")
        density = PosteriorDensity(statistic, run.centre, run.logarithmic, scheme)
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: the chain is damaged: it lacks {error}") from None
    ours = {"model": _identity(statistic), "priors": density.descriptions(), "seed": seed, "walkers": walkers}
    for key, value in ours.items():
        if value is not None and value != getattr(run, key):
            raise made_with(f"other settings ({key})")
    # A user's own component can change while its name stays.
    if not np.allclose(density(run.chain.points[-1]), run.chain.log_density[-1], rtol=1e-10, atol=1e-2):
        raise made_with("another model")
    return density, run


def _begun(
    fit: FitResult, statistic: JointStatistic, scheme: str, seed: int, walkers: int
) -> tuple[PosteriorDensity, Run]:
    logarithmic = []
    for column in statistic.free:
        slot = statistic.slots[column]
        # Norms trade against temperatures and indices as powers do, which logarithms straighten out.
        measured = fit[slot.name].value > 2 * fit[slot.name].error
        if prior_of(slot).logarithmic or (slot.spec.role == "norm" and slot.lower >= 0 and measured):
            logarithmic.append(column)
    density = PosteriorDensity(statistic, fit._minimum.values, logarithmic, scheme)
    chain = begin(density, _gaussian(fit), walkers, seed)
    identity = _identity(statistic), density.descriptions(), _provenance.data_signature(statistic.data)
    return density, Run(chain, density.centre, seed, walkers, density.logarithmic, *identity)


def run_sampler(
    made: type[Made],
    fit: FitResult,
    seed: int | None,
    path: PathLike | None,
    effective: int,
    max_steps: int,
    walkers: int | None,
    priors: dict[str, Any],
    scheme: str,
    progress: bool | None,
) -> Made:
    if not isinstance(fit, FitResult):
        raise InputError("sample: expected the result of `fit`")
    if not fit._best().space.free:
        raise InputError("sample: the model has no free parameter")
    effective, max_steps = whole(effective, "effective_samples"), whole(max_steps, "max_steps", 4)
    statistic, scheme = _with_priors(fit, priors), choice(scheme, POLARIZATION_PRIORS, "polarization_prior")
    size = len(statistic.free)
    walkers = None if walkers is None else whole(walkers, "walkers", max(2 * size + 2, 8))
    target = None if path is None else check_output(path, fit._input_paths())
    if target and target.exists() and target.stat().st_size:
        density, run = _resumed(target, statistic, scheme, seed, walkers)
    else:
        density, run = _begun(fit, statistic, scheme, settle_seed(seed), walkers or max(64, 4 * size))
    # A bar in a log file is only clutter.
    show = sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress
    checkpoint = partial(run.save, target) if target else None
    diagnosis = advance(density, run.chain, effective, max_steps, checkpoint, show)
    posterior = made._sampled(fit, density, diagnosis, run)
    if target:
        posterior.save(target)
    return posterior
