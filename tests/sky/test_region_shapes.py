"""Each DS9 shape in each frame against its own polygon; frames and units that a file leaves unsaid."""

import numpy as np
import pytest
import untidy as u
from astropy import units
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon

import xpolfit as xp
from xpolfit.formats._level2 import BARE_PIXELS, SkyGrid
from xpolfit.sky._ds9 import read_region

STEP = u.PIXEL / 3600
TYPES = ("RA---TAN", "DEC--TAN")
GRIDS = {
    "north up": SkyGrid(TYPES, (300.5, 300.5), (45.0, 45.0), (-STEP, STEP)),
    "turned": SkyGrid(TYPES, (300.5, 300.5), (266.4, -29.0), (-STEP, STEP), rotation=25.0),
    "mirrored": SkyGrid(TYPES, (300.5, 300.5), (0.01, -72.0), (STEP, STEP)),
}
SKY = GRIDS["north up"]
FRAMES = {name: name for name in ("icrs", "fk5", "fk4", "galactic")} | {"ecliptic": "barycentricmeanecliptic"}
X, Y = np.random.default_rng(1).uniform(250, 370, (2, 3000))


def read(tmp_path, text, sky=SKY):
    (tmp_path / "a.reg").write_text(text)
    return read_region(tmp_path / "a.reg", sky)


def arc(first, second, start=0, stop=360):
    """Points west + i north on an ellipse, in arcsec, at true polar angles."""
    turn = np.exp(1j * np.radians(np.linspace(start, stop, 90)))
    return turn / np.hypot(turn.real / first, turn.imag / second)


def box(width, height):
    return (
        np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j]).view(float).reshape(-1, 2)
        @ [width, 1j * height]
        / 2
    )


def ring(outer, inner):
    return np.append(outer, inner[::-1])


TURN = np.exp(1j * np.radians(30))
OUTLINES = {
    'circle({},70")': arc(70, 70),
    'annulus({},30",70",n=3)': ring(arc(70, 70), arc(30, 30)),
    'box({},150",50",30)': TURN * box(150, 50),
    'box({},60",20",150",50",30)': TURN * ring(box(150, 50), box(60, 20)),
    'ellipse({},90",30",30)': TURN * arc(90, 30),
    'ellipse({},30",15",60",30",90",45",30)': TURN * ring(arc(90, 45), arc(30, 15)),
    'elliptannulus({},30",15",90",45",0,30)': ring(TURN * arc(90, 45), arc(30, 15)),
    'panda({},20,140,3,30",90",2)': ring(arc(90, 90, 20, 140), arc(30, 30, 20, 140)),
    'panda({},300,40,1,0",90",1)': np.append(arc(90, 90, 300, 400), 0),
    'panda({},0,359.9999,4,30",90",1)': ring(arc(90, 90), arc(30, 30)),
    'epanda({},0,360,4,30",15",90",45",1,30)': TURN * ring(arc(90, 45), arc(30, 15)),
    "pie({},100,200)": np.append(arc(600, 600, 100, 200), 0),
    'pie({},30",90",100,200)': ring(arc(90, 90, 100, 200), arc(30, 30, 100, 200)),
}


def agree(region, vertices):
    expected = Polygon(vertices).contains_points(np.column_stack([X, Y]))
    assert expected.sum() > 50
    # Chords cut a sliver off each curve.
    assert (region.contains(X, Y) != expected).sum() <= 4


@pytest.mark.parametrize(
    ("frame", "grid"),
    [
        *((frame, "north up") for frame in FRAMES),
        ("galactic", "turned"),
        ("fk5", "turned"),
        ("ecliptic", "mirrored"),
    ],
)
def test_each_shape_against_its_own_polygon(tmp_path, frame, grid):
    wcs = GRIDS[grid].wcs()
    centre = SkyCoord.from_pixel(312, 307, wcs, origin=1).transform_to(FRAMES[frame])
    place = f"{centre.spherical.lon.deg:.8f},{centre.spherical.lat.deg:.8f}"
    for shape, outline in OUTLINES.items():
        # A position angle runs from north through east, and DS9's from west through north.
        points = centre.directional_offset_by(
            (np.angle(outline, deg=True) - 90) * units.deg, abs(outline) * units.arcsec
        )
        vertices = np.column_stack(points.to_pixel(wcs, origin=1))
        agree(read(tmp_path, f"{frame}\n{shape.format(place)}", GRIDS[grid]), vertices)
        if shape.startswith('box({},150"'):
            corners = ",".join(f"{p.lon.deg:.8f},{p.lat.deg:.8f}" for p in points.spherical)
            agree(read(tmp_path, f"{frame}\npolygon({corners})", GRIDS[grid]), vertices)


