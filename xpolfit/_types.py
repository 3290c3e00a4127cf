"""Type names used throughout the package."""

import os
from collections.abc import Sequence
from typing import Any, Protocol, SupportsFloat

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
Json = dict[str, Any]  # Plain data, as JSON holds it.


class Time(Protocol):
    """An astropy Time. Astropy declares no types, so its own class would let anything pass."""

    def to_value(self, format: str) -> Any: ...


# What users give. A plain number is in the unit that the docstring states; an astropy Quantity is converted.
Number = SupportsFloat
Numbers = Sequence[Number] | Array
Band = Numbers  # (low, high) in keV.
Bins = int | Numbers  # A number of bins, or their edges.
SourceRegion = PathLike | Number  # A DS9 region file, or a radius in arcsec.
BackgroundRegion = PathLike | Numbers  # A DS9 region file, or (inner, outer) radii in arcsec.
Span = Sequence[Number | Time] | Time | Array  # (start, stop), in seconds of TIME or as astropy Times.
Times = Span | Sequence[Span] | PathLike  # Or a GTI file.
