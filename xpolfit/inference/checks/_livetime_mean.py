"""How far dead time lowers a flux that is taken to be steady while it varies."""

import numpy as np

from xpolfit.data import Events, of_kind
from xpolfit.likelihood import JointStatistic, Misfit

_LEAST_LIVE_SHARE = 0.1  # Noise in a sparse bin must not make the detector wholly dead there.


def _dead_share(statistic: JointStatistic) -> float:
    """The share of the good time that is dead, in the events whose dead time follows their rate."""
    good = 0.0
    live = 0.0
    for events in of_kind(statistic.data, Events):
        if events.dead_time is not None:
            good += events.good_time.seconds_between(events.good_time.span)[0]
            live += events.exposure
    return 1 - live / good if good else 0.0


def loss_to_dead_time(statistic: JointStatistic, misfit: Misfit) -> float:
    """The share by which a flux's mean over the livetime lies below its mean over time.

    `misfit` is that of I in bins of time or phase. With D the dead share of all the time, a bin that records
    r times the mean rate is live for the share 1 − D r.
    """
    dead = _dead_share(statistic)
    weights = misfit.variance[0] / misfit.variance[0].sum()
    rates = 1 + misfit.centred().relative[0]
    if not statistic.clocks:  # The model's bins then have the average dead time, and not their own.
        rates = rates * (1 - dead) / np.maximum(1 - dead * rates, _LEAST_LIVE_SHARE)
        return float(1 - 1 / (weights @ rates))
    # The weights are shares of the livetime, to each second of which belong 1 + r D / (1 − D) of good time.
    seconds = weights * (1 - dead + dead * rates)
    return float(1 - 1 / (seconds @ rates))
