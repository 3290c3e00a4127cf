"""Showing the progress of long work."""

import sys
from typing import Any

_PATIENCE = 2.0  # Seconds. Work that ends sooner shows no bar.


def someone_is_watching() -> bool:
    """Whether the output goes to a terminal or a notebook. A bar in a log file is only clutter."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def progress_bar(total: int, description: str, unit: str) -> Any:
    """A tqdm bar, to be used in a `with` statement. It appears only if the work takes some seconds."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=True,
        delay=_PATIENCE,
        leave=False,
        disable=not someone_is_watching(),
    )
