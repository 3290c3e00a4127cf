"""FITS images of the sky for the tests."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS


def template(path, brightness, pixel=2.0, size=161, centre=(45.0, 45.0), turn=0.0):
    """`brightness` takes east + i·north in arcsec. `turn` is the image's rotation in degrees."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ("RA---TAN", "DEC--TAN"), centre, [(size + 1) / 2] * 2
    cosine, sine = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.cd = pixel / 3600 * np.array([[-cosine, sine], [sine, cosine]])
    rows, columns = np.indices((size, size)) - (size - 1) / 2
    east, north = np.tensordot(3600 * wcs.wcs.cd, [columns, rows], 1)
    fits.writeto(path, brightness(east + 1j * north).astype(float), wcs.to_header())
    return path


def two_knots(at):
    return np.exp(-(np.abs((at - (40 + 15j)) / 9) ** 2)) + 0.2 * np.exp(-(np.abs((at + 30j) / 20) ** 2))
