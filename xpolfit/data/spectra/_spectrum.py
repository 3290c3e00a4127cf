"""One spectrum, its background and its grouping."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data._dataset import ChannelData
from xpolfit.data.timing import Ephemeris, GoodTime
from xpolfit.formats import SpectrumRecord

STOKES_NAMES = {None: "spectrum", 0: "Stokes I", 1: "Stokes Q", 2: "Stokes U"}

_BINS_WITHOUT_ERROR = FindingKind(
    "bins_without_error",
    meaning="Some bins of a spectrum have an error of zero, so chi-square leaves them out.",
    advice="Group the spectrum more coarsely, with `regroup`.",
)
_FEW_COUNTS_FOR_CHI2 = FindingKind(
    "few_counts_for_chi2",
    meaning="Over a tenth of the bins have under 10 counts, which biases chi-square.",
    advice="Group the spectrum more coarsely, with `regroup`.",
)
_EMPTY_BACKGROUND_BINS = FindingKind(
    "empty_background_bins",
    meaning="Over a tenth of the bins have no background counts, which can bias the W statistic.",
    advice="Group the spectrum more coarsely, with `regroup`.",
)
_FEW_EVENTS_IN_STOKES_BINS = FindingKind(
    "few_events_in_stokes_bins",
    meaning="Some bins of Q and U hold under 5 events. Their errors can be tiny by chance, and pin the fit.",
    advice="Regroup I, Q and U together, or fit the events.",
)

_COARSER = "group the spectrum more coarsely"
_FEW_FOR_CHI2 = 9.99  # Effective counts: 10, less a margin for rounding.
_FEW_FOR_STOKES = 4.5  # Effective counts: between 4 and 5 events.
_TOLERATED_SHARE = 0.1  # Of the bins, that may be too sparse without a finding.
_MOST_LISTED = 6


@dataclass(frozen=True, eq=False)
class Bins:
    """The groups that enter the statistic, in counts."""

    members: Array  # For each of the record's channels, its bin, or −1.
    low: Array
    high: Array
    counts: Array
    variance: Array
    background: Array  # As observed, before scaling.
    background_variance: Array
    scale: Array  # From the background's counts to the source region's.
    correction: Array  # Counts that are not the source's and are known without error, from CORRFILE.
    dropped: tuple[str, ...]  # The energies of bins left out for want of an error.

    def where(self, used: Array, dropped: tuple[str, ...]) -> "Bins":
        """The bins for which a mask is true, numbered from 0 again."""
        kept = (self.members >= 0) & used[self.members]
        return Bins(
            members=np.where(kept, (np.cumsum(used) - 1)[self.members], -1),
            low=self.low[used],
            high=self.high[used],
            counts=self.counts[used],
            variance=self.variance[used],
            background=self.background[used],
            background_variance=self.background_variance[used],
            scale=self.scale[used],
            correction=self.correction[used],
            dropped=dropped,
        )

    @property
    def net(self) -> Array:
        """The counts of the source alone in each bin."""
        return self.counts - self.scale * self.background - self.correction

    @property
    def net_variance(self) -> Array:
        return self.variance + self.scale**2 * self.background_variance


def background_scale(record: SpectrumRecord, background: SpectrumRecord) -> Array:
    """Xspec's ratio of exposure × BACKSCAL × AREASCAL, for each channel."""
    with np.errstate(all="ignore"):
        source = record.exposure * record.backscal * record.areascal
        off = background.exposure * background.backscal * background.areascal
        return source / off


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(ChannelData):
    """One OGIP spectrum. A group is used if all its channels are both `wanted` and `good`."""

    record: SpectrumRecord
    background: SpectrumRecord | None
    columns: Array  # The RMF's column for each of the record's channels.
    starts: Array  # True where a channel begins a group.
    wanted: Array
    good: Array
    statistic: str  # chi2, cstat, wstat or pgstat
    correction: Array | None = None  # In each of the record's channels, scaled to its counts.
    systematic: float = 0.0  # A fraction of the model, added in quadrature to the errors of chi-square.
    simulated: Bins | None = None  # Stands in for the record's counts in a replica.
    ephemeris: Ephemeris | None = None  # Of the events that it was made from.

    @property
    def good_time(self) -> GoodTime:
        gti = super().good_time.intervals if self.record.gti is None else self.record.gti
        return GoodTime(gti, self.origin.mjd_zero, self.record.phases, self.ephemeris)

    @property
    def stokes(self) -> int | None:
        """0, 1 or 2 for Stokes I, Q or U, and None for any other spectrum."""
        return self.record.stokes

    @property
    def polarimetric(self) -> bool:
        return self.stokes in (1, 2)

    @property
    def low(self) -> Array:
        return self.response.matrix.channel_low[self.columns]

    @property
    def high(self) -> Array:
        return self.response.matrix.channel_high[self.columns]

    @property
    def band(self) -> tuple[float, float]:
        return float(self.bins.low.min()), float(self.bins.high.max())

    @cached_property
    def groups(self) -> Array:
        """Each channel's group, from 0. As in Xspec, channels of QUALITY 1 belong to none and have −1."""
        exists = self.record.quality != 1
        opens = self.starts & exists
        opens[np.argmax(exists)] = True
        return np.where(exists, np.cumsum(opens) - 1, -1)

    @cached_property
    def _first_channels(self) -> Array:
        """Where each group begins, among the channels that belong to a group."""
        return np.flatnonzero(np.diff(self.groups[self.groups >= 0], prepend=-1))

    def _by_group(self, values: Array, how: np.ufunc = np.add) -> Array:
        """Combine values of shape (channels,) within each group."""
        return how.reduceat(values[self.groups >= 0], self._first_channels)

    def _group_variance(self, record: SpectrumRecord) -> Array:
        # As in Xspec, a group takes the largest fractional systematic error of its channels.
        systematic = self._by_group(record.systematic, np.maximum) * self._by_group(record.counts)
        return self._by_group(record.variance) + systematic**2

    def _every_group(self) -> Bins:
        """All the groups as bins, whether or not they are used."""
        zeros = np.zeros(len(self._first_channels))
        bins = Bins(
            members=self.groups,
            low=self._by_group(self.low, np.minimum),
            high=self._by_group(self.high, np.maximum),
            counts=self._by_group(self.record.counts),
            variance=self._group_variance(self.record),
            background=zeros,
            background_variance=zeros,
            scale=zeros,
            correction=zeros if self.correction is None else self._by_group(self.correction),
            dropped=(),
        )
        if self.background is None:
            return bins
        channels_in_group = self._by_group(np.ones(len(self.groups)))
        return replace(
            bins,
            background=self._by_group(self.background.counts),
            background_variance=self._group_variance(self.background),
            scale=self._by_group(background_scale(self.record, self.background)) / channels_in_group,
        )

    @cached_property
    def bins(self) -> Bins:
        """The groups that enter the statistic."""
        if self.simulated:
            return self.simulated
        if not len(self._first_channels):
            raise InputError(f"{self.file}: every channel has bad QUALITY")
        every = self._every_group()
        used = self._by_group(self.wanted & self.good, np.logical_and)
        no_error = used & ~(every.net_variance > 0) & (self.statistic == "chi2")
        used &= ~no_error
        if no_error.any() and not used.any():
            raise InputError(f"{self.file}: every bin in the energy band has an error of zero")
        if not used.any():
            raise InputError(f"{self.file}: no usable channel or group lies wholly inside the energy band")
        dropped = tuple(
            f"{every.low[index]:.2f}–{every.high[index]:.2f}" for index in np.flatnonzero(no_error)
        )
        return every.where(used, dropped)

    def check_bins(self) -> None:
        """Raise an error if no bin can be used."""
        _ = self.bins

    def signature(self) -> list[float]:
        bins = self.bins
        sums = [len(bins.counts), bins.net.sum(), float(bins.net @ bins.low), bins.net_variance.sum()]
        sums += [self.systematic] if self.systematic else []
        return [*super().signature(), *sums, *self.statistic.encode()]

    def as_spectrum(self) -> Self:
        return self

    @property
    def all_findings(self) -> list[Finding]:
        findings = super().all_findings
        bins = self.bins
        name = self.record.path.name
        if bins.dropped:
            listed = ", ".join(bins.dropped[:_MOST_LISTED])
            if len(bins.dropped) > _MOST_LISTED:
                listed += ", ..."
            message = f"{len(bins.dropped)} bins of {name} have no error and are left out ({listed} keV)"
            findings.append(_BINS_WITHOUT_ERROR(message, _COARSER))
        # Rates that scatter about zero, as a coded mask's do, have Gaussian errors however faint they are.
        if self.statistic == "chi2" and not self.polarimetric and not (bins.counts < 0).any():
            sparse = int((bins.counts**2 < _FEW_FOR_CHI2 * bins.variance).sum())
            if sparse > _TOLERATED_SHARE * len(bins.counts):
                message = f"{sparse} bins of {name} have under 10 counts, which biases chi-square"
                findings.append(_FEW_COUNTS_FOR_CHI2(message, _COARSER))
        empty = bins.background == 0
        if self.statistic == "wstat" and empty.mean() > _TOLERATED_SHARE:
            message = (
                f"{empty.sum()} bins of {name} have no background counts, which can bias the W statistic"
            )
            findings.append(_EMPTY_BACKGROUND_BINS(message, _COARSER))
        return findings

    def summary(self) -> dict[str, Any]:
        facts = super().summary()
        facts["kind"] = self.kind
        if not self.polarimetric:
            facts["counts"] = float(self.bins.counts.sum())
            if self.background:
                facts["background_counts"] = float(self.bins.background.sum())
        return facts

    @property
    def kind(self) -> str:
        return STOKES_NAMES[self.stokes]

    def cut_energy(self, band: tuple[float, float]) -> Self:
        wanted = self.wanted & self.response.inside(band)[self.columns]
        return replace(self, wanted=wanted, selection={**self.selection, "energy": list(band)})


