"""A posterior and its summaries."""

import math
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._report import ONE_SIGMA, plain
from xpolfit._types import Array, Json, PathLike
from xpolfit._units import probability
from xpolfit.data import remarks
from xpolfit.estimation import DETECTION, Estimate, Polarization
from xpolfit.inference._derived import Derived, Measurement
from xpolfit.inference.checks import Goodness, mirrors, predictive_check
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results._fit import FitResult
from xpolfit.inference.results._paragraph import prior_groups
from xpolfit.inference.results._records import (
    ChainRecord,
    CovarianceRecord,
    PosteriorRecord,
    parameter_records,
)
from xpolfit.inference.results._result import Result
from xpolfit.inference.sampling import Diagnosis, PosteriorDensity, Run
from xpolfit.likelihood import JointStatistic
from xpolfit.models import ParameterSpec, wrapped

_DERIVED_SAMPLES = 8000
# Warnings that pass on from the fit.
_INHERITED = (
    "does not describe the data",
    "degree of polarization",
    "is not measured",
    "changes with time",
    "radial profile",
)
_ANGLE = ParameterSpec("pa", 0.0, "deg", -90.0, 90.0, period=180.0)


def unwrapped(samples: Array, spec: ParameterSpec) -> Array:
    """Periodic samples in one period about their circular mean, with the median inside the limits."""
    assert spec.period is not None
    mean = np.angle(np.exp(2j * np.pi / spec.period * samples).mean()) * spec.period / (2 * np.pi)
    samples = samples - spec.period * np.round((samples - mean) / spec.period)
    return samples + (wrapped(np.median(samples), spec) - np.median(samples))


def shortest_interval(samples: Array, cl: float, period: float | None = None) -> tuple[float, float]:
    ordered, count = np.sort(samples, axis=None), min(math.ceil(cl * samples.size), samples.size)
    # On a circle the interval may run through the place where the samples were cut.
    ends = np.append(ordered, ordered + period) if period else ordered
    widths = (ends[count - 1 :] - ends[: len(ends) - count + 1])[: samples.size]
    first = int(np.argmin(widths))
    low, high = float(ends[first]), float(ends[first + count - 1])
    shift = period * round(((low + high) / 2 - float(np.median(samples))) / period) if period else 0
    return low - shift, high - shift


def _as_detected(
    sampled: dict[str, Polarization], fitted: dict[str, Polarization]
) -> dict[str, Polarization]:
    return {name: each._as_detected(fitted.get(name, each)) for name, each in sampled.items()}


