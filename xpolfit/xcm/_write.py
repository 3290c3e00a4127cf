"""`write_xcm`: a fit of spectra as a script for Xspec."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._types import PathLike
from xpolfit._version import __version__
from xpolfit.data import Dataset, InputFile, Spectrum, datasets, find_correction
from xpolfit.formats import check_output, read_spectra, split_row, write_text
from xpolfit.inference import Result
from xpolfit.xcm._channels import ignored_ranges
from xpolfit.xcm._model_lines import ModelLines
from xpolfit.xcm._paths import Walker
from xpolfit.xcm._setting_lines import setting_lines

_STATISTICS = {"cstat": "cstat", "wstat": "cstat", "pgstat": "pgstat"}


def _on_disk(dataset: Dataset) -> Spectrum:
    if not isinstance(dataset, Spectrum):
        raise InputError(f"{dataset.file}: Xspec cannot fit events; export them as spectra and fit those")
    files = [record.path for record in (dataset.record, dataset.background) if record]
    if dataset.simulated or "weighting" in dataset.selection or not dataset.inputs:
        raise InputError(f"{dataset.file}: this spectrum is only in memory; export it and fit the files")
    if len(dataset.response.paths) > 2:
        raise InputError(f"{dataset.file}: Xspec needs an MRF, and the fit used a modulation factor")
    for path in (*files, *dataset.response.paths):
        if not (path.is_file() and InputFile.of(path) in dataset.inputs):
            raise InputError(f"{path}: the file has changed or gone since it was fitted")
    return dataset


def _ignored(spectrum: Spectrum) -> str:
    """By channel, which also leaves out bad channels and bins with no error, as the fit did."""
    groups, members = replace(spectrum, starts=spectrum.record.grouping != -1).groups, spectrum.bins.members
    used = np.zeros(groups.max() + 1, dtype=bool)
    used[groups[members >= 0]] = True
    expected = np.where((groups >= 0) & used[groups], (np.cumsum(used) - 1)[groups], -1)
    if not np.array_equal(expected, members):
        raise InputError(
            f"{spectrum.file}: Xspec would use the file's own grouping, and the fit used another"
        )
    return ignored_ranges(used)


def _prompts(spectra: Sequence[Spectrum]) -> list[str]:
    """`data` opens the files that a header names before any command can replace them."""
    lost = [
        name
        for record in (each.record for each in spectra)
        for name in (record.respfile, record.ancrfile, record.backfile)
        if name and not os.path.isfile(record.path.parent / split_row(name)[0])  # noqa: PTH113 (never raises)
    ]
    text = f"Xspec will ask for files that the headers name but are missing ({len(lost)}); answer none"
    return [text] if lost else []


def _systematic(spectra: Sequence[Spectrum]) -> float:
    fractions = {each.selection.get("systematic", 0.0) for each in spectra if each.statistic == "chi2"}
    if len(fractions) > 1:
        raise InputError("Xspec has one systematic for all spectra, and the fit used several")
    return float(max(fractions, default=0.0))


def _data_lines(spectra: Sequence[Spectrum], groups: Sequence[int], walker: Walker) -> list[str]:
    def named(command: str, path: Path, number: int) -> list[str]:
        return walker.command(command, path, f"{{{number}}}" * bool(number))

    lines = []
    for number, (spectrum, group) in enumerate(zip(spectra, groups, strict=True), 1):
        record, background, response = spectrum.record, spectrum.background, spectrum.response
        rmf, *area = response.paths
        lines += named(f"data {group}:{number}", record.path, record.row)
        lines += named(f"response {number}", rmf, response.matrix.number)
        lines += named(f"arf {number}", area[0], response.area_number) if area else [f"arf {number} none"]
        if background:
            lines += named(f"backgrnd {number}", background.path, background.row)
        elif record.backfile:
            lines.append(f"backgrnd {number} none")
        if correction := find_correction(record):
            lines += named(f"corfile {number}", correction.path, correction.row)
            lines.append(f"cornorm {number} {record.correction_norm:#.12g}")
        elif read_spectra(record.label)[0].corrfile:
            lines.append(f"corfile {number} none")
        if ignored := _ignored(spectrum):
            lines.append(f"ignore {number}:{ignored}")
        if spectrum.statistic != "chi2":
            lines.append(f"statistic {_STATISTICS[spectrum.statistic]} {number}")
        lines.append("")
    return lines + walker.back()


def write_xcm(fit: Result, path: PathLike) -> None:
    """Write a fit of spectra as a script that gives Xspec the same data, model and values.

    Run it from its own folder. Where Xspec would compute something else, this allows for it or warns.
    """
    statistic, inputs = fit._statistic, fit._input_paths()
    target = check_output(path, inputs)
    spectra = [_on_disk(each) for each in datasets(statistic.data)]
    walker = Walker(Path(target).parent.resolve())
    model = ModelLines(statistic, fit._centre, spectra, walker)
    cautions, total = model.warnings + _prompts(spectra), fit._record.statistic
    lines = [
        f"# Written by xpolfit {__version__}. Run it from this folder.",
        f"# Statistic {total.value:.2f} with {total.dof} degrees of freedom. {fit.message}",
        *(f"# {text}" for text in model.notes + cautions),
        *("model clear", "data none", "statistic chi", ""),
        *_data_lines(spectra, model.groups, walker),
        *setting_lines(statistic.model, walker),
        f"systematic {_systematic(spectra):.12g}",
        *model.lines,
    ]
    write_text(target, "\n".join(lines) + "\n", inputs)
    for text in cautions:
        warnings.warn(f"{target.name}: {text}", XpolfitWarning, stacklevel=2)
