"""The statistics against slow, plain sums written here."""

import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special
from sources import observed, powerlaw, source_counts, within

import xpolfit as xp
from xpolfit.data.events._events import EventList
from xpolfit.instrument._calibration import builtin_folder
from xpolfit.likelihood._panels import Panels
from xpolfit.likelihood.events import _kernel, _series
from xpolfit.likelihood.events._cells import Cells
from xpolfit.likelihood.events._node_values import NodeValues


def folded_by_hand(rmf, arf, mrf, exposure, index, norm, q, u):
    """a, b and c for each channel, one energy at a time."""
    rows, area, modulated = (
        fits.getdata(rmf, "MATRIX"),
        fits.getdata(arf, 1)["SPECRESP"],
        fits.getdata(mrf, 1)["SPECRESP"],
    )
    a, b, c = np.zeros((3, 375))
    for row, plain, polarized in zip(rows, area, modulated, strict=True):
        low, high = float(row["ENERG_LO"]), float(row["ENERG_HI"])
        photons = exposure * norm * (high ** (1 - index) - low ** (1 - index)) / (1 - index)
        for k, chance in enumerate(row["MATRIX"].tolist(), int(row["F_CHAN"])):
            a[k] += chance * float(plain) * photons
            b[k] += chance * float(polarized) * photons * q
            c[k] += chance * float(polarized) * photons * u
    return a, b, c


def builtin_by_hand(*values, suffix=""):
    names = "builtin_du1.rmf.gz", f"builtin_du1{suffix}.arf.gz", f"builtin_du1{suffix}.mrf.gz"
    return folded_by_hand(*(builtin_folder() / name for name in names), *values)


def test_s_is_the_plain_double_sum(shared):
    path, calibration = shared / "events/point/point_det2_evt2.fits.gz", shared / "caldb/ixpe/gpd/cpf"
    files = [calibration / kind / f"ixpe_d2_obssim20220702_v013.{kind}" for kind in ("rmf", "arf", "mrf")]
    events, header = fits.getdata(path, header=True)
    like = xp.Likelihood(xp.load(path, caldb=shared / "caldb"), "polqu*powerlaw")
    assert like.names == ["polqu.q", "polqu.u", "powerlaw.PhoIndex", "powerlaw.norm"]
    for q, u, index, norm in [(0.1, -0.2, 2.1, 0.3), (-0.7, 0.7, 0.5, 0.02)]:
        a, b, c = folded_by_hand(*files, header["LIVETIME"], index, norm, q, u)
        total = 2 * math.fsum(a[50:200])
        for k, x, y in zip(events["PI"].tolist(), events["Q"].tolist(), events["U"].tolist(), strict=True):
            if 50 <= k < 200:
                total -= 2 * math.log(a[k] + b[k] * x / 2 + c[k] * y / 2)
        assert like([q, u, index, norm]) == pytest.approx(total, abs=1e-4, rel=0)


def test_a_batch_equals_its_rows_and_limits_give_infinity(point):
    like = xp.Likelihood(point, "constant*tbabs*pollin*(diskbb + powerlaw)")
    start = xp.Likelihood(point, xp.Model("polqu*powerlaw").set(PhoIndex=1.0, q=0.5)).start
    assert (start[0], start[2]) == (0.5, 1.0)
    centre = np.array([1, 1, 0.1, 0.2, 0.01, -30, 1, 1.0, 1, 2, 0.3])
    batch = centre * np.random.default_rng(0).uniform(0.9, 1.1, (7, len(centre)))
    batch[3, like.names.index("tbabs.nH")], batch[5, 0] = -1, np.nan
    totals = like(batch)
    assert np.isinf(totals).tolist() == [False, False, False, True, False, True, False]
    assert totals == pytest.approx([like(row) for row in batch], abs=1e-4, rel=0)
    assert xp.Likelihood(point, "polqu*powerlaw")([0.8, 0.8, 2, 0.3]) == np.inf


