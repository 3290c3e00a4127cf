"""The commands that load spectra and choose their files, channels and statistics."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.data import Spectrum
from xpolfit.formats import Command, Line, SpectrumRecord, read_spectra, shown, without_backgrounds
from xpolfit.instrument import Calibration
from xpolfit.xcm._channels import Choice
from xpolfit.xcm._context import Context
from xpolfit.xcm._ranges import bounds, numbered, real
from xpolfit.xcm._spectrum_setup import Source

MAX_SPECTRA = 500
MAX_RANGES = 10_000
_PLACE = re.compile(r"(?:([0-9]{1,9}):)?([0-9]{1,9})")
_STATISTICS = {"chi": "chi2", "cstat": "cstat", "pgstat": "pgstat"}


def _file_list(words: list[str]) -> Iterator[tuple[int | None, int | None, str | None]]:
    """The number before the colon, the spectrum's number and the name, for each file in a command."""
    place = None
    for word in words:
        if found := _PLACE.fullmatch(word):
            if place:
                raise InputError(f"expected a file after {shown(place[0])}")
            place = found
        elif word or not place:
            yield int(place[1]) if place and place[1] else None, int(place[2]) if place else None, word
            place = None
    if place:
        yield None, int(place[2]), None


def _rows(name: str) -> tuple[str, str]:
    base, brace, rows = name.rpartition("{")
    return (base, rows[:-1]) if brace and base and rows.endswith("}") else (name, "")


def _add(source: Source, choice: Choice) -> None:
    source.choices.append(choice)
    if len(source.choices) > MAX_RANGES:
        raise InputError(f"more than {MAX_RANGES} ranges for one spectrum")