class PosteriorResult(Result):
    """A sampled posterior. `values` is (steps, walkers, slots), from the start of the run."""

    _record: PosteriorRecord

    def __init__(
        self,
        record: PosteriorRecord,
        statistic: JointStatistic | None,
        run: Run,
        values: Array,
        stokes: Array,
    ) -> None:
        super().__init__(record, statistic)
        self._run, self._values = run, values
        self._band_stokes = stokes  # Samples of q + iu over the whole band.

    @classmethod
    def _sampled(cls, fit: FitResult, density: PosteriorDensity, diagnosis: Diagnosis, run: Run) -> Self:
        statistic, (steps, walkers, size) = density.statistic, run.chain.points.shape
        values = density.values(run.chain.points.reshape(-1, size))
        first, free = (diagnosis.burn + 1) * walkers, statistic.free
        for column, slot in enumerate(statistic.slots):
            if slot.period:
                middle = np.median(unwrapped(values[first:, column], slot.spec))
                values[:, column] -= slot.period * np.round((values[:, column] - middle) / slot.period)
        kept, failure = values[first:], diagnosis.failure
        varies = np.ptp(kept, axis=0) > 1e-12 * np.abs(kept[0])
        mixing = diagnosis.autocorrelation, diagnosis.effective, diagnosis.spread
        record = PosteriorRecord(
            converged=not failure,
            message=f"THE CHAIN DID NOT CONVERGE: {failure}." if failure else "The chain converged.",
            statistic=fit._record.statistic,
            parameters=parameter_records(statistic, np.median(kept, axis=0), kept.std(axis=0) * varies),
            covariance=CovarianceRecord(fit.names, np.atleast_2d(np.cov(kept[:, free].T))),
            model=fit._record.model,
            data=fit._record.data,
            agreement=fit.agreement,
            priors=density.descriptions(),
            chain=ChainRecord(run.seed, walkers, steps - 1, diagnosis.burn, *mixing),
        )
        made = cls(record, statistic, run, values.reshape(steps, walkers, -1), np.zeros(0))
        for column in np.flatnonzero(varies).tolist():
            # The report says once whether the chain converged, not on every row.
            made._keep(replace(made.interval(statistic.slots[column].name), converged=True))
        own = [f"the fit that the chain started from failed: {fit.message}"] * (not fit.converged)
        undetermined = [column for column in free if math.isnan(fit[statistic.slots[column].name].error)]
        if unbounded := density.unbounded(kept, undetermined):
            own.append(
                f"the posterior may be improper: the data do not bound {', '.join(unbounded)}; "
                "set limits or a prior"
            )
        solutions = mirrors(fit._minimum, made._thinned)
        own += [each.text for each in solutions if each.rival]
        inherited = [text for text in fit.warnings if any(words in text for words in _INHERITED)]
        # Whether there is polarization is the likelihood's question: a prior on the degree excludes zero.
        found = made._with_polarizations(made._record, fit._record.polarization_test)
        fitted = {(each.degree, *each.angles): each.value for each in fit._record.amplitudes}
        made._record = replace(
            found,
            polarization=found.polarization._as_detected(fit.polarization),
            bins=_as_detected(found.bins, fit._record.bins),
            sources=_as_detected(found.sources, fit._record.sources),
            components=_as_detected(found.components, fit._record.components),
            amplitudes=[
                replace(
                    each, value=each.value._as_detected(fitted.get((each.degree, *each.angles), each.value))
                )
                for each in found.amplitudes
            ],
            notes=[each.text for each in solutions if not each.rival],
            warnings=remarks(record.data, "warnings") + inherited + own,
        )
        for text in [made.message] * bool(failure) + own:
            warnings.warn(text, XpolfitWarning, stacklevel=4)
        return made

    @property
    def _kept(self) -> Array:
        return self._values[self._record.chain.burn + 1 :]

    @property
    def _log_density(self) -> Array:
        return self._run.chain.log_density[self._record.chain.burn + 1 :]

    @property
    def _thinned(self) -> Array:
        kept = self._kept
        return kept[:: max(kept.shape[0] * kept.shape[1] // _DERIVED_SAMPLES, 1)].reshape(-1, kept.shape[2])

    @property
    def chain(self) -> Array:
        """The free parameters after the burn-in, as (steps, walkers, free) in the order of `names`."""
        return self._kept[:, :, [self._column(name) for name in self.names]]

    def samples(self, name: str) -> Array:
        """One parameter's samples. An angle's lie in one unbroken period, so they may pass ±90°."""
        return self._kept[:, :, self._column(name)].flatten()

    @property
    def diagnostics(self) -> Json:
        """seed, walkers, steps, burn, autocorrelation_time (steps), effective_samples and r_hat."""
        return plain(self._record.chain)

    @property
    def priors(self) -> dict[str, str]:
        """Each free parameter's prior, in words."""
        return dict(self._record.priors)

    def interval(self, name: str, cl: float = ONE_SIGMA) -> Interval:
        """The shortest interval that holds the share `cl` of the posterior; on the circle for an angle."""
        each, samples = self._record.parameters[self._full_name(name)], self.samples(name)
        low, high = shortest_interval(samples, probability(cl, "cl"), each.period)
        lower, upper = (-math.inf, math.inf) if each.period else each.limits
        # Samples never quite reach a limit that the density runs up to.
        at_lower, at_upper = low - lower < 0.01 * (high - low), upper - high < 0.01 * (high - low)
        low, high = lower if at_lower else low, upper if at_upper else high
        return Interval(each.name, each.value, low, high, cl, at_lower, at_upper, self.converged)

    def _intervals_at(self, cl: float) -> dict[str, Interval]:
        # The table says once whether the chain converged.
        return {each.name: replace(self.interval(each.name, cl), converged=True) for each in self._intervals}

    def upper_limit(self, name: str | None = None, cl: float = DETECTION) -> float:
        """The value below which the share `cl` lies: of a parameter, or by default of the band's degree."""
        samples = np.abs(self._band_stokes) if name is None else self.samples(name)
        return float(np.quantile(samples, probability(cl, "cl")))

    def _measure(self, function: Derived, unit: str) -> Measurement:
        samples = function(self._thinned)[:, 0]
        return Measurement(float(np.median(samples)), float(samples.std()), unit, samples)

    def _measure_polarization(
        self, function: Derived, band: tuple[float, float], **more: float
    ) -> Polarization:
        pairs = function(self._thinned)
        stokes = pairs[:, 0] + 1j * pairs[:, 1]
        if not self._band_stokes.size:  # The first call is for the whole band.
            self._band_stokes = stokes
        covariance = np.cov(pairs.T) * (np.ptp(pairs, axis=0).max() > 1e-9)
        q, u = np.median(pairs, axis=0)
        degree, angle = np.abs(stokes), unwrapped(np.angle(stokes) * 90 / np.pi, _ANGLE)
        return replace(
            Polarization._from_estimate(band, Estimate(q, u, covariance), **more),
            pd=float(np.median(degree)),
            pd_error=float(degree.std()) if degree.std() > 1e-9 else 0.0,
            pa=float(np.median(angle)),
            pa_error=float(angle.std()) if angle.std() > 1e-9 else 0.0,
            upper_limit=float(np.quantile(degree, DETECTION)),
        )

    def predictive_check(
        self, simulations: int = 200, *, seed: int | None = None, executor: Executor | None = None
    ) -> Goodness:
        """Compare the data's discrepancy with that of data simulated from draws of the posterior."""
        return predictive_check(self._statistic, self._thinned, simulations, seed, executor)

    def to_arviz(self) -> Any:
        """The walkers as chains: a DataTree in ArviZ 1, an InferenceData before. Needs the `arviz` extra."""
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ: install the 'arviz' extra") from None
        draws = dict(zip(self.names, self.chain.T, strict=True))
        groups: dict[str, Any] = {"posterior": draws, "sample_stats": {"lp": self._log_density.T}}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def save(self, path: PathLike) -> None:
        """Write the chain and its summary as HDF5, which `read_result` opens and `sample` can extend."""
        self._run.save(
            path, self._input_paths(), self.to_dict(), values=self._values, band_stokes=self._band_stokes
        )

    def _method(self) -> Iterable[str]:
        chain = self._record.chain
        yield "Medians, standard deviations and shortest intervals are shown; the statistic is the fit's."
        for text, names in prior_groups(self._record).items():
            yield f"Prior {text}: {', '.join(names)}"
        yield from self._record.notes
        yield (
            f"{chain.walkers} walkers, {chain.steps} steps, burn-in {chain.burn}, seed {chain.seed}; "
            f"autocorrelation time {chain.autocorrelation_time:.1f} steps, "
            f"{chain.effective_samples:.0f} effective samples"
        )
