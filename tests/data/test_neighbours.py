"""Other sources near the target, on events that flight.py draws."""

import re

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp
from xpolfit.data import datasets


def observe(flight, /, *sources, span=4e5, rate=1.1e-3, **options):
    """Sources are (norm, east + i north, σ). The norm may be one for each detector."""
    gti = flight.good_times(span)

    def parts(rng, du):
        drawn = [
            flight.source(rng, du, gti, np.broadcast_to(norm, 3)[du - 1], 2, 0, 0, at, sigma)
            for norm, at, sigma in sources
        ]
        return [*drawn, flight.background(rng, du, gti, rate)]

    return flight.observe(gti, parts, **{"detectors": [1, 2]} | options)


def kinds(data):
    return {finding.kind for finding in data.findings}


def places(data):
    """East + i north of the position that each data set uses."""
    pixels = np.array([events.aperture.position for events in datasets(data)])
    return 2.6 * (299 - pixels.real + 1j * (pixels.imag - 299))


def named_position(finding):
    return tuple(map(float, re.search(r"position=\((.*?), (.*?)\)", finding.remedy).groups()))


def assert_norm(data, norm):
    fitted = xp.fit(data, xp.Model("powerlaw").set(PhoIndex=2))["norm"]
    assert abs(fitted.value - norm) < 3 * fitted.error


def test_a_radius_is_about_the_target_and_not_a_brighter_neighbour(flight, caldb):
    folder = observe(flight, (0.004, 0, 0), (0.006, 110, 0))
    data = xp.load(folder, caldb=caldb, source=40)
    assert places(data) == pytest.approx([0, 0], abs=1) and not data.findings
    assert re.search(r"another source lies 1(09|10|11)″ away, at RA 45\.030.*it is the brighter", str(data))
    as_they_are = xp.load(folder, caldb=caldb, source=40, align=False)
    assert places(as_they_are) == pytest.approx([110, 110], abs=1)
    assert kinds(as_they_are) == {"source_off_target"}


def test_a_field_is_centred_on_the_target_and_not_a_brighter_neighbour(flight, caldb):
    data = xp.load(observe(flight, (0.004, 0, 0), (0.01, 70, 0)), caldb=caldb, field=40)
    assert datasets(data)[0].field.ra == pytest.approx(45, abs=1 / 3600)
    assert kinds(data) == {"field_off_the_peak"}


@pytest.mark.parametrize("where", [{"source": 40}, {"field": 40}])
def test_a_target_that_is_not_seen_is_never_replaced_silently(flight, caldb, where):
    folder = observe(flight, (0.004, 70j, 0))
    (finding,) = xp.load(folder, caldb=caldb, **where).findings
    assert finding.kind == "source_off_target" and "70″ from the target" in finding.message
    assert named_position(finding) == (45, 0)


def test_a_region_drawn_on_another_source_is_meant(flight, caldb, tmp_path):
    (tmp_path / "other.reg").write_text('fk5;circle(45.03056,0,30")')
    data = xp.load(
        observe(flight, (0.006, 0, 0), (0.004, 110, 0)), caldb=caldb, source=tmp_path / "other.reg"
    )
    assert places(data) == pytest.approx([110, 110], abs=1) and not data.findings


def test_detectors_do_not_take_different_sources(flight, caldb):
    folder = observe(flight, ((0.008, 0.004, 0), 0, 0), ((0.004, 0.006, 0), 110, 0))
    for path in folder.glob("event_l2/*"):
        for extension in (0, 1):
            fits.delval(path, "RA_OBJ", ext=extension)
    assert places(xp.load(folder, caldb=caldb, source=40)) == pytest.approx([0, 0], abs=1)
    (finding,) = xp.load(folder, caldb=caldb, source=40, align=False).findings
    assert finding.kind == "different_sources" and "det2" in finding.message


def test_a_list_that_is_too_far_off_to_align_is_pointed_out(flight, caldb):
    folder = observe(flight, (0.004, 0, 0), shifts=(0, 70))
    data = xp.load(folder, caldb=caldb, source=30)
    (finding,) = [finding for finding in data.findings if finding.kind == "different_sources"]
    assert "det2" in finding.message
    first, second = sorted(folder.glob("event_l2/*"))
    options = {"caldb": caldb, "source": 30, "background": (150, 280)}
    assert_norm(
        xp.load(first, **options) + xp.load(second, position=named_position(finding), **options), 0.004
    )


def test_a_fainter_point_in_a_field_is_named(flight, caldb):
    data = xp.load(observe(flight, (0.01, 0, 0), (0.004, 60 - 30j, 0)), caldb=caldb, field=100)
    assert "another source lies in the field, 60″ east and -30″ north" in str(data) and not data.findings


def test_a_position_that_misses_the_source_names_the_right_one(flight, caldb):
    folder = observe(flight, (0.02, 7, 0))
    data = xp.load(folder, caldb=caldb, source=15, position=(45, 0))
    (finding,) = data.findings
    mended = xp.load(folder, caldb=caldb, source=15, position=named_position(finding))
    loss = 1 - data.summary[0]["counts"] / mended.summary[0]["counts"]
    assert float(re.search(r"(\d+)% low", finding.message)[1]) == pytest.approx(100 * loss, abs=2.5)
    assert not mended.findings


def test_a_neighbour_in_the_source_region_is_weighed(flight, caldb):
    data = xp.load(observe(flight, (0.02, 0, 0), (0.005, 60, 0)), caldb=caldb, source=100)
    (finding,) = [finding for finding in data.findings if finding.kind == "neighbour_in_source_region"]
    assert float(re.search(r"adds about (\d+)%", finding.message)[1]) == pytest.approx(25, abs=3)