@dataclass
class Sources:
    context: Context
    calibration: Calibration
    loaded: list[Source] = field(default_factory=list)
    default_statistic: str = "chi2"
    energies_in_kev: bool = True
    _systematic: float = 0.0
    _other_weight: Command | None = None
    _last_range: str = ""
    _last_corrected: str = "1"
    _last_norm: float = 1.0
    _files: dict[Path, list[SpectrumRecord]] = field(default_factory=dict)

    @property
    def groups(self) -> int:
        return max((source.group for source in self.loaded), default=1)

    def chosen(self, text: str) -> list[Source]:
        return [self.loaded[at] for at in numbered(text, len(self.loaded), "spectrum")]

    def _records(self, line: Line, name: str) -> list[SpectrumRecord]:
        base, rows = _rows(name)
        path = self.context.look_for_part(line, base, ".pha") or self.context.find(line, base, ".pha")
        if path not in self._files:
            self._files[path] = read_spectra(path)
        records = self._files[path] if rows else without_backgrounds(self._files[path])
        chosen: list[SpectrumRecord] = []
        for text in (rows or "**").split(","):
            chosen += [records[at] for at in numbered(text.strip(), len(records), f"row of {path.name}")]
            if len(chosen) > MAX_SPECTRA:
                raise InputError(f"more than {MAX_SPECTRA} spectra")
        return chosen

    def data(self, command: Command) -> None:
        keep, words = (
            command.arguments.endswith("/"),
            replace(command, arguments=command.arguments.rstrip("/")).words,
        )
        if words in ([], ["?"]):
            return
        loaded, line, at, last_group = self.loaded, command.line, 0, 1
        for group, number, name in _file_list(words):
            if number is not None and not 1 <= number <= len(loaded) + 1:
                raise InputError(f"spectrum {number} cannot follow the {len(loaded)} loaded so far")
            at = at if number is None else number - 1
            if not name:
                at = min(at + 1, len(loaded))
            elif name.lower() == "none":
                del loaded[at : at + 1]
            elif group is None and last_group != 1:
                raise InputError(f"give {shown(name)} its data group and number, as in {last_group}:{at + 1}")
            else:
                last_group = 1 if group is None else group
                for record in self._records(line, name):
                    folder, statistic = self.context.folder, self.default_statistic
                    loaded[at : at + 1] = [
                        Source(record, last_group, line, folder, self.calibration, statistic)
                    ]
                    at += 1
            if len(loaded) > MAX_SPECTRA:
                raise InputError(f"more than {MAX_SPECTRA} spectra")
        if not keep:
            del loaded[at:]
        groups = {source.group for source in loaded}
        if groups != set(range(1, len(groups) + 1)):
            raise InputError("data groups must be numbered 1, 2, ... with no gap")

    def _named(self, command: Command, name: str, at: int) -> list[str | None]:
        line = command.line
        if name.lower() == "none":
            return [None]
        if command.name in ("backgrnd", "corfile"):
            return [record.label for record in self._records(line, name)]
        base, rows = _rows(name)
        found = self.context.look_for_part(line, base, ".arf" if command.name == "arf" else ".rsp")
        if not found:
            record = self.chosen(str(at + 1))[0].record
            found = self.calibration.named(base, record.path, record.origin, command.name)
            self.context.note(line, f"{base} does not exist, so {found} is used")
        if not rows:
            return [str(found)]
        if "*" in rows:
            raise InputError(f"{shown(name)}: give the numbers of the responses, with no *")
        texts = rows.split(",")[: MAX_SPECTRA + 1]
        return [
            f"{found}{{{at + 1}}}" for text in texts for at in numbered(text.strip(), MAX_SPECTRA, "response")
        ]

    def attach(self, command: Command) -> None:
        """response, arf, backgrnd or corfile."""
        at = 0
        for model, number, name in _file_list(command.words):
            if model not in (None, 1):
                raise InputError(f"source {model}: only one model and response for a spectrum are supported")
            at = at if number is None else number - 1
            if name is None:
                raise InputError(f"expected a file after {number}")
            for file in self._named(command, name, at) if name else []:
                source = self.chosen(str(at + 1))[0]
                source.files[command.name] = command.line, file
                if command.name == "response":
                    source.gain, source.gain_fitted, source.arf_is_older = [], False, True
                elif command.name == "arf":
                    source.arf_is_older = False
                elif command.name == "corfile":
                    source.record = replace(
                        source.record, corrfile=str(Path(file).absolute()) if file else ""
                    )
                at += 1
            at += not name

    def correction_norm(self, command: Command) -> None:
        """`cornorm RANGE... NORM`, perhaps repeated. A whole number is a spectrum's, but for a lone 0."""
        ranges: list[str] = []
        words = [word for word in command.words if word]
        for at, word in enumerate(words, 1):
            if word != "0" and re.fullmatch(r"[0-9*]+(-[0-9*]+)?", word):
                ranges.append(word)
                if at < len(words):
                    continue
            else:
                self._last_norm = real(word)
            for source in [each for text in ranges or [self._last_corrected] for each in self.chosen(text)]:
                source.record = replace(source.record, correction_norm=self._last_norm)
            self._last_corrected, ranges = ranges[-1] if ranges else self._last_corrected, []

    def choose_channels(self, command: Command) -> None:
        noticed = command.name == "notice"
        # The look-behind keeps a long run of blanks from being searched again from each of them.
        text = re.sub(r"(?<!\s)\s*([-:])\s*", r"\1", command.arguments.lower())
        for word in text.replace(",", " ").split():
            spectra, colon, channels = word.rpartition(":")
            if channels == ("all" if noticed else "bad"):
                for source in self.chosen(spectra or "**"):
                    _add(source, Choice(noticed, bad=not noticed))
                continue
            self._last_range = spectra if colon else self._last_range
            if not self._last_range and len(self.loaded) > 1:
                self.context.warn(
                    command.line, "with no spectra named, the range applies to spectrum 1 only; **: names all"
                )
            low, high, is_energy = bounds(channels)
            if is_energy and not self.energies_in_kev:
                raise InputError("after this setplot the range is not in keV, which is not supported")
            for source in self.chosen(self._last_range or "1"):
                _add(source, Choice(noticed, low, high, source.edges() if is_energy else None))

    def statistic(self, command: Command) -> None:
        name, *rest = [word.lower() for word in command.words if word] or ["test"]
        if name == "test":
            return
        known = [ours for theirs, ours in _STATISTICS.items() if len(name) > 1 and theirs.startswith(name)]
        ranges = [word for word in dict.fromkeys(rest) if not "standard".startswith(word)]
        if not known or any(word[0].isalpha() for word in ranges):
            raise InputError(
                f"statistic {shown(command.arguments)} is not supported; use {', '.join(_STATISTICS)}"
            )
        if not ranges:
            self.default_statistic = known[0]
        for source in [each for text in ranges for each in self.chosen(text)] or self.loaded:
            source.statistic = known[0]

    def systematic(self, command: Command) -> None:
        """One fraction for every spectrum. A model's name may stand before it."""
        if command.arguments:
            fraction = real(re.sub(r"^[A-Za-z]\w*[:\s]\s*", "", command.arguments))
            if not 0 <= fraction < 1:
                raise InputError(f"systematic is a fraction from 0 to 1, not {fraction:g}")
            self._systematic = fraction

    def weight(self, command: Command) -> None:
        """Only chi-square has weights, so another than the standard one is judged at the end."""
        if command.arguments:
            self._other_weight = None if "standard".startswith(command.arguments.lower()) else command

    def spectra(self) -> list[Spectrum]:
        """The data sets that the script leaves. One with no channel in use is unloaded."""
        every = {source: source.spectrum(self.context, self._systematic) for source in self.loaded}
        made = [spectrum for spectrum in every.values() if spectrum is not None]
        if not made:
            raise self.loaded[-1].line.fault("every channel of every spectrum is ignored")
        self.loaded = [source for source, spectrum in every.items() if spectrum is not None]
        if (weight := self._other_weight) and any(each.statistic == "chi2" for each in made):
            raise weight.line.fault(f"weight {shown(weight.arguments)} is not supported")
        return made
