"""A band's polarization, and the rule for reporting it."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from xpolfit._report import Block, Printable, plain
from xpolfit.estimation._estimate import Estimate
from xpolfit.estimation._significance import sigmas, sigmas_of
from xpolfit.estimation._wording import AVERAGE, VARIES, polarization_rows

DETECTION = 0.99
_LIMIT_SIGMAS = 2.5758  # The upper end of a 99% interval for one parameter.


@dataclass(frozen=True, repr=False)
class Polarization(Printable):
    """The polarization in a band of `energy` (keV).

    `q`, `u` and the degree `pd` are fractions. The angle `pa` is in degrees, from north through east, in
    (−90, 90]. `q_error`, `u_error`, `pd_error` and `pa_error` are 1σ, and `qu_covariance` is that of q and u.

    `detection` is 1 − exp(−χ²/2), with χ² the distance of (q, u) from zero in its covariance, and
    `significance` is the same chance in Gaussian σ, two-sided. Below 0.99, quote `upper_limit` (99%) and no
    angle. `mdp99` is the least degree that is detected at 99%. The quick look adds the `counts`, their
    modulation factor `mu`, and `mdp99_mean`, which takes the mean of μ for its RMS. A number that does not
    apply is NaN.

    With `model_average`, the values are a model's, fitted to more data than this band's or group's. With
    `varies`, they are the mean of a polarization that changes, which may cancel.
    """

    energy: tuple[float, float]
    q: float
    q_error: float
    u: float
    u_error: float
    qu_covariance: float
    pd: float
    pd_error: float
    pa: float
    pa_error: float
    detection: float
    upper_limit: float
    mdp99: float = math.nan
    mdp99_mean: float = math.nan
    counts: float = math.nan
    mu: float = math.nan
    model_average: bool = False
    significance: float = math.nan
    varies: bool = False

    @property
    def detected(self) -> bool:
        """Whether `detection` is at least 0.99."""
        return self.detection >= DETECTION

    @property
    def _undetected(self) -> bool:
        """Not the opposite of `detected`: a frozen polarization is neither."""
        return self.detection < DETECTION

    @property
    def covariance(self) -> Any:
        """Of q and u."""
        return np.array([[self.q_error**2, self.qu_covariance], [self.qu_covariance, self.u_error**2]])

    def to_dict(self) -> dict[str, Any]:
        """The fields and `detected`, as plain data that JSON can hold."""
        return plain(asdict(self) | {"detected": self.detected})

    def _as_detected(self, other: "Polarization") -> Self:
        return replace(self, detection=other.detection, significance=other.significance)

    def _with_chance(self, chance: float) -> Self:
        return replace(self, detection=1 - chance, significance=sigmas_of(chance))

    def _as_average(self, own: "Polarization | None") -> Self:
        """Claim no more than the selection's `own` measurement does."""
        if own is None or math.isnan(own.detection):
            return replace(self._with_chance(math.nan), model_average=True, upper_limit=math.nan)
        weaker = self._as_detected(own) if own.significance < self.significance else self
        return replace(weaker, model_average=True, upper_limit=max(self.upper_limit, own.upper_limit))

    @classmethod
    def _from_dict(cls, record: dict[str, Any]) -> Self:
        names = [each.name for each in fields(cls) if each.name in record]
        values = {name: math.nan if record[name] is None else record[name] for name in names}
        read = cls(**values | {"energy": tuple(record["energy"])})  # type: ignore[arg-type]
        if "significance" in record:
            return read
        # Release 1 kept only `detection`, which rounds to 1 beyond 8σ. The covariance still tells.
        if read.detection > 1 - 1e-12:
            again = cls._from_estimate(read.energy, Estimate(read.q, read.u, read.covariance))
            return replace(read, significance=again.significance)
        return replace(read, significance=sigmas_of(1 - read.detection))

    @classmethod
    def _from_estimate(cls, energy: tuple[float, float], estimate: Estimate, **more: Any) -> Self:
        detection = significance = limit = math.nan
        if estimate.exists and np.isfinite(estimate.covariance).all() and estimate.covariance.any():
            variances, axes = np.linalg.eigh(estimate.covariance)
            measured = variances > 1e-8 * variances[-1]
            along = np.array([estimate.q, estimate.u]) @ axes
            distance = float((along[measured] ** 2 / variances[measured]).sum())
            # With the angle frozen only one direction is measured. With the degree frozen, zero is ruled out
            # by assumption and there is nothing to detect.
            if (np.abs(along[~measured]) < 1e-6).all():
                detection = (
                    -math.expm1(-distance / 2) if measured.all() else math.erf(math.sqrt(distance / 2))
                )
                significance = sigmas(-distance / 2) if measured.all() else math.sqrt(distance)
                limit = min(estimate.degree + _LIMIT_SIGMAS * math.sqrt(variances[-1]), 1.0)

        def significant(error: float, scale: float = 1.0) -> float:
            """What is left of a frozen quantity's error is rounding."""
            return 0.0 if error < 1e-5 * scale * math.hypot(estimate.q_error, estimate.u_error) else error

        return cls(
            energy=(round(energy[0], 5), round(energy[1], 5)),
            q=estimate.q,
            q_error=significant(estimate.q_error),
            u=estimate.u,
            u_error=significant(estimate.u_error),
            qu_covariance=float(estimate.covariance[0, 1]),
            pd=estimate.degree,
            pd_error=significant(estimate.degree_error),
            pa=estimate.angle,
            pa_error=significant(estimate.angle_error, 30),
            detection=detection,
            significance=significance,
            upper_limit=limit,
            **more,
        )

    @property
    def _remarks(self) -> list[str]:
        return [text for text, applies in ((AVERAGE, self.model_average), (VARIES, self.varies)) if applies]

    def _blocks(self) -> list[Block]:
        return [polarization_rows([self]), "\n".join(self._remarks)]
