"""Model data, xset, abundance files and $HEADAS."""

import json

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp
from xpolfit.models.xspec._catalogue import model_file
from xpolfit.models.xspec._library import check_printed

pytestmark = pytest.mark.usefixtures("xspec_library")
EDGES = np.linspace(2, 8, 13)
TRANSMITTED = np.linspace(0.2, 0.9, 12)


@pytest.fixture(autouse=True)
def no_ambient_model_data(monkeypatch):
    monkeypatch.delenv("XPOLFIT_MODEL_DATA", raising=False)


def photons(expression, values=None, **keywords):
    return xp.Model(expression, **keywords).set(values).evaluate(EDGES)[0]


def reopened(model):
    return xp.Model._from_record(json.loads(json.dumps(model._record())))


def write_zxipcf_table(folder, transmitted):
    """zxipcf's file is a multiplicative table in column and log ξ. This one is the same at every point."""
    folder.mkdir(parents=True, exist_ok=True)

    def table(name, **columns):
        made = [fits.Column(key, form, array=values) for key, (form, values) in columns.items()]
        return fits.BinTableHDU.from_columns(made, name=name)

    axes = np.array([[1e-3, 1e26], [-4, 7]])
    limits = dict.fromkeys(("INITIAL", "MINIMUM", "BOTTOM"), ("E", axes[:, 0]))
    limits |= dict.fromkeys(("TOP", "MAXIMUM"), ("E", axes[:, 1]))
    parameters = table(
        "PARAMETERS",
        NAME=("12A", ["column", "rlogxi"]),
        METHOD=("J", [0, 0]),
        DELTA=("E", [0.1, 0.1]),
        NUMBVALS=("J", [2, 2]),
        VALUE=("2E", axes),
        **limits,
    )
    parameters.header.update(NINTPARM=2, NADDPARM=0)
    points = [(column, xi) for column in axes[0] for xi in axes[1]]
    primary = fits.PrimaryHDU()
    primary.header.update(MODLNAME="zxipcf", MODLUNIT="", REDSHIFT=True, ADDMODEL=False, HDUCLASS="OGIP")
    energies = table("ENERGIES", ENERG_LO=("E", EDGES[:-1]), ENERG_HI=("E", EDGES[1:]))
    spectra = table("SPECTRA", PARAMVAL=("2E", points), INTPSPEC=("12E", [transmitted] * 4))
    fits.HDUList([primary, parameters, energies, spectra]).writeto(folder / "zxipcf_mtable.fits")
    return folder


def covering(**keywords):
    return photons("zxipcf*powerlaw", {"CvrFract": 0.8}, **keywords) / photons("powerlaw")


@pytest.mark.parametrize(
    ("name", "file"),
    [("zxipcf", "zxipcf_mtable.fits"), ("absori", "mansig.fits"), ("ismdust", "ismdust_edge")],
)
def test_a_missing_file_is_noticed_after_another_component_has_printed(name, file):
    with pytest.raises(xp.InputError, match=f"{name} needs model data files .{file}.*XPOLFIT_MODEL_DATA"):
        photons(f"polconst*tbfeo*{name}*powerlaw")


def test_a_file_that_only_some_parameters_need():
    assert photons("pexriv").all()
    with pytest.raises(xp.InputError, match=r"mansig\.fits"):
        photons("pexriv", {"rel_refl": 1})


def test_the_plasma_models_files_are_named_by_their_version():
    with pytest.raises(xp.InputError, match=r"apec_v3\.0\.9_coco\.fits"):
        photons("apec", xset={"APECROOT": "3.0.9"})
    check_printed("nteea", ["WARNING: This is an experimental model"], None, local=False)


def test_a_folder_of_model_data(tmp_path, monkeypatch):
    named = write_zxipcf_table(tmp_path / "model data", TRANSMITTED)
    ambient = write_zxipcf_table(tmp_path / "other", TRANSMITTED[::-1])
    monkeypatch.setenv("XPOLFIT_MODEL_DATA", str(ambient))
    assert covering(model_data=named) == pytest.approx(0.2 + 0.8 * TRANSMITTED, rel=1e-5)
    assert covering() == pytest.approx(0.2 + 0.8 * TRANSMITTED[::-1], rel=1e-5)
    with pytest.raises(xp.InputError, match=r"\(kerrbb\.fits\) that it cannot read in .*model data"):
        photons("kerrbb", model_data=named)

    model = xp.Model("zxipcf*powerlaw", model_data=named)
    assert reopened(model)._record() == model._record()
    named.rename(tmp_path / "moved")  # As on another computer.
    assert reopened(model).evaluate(EDGES)[0] == pytest.approx(photons("zxipcf*powerlaw"))
    with pytest.raises(xp.InputError, match="no such file or folder"):
        xp.Model("powerlaw", model_data=named)
    monkeypatch.setenv("XPOLFIT_MODEL_DATA", str(named))
    with pytest.raises(xp.InputError, match="XPOLFIT_MODEL_DATA: .*no such file"):
        covering()


