"""Small FITS files for the tests of the readers, written and read with astropy alone."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp

START = 181353600.0  # 2022-10-01
GTI = START + np.array([[0.0, 300], [500, 900], [1200, 1500]])
LIVETIME = 990.0
PIXEL = 2.6  # arcsec
MODEL = {"PhoIndex": 2.0, "norm": 0.1, "q": 0.1, "u": -0.2}
_FORMATS = {"float64": "D", "float32": "E", "int64": "K", "int32": "J", "int16": "I"}


def hdu(name, columns, keywords=()):
    """A binary table. Keywords whose value is None are left out."""
    made = []
    for title, values in columns.items():
        values = np.asarray(values)
        if values.dtype.kind == "U":
            form = "80A"
        else:
            form = f"{values.shape[1] if values.ndim > 1 else ''}{_FORMATS[values.dtype.name]}"
        made.append(fits.Column(title, form, array=values))
    table = fits.BinTableHDU.from_columns(made)
    table.header["EXTNAME"] = name
    table.header.update({key: value for key, value in dict(keywords).items() if value is not None})
    return table


def write(path, *tables, primary=(), history=""):
    first = fits.PrimaryHDU()
    first.header.update({key: value for key, value in dict(primary).items() if value is not None})
    if history:
        first.header.add_history(history)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    fits.HDUList([first, *tables]).writeto(path, overwrite=True)
    return Path(path)


def photons(count=3000, seed=1, flat=0):
    """Columns for a source at the middle of the field, and `flat` events over a square of 280 pixels."""
    rng, total = np.random.default_rng(seed), count + flat
    place = np.append(3 * rng.normal(size=(2, count)), rng.uniform(-140, 140, (2, flat)), axis=1) + 300.5
    good = rng.uniform(0, 1000, total)
    angle = rng.uniform(0, 2 * np.pi, total)
    columns = {
        "TIME": START + good + 200 * (good > 300) + 300 * (good > 700),
        "PI": np.minimum(35 + rng.exponential(45, total), 374).astype(np.int32),
        "W_MOM": rng.uniform(0.05, 0.95, total).astype(np.float32),
        "X": place[0].astype(np.float32),
        "Y": place[1].astype(np.float32),
        "Q": 2 * np.cos(angle) - 0.02,
        "U": 2 * np.sin(angle) + 0.01,
    }
    return rows(columns, np.argsort(columns["TIME"]))


def rows(columns, keep):
    return {name: values[keep] for name, values in columns.items()}


def in_band(columns):
    return (columns["PI"] >= 50) & (columns["PI"] < 200)


def event_file(
    path, columns=None, *, gti=GTI, primary_only=False, extra=(), history="", case=str, **keywords
):
    columns = photons() if columns is None else columns
    keywords = {
        "TELESCOP": "IXPE",
        "INSTRUME": "GPD",
        "DETNAM": "DU1",
        "OBS_ID": "01000001",
        "OBJECT": "Source",
        "TSTART": START,
        "TSTOP": START + 1500,
        "MJDREFI": 57754,
        "MJDREFF": 0.00080074074074,
        "ONTIME": 1000.0,
        "LIVETIME": LIVETIME,
        "TIMEREF": "SOLARSYSTEM",
        "RA_PNT": 45.0,
        "DEC_PNT": 45.0,
    } | {key.replace("DATE_", "DATE-"): value for key, value in keywords.items()}
    table = hdu(case("EVENTS"), {case(k): v for k, v in columns.items()}, {} if primary_only else keywords)
    for name, kind, sign in (("X", "RA---TAN", -1), ("Y", "DEC--TAN", 1)):
        if name in columns:
            column = table.columns[case(name)]
            column.coord_type, column.coord_inc = kind, sign * PIXEL / 3600
            column.coord_ref_point, column.coord_ref_value = 300.5, 45.0
    good = [] if gti is None else [hdu(case("GTI"), {case("START"): gti[:, 0], case("STOP"): gti[:, 1]})]
    return write(path, table, *extra, *good, primary=keywords if primary_only else {}, history=history)


def calibration(shared, kind, detector=1, epoch="20220702", flavour=""):
    stem, root = f"ixpe_d{detector}_obssim{epoch}{flavour}", shared / "caldb" / "ixpe"
    if kind == "modfact":
        return root / f"gpd/cpf/modfact/{stem}_mfact_v013.fits"
    return root / f"gpd/cpf/{kind}/{stem}_v013.{kind}"


def edited(source, path, primary=(), change=None, **keywords):
    """A copy with other keywords in its first extension; None removes one."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with fits.open(source, memmap=False) as hdus:
        for header, changes in ((hdus[0].header, dict(primary)), (hdus[1].header, keywords)):
            for key, value in changes.items():
                header.remove(key, ignore_missing=True) if value is None else header.set(key, value)
        if change:
            change(hdus)
        hdus.writeto(path, overwrite=True)
    return Path(path)


