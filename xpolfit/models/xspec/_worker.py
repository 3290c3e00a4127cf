"""The child process in which Xspec's library runs. Its one argument is its settings, as JSON.

A request is one line of JSON, then doubles: the edges, a row of parameters for each call and, for a
convolution, a row of photons for each call. The answer is a row of doubles for each call.
"""

import ctypes
import json
import logging
import os
import shutil
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Called with the edges, the parameters, the number of the spectrum, and the photons to fill in.
Routine = Callable[[Array, Array, int, Array], None]

# Xspec's own adapter from plain arrays to C++'s, as GCC's and Clang's standard libraries name it.
_CPP_ADAPTERS = (
    "_Z15cppModelWrapperPKdiS0_iPdS1_PKciPFvRKSt8valarrayIdES7_iRS5_S8_RKNSt7__cxx1112basic_stringIcSt11char_"
    "traitsIcESaIcEEEE",
    "_Z15cppModelWrapperPKdiS0_iPdS1_PKciPFvRKNSt3__18valarrayIdEES8_iRS6_S9_RKNS4_12basic_stringIcNS4_11char_"
    "traitsIcEENS4_9allocatorIcEEEEE",
)


def _address(array: NDArray[Any]) -> ctypes.c_void_p:
    return array.ctypes.data_as(ctypes.c_void_p)


def _in_c(function: Callable[..., object], text: str, *more: object) -> Routine:
    """Wrap a function with the arguments of a model in C, and any `more` after them."""

    def routine(edges: Array, values: Array, spectrum: int, out: Array) -> None:
        errors = np.zeros_like(out)
        function(
            _address(edges),
            len(out),
            _address(values),
            spectrum,
            _address(out),
            _address(errors),
            text.encode(),
            *more,
        )

    return routine


def _in_fortran(function: Callable[..., object], precision: type[np.floating[Any]]) -> Routine:
    """Wrap a Fortran subroutine, which takes every argument by reference."""

    def routine(edges: Array, values: Array, spectrum: int, out: Array) -> None:
        grid = edges.astype(precision)
        parameters = values.astype(precision)
        photons = out.astype(precision)
        errors = np.zeros_like(photons)
        bins = ctypes.byref(ctypes.c_int(len(out)))
        spectrum_number = ctypes.byref(ctypes.c_int(spectrum))
        function(
            _address(grid), bins, _address(parameters), spectrum_number, _address(photons), _address(errors)
        )
        out[:] = photons

    return routine


def _symbol(library: ctypes.CDLL, *names: str) -> Callable[..., object]:
    """Return the first of these functions that the library has."""
    for name in names:
        if hasattr(library, name):
            return getattr(library, name)
    sys.exit(f"{library._name} has no function {names[0]}")


def _built_in(xspec: ctypes.CDLL, name: str, routine: str) -> Routine:
    """Find the double-precision entry point, which is named after either the routine or the model."""
    symbols = [routine] if routine.startswith("C_") else []
    return _in_c(_symbol(xspec, *symbols, f"C_{name}", f"C_{name.lower()}"), "")


@cache
def _opened(path: str) -> ctypes.CDLL:
    """Load a local library, which then stays loaded for the life of this process."""
    # Lazily, which ctypes cannot do: initpackage adds code that calls the Xspec program, and we never run it.
    system = ctypes.CDLL(None)
    system.dlopen.restype = ctypes.c_void_p
    system.dlerror.restype = ctypes.c_char_p
    handle = system.dlopen(os.fsencode(path), os.RTLD_LAZY)
    if not handle:
        sys.exit(f"cannot load the library: {os.fsdecode(system.dlerror() or path)}")
    return ctypes.CDLL(path, handle=handle)


def _local(xspec: ctypes.CDLL, path: str, routine: str, text: str, count: int) -> Routine:
    """Find a local model's routine. The prefix of its name in lmodel.dat gives its language."""
    library = _opened(path)
    prefix = routine[:2]
    name = routine[2:]
    if prefix == "c_":
        return _in_c(_symbol(library, name), text)
    if prefix == "C_":
        return _in_c(_symbol(xspec, *_CPP_ADAPTERS), text, count, _symbol(library, name))
    if prefix == "F_":
        return _in_fortran(_symbol(library, f"{name.lower()}_"), np.float64)
    return _in_fortran(_symbol(library, f"{routine.lower()}_"), np.float32)


def _started(settings: dict[str, Any]) -> ctypes.CDLL:
    """Load Xspec's library and apply the settings."""
    logging.disable()  # xspectrampoline would log a traceback.
    try:
        import xspectrampoline
    except Exception:  # Its own class for this cannot be imported either.
        sys.exit(f"cannot load Xspec's library from $HEADAS, {os.environ.get('HEADAS')}; correct or unset it")

    xspec: ctypes.CDLL = xspectrampoline.get_libraries().lib_xs_functions
    status = ctypes.c_int()
    if abundances := settings["abundances"]:
        xspec.FPSLFL((ctypes.c_float * len(abundances))(*abundances), len(abundances), ctypes.byref(status))
    table = "file" if abundances else settings["abund"]
    for setter, value in ((xspec.FPSOLR, table), (xspec.FPXSCT, settings["xsect"])):
        if not status.value:
            setter(value.encode(), ctypes.byref(status))
        if status.value:
            sys.exit(f"the library refused the setting '{value}'")
    for key, value in settings["xset"]:
        xspec.FPMSTR(key.encode(), value.encode())
    # Xspec's default H0, q0 and Λ. The bare library leaves them at 0, and luminosities with them.
    xspec.csmpall(ctypes.c_float(70.0), ctypes.c_float(0.0), ctypes.c_float(0.73))
    for stokes in range(3):  # Spectra 1, 2 and 3 are I, Q and U.
        xspec.DPFILT(stokes + 1, 1, b"Stokes", ctypes.c_float(stokes))
    return xspec


def main() -> None:
    """Answer requests until the parent closes the pipe."""
    # The library prints, and sometimes prompts, so the pipes must not stay its standard streams.
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    settings = json.loads(sys.argv[1])
    xspec = _started(settings)
    flush = ctypes.CDLL(None).fflush
    users_folder = os.open(".", os.O_RDONLY)

    def read(rows: int, columns: int) -> Array:
        return np.frombuffer(requests.read(8 * rows * columns)).reshape(rows, columns).copy()

    for line in requests:
        head = json.loads(line)
        calls = head["calls"]
        count = head["count"]
        bins = head["bins"]
        edges = read(1, bins + 1)[0]
        values = read(calls, count)
        photons = read(calls, bins) if head["convolution"] else np.zeros((calls, bins))
        if head["library"]:
            os.chdir(users_folder)  # Local models look for tables in the current folder.
            routine = _local(xspec, head["library"], head["routine"], head["text"], count)
        else:
            os.chdir(settings["scratch"])  # Some of Xspec's own write scratch files in it.
            routine = _built_in(xspec, head["name"], head["routine"])
        for row, spectrum, out in zip(values, head["spectra"], photons, strict=True):
            routine(edges, row, spectrum, out)
        flush(None)  # The parent looks for complaints as soon as it has the answer.
        answers.write(photons.tobytes())
        answers.flush()
    shutil.rmtree(settings["scratch"], ignore_errors=True)  # The parent ended without stopping this process.


if __name__ == "__main__":
    main()
