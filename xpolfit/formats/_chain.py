"""The HDF5 file of a chain: a checkpoint while it runs, and the result when it has finished."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._atomic import replacing

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_EXPANSION = 20  # Our arrays are not compressed, so they cannot be much larger than their file.


def write_chain(
    path: PathLike, facts: Mapping[str, Any], arrays: Mapping[str, Array], inputs: Iterable[Path]
) -> None:
    """Write `facts` as JSON, and each array as a data set of its name."""
    import h5py

    # Through Python's own file object, so that a full disk is an ordinary OSError.
    with replacing(path, inputs) as scratch, scratch.open("wb+") as stream, h5py.File(stream, "w") as file:
        file.attrs["format"] = facts["format"]
        file["xpolfit"] = json.dumps(facts, allow_nan=False)
        for name, values in arrays.items():
            file[name] = values


def read_chain(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read the facts and the arrays that `write_chain` wrote."""
    import h5py

    try:
        with Path(path).open("rb") as stream, h5py.File(stream, "r") as file:
            if not all(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in file):
                raise ValueError("it links to other files")
            claimed_bytes = sum(file[name].nbytes for name in file)
            if claimed_bytes > _MAX_EXPANSION * Path(path).stat().st_size:
                raise ValueError("it claims more data than it holds")
            facts = dict(json.loads(file["xpolfit"][()]))
            arrays = {name: np.array(file[name]) for name in file if name != "xpolfit"}
            return facts, arrays
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
        cause = " ".join(str(error).split())[:150]
        raise InputError(f"{path}: not a chain of xpolfit, or damaged ({cause})") from None