# A toy instrument of 12 channels, on which every result is a short sum.
EDGES = np.arange(1.0, 14.0)
AREA = np.linspace(30, 8, 12)
MATRIX = 0.7 * np.eye(12) + 0.2 * np.eye(12, k=-1) + 0.1 * np.eye(12, k=-3)
COUNTS = np.array([900, 410, 230, 140, 90, 66, 41, 33, 25, 18, 14, 11], dtype=np.int32)
OFF = np.array([120, 95, 88, 70, 61, 66, 52, 49, 55, 41, 38, 40], dtype=np.int32)


def arf_file(path, values=AREA, edges=EDGES, **keywords):
    return write(
        path, hdu("SPECRESP", {"ENERG_LO": edges[:-1], "ENERG_HI": edges[1:], "SPECRESP": values}, keywords)
    )


def rmf_file(path, matrix=MATRIX, first=1, layout="variable", edges=EDGES, name="MATRIX", **keywords):
    """`layout` is "variable" or "fixed" for compressed rows, or "keywords" for whole rows."""
    runs = [np.flatnonzero(np.diff(row != 0, prepend=False, append=False)).reshape(-1, 2) for row in matrix]
    parts = {
        "F_CHAN": ("J", [run[:, 0] + first for run in runs]),
        "N_CHAN": ("J", [run[:, 1] - run[:, 0] for run in runs]),
        "MATRIX": ("D", [row[row != 0] for row in matrix]),
    }
    columns = [fits.Column("ENERG_LO", "D", array=edges[:-1]), fits.Column("ENERG_HI", "D", array=edges[1:])]
    if layout == "keywords":
        columns.append(fits.Column("MATRIX", "12D", array=matrix))
        keywords = {"N_GRP": 1, "F_CHAN": first, "N_CHAN": 12} | keywords
    else:
        columns.append(fits.Column("N_GRP", "I", array=[len(run) for run in runs]))
        for title, (code, values) in parts.items():
            padded = [np.pad(row, (0, max(4 - len(row), 0)), constant_values=9) for row in values]
            form, array = (f"P{code}()", values) if layout == "variable" else (f"4{code}", padded)
            columns.append(fits.Column(title, form, array=array))
        keywords = {"TLMIN4": first} | keywords
    table = fits.BinTableHDU.from_columns(columns, name=name)
    table.header.update({key: value for key, value in keywords.items() if value is not None})
    bounds = {"CHANNEL": np.arange(12) + first, "E_MIN": EDGES[:-1], "E_MAX": EDGES[1:]}
    return write(path, table, hdu("EBOUNDS", bounds))


def spectrum_file(path, columns=None, *, first=1, primary_only=False, case=str, **keywords):
    """A spectrum of the toy instrument, with its responses beside it."""
    columns = {"CHANNEL": np.arange(12) + first} | ({"COUNTS": COUNTS} if columns is None else columns)
    keywords = {
        "TELESCOP": "TOY",
        "INSTRUME": "A",
        "EXPOSURE": 1000.0,
        "BACKSCAL": 1.0,
        "AREASCAL": 1.0,
        "POISSERR": "STAT_ERR" not in columns,
        "RESPFILE": "toy.rmf",
        "ANCRFILE": "toy.arf",
        "BACKFILE": "none",
    } | keywords
    for make, name in ((rmf_file, "toy.rmf"), (arf_file, "toy.arf")):
        if not (Path(path).parent / name).exists():
            make(Path(path).parent / name)
    columns = {case(name): values for name, values in columns.items() if values is not None}
    table = hdu(case("SPECTRUM"), columns, {} if primary_only else keywords)
    return write(path, table, primary=keywords if primary_only else {})


def _unpacked(path):
    content = Path(path).read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def joined(path, *sources, **names):
    """One file with the extensions of several. `names` renames extensions."""
    # From memory, since astropy cannot copy a table with columns of variable length.
    tables = [table for source in sources for table in fits.HDUList.fromstring(_unpacked(source))[1:]]
    for table in tables:
        table.name = names.get(table.name, table.name)
    return write(path, *tables)


def toy_counts(exposure=1000.0):
    """What `MODEL` predicts in each channel of the toy instrument."""
    return exposure * (MODEL["norm"] * -np.diff(1 / EDGES) * AREA) @ MATRIX


def load(*inputs, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xp.XpolfitWarning)
        return xp.load(*inputs, **options)


def statistic(data, expression="polqu*powerlaw"):
    """S at the values of `MODEL`."""
    model = xp.Model(expression)
    for name, value in MODEL.items():
        if "polqu" in expression or name not in "qu":
            model[name].value = value
    like = xp.Likelihood(data, model)
    return float(like([MODEL[name.partition(".")[2]] for name in like.names]))


def chi_square(data):
    return statistic(data, "powerlaw")


def refusal(*inputs, **options):
    """The message of the InputError that loading must raise, which is one line."""
    with pytest.raises(xp.InputError) as caught:
        load(*inputs, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def says(message, *parts):
    missing = [str(part) for part in parts if str(part) not in message]
    assert not missing, f"{missing} not in: {message}"


def remarks(data):
    """The notes and the warnings, each as one text."""
    return tuple(
        " ".join(text for each in data.summary for text in each[key]) for key in ("notes", "warnings")
    )


def only(data):
    (dataset,) = data._sets
    return dataset


def names(data, index=0):
    return [Path(path).name for path in data.summary[index]["responses"]]
