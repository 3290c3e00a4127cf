"""Whether the pulse stays in place through the data. The measure is the counts' own mean pulse."""

import math
from dataclasses import replace

import numpy as np

from xpolfit._findings import Finding
from xpolfit.data import Events
from xpolfit.estimation.pulses import PulseTable
from xpolfit.inference.checks._axis_searches import AxisTest, along_line
from xpolfit.inference.checks._axis_sums import AxisSums
from xpolfit.inference.checks._misfit_kinds import PULSE_DRIFTS
from xpolfit.inference.checks._patterns import Pattern, log_chi2_chance
from xpolfit.inference.checks._risk import is_untied
from xpolfit.likelihood import JointStatistic, Misfit, Quantity

_BINS = 96
_FINE_BINS = 1024
_CELLS = 128
_FEWEST_EVENTS = 200  # With fewer, no drift is measured and the sums are far from normal.
_FEWEST_CELLS = 8  # Of phase. A narrower cut shows no shape.
_HARMLESS_RMS = 0.004  # Cycles. So small an offset lowers even the fifth harmonic by under 1%.
_RUNAWAY_SHARE = 0.25  # Of the false alarms, for a drift so fast that it leaves no mean pulse.
_RUNAWAY_HARMONICS = 2
_RUNAWAY_RATES = 4096
_RUNAWAY_TRIALS = 4  # For each step of time: noise has about so many chances among all the rates.
_SMALL_DRIFT = 0.3  # Cycles over the data. Up to this, the offsets from the mean pulse measure a drift.
_STEADY_SHARE = 0.7  # Of the offsets' excess χ². If a straight line explains as much, the drift is steady.


def _folded_groups(statistic: JointStatistic) -> dict[str, list[Events]]:
    """The event lists whose phases the fit uses. Observations are apart if each has a pulse of its own."""
    sets = []
    for term in statistic.terms:
        events = term.data.as_events()
        if events is None or events.source.phase is None or not events.has_times:
            continue
        if "phase" in statistic.clocks or events.phases[1] - events.phases[0] < 1:
            sets.append(events)
    if not sets:
        return {}
    coefficients = {column for column, slot in enumerate(statistic.slots) if slot.owner is not None}
    if not is_untied(statistic, coefficients.union(statistic.polarization_columns), "observation"):
        return {"": sets}
    groups: dict[str, list[Events]] = {}
    for events in sets:
        place = events.axes.get("observation")
        groups.setdefault(place.label if place else "", []).append(events)
    return groups


def _runaway(table: PulseTable, noise: float) -> Pattern:
    """The steady drift that gains most in Z² over none. Its `frequency` is in cycles for each step of time.

    A pulse whose amplitude changes gains nothing from any drift.
    """
    series = np.zeros((_RUNAWAY_RATES, _RUNAWAY_HARMONICS), complex)
    np.add.at(series, table.steps % _RUNAWAY_RATES, table.amplitudes(_RUNAWAY_HARMONICS))
    powers = np.abs(np.fft.fft(series, axis=0)) ** 2 / noise
    rates = np.arange(_RUNAWAY_RATES)
    z_squared = np.zeros(_RUNAWAY_RATES)
    for order in range(1, _RUNAWAY_HARMONICS + 1):
        z_squared += powers[order * rates % _RUNAWAY_RATES, order - 1]
    best = int(np.argmax(z_squared))
    trials = min(_RUNAWAY_TRIALS * (np.ptp(table.steps) + 1), _RUNAWAY_RATES)
    log_chance = log_chi2_chance(z_squared[best] - z_squared[0], 2 * _RUNAWAY_HARMONICS) + math.log(trials)
    return Pattern(log_chance, frequency=float(np.fft.fftfreq(_RUNAWAY_RATES)[best]))


def _excess_chi2(misfit: Misfit) -> float:
    """The χ² of the offsets about their mean, less what noise gives."""
    centred = misfit.centred()
    return float((centred.excess * centred.relative).sum() - np.count_nonzero(centred.variance) + 1)


def _line(sums: AxisSums) -> tuple[float, float]:
    """The slope of the offsets in cycles a second, and its χ²."""
    misfit = sums.misfits["pulse phase"]
    information = misfit.variance[0]
    times = (sums.low + sums.high) / 2
    times -= np.average(times, weights=information)
    slope = (misfit.excess[0] @ times) / (information @ times**2)
    return float(slope), float(slope**2 * (information @ times**2))


