"""Polarimeters that count in bins of angle, as arrays and as files."""

import numpy as np
from astropy.io import fits

import xpolfit as xp

EDGES = np.geomspace(50, 500, 13)
PHOTONS = -np.diff(1 / EDGES)  # Of a power law with index 2 and norm 1.
GEOMETRY = {"RAGRB": "30.0", "DECGRB": "0.0", "RAZ": 30.0, "DECZ": 40.0, "RAX": 120.0, "DECX": 0.0}


def burst(q=0.3, u=-0.2, norm=1000.0):
    model = xp.Model("polqu*powerlaw").set(q=q, u=u, norm=norm)
    model["PhoIndex"].freeze(2)
    return model


def unknown(expression="polqu*powerlaw"):
    model = xp.Model(expression)
    model["PhoIndex"].freeze(2)
    return model


def modulated(angles, mu=0.4, width=0.0, area=1.0):
    """(R_I, R_Q, R_U) as [stokes, energy, angle], for bins with these centres and this width in degrees."""
    phase = mu * np.sinc(width / 180) * np.exp(2j * np.radians(angles))
    return np.array([1 + 0 * phase.real, phase.real, phase.imag])[:, None] * np.ones((len(PHOTONS), 1)) * area


def counted(counts, response, exposure=100.0, **options):
    return xp.from_counts(counts, response, energies=EDGES, exposure=exposure, **options)


def compton_area(input_angle=None, bins=8, energies=None):
    """[energy, bin]: far from flat, and scattering at right angles to the polarization."""
    centres = (np.arange(bins) + 0.5) * 360 / bins
    rising = np.linspace(1, 2, energies or len(PHOTONS))[:, None]
    flat = rising * (1 + 0.5 * np.cos(np.radians(4 * centres + 40)) + 0.2 * np.sin(np.radians(2 * centres)))
    if input_angle is None:
        return flat
    return flat * (1 - 0.8 / rising * np.cos(2 * np.radians(centres - input_angle)))


def _table(name, header=(), **columns):
    made = [fits.Column(key, "D", array=np.asarray(values, float)) for key, values in columns.items()]
    return fits.BinTableHDU.from_columns(made, fits.Header({"INSTRUME": "TOY", **dict(header)}), name=name)


def response_file(
    path, *, bins=8, inputs=range(0, 180, 20), order=(2, 1, 0), rows=None, start=0.0, noise=0.0
):
    low, high = (EDGES[:-1], EDGES[1:]) if rows is None else rows
    polarized = np.stack([compton_area(angle, bins, len(low)) for angle in inputs], axis=1)
    polarized *= 1 + noise * np.cos(np.radians(4 * np.array(inputs)))[:, None]
    flat, bounds = compton_area(None, bins, len(low)), start + np.linspace(0, 360, bins + 1)
    header = fits.Header({"EMIN": 50.0, "EMAX": 500.0})
    hdus = [
        fits.PrimaryHDU(),
        _table("INEBOUNDS", ENERG_LO=low, ENERG_HI=high),
        _table("INPAVALS", PA_IN=inputs),
        _table("SABOUNDS", SABIN=range(bins), SA_MIN=bounds[:-1], SA_MAX=bounds[1:]),
        fits.ImageHDU(polarized.transpose(order), header, name="SPECRESP POLMATRIX"),
        fits.ImageHDU(flat if order[0] == 0 else flat.T, header, name="SPECRESP UNPOLMATRIX"),
    ]
    fits.HDUList(hdus).writeto(path, overwrite=True)
    return path


def event_file(path, stretches, bins=8, header=GEOMETRY, **more):
    """Each stretch is (start, stop, counts by bin, dead fraction). Its events are evenly spaced."""
    parts, rng = [], np.random.default_rng(0)
    for start, stop, counts, dead in stretches:
        places = rng.permutation(np.repeat(np.arange(len(counts)), np.rint(counts).astype(int)))
        times = start + (np.arange(len(places)) + 0.5) * (stop - start) / len(places)
        parts.append([times, places, np.full(len(places), dead)])
    time, place, dead = np.hstack(parts)
    columns = {"TIME": time, "CHANNEL": 1 + 0 * time, "SABIN": place, "DEADFRAC": dead}
    columns |= {"SA": (place + 0.5) * 360 / bins} | {key: np.resize(more[key], len(time)) for key in more}
    span = {"TSTART": stretches[0][0], "TSTOP": stretches[-1][1]}
    table = _table("POLEVENTS", {"SABINS": bins, **span, **header}, **columns)
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(path, overwrite=True)
    return path


def burst_file(path, angle=25.0, dead=0.0, **options):
    """No noise: 10 s at norm 10,000 and degree 0.6 from TIME = 100, and 160 counts/s of background."""
    source = 1e5 * PHOTONS @ (0.4 * compton_area() + 0.6 * compton_area(angle))
    off = (np.full(8, 2000), 0.0)
    return event_file(
        path, [(0, 100, *off), (100, 110, (source + 200) * (1 - dead), dead), (110, 210, *off)], **options
    )
