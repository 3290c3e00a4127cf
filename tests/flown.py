"""Seeded observations with the effects of flight, drawn by the `flight` fixture with none of our code."""

import shutil


def as_saved_by_release_2(flight):
    """The observation of tests/saved/release2_flight_*: a flaring point, with every effect of flight."""
    gti = flight.good_times(9e3)

    def flares(time):
        return 1 + 2.0 * (time % 3000 < 1000)

    def parts(rng, du):
        point = flight.source(rng, du, gti, 0.5, 2, 0.3, 30, flux=flares, peak=3)
        return [point, flight.background(rng, du, gti)]

    return flight.observe(gti, parts, 23, [1, 2], shifts=(4, -4j, 0), dead_time=1.15e-3, flight=True)


def with_older_area_beside(folder, shared, destination):
    """DU1's events, with the ARF and the RMF of version 12 beside them and no MRF."""
    shutil.copy(next(folder.glob("event_l2/*det1*")), destination)
    for kind in ("arf", "rmf"):
        shutil.copy(shared / f"older_calibration/ixpe_d1_obssim_v012.{kind}", destination)
    return destination
