"""Calling Xspec's library in a child process.

The library prints, keeps global settings, and aborts or hangs when it lacks a data file. In a process
of its own, one for each choice of settings, none of that reaches the user's Python.
"""

import atexit
import fcntl
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._component import Absorption
from xpolfit.models.xspec._catalogue import Entry
from xpolfit.models.xspec._library import Library, check_printed
from xpolfit.models.xspec._local import LocalLibrary

_MAX_WORKERS = 6


@dataclass(frozen=True)
class Routine:
    """A model with all that decides its values. `source` is None for one of Xspec's own."""

    entry: Entry
    absorption: Absorption
    library: Library
    source: LocalLibrary | None = None

    @property
    def name(self) -> str:
        return self.entry.name.lower()


@dataclass(frozen=True)
class _Setup:
    """What is fixed when a process starts."""

    absorption: Absorption
    xset: tuple[tuple[str, str], ...]
    model_data: Path | None
    local: LocalLibrary | None  # Packages share the names of functions, so each has a process of its own.
    headas: str | None


class _Worker:
    def __init__(self, setup: _Setup) -> None:
        script = Path(__file__).with_name("_worker.py")
        self.setup = setup
        self.log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        # Otherwise the child would write on at its old offset once the log is emptied.
        fcntl.fcntl(self.log, fcntl.F_SETFL, os.O_APPEND)
        self.folder = tempfile.mkdtemp(prefix="xpolfit-")  # Some models write scratch files.
        settings = {**vars(setup.absorption), "xset": setup.xset, "scratch": self.folder}
        environment = {**os.environ, "GFORTRAN_UNBUFFERED_PRECONNECTED": "y", "OPENBLAS_NUM_THREADS": "1"}
        if setup.model_data:  # Most models add no separator to it.
            environment["XSPEC_MDATA_DIR"] = f"{setup.model_data}{os.sep}"
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(script), json.dumps(settings)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the parent to handle.
        )
        assert self.process.stdin and self.process.stdout
        self.requests, self.answers = self.process.stdin, self.process.stdout

    def _printed(self) -> list[str]:
        size = os.fstat(self.log.fileno()).st_size
        text = os.pread(self.log.fileno(), size, 0).decode(errors="replace")
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    def _check_files(self, name: str) -> None:
        check_printed(name, self._printed(), self.setup.model_data, self.setup.local is not None)

    def exchange(self, name: str, request: bytes, size: int) -> bytearray:
        answer, unsent = bytearray(), memoryview(request)
        with suppress(BrokenPipeError):  # Reading reports it.
            while unsent:
                unsent = unsent[os.write(self.requests.fileno(), unsent) :]
        poll = select.poll()
        poll.register(self.answers, select.POLLIN)
        while len(answer) < size:
            if not poll.poll(200):
                self._check_files(name)
            elif chunk := os.read(self.answers.fileno(), min(size - len(answer), 2**16)):
                answer += chunk
            else:
                self._check_files(name)
                last = " ".join(self._printed()[-2:])[-600:] or "nothing"
                raise InputError(f"{name}: Xspec's library stopped while computing it (it said: {last})")
        if os.fstat(self.log.fileno()).st_size:
            self._check_files(name)
            self.log.truncate(0)
        return answer

    def release(self) -> None:
        for stream in (self.requests, self.answers, self.log):
            stream.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.release()
        shutil.rmtree(self.folder, ignore_errors=True)


_workers: dict[_Setup, _Worker] = {}  # The one used last is last.
_lock = threading.Lock()


def call(
    routine: Routine, edges: Array, values: Array, photons: Array | None = None, stokes: Sequence[int] = ()
) -> Array:
    """Evaluate a model for each row of `values`; a convolution acts on the same row of `photons`.

    `stokes` says for each row whether the spectrum is I (0, the default), Q (1) or U (2).
    """
    calls, bins = len(values), len(edges) - 1
    if not calls * bins:
        return np.zeros((calls, bins))
    entry, library, source = routine.entry, routine.library, routine.source
    setup = _Setup(routine.absorption, library.xset, library.data_folder(), source, os.environ.get("HEADAS"))
    head = {
        "name": entry.name,
        "routine": entry.routine,
        "text": entry.initial_text,
        "library": source and str(source.path),
        "calls": calls,
        "count": values.shape[1],
        "bins": bins,
        "convolution": photons is not None,
        "spectra": [each + 1 for each in stokes] or [1] * calls,
    }
    arrays = [edges, values] if photons is None else [edges, values, photons]
    request = f"{json.dumps(head)}\n".encode() + b"".join(
        np.asarray(each, float).tobytes() for each in arrays
    )
    with _lock:
        worker = _workers.pop(setup) if setup in _workers else _Worker(setup)
        _workers[setup] = worker
        if len(_workers) > _MAX_WORKERS:
            _workers.pop(next(iter(_workers))).stop()
        try:
            answer = worker.exchange(routine.name, request, 8 * calls * bins)
        except BaseException:
            # It may be in mid-answer, and a model complains only once about a file.
            _workers.pop(setup).stop()
            raise
    return np.frombuffer(answer).reshape(calls, bins)


@atexit.register
def _stop_all() -> None:
    while _workers:
        _workers.popitem()[1].stop()


def _leave_to_parent() -> None:
    global _lock
    _lock = threading.Lock()
    while _workers:
        worker = _workers.popitem()[1]
        worker.process.returncode = 0  # Not this process's child, so not one to wait for.
        worker.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
