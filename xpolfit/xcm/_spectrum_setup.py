"""One spectrum as a script has set it up, and the data set that it becomes."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Spectrum, SpectrumOptions, companion, find_background, make_spectrum
from xpolfit.formats import Line, SpectrumRecord, split_row
from xpolfit.instrument import Calibration, read, spectrum_response
from xpolfit.xcm._channels import Choice, noticed_channels
from xpolfit.xcm._context import Context
from xpolfit.xcm._parameters import Setting

_EVERY_ENERGY = (0.0, np.inf)


@dataclass(eq=False)
class Source:
    """`files` holds what commands gave, by command, with None for `none`; the rest comes from the header.

    The header's files are looked for only when needed, since the script may replace them.
    """

    record: SpectrumRecord
    group: int
    line: Line
    folder: Path
    calibration: Calibration
    statistic: str
    files: dict[str, tuple[Line, str | None]] = field(default_factory=dict)
    choices: list[Choice] = field(default_factory=list)
    gain: list[Setting] = field(default_factory=list)
    gain_fitted: bool = False
    arf_is_older: bool = False  # Than the response.
    _edges: dict[Path, tuple[Array, Array]] = field(default_factory=dict)

    def _line(self, command: str) -> Line:
        return self.files[command][0] if command in self.files else self.line

    def _response_file(self, command: str, keyword: str, name: str) -> Path | None:
        if command in self.files:
            given = self.files[command][1]
            return Path(given) if given else None
        if name and os.path.isfile(split_row(self.folder / name)[0]):  # noqa: PTH113 (never raises)
            return self.folder / name
        return self.calibration.named(name, self.record.path, self.record.origin, keyword) if name else None

    def _rmf(self) -> Path:
        if path := self._response_file("response", "RESPFILE", self.record.respfile):
            return path
        raise InputError(f"{self.record.label} has no response; give one with the response command")

    def edges(self) -> tuple[Array, Array]:
        """The channels' energies in the present response."""
        path = self._rmf()
        if path not in self._edges:
            response = spectrum_response(read("rmf", path), None, polarized=False)
            bare = make_spectrum(replace(self.record, corrfile=""), None, response, SpectrumOptions())
            self._edges[path] = bare.low, bare.high
        return self._edges[path]

    def _background(self) -> SpectrumRecord | None:
        record = self.record
        if "backgrnd" in self.files:
            name = self.files["backgrnd"][1]
        elif not record.backfile:
            name = None
        elif os.path.isfile(self.folder / split_row(record.backfile)[0]):  # noqa: PTH113
            name = str(self.folder / record.backfile)
        else:
            return find_background(record, None, [])
        return companion(record, name) if name else None

    def spectrum(self, context: Context, systematic: float) -> Spectrum | None:
        """None if every channel is ignored."""
        record, polarized = self.record, self.record.stokes in (1, 2)
        with self._line("response").blamed():
            matrix = read("rmf", self._rmf())
        with self._line("arf").blamed():
            superseded = self.arf_is_older and matrix.has_area
            path = None if superseded else self._response_file("arf", "ANCRFILE", record.ancrfile)
            curve = read("mrf" if polarized else "arf", path) if path else None
            response = spectrum_response(matrix, curve, polarized)
        if path and self.arf_is_older:
            context.warn(self._line("response"), f"no arf command follows, so {path.name} is kept")
        if not (path or matrix.has_area):
            context.warn(self._line("arf"), f"{record.path.name} has no ARF, so its area is taken as 1 cm²")
        if "corfile" in self.files and record.corrfile and not record.correction_norm:
            context.warn(
                self._line("corfile"), "the correction's norm is 0, so it has no effect; see cornorm"
            )
        with self._line("backgrnd").blamed():
            background = self._background()
        with self.line.blamed():
            # Bad quality removes nothing until `ignore bad`.
            unflagged = replace(record, quality=np.where(record.quality == 1, 1, 0))
            options = SpectrumOptions(_EVERY_ENERGY, statistic=self.statistic, systematic=systematic)
            made = replace(make_spectrum(unflagged, background, response, options), record=record)
            made = replace(made, wanted=noticed_channels(made, self.choices))
            if not made.wanted.any():
                context.note(self.line, f"every channel of {record.path.name} is ignored, so it is left out")
                return None
            made = replace(made, selection={**made.selection, "energy": list(made.band)})
        if self.statistic != "chi2" and made.statistic not in ("cstat", "wstat", self.statistic):
            context.warn(
                self.line, f"{record.path.name} takes {made.statistic}, not Xspec's {self.statistic}"
            )
        if flagged := int((made.wanted & (record.quality != 0)).sum()):
            context.warn(self.line, f"{flagged} channels of bad quality are used; 'ignore bad' removes them")
        return made