def _rms(sums: AxisSums) -> float:
    """The rms offset in cycles, without the noise. It is no less than that of the best straight line."""
    misfit = sums.misfits["pulse phase"]
    return math.sqrt(max(_excess_chi2(misfit), _line(sums)[1]) / misfit.variance.sum())


def drift_test(table: PulseTable, part: str = "") -> AxisTest | None:
    """The search of the pulse's offsets along time, or None if the table cannot show any."""
    exposed = np.count_nonzero(table.seconds.sum(axis=0))
    if len(table.steps) < 2 or table.counts.sum() < _FEWEST_EVENTS or exposed < _FEWEST_CELLS:
        return None
    offsets = table.offsets()
    if np.count_nonzero(offsets.information) < 2:
        return None
    low = table.width * table.steps
    misfits: dict[Quantity, Misfit] = {
        "pulse phase": Misfit.of(offsets.score, offsets.information, offsets.seen_information)
    }
    sums = AxisSums("time", low, low + table.width, misfits, part)
    test = along_line(sums, "pulse phase")
    log_chance = test.log_chance - math.log(1 - _RUNAWAY_SHARE)
    if _rms(sums) < _HARMLESS_RMS:
        log_chance = 0.0

    slope, chi2_of_line = _line(sums)
    is_steady = chi2_of_line > _STEADY_SHARE * _excess_chi2(sums.misfits["pulse phase"])
    test = replace(test, log_chance=log_chance, turn=slope if is_steady else None)
    if exposed < len(table.phases):  # A cut in phase hides a pulse that leaves it.
        return test
    runaway = _runaway(table, offsets.noise).with_share(_RUNAWAY_SHARE)
    assert runaway.frequency is not None
    is_large = abs(runaway.frequency) * np.ptp(table.steps) > _SMALL_DRIFT
    if is_large and runaway.log_chance < min(_STEADY_SHARE * log_chance, 0):
        return replace(
            test, log_chance=min(runaway.log_chance, log_chance), turn=runaway.frequency / table.width
        )
    return test


def pulse_tests(statistic: JointStatistic) -> list[AxisTest]:
    """The tests of a fit's pulse. There are none unless the model or a cut uses phase."""
    tests = []
    for part, sets in _folded_groups(statistic).items():
        if sum(len(events.source) for events in sets) < _FEWEST_EVENTS:
            continue
        table = PulseTable.of(sets, _BINS, _CELLS)
        if table.offsets().noise > 1:  # A fast drift looks like flickering, until the bins are short.
            table = PulseTable.of(sets, _FINE_BINS, _CELLS)
        test = drift_test(table, part)
        if test is not None:
            tests.append(test)
    return tests


def drift_in_words(test: AxisTest) -> str:
    """How the pulse moves."""
    sums = test.sums
    if test.turn is None:
        return f"it wanders by {_rms(sums):.2g} cycle rms, or changes its shape"
    drift = abs(test.turn) * (sums.high[-1] - sums.low[0])
    unit = "cycles" if drift > 1 else "cycle"
    sense = "high" if test.turn > 0 else "low"
    return (
        f"it drifts by {drift:.2f} {unit} from the start to the end, as if the frequency were "
        f"{abs(test.turn):.2g} Hz too {sense}"
    )


def drift_finding(test: AxisTest, sigmas: float) -> Finding:
    """The finding of a test that failed with this significance."""
    where = f" in {test.sums.part}" if test.sums.part else ""
    message = (
        f"the pulse does not stay in place{where} ({sigmas:.1f}σ): {drift_in_words(test)}, which smears the "
        "flux, the degree and the angle in phase"
    )
    remedy = (
        'before any cut in phase, fold on refine_ephemeris(data, "F0", "F1").ephemeris, '
        "or give --refine F0,F1"
    )
    if test.turn is None:
        remedy += "; if this stays, refine F2 too, give or refine any binary orbit, or fit shorter parts"
    elif abs(test.turn) * test.sums.high[-1] > 1:
        remedy += "; if that fails, use search_period, through any binary orbit"
    return PULSE_DRIFTS(message, remedy)
