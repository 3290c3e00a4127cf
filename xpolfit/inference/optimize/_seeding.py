"""Starting values for the parameters that the user did not set."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from xpolfit._types import Array
from xpolfit.estimation import band_polarization, channel_sums
from xpolfit.inference.optimize._band import visible_range
from xpolfit.inference.optimize._differences import ROUNDING
from xpolfit.inference.optimize._features import Feature, with_strength
from xpolfit.inference.optimize._placing import placed
from xpolfit.inference.optimize._rates import turning_starts
from xpolfit.inference.optimize._search import Search, distinct
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Slot, rescaled

_RIVAL = 20  # The polarization may decide between spectra whose S differ by less.
_LOG_UNIT, _LOG_NOTHING = -12.0, -100.0


def _nearest_allowed(angle: Array, slot: Slot) -> Array:
    """The same direction, turned by half circles towards the middle of the limits."""
    middle = (max(slot.lower, -360) + min(slot.upper, 360)) / 2
    return np.clip(angle - 180 * np.round((angle - middle) / 180), slot.lower, slot.upper)


def mirrored_starts(statistic: JointStatistic, values: Array, at_limit: Sequence[int]) -> list[Array]:
    """A degree or angle stuck at a limit may belong at right angles, where the degree changes sign."""
    slots, starts = statistic.slots, []
    paired = [pair.first for pair in statistic.binding.pairs(statistic.free)]
    for _, degree, angle, columns in statistic.binding.polarizations():
        stuck = angle in at_limit or (
            degree in at_limit and values[degree] < (slots[degree].lower + slots[degree].upper) / 2
        )
        if stuck and degree not in paired and angle in statistic.free and slots[angle].spec.role == "angle":
            start = values.copy()
            start[angle] = _nearest_allowed(values[angle] + 90, slots[angle])
            start[[c for c in columns if slots[c].spec.name == "Aslope" and c in statistic.free]] *= -1
            start[degree] += 0.01 * (degree in at_limit)
            starts.append(statistic.binding.linked(start[None])[0])
    return starts


class _Seeder:
    """Sorts the slots that have no value into kinds, and finds each kind's."""

    def __init__(self, statistic: JointStatistic) -> None:
        self.statistic, self.slots = statistic, statistic.slots
        self.rng = np.random.default_rng(0)
        self.open = [column for column in statistic.free if not self.slots[column].given]
        self.polarization = [column for column in statistic.polarization_columns if column in self.open]
        self.spectral = [column for column in self.open if column not in self.polarization]
        self.operands = [{leaf.position for leaf in operand} for operand in rescaled(statistic.model._tree)]
        self.amplitudes: dict[int | None, list[int]] = defaultdict(list)
        for column in self.spectral:
            slot = self.slots[column]
            if slot.spec.role in ("norm", "log_norm") and not any(slot.position in o for o in self.operands):
                self.amplitudes[slot.position].append(column)
        self.features = self._features()
        self.switched_off = tuple(feature for feature in self.features if feature.strength)
        later = {column for feature in self.switched_off for column in feature.columns}
        self.amplitudes = {p: columns for p, columns in self.amplitudes.items() if columns[0] not in later}
        self.searched = [
            column
            for column in self.spectral
            if column not in later
            and (self.slots[column].spec.search or self.slots[column].spec.role == "feature")
        ]

    def _is_line(self, position: int) -> bool:
        """Whether a component is a feature and no more. A broken power law has a shape to find as well."""
        specs = self.statistic.binding.components[position].parameters
        return any(spec.role == "feature" for spec in specs) and all(s.role for s in specs if s.search)

    def _strength(self, position: int) -> list[int]:
        """The slots that switch off the feature at this position, and leave a continuum."""
        components = self.statistic.binding.components
        additive = {place for place, each in enumerate(components) if each.kind == "additive"}
        if position not in additive:
            return self._open(position, "depth")
        if not self._is_line(position) or all(map(self._is_line, additive)):
            return []
        for operand in self.operands:
            if operand & additive == {position}:  # Its flux is that of the cflux in front of it.
                return self._open(min(operand) - 1, "log_norm")
        return self._open(position, "norm")

    def _open(self, position: int, role: str) -> list[int]:
        return [
            c for c in self.spectral if (self.slots[c].position, self.slots[c].spec.role) == (position, role)
        ]

    def _features(self) -> list[Feature]:
        energies: dict[tuple[int, str], list[int]] = defaultdict(list)
        for column, slot in enumerate(self.slots):
            if slot.spec.role == "feature" and slot.position is not None:
                energies[slot.position, slot.spec.name].append(column)
        found = []
        for (position, _), columns in energies.items():
            energy = tuple(column for column in columns if column in self.spectral)
            strength = tuple(self._strength(position))
            if energy or strength:
                found.append(
                    Feature(energy, tuple(self._open(position, "width")), strength, (*energy, *columns)[0])
                )
        return found

    def settled(self, values: Array) -> Array:
        for column in self.polarization:
            if self.slots[column].spec.role == "angle":
                values[:, column] = _nearest_allowed(values[:, column], self.slots[column])
        values[:, self.open] = np.clip(values, self.statistic.lower, self.statistic.upper)[:, self.open]
        return self.statistic.binding.linked(values)

    def with_quick_look(self, values: Array) -> Array:
        sums = channel_sums(self.statistic.data, complete_only=True) if self.polarization else []
        found = band_polarization(sums, (0, math.inf)) if sums else None
        degree, angle = (found.pd, found.pa) if found and math.isfinite(found.pd) else (0.0, 0.0)
        stokes = min(max(degree, 0.01), 0.9) * np.exp(1j * np.pi / 90 * angle)
        seeds = {"degree": abs(stokes), "angle": angle, "q": stokes.real, "u": stokes.imag}
        for column in self.polarization:
            values[column] = seeds.get(self.slots[column].spec.role, values[column])
        for _, q, u, _ in self.statistic.binding.polarizations():
            if self.slots[q].spec.role == "q" and np.hypot(values[q], values[u]) > 1:
                values[[column for column in (q, u) if column in self.open]] = 0
        return self.settled(values[None])[0]

    def drawn(self, values: Array, columns: Iterable[int], count: int) -> Array:
        """Copies with these slots spread over their search ranges. A parameter's groups move together."""
        trials, spreads = np.tile(values, (count, 1)), {}  # type: ignore[var-annotated]
        for column in columns:
            slot = self.slots[column]
            low, high = slot.spec.search or (slot.lower, slot.upper)
            if slot.spec.role == "feature":
                low, high = visible_range(self.statistic, values, column)
            elif slot.lower < high and low < slot.upper:
                low, high = max(low, slot.lower), min(high, slot.upper)
            elif np.isfinite(slot.upper - slot.lower):
                low, high = slot.lower, slot.upper
            share = spreads.setdefault(
                (slot.position, slot.spec.name), (self.rng.permutation(count) + 0.5) / count
            )
            trials[:, column] = (
                low * (high / low) ** share if 0 < 10 * low <= high else low + (high - low) * share
            )
        return self.settled(trials)

    def renormalised(self, trials: Array, shares: dict[int | None, Array]) -> Array:
        """Set each of these components' amplitude so that it gives its share of the observed counts."""
        statistic, dark = self.statistic, trials.copy()
        observed = np.array([term.net_counts for term in statistic.terms])
        logarithmic = {column for column, slot in enumerate(self.slots) if slot.spec.role == "log_norm"}
        for column in (column for position in shares for column in self.amplitudes[position]):
            dark[:, column] = _LOG_NOTHING if column in logarithmic else 0
        rest = statistic.source_counts(statistic.binding.linked(dark))
        wanted = (
            observed if len(shares) < len(self.amplitudes) else np.maximum(observed - rest, 0.05 * observed)
        )
        for position, share in shares.items():
            lit = dark.copy()
            lit[:, self.amplitudes[position]] = (
                _LOG_UNIT if self.amplitudes[position][0] in logarithmic else 1
            )
            per_unit = statistic.source_counts(statistic.binding.linked(lit)) - rest
            per_unit[np.abs(per_unit) < ROUNDING * rest] = 0
            for column in self.amplitudes[position]:
                sets = [column in columns[position] for columns in statistic.binding.columns]
                with np.errstate(all="ignore"):
                    ratio = (
                        share
                        * np.maximum(wanted[..., sets].sum(axis=-1), 0.1)
                        / per_unit[:, sets].sum(axis=1)
                    )
                    new = _LOG_UNIT + np.log10(ratio) if column in logarithmic else ratio
                trials[:, column] = np.where(np.isfinite(new) & (ratio > 0), new, trials[:, column])
        return self.settled(trials)

    def most_promising(self, statistic: JointStatistic, trials: Array, count: int) -> list[Array]:
        return list(trials[np.argsort(statistic(trials), kind="stable")[:count]])

    def spectra(self, values: Array) -> list[Array]:
        """The best spectrum, and any that rival it."""
        # A polarization that is only a guess would pull on the spectrum, and it is the costly part of S.
        separable = not any(component.stokes for component in self.statistic.binding.components)
        statistic = self.statistic.unpolarized() if separable else self.statistic
        for feature in self.switched_off:
            values = with_strength(statistic, values[None], feature, 0)[0]
        sky, binding = placed(statistic, values, self.open), statistic.binding
        # Sources that lie apart on the sky do not rival one another, so each counts on its own.
        groups = binding.sources if sky else {None: list(binding.acting_on)}
        parts = [{at for additive in each for at in binding.acting_on[additive]} for each in groups.values()]
        searched = {(self.slots[column].position, self.slots[column].spec.name) for column in self.searched}
        shapes = max(sum(position in part for position, _ in searched) for part in parts)
        amplitudes = max(len(part.intersection(self.amplitudes)) for part in parts)
        count = min(8 * 3 ** len(searched) // 3, 128) if shapes else 1
        split = dict(
            zip(
                self.amplitudes,
                self.rng.dirichlet(np.ones(max(len(self.amplitudes), 1)), count).T,
                strict=False,
            )
        )
        for position, part in zip(groups, parts, strict=True) if sky else ():
            own = part.intersection(self.amplitudes)
            total = sum(split[each] for each in own)
            split |= {each: split[each] / total * sky.shares[position] for each in own}  # type: ignore[union-attr]
        trials = self.renormalised(self.drawn(sky.values if sky else values, self.searched, count), split)
        starts = 1 if shapes < 2 else 2 if shapes == 2 and amplitudes < 2 else min(2 * shapes + 2, 10)
        search = Search(statistic, self.spectral)
        continua = [
            search.descended(start, self.switched_off)
            for start in self.most_promising(statistic, trials, starts)
        ]
        best, *others = search.with_features(continua, self.features)
        rivals = [each for each in others if each.statistic < best.statistic + _RIVAL]
        several = len({self.slots[column].position for column in self.statistic.polarization_columns}) > 1
        return [best.values] + [each.values for each in rivals[:2] if several]

    def polarization_search(self, values: Array) -> Array:
        """Constant polarizations have one minimum in q and u. Other models may have several."""
        paired = {
            column
            for pair in self.statistic.binding.pairs(self.polarization)
            for column in (pair.first, pair.second)
        }
        if paired == set(self.polarization):
            return values
        angles = [column for column in self.polarization if self.slots[column].spec.role == "angle"]
        flipped = values.copy()
        flipped[angles] -= np.copysign(90, values[angles])
        starts = [values, self.settled(flipped[None])[0]]
        turning = [column for column in self.polarization if self.slots[column].spec.role == "turning"]
        for column in turning:
            # One rate at a time, each with the best of those before it.
            found = turning_starts(self.statistic, starts[0], column, self.polarization)
            starts = list(self.settled(np.array(found))) if found else starts
        if searched := [column for column in self.polarization if self.slots[column].spec.search]:
            trials = self.drawn(starts[0], searched + angles, 96)
            judge = self.statistic.refined(starts[0][None]) if turning else self.statistic
            starts += self.most_promising(judge, trials, 4)
        return _lowest(self.statistic, starts, self.polarization)


def _lowest(statistic: JointStatistic, starts: Sequence[Array], columns: Sequence[int]) -> Array:
    turns = any(statistic.slots[column].spec.role == "turning" for column in statistic.polarization_columns)
    # A fast rate needs more nodes than the first, even to be judged roughly.
    searches = (Search(statistic.refined(start[None]) if turns else statistic, columns) for start in starts)
    return distinct(map(Search.descended, searches, starts))[0].values


def starting_values(statistic: JointStatistic) -> Array:
    """Every slot's value. Those that the user set are as given."""
    seeder = _Seeder(statistic := statistic.rough())
    values = seeder.with_quick_look(np.array([slot.value for slot in statistic.slots]))
    starts = [seeder.polarization_search(each) for each in seeder.spectra(values)]
    return statistic.binding.tidy(starts[0] if len(starts) == 1 else _lowest(statistic, starts, seeder.open))
