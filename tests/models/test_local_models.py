"""Local models in each of Xspec's calling conventions. Fortran's are written in C, which can follow them."""

import json
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from conftest import unavailable

import xpolfit as xp
from xpolfit.models.xspec import _local

EDGES = np.linspace(2, 8, 13)
SOURCE = r"""
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <valarray>
typedef std::valarray<double> Reals;

template <class Real> void ramp(const Real* e, int n, const Real* p, Real* out) {
    for (int i = 0; i < n; i++) out[i] = (e[i + 1] - e[i]) * (p[0] + p[1] * (e[i + 1] + e[i]));
}
#define IN_C(name) void name(const double* e, int n, const double* p, int spectrum, double* out, double*, \
                             const char* text)
extern "C" {
float DGFILT(int, const char*);
void only_in_the_xspec_program();
void never_called() { only_in_the_xspec_program(); }

IN_C(rampInC) { ramp(e, n, p, out); }
void ramp4_(float* e, int* n, float* p, int*, float* out, float*) { ramp(e, *n, p, out); }
void ramp8_(double* e, int* n, double* p, int*, double* out, double*) { ramp(e, *n, p, out); }
void rampInCpp(const Reals& e, const Reals& p, int, Reals& out, Reals& errors, const std::string&) {
    out.resize(e.size() - 1);
    errors.resize(0);
    if (p.size() == 2) ramp(&e[0], int(out.size()), &p[0], &out[0]);
}
IN_C(dim) { for (int i = 0; i < n; i++) out[i] = p[0] * atof(text); }
IN_C(twice) { for (int i = 0; i < n; i++) out[i] *= 2; }
IN_C(crash) { abort(); }
IN_C(tabled) {
    FILE* file = fopen("ramp_table.dat", "r");
    if (!file) { puts("cannot open ramp_table.dat"); return; }
    for (int i = 0; i < n; i++) out[i] = 7;
    fclose(file);
}
IN_C(slab) {
    int stokes = p[2] < 0 ? int(DGFILT(spectrum, "Stokes")) : 0;
    double angle = p[1] * M_PI / 90, fraction[] = {1, p[0] * cos(angle), p[0] * sin(angle)};
    for (int i = 0; i < n; i++) out[i] = fraction[stokes] * (1 / e[i] - 1 / e[i + 1]);
}
}
"""
RAMP = 'level " " 1. 0. 0. 10. 10. 0.01\nslope 1/keV 5.d-1 0. 0. 10. 10. -0.01\n'
RAMPS = {"rampc": "c_rampInC", "rampf": "Ramp4", "rampd": "F_ramp8", "rampcpp": "C_rampInCpp"}
DESCRIPTION = "".join(f"{name} 2 0. 1.e20 {routine} add 0\n{RAMP}\n" for name, routine in RAMPS.items())
DESCRIPTION += """
dim 1 0. 1.e20 c_dim mul 0 0 0.25
*scale " " 2

twice 0 0. 1.e20 c_twice con 0
crash 0 0. 1.e20 c_crash add 0
absent 0 0. 1.e20 c_absent add 0
tabled 0 0. 1.e20 c_tabled add 0
turner 0 0. 1.e20 c_dim mul 0 1

slab 3 0. 1.e20 c_slab add 0 1
degree " " 0.1 0 0 1 1 0.01
angle deg 10 -90 -90 90 90 0.01
$Stokes -1
"""


@pytest.fixture(scope="module")
def package(tmp_path_factory, xspec_library):
    compiler = shutil.which("c++") or shutil.which("g++")
    if not compiler:
        unavailable("there is no C++ compiler")
    folder = tmp_path_factory.mktemp("local models")
    (folder / "ramps.cxx").write_text(SOURCE)
    (folder / "lmodel.dat").write_text(DESCRIPTION)
    command = [compiler, "-shared", "-fPIC", "-Wl,-z,lazy", "ramps.cxx", "-o", "libramps.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", RAMPS)