def events_with(rng, count, channels, offset, weighted):
    doubled = rng.vonmises(1.0, rng.uniform(0, 1), count)
    x, y = (
        np.cos(doubled) + offset * rng.normal(0.5, 0.3, count),
        np.sin(doubled) + offset * rng.normal(0, 0.3, count),
    )
    channel = (channels * rng.random(count) ** 3).astype(np.uint16)
    return EventList(channels, channel, x, y, weight=rng.beta(2, 3, count) if weighted else None)


@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([0, 1, 1400, 3000, 40_000]),
    largest=st.floats(0, 0.99),
    offset=st.sampled_from([0, 0.03, 0.3]),
    weighted=st.booleans(),
)
def test_the_series_equals_the_direct_sum(seed, count, largest, offset, weighted):
    rng = np.random.default_rng(seed)
    events = events_with(rng, count, 12, offset, weighted)
    modulation = (
        largest * rng.random((3, 12)) ** 0.3 * np.exp(2j * np.pi * rng.random((3, 1))) * [[1], [0.5], [0.1]]
    )
    x, y = events.stokes(slice(None))
    with np.errstate(all="ignore"):
        densities = [1 + row.real[events.channel] * x + row.imag[events.channel] * y for row in modulation]
        plain = [np.log(each).sum() if (each > 0).all() else -np.inf for each in densities]
        kernel = _kernel.Kernel(Cells(events, {}, Panels.of_integers(12), 1), 1e-5)
        assert kernel(NodeValues.of_nodes(modulation)) == pytest.approx(plain, abs=1e-5, rel=0)


@pytest.mark.parametrize("weights", ["none", "moments"])
def test_the_fast_path_holds_with_background_phase_bins_and_full_polarization(weights, monkeypatch):
    options = {"background_rate": 0.01, "source": 60, "background": (150, 300), "ephemeris": (0, 0.3)}
    data = observed(powerlaw(1.0), 60_000, weights=weights, **options).split(phase=3)
    like = xp.Likelihood(data, "polconst*powerlaw")
    points = np.tile(like.start, (4, 1))
    points[:, 0] = 0, 0.3, 0.7, 1
    used = []
    series = _series.Series.sum
    monkeypatch.setattr(_series.Series, "sum", lambda *arguments: used.append(1) or series(*arguments))
    fast = [like(point) for point in points]
    assert len(used) >= 12
    monkeypatch.setattr(_series, "ORDERS", ())
    like = xp.Likelihood(data, "polconst*powerlaw")
    used.clear()
    assert like(points) == pytest.approx(fast, abs=1e-3, rel=0) and not used


def test_source_and_off_regions_with_wings_and_a_polarized_background(tmp_path):
    xp.simulate(
        powerlaw(), 2e4, instrument=xp.Instrument("DU1"), seed=1, background_rate=2e-3, output=tmp_path
    )
    data = xp.load(tmp_path, source=60, background=(150, 300), position=(45, 45), polarized_background=True)
    like, events = xp.Likelihood(data, "polqu*powerlaw"), fits.getdata(tmp_path / "sim_det1_evt2.fits")
    shape = [-0.8, 0.1, 0.05]
    values = [0.2, -0.1, 2.2, 0.012, 300.0, *shape, 0.05, -0.02, -0.08, 0.11]
    w, sigma, n, core, eta = fits.getdata(builtin_folder() / "builtin_du1_psf.fits.gz")[0]

    def share(inner, outer):
        return integrate.quad(
            lambda r: r * (w * np.exp(-0.5 * (r / sigma) ** 2) + n * (1 + (r / core) ** 2) ** -eta),
            inner,
            outer,
        )[0]

    a, b, c = (part[50:200] for part in builtin_by_hand(2e4, 2.2, 0.012, 0.2, -0.1))
    energy = np.log(np.arange(50, 200) * 0.04 + 0.02)
    place = 2 * (energy - energy[0]) / np.ptp(energy) - 1
    density = (
        300e-6
        * 2e4
        * 0.04
        * np.exp(sum(x * special.eval_legendre(j + 1, place) for j, x in enumerate(shape)))
    )
    radius = 2.6 * np.hypot(events["X"] - 300.5, events["Y"] - 300.5)
    total = sum((x / 2) ** 2 for x in shape) + (0.08**2 + 0.11**2) / 0.3**2
    for inner, outer in ((0, 60), (150, 300)):
        f, diffuse = share(inner, outer) / share(0, np.inf), density * np.pi * (outer**2 - inner**2) / 3600
        inside = events[(radius > inner) & (radius < outer) & (events["PI"] >= 50) & (events["PI"] < 200)]
        k, x, y = inside["PI"] - 50, inside["Q"] / 2, inside["U"] / 2
        total += 2 * (f * a + diffuse).sum()
        modulated = 1 + (0.05 - 0.08 * place[k]) * x + (-0.02 + 0.11 * place[k]) * y
        total -= 2 * np.log(f * (a[k] + b[k] * x + c[k] * y) + diffuse[k] * modulated).sum()
    assert like(values) == pytest.approx(total, abs=0.05)  # Areas and PSF shares are sampled to about 1e-5.


