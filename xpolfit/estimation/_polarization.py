"""A band's polarization, and the rule for reporting it."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from xpolfit._report import Block, Printable, Rows, plain, plus_minus
from xpolfit.estimation._estimate import Estimate

DETECTION = 0.99
_LIMIT_SIGMAS = 2.5758  # The upper end of a 99% interval for one parameter.


@dataclass(frozen=True, repr=False)
class Polarization(Printable):
    """The polarization in a band of `energy` (keV).

    q, u and the degree pd are fractions. The angle pa is in degrees, from north through east, in
    (−90, 90]. Errors are 1σ. `detection` is 1 − exp(−χ²/2), with χ² the distance of (q, u) from zero in
    its covariance. Below 0.99, quote `upper_limit` (99%) and no angle. A number that does not apply is NaN.
    With `model_average`, the values are a model's, fitted to more data than this band's or group's.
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

    @property
    def detected(self) -> bool:
        return self.detection >= DETECTION

    @property
    def covariance(self) -> Any:
        """Of q and u."""
        return np.array([[self.q_error**2, self.qu_covariance], [self.qu_covariance, self.u_error**2]])

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self) | {"detected": self.detected})

    def _as_average(self, own: "Polarization | None") -> Self:
        """Claim no more than the selection's `own` measurement does."""
        if own is None or math.isnan(own.detection):
            return replace(self, model_average=True, detection=math.nan, upper_limit=math.nan)
        detection, limit = min(self.detection, own.detection), max(self.upper_limit, own.upper_limit)
        return replace(self, model_average=True, detection=detection, upper_limit=limit)

    @classmethod
    def _from_dict(cls, record: dict[str, Any]) -> Self:
        names = [each.name for each in fields(cls) if each.name in record]
        values = {name: math.nan if record[name] is None else record[name] for name in names}
        return cls(**values | {"energy": tuple(record["energy"])})  # type: ignore[arg-type]

    @classmethod
    def _from_estimate(cls, energy: tuple[float, float], estimate: Estimate, **more: Any) -> Self:
        detection = limit = math.nan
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
            upper_limit=limit,
            **more,
        )

    def _cells(self) -> dict[str, str]:
        def percent(value: float) -> str:
            return f"{100 * value:.3g}%" if math.isfinite(value) else "-"

        hidden = self.detection < DETECTION
        cells = {"keV": "{:.4g}–{:.4g}".format(*self.energy)}
        if math.isfinite(self.counts):
            cells |= {
                "Counts": f"{self.counts:.0f}",
                "μ": f"{self.mu:.3f}" if math.isfinite(self.mu) else "-",
            }
        return cells | {
            "q": plus_minus(round(self.q, 12), self.q_error),
            "u": plus_minus(round(self.u, 12), self.u_error),
            "Degree": f"< {self.upper_limit:.3g} (99%)" if hidden else plus_minus(self.pd, self.pd_error),
            "Angle (deg)": "-" if hidden or not self.pd > 0 else plus_minus(self.pa, self.pa_error),
            "MDP99": percent(self.mdp99),
            "Detection": _confidence(self.detection),
        }

    def _blocks(self) -> list[Block]:
        note = (
            "q and u are the model's average, fitted to more data than this selection; "
            "the detection is that of the selection's own data."
        )
        return [polarization_rows([self]), note if self.model_average else ""]


def _confidence(detection: float) -> str:
    if not math.isfinite(detection):
        return "-"
    # Rounded down, so that 98.999% never reads as a detection.
    return "> 99.99%" if detection > 0.9999 else f"{math.floor(detection * 1e4) / 100:.2f}%"


def polarization_rows(parts: list[Polarization], names: dict[str, list[str]] | None = None) -> Rows:
    """`names` holds any columns that go first."""
    cells, names = [each._cells() for each in parts], names or {}
    rows = [[*(column[at] for column in names.values()), *each.values()] for at, each in enumerate(cells)]
    return Rows([*names, *cells[0]], rows)
