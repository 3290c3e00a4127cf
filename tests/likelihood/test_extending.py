"""A new effect of the detector, and a background's parameters, against a sum over events written here."""

from dataclasses import replace

import numpy as np
import pytest
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.data.events._effects import Effect
from xpolfit.likelihood import JointStatistic

REGIONS = {"background_rate": 0.003, "source": 60, "background": (150, 300)}


@pytest.fixture(scope="module")
def data():
    return observed(powerlaw(), 3000, **REGIONS)


@pytest.fixture(scope="module")
def three():
    return observed(powerlaw(), 3000, instrument=xp.Instrument(), ephemeris=(0, 0.8), **REGIONS)


def plain_sum(events, level, rate=0.0, epoch=0.0, kept=1.0, modulation_kept=1.0):
    """2 ∫ rate − 2 Σ ln rate for `powerlaw()` and a flat background of level + rate × days."""
    response = events.response
    photons = -0.01 * np.diff(1 / response.edges)
    matrix = response.matrix.values[:, events.columns]
    counts = (photons * response.area) @ matrix
    modulated = (photons * response.modulated_area) @ matrix * 0.3 * np.exp(2j * np.radians(20))
    widths = (events.high - events.low).astype(float) / 1e6
    middle = np.average(events.gti.mean(axis=1), weights=np.diff(events.gti)[:, 0])

    def level_at(time):
        return level + rate * (events.origin.mjd_zero - epoch + time / 86400)

    aperture = events.aperture
    regions = [
        (events.source, np.ones(len(counts)), aperture.source_area),
        (events.background, aperture.wings * np.ones(len(counts)), aperture.background_area),
    ]
    total = 0.0
    for listed, share, area in regions:
        channel = listed.channel
        polarized = modulated[channel].real * listed.x + modulated[channel].imag * listed.y
        source = share[channel] * (counts[channel] + modulation_kept * polarized)
        rates = kept * (source + area * widths[channel] * level_at(listed.time))
        mean = kept * (share @ counts + area * widths.sum() * level_at(middle))
        total += 2 * events.exposure * mean - 2 * np.log(rates * events.exposure).sum()
    return total


def statistic_of(data, model):
    statistic = JointStatistic(data, model)
    return statistic(statistic.binding.linked(statistic.binding.values[None]))[0]


def test_a_toy_effect_of_the_detector(data):
    class WornGas(Effect):
        def recorded(self, counts):
            return replace(counts, intensity=0.7 * counts.intensity, polarized=0.7 * 0.6 * counts.polarized)

    (events,) = datasets(data)
    worn = xp.Data([replace(events, effects=(WornGas(),))])
    model = powerlaw().set({"background.level": 500})
    assert statistic_of(data, model) == pytest.approx(plain_sum(events, 500), abs=1e-3)
    expected = plain_sum(events, 500, kept=0.7, modulation_kept=0.6)
    assert statistic_of(worn, model) == pytest.approx(expected, abs=1e-3)


def test_a_background_that_varies_in_time(data):
    (events,) = datasets(data)
    model = powerlaw().set({"background.norm": 500})
    model["background.norm"].vary("time")
    model.epoch = events.origin.mjd_zero + events.gti.mean() / 86400
    rate = 600 / (np.ptp(events.gti) / 86400)
    steady = statistic_of(data, model)
    changing = statistic_of(data, model.copy().set({"background.norm.rate": rate}))
    expected = plain_sum(events, 500, rate, model.epoch) - plain_sum(events, 500)
    assert expected > 100
    assert changing - steady == pytest.approx(expected, abs=0.05)


def test_a_fit_finds_a_rising_background_and_saves_it(data, tmp_path):
    (events,) = datasets(data)
    off = events.background
    start, stop = events.gti[0, 0], events.gti[-1, 1]
    chance = 0.5 + 0.5 * (off.time - start) / (stop - start)
    thinned = xp.Data(
        [replace(events, background=off.where(np.random.default_rng(1).random(len(off)) < chance))]
    )
    model = xp.Model("polconst*powerlaw")
    model["background.norm"].vary("time")
    fit = xp.fit(thinned, model)
    rise = (
        fit["background.level.rate[DU1]"].value * (stop - start) / 86400 / fit["background.level[DU1]"].value
    )
    assert fit.converged
    assert rise == pytest.approx(2 / 3, abs=4 * (12 / len(off) / 0.75) ** 0.5)
    fit.save(tmp_path / "fit.json")
    again = xp.read_result(tmp_path / "fit.json", thinned)
    assert again.flux().value == pytest.approx(fit.flux().value, rel=1e-6, abs=0)


def slots(data, model, stem):
    found = JointStatistic(data, model).slots
    return {slot.name.removeprefix(stem): slot for slot in found if slot.base_name == stem}


def test_a_backgrounds_parameters_bind_like_any_other(three):
    bins = three.split(phase=2)
    model = powerlaw()
    assert list(slots(bins, model, "background.level")) == ["[DU1]", "[DU2]", "[DU3]"]
    model["background.level[DU2]"].freeze(400).prior = "log-uniform"
    model["background.level[DU3]"].link("2 * background.level[DU1]")
    model["background.shape1"].tie()
    model["background.shape2"].untie("bin")
    levels = slots(bins, model, "background.level")
    assert [slot.free for slot in levels.values()] == [True, False, False]
    assert (levels["[DU2]"].value, levels["[DU2]"].prior) == (400, "log-uniform")
    binding = JointStatistic(bins, model).binding
    values = dict(
        zip((slot.name for slot in binding.slots), binding.linked(binding.values[None])[0], strict=True)
    )
    assert values["background.level[DU3]"] == 2 * values["background.level[DU1]"]
    assert list(slots(bins, model, "background.shape1")) == [""]
    shapes = slots(bins, model, "background.shape2")
    assert len(shapes) == 6
    assert shapes["[DU2,phase1]"].labels == {"detector": "DU2", "phase": "phase1"}
    assert model["norm"].name == "powerlaw.norm"
    again = xp.Model._from_record(model._record())
    assert [(slot.name, slot.free) for slot in JointStatistic(bins, again).slots] == [
        (slot.name, slot.free) for slot in binding.slots
    ]


@pytest.mark.parametrize("name", ["background.norm", "background.q", "psf.scale", "background.level[DU1]"])
def test_a_parameter_that_the_data_lack_is_refused(name):
    model = powerlaw()
    model[name].freeze(0.5)
    with pytest.raises(xp.InputError, match="the data have no such parameter; load"):
        xp.fit(observed(model, 100), model)
