"""Whether a posterior covers the other solutions that a component's symmetry suggests."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize import Coordinates, Minimum, minimise

_RULED_OUT = 12.0  # In S.


@dataclass(frozen=True)
class Mirror:
    """What to tell the user. A `rival` fits about as well, and the chain has not been there."""

    text: str
    rival: bool = False


def _covered(best: Minimum, samples: Array, values: Array, columns: list[int]) -> bool:
    gaps = samples[:, columns] - values[columns]
    for place, column in enumerate(columns):
        if period := best.space.statistic.slots[column].period:
            gaps[:, place] = (gaps[:, place] + period / 2) % period - period / 2
    spread = np.sqrt(np.minimum(samples[:, columns].var(axis=0), gaps.var(axis=0))) + 1e-12
    return bool((np.abs(gaps) < spread).all(axis=1).mean() > 1e-3)


def mirrors(best: Minimum, samples: Array) -> list[Mirror]:
    """One for each component that has mirror solutions. `samples` are (n, slots)."""
    statistic, found = best.space.statistic, []
    for position, columns in statistic.binding.uses():
        component, free = statistic.binding.components[position], [c for c in columns if c in statistic.free]
        if component.mirrors is None or not free:
            continue
        name, rivals, worse = statistic.model._component_names[position], list[str](), list[str]()
        for mirrored in component.mirrors(*best.values[list(columns)]):
            start = best.values.copy()
            start[free] = np.clip(mirrored, statistic.lower[list(columns)], statistic.upper[list(columns)])[
                np.isin(columns, free)
            ]
            other = minimise(Coordinates(statistic, start, statistic.free), start, always_minuit=False)
            values, rise = statistic.binding.tidy(other.values), other.local.value - best.local.value
            if not _covered(best, samples, values, free):
                where = ", ".join(f"{statistic.slots[c].spec.name} {values[c]:.3g}" for c in free)
                (worse if rise > _RULED_OUT else rivals).append(f"{where} (ΔS = {rise:.1f})")
        if rivals:
            text = f"the posterior holds one solution of {name} and leaves out its mirror at {rivals[0]}"
        elif worse:
            text = f"The mirror solution of {name} at {worse[0]} is ruled out."
        else:
            text = f"{name} has no mirror solution outside this posterior."
        found.append(Mirror(text, bool(rivals)))
    return found