@pytest.mark.parametrize("neighbour", [(0.016, 220, 0), (0.1, -310j, 0), (0.02, 220j, 30)])
def test_the_remedy_for_a_neighbour_in_the_off_region_gives_the_truth(flight, caldb, tmp_path, neighbour):
    folder = observe(flight, (0.004, 0, 0), neighbour)
    data = xp.load(folder, caldb=caldb, source=60, background=(170, 280))
    (finding,) = data.findings
    assert finding.kind == "neighbour_in_off_region"
    (tmp_path / "off.reg").write_text(finding.remedy.partition("this line: ")[2])
    mended = xp.load(folder, caldb=caldb, source=60, background=tmp_path / "off.reg")
    assert not mended.findings
    assert_norm(mended, 0.004)


def test_a_drawn_off_region_gets_a_line_to_add(flight, caldb, tmp_path):
    folder = observe(flight, (0.004, 0, 0), (0.004, 220, 0), flight=True)
    off = tmp_path / "off.reg"
    off.write_text("physical\ncircle(220,299,40)\n")
    (finding,) = xp.load(folder, caldb=caldb, source=60, background=off).findings
    off.write_text(off.read_text() + finding.remedy.partition("file: ")[2])
    assert not xp.load(folder, caldb=caldb, source=60, background=off).findings


def test_a_neighbour_that_changes_nothing_is_only_noted(flight, caldb):
    folder = observe(flight, (0.1, 0, 0), (0.004, 220, 0), span=1e5)
    data = xp.load(folder, caldb=caldb, source=60, background=(170, 280))
    assert not data.findings and "falls in the off region" in str(data)


def test_a_bright_side_of_the_off_region_is_found(flight, caldb):
    gti = flight.good_times(4e5)

    def parts(rng, du):
        stray = flight.background(rng, du, gti, 3e-3)
        kept = stray["place"].real > 120
        stray = {name: values[kept] for name, values in stray.items()}
        return [flight.source(rng, du, gti, 0.002, 2, 0, 0), flight.background(rng, du, gti), stray]

    data = xp.load(flight.observe(gti, parts, detectors=[1]), caldb=caldb, source=60, background=(150, 280))
    (finding,) = data.findings
    assert finding.kind == "uneven_off_region" and "about RA 45.0" in finding.message


def test_bright_wings_and_the_detectors_edge_are_no_neighbours(flight, caldb):
    bright = observe(flight, (2.0, 0, 0), span=5e4, flight=True, detectors=[1])
    data = xp.load(bright, caldb=caldb, source=60, background=(100, 280))
    assert "another source" not in str(data) and not data.findings
    to_the_edge = observe(flight, (0.002, 0, 0), rate=5e-3, detectors=[1])
    data = xp.load(to_the_edge, caldb=caldb, source=60, background=(200, 450))
    assert "another source" not in str(data) and kinds(data) == {"region_beyond_detector"}


def test_a_faint_source_at_the_detectors_edge_is_not_blamed_for_the_background(flight, caldb):
    folder = observe(flight, (0.002, 0, 0), (0.01, 360j, 0), rate=1e-2, detectors=[3])
    assert not xp.load(folder, caldb=caldb, source=60, background=(150, 300)).findings


def test_lists_that_are_not_aligned_are_each_checked_against_the_position(flight, caldb):
    folder = observe(flight, (0.02, 0, 0), shifts=(7, -7))
    where = {"caldb": caldb, "source": 15, "position": (45, 0)}
    left = xp.load(folder, align=False, **where)
    aligned = xp.load(folder, **where)
    assert kinds(left) == {"source_off_position"} and not aligned.findings
    loss = 1 - left.summary[0]["counts"] / aligned.summary[0]["counts"]
    stated = float(re.search(r"(\d+)% low", left.findings[0].message)[1])
    assert stated == pytest.approx(100 * loss, abs=2.5)


@pytest.mark.parametrize("nebula", [(0.05, 70, 45), (0.05, 70j, 20)])
def test_an_extended_neighbour_in_the_source_region_is_weighed(flight, caldb, nebula):
    folder = observe(flight, (0.01, 0, 0), nebula, flight=True)
    data = xp.load(folder, caldb=caldb, source=30, position=(45, 0))
    (finding,) = [finding for finding in data.findings if finding.kind == "neighbour_in_source_region"]

    def counts(*sources):
        alone = xp.load(observe(flight, *sources, flight=True, rate=0), **where)
        return sum(facts["counts"] for facts in alone.summary)

    where = {"caldb": caldb, "source": 30, "position": (45, 0), "extended": True, "align": False}
    truth = counts(nebula) / counts((0.01, 0, 0))
    stated = float(re.search(r"adds about (\d+)%", finding.message)[1]) / 100
    # The source pulls a wide neighbour's peak towards itself, which overstates the share.
    assert 0.9 * truth < stated < 1.3 * truth


def test_a_distant_nebula_is_not_blamed_for_a_bright_sources_wings(flight, caldb):
    folder = observe(flight, (0.3, 0, 0), (0.02, 190, 20), span=1e5, flight=True)
    assert not xp.load(folder, caldb=caldb, source=60).findings


def test_a_brighter_source_far_outside_a_field_is_no_finding(flight, caldb):
    assert not xp.load(observe(flight, (0.004, 0, 0), (0.01, 250, 0)), caldb=caldb, field=60).findings


def test_an_off_region_that_outshines_the_source_is_put_in_words(flight, caldb):
    folder = observe(flight, (0.001, 0, 0), (0.05, 220, 0))
    data = xp.load(folder, caldb=caldb, source=60, background=(170, 280))
    assert "takes away all of the source's flux" in str(data)
