"""Files laid out as ixpeobssim 33 writes them, with xpobssim, xpphase, xpselect and xpbin."""

import numpy as np
import pytest
import untidy as u
from numpy.testing import assert_allclose

import xpolfit as xp

ARGUMENTS = dict.fromkeys(["tmin", "tmax", "phasemin", "phasemax", "emin", "emax", "rad", "regfile", "mask"])
ARGUMENTS |= dict.fromkeys(["tinvert", "phaseinvert", "einvert", "ltimeupdate"], False) | {
    "ltimealg": "LTSCALE"
}
CUT = {"tmin": u.START + 100, "tmax": np.float64(u.START + 700)}
PHASES = {"phasemin": 0.25, "phasemax": 0.5}


@pytest.fixture(scope="module")
def simulated(columns):
    return (
        {"LIVETIME": columns["PI"], "ENERGY": 0.04 * columns["PI"]}
        | columns
        | {
            "PI": columns["PI"].astype(np.float32),
            "W_MOM": np.ones(len(columns["PI"]), np.float32),
            "PHASE": (columns["TIME"] * 7 % 1).astype(np.float32),
        }
    )


def written(path, columns, *runs, irfname="ixpe:obssim20220702:v13", **keywords):
    history = "".join(f"Processed with xpselect with arguments {ARGUMENTS | run}." for run in runs)
    truth = u.hdu("MONTE_CARLO", {"MC_PI": columns["PI"]}, {"IRFNAME": irfname})
    return u.event_file(
        path, columns, extra=[truth], history=history, OBS_ID=-1, TIMEUNIT="seconds", **keywords
    )


def test_fractional_pi_falls_where_xpbin_puts_it(tmp_path, simulated, caldb):
    shift = np.random.default_rng(0).choice([-0.5, -0.3, 0, 0.49, 0.5], len(simulated["PI"]))
    columns = simulated | {"PI": (simulated["PI"] + shift).astype(np.float32)}
    expected = np.histogram(columns["PI"], np.arange(376) - 0.5)[0][50:200]
    assert np.array_equal(
        u.only(u.load(written(tmp_path / "e.fits", columns), caldb=caldb)).source.counts, expected
    )


@pytest.mark.parametrize("intent", ["obssim20211209", "obssim20220702_alpha075"])
def test_a_simulation_takes_the_responses_it_was_made_with(tmp_path, simulated, caldb, intent):
    data = u.load(written(tmp_path / "e.fits", simulated, irfname=f"ixpe:{intent}:v13"), caldb=caldb)
    assert u.names(data) == [f"ixpe_d1_{intent}_v013.{kind}" for kind in ("rmf", "arf", "mrf")]
    assert not data.warnings
    assert data.to_spectra().summary[0]["counts"] == data.summary[0]["counts"]


def test_own_files_replace_only_their_kind_in_a_simulation(shared, tmp_path, simulated, caldb):
    path = written(tmp_path / "e.fits", simulated, irfname="ixpe:obssim20211209:v13")
    data = u.load(path, caldb=caldb, rmf=u.calibration(shared, "rmf"))
    assert ["20211209" in name for name in u.names(data)] == [False, True, True]


def test_a_simulations_missing_responses_are_not_replaced(tmp_path, simulated, caldb):
    path = written(tmp_path / "e.fits", simulated, irfname="ixpe:obssim20240101:v13")
    u.says(u.refusal(path, caldb=caldb), path, "ixpe_d1_obssim20240101_v013.rmf")


@pytest.mark.parametrize(
    ("run", "header", "same"),
    [
        (CUT, {}, {"time": tuple(CUT.values())}),
        (CUT | {"ltimeupdate": True}, {"ONTIME": 600.0, "LIVETIME": 596.0}, {"time": tuple(CUT.values())}),
        (
            CUT | {"ltimeupdate": True, "ltimealg": "LTSUM"},
            {"ONTIME": 600.0, "LIVETIME": 396.0},
            {"time": tuple(CUT.values())},
        ),
        ({"tmax": u.START + 700, "tinvert": True}, {}, {"time": (u.START + 700, np.inf)}),
        (PHASES, {}, {"phase": (0.25, 0.5)}),
        (PHASES | {"ltimeupdate": True}, {"ONTIME": 250.0, "LIVETIME": 247.5}, {"phase": (0.25, 0.5)}),
        (PHASES | {"phaseinvert": True}, {}, {"phase": (0.5, 1.25)}),
        ({"emin": 3.0, "emax": 6.0}, {}, {"energy": (3, 6)}),
    ],
)
def test_a_file_cut_by_xpselect_equals_our_own_cut(tmp_path, simulated, caldb, run, header, same):
    ((axis, (low, high)),) = same.items()
    values = simulated[axis.upper()] + 0.02 * (axis == "energy")
    values = (values - low) % 1 + low if axis == "phase" else values
    path = written(tmp_path / "cut.fits", u.rows(simulated, (values >= low) & (values < high)), run, **header)
    cut, ours = (
        u.load(path, caldb=caldb),
        u.load(written(tmp_path / "e.fits", simulated), caldb=caldb, **same),
    )
    assert_allclose(cut.summary[0]["exposure"], ours.summary[0]["exposure"])
    # The rates in S are per whole file, and a cut in time makes the file shorter.
    constant = (
        2 * ours.summary[0]["counts"] * np.log(u.only(cut).table.livetime / u.only(ours).table.livetime)
    )
    assert u.statistic(cut) + constant == pytest.approx(u.statistic(ours), abs=1e-5)
    assert all("by xpselect" in text for text in cut.warnings)


