"""An output that cannot be written is found before the work."""

import errno
from pathlib import Path

import pytest

import xpolfit as xp
from xpolfit.cli import main

MODEL = ["--model", "polconst*powerlaw"]
COMMANDS = [
    ["fit", "events", *MODEL, "--json"],
    ["fit", "events", *MODEL, "--plot"],
    ["sample", "events", *MODEL, "--chain"],
    ["quicklook", "events", "--json"],
    ["map", "events", "--output"],
    ["lightcurve", "events", "--bin", "100", "--output"],
    ["export", "events", "--output"],
    ["simulate", *MODEL, "--exposure", "1e9", "--output"],
    ["demo", "--output"],
]


def no_work(*arguments, **options):
    pytest.fail("the work began")


@pytest.fixture(params=["read-only disk", "long name", "under a file"])
def unwritable(request, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    if request.param == "long name":
        return tmp_path / f"{'x' * 300}.fits"
    if request.param == "under a file":
        (tmp_path / "file").touch()
        return tmp_path / "file/out.fits"
    monkeypatch.setattr(Path, "touch", refuse)  # Permissions would not stop a test that runs as root.
    return tmp_path / "out.fits"


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_commands(command, unwritable, monkeypatch, capsys):
    monkeypatch.setattr(xp, "load", no_work)
    monkeypatch.setattr(xp, "simulate", no_work)
    assert main([*command, str(unwritable)]) == 2
    assert f"{unwritable}: cannot write" in capsys.readouterr().err


def test_simulate(unwritable, monkeypatch):
    monkeypatch.setattr("xpolfit.simulation._simulate.Expectation", no_work)
    with pytest.raises(xp.InputError, match="cannot write"):
        xp.simulate("polconst*powerlaw", 1e4, output=unwritable)


def test_sample(unwritable, clean, monkeypatch):
    monkeypatch.setattr("xpolfit.inference.results._running.advance", no_work)
    with pytest.raises(xp.InputError, match="cannot write"):
        xp.sample(xp.fit(clean, "polconst*powerlaw"), chain=unwritable)


def test_a_script_for_events_is_refused_before_the_fit(events, caldb, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(xp, "fit", no_work)
    assert main(["fit", str(events), *MODEL, "--caldb", str(caldb), "--xcm", str(tmp_path / "a.xcm")]) == 2
    assert "Xspec cannot fit events" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
