"""`load`: from files to data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from xpolfit._errors import InputError
from xpolfit._types import BackgroundRegion, Band, Number, Numbers, PathLike, SourceRegion, Times
from xpolfit._units import choice, interval, number
from xpolfit.data._data import Data
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import ApertureOptions
from xpolfit.data.field import FieldOptions
from xpolfit.data.loading._checks import with_instrument_doubts
from xpolfit.data.loading._discovery import Found, discover
from xpolfit.data.loading._events import EventOptions, load_events
from xpolfit.data.loading._scattering import load_with_scattering, names_scattering_events
from xpolfit.data.loading._uneven import with_angle_exposure
from xpolfit.data.selection import with_doubts
from xpolfit.data.spectra import STATISTICS, SpectrumOptions, load_spectrum
from xpolfit.data.timing import Ephemeris
from xpolfit.formats import EventTable
from xpolfit.instrument import Calibration, Paths, Roll, as_paths

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

PARTICLES = ("keep", "reject")


def load(
    *inputs: Paths,
    energy: Band | None = None,
    source: SourceRegion | Sequence[PathLike] | None = None,
    background: BackgroundRegion | Literal[False] | None = None,
    caldb: PathLike | None = None,
    weights: str = "none",
    time: Times | None = None,
    ephemeris: PathLike | Numbers | None = None,
    phase: Numbers | None = None,
    ungroup: bool = False,
    statistic: str = "auto",
    gray: bool = False,
    rmf: Paths | None = None,
    arf: Paths | None = None,
    mrf: Paths | None = None,
    position: "Numbers | SkyCoord | None" = None,
    off_axis: Number | None = None,
    dither: Number | None = None,
    polarized_background: bool = False,
    systematic: float = 0.0,
    extended: bool = False,
    particles: str = "keep",
    field: SourceRegion | None = None,
    psf: Paths | None = None,
    roll: Roll | None = None,
    leakage: bool = False,
    psf_scale: Number | Literal["fit"] = 1.0,
    prsp: Paths | None = None,
    off_time: Times | None = None,
    angle_exposure: Numbers | None = None,
) -> Data:
    """Read event lists and spectra from files, folders and patterns, and find their responses.

    energy: (low, high) in keV. Channels or groups wholly inside are kept. For IXPE the default is (2, 8).
    source: a DS9 region file, or a radius in arcsec about the source. With `extended`, a list of
        region files gives one group for each, labelled by the file's name.
    background: for events, a DS9 region file or the (inner, outer) radii in arcsec. For spectra, a file
        to use instead of BACKFILE, or False for none.
    caldb: the calibration's folder. Otherwise: beside the data, $CALDB, an installed ixpeobssim.
    weights: "moments" weights events by W_MOM and takes the weighted responses.
    time: (start, stop) or a list of such pairs, in seconds of TIME or as astropy Times; or a GTI file.
    ephemeris: a par file, or (epoch, f0[, f1[, f2]]) in seconds of TIME, Hz, Hz/s and Hz/s².
        Otherwise a PHASE column is used.
    phase: (low, high) in cycles.
    ungroup: ignore the GROUPING of spectra.
    statistic: for spectra, "chi2", "cstat", "wstat" or "pgstat". Stokes Q and U always take chi-square.
    gray: take the responses for the gray filter.
    rmf, arf, mrf: your own responses, one per detector. `mrf` may be a modulation-factor file.
    position: the source's (RA, Dec) in degrees, or a SkyCoord, instead of its centroid.
    off_axis, dither: in arcmin. Giving either corrects for vignetting.
    polarized_background: fit the background's own modulation in each detector.
    systematic: for spectra fitted by chi-square, a fractional error that is added in quadrature.
    extended: fit the source region's own flux, with no correction for a point source's PSF.
    particles: "reject" leaves out the events that ixpeflagbgd flagged as particles.
    field: a radius in arcsec or a DS9 region file, instead of `source` and `background`. Every event in
        it keeps its position, for sky components and maps. `position` is then the field's centre.
    psf: for a field, PSF images instead of the calibration's circular PSF: files, a folder or a pattern.
    roll: the images' roll in degrees, as one angle or one for each of DU1 to DU3. Otherwise PADYN in hk/.
    leakage: for a field, allow for the false polarization that a gradient of brightness causes.
    psf_scale: for a field, a factor that stretches the PSF, or "fit".
    prsp: the response of each event list of a scattering polarimeter (.pevt). Its source is in `time`.
    off_time: the intervals in which those events measure the background, given like `time`.
    angle_exposure: for events, the relative exposure in equal bins of their angle, from 0° to 180°.
    """
    if prsp is not None or off_time is not None or names_scattering_events(inputs):
        return load_with_scattering(load, locals())
    if isinstance(background, str) and background.lower() == "none":
        background = False
    found = discover([path for each in inputs for path in as_paths(each)])
    has_events = any(isinstance(each, EventTable) for each in found)
    aperture = ApertureOptions(
        source, None if background is False else background, position, off_axis, dither, bool(extended)
    )
    weighted = choice(weights or "none", ("none", "moments"), "weights") == "moments"
    reject_particles = choice(particles, PARTICLES, "particles") == "reject"
    if not has_events:
        for_events = {"source": source, "ephemeris": ephemeris, "position": position, "off_axis": off_axis}
        switches = {"weights": weighted, "extended": extended, "particles": reject_particles}
        for_events |= {"dither": dither, "field": field}
        for_events |= {name: True for name, chosen in switches.items() if chosen}
        for name, value in for_events.items():
            if value is not None:
                raise InputError(f"{found[0].path}: '{name}' applies to events, and this is a spectrum")
        if aperture.background is not None and len(found) > 1:
            raise InputError(
                f"{background}: one background cannot serve {len(found)} spectra; load each and add"
            )
    if polarized_background and (aperture.background is None or not has_events):
        raise InputError("polarized_background needs events with a background region")
    if not 0 <= (systematic := number(systematic, "", "systematic")) < 1:
        raise InputError(
            f"systematic: expected a fraction from 0 to below 1, such as 0.02, not {systematic:g}"
        )
    if systematic and all(isinstance(each, EventTable) for each in found):
        raise InputError(f"{found[0].path}: 'systematic' applies to spectra, and this is an event list")
    band = None if energy is None else interval(energy, "keV", "energy")
    data = assemble(
        found,
        Calibration.of(caldb, gray, rmf=rmf, arf=arf, mrf=mrf),
        EventOptions(
            band,
            aperture,
            weighted,
            None if ephemeris is None else Ephemeris.of(ephemeris),
            polarized_background,
            reject_particles,
            _field_options(aperture, field, psf, roll, leakage, psf_scale),
        ),
        SpectrumOptions(
            band,
            None if has_events and background is not False else background,
            ungroup,
            choice(statistic, STATISTICS, "statistic"),
            systematic,
        ),
    )
    data = data if angle_exposure is None else with_angle_exposure(data, angle_exposure)
    return data.select(time=time, phase=phase)._warn()


def _field_options(
    aperture: ApertureOptions,
    region: SourceRegion | None,
    psf: Paths | None,
    roll: Roll | None,
    leakage: bool,
    scale: Number | Literal["fit"],
) -> FieldOptions | None:
    if region is None:
        if psf is not None or roll is not None or leakage or scale != 1:
            raise InputError("psf, roll, leakage and psf_scale apply to a field; give field (--field)")
        return None
    if aperture.source is not None or aperture.background is not None or aperture.extended:
        raise InputError(
            "a field takes the place of source, background and extended: its background is fitted, "
            "and sky components describe what is extended"
        )
    return FieldOptions(region, psf, roll, leakage, scale)


def assemble(
    found: Sequence[Found], calibration: Calibration, events: EventOptions, spectra: SpectrumOptions
) -> Data:
    events = events.centred([each for each in found if isinstance(each, EventTable)])
    sets: list[Dataset] = []
    for each in found:
        if isinstance(each, EventTable):
            sets += [load_events(each, options, calibration) for options in events.by_region()]
        else:
            sets.append(with_instrument_doubts(load_spectrum(each, spectra, calibration)))
    return Data(with_doubts(sets))
