"""Fits of other people's data against Xspec's, Sherpa's and independent results."""

import numpy as np
import pytest
from astropy.io import fits
from sources import observed, powerlaw, within

import xpolfit as xp

# Xspec 12.15.1, with A1 moved to the bins' centres; errors from Hesse on a smooth model.
XSPEC_4U1630 = {
    "pollin.A1": (0.03099, 0.00416),
    "pollin.Aslope": (0.014437, 0.00130),
    "pollin.psi1": (17.852, 0.475),
    "tbabs.nH": (8.3134, 0.0100),
    "diskbb.Tin": (1.40968, 0.00184),
    "diskbb.norm": (188.60, 1.25),
    "constant.factor[DU2]": (1.04126, 0.00093),
    "constant.factor[DU3]": (1.02560, 0.00092),
}
POINT = {
    "powerlaw.PhoIndex": (2.1057, 0.0112),
    "powerlaw.norm": (0.30144, 0.00356),
    "polqu.q": (0.0907, 0.0149),
    "polqu.u": (-0.2427, 0.0148),
}
PULSAR_EPHEMERIS = (181353600, 0.8078)


def assert_parameters(record, reference, sigmas, error_share):
    assert record["converged"]
    for name, (value, error) in reference.items():
        assert record["parameters"][name]["value"] == pytest.approx(value, abs=sigmas * error), name
        assert record["parameters"][name]["error"] == pytest.approx(error, rel=error_share), name


def test_4u1630_reaches_xspecs_minimum_from_no_starting_values(shared, run):
    files = sorted(shared.glob("4u1630/*-30bins.pha"))
    expression = "constant*pollin*tbabs*diskbb"
    status, from_command, text, _ = run("fit", *files, "--model", expression, "--freeze", "psislope=0")
    model = xp.Model(expression)
    model["psislope"].freeze(0)
    assert status == 0 and "abundances angr" in text and "ixpe_d2_20170101_alpha075_02.rmf" in text
    for record in (from_command, xp.fit(xp.load(files), model).to_dict()):
        assert record["statistic"]["value"] == pytest.approx(923.93, abs=1)
        assert record["statistic"]["dof"] == 262
        assert [term["bins"] for term in record["statistic"]["terms"]] == [30] * 9
        assert_parameters(record, XSPEC_4U1630, 0.2, 0.05)


def test_a_bridged_disk_has_true_errors_despite_single_precision(shared, xspec_library):
    model = xp.Model("constant*pollin*tbabs*diskpbb")  # With p = 0.75 this is diskbb.
    model["psislope"].freeze(0), model["p"].freeze(0.75)
    fit = xp.fit(xp.load(shared / "4u1630"), model)
    assert fit.converged and fit.statistic == pytest.approx(923.93, abs=1)
    assert fit["Tin"].error == pytest.approx(0.00184, rel=0.05)
    assert fit["nH"].error == pytest.approx(0.0100, rel=0.05)


def test_point_source_events(shared, run, point):
    status, record, _, _ = run(
        "fit", shared / "events/point", "--caldb", shared / "caldb", "--model", "polqu*powerlaw"
    )
    stokes = xp.fit(point, "polqu*powerlaw")
    polar = xp.fit(point, "polconst*powerlaw")
    assert status == 0 and sum(term["bins"] for term in record["statistic"]["terms"]) == 120_925
    assert_parameters(record, POINT, 0.1, 0.02)
    assert_parameters(stokes.to_dict(), POINT, 0.1, 0.02)
    assert polar.statistic == pytest.approx(stokes.statistic, abs=1e-3)
    assert polar["A"].value == pytest.approx(np.hypot(0.0907, 0.2427), abs=0.001)
    assert polar["psi"].value == pytest.approx(np.degrees(np.arctan2(-0.2427, 0.0907)) / 2, abs=0.1)
    assert stokes.test_polarization().delta_statistic == pytest.approx(304.24, abs=0.01)