def test_each_shape_in_pixels_with_sizes_in_arcsec(tmp_path):
    sectors = {
        'epanda({},10,100,1,30",15",90",45",1,30)': TURN * ring(arc(90, 45, 10, 100), arc(30, 15, 10, 100)),
        'bpanda({},0,90,1,0,0,200",120",1,30)': TURN * (box(100, 60) + 50 + 30j),
    }
    for shape, outline in (OUTLINES | sectors).items():
        points = 312 + 307j + outline / u.PIXEL
        region = read(tmp_path, f"physical; {shape.format('312,307')}", GRIDS["turned"])
        agree(region, np.column_stack([points.real, points.imag]))


@pytest.mark.parametrize(
    ("text", "assumed"),
    [
        ('circle(03:00:00.000,+45:00:00.00,52.000")', "RA and Dec"),
        ('circle(45,45,52")', "RA and Dec"),
        ("circle(45d,45d,0.01444444)", "RA and Dec"),
        ('circle(300.5,300.5,52")', "physical pixels"),
        ("circle(300.5p,300.5p,20)", "physical pixels"),
        ("# Region file format: CIAO version 1.0\ncircle(300.5,300.5,20)", "physical pixels"),
        ("# Region file format: CIAO version 1.0\ncircle(3:00:00,45:00:00,0.866667')", "RA and Dec"),
        ('physical; circle(300.5,300.5,52")', None),
        ("physical; circle(3:00:00,45:00:00,20)", None),
        ("fk5; circle(45,45,20p)", None),
        ('fk5; circle(300.5i,300.5i,52")', None),
        ('wcs; circle(0.785398163r,0.785398163r,52")', None),
    ],
)
def test_units_tell_the_frame(tmp_path, text, assumed):
    region = read(tmp_path, text)
    assert np.array_equal(region.contains(X, Y), np.hypot(X - 300.5, Y - 300.5) < 20)
    assert [assumed in note for note in region.notes] == [True] * bool(assumed)


def test_a_declination_just_south_of_the_equator(tmp_path):
    sky = SkyGrid(TYPES, (300.5, 300.5), (45.0, -0.5), (-STEP, STEP))
    assert read(tmp_path, 'circle(3:00:00,-00:30:00,52")', sky).centre() == pytest.approx(
        (300.5, 300.5), abs=0.01
    )


def test_the_assumed_frame_is_reported(tmp_path, events, caldb):
    (tmp_path / "a.reg").write_text('circle(03:00:00.000,+45:00:00.00,60.000")')
    u.says(repr(u.load(events, caldb=caldb, source=tmp_path / "a.reg")), "a.reg names no coordinate system")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fk5;circle(45d,300p,20p)", "one coordinate is in pixels"),
        ("fk5;circle(3:70:00,45:00:00,20p)", "59 minutes"),
        ('fk5;box(45,45,20",20",30")', "not an angle"),
        ("image;ellipse(300,300,20,10,30,5,0)", "do not increase"),
        ("image;panda(300,300,0,90,0.5,10,20,1)", "number of rings or sectors"),
        ('galactic;epanda(300p,300p,0,90,1,10",5",20",10",1,0)', "ambiguous"),
        ("image;circle(300,300,20) # " + "x" * 100_000, "longer than 100000"),
    ],
    ids=lambda value: value[:30],
)
def test_shapes_with_no_single_meaning(tmp_path, text, cause):
    with pytest.raises(xp.InputError, match=f"a.reg, line 1: .*{cause}"):
        read(tmp_path, text)


