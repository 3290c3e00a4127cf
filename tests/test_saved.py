"""What release 2 saved opens whole. Its files in `saved/` must never be replaced."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import xpolfit as xp

SAVED = Path(__file__).parent / "saved"
# In erg/cm²/s, as release 2 gave them for these results.
VARYING_FLUX = 1.4194137764641608e-11
CHAIN_FLUX = 1.4187507786659998e-11
NEBULA_FLUX = 8.683077428701615e-12


@pytest.fixture(scope="module")
def turning():
    return xp.load(SAVED / "release2_turning.fits.gz", source=60, background=(150, 300))


@pytest.fixture(scope="module")
def nebula():
    return xp.load(SAVED / "release2_nebula.fits.gz", field=150, position=(45, 45))


def assert_a_new_fit_agrees(saved, data):
    again = xp.fit(data, saved.model)
    assert again.names == saved.names
    assert again.statistic == pytest.approx(saved.statistic, abs=0.02)
    for name in saved.names:
        assert again[name].value == pytest.approx(saved[name].value, abs=0.02 * saved[name].error)
        assert again[name].error == pytest.approx(saved[name].error, rel=0.02)


@pytest.mark.parametrize("name", ["release2_varying_fit.json", "release2_sky_fit.json"])
def test_a_fit_opens_without_its_data(name):
    stored = json.loads((SAVED / name).read_text(encoding="utf-8"))
    fit = xp.read_result(SAVED / name)
    assert fit.to_dict() == stored
    assert fit.warnings == stored["warnings"]
    for parameter in fit.names:
        assert fit[parameter].value == stored["parameters"][parameter]["value"]
        assert parameter in fit.to_csv()
    assert "tabular" in fit.to_latex()


def test_a_varying_fit(turning):
    fit = xp.read_result(SAVED / "release2_varying_fit.json", turning)
    assert "73.7 ± 8.0%" in str(fit.polarization_table())
    assert "28.8 to 54.8 (90%)" in str(fit)
    assert fit.flux().value == pytest.approx(VARYING_FLUX, rel=1e-6, abs=0)
    assert_a_new_fit_agrees(fit, turning)


def test_a_sky_fit(nebula):
    fit = xp.read_result(SAVED / "release2_sky_fit.json", nebula)
    assert list(fit.sources) == ["skypoint", "skygauss"]
    assert fit.sources["skygauss"].q == pytest.approx(fit["q"].value)
    assert fit.flux(component="skygauss").value == pytest.approx(NEBULA_FLUX, rel=1e-6, abs=0)
    assert_a_new_fit_agrees(fit, nebula)


def test_a_chain(turning):
    posterior = xp.read_result(SAVED / "release2_chain.h5", turning.split(time=2))
    assert list(posterior.bins) == ["time1", "time2"]
    assert np.median(posterior.samples("psi[time2]")) == posterior["psi[time2]"].value
    assert posterior.flux().value == pytest.approx(CHAIN_FLUX, rel=1e-6, abs=0)
    assert not posterior.converged


def test_a_chain_goes_on(turning, tmp_path):
    path = shutil.copy(SAVED / "release2_chain.h5", tmp_path)
    model = xp.Model("polconst*powerlaw")
    model["psi"].untie("bin")
    fit = xp.fit(turning.split(time=2), model)
    longer = xp.sample(fit, seed=1, chain=path, max_steps=20)
    assert longer.diagnostics["steps"] == 20
    assert longer.diagnostics["walkers"] == 22
