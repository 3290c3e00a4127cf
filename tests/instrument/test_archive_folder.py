"""Finding the archive's other files of an event list."""

import pytest
from astropy.io import fits

from xpolfit.formats import Origin
from xpolfit.instrument import ArchiveFolder


def folder_of(top, events, names, observation=""):
    """The folder of DU2's event list, with empty files. `names` may map each to its TSTART and TSTOP."""
    for name in [events, *names]:
        (top / name).parent.mkdir(exist_ok=True)
        header = fits.Header()
        if isinstance(names, dict) and name in names:
            header["TSTART"], header["TSTOP"] = names[name]
        fits.PrimaryHDU(header=header).writeto(top / name)
    return ArchiveFolder.of(top / events, Origin("IXPE", "DU2", observation, "", None, 0.0, False))


def names_of(paths):
    return [path.name for path in paths]


@pytest.mark.parametrize(
    ("method", "subfolder", "kind"),
    [
        ("level1_files", "event_l1", "det2_evt1"),
        ("attitude_files", "hk", "det2_att"),
        ("orbit_files", "hk", "all_orb"),
        ("sun_files", "hk", "all_adc_0110"),
        ("exposure_maps", "auxil", "det2_expmap2"),
    ],
)
def test_a_joined_observation_finds_the_newest_file_of_every_segment(tmp_path, method, subfolder, kind):
    wanted = [f"ixpe01001001_{kind}_v10.fits", f"ixpe01001002_{kind}_v01.fits.gz"]
    others = [
        f"ixpe01001001_{kind}_v9.fits",
        f"ixpe01001001_{kind}_v10.fits.gz",
        f"ixpe01001101_{kind}_v01.fits",
        f"ixpe01001002_{kind}_v02.fits.part",
        "ixpe01001001_det1_att_v11.fits",
        "ixpe01001001_all_adc_0111_v11.fits",
    ]
    names = [f"{subfolder}/{name}" for name in wanted + others]
    folder = folder_of(tmp_path, "event_l2/ixpe01001099_det2_evt2_v03.fits", names)
    assert names_of(getattr(folder, method)()) == wanted


def test_a_single_segment_takes_no_other_segments_files(tmp_path):
    names = ["hk/ixpe01001001_all_orb_v01.fits", "hk/ixpe01001002_all_orb_v01.fits"]
    folder = folder_of(tmp_path, "event_l2/ixpe01001002_det2_evt2_v01.fits", names)
    assert names_of(folder.orbit_files()) == ["ixpe01001002_all_orb_v01.fits"]
    assert folder.sun_files() == []


def test_a_file_of_the_joined_observation_stands_for_its_segments(tmp_path):
    names = ["hk/ixpe01001001_all_orb_v05.fits", "hk/ixpe01001099_all_orb_v01.fits"]
    folder = folder_of(tmp_path, "event_l2/ixpe01001099_det2_evt2_v01.fits", names)
    assert names_of(folder.orbit_files()) == ["ixpe01001099_all_orb_v01.fits"]


def test_files_of_one_segment_that_cover_different_times_are_all_taken(tmp_path):
    spans = {"v01": (0, 100), "v02": (100, 200), "v03": (90, 200), "v04": (200, 300)}
    names = {f"event_l1/ixpe01001001_det2_evt1_{version}.fits": span for version, span in spans.items()}
    folder = folder_of(tmp_path, "event_l2/ixpe01001001_det2_evt2_v01.fits", names)
    assert [path.stem[-3:] for path in folder.level1_files()] == ["v03", "v04"]


@pytest.mark.parametrize("events", ["clean.fits", "event_l2/src_det2_bary.fits"])
def test_a_renamed_event_list_is_known_by_its_header(tmp_path, events):
    folder = folder_of(tmp_path, events, ["hk/ixpe01001001_det2_att_v01.fits"], observation="1001001")
    assert names_of(folder.attitude_files()) == ["ixpe01001001_det2_att_v01.fits"]
