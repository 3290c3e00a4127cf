"""Real files of other missions load as they are, and give the fits of repaired copies."""

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp


@pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
@pytest.mark.parametrize(
    ("folder", "rmf", "band", "statistic", "bins", "index"),
    [
        ("chandra_catalogue", None, (0.5, 7), 501.87, 444, 1.0584),
        ("integral", None, (25, 200), 89.25, 78, 3.137),
        ("rosat", "pspcc_gain1_256.rsp", None, 503.00, 7, 1.7655),
    ],
)
def test_reference_fits(shared, folder, rmf, band, statistic, bins, index):
    folder = shared / "missions" / folder
    data = u.load(folder, energy=band, rmf=rmf and folder / rmf)
    fit = xp.fit(data, "powerlaw")
    assert (fit.statistic, fit.dof + 2) == (pytest.approx(statistic, abs=0.006), bins)
    assert fit["PhoIndex"].value == pytest.approx(index, abs=5e-4)
    assert "under 10 counts" not in u.remarks(data)[1]


def test_a_burst_takes_the_matrix_of_its_time(shared):
    spectra, matrices = (next((shared / "missions/gbm").glob(name)) for name in ("*.pha", "*.rsp2"))
    # The first matrix ends 47.6 s after the trigger; these rows are 19 s and 78 s after it.
    for row, choice, number in ((580, "", 1), (637, "", 2), (580, "{2}", 2), (580, "[SPECRESP MATRIX,3]", 3)):
        data = u.load(f"{spectra}{{{row}}}", rmf=f"{matrices}{choice}", energy=(10, 900))
        plain = np.zeros((140, 128))
        for values, stored in zip(plain, fits.getdata(matrices, ("SPECRESP MATRIX", number)), strict=True):
            first, count = stored["F_CHAN"][0] - 1, stored["N_CHAN"][0]
            values[first : first + count] = stored["MATRIX"]
        assert_allclose(u.only(data).response.matrix.values, plain)
        assert_allclose(u.only(data).record.counts, fits.getdata(spectra, "SPECTRUM")["COUNTS"][row - 1])
        u.says(u.remarks(data)[0], f"matrix {number} of")
        assert not data.warnings
    u.says(u.remarks(u.load(f"{spectra}{{1}}", rmf=matrices))[1], "times outside the matrix")