def test_a_heasoft_installation(tmp_path, monkeypatch):
    """The packaged library stands in for HEASoft's, though it wants spectral inside $HEADAS."""
    manager, headas = model_file().parent, tmp_path / "heasoft/x86_64-pc-linux-gnu"
    write_zxipcf_table(tmp_path / "heasoft/spectral/modelData", TRANSMITTED)
    headas.mkdir()
    (headas / "lib").symlink_to(manager.parents[1] / "lib")
    (tmp_path / "heasoft/spectral/manager").symlink_to(manager)
    monkeypatch.setenv("HEADAS", str(headas))
    assert model_file().is_relative_to(tmp_path)
    with pytest.raises(xp.InputError, match=r"\$HEADAS.*has no spectral folder"):
        covering()
    (headas / "spectral").symlink_to(tmp_path / "heasoft/spectral")
    assert covering() == pytest.approx(0.2 + 0.8 * TRANSMITTED, rel=1e-5)
    monkeypatch.setenv("HEADAS", str(tmp_path))
    with pytest.raises(xp.InputError, match=r"cannot load Xspec's library from \$HEADAS"):
        covering()


def test_xset_reaches_a_component_that_is_otherwise_native():
    """With these two, a power law's norm is its flux between them, in 1e-12 erg/cm²/s."""
    model = xp.Model("powerlaw", xset={"pow_emin": 2, "POW_EMAX": "8"}).set(PhoIndex=2, norm=3)
    expected = 3e-12 / (1.602177e-9 * np.log(4)) * -np.diff(1 / EDGES)
    # The library's value is 0.35% below this.
    assert reopened(model).evaluate(EDGES)[0] == pytest.approx(expected, rel=5e-3)
    assert "xset POW_EMIN 2" in repr(model)
    assert not xp.Model("powerlaw", xset={"APECROOT": "3.0.9"})._tree.component.noisy


@pytest.mark.parametrize("xset", ["APECROOT 3", {"two words": 1}, {"A": "x\ny"}, {"abund": "wilm"}])
def test_bad_xset(xset):
    with pytest.raises(xp.InputError, match="xset: "):
        xp.Model("powerlaw", xset=xset)


def test_an_abundance_file(tmp_path):
    tables = (model_file().parent / "abundances.dat").read_text().splitlines()
    wilms = next(line for line in tables if line.startswith("wilm")).split()[1:]
    path = tmp_path / "my abundances.txt"
    path.write_text("\r\n".join(wilms))
    model = xp.Model("tbabs*phabs*powerlaw", abund=path)
    expected = photons("tbabs*phabs*powerlaw", abund="wilm")
    assert model.abund == f"file {path}" == xp.Model("powerlaw", abund=model.abund).abund
    assert model._files == [path]
    path.unlink()
    assert reopened(model).evaluate(EDGES)[0] == pytest.approx(expected, rel=1e-5)
    assert expected != pytest.approx(photons("tbabs*phabs*powerlaw"), rel=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "30 numbers"), ("1 " * 31, "30"), ("H 1", "30"), ("1 nan", "30"), ("12 11", "is 1")],
)
def test_bad_abundance_files(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(xp.InputError, match=f"a.txt: .*{cause}"):
        xp.Model("powerlaw", abund=str(tmp_path / "a.txt"))


def test_a_short_abundance_file_warns(tmp_path):
    (tmp_path / "a.txt").write_text("1\n0.1\n")
    with pytest.warns(xp.XpolfitWarning, match="2 abundances of 30"):
        xp.Model("powerlaw", abund=tmp_path / "a.txt")


def test_unused_settings_stay_out_of_the_record():
    assert list(xp.Model("cflux*powerlaw", energies="reset")._record()) == [
        "expression",
        "abund",
        "xsect",
        "settings",
    ]
