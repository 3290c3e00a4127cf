"""The posterior density in the variables that the sampler moves."""

import math

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.inference.sampling._priors import prior_of
from xpolfit.likelihood import JointStatistic, ModelBatch
from xpolfit.models import View

POLARIZATION_PRIORS = ("auto", "degree-angle", "qu")
_WIDE = 1e4  # A limit beyond this only stands in for infinity.


class PosteriorDensity:
    """ln(prior × likelihood) in regular variables.

    A polarization is moved as (q, u) if its prior is uniform in those, and as (q, u)/√degree if it is
    uniform in degree and angle: either way the prior is flat. The slots in `logarithmic` are moved as
    logarithms, and other periodic ones within half a period of `centre`.

    A norm's logarithm is moved as that of its component's detected counts. The data fix those whatever
    the shape, which straightens the ridge between norm, temperature and absorption. Where a data set sees
    several components, their total and their ratios to the first are moved. Neither step adds to the
    Jacobian.
    """

    def __init__(self, statistic: JointStatistic, centre: Array, logarithmic: list[int], scheme: str) -> None:
        self.statistic, self.centre, self.free = statistic, centre, statistic.free
        slots, self.pairs = statistic.slots, statistic.binding.pairs(statistic.free)
        self.priors = {column: prior_of(slots[column]) for column in self.free}
        paired = [column for pair in self.pairs for column in (pair.first, pair.second)]
        self.logarithmic = [column for column in logarithmic if column not in paired]
        self.windows = [column for column in self.free if slots[column].period and column not in paired]
        self._detectors = self._norm_detectors()
        together: dict[int, list[int]] = {}
        for column in sorted(self._detectors):
            together.setdefault(self._detectors[column][0], []).append(column)
        self._together = list(together.values())
        self.schemes: dict[tuple[int, int], str] = {}
        for _, first, second, _ in statistic.binding.polarizations():
            if first in self.free and second in self.free:
                own = "degree-angle" if slots[first].spec.role == "degree" else "qu"
                chosen = slots[first].prior is not None or slots[second].prior is not None
                if chosen and scheme not in ("auto", own):
                    raise InputError(
                        f"{slots[first].name}, {slots[second].name}: a prior conflicts with '{scheme}'"
                    )
                self.schemes[first, second] = own if scheme == "auto" else scheme

    def _norm_detectors(self) -> dict[int, tuple[int, int, Array]]:
        """For each sheared norm: a data set that sees it, its component, and counts per photon."""
        statistic, found = self.statistic, {}
        slots, binding = statistic.slots, statistic.binding
        norms = [c for c in self.logarithmic if slots[c].spec.role == "norm" and c not in binding.changing]
        # The shear needs counts that are proportional to the norm and independent of the other norms.
        if any(each.kind == "convolution" for each in binding.components) or any(
            source in norms for slot in slots if slot.spec.role != "norm" for source in slot.sources
        ):
            return {}
        for index, (term, columns) in reversed(
            list(enumerate(zip(statistic.terms, binding.columns, strict=True)))
        ):
            for column in norms:
                if (position := slots[column].position) is not None and columns[position][-1] == column:
                    found[column] = index, position, term.efficiency
        return found

    def _shear(self, values: Array) -> Array:
        """ln(counts for a norm of 1), in the columns of the sheared norms."""
        statistic, shear, unit = self.statistic, np.zeros_like(values), values.copy()
        unit[:, list(self._detectors)] = 1
        # Rows beyond a limit will be rejected, but must not reach a component.
        unit = np.clip(np.nan_to_num(statistic.binding.linked(unit)), statistic.lower, statistic.upper)
        for first in range(0, len(values) * bool(self._detectors), 512):
            batch = statistic.evaluator.batch(unit[first : first + 512])
            for column, (index, position, weights) in self._detectors.items():
                model_batch = ModelBatch(batch, index, View(position), unit[:, :0], None)
                photons = statistic.terms[index].photons(model_batch).intensity
                shear[first : first + 512, column] = np.log(np.maximum(photons @ weights, 1e-100))
        return shear

    def descriptions(self) -> dict[str, str]:
        slots = self.statistic.slots
        texts = {slots[column].name: prior.text for column, prior in self.priors.items()}
        for (first, second), scheme in self.schemes.items():
            if slots[first].prior is None and slots[second].prior is None:
                words = "uniform in q and u" if scheme == "qu" else "uniform in degree and angle"
                for slot in (slots[first], slots[second]):
                    texts[slot.name] = f"{words}, {slot.lower:g} to {slot.upper:g}"
        return texts

    def _power(self, first: int, second: int) -> float:
        return 1.0 if self.schemes[first, second] == "qu" else 0.5

    def of(self, values: Array) -> Array:
        values = values.copy()
        with np.errstate(all="ignore"):
            shear = self._shear(values)
            values[:, self.logarithmic] = np.log(values[:, self.logarithmic])
            values += shear
            for first, *others in self._together:
                total = np.logaddexp.reduce(values[:, [first, *others]], axis=1)
                values[:, others] -= values[:, [first]]
                values[:, first] = total
        for pair in self.pairs:
            a, b = values[:, pair.first], values[:, pair.second]
            stokes = a * np.exp(1j * np.pi / 90 * b) if pair.polar else a + 1j * b
            moved = np.abs(stokes) ** self._power(pair.first, pair.second) * np.exp(1j * np.angle(stokes))
            values[:, pair.first], values[:, pair.second] = moved.real, moved.imag
        return values[:, self.free]

    def values(self, points: Array) -> Array:
        values = np.tile(self.centre, (len(points), 1))
        values[:, self.free] = points
        for first, *others in self._together:
            values[:, first] -= np.logaddexp.reduce(values[:, others], axis=1, initial=0)
            values[:, others] += values[:, [first]]
        values[:, self.logarithmic] = np.exp(np.minimum(values[:, self.logarithmic], 300))
        for pair in self.pairs:
            moved = values[:, pair.first] + 1j * values[:, pair.second]
            degree, turn = np.abs(moved) ** (1 / self._power(pair.first, pair.second)), np.angle(moved)
            new = (
                (degree, turn * 90 / np.pi) if pair.polar else (degree * np.cos(turn), degree * np.sin(turn))
            )
            values[:, pair.first], values[:, pair.second] = new
        return self.statistic.binding.linked(values * np.exp(-self._shear(values)))

    def log_prior(self, values: Array) -> Array:
        """With the Jacobian to the sampler's variables."""
        slots, total = self.statistic.slots, np.log(values[:, self.logarithmic]).sum(axis=1)
        for column, prior in self.priors.items():
            if prior.logarithmic:
                total -= np.log(values[:, column])
            elif prior.distribution is not None:
                value, period = values[:, column], slots[column].period
                if period:
                    value = value - period * np.round((value - prior.distribution.median()) / period)
                total += prior.distribution.logpdf(value)
        paired = {(pair.first, pair.second) for pair in self.pairs}
        for (first, second), scheme in self.schemes.items():
            # dq du = 2A dA dψ. A pair's own variables already absorb this.
            if (first, second) not in paired and (scheme == "qu") == (slots[first].spec.role == "degree"):
                a, b = values[:, first], values[:, second]
                total += np.log(a) if scheme == "qu" else -np.log(np.hypot(a, b))
        for column in self.windows:
            total[np.abs(values[:, column] - self.centre[column]) > slots[column].period / 2] = -np.inf  # type: ignore[operator]
        return np.where(np.isfinite(total), total, -np.inf)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self.values(points)
            total = self.log_prior(values)
        possible = total > -np.inf
        total[possible] -= self.statistic.within_limits(values[possible]) / 2
        return total

    def unbounded(self, samples: Array, undetermined: list[int]) -> list[str]:
        """Parameters that the data leave free out to a limit so far away that the posterior is improper."""
        found, rows = [], samples[:: max(len(samples) // 20, 1)]
        usual = np.median(self.statistic(rows))
        for column, prior in self.priors.items():
            slot = self.statistic.slots[column]
            for limit in (slot.lower, slot.upper):
                if prior.distribution is None and abs(limit) > _WIDE:
                    far = rows.copy()
                    far[:, column] = math.copysign(min(abs(limit), 1e30), limit)
                    flat = np.min(self.statistic(self.statistic.binding.linked(far))) < usual + 10
                    # Or the chain itself has run away, along a ridge.
                    low, high = np.quantile(np.abs(samples[:, column]), [0.16, 0.99])
                    if flat or column in undetermined or (not prior.logarithmic and high > 1e3 * low):
                        found.append(slot.name)
        return list(dict.fromkeys(found))