def test_calling_conventions(package, name):
    model = xp.Model(name, local_models=[package]).set(level=3, norm=2)
    expected = 2 * (3 * np.diff(EDGES) + 0.5 * np.diff(EDGES**2))
    assert model.evaluate(EDGES)[0] == pytest.approx(expected, rel=1e-6 if name == "rampf" else 1e-14)
    assert model["slope"].frozen and not model["level"].frozen


def test_a_factor_and_a_convolution(package):
    model = xp.Model("polconst*twice*dim*powerlaw", local_models=package / "libramps.so").set(scale=3)
    model = pickle.loads(pickle.dumps(model))  # noqa: S301
    assert model.evaluate(EDGES)[0] == pytest.approx(2 * 3 * 0.25 * np.diff(np.log(EDGES)))


def test_a_polarized_model_reads_xflt(package):
    model = xp.Model("slab", local_models=[package]).set(degree=0.3, angle=-60)
    expected = xp.Model("polconst*powerlaw").set(A=0.3, psi=-60, PhoIndex=2).evaluate(EDGES)
    np.testing.assert_allclose(model.evaluate(EDGES), expected, rtol=1e-12)
    with pytest.raises(xp.InputError, match="same spectrum for I, Q and U"):
        model.set(Stokes=0).evaluate(EDGES)
    with pytest.raises(xp.InputError, match="only an additive local model"):
        xp.Model("turner*powerlaw", local_models=[package])


def test_a_saved_fit_loads_only_a_library_that_the_user_names(package, tmp_path, monkeypatch):
    truth = xp.Model("polconst*powerlaw").set(A=0.3, psi=-60, PhoIndex=2, norm=0.3)
    data = xp.simulate(truth, 1e4, seed=3)
    truth["PhoIndex"].freeze()
    native, local = xp.fit(data, truth), xp.fit(data, xp.Model("slab", local_models=[package]))
    assert local.statistic == pytest.approx(native.statistic, abs=0.01)
    local.save(tmp_path / "fit.json")
    assert str(package / "lmodel.dat") in (tmp_path / "fit.json").read_text()

    monkeypatch.setattr(_local, "_trusted_in_this_process", {})  # As in a new process.
    assert xp.read_result(tmp_path / "fit.json").statistic == local.statistic
    with pytest.raises(xp.InputError, match="libramps.so, which is not loaded"):
        xp.read_result(tmp_path / "fit.json", data)
    moved = shutil.copytree(package, tmp_path / "moved")
    again = xp.read_result(tmp_path / "fit.json", data, local_models=[moved])
    assert again.model._record()["local_models"] == [str(moved / "libramps.so")]
    assert "local_models" not in json.dumps(xp.Model("powerlaw", local_models=[package])._record())


def test_failures_in_the_code(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, cause in (("crash", "stopped"), ("absent", "no function absent"), ("tabled", "ramp_table.dat")):
        with pytest.raises(xp.InputError, match=f"{name}.*{cause}"):
            xp.Model(name, local_models=[package]).evaluate(EDGES)
    (tmp_path / "ramp_table.dat").touch()
    assert (xp.Model("tabled", local_models=[package]).evaluate(EDGES)[0] == 7).all()


@pytest.mark.usefixtures("xspec_library")
def test_bad_packages(tmp_path):
    def refused(cause):
        with pytest.raises(xp.InputError, match=cause):
            xp.Model("rampc", local_models=[tmp_path]).evaluate(EDGES)

    refused("no compiled library")
    (tmp_path / "libone.so").write_text("not code")
    refused("no lmodel.dat")
    (tmp_path / "lmodel_one.dat").write_text(DESCRIPTION[:70])
    refused("lmodel_one.dat: cannot read the model that starts 'rampc")
    (tmp_path / "lmodel_one.dat").write_text(DESCRIPTION)
    refused("cannot load the library: .*libone.so")
    (tmp_path / "libtwo.so").touch()
    refused("libone.so, libtwo.so; name one")
