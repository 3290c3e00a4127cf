"""Turning each event back by the model's angle at its time or phase, so that a turning polarization adds up.

With ψ the angle of the model's Q + iU over the whole band, an event's x + iy becomes (x + iy) exp(−2iψ).
"""

import math
from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Dataset, Events, datasets
from xpolfit.estimation import DETECTION
from xpolfit.inference._derived import band_of, chosen_sets
from xpolfit.inference.curves._counts import StokesCounts, observed_tables, stokes_counts
from xpolfit.inference.curves._subject import Subject
from xpolfit.inference.results import Result, best_values, record_of, statistic_of
from xpolfit.likelihood import Average
from xpolfit.models import Instants, total

_BAND_BINS = 16  # The band's mean angle hardly depends on the spectrum's detail.
# A spectrum that changes is evaluated at every different instant, so events share those of a fine grid.
_TIME_STEPS = 8192  # Over a data set. Even 100 whole turns then lose under 0.1% of the degree.
_PHASE_STEPS = 1024
_BLOCK = 4096  # Instants at a time, which bounds the memory.


def _place_over_energy(dataset: Dataset) -> dict[str, str]:
    return {axis: place.label for axis, place in dataset.axes.items() if axis != "energy"}


def _on_grid(values: Array, low: float, high: float, steps: int) -> Array:
    """Each value moved to the middle of its step."""
    step = (high - low) / steps
    return low + step * (np.floor((values - low) / step).clip(0, steps - 1) + 0.5)


class Derotation:
    """A result's angle for each of its data sets, at any instants."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._statistic = statistic_of(result)
        self._values = best_values(result)[None]
        self._sets = datasets(result.data)

    def _band_stokes(self, index: int, instants: Instants) -> Array:
        """The model's Q + iU over one data set's band, as (instants,), or as (1,) if it is steady."""
        edges = np.geomspace(*band_of(self._statistic, None, [index]), _BAND_BINS + 1)
        emissions = self._statistic.evaluator.batch(self._values)(index, edges, instants)
        photons = total(emission.product for emission in emissions)
        return photons.linear.sum(axis=-1).ravel()

    def factor(self, index: int, instants: Instants) -> Array:
        """exp(−2iψ) for a data set, as (instants,) or (1,). Bins of energy share the ψ of their sum."""
        place = _place_over_energy(self._sets[index])
        stokes = np.zeros(1, complex)
        for other, dataset in enumerate(self._sets):
            if _place_over_energy(dataset) == place:
                stokes = stokes + self._band_stokes(other, instants)
        return np.exp(-1j * np.angle(stokes))

    def _factor_of_events(self, index: int, data: Events) -> Array:
        """exp(−2iψ) for each event of the source region."""
        events = data.source
        clocks = {}
        if "time" in self._statistic.clocks and events.time is not None:
            seconds = _on_grid(events.time, data.gti[0, 0], data.gti[-1, 1], _TIME_STEPS)
            clocks["time"] = self._statistic.terms[index].quadrature.days(seconds)
        if "phase" in self._statistic.clocks and events.phase is not None:
            clocks["phase"] = _on_grid(events.phase % 1, 0, 1, _PHASE_STEPS)
        if not (clocks and len(events)):
            return self._mean_factor(index)
        nodes, node_of_event = np.unique(list(clocks.values()), axis=1, return_inverse=True)
        factors = []
        for block in np.array_split(nodes, 1 + nodes.shape[1] // _BLOCK, axis=1):
            instants = Instants(**dict(zip(clocks, block, strict=True)))
            factors.append(np.broadcast_to(self.factor(index, instants), block.shape[1]))
        return np.concatenate(factors)[node_of_event.ravel()]

    def _mean_factor(self, index: int) -> Array:
        """The mean of exp(−2iψ) over a data set's good time, as (1,)."""
        quadrature = self._statistic.terms[index].quadrature
        return (self.factor(index, quadrature.instants) * quadrature.weights).sum(keepdims=True)

    def _turned_counts(self, dataset: Dataset, own: list[StokesCounts]) -> list[StokesCounts]:
        """A data set's counts of I, Q and U, with Q and U summed anew from the turned events."""
        if not dataset.polarimetric:
            return own
        data = dataset.as_events()
        if data is None:
            raise InputError(f"{dataset.file}: derotate needs events; for bins of spectra, draw each group")
        data.need_even_exposure("derotate")
        index = self._sets.index(data)
        turned = (data.source.x + 1j * data.source.y) * self._factor_of_events(index, data)
        source = replace(data.source, x=turned.real.copy(), y=turned.imag.copy())
        _, q_table, u_table = observed_tables(replace(data, source=source, background=None))
        intensity, q, u = own
        # The fitted background's own Q and U are steady, so they turn by the mean factor.
        background = (q.background + 1j * u.background) * self._mean_factor(index)
        q = replace(q, net=q_table.net - background.real, variance=q_table.variance)
        u = replace(u, net=u_table.net - background.imag, variance=u_table.variance)
        return [intensity, q, u]

    def counts(self, group: str | None) -> list[StokesCounts]:
        """What `stokes_counts` gives, with the net Q along the model's angle and the net U across it."""
        return stokes_counts(self._result, group, self._turned_counts)

    def share_left_in_mean(self, group: str | None) -> float:
        """The model's mean degree over that of the derotated model. It is 1 if the angle is steady."""
        sets = chosen_sets(self._statistic, group, polarimetric=True)
        edges = np.geomspace(*band_of(self._statistic, None, sets), _BAND_BINS + 1)
        average = Average(self._statistic, sets, self._values[0])
        mean = abs(average.photons(self._values, edges).linear.sum())
        derotated = abs(average.photons(self._values, edges, turn=self.factor).linear.sum())
        return float(mean / derotated) if derotated > 0 else 1.0

    @property
    def fitted_angles(self) -> int:
        """The number of free parameters of the polarization, other than its degrees."""
        statistic = self._statistic
        count = 0
        for column in set(statistic.free).intersection(statistic.polarization_columns):
            slot = statistic.slots[column]
            parameter = slot if slot.owner is None else statistic.slots[slot.owner]
            if parameter.spec.role != "degree":
                count += 1
        return count


def has_an_angle(result: Result) -> bool:
    """Whether a result's polarization is detected or frozen. Otherwise its angle follows the noise."""
    # One of many rows may pass 99% by chance, so a polarization that changes is tested as a whole.
    against_none = record_of(result).polarization_test
    if against_none is not None and math.isfinite(against_none.p_value):
        return against_none.p_value < 1 - DETECTION
    return not result.polarization.is_limit and result.polarization.pd > 0


def derotation_of(subject: Subject) -> Derotation:
    """The derotation by a result's model. A subject that gives no angle to turn by is refused."""
    if not isinstance(subject, Result):
        raise InputError('derotate needs a fit whose angle changes, as with model["psi"].vary("time")')
    if not has_an_angle(subject):
        raise InputError(
            "derotate: the fit detects no polarization, so its angle follows the noise, and events that were "
            "turned by it would seem polarized"
        )
    return Derotation(subject)
