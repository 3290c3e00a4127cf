"""Why a fit is not at a minimum."""

from dataclasses import dataclass
from typing import Literal

FailureName = Literal[
    "",
    "not_finite",
    "reached_call_limit",
    "above_max_edm",
    "not_posdef",
    "degenerate",
    "link_outside_limits",
    "outside_unit_disk",
    "unnamed",  # In a result that was saved before failures had names.
]


@dataclass(frozen=True)
class Failure:
    """A name for programs, after iminuit's FMin, and a reason for people. It is false if nothing failed."""

    name: FailureName = ""
    reason: str = ""

    def __bool__(self) -> bool:
        return bool(self.name)

    def __str__(self) -> str:
        return self.reason


NO_FAILURE = Failure()
