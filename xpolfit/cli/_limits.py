"""Upper limits at the confidence that --limit chooses, beside a report whose own are at 99%."""

import math
from argparse import Namespace
from typing import Any

from xpolfit._report import Rows, as_text
from xpolfit._types import Json
from xpolfit._units import probability
from xpolfit.cli._outputs import deliver
from xpolfit.estimation import QuickLookResult


def check_limit(options: Namespace) -> None:
    """Refuse a bad --limit before the work."""
    if options.limit is not None:
        probability(options.limit, "--limit")


def _upper_limits(result: Any, confidence: float) -> list[Json]:
    """The rows of a result's table of polarization that are not detected, with their limits as fractions."""
    found = []
    for row in result.polarization_table(limit=confidence).to_table():
        if math.isfinite(row["pd_upper_limit"]):
            energy = [float(row["low"]), float(row["high"])]
            limit = float(row["pd_upper_limit"]) / 100
            found.append({"part": str(row["part"]), "energy": energy, "upper_limit": limit})
    return found


def _as_text(limits: list[Json], confidence: float) -> str:
    if not limits:
        return "No row is an upper limit, so --limit changes nothing."
    rows = []
    for limit in limits:
        band = "{:.4g}–{:.4g}".format(*limit["energy"])
        rows.append([limit["part"] or "all", band, f"< {100 * limit['upper_limit']:.3g}%"])
    return as_text([Rows(["Part", "keV", f"Degree ({100 * confidence:.6g}% upper limit)"], rows)])


def deliver_with_limits(options: Namespace, result: Any) -> None:
    """Print and write a quick look, a fit or a posterior, and after it any limits that were asked for."""
    if options.limit is None:
        deliver(options, result, result.to_dict, result)
        return
    # A fit with no polarization has no table, and must still be delivered.
    has_table = isinstance(result, QuickLookResult) or bool(result.rows)
    limits = _upper_limits(result, options.limit) if has_table else []
    saved = {"upper_limits": {"confidence": options.limit, "rows": limits}}
    text = f"{result}\n\n{_as_text(limits, options.limit)}"
    deliver(options, text, lambda: result.to_dict() | saved, result)
