"""One spectrum as a script has set it up, and the data set that it becomes."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind
from xpolfit.data import Spectrum, SpectrumOptions, companion, find_background, make_spectrum
from xpolfit.formats import Command, Line, SpectrumRecord, split_row
from xpolfit.instrument import Calibration, Response, read, spectrum_response
from xpolfit.xcm._channels import ChannelChoice, ChannelEnergies, noticed_channels
from xpolfit.xcm._context import ScriptContext
from xpolfit.xcm._parameters import Setting

_EVERY_ENERGY = (0.0, np.inf)

ARF_KEPT = FindingKind(
    "xcm_arf_kept",
    meaning="The script replaces a response and gives no new ARF, so the earlier ARF stays in use.",
    advice="Add an arf command after the response command.",
)
NO_ARF = FindingKind(
    "xcm_no_arf",
    meaning="A spectrum has no ARF and its response holds no area, so norms and fluxes are not physical.",
    advice="Add an arf command.",
)
CORRECTION_UNUSED = FindingKind(
    "xcm_correction_unused",
    meaning="The script names a correction file whose norm is 0, so nothing is subtracted.",
    advice="Set the norm with cornorm.",
)
OTHER_STATISTIC = FindingKind(
    "xcm_other_statistic",
    meaning="The spectrum or its background does not allow the statistic that the script asks for.",
    advice="Expect the statistic to differ from Xspec's, or fit spectra of counts.",
)
BAD_CHANNELS_USED = FindingKind(
    "xcm_bad_channels_used",
    meaning="Channels that the file flags as bad are fitted, as they are in Xspec.",
    advice="Add 'ignore bad' to the script.",
)


@dataclass(frozen=True)
class _GivenFile:
    """The file that a command gave a spectrum. `name` is None for `none`."""

    line: Line
    name: str | None


@dataclass(eq=False)
class LoadedSpectrum:
    """A spectrum with what the script has said of it. The files that no command gave are the header's.

    The header's files are looked for only when needed, since the script may replace them.
    """

    record: SpectrumRecord
    group: int  # Its data group, from 1.
    line: Line
    folder: Path  # The working folder when it was loaded.
    calibration: Calibration
    statistic: str
    read_file: Callable[[Path], list[SpectrumRecord]]  # Many spectra may have backgrounds in one file.
    files: dict[str, _GivenFile] = field(default_factory=dict)  # By the name of the command.
    choices: list[ChannelChoice] = field(default_factory=list)
    gain: list[Setting] = field(default_factory=list)  # The slope and the offset, or nothing.
    gain_fitted: bool = False
    arf_is_older: bool = False  # The response was replaced after the ARF was given.
    _energies: dict[Path, ChannelEnergies] = field(default_factory=dict)  # By response.

    def attach(self, command: Command, name: str | None) -> None:
        """Take the file of a `response`, `arf`, `backgrnd` or `corfile` command."""
        self.files[command.name] = _GivenFile(command.line, name)
        if command.name == "response":
            self.gain = []
            self.gain_fitted = False
            self.arf_is_older = True
        elif command.name == "arf":
            self.arf_is_older = False
        elif command.name == "corfile":
            corrfile = str(Path(name).absolute()) if name else ""
            self.record = replace(self.record, corrfile=corrfile)

    def _line(self, command: str) -> Line:
        """Return the line to blame for a command's file. For a header's file, that is the `data` command."""
        return self.files[command].line if command in self.files else self.line

    def _response_file(self, command: str, keyword: str, in_header: str) -> Path | None:
        if command in self.files:
            given = self.files[command].name
            return Path(given) if given else None
        if not in_header:
            return None
        if os.path.isfile(split_row(self.folder / in_header)[0]):  # noqa: PTH113 (never raises)
            return self.folder / in_header
        return self.calibration.named(in_header, self.record.path, self.record.origin, keyword)

    def _rmf(self) -> Path:
        if path := self._response_file("response", "RESPFILE", self.record.respfile):
            return path
        raise InputError(f"{self.record.label} has no response; give one with the response command")

    def channel_energies(self) -> ChannelEnergies:
        """Return the channels' energies in the present response."""
        path = self._rmf()
        if path not in self._energies:
            response = spectrum_response(read("rmf", path), None, polarized=False)
            bare = make_spectrum(replace(self.record, corrfile=""), None, response, SpectrumOptions())
            self._energies[path] = ChannelEnergies(bare.low, bare.high)
        return self._energies[path]

    def _background(self) -> SpectrumRecord | None:
        record = self.record
        if "backgrnd" in self.files:
            name = self.files["backgrnd"].name
            return companion(record, name, self.read_file) if name else None
        if not record.backfile:
            return None
        if os.path.isfile(self.folder / split_row(record.backfile)[0]):  # noqa: PTH113
            return companion(record, str(self.folder / record.backfile), self.read_file)
        return find_background(record, None, [], self.read_file)

    def _response(self, context: ScriptContext) -> Response:
        record = self.record
        polarized = record.stokes in (1, 2)  # It is Q or U.
        with self._line("response").blamed():
            matrix = read("rmf", self._rmf())
        with self._line("arf").blamed():
            superseded = self.arf_is_older and matrix.has_area
            arf = None if superseded else self._response_file("arf", "ANCRFILE", record.ancrfile)
            area = None
            if arf:
                area = read("mrf" if polarized else "arf", arf)
            response = spectrum_response(matrix, area, polarized)
        if arf and self.arf_is_older:
            context.warn(self._line("response"), ARF_KEPT(f"no arf command follows, so {arf.name} is kept"))
        if not (arf or matrix.has_area):
            message = f"{record.path.name} has no ARF, so its area is taken as 1 cm²"
            context.warn(self._line("arf"), NO_ARF(message))
        return response

    def dataset(self, context: ScriptContext, systematic: float) -> Spectrum | None:
        """Make the data set, or return None if every channel is ignored."""
        record = self.record
        response = self._response(context)
        if "corfile" in self.files and record.corrfile and not record.correction_norm:
            finding = CORRECTION_UNUSED("the correction's norm is 0, so it has no effect", "see cornorm")
            context.warn(self._line("corfile"), finding)
        with self._line("backgrnd").blamed():
            background = self._background()
        with self.line.blamed():
            # Bad quality removes nothing until `ignore bad`.
            unflagged = replace(record, quality=np.where(record.quality == 1, 1, 0))
            options = SpectrumOptions(_EVERY_ENERGY, statistic=self.statistic, systematic=systematic)
            dataset = replace(make_spectrum(unflagged, background, response, options), record=record)
            dataset = replace(dataset, wanted=noticed_channels(dataset, self.choices))
            if not dataset.wanted.any():
                context.note(self.line, f"every channel of {record.path.name} is ignored, so it is left out")
                return None
            dataset = replace(dataset, selection={**dataset.selection, "energy": list(dataset.band)})
        if self.statistic != "chi2" and dataset.statistic not in ("cstat", "wstat", self.statistic):
            message = f"{record.path.name} takes {dataset.statistic}, not Xspec's {self.statistic}"
            context.warn(self.line, OTHER_STATISTIC(message))
        flagged = int((dataset.wanted & (record.quality != 0)).sum())
        if flagged:
            finding = BAD_CHANNELS_USED(
                f"{flagged} channels of bad quality are used", "'ignore bad' removes them"
            )
            context.warn(self.line, finding)
        return dataset