def stokes_sets(spectra: Sequence[Spectrum]) -> list[dict[int | None, Spectrum]]:
    """Pair I, Q and U by detector and extraction, in the order given. Other spectra stand alone."""
    by_extraction: dict[Any, list[dict[int | None, Spectrum]]] = defaultdict(list)
    for spectrum in spectra:
        if spectrum.stokes is None:
            by_extraction[spectrum].append({None: spectrum})
            continue
        places = tuple((axis, place.label) for axis, place in spectrum.axes.items())
        candidates = by_extraction[places, spectrum.origin.tstart, np.float32(spectrum.exposure)]
        for candidate in candidates:
            if spectrum.stokes not in candidate:
                candidate[spectrum.stokes] = spectrum
                break
        else:
            candidates.append({spectrum.stokes: spectrum})
    return [members for candidates in by_extraction.values() for members in candidates]


def sparse_polarization(members: dict[int | None, Spectrum]) -> list[Finding]:
    """A finding if Q or U has bins of so few events that an error can be tiny by chance, and pin the fit."""
    intensity = members.get(0)
    if intensity is None:
        return []
    for spectrum in members.values():
        if not spectrum.polarimetric or not np.array_equal(intensity.columns, spectrum.columns):
            continue
        used = spectrum.bins.members >= 0
        bin_of_channel = spectrum.bins.members[used]
        counts = np.bincount(bin_of_channel, intensity.record.counts[used])
        variance = np.bincount(bin_of_channel, intensity.record.variance[used])
        if (counts**2 < _FEW_FOR_STOKES * variance).any():
            message = (
                "Q and U have bins of under 5 events, whose errors are unreliable, so a fitted "
                "polarization and its error may be wrong"
            )
            return [_FEW_EVENTS_IN_STOKES_BINS(message, "regroup I, Q and U together")]
    return []