def test_a_bright_sources_wings_are_not_taken_for_background():
    data = observed(powerlaw(), 400_000, source=20, background=(21, 30))
    fit = xp.fit(data, "polconst*powerlaw")
    assert fit.converged and within(fit.flux((2, 8)), 0.01 * np.log(4) * 1.602177e-9)
    blind = xp.Data([replace(data._sets[0], aperture=replace(data._sets[0].aperture, wings=0.0))])
    assert not within(xp.fit(blind, "polconst*powerlaw").flux((2, 8)), 0.01 * np.log(4) * 1.602177e-9, 10)


def test_counts_in_angle_bins_follow_the_poisson_statistic():
    data = observed(powerlaw(0.8), 3000)
    events, exposure = data._sets[0].source, data.summary[0]["exposure"]
    a, b, c = (part[50:200, None] for part in builtin_by_hand(exposure, 2.1, 0.011, 0.5, 0.3))
    edges = np.radians(np.linspace(-90, 90, 7))
    counts = np.histogram2d(events.channel, np.arctan2(events.y, events.x) / 2, (np.arange(151), edges))[0]
    expected = (
        a * np.diff(edges) + b * np.diff(np.sin(2 * edges)) / 2 - c * np.diff(np.cos(2 * edges)) / 2
    ) / np.pi
    plain = 2 * (expected - counts + special.xlogy(counts, counts / expected)).sum()
    assert xp.Likelihood(data.binned(6), "polqu*powerlaw")([0.5, 0.3, 2.1, 0.011]) == pytest.approx(
        plain, abs=1e-6
    )


def test_coarse_angle_bins_lose_precision_but_add_no_bias():
    data = observed(powerlaw(0.8), 200_000)
    whole, coarse = xp.fit(data, "polconst*powerlaw"), xp.fit(data.binned(4), "polconst*powerlaw")
    assert within(coarse["A"], 0.8) and coarse.dof == 600 - 4
    assert coarse["A"].error / whole["A"].error == pytest.approx(1 / np.sinc(1 / 4), rel=0.02)


@pytest.mark.parametrize("angles", [0, 12])
def test_a_corrected_spurious_modulation_stays_corrected(angles):
    """The detector adds 3% along Q, and level-2 processing subtracts it from every event."""
    data = observed(powerlaw(0.0), 1_000_000)
    events, rng = data._sets[0].source, np.random.default_rng(3)
    doubled = rng.uniform(0, 2 * np.pi, 3 * len(events))
    doubled = doubled[rng.uniform(0, 1.03, len(doubled)) < 1 + 0.03 * np.cos(doubled)][: len(events)]

    def fitted(x, y):
        changed = xp.Data([replace(data._sets[0], source=replace(events, x=x, y=y))])
        return xp.fit(changed.binned(angles) if angles else changed, "polqu*powerlaw")["q"]

    x, y = np.cos(doubled) - 0.03 / 2, np.sin(doubled)
    assert within(fitted(x, y), 0, 3)
    assert not within(fitted(x / np.hypot(x, y), y / np.hypot(x, y)), 0, 6)


