"""A parameter's prior."""

from dataclasses import dataclass
from typing import Any

from xpolfit._errors import InputError
from xpolfit._units import number, positive
from xpolfit.models import Slot


@dataclass(frozen=True)
class Prior:
    """A density within the parameter's limits. With no distribution it is uniform."""

    text: str
    distribution: Any = None
    logarithmic: bool = False


def prior_of(slot: Slot) -> Prior:
    given, limits = slot.prior, f"{slot.lower:g} to {slot.upper:g}"
    word = given.lower().replace("-", "").replace("_", "") if isinstance(given, str) else None
    if given is None or word == "uniform":
        return Prior(f"uniform, {limits}")
    if word == "loguniform":
        if slot.lower <= 0:
            raise InputError(
                f"{slot.name}: a log-uniform prior is improper down to 0; set a positive lower limit"
            )
        return Prior(f"log-uniform, {limits}", logarithmic=True)
    from scipy import stats

    if isinstance(given, tuple | list) and len(given) == 3 and str(given[0]).lower() == "normal":
        mean, sigma = (
            number(given[1], "", slot.name),
            positive(given[2], "", f"{slot.name}: the prior's sigma"),
        )
        return Prior(f"normal({mean:.12g}, {sigma:.12g}), {limits}", stats.norm(mean, sigma))
    if all(hasattr(given, method) for method in ("logpdf", "median")) and not isinstance(
        given, stats.rv_continuous
    ):
        if not hasattr(given, "dist"):
            return Prior(f"{given}, {limits}", given)
        arguments = [f"{value:.12g}" for value in given.args] + [
            f"{k}={v:.12g}" for k, v in given.kwds.items()
        ]
        return Prior(f"{given.dist.name}({', '.join(arguments)}), {limits}", given)
    raise InputError(
        f"{slot.name}: a prior is 'uniform', 'log-uniform', ('normal', mean, sigma) or a frozen scipy "
        f"distribution, not {given!r}"
    )
