"""What a result was made from."""

import platform
from dataclasses import replace
from importlib import metadata
from typing import TypeVar

import numpy as np

from xpolfit._version import __version__
from xpolfit.data import Data, InputFile, datasets
from xpolfit.data import input_files as files_at
from xpolfit.inference.results._records import Record
from xpolfit.likelihood import JointStatistic

AnyRecord = TypeVar("AnyRecord", bound=Record)

_LIBRARIES = ("numpy", "scipy", "astropy", "iminuit", "emcee", "xspectrampoline")
_ROUNDING = 1e-9  # Another machine rounds a signature's sums differently.


def versions() -> dict[str, str]:
    """The versions of xpolfit, Python and those of its libraries that are installed."""
    found = {"xpolfit": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return found


def model_files(statistic: JointStatistic) -> tuple[InputFile, ...]:
    """The files that the model reads, such as its tables."""
    return files_at(*statistic.model._files)


def input_files(statistic: JointStatistic) -> list[InputFile]:
    """The files of the data and of the model, each once."""
    files: list[InputFile] = []
    for dataset in datasets(statistic.data):
        files += dataset.inputs
    files += model_files(statistic)
    return list(dict.fromkeys(files))


def data_signature(data: Data) -> list[list[float]]:
    """For each data set, some sums over its selection by which it can be recognised."""
    return [list(map(float, dataset.signature())) for dataset in datasets(data)]


def same_data(signature: list[list[float]], data: Data) -> bool:
    """Whether the data have this signature."""
    actual = data_signature(data)
    if list(map(len, actual)) != list(map(len, signature)):
        return False
    pairs = zip(actual, signature, strict=True)
    return all(np.allclose(sums, saved, rtol=_ROUNDING, atol=_ROUNDING) for sums, saved in pairs)


def with_provenance(record: AnyRecord, statistic: JointStatistic) -> AnyRecord:
    """The record with its inputs' checksums, its data's signature and the versions in use."""
    return replace(
        record,
        inputs=[file.record() for file in input_files(statistic)],
        signature=data_signature(statistic.data),
        versions=versions(),
    )
