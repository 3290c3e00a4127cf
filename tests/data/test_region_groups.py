"""Several regions of one event list."""

import numpy as np
import pytest
from untidy import in_band, load, refusal, remarks, says

import xpolfit as xp

SHAPES = {
    "east": "box(280.5,300.5,40,60,0)",
    "west": "box(320.5,300.5,40,60,0)",
    "core": "circle(310,300,2)",
    "off": "annulus(300.5,300.5,80,120)",
    "far": "circle(400,300,5)",
    "DU1": "circle(300,360,5)",
}


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    for name, shape in SHAPES.items():
        (folder / f"{name}.reg").write_text(f"image\n{shape}\n")
    return {name: folder / f"{name}.reg" for name in SHAPES}


@pytest.fixture(scope="module")
def halves(events, caldb, regions):
    sources = [regions["east"], regions["west"]]
    return load(events, source=sources, background=regions["off"], extended=True, caldb=caldb)


def test_a_list_and_a_sum_of_loads_give_the_same_labelled_groups(halves, events, caldb, regions, columns):
    east, west = (
        load(events, source=regions[name], background=regions["off"], extended=True, caldb=caldb)
        for name in ("east", "west")
    )
    assert "region" not in east.summary[0]["labels"] and (east + west).summary == halves.summary
    inside = in_band(columns) & (np.abs(columns["X"] - 280.5) < 20) & (np.abs(columns["Y"] - 300.5) < 30)
    assert halves["east"].summary[0]["counts"] == inside.sum()
    assert len(halves.split(time=2)["west"]) == 2
    says(remarks(halves)[0], "the same off events")


def test_a_region_with_its_own_parameters_is_fitted_as_if_alone(halves):
    model = xp.Model("powerlaw")
    model["norm[west]"].thaw()
    model["PhoIndex[west]"].thaw()
    joint, alone = xp.fit(halves, model), xp.fit(halves["west"], "powerlaw")
    assert joint["norm[west]"].value == pytest.approx(alone["norm"].value, abs=0.05 * alone["norm"].error)
    assert joint["norm[west]"].error == pytest.approx(alone["norm"].error, rel=0.02)


@pytest.mark.parametrize(
    ("names", "options", "words"),
    [
        (("west", "core"), {}, "overlap by 100.0%"),
        (("west", "west"), {}, "given twice"),
        (("west", "east"), {"extended": False}, "need extended=True"),
        (("west", "DU1"), {}, "'DU1' names the detector"),
    ],
)
def test_regions_that_cannot_be_groups_are_refused(events, caldb, regions, names, options, words):
    sources = [regions[name] for name in names]
    says(refusal(events, source=sources, caldb=caldb, **{"extended": True} | options), words)


def test_a_region_cannot_lie_in_anothers_background(halves, events, caldb, regions):
    with pytest.raises(xp.InputError, match="the other's background region"):
        halves + load(events, source=regions["far"], extended=True, caldb=caldb)


def test_the_command_takes_one_source_for_each_region(run, events, caldb, regions):
    words = "quicklook", events, "--caldb", caldb, "--source", regions["east"], "--source", regions["west"]
    assert [each["labels"]["region"] for each in run(*words, "--extended")[1]["data"]] == ["east", "west"]
    says(run(*words)[3], "need --extended")
