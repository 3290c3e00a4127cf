"""An archive folder with every effect of flight at once, through the commands with their defaults."""

import numpy as np
import pytest

NORM = 2.0
DEGREE = 0.3
ANGLE = 30.0


@pytest.fixture(scope="module")
def folder(flight):
    """A point on a background, seen through the sky's PSF with leakage, offsets of 10″ and dead time."""
    gti = flight.good_times(5e4)

    def parts(rng, du):
        return [flight.source(rng, du, gti, NORM, 2, DEGREE, ANGLE), flight.background(rng, du, gti)]

    shifts = 5.8 * np.exp(2j * np.pi * np.arange(3) / 3)
    return flight.observe(gti, parts, shifts=shifts, dead_time=1.15e-3, flight=True, archive=True)


@pytest.mark.parametrize("region", [("--source", 30, "--background", "150,280"), ("--field", 280)])
def test_a_fit_gives_the_truth_and_no_warning(run, flight, folder, region):
    status, saved, report, errors = run(
        "fit", folder, "--caldb", flight.CALDB, *region, "--model", "polconst*powerlaw"
    )
    assert status == 0
    assert not saved["warnings"]
    assert "WARNING" not in (report + errors).upper()
    truths = {"powerlaw.norm": NORM, "powerlaw.PhoIndex": 2, "polconst.A": DEGREE, "polconst.psi": ANGLE}
    for name, truth in truths.items():
        fitted = saved["parameters"][name]
        assert fitted["value"] == pytest.approx(truth, abs=3 * fitted["error"]), name
    assert saved["parameters"]["powerlaw.norm"]["value"] == pytest.approx(NORM, rel=0.02)


def test_a_map_has_the_true_polarization_in_every_pixel_and_no_warning(run, flight, folder):
    status, saved, report, errors = run("map", folder, "--caldb", flight.CALDB, "--field", 280)
    assert status == 0
    assert not saved["warnings"]
    assert "WARNING" not in (report + errors).upper()
    images = {name: np.array(saved["images"][name], dtype=float) for name in ("q", "u", "q_error", "u_error")}
    # The pixels about the source are those in which leakage would show.
    bright = images["q_error"] < 0.2
    assert bright.sum() >= 9
    truth = DEGREE * np.exp(2j * np.radians(ANGLE))
    q_pulls = (images["q"] - truth.real) / images["q_error"]
    u_pulls = (images["u"] - truth.imag) / images["u_error"]
    pulls = np.append(q_pulls[bright], u_pulls[bright])
    assert pulls @ pulls < len(pulls) + 3.5 * np.sqrt(2 * len(pulls))
