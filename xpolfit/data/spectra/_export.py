"""Events as Stokes spectra, in memory and as files for Xspec."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from xpolfit._axes import BIN_AXES, Axes
from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.data.events import EventList, Events
from xpolfit.data.spectra._assembly import SpectrumOptions, make_spectrum
from xpolfit.data.spectra._spectrum import Spectrum, stokes_sets
from xpolfit.formats import Curve, Origin, SpectrumRecord, filling, write_curve, write_matrix, write_spectrum
from xpolfit.instrument import Response

WEIGHTINGS = ("UNWEIGHTED", "NEFF", "SIMPLE")

_TRIAL_INDICES = np.arange(-3, 6, 0.25)  # Of power laws.
_BAD_BY_USER = 5  # The OGIP QUALITY of a channel that is left out on purpose.


def _placed_origin(origin: Origin, axes: Axes) -> Origin:
    """The origin with a data set's region and bins, which the files' names and headers give."""
    places = tuple((axis, axes[axis]) for axis in ("region", *BIN_AXES) if axis in axes)
    return replace(origin, part="_".join(place.label for _, place in places), places=places)


def _stem(data: Events) -> str:
    """A name that a FITS header can hold and Xspec's command line can take."""
    name = re.sub(r"(\.(fits?|fts|evt2?))?(\.gz)?$", "", Path(data.file).name, flags=re.IGNORECASE)
    letters = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    return _with_part(
        re.sub(r"[^\w.+-]", "_", letters, flags=re.ASCII), _placed_origin(data.origin, data.axes)
    )


def _with_part(stem: str, origin: Origin) -> str:
    return f"{stem}_{origin.part}" if origin.part else stem


def _stem_of_spectrum(spectrum: Spectrum) -> str:
    """The name of its events, with its own region and bins. It may have been split since it was made."""
    stem = spectrum.record.path.name.removesuffix(".pha")[:-2]
    if spectrum.record.origin.part:
        stem = stem.removesuffix(f"_{spectrum.record.origin.part}")
    return _with_part(stem, _placed_origin(spectrum.origin, spectrum.axes))


@runtime_checkable
class _Summed(Protocol):
    """Simulated events of which only the sums were drawn."""

    stokes_sums: Array


def _sums(events: EventList, stokes: int, weighted: bool) -> tuple[Array, Array]:
    """Σwx and Σw²x² in each channel, where x is 1, Q or U."""
    if isinstance(events, _Summed):
        return events.stokes_sums[0, stokes], events.stokes_sums[1, stokes]
    weight = events.weight if events.weight is not None and weighted else np.ones(len(events))
    terms = weight
    if stokes != 0:
        terms = 2 * weight * (events.x if stokes == 1 else events.y)
    return events.total(lambda rows: terms[rows]), events.total(lambda rows: terms[rows] ** 2)


def _weight_scale_of_x_rays(data: Events, neff: Response) -> Array:
    """κ of the source's events in each channel: their sum of weights over their effective counts.

    The SIMPLE response gives the one and the NEFF response the other. The ratio hardly depends on the
    spectrum, for which the power law with the mean channel of the net events is taken.
    """
    if data.response.weighting == "NEFF":  # No SIMPLE response is at hand.
        return data.source_weight_scale
    edges = data.response.edges
    photons = np.diff(edges) * ((edges[:-1] + edges[1:]) / 2) ** -_TRIAL_INDICES[:, None]
    weight_sums = (photons * data.response.area) @ data.response.matrix.values[:, data.columns]
    effective_counts = (photons * neff.area) @ neff.matrix.values[:, data.columns]
    net = data.source.weight_sums
    if data.background is not None:
        net = net - data.area_ratio * data.background.weight_sums
    channel = np.arange(len(net))
    misfit = np.abs(weight_sums @ channel / weight_sums.sum(axis=1) * net.sum() - net @ channel)
    best = np.argmin(misfit)
    return weight_sums[best] / effective_counts[best]


def _record(
    data: Events, events: EventList, stokes: int, weighting: str, area: float, weight_scale: Array | None
) -> SpectrumRecord:
    """One region's spectrum, with counts k Σwx and variance k² Σw²x², where x is 1, Q or U.

    For NEFF, k is 1/`weight_scale`, or else the region's own Σw/Σw².
    """
    first, second = _sums(events, stokes, weighting != "UNWEIGHTED")
    scale = np.ones(events.size)
    if weight_scale is not None:
        scale = 1 / weight_scale
    elif weighting == "NEFF":
        weights, squares = _sums(events, 0, True)
        np.divide(weights, squares, scale, where=weights > 0)
    channels = data.response.matrix.channels
    counts = np.zeros(len(channels))
    variance = np.zeros(len(channels))
    quality = np.full(len(channels), _BAD_BY_USER)
    counts[data.columns] = scale * first
    variance[data.columns] = scale**2 * second
    quality[data.columns] = 0
    off = events is data.background
    prefix = "bkg_" if off else ""
    start = float(data.gti[0, 0])
    stop = float(data.gti[-1, 1])
    return SpectrumRecord(
        path=Path(f"{_stem(data)}_{prefix}{'IQU'[stokes]}.pha"),
        row=0,
        origin=replace(_placed_origin(data.origin, data.axes), tstart=start, tstop=stop),
        gti=data.gti,
        phases=data.phases,
        stokes=stokes,
        weighting=weighting,
        exposure=data.exposure,
        channels=channels,
        channel_span=(int(channels[0]), int(channels[-1])),
        counts=counts,
        variance=variance,
        poisson=stokes == 0 and weighting == "UNWEIGHTED",
        systematic=np.zeros(len(channels)),
        grouping=np.ones(len(channels), dtype=int),
        quality=quality,
        backscal=np.full(len(channels), area or 1.0),
        areascal=np.ones(len(channels)),
        is_background=off,
    )


