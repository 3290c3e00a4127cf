"""What terms give to the quick look and to figures."""

from dataclasses import dataclass

from xpolfit._types import Array


@dataclass(frozen=True)
class ChannelSums:
    """Per channel, in effective counts. Those with two rows are for q and for u."""

    low: Array
    high: Array
    mu: Array
    counts: Array  # Observed in the source region.
    source: Array  # Less the background.
    noise: Array  # The variance of Q/√2: the counts that contribute noise.
    source_variance: Array  # What the background adds to the uncertainty of `source`.
    signal: Array  # Σ cos 2ψ and Σ sin 2ψ
    response: Array  # The source's Σ cos² 2ψ and Σ sin² 2ψ
    variance: Array  # Of `signal`


@dataclass(frozen=True)
class CountTable:
    """Counts of one Stokes parameter (0, 1 or 2) in bins of energy."""

    stokes: int
    low: Array
    high: Array
    net: Array  # Less the background.
    variance: Array
    background: Array
    model: Array | None = None
    model_variance: Array | None = None  # That of `net` if the model is true.
