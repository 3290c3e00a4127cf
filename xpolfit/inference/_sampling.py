"""From a fit to its posterior, through a checkpoint file if one is asked for."""

import copy
import sys
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from xpolfit._errors import InputError
from xpolfit._parallel import settle_seed
from xpolfit._report import FORMAT, plain
from xpolfit._types import Array, PathLike
from xpolfit._units import choice, whole
from xpolfit.formats._atomic import check_output
from xpolfit.formats._chain import read_chain, write_chain
from xpolfit.inference import _provenance
from xpolfit.inference._chain import Chain, advance, begin
from xpolfit.inference._density import POLARIZATION_PRIORS, PosteriorDensity
from xpolfit.inference._fit import FitResult
from xpolfit.inference._posterior import PosteriorResult
from xpolfit.inference._priors import prior_of
from xpolfit.inference._result import check_format
from xpolfit.stats._joint import JointStatistic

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


def _gaussian(fit: FitResult) -> Any:
    minimum, space = fit._minimum, fit._minimum.space
    point, axes = minimum.local.point, fit._axes
    # Directions that the fit could not measure still need some spread to start from.
    unknown = np.isnan([fit[space.statistic.slots[column].name].error for column in space.free])
    extra = np.diag(0.1 * np.maximum(np.abs(point), space.floor) * unknown)

    def draw(random: Any, count: int) -> Array:
        moves = random.randn(count, axes.shape[1]) @ axes.T + random.randn(count, len(point)) @ extra
        return space.values(point + moves)

    return draw


def _identity(density: PosteriorDensity) -> dict[str, Any]:
    """What must be the same for a chain to go on."""
    statistic = density.statistic
    slots = [
        [slot.name, slot.value if slot.frozen else None, slot.lower, slot.upper, slot.link and slot.link.text]
        for slot in statistic.slots
    ]
    tables = [each.record()["sha256"] for each in _provenance.table_files(statistic)]
    names = [component.name for component in statistic.binding.components]
    model = [
        statistic.model.expression.replace(" ", "").lower(),
        statistic.model.abund,
        statistic.model.xsect,
        *(
            value
            for key, value in statistic.model._options.items()
            if key not in ("model_data", "local_models")
        ),
    ]
    return plain({"model": [model, names, slots, tables], "priors": density.descriptions()})


def _resumed(
    path: Path, statistic: JointStatistic, scheme: str, seed: int | None, walkers: int | None
) -> tuple[Any, ...]:
    facts, arrays = read_chain(path)
    check_format(facts, path)
    try:
        run = facts["run"]
        if not _provenance.same_data(run["signature"], statistic.data):
            raise InputError(f"{path}: this chain was made with other data; give a new file name")
        if len(arrays["centre"]) != len(statistic.slots):
            raise InputError(f"{path}: this chain was made with another model; give a new file name")
        density = PosteriorDensity(statistic, arrays["centre"], run["logarithmic"], scheme)
        ours = {**_identity(density), "seed": seed, "walkers": walkers}
        for key, value in ours.items():
            if value is not None and value != run[key]:
                raise InputError(
                    f"{path}: this chain was made with other settings ({key}); give a new file name"
                )
        random = ("MT19937", arrays["random"], *run["random"])
        chain = Chain(arrays["points"], arrays["log_density"], random, arrays["proposal"], run["tuned"])
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: the chain is damaged: it lacks {error}") from None
    # A user's own component can change while its name stays.
    if not np.allclose(density(chain.points[-1]), chain.log_density[-1], rtol=1e-10, atol=1e-2):
        raise InputError(f"{path}: this chain was made with another model; give a new file name")
    return density, chain, run["seed"]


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
        density, chain, seed = _resumed(target, statistic, scheme, seed, walkers)
    else:
        # Norms trade against temperatures and indices as powers do, which logarithms straighten out.
        logarithmic = [
            column
            for column in statistic.free
            if prior_of(slot := statistic.slots[column]).logarithmic
            or (
                slot.spec.role == "norm"
                and slot.lower >= 0
                and fit[slot.name].value > 2 * fit[slot.name].error
            )
        ]
        density, seed = (
            PosteriorDensity(statistic, fit._minimum.values, logarithmic, scheme),
            settle_seed(seed),
        )
        chain = begin(density, _gaussian(fit), walkers or max(64, 4 * size), seed)
    fixed = {
        "seed": seed,
        "walkers": chain.points.shape[1],
        "logarithmic": density.logarithmic,
        **_identity(density),
    }
    signature = _provenance.data_signature(statistic.data) if target else None

    def state() -> tuple[dict[str, Any], dict[str, Array]]:
        chain.gather()
        arrays = {"points": chain.points, "log_density": chain.log_density, "proposal": chain.proposal}
        run = plain({**fixed, "signature": signature, "random": chain.random[2:], "tuned": chain.tuned})
        return run, {**arrays, "centre": density.centre, "random": chain.random[1]}

    def checkpoint() -> None:
        run, arrays = state()
        write_chain(target or "", {"format": FORMAT, "run": run}, arrays, ())

    # A bar in a log file is only clutter.
    show = sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress
    diagnosis = advance(density, chain, effective, max_steps, checkpoint if target else None, show)
    posterior = made._sampled(fit, density, diagnosis, *state())
    if target:
        posterior.save(target)
    return posterior