def test_rxsj1708_gives_xspecs_nine_chi_squares(shared):
    data = xp.load(shared / "rxsj1708" / "*_src_*", caldb=shared / "caldb", energy=(2, 7.99))
    expression = "constant*tbabs*(polconst*bbodyrad + polconst*powerlaw)"
    model = xp.Model(expression, abund="wilm").set(
        {
            "polconst.A": 0.743506,
            "polconst.psi": 31.3150,
            "bbodyrad.norm": 52.4757,
            "powerlaw.norm": 0.0353257,
        },
        nH=2.01175,
        kT=0.457768,
        PhoIndex=2.83789,
    )
    model.set({"polconst_5.A": 0.782828, "polconst_5.psi": -60.7064})
    model.set({"factor[DU1]": 0.856609, "factor[DU2]": 0.869272, "factor[DU3]": 0.844890})
    xspec = [147.27, 133.17, 196.57, 86.44, 149.80, 158.19, 97.92, 145.67, 148.05]
    terms = xp.evaluate(data, model).terms
    assert [term["value"] for term in terms] == pytest.approx(xspec, abs=0.1)
    assert [term["bins"] for term in terms] == [122, 149, 149, 119, 149, 149, 121, 149, 149]
    free = xp.fit(data, xp.Model(expression, abund="wilm"))
    assert free.converged and free.statistic <= sum(xspec)
    assert free.statistic == pytest.approx(xp.fit(data, model).statistic, abs=0.01)


def test_faint_source_with_background(shared):
    folder = shared / "events" / "faint"
    data = xp.load(
        folder, caldb=shared / "caldb", source=folder / "source.reg", background=folder / "background.reg"
    )
    assert [summary["counts"] for summary in data.summary] == pytest.approx([1794, 1705, 1697], abs=1)
    assert [summary["background_counts"] for summary in data.summary] == pytest.approx(
        [7426, 7641, 7577], abs=1
    )
    fit = xp.fit(data, "polconst*powerlaw")
    assert fit.converged
    for name, truth in {"PhoIndex": 2.4, "norm": 1.2e-3, "A": 0.5, "psi": 70}.items():
        assert within(fit[name], truth, 3), name
    look = xp.quicklook(data).polarization
    assert abs(look.pd - 0.5) < 3 * look.pd_error
    assert look.mdp99 == pytest.approx(fit.polarization.mdp99, rel=0.05)


@pytest.fixture(scope="module")
def pulsar(shared):
    return xp.load(shared / "events" / "pulsar", caldb=shared / "caldb", ephemeris=PULSAR_EPHEMERIS)


def test_rotating_vector_model_on_unbinned_phases(pulsar):
    reference = {
        "rvm.A": (0.394, 0.011),
        "rvm.incl": (84, 14),
        "rvm.obliq": (23.4, 1.3),
        "rvm.psi": (39.6, 0.8),
        "rvm.phi0": (0.212, 0.008),
    }
    assert_parameters(xp.fit(pulsar, "rvm*powerlaw").to_dict(), reference, 0.1, 0.07)


def test_phase_cuts_give_the_true_norm_of_each_phase(pulsar):
    def truth(low, high):
        return 0.25 * (
            1 + 0.5 * (np.sin(2 * np.pi * high) - np.sin(2 * np.pi * low)) / (2 * np.pi * (high - low))
        )

    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].freeze(1.2)
    for cut in ((0.4, 0.6), (-0.1, 0.1)):
        assert within(xp.fit(pulsar.select(phase=cut), model)["norm"], truth(*cut), 3)
    for name in ("norm", "A", "psi"):
        model[name].untie("bin")
    fit = xp.fit(pulsar.split(phase=5), model)
    assert fit.converged and len(fit.names) == 15
    for number in range(5):
        assert within(fit[f"norm[phase{number + 1}]"], truth(number / 5, (number + 1) / 5), 3)