def to_spectra(data: Events, weighting: str | None) -> list[Spectrum]:
    """The Stokes I, Q and U spectra of events, with a weighting or else with their own."""
    data.need_even_exposure("a Stokes spectrum")
    own = data.response.weighting or ("SIMPLE" if data.weighted else "UNWEIGHTED")
    weighting = weighting or own
    if weighting not in ("UNWEIGHTED", own) and not data.weighted:
        raise InputError(f"{data.file}: {weighting} spectra need events loaded with weights='moments'")
    response = data.response
    if weighting != own:
        response = data.reweighted(weighting).corrected(data.aperture.correction)
        if response.tailored or data.response.tailored:
            raise InputError(
                f"{data.file}: responses made for this observation serve {own} spectra only, not {weighting}"
            )
    weight_scale = None
    if weighting == "NEFF" and data.weight_ratios is not None:
        # The responses are for X-rays, and the background subtracts only if both regions have one k.
        weight_scale = _weight_scale_of_x_rays(data, response)
    # Subtracting the background also subtracts the source's wings in it; the area allows for that.
    response = response.corrected(1 - data.area_ratio * data.aperture.wings)
    assert response.modulated_area is not None
    rmf, arf, mrf = response.headers
    mrf = replace(mrf, kind="mrf", weighting=weighting)
    for_intensity = Response(response.matrix, response.area, None, (rmf, arf))
    for_polarization = Response(response.matrix, response.modulated_area, None, (rmf, mrf))
    responses = [for_intensity, for_polarization, for_polarization]
    spectra = []
    for stokes in range(3):
        record = _record(data, data.source, stokes, weighting, data.aperture.source_area, weight_scale)
        off = None
        if data.background is not None:
            off = _record(
                data, data.background, stokes, weighting, data.aperture.background_area, weight_scale
            )
        spectrum = make_spectrum(record, off, responses[stokes], SpectrumOptions(energy=data.band))
        selection = {**data.selection, "weighting": weighting}
        kept = {name: getattr(data, name) for name in ("axes", "inputs", "notes", "findings")}
        spectra.append(replace(spectrum, selection=selection, ephemeris=data.good_time.ephemeris, **kept))
    return spectra


def _write_one(folder: Path, spectrum: Spectrum, stem: str) -> str:
    """Write one spectrum with its background and responses, and return its file's name."""
    response = spectrum.response
    record = spectrum.record
    kind = "mrf" if spectrum.polarimetric else "arf"
    header = replace(response.headers[-1], kind=kind, tailored=True, radius=None, exported=True)
    write_curve(folder / f"{stem}.{kind}", Curve(header, response.edges, response.area))
    if not (folder / f"{stem}.rmf").exists():
        matrix = replace(response.matrix, header=replace(response.matrix.header, exported=True))
        write_matrix(folder / f"{stem}.rmf", matrix)
    letter = "IQU"[record.stokes or 0]
    name = f"{stem}_{letter}.pha"
    off_name = f"{stem}_bkg_{letter}.pha"
    unused_quality = np.where(record.quality, record.quality, _BAD_BY_USER)
    origin = _placed_origin(record.origin, spectrum.axes)
    written = replace(
        record,
        origin=origin,
        grouping=np.where(spectrum.starts, 1, -1),
        quality=np.where(spectrum.wanted & spectrum.good, 0, unused_quality),
        respfile=f"{stem}.rmf",
        ancrfile=f"{stem}.{kind}",
        backfile=off_name if spectrum.background else "",
    )
    write_spectrum(folder / name, written)
    if spectrum.background:
        write_spectrum(folder / off_name, replace(spectrum.background, origin=origin))
    return name


def write_spectra(spectra: Sequence[Spectrum], folder: PathLike) -> list[Path]:
    """Write spectra made from events, with their backgrounds and corrected responses."""
    for spectrum in spectra:
        if "weighting" not in spectrum.selection:
            raise InputError(f"{spectrum.file}: only spectra made from events can be exported")
    stems = [_stem_of_spectrum(spectrum) for spectrum in spectra]
    if len(set(stems)) < len(stokes_sets(spectra)):
        raise InputError(f"{folder}: several event lists have the same name; export them to separate folders")
    with filling(folder, [file.path for spectrum in spectra for file in spectrum.inputs]) as scratch:
        names = [_write_one(scratch, spectrum, stem) for spectrum, stem in zip(spectra, stems, strict=True)]
    return [Path(folder).expanduser() / name for name in names]
