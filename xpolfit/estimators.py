"""The estimators of Marshall (2021), on plain arrays.

They need no model and no response matrix: only a modulation factor for each event or channel. They
assume equal exposure at all angles and, except for the MDP, no background. Angles are in degrees;
q, u, the degree, the modulation factor and the MDP are fractions.
"""

from xpolfit.estimation import (
    Estimate,
    binned_equal_variance,
    binned_general,
    binned_per_channel,
    channel_flux,
    detection_threshold,
    equal_variance_weights,
    general_weights,
    mdp,
    mdp_from_variance,
    stokes_sum,
    unbinned_diagonal,
    unbinned_exact,
    unbinned_linear,
)

__all__ = [
    "Estimate",
    "binned_equal_variance",
    "binned_general",
    "binned_per_channel",
    "channel_flux",
    "detection_threshold",
    "equal_variance_weights",
    "general_weights",
    "mdp",
    "mdp_from_variance",
    "stokes_sum",
    "unbinned_diagonal",
    "unbinned_exact",
    "unbinned_linear",
]
