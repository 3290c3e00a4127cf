"""A posterior and its summaries."""

import math
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._report import FORMAT, plain
from xpolfit._types import Array, PathLike
from xpolfit._units import probability
from xpolfit.data._data import remarks
from xpolfit.formats._chain import write_chain
from xpolfit.inference._chain import Diagnosis
from xpolfit.inference._density import PosteriorDensity
from xpolfit.inference._derived import Derived, Measurement
from xpolfit.inference._fit import FitResult
from xpolfit.inference._goodness import Goodness, predictive_check
from xpolfit.inference._profile import Interval
from xpolfit.inference._result import Result, parameter_records
from xpolfit.models._component import ParameterSpec
from xpolfit.models._parameter import wrapped
from xpolfit.quicklook._estimate import Estimate
from xpolfit.quicklook._polarization import DETECTION, Polarization
from xpolfit.stats._joint import JointStatistic

ONE_SIGMA = math.erf(0.5**0.5)
_DERIVED_SAMPLES = 8000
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


class PosteriorResult(Result):
    _run: dict[str, Any]
    _arrays: dict[str, Array]  # "values" is (steps, walkers, slots), from the start.

    @classmethod
    def _restored(
        cls, facts: dict[str, Any], arrays: dict[str, Array], statistic: JointStatistic | None
    ) -> Self:
        made = cls.__new__(cls)
        made._record, made._run, made._arrays, made._attached = (
            facts["result"],
            facts["run"],
            arrays,
            statistic,
        )
        return made

    @classmethod
    def _sampled(
        cls,
        fit: FitResult,
        density: PosteriorDensity,
        diagnosis: Diagnosis,
        run: dict[str, Any],
        arrays: dict[str, Array],
    ) -> Self:
        statistic, (steps, walkers, size) = density.statistic, arrays["points"].shape
        values = density.values(arrays["points"].reshape(-1, size))
        first, free = (diagnosis.burn + 1) * walkers, statistic.free
        for column, slot in enumerate(statistic.slots):
            if slot.period:
                middle = np.median(unwrapped(values[first:, column], slot.spec))
                values[:, column] -= slot.period * np.round((values[:, column] - middle) / slot.period)
        kept, failure = values[first:], diagnosis.failure
        varies = np.ptp(kept, axis=0) > 1e-12 * np.abs(kept[0])
        record = {
            **{key: fit._record[key] for key in ("statistic", "model", "data")},
            "agreement": fit._record.get("agreement"),
            "format": FORMAT,
            "kind": "posterior",
            "converged": not failure,
            "message": f"THE CHAIN DID NOT CONVERGE: {failure}." if failure else "The chain converged.",
            "parameters": parameter_records(statistic, np.median(kept, axis=0), kept.std(axis=0) * varies),
            "covariance": {"names": fit.names, "matrix": np.atleast_2d(np.cov(kept[:, free].T))},
            "priors": density.descriptions(),
            "chain": {
                "seed": run["seed"],
                "walkers": walkers,
                "steps": steps - 1,
                "burn": diagnosis.burn,
                "autocorrelation_time": diagnosis.autocorrelation,
                "effective_samples": diagnosis.effective,
                "r_hat": diagnosis.spread,
            },
        }
        arrays = {**arrays, "values": values.reshape(steps, walkers, -1)}
        made = cls._restored({"result": plain(record), "run": run}, arrays, statistic)
        # Whether there is polarization is the likelihood's question: a prior on the degree excludes zero.
        made._record["polarization"] = replace(
            made.band_polarization(), detection=fit.polarization.detection
        ).to_dict()
        for column in np.flatnonzero(varies).tolist():
            interval = made.interval(statistic.slots[column].name)
            made._record["parameters"][interval.name]["interval"] = {
                key: getattr(interval, key)
                for key in ("lower", "upper", "cl", "lower_at_limit", "upper_at_limit")
            }
        own = [f"the fit that the chain started from failed: {fit.message}"] * (not fit.converged)
        undetermined = [column for column in free if math.isnan(fit[statistic.slots[column].name].error)]
        if unbounded := density.unbounded(kept, undetermined):
            own.append(
                f"the posterior may be improper: the data do not bound {', '.join(unbounded)}; "
                "set limits or a prior"
            )
        inherited = [
            text
            for text in fit.warnings
            if "does not describe the data" in text or "degree of polarization" in text
        ]
        made._record["warnings"] = remarks(record["data"], "warnings") + inherited + own
        for text in [made.message] * bool(failure) + own:
            warnings.warn(text, XpolfitWarning, stacklevel=4)
        return made

    @property
    def _kept(self) -> Array:
        return self._arrays["values"][self._record["chain"]["burn"] + 1 :]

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
    def diagnostics(self) -> dict[str, Any]:
        """seed, walkers, steps, burn, autocorrelation_time (steps), effective_samples and r_hat."""
        return dict(self._record["chain"])

    @property
    def priors(self) -> dict[str, str]:
        return dict(self._record["priors"])

    def interval(self, name: str, cl: float = ONE_SIGMA) -> Interval:
        """The shortest interval that holds the share `cl` of the posterior; on the circle for an angle."""
        each, samples = self._record["parameters"][self._full_name(name)], self.samples(name)
        low, high = shortest_interval(samples, probability(cl, "cl"), each["period"])
        lower, upper = (None, None) if each["period"] else each["limits"]
        # Samples never quite reach a limit that the density runs up to.
        at_lower = lower is not None and low - lower < 0.01 * (high - low)
        at_upper = upper is not None and upper - high < 0.01 * (high - low)
        bounds: tuple[Any, Any] = lower if at_lower else low, upper if at_upper else high
        return Interval(self._full_name(name), each["value"], *bounds, cl, at_lower, at_upper, self.converged)

    def upper_limit(self, name: str | None = None, cl: float = DETECTION) -> float:
        """The value below which the share `cl` lies: of a parameter, or by default of the band's degree."""
        samples = np.abs(self._band_stokes()) if name is None else self.samples(name)
        return float(np.quantile(samples, probability(cl, "cl")))

    def _band_stokes(self) -> Array:
        return self._arrays["band_stokes"]

    def _measure(self, function: Derived, unit: str) -> Measurement:
        samples = function(self._thinned)[:, 0]
        return Measurement(float(np.median(samples)), float(samples.std()), unit, samples)

    def _measure_polarization(
        self, function: Derived, band: tuple[float, float], **more: float
    ) -> Polarization:
        pairs = function(self._thinned)
        stokes = pairs[:, 0] + 1j * pairs[:, 1]
        self._arrays.setdefault("band_stokes", stokes)  # The first call is for the whole band.
        covariance = np.cov(pairs.T) * (np.ptp(pairs, axis=0).max() > 1e-9)
        q, u = np.median(pairs, axis=0)
        gaussian = Polarization._from_estimate(band, Estimate(q, u, covariance), **more).to_dict()
        degree, angle = np.abs(stokes), unwrapped(np.angle(stokes) * 90 / np.pi, _ANGLE)
        summary = {
            "pd": np.median(degree),
            "pd_error": degree.std() * (degree.std() > 1e-9),
            "pa": np.median(angle),
            "pa_error": angle.std() * (angle.std() > 1e-9),
        }
        return Polarization._from_dict(
            gaussian | plain({**summary, "upper_limit": np.quantile(degree, DETECTION)})
        )

    def predictive_check(
        self, simulations: int = 200, *, seed: int | None = None, executor: Executor | None = None
    ) -> Goodness:
        """Compare the data's discrepancy with that of data simulated from draws of the posterior."""
        return predictive_check(self._statistic, self._thinned, simulations, seed, executor)

    def to_arviz(self) -> Any:
        """An ArviZ InferenceData with the walkers as chains. Needs the `arviz` extra."""
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ: install the 'arviz' extra") from None
        draws = dict(zip(self.names, self.chain.T, strict=True))
        density = self._arrays["log_density"][self._record["chain"]["burn"] + 1 :].T
        return arviz.from_dict(posterior=draws, sample_stats={"lp": density})

    def save(self, path: PathLike) -> None:
        """Write the chain and its summary as HDF5, which `read_result` opens and `sample` can extend."""
        record = self.to_dict()
        facts = {"format": FORMAT, "run": {**self._run, "signature": record["signature"]}, "result": record}
        write_chain(path, facts, self._arrays, self._input_paths())

    def _method(self) -> Iterable[str]:
        chain, grouped = self._record["chain"], {}  # type: ignore[var-annotated]
        for name, text in self.priors.items():
            plain_uniform = text.startswith("uniform,")
            grouped.setdefault(
                "uniform within the limits" if plain_uniform else text.partition(", -1 to")[0], []
            ).append(name)
        yield "Medians, standard deviations and shortest intervals are shown; the statistic is the fit's."
        for text, names in grouped.items():
            shown = ", ".join(
                dict.fromkeys("background" if name.startswith("background.") else name for name in names)
            )
            yield f"Prior {text}: {shown}"
        yield (
            "{walkers} walkers, {steps} steps, burn-in {burn}, seed {seed}".format(**chain)
            + f"; autocorrelation time {chain['autocorrelation_time'] or math.inf:.1f} steps, "
            + f"{chain['effective_samples']:.0f} effective samples"
        )