@pytest.mark.parametrize("statistic", ["wstat", "pgstat"])
def test_profiled_backgrounds_against_a_numerical_minimum(shared, statistic):
    data = xp.load(shared / "chandra/3c273.pi", energy=(1, 3), statistic=statistic, ungroup=True)
    like, bins = xp.Likelihood(data, "powerlaw"), data._sets[0].bins
    model = next(like._statistic.expected(np.array([[2.0, 3e-4]])))[1][0]

    def cash(n, m):
        return 2 * (m - n + special.xlogy(n, n / m))

    def both_regions(b, m, on, off, variance, scale):
        return cash(on, m + scale * b) + (
            cash(off, b) if statistic == "wstat" else (b - off) ** 2 / max(variance, 1e-9)
        )

    total = 0
    for row in zip(model, bins.counts, bins.background, bins.background_variance, bins.scale, strict=True):
        lowest = 1e-12 if statistic == "wstat" else 1e-9 - row[0] / row[-1]
        total += optimize.minimize_scalar(
            both_regions, bounds=(lowest, 50), args=row, options={"xatol": 1e-11}
        ).fun
    assert like([2.0, 3e-4]) == pytest.approx(total, abs=1e-3)


def test_gain_follows_xspecs_convention():
    """With E′ = E/slope − offset, a line at E′ is redistributed as one at E, and has the area of E′."""
    data = observed(powerlaw(), 100)
    response = data._sets[0].response

    def counts(energy, slope=1.0, offset=0.0):
        model = xp.Model("gaussian").set(
            {"LineE": energy, "Sigma": 0.1, "norm": 1, "gain.slope": slope, "gain.offset": offset}
        )
        statistic = xp.Likelihood(data, model)._statistic
        return source_counts(statistic)[0]

    def centre(values):
        return values @ (np.arange(50, 200) * 0.04 + 0.02) / values.sum()

    shifted = counts(4.0, 1.05, 0.2)
    assert centre(shifted) == pytest.approx(centre(counts(1.05 * 4.2)), abs=2e-3)
    area = np.interp(4.0, response.edges[1:] - 0.02, response.area)
    assert shifted.sum() / counts(4.41).sum() == pytest.approx(
        area / np.interp(4.41, response.edges[1:] - 0.02, response.area), rel=3e-3
    )


def test_a_fit_recovers_each_detectors_gain():
    truth = xp.Model("tbabs*polconst*(powerlaw + gaussian)").set(
        nH=3, A=0.2, psi=10, PhoIndex=2, LineE=5, Sigma=0.05
    )
    truth.set({"powerlaw.norm": 0.1, "gaussian.norm": 0.003})
    for parameter in list(truth):
        parameter.frozen = "norm" not in parameter.name
    model = truth.copy()
    model["gain.slope"].thaw(), model["gain.offset"].thaw()
    truth.set({"gain.slope[DU1]": 1.03, "gain.offset[DU1]": -0.05, "gain.slope[DU2]": 0.98})
    fit = xp.fit(observed(truth, 300_000, instrument=xp.Instrument(["DU1", "DU2"])), model)
    assert fit.converged and fit["gain.slope[DU1]"].error < 0.005
    for name, value in {
        "slope[DU1]": 1.03,
        "offset[DU1]": -0.05,
        "slope[DU2]": 0.98,
        "offset[DU2]": 0,
    }.items():
        assert within(fit[f"gain.{name}"], value), name


def test_frozen_components_are_computed_once(point):
    calls = []

    @xp.component("multiplicative")
    def screen(energy, depth=0.1):
        calls.append(depth)
        return np.exp(-depth / energy)

    model = xp.Model("screen*polconst*powerlaw", components=[screen])
    model["depth"].freeze()
    like = xp.Likelihood(point, model)
    like([0.2, 10, 2, 0.3])
    before = len(calls)
    like(np.array([[0.2, 10, 2, 0.3]]) * np.linspace(0.9, 1.1, 20)[:, None])
    assert len(calls) == before > 0
