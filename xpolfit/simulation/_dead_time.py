"""The events that a detector misses while it reads out an earlier one."""

import numpy as np

from xpolfit._types import Array


def recorded_while_live(times: Array, readout: float) -> Array:
    """Which of some sorted times are recorded, if each recorded one blocks the next `readout` seconds.

    An event that is missed blocks nothing: the dead time is not paralysable.
    """
    next_live = np.searchsorted(times, times + readout)
    # An event that nothing precedes closely is surely recorded. Each begins a chain of recorded ones.
    recorded = np.append(np.diff(times, prepend=-np.inf) >= readout, True)  # The last ends every chain.
    latest = np.flatnonzero(recorded[:-1])
    while len(latest):
        following = next_live[latest]
        latest = following[~recorded[following]]
        recorded[latest] = True
    return recorded[:-1]