def test_phase_bins_cut_by_xpselect_add_up(tmp_path, simulated, caldb):
    early = simulated["PHASE"] < 0.5
    written(tmp_path / "a.fits", u.rows(simulated, early), {"phasemax": 0.5})
    written(tmp_path / "b.fits", u.rows(simulated, ~early), {"phasemin": 0.5})
    assert sum(each["exposure"] for each in u.load(tmp_path, caldb=caldb).summary) == u.LIVETIME
    u.says(u.refusal(tmp_path, caldb=caldb, ephemeris=(0, 7)), "a.fits", "cut in phase")
    written(tmp_path / "whole.fits", simulated)
    u.says(u.refusal(tmp_path, caldb=caldb), "whole.fits", "same photons")


@pytest.mark.parametrize(
    ("run", "cause"), [({"rad": 0.5}, "cut to a region"), ({"mask": "m.npy"}, "by a mask")]
)
def test_cuts_that_cannot_be_allowed_for_warn(tmp_path, simulated, caldb, run, cause):
    with pytest.warns(xp.XpolfitWarning, match=cause):
        xp.load(written(tmp_path / "e.fits", simulated, run), caldb=caldb)


@pytest.mark.parametrize(
    "runs",
    [[PHASES, {"phasemax": 0.4}], [CUT | {"ltimeupdate": True}, PHASES], [{"emin": 3, "einvert": True}]],
)
def test_cuts_that_cannot_be_followed_are_refused(tmp_path, simulated, caldb, runs):
    u.says(u.refusal(written(tmp_path / "e.fits", simulated, *runs), caldb=caldb), "e.fits", "uncut file")


def binned(shared, folder, columns, weights, flavour):
    """xpbin's spectra state no weighting, and name their responses by absolute paths."""

    def total(values):
        return np.bincount(columns["PI"], values, 375)

    scale = total(weights) / np.maximum(total(weights**2), 1e-30) / u.LIVETIME
    for stokes, (suffix, x) in enumerate((("", 1), ("q", columns["Q"]), ("u", columns["U"]))):
        rmf, area = (
            u.calibration(shared, k, flavour=flavour).name for k in ("rmf", "mrf" if stokes else "arf")
        )
        rate, error = scale * total(weights * x), scale * np.sqrt(total((weights * x) ** 2))
        table = {
            "CHANNEL": np.arange(375),
            "RATE": rate.astype(np.float32),
            "STAT_ERR": error.astype(np.float32),
        }
        keywords = {
            "TELESCOP": "IXPE",
            "DETNAM": "DU1",
            "EXPOSURE": u.LIVETIME,
            "POISSERR": False,
            "TSTART": u.START,
        }
        keywords |= {"RESPFILE": f"/opt/{rmf}", "ANCRFILE": f"/opt/{area}", "XFLT0001": f"Stokes:{stokes}"}
        u.write(folder / f"e_pha1{suffix}.fits", u.hdu("SPECTRUM", table, keywords))
    u.write(folder / "e_pcube.fits", u.hdu("POLARIZATION", {"PD": [0.1]}))
    return folder


@pytest.mark.parametrize(("scheme", "flavour"), [("UNWEIGHTED", ""), ("NEFF", "_alpha075")])
def test_xpbin_spectra_equal_ours(shared, tmp_path, events, columns, caldb, scheme, flavour):
    weights = columns["W_MOM"].astype(float) ** bool(flavour)
    theirs = u.load(binned(shared, tmp_path, columns, weights, flavour), caldb=caldb)
    ours = u.load(events, caldb=caldb, weights="moments").to_spectra(scheme).regroup(channels=1)
    assert u.statistic(theirs) == pytest.approx(u.statistic(ours), rel=1e-5)


def test_weighted_xpbin_spectra_refuse_unweighted_responses(shared, tmp_path, columns, caldb):
    binned(shared, tmp_path, columns, columns["W_MOM"].astype(float), "")
    u.says(u.refusal(tmp_path, caldb=caldb), "e_pha1.fits needs NEFF", "20220702_v013.rmf")
