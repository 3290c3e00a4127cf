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
from xpolfit.models.xspec._catalogue import CatalogueEntry
from xpolfit.models.xspec._library import Library, check_printed
from xpolfit.models.xspec._local import LocalLibrary

_MAX_WORKERS = 6
_POLL_MILLISECONDS = 200  # A silent worker's log is read this often, since it may hang on a missing file.
_PIPE_BYTES = 2**16
_BYTES_PER_DOUBLE = 8


@dataclass(frozen=True)
class Routine:
    """A model with all that decides its values. `source` is None for one of Xspec's own."""

    entry: CatalogueEntry
    absorption: Absorption
    library: Library
    source: LocalLibrary | None = None

    @property
    def name(self) -> str:
        """The model's name in lower case."""
        return self.entry.name.lower()


@dataclass(frozen=True)
class _WorkerSetup:
    """What is fixed when a process starts."""

    absorption: Absorption
    xset: tuple[tuple[str, str], ...]
    model_data: Path | None
    local: LocalLibrary | None  # Packages share the names of functions, so each has a process of its own.
    headas: str | None


class _LibraryProcess:
    """A child process with the library loaded, the pipes to it, and a log of what it prints."""

    def __init__(self, setup: _WorkerSetup) -> None:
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
        self.requests = self.process.stdin
        self.answers = self.process.stdout

    def _printed(self) -> list[str]:
        size = os.fstat(self.log.fileno()).st_size
        text = os.pread(self.log.fileno(), size, 0).decode(errors="replace")
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    def _check_files(self, name: str) -> None:
        check_printed(name, self._printed(), self.setup.model_data, self.setup.local is not None)

    def exchange(self, name: str, request: bytes, size: int) -> bytearray:
        """Send a request for the model of this name, and return the `size` bytes of the answer."""
        self._send(request)
        answer = self._receive(name, size)
        if os.fstat(self.log.fileno()).st_size:
            self._check_files(name)
            self.log.truncate(0)
        return answer

    def _send(self, request: bytes) -> None:
        unsent = memoryview(request)
        with suppress(BrokenPipeError):  # Reading reports it.
            while unsent:
                sent = os.write(self.requests.fileno(), unsent)
                unsent = unsent[sent:]

    def _receive(self, name: str, size: int) -> bytearray:
        answer = bytearray()
        poll = select.poll()
        poll.register(self.answers, select.POLLIN)
        while len(answer) < size:
            if not poll.poll(_POLL_MILLISECONDS):
                self._check_files(name)
                continue
            chunk = os.read(self.answers.fileno(), min(size - len(answer), _PIPE_BYTES))
            if not chunk:
                self._check_files(name)
                last_words = " ".join(self._printed()[-2:])[-600:] or "nothing"
                raise InputError(
                    f"{name}: Xspec's library stopped while computing it (it said: {last_words})"
                )
            answer += chunk
        return answer

    def release(self) -> None:
        """Close this process's ends of the pipes and the log, and leave the child running."""
        for stream in (self.requests, self.answers, self.log):
            stream.close()

    def stop(self) -> None:
        """End the child, and remove its scratch files."""
        self.process.kill()
        self.process.wait()
        self.release()
        shutil.rmtree(self.folder, ignore_errors=True)


class _LoadedLibraries:
    """The running child processes, one for each setup that was used lately."""

    def __init__(self) -> None:
        self.workers: dict[_WorkerSetup, _LibraryProcess] = {}  # The one used last is last.
        self.lock = threading.Lock()

    def exchange(self, setup: _WorkerSetup, name: str, request: bytes, size: int) -> bytearray:
        """Pass a request to the worker with this setup, which is started if there is none."""
        with self.lock:
            worker = self.workers.pop(setup, None) or _LibraryProcess(setup)
            self.workers[setup] = worker
            if len(self.workers) > _MAX_WORKERS:
                idle_longest = next(iter(self.workers))
                self.workers.pop(idle_longest).stop()
            try:
                return worker.exchange(name, request, size)
            except BaseException:
                # It may be in mid-answer, and a model complains only once about a file.
                self.workers.pop(setup).stop()
                raise

    def stop_all(self) -> None:
        """End every worker."""
        while self.workers:
            _, worker = self.workers.popitem()
            worker.stop()

    def leave_to_parent(self) -> None:
        """In a forked process, forget the workers, which still serve the process that started them."""
        self.lock = threading.Lock()
        while self.workers:
            _, worker = self.workers.popitem()
            worker.process.returncode = 0  # Not this process's child, so not one to wait for.
            worker.release()


# The library is slow to load, so all the models of a process share its workers until the process ends.
_LOADED = _LoadedLibraries()
atexit.register(_LOADED.stop_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LOADED.leave_to_parent)


def _request(
    routine: Routine, edges: Array, values: Array, photons: Array | None, stokes: Sequence[int]
) -> bytes:
    """Encode a call in the form that `_worker.py` describes."""
    spectra = [parameter + 1 for parameter in stokes]  # Spectra 1, 2 and 3 are I, Q and U.
    head = {
        "name": routine.entry.name,
        "routine": routine.entry.routine,
        "text": routine.entry.initial_text,
        "library": str(routine.source.path) if routine.source else None,
        "calls": len(values),
        "count": values.shape[1],
        "bins": len(edges) - 1,
        "convolution": photons is not None,
        "spectra": spectra or [1] * len(values),
    }
    arrays = [edges, values]
    if photons is not None:
        arrays.append(photons)
    body = b"".join(np.asarray(array, float).tobytes() for array in arrays)
    return f"{json.dumps(head)}\n".encode() + body


def call(
    routine: Routine, edges: Array, values: Array, photons: Array | None = None, stokes: Sequence[int] = ()
) -> Array:
    """Evaluate a model on m bins for each of the n rows of `values`, which gives (n, m).

    A convolution acts on the same row of `photons`. `stokes` says for each row whether the spectrum is
    I (0, the default), Q (1) or U (2).
    """
    calls = len(values)
    bins = len(edges) - 1
    if calls == 0 or bins == 0:
        return np.zeros((calls, bins))
    setup = _WorkerSetup(
        absorption=routine.absorption,
        xset=routine.library.xset,
        model_data=routine.library.data_folder(),
        local=routine.source,
        headas=os.environ.get("HEADAS"),
    )
    request = _request(routine, edges, values, photons, stokes)
    answer = _LOADED.exchange(setup, routine.name, request, size=_BYTES_PER_DOUBLE * calls * bins)
    return np.frombuffer(answer).reshape(calls, bins)
