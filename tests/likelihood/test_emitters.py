"""Emitters summed by a matrix product, against the plain sum of their products."""

import numpy as np
import pytest

from xpolfit.likelihood.events._emitters import Emitter, FixedSpread, rate_at_nodes
from xpolfit.models import Emission, Stokes


def test_counts_at_nodes_are_the_sum_of_each_emitters():
    rng, channels = np.random.default_rng(1), np.array([0, 3, 4])
    swinging = Stokes(rng.random((6, 2, 1)), rng.random((6, 2, 1)) * np.exp(2j))
    emissions = [
        Emission(Stokes(*rng.random((2, 1, 5))), swinging),
        Emission(Stokes(*rng.random((2, 2, 5))), Stokes(*rng.random((2, 1, 1)))),
        Emission(Stokes(rng.random((2, 5))), Stokes(rng.random((2, 1)))),
        Emission(Stokes(*rng.random((2, 2, 5))), Stokes(*rng.random((2, 2, 1)))),
    ]
    pairs = list(zip(emissions, [*rng.random((3, 7, 1)), rng.random((7, 5))], strict=True))
    found = rate_at_nodes(
        [Emitter(each, [FixedSpread(shares)]) for each, shares in pairs], 0, channels
    ).product
    for part in ("intensity", "linear"):
        plain = sum(getattr(each.product, part)[..., None, :] * shares for each, shares in pairs)
        assert getattr(found, part) == pytest.approx(plain[..., channels])
