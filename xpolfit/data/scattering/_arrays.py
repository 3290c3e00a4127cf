"""Counts by angle from a user's arrays."""

import hashlib
import math
import re

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError
from xpolfit._types import Array, Numbers
from xpolfit._units import increasing, interval
from xpolfit.data._dataset import axes_of
from xpolfit.data.scattering._counts import AngleCounts
from xpolfit.data.timing import GoodTime
from xpolfit.formats import DAY, Origin


def _array(values: object, what: str, unit: str = "", *, signed: bool = False) -> Array:
    """Check a user's numbers and copy them, since data never change."""

    def plain(item: object) -> object:
        if isinstance(item, list | tuple):
            return [plain(member) for member in item]
        if np.ma.is_masked(item) or np.iscomplexobj(item):  # type: ignore[arg-type]
            raise TypeError("they are masked or complex")
        return item.to_value(unit) if hasattr(item, "to_value") else item

    try:
        array = np.array(plain(values), dtype=float)
    except (TypeError, ValueError) as error:
        in_unit = f" in {unit}" if unit else ""
        raise InputError(f"{what} must be real numbers{in_unit}: {error}") from None
    if not np.isfinite(array).all() or not (signed or (array >= 0).all()):
        raise InputError(f"{what} must be finite{'' if signed else ' and not negative'}")
    return array


def _counts(values: ArrayLike, what: str, shape: tuple[int, ...]) -> Array:
    counts = _array(values, what)
    if counts.shape != shape:
        raise InputError(
            f"{what} has the shape {counts.shape}, but the response is for bins of shape {shape}"
        )
    return counts.reshape(-1, shape[-1])


def _seconds(values: ArrayLike, what: str, angles: int) -> Array:
    seconds = _array(values, what, "s")
    if seconds.shape not in ((), (angles,)) or not seconds.any():
        raise InputError(f"{what} must be one positive number, or one for each of the {angles} angles")
    return seconds


def _edges(values: Numbers, what: str, bins: int) -> Array:
    edges = _array(increasing(values, "keV", what), what)
    if len(edges) != bins + 1:
        raise InputError(f"{what}: the response has {bins} of them, which need {bins + 1} edges")
    return edges


def _good_time(mjd: Numbers | None) -> GoodTime:
    if mjd is None:
        return GoodTime(np.zeros((1, 2)), math.nan)
    start, stop = _array(interval(mjd, "", "mjd"), "mjd")
    return GoodTime(np.array([[0.0, (stop - start) * DAY]]), float(start))


def counts_from_arrays(
    counts: ArrayLike | None,
    response: ArrayLike,
    *,
    energies: Numbers,
    exposure: ArrayLike,
    channels: Numbers | None,
    angles: ArrayLike | None,
    background: ArrayLike | None,
    background_exposure: ArrayLike | None,
    mjd: Numbers | None,
    name: str,
) -> AngleCounts:
    """Check the arguments of `from_counts`, which describes them, and make its data set."""
    if not (isinstance(name, str) and re.fullmatch(r"\w{1,32}", name, re.ASCII)):
        raise InputError(f"name: {name!r} cannot name a detector; use up to 32 letters, digits or _")
    areas = _array(response, "response", "cm2", signed=True)
    if areas.ndim not in (3, 4) or len(areas) != 3 or not areas.size:
        raise InputError(
            "response must be (R_I, R_Q, R_U), each of shape (energies, angles) or "
            f"(energies, channels, angles); together they have the shape {areas.shape}"
        )
    if areas[0].min() < 0:
        raise InputError("response: R_I must not be negative")
    shape = areas.shape[2:]
    edges = _edges(energies, "energies", areas.shape[1])
    if edges[0] == 0:
        raise InputError("energies must be positive")
    areas = areas.reshape(*areas.shape[:2], -1, shape[-1])
    if channels is None and areas.shape[2] > 1:
        raise InputError(f"channels: give the edges in keV of the response's {shape[0]} channels")
    measured = edges[[0, -1]] if channels is None else _edges(channels, "channels", areas.shape[2])
    observed = _counts(np.zeros(shape) if counts is None else counts, "counts", shape)
    seconds = _seconds(exposure, "exposure", shape[-1])
    scale = np.zeros(shape[-1])
    off = None
    if (background is None) != (background_exposure is None):
        raise InputError("give both background and background_exposure, or neither")
    if background is not None and background_exposure is not None:
        off = _counts(background, "background", shape)
        off_seconds = _seconds(background_exposure, "background_exposure", shape[-1])
        if not off_seconds.all():
            raise InputError("background_exposure must be positive at every angle")
        scale += seconds / off_seconds
    centres = None if angles is None else _array(angles, "angles", "deg", signed=True)
    if centres is not None and centres.shape != shape[-1:]:
        raise InputError(f"angles: expected the centres of the {shape[-1]} angle bins")
    digest = hashlib.sha256(observed.tobytes() + areas.tobytes() + repr(mjd).encode()).hexdigest()[:8]
    origin = Origin("", name, digest, "", None, 0.0, builtin=False)
    return AngleCounts(
        file=name,
        origin=origin,
        exposure=float(seconds.sum()),
        axes=axes_of(origin),
        counts=observed,
        edges=edges,
        areas=areas,
        livetimes=seconds * np.ones(shape[-1]),
        low=measured[:-1],
        high=measured[1:],
        angles=centres,
        off_counts=off,
        off_scale=scale,
        good=_good_time(mjd),
        digest=digest,
    ).checked()
