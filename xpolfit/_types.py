"""Type names used throughout the package."""

import os
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
Json = dict[str, Any]  # Plain data, as JSON holds it.