def test_chandra_gives_sherpas_statistics(shared):
    options = {"energy": (0.495, 7.01), "ungroup": True}
    fit = xp.fit(xp.load(shared / "chandra" / "3c273.pi", **options), "powerlaw")
    assert (fit.terms[0]["name"], fit.terms[0]["bins"]) == ("wstat", 446)
    assert fit.statistic == pytest.approx(497.532, abs=0.05)
    assert (fit["PhoIndex"].value, fit["PhoIndex"].error) == pytest.approx((1.8951, 0.0592), abs=3e-4)
    assert fit["norm"].value == pytest.approx(1.8215e-4, rel=1e-3)
    alone = xp.fit(xp.load(shared / "chandra" / "3c273.pi", background=False, **options), "powerlaw")
    assert alone.terms[0]["name"] == "cstat" and alone.statistic == pytest.approx(497.145, abs=0.05)
    assert alone["PhoIndex"].value == pytest.approx(1.8738, abs=3e-4)


def test_events_and_an_ordinary_spectrum_fit_jointly(shared, point, tmp_path):
    """The point source as Chandra would see it, folded here with astropy alone."""
    folder = shared / "chandra"
    rows = fits.getdata(folder / "3c273.rmf", "MATRIX")
    area = fits.getdata(folder / "3c273.arf", "SPECRESP")["SPECRESP"]
    photons = 0.9 * 0.3 / 1.1 * (rows["ENERG_LO"] ** -1.1 - rows["ENERG_HI"] ** -1.1)
    expected = np.zeros(1024)
    for row, rate in zip(rows, photons * area, strict=True):
        groups = zip(row["F_CHAN"], row["N_CHAN"], strict=True)
        expected[np.concatenate([np.arange(first - 1, first - 1 + n) for first, n in groups])] += (
            rate * row["MATRIX"]
        )
    columns = [
        fits.Column("CHANNEL", "J", array=np.arange(1, 1025)),
        fits.Column("COUNTS", "J", array=np.random.default_rng(2).poisson(2000 * expected)),
    ]
    hdu = fits.BinTableHDU.from_columns(columns, name="SPECTRUM")
    hdu.header.update(TELESCOP="CHANDRA", INSTRUME="ACIS", EXPOSURE=2000.0, POISSERR=True)
    hdu.writeto(tmp_path / "other.pi")
    other = xp.load(
        tmp_path / "other.pi", rmf=folder / "3c273.rmf", arf=folder / "3c273.arf", energy=(0.5, 7)
    )
    assert not isinstance(other._sets[0].response.matrix.values, np.ndarray)  # It stays sparse.
    fit = xp.fit(point + other, "constant*polconst*powerlaw")
    assert fit.converged and [term["name"] for term in fit.terms] == ["unbinned"] * 3 + ["cstat"]
    for name, truth in {"PhoIndex": 2.1, "norm": 0.3, "A": 0.25, "psi": -35, "factor[ACIS]": 0.9}.items():
        assert within(fit[name], truth, 3), name
    assert fit["PhoIndex"].error < 0.6 * 0.0112


def test_exported_spectra_agree_with_the_event_fit(point, tmp_path):
    events = xp.fit(point, "polqu*powerlaw")
    point.to_spectra().regroup(channels=10).export(tmp_path)
    spectra = xp.fit(xp.load(tmp_path), "polqu*powerlaw")
    assert {term["name"] for term in spectra.terms} == {"chi2"}
    for name in events.names:
        assert spectra[name].value == pytest.approx(events[name].value, abs=0.3 * events[name].error)
        assert spectra[name].error == pytest.approx(events[name].error, rel=0.03)


@pytest.mark.parametrize("weighting", ["SIMPLE", "NEFF"])
def test_weighted_spectra_agree_with_the_weighted_event_fit(weighting):
    data = observed(powerlaw(), 300_000, weights="moments")
    events, spectra = (
        xp.fit(form, "polqu*powerlaw") for form in (data, data.to_spectra(weighting).regroup(channels=5))
    )
    for name in ("q", "u"):
        assert spectra[name].value == pytest.approx(events[name].value, abs=0.3 * events[name].error)
        assert spectra[name].error == pytest.approx(events[name].error, rel=0.03)
    # NEFF responses hold the weights' scale at the true energy, so they are right only to 2% or so.
    assert spectra.flux().value == pytest.approx(
        events.flux().value, rel=0.002 if weighting == "SIMPLE" else 0.02, abs=0
    )
