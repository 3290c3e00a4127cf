"""One use of each core dependency. CI also runs this file on their lowest declared versions."""

import matplotlib.pyplot as plt
import pytest
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.inference.optimize import _minuit


@pytest.fixture(scope="module")
def data():
    return observed(powerlaw(), 10_000)


def test_a_minuit_that_takes_no_second_derivatives_reaches_the_same_minimum(data, monkeypatch):
    """Such is iminuit before 2.32."""
    expected = xp.fit(data, "polconst*powerlaw")
    installed = _minuit.Minuit

    def older(function, start, grad):
        return installed(function, start, grad=grad)

    older.LEAST_SQUARES = installed.LEAST_SQUARES
    monkeypatch.setattr(_minuit, "Minuit", older)
    found = xp.fit(data, "polconst*powerlaw")
    assert found.converged
    for name in expected.names:
        assert found[name].value == pytest.approx(expected[name].value, abs=0.01 * expected[name].error)
        assert found[name].error == pytest.approx(expected[name].error, rel=1e-3)


def test_a_chain_is_sampled_saved_and_drawn(data, tmp_path):
    fit = xp.fit(data, "polconst*powerlaw")
    posterior = xp.sample(fit, seed=1, progress=True)
    posterior.save(tmp_path / "chain.h5")
    assert (xp.read_result(tmp_path / "chain.h5").chain == posterior.chain).all()
    for draw in (fit.plot, fit.plot_polarization, posterior.corner):
        draw()
        path = tmp_path / f"{draw.__name__}.png"
        plt.savefig(path, dpi=30)
        plt.close()
        assert plt.imread(path).std() > 0


def test_a_region_file_selects_the_same_events_as_its_radius(tmp_path):
    region = tmp_path / "source.reg"
    region.write_text('fk5\ncircle(45,45,60")\n')
    by_file = observed(powerlaw(), 2000, source=region)
    by_radius = observed(powerlaw(), 2000, source=60)
    assert by_file.summary[0]["counts"] == by_radius.summary[0]["counts"]
