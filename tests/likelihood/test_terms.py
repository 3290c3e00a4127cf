"""A new kind of data needs a data set and a term, and no edit elsewhere."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.data._dataset import Dataset, axes_of
from xpolfit.formats._headers import Origin
from xpolfit.likelihood._residuals import Residuals
from xpolfit.likelihood._term import Term
from xpolfit.models import OwnParameter
from xpolfit.models._component import ParameterSpec

EDGES = np.geomspace(10, 100, 13)
ERROR = 2e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Fluxes(Dataset):
    """Photon fluxes in bands, with Gaussian errors and an unknown offset."""

    measured: np.ndarray
    band = (10.0, 100.0)
    polarimetric = False

    def signature(self):
        return self.measured.tolist()


class FluxTerm(Term, handles=Fluxes):
    name, bins, edges = "gaussian", 12, EDGES

    def parameters(self):
        return [OwnParameter("meter.offset", ParameterSpec("offset", 0.0), holder=self.data.file)]

    def expect(self, model_batch):
        return self.photons(model_batch).intensity + model_batch.own * ERROR

    def statistic(self, expected):
        return (((self.data.measured - expected) / ERROR) ** 2).sum(axis=1)

    def standardised(self, expected):
        return [expected / ERROR]

    def source_counts(self, expected):
        return expected.sum(axis=1) / ERROR

    @property
    def net_counts(self):
        return self.data.measured.sum() / ERROR

    def residuals(self, expected):
        pulls = (self.data.measured - expected[0]) / ERROR
        return [Residuals(pulls, expected[0] / ERROR, EDGES[:-1], EDGES[1:], "I")]

    def replica(self, expected, rng):
        return replace(self.data, measured=rng.normal(expected[0], ERROR))


SHAPE = -np.diff(1 / EDGES)


def meter(wiggle=0.0):
    measured = np.random.default_rng(1).normal(0.01 * SHAPE + 3 * ERROR, ERROR) + wiggle * (-1) ** np.arange(
        12
    )
    origin = Origin("TOY", "METER", "1", "", None, 0.0, False)
    return Fluxes(file="meter", origin=origin, exposure=1.0, axes=axes_of(origin), measured=measured)


def test_a_toy_term_is_fitted_as_least_squares_says():
    model = xp.Model("powerlaw")
    model["PhoIndex"].freeze(2)
    fit, design = xp.fit(xp.Data([meter()]), model), np.column_stack([SHAPE / ERROR, np.ones(12)])
    assert fit.names == ["powerlaw.norm", "meter.offset[METER]"]
    best = np.linalg.lstsq(design, meter().measured / ERROR)[0]
    assert [fit[name].value for name in fit.names] == pytest.approx(best, rel=1e-4)
    assert fit.covariance == pytest.approx(np.linalg.inv(design.T @ design), rel=1e-3)
    posterior = xp.sample(fit, seed=1)
    assert (
        posterior.converged
        and abs(posterior["norm"].value - best[0]) < 4 * fit["norm"].error / 2000**0.5 * 1.26
    )
    assert posterior["norm"].error == pytest.approx(fit["norm"].error, rel=4 / 4000**0.5)


def test_a_toy_term_joins_events_and_is_checked_and_saved(tmp_path):
    events = observed(powerlaw(), 3000)
    fit = xp.fit(data := events + xp.Data([meter()]), "polconst*powerlaw")
    assert fit.converged and not fit.agreement.poor and fit.goodness(10, seed=1).p_value > 0.1
    alone = xp.fit(events, "polconst*powerlaw"), xp.fit(xp.Data([meter()]), "powerlaw")
    assert fit["PhoIndex"].error ** -2 > sum(each["PhoIndex"].error ** -2 for each in alone)
    fit.save(tmp_path / "fit.json")
    again = xp.read_result(tmp_path / "fit.json", data)
    assert again.to_dict() == fit.to_dict() and again.flux().error == pytest.approx(
        fit.flux().error, rel=1e-3, abs=0
    )
    other = events + xp.Data([meter(wiggle=3 * ERROR)])
    with pytest.raises(xp.InputError, match="other data"):
        xp.read_result(tmp_path / "fit.json", other)
    poor = xp.fit(other, "polconst*powerlaw")
    assert "does not describe the data" in repr(poor) and poor.goodness(10, seed=1).p_value < 0.1
