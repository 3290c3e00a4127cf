"""The mean radial profile of each of IXPE's mirrors, as it was measured on the sky.

The numbers are fitted by responses/fit_sky_psf.py to the images of LeakageLib 2.0.2 (Dinsmore & Romani 2024,
ApJ 962, 183). Those are the same at all energies, and leave out the tracks' displacement. They were measured
out to 137″ and are extrapolated from there. We have compared them with real events only within 57″.
"""

from xpolfit.instrument._radial import TabulatedProfile

SKY_DETECTORS = ("DU1", "DU2", "DU3")
# By radius in arcsec: log₁₀ of the share of the light per arcsec², for each of those detectors.
_LOG_BRIGHTNESS = {
    0: (-2.6289, -2.9073, -2.8940),
    3: (-2.7099, -2.9345, -2.9150),
    6: (-2.8819, -3.0183, -3.0007),
    9: (-3.1153, -3.1474, -3.1149),
    12: (-3.3373, -3.2857, -3.2624),
    15: (-3.5397, -3.4447, -3.4469),
    19: (-3.7815, -3.6558, -3.6889),
    23: (-4.0249, -3.8771, -3.9165),
    28: (-4.3005, -4.1373, -4.1836),
    34: (-4.6176, -4.4535, -4.5060),
    42: (-4.9478, -4.8698, -4.8783),
    52: (-5.2658, -5.2864, -5.2422),
    65: (-5.5858, -5.6288, -5.5852),
    80: (-5.8420, -5.8809, -5.8473),
    100: (-6.0688, -6.1009, -6.0958),
    120: (-6.2220, -6.2547, -6.2627),
    137: (-6.3359, -6.3765, -6.4044),
    155: (-6.4654, -6.5631, -6.5742),
    185: (-6.6549, -6.7389, -6.7793),
    230: (-6.8599, -6.9881, -6.9886),
    300: (-7.0778, -7.2232, -7.2325),
    420: (-7.3513, -7.5220, -7.4879),
    600: (-7.6307, -7.8890, -7.8160),
    870: (-8.8325, -9.4164, -9.2869),
}
SKY_KNOTS = tuple(_LOG_BRIGHTNESS)


def sky_profile(detector: str) -> TabulatedProfile:
    """Return the profile of one of `SKY_DETECTORS`, before the tracks' displacement."""
    column = SKY_DETECTORS.index(detector)
    return TabulatedProfile.through(SKY_KNOTS, [row[column] for row in _LOG_BRIGHTNESS.values()])
