"""What a result was made from."""

import platform
from importlib import metadata

import numpy as np

from xpolfit._version import __version__
from xpolfit.data import Data, InputFile, datasets
from xpolfit.data import input_files as dataset_files
from xpolfit.likelihood import JointStatistic


def versions() -> dict[str, str]:
    found = {"xpolfit": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "astropy", "iminuit", "emcee", "xspectrampoline"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def table_files(statistic: JointStatistic) -> tuple[InputFile, ...]:
    return dataset_files(*statistic.model._files)


def input_files(statistic: JointStatistic) -> list[InputFile]:
    data = [file for dataset in datasets(statistic.data) for file in dataset.inputs]
    return list(dict.fromkeys([*data, *table_files(statistic)]))


def data_signature(data: Data) -> list[list[float]]:
    return [[float(number) for number in dataset.signature()] for dataset in datasets(data)]


def same_data(signature: list[list[float]], data: Data) -> bool:
    """Compared with a tolerance, since another machine rounds the sums differently."""
    ours = data_signature(data)
    return len(ours) == len(signature) and all(
        len(a) == len(b) and np.allclose(a, b, rtol=1e-9, atol=1e-9)
        for a, b in zip(ours, signature, strict=True)
    )