def test_events_that_lost_their_sky_coordinates(tmp_path, events, caldb):
    def forget(hdus):
        for name in ("X", "Y"):
            column = hdus[1].columns[name]
            column.coord_type = column.coord_inc = column.coord_ref_point = column.coord_ref_value = None

    bare = u.edited(events, tmp_path / "bare.fits", change=forget)
    pixels, sky = tmp_path / "pixels.reg", tmp_path / "sky.reg"
    pixels.write_text('physical\ncircle(300.5,300.5,60")')
    sky.write_text('fk5\ncircle(45,45,60")')
    for source in (pixels, 60):
        ours, theirs = (
            u.load(path, caldb=caldb, source=source, background=(150, 300)) for path in (bare, events)
        )
        assert np.array_equal(u.only(ours).source.x, u.only(theirs).source.x)
        assert np.array_equal(u.only(ours).background.x, u.only(theirs).background.x)
        assert np.allclose(u.only(ours).response.area, u.only(theirs).response.area, rtol=1e-4)
        u.says(repr(ours), "no sky coordinates", "2.6 arcsec", "source at X 300.")
    u.says(u.refusal(bare, caldb=caldb, source=sky), sky, "lost their sky coordinates")
    u.says(u.refusal(bare, caldb=caldb, source=60, position=(45, 45)), bare, "no sky coordinates")
    u.says(u.refusal(bare, caldb=caldb, source=60, dither=2), bare, "give off_axis")


_VALUES = st.one_of(
    st.sampled_from(
        ["45", "300.5", "0", "-1", "1", "360", "1e9", "1e999", "1e-300", "3:0:0", "3h0m0s", "n=2", ""]
    ),
    st.builds("{:.6g}{}".format, st.floats(0, 400), st.sampled_from(["", "", '"', "'", "p", "d", "r"])),
)
_WORDS = [
    "circle",
    "annulus",
    "ellipse",
    "elliptannulus",
    "box",
    "polygon",
    "pie",
    "panda",
    "epanda",
    "bpanda",
]
_SHAPES = st.builds(
    "{}{}({},{}){}".format,
    st.sampled_from(["", "", "", "-"]),
    st.sampled_from(_WORDS),
    st.sampled_from(["45,45", "300,300", "3:0:0,45:0:0", "300p,300p", "146,-12", "225,-45", "0,90"]),
    st.lists(_VALUES, min_size=1, max_size=9).map(",".join),
    st.sampled_from(["", " # background", " || # panda=ignore", ";"]),
)


@given(
    st.sampled_from(["", "physical", *FRAMES]),
    st.lists(
        _SHAPES | st.sampled_from([shape.format("45,45") for shape in OUTLINES]), min_size=1, max_size=2
    ),
    st.just((0, "")) | st.tuples(st.integers(0, 60), st.text(max_size=3)),
    st.sampled_from([SKY, SKY, BARE_PIXELS]),
)
def test_any_shape_is_read_or_refused_in_one_line(tmp_path_factory, frame, shapes, slip, sky):
    text, path = "\n".join([frame, *shapes]), tmp_path_factory.getbasetemp() / "any.reg"
    path.write_bytes((text[: slip[0]] + slip[1] + text[slip[0] :]).encode(errors="replace"))
    try:
        inside = read_region(path, sky).contains(X, Y)
    except xp.InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)
    else:
        assert inside.dtype == bool and inside.shape == X.shape


@given(st.floats(-360, 360), st.floats(1, 359))
def test_two_sectors_make_one_annulus(tmp_path_factory, start, sweep):
    folder, panda = tmp_path_factory.getbasetemp(), "image;panda(310,305,{:.6f},{:.6f},1,10,40,1)"
    first = read(folder, panda.format(start, start + sweep)).contains(X, Y)
    second = read(folder, panda.format(start + sweep, start)).contains(X, Y)
    distance = np.hypot(X - 310, Y - 305)
    assert np.array_equal(first.astype(int) + second, (distance > 10) & (distance < 40))


@pytest.mark.parametrize("less", ["-", " - ", "*!", "&!"])
def test_holes_on_one_line(tmp_path, less):
    chain = f"physical\ncircle(310,305,40){less}circle(310,305,10){less}box(330,305,8,8,0)\n"
    distance, in_box = np.hypot(X - 310, Y - 305), (abs(X - 330) < 4) & (abs(Y - 305) < 4)
    assert np.array_equal(read(tmp_path, chain).contains(X, Y), (distance > 10) & (distance < 40) & ~in_box)
    with pytest.raises(xp.InputError, match="line 2: a hole in only one of several"):
        read(tmp_path, chain + "circle(310,305,5)")
    with pytest.raises(xp.InputError, match="out of an excluded one"):
        read(tmp_path, chain.replace("\n", "\ncircle(310,305,50)\n-", 1))
