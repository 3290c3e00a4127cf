"""What reflection tables bring to a fit: norms near 1e-22, and kinks at the nodes of their grids."""

import numpy as np
import pytest
from table_files import EDGES, write_table

import xpolfit as xp


@pytest.mark.parametrize("kind", ["events", "spectra"])
def test_a_norm_of_any_size(kind):
    truth = xp.Model("polconst*powerlaw").set(A=0.3, norm=0.3)
    data = xp.simulate(truth, 1e4, seed=1, kind=kind, instrument=xp.Instrument("DU1"))
    plain = xp.fit(data, "polconst*powerlaw")["norm"]
    for factor in (1e21, 1e28):
        model = xp.Model("constant*polconst*powerlaw")
        model["factor"].set(factor, limits=(0, 1e40)).freeze()
        fit = xp.fit(data, model)
        assert fit.converged
        assert fit["norm"].value * factor == pytest.approx(plain.value, abs=0.01 * plain.error)
        assert fit["norm"].error * factor == pytest.approx(plain.error, rel=1e-3)


def test_minima_beside_a_node_of_a_table(tmp_path):
    def power_laws(hdus):
        indices = hdus["SPECTRA"].data["PARAMVAL"][:, :1]
        hdus["SPECTRA"].data["INTPSPEC"] = np.diff(EDGES) * EDGES[1:] ** -indices

    path = write_table(
        tmp_path / "t.fits", grids={"Gamma": [1.4, 2.2, 3], "xi": [1, 10, 100]}, edit=power_laws
    )
    truth = xp.Model(f"polconst*atable{{{path}}}").set(A=0.3, Gamma=2.2, norm=0.3)
    truth["xi"].freeze(10)
    for seed in range(8):
        data = xp.simulate(truth, 1e5, seed=seed, kind="spectra", instrument=xp.Instrument("DU1"))
        assert xp.fit(data, truth).converged, seed
