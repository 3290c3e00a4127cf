"""Saving, opening and exporting results."""

import csv
import hashlib
import inspect
import io
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.formats._chain import read_chain
from xpolfit.inference.results._saving import to_json

SAVED = Path(__file__).parents[1] / "saved"
HOSTILE = "=SUM(A1) <script>x</script> $\\bad_{1}$ & 50%"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    observed(powerlaw(0.6), 4000, instrument=xp.Instrument(["DU1", "DU2"]), output=folder, target=HOSTILE)
    return xp.load(folder)


@pytest.fixture(scope="module")
def fit(data):
    fit = xp.fit(data, "constant*polconst*powerlaw")
    fit.errors("A")
    return fit


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(index=st.floats(1, 3), frozen=st.booleans(), linked=st.booleans(), untied=st.booleans())
def test_saving_and_opening_loses_nothing(data, tmp_path, index, frozen, linked, untied):
    model = xp.Model("constant*tbabs*polconst*powerlaw", abund="wilm")
    model["PhoIndex"].set(index, limits=(0.5, np.inf)).frozen = frozen
    model["nH"].link("PhoIndex / 10") if linked else model["nH"].freeze(0.1)
    if untied:
        model["psi"].untie()
    fit = xp.fit(data, model)
    fit.save(tmp_path / "fit.json")
    alone = xp.read_result(tmp_path / "fit.json")
    attached = xp.read_result(tmp_path / "fit.json", data)
    for opened in (alone, attached):
        assert (
            opened.to_dict() == fit.to_dict()
            and repr(opened) == repr(fit)
            and repr(opened.model) == repr(fit.model)
        )
        assert (
            np.array_equal(opened.covariance, fit.covariance) and opened.polarization.q == fit.polarization.q
        )
    assert xp.evaluate(data, alone.model).statistic == pytest.approx(fit.statistic, abs=1e-6, rel=0)
    assert attached.flux().error == pytest.approx(fit.flux().error, rel=1e-3, abs=0)


def test_the_record_says_where_the_result_came_from(fit):
    record = fit.to_dict()
    assert len(record["inputs"]) == 8 and record["versions"]["xpolfit"] == xp.__version__
    for file in record["inputs"]:
        assert file["sha256"] == hashlib.sha256(Path(file["path"]).read_bytes()).hexdigest()
    assert record["data"][0]["selection"]["energy"] == [2, 8] and len(record["data"][1]["responses"]) == 3


def test_a_saved_chain_opens_whole(fit, tmp_path):
    posterior = xp.sample(fit, seed=1, effective_samples=300)
    posterior.save(tmp_path / "chain.h5")
    opened = xp.read_result(tmp_path / "chain.h5")
    assert opened.to_dict() == posterior.to_dict() and np.array_equal(opened.chain, posterior.chain)
    assert opened.upper_limit() == posterior.upper_limit()
    with pytest.raises(xp.InputError, match="needs the data"):
        opened.flux()
    assert xp.read_result(tmp_path / "chain.h5", fit.data).flux() == posterior.flux()
    with pytest.raises(xp.InputError, match="other data"):
        xp.read_result(tmp_path / "chain.h5", fit.data.select(energy=(3, 8)))


def test_files_of_format_1_open():
    """Written by release 1.0. They must never be replaced."""
    data = xp.load(SAVED / "format1_events.fits.gz")
    fit, chain = (xp.read_result(SAVED / name, data) for name in ("format1_fit.json", "format1_chain.h5"))
    stored = json.loads((SAVED / "format1_fit.json").read_text())
    assert fit.to_dict() == stored and fit["A"].value == stored["parameters"]["polconst.A"]["value"]
    assert xp.fit(data, fit.model).statistic == pytest.approx(fit.statistic, abs=1e-3, rel=0)
    assert chain.chain.shape[1:] == (10, 4) and np.median(chain.samples("A")) == chain["A"].value
    assert abs(chain.flux().value - fit.flux().value) < fit.flux().error and "polconst.A" in chain.to_csv()
    assert xp.load(SAVED / "format1_spectra").summary[0]["counts"] == data.summary[0]["counts"]


