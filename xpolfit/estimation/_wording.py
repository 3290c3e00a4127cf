"""How a polarization is written: in per cent, and as an upper limit with no angle if it is not detected."""

import math
from typing import TYPE_CHECKING, NamedTuple

from xpolfit import _latex
from xpolfit._report import Rows, rounded
from xpolfit.estimation._significance import in_percent, in_sigmas

if TYPE_CHECKING:
    from xpolfit.estimation._polarization import Polarization

AVERAGE = (
    "Values in parentheses are the model's average, fitted to more data than this selection, and no "
    "measurement of it. Any significance or limit is what its own data allow."
)
VARIES = "The mean of Q and U over times, bins or places whose polarization can differ, so it may cancel."


class Quoted(NamedTuple):
    """The numbers of a cell, and the forms that they go into."""

    numbers: list[str]
    text_form: str = "{}"
    latex_form: str = "{}"

    def text(self, unit: str = "") -> str:
        if not self.numbers:
            return "-"
        return self.text_form.format(*self.numbers[:-1], self.numbers[-1] + unit)

    def latex(self) -> str:
        return _latex.formula(self.latex_form, self.numbers) if self.numbers else _latex.NOTHING


def measured(value: float, error: float, average: bool = False) -> Quoted:
    if not math.isfinite(value):
        return Quoted([])
    if not 0 < error < math.inf:
        return Quoted([f"{round(value, 9) + 0:.4g}"])
    numbers = rounded(value, error, digits=2)
    return Quoted(numbers[:1], "({})", "({})") if average else Quoted(numbers, "{} ± {}", r"{} \pm {}")


def below(limit: float) -> Quoted:
    """Two digits, rounded up so that the limit still holds."""
    if not limit > 0:
        return Quoted([])
    places = max(1 - math.floor(math.log10(limit)), 0)
    return Quoted([f"{math.ceil(limit * 10**places - 1e-9) / 10**places:.{places}f}"], "< {}", "< {}")


def degree_and_angle(each: "Polarization", scale: float) -> tuple[Quoted, Quoted]:
    """In per cent and degrees, with errors of `scale` σ."""
    if each._undetected:
        return below(100 * each.upper_limit), Quoted([])
    angle = measured(each.pa, scale * each.pa_error, each.model_average) if each.pd > 0 else Quoted([])
    return measured(100 * each.pd, 100 * scale * each.pd_error, each.model_average), angle


def _cells(each: "Polarization", scale: float) -> dict[str, str]:
    degree, angle = degree_and_angle(each, scale)
    return {
        "keV": "{:.4g}–{:.4g}".format(*each.energy),
        "Counts": f"{each.counts:.0f}" if math.isfinite(each.counts) else "-",
        "μ": f"{each.mu:.3f}" if math.isfinite(each.mu) else "-",
        "Degree": degree.text("%") + " (99%)" * each._undetected,
        "Angle (deg)": angle.text(),
        "Significance": in_sigmas(each.significance),
        "Detection": in_percent(each.significance),
        "q": measured(100 * each.q, 100 * scale * each.q_error, each.model_average).text("%"),
        "u": measured(100 * each.u, 100 * scale * each.u_error, each.model_average).text("%"),
        "MDP99": f"{100 * each.mdp99:.3g}%" if math.isfinite(each.mdp99) else "-",
    }


def polarization_rows(
    parts: list["Polarization"], names: dict[str, list[str]] | None = None, scale: float = 1
) -> Rows:
    """`names` holds any columns that go first."""
    first = {title: column for title, column in (names or {}).items() if any(column)}
    cells = [
        {title: first[title][at] for title in first} | _cells(each, scale) for at, each in enumerate(parts)
    ]
    empty = [name for name in ("Counts", "μ", "MDP99") if all(row[name] == "-" for row in cells)]
    header = [name for name in cells[0] if name not in empty]
    return Rows(header, [[row[name] for name in header] for row in cells])