def test_records_hold_all_that_their_files_do(fit, tmp_path):
    """An unchanged result gives back its file, so these are copied to make them write their own fields."""
    fit.save(tmp_path / "fit.json")
    xp.sample(fit, seed=1, max_steps=10, chain=tmp_path / "chain.h5")
    for path in (tmp_path / "fit.json", tmp_path / "chain.h5", *SAVED.glob("format1_[fc]*")):
        stored = read_chain(path)[0]["result"] if path.suffix == ".h5" else json.loads(path.read_text())
        opened = xp.read_result(path)
        assert opened.to_dict() == stored
        written = to_json(replace(opened._record))
        assert written["polarization"].items() >= stored.pop("polarization").items()
        assert {key: written[key] for key in stored} == stored


def test_an_opened_fit_saves_its_new_intervals(tmp_path):
    fit = xp.read_result(SAVED / "format1_fit.json", xp.load(SAVED / "format1_events.fits.gz"))
    upper = fit.errors("psi")["psi"].upper
    fit.save(tmp_path / "fit.json")
    again = xp.read_result(tmp_path / "fit.json")
    assert again.to_table()["upper"][1] == upper and again.converged and not again.failure


@pytest.mark.parametrize(
    "keys",
    [
        ("fitted",),
        ("polarization", "pd"),
        ("covariance", "matrix"),
        ("statistic", "terms", 0, "bins"),
        ("parameters", "polconst.A", "limits"),
        ("parameters", "polconst.A", "interval", "cl"),
    ],
)
def test_a_missing_field_shows_on_opening(keys, tmp_path):
    part = stored = json.loads((SAVED / "format1_fit.json").read_text())
    for key in keys[:-1]:
        part = part[key]
    del part[keys[-1]]
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    with pytest.raises(xp.InputError, match=f"fit.json.*damaged.*{keys[-1]}"):
        xp.read_result(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("method", "figure"), [(xp.Fit.plot, xp.plot.spectra), (xp.Fit.plot_polarization, xp.plot.polarization)]
)
def test_type_checkers_know_each_option_of_a_figure(method, figure):
    (options,) = get_args(method.__annotations__["options"])
    assert list(options.__annotations__) == list(inspect.signature(figure).parameters)[1:]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a result"),
        ("[1]", "not a result"),
        ('{"format": 2}', "later xpolfit"),
        ('{"format": 1, "kind": "fit"}', "damaged"),
        ("[" * 10**5, "not a result"),
    ],
    ids=range(5),
)
def test_bad_files(content, cause, tmp_path):
    (tmp_path / "fit.json").write_text(content)
    with pytest.raises(xp.InputError, match=f"fit.json.*{cause}"):
        xp.read_result(tmp_path / "fit.json")


def test_exports_hold_the_numbers_and_keep_text_as_text(fit):
    table = fit.to_table()
    rows = list(csv.DictReader(io.StringIO(fit.to_csv())))
    assert list(table["name"]) == [row["name"] for row in rows] == list(fit.parameters)
    assert (
        [float(row["value"]) for row in rows]
        == list(table["value"])
        == [p.value for p in fit.parameters.values()]
    )
    assert float(rows[2]["upper"]) == fit.errors("A")["A"].upper and rows[0]["target"] == f"'{HOSTILE}"
    latex = fit.to_latex()
    assert r"\$\textbackslash{}bad\_\{1\}\$ \& 50\%" in latex and r"at 90\% confidence" in latex
    for shown in (fit, fit.data, xp.quicklook(fit.data)):
        assert (
            "&lt;script&gt;" in shown._repr_html_()
            and "<script>" not in shown._repr_html_()
            and HOSTILE in repr(shown)
        )


def test_a_full_disk_leaves_the_earlier_file_whole(fit, tmp_path, monkeypatch):
    posterior = xp.sample(fit, seed=1, max_steps=10)
    writers = {"fit.json": fit.save, "chain.h5": posterior.save, "table.csv": fit.to_csv}

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    for name, write in writers.items():
        (tmp_path / name).write_text("earlier")
        with pytest.raises(xp.InputError, match=f"{name}.*No space"):
            write(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(writers, "earlier")


def test_an_input_is_never_overwritten(fit):
    for write in (fit.save, fit.to_csv, fit.to_latex):
        with pytest.raises(xp.InputError, match="is an input"):
            write(fit.data.summary[0]["file"])
