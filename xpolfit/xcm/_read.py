"""`read_xcm`: following a script's commands to the data and model that it leaves."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._types import PathLike
from xpolfit.data._calibration import Calibration
from xpolfit.data._data import Data
from xpolfit.data._dataset import input_files
from xpolfit.data._spectra import Spectrum
from xpolfit.formats._xcm import MAX_LINES, Command, Line, read_commands, shown
from xpolfit.models._component import Absorption
from xpolfit.models._expression import leaves
from xpolfit.models._model import Model
from xpolfit.models._registry import check_absorption, native_names
from xpolfit.xcm import _differences, _gain, _translation
from xpolfit.xcm._context import Context
from xpolfit.xcm._data_commands import Sources
from xpolfit.xcm._parameters import Numbering, Setting
from xpolfit.xcm._ranges import real

MAX_INCLUDES = 200
MAX_DEPTH = 20
_SKIPPED = re.compile(
    "autosave|chatter|comsum|cpd|eqwidth|flux|ftest|goodness|hardcopy|help|identify|iplot|log|lumin|margin|"
    "method|modid|parallel|plot|query|rescalecov|save|script|show|tcloutr?|thleqw|time|version|writefits"
)
# These move the free parameters, to values that the script does not state.
_FITS = ("fit", "error", "rerror", "uncertain", "steppar", "improve", "chain", "renorm")
_PROMPTING = ("model", "newpar", "rnewpar", "gain", "rmodel")
_NATIVE_SWITCHES = ("pow_emin", "pow_emax", "tbabsversion")
_TABLE = re.compile(r"\{([^{}]*)\}")


class _Script:
    def __init__(self, path: Path, calibration: Calibration) -> None:
        self.path, self.context = path, Context(path.parent, path.parent)
        self.sources = Sources(self.context, calibration)
        self.files: list[Path] = []
        self.open: list[Path] = []
        self.size, self.ended = 0, False
        self.absorption = Absorption()
        self.model_line: Line | None = None
        self.expression, self.model_name = "", ""
        self.groups: list[list[Setting]] = []
        self.last_ranges: dict[bool, list[str]] = {}
        self.last_fit: Command | None = None
        self.changed_since_fit = False
        self.for_library: list[Command] = []  # Settings that only Xspec's own model library reads.
        self.extended, self.plot_unit = False, "kev"
        self.handlers: dict[str, Callable[[Command], None]] = {
            **dict.fromkeys(("response", "arf", "backgrnd", "corfile"), self.sources.attach),
            **dict.fromkeys(("ignore", "notice"), self.sources.choose_channels),
            **dict.fromkeys(("freeze", "thaw", "untie", "rfreeze", "rthaw", "runtie"), self.change),
            **dict.fromkeys(("newpar", "rnewpar"), lambda each: self.numbering(each).newpar(each)),
            **dict.fromkeys(("gain", "rmodel"), lambda each: _gain.gain(self.sources, each)),
            **dict.fromkeys(("abund", "xsect"), self.table),
            "data": self.data,
            "model": self.model,
            "statistic": self.sources.statistic,
        }

    def run(self, path: Path) -> None:
        if path.exists() and path.resolve() in self.open:
            raise InputError(f"{path.name} includes itself")
        if len(self.open) > MAX_DEPTH or len(self.files) > MAX_INCLUDES:
            raise InputError(f"more than {MAX_INCLUDES} includes, or more than {MAX_DEPTH} inside each other")
        commands = read_commands(path)
        self.files.append(path)
        self.size += sum(1 + len(command.replies) for command in commands)
        if self.size > MAX_LINES:
            raise InputError(f"{path}: more than {MAX_LINES} commands and values, with the includes")
        self.open.append(path.resolve())
        for command in commands:
            if not self.ended:
                with command.line.blamed():
                    self.obey(command)
        self.open.pop()

    def obey(self, command: Command) -> None:
        name, words = command.name, [word.lower() for word in command.words if word]
        if name in self.handlers:
            self.changed_since_fit = True
            self.handlers[name](command)
        elif name in ("@", "cd"):
            if not command.arguments:
                raise InputError(f"{name} needs a name")
            target = re.sub(r'^"(.*)"$|^\{(.*)\}$', r"\1\2", command.arguments)
            if name == "cd":
                self.context.change_folder(target)
            else:
                self.run(self.context.find(command.line, target, ".xcm"))
        elif name == "xset" and words and words[0] in ("abund", "xsect", "statistic", "weight", "cosmo"):
            self.obey(Command(command.line, words[0], "".join(command.arguments.split(maxsplit=1)[1:])))
        elif not (_SKIPPED.fullmatch(name) or self.harmless(command, words)):
            raise InputError(f"{shown(f'{name} {command.arguments}'.strip())} is not supported")
        if name not in _PROMPTING and (stray := [reply for reply in command.replies if reply.text]):
            raise stray[0].fault(f"expected a command, not {shown(stray[0].text)}")

    def harmless(self, command: Command, words: list[str]) -> bool:
        """Whether a command, with these arguments, leaves the statistic as it is."""
        first = words[0] if words else ""
        match command.name:
            case "exit" | "quit":
                self.ended = True
            case "setplot" if first and first != "c":
                if axis := next((a for a in ("energy", "wave", "channel") if a.startswith(first)), ""):
                    self.plot_unit = words[1] if axis == "energy" and words[1:] else self.plot_unit
                    self.sources.energies_in_kev = axis != "wave" and "kev".startswith(self.plot_unit)
            case "setplot":
                pass
            case "systematic" | "cornorm":
                return all(real(word) == 0 for word in words[-1:]) and len(words) <= 2
            case "weight":
                return "standard".startswith(first)
            case "bayes":
                return first != "on"
            case "energies":
                self.extended = first.startswith("ext")
                return first in ("", "reset") or self.extended
            case "cosmo":
                if [real(word) for word in words] != [70, 0, 0.73][: len(words)]:
                    self.for_library.append(command)
            case "xset":
                if first not in ("", "delta", "seed", "method", "usechainrule"):
                    self.for_library.append(command)
                return first not in _NATIVE_SWITCHES
            case "renorm" if first:
                return not "auto".startswith(first)
            case name if name in _FITS:
                self.fit(command)
            case _:
                return False
        return True

    def fit(self, command: Command) -> None:
        if self.changed_since_fit or not self.last_fit:
            for setting in self.settings:
                if not (setting.frozen or setting.link):
                    setting.moved_by = command
            if self.last_fit:
                self.warn_of_fit()
            self.last_fit, self.changed_since_fit = command, False

    @property
    def settings(self) -> list[Setting]:
        return [setting for each in self.groups + [s.gain for s in self.sources.loaded] for setting in each]

    def warn_of_fit(self) -> None:
        assert self.last_fit is not None
        self.context.warn(
            self.last_fit.line,
            f"'{self.last_fit.name}' is not run, so what follows acts on the script's own values",
        )

    def table(self, command: Command) -> None:
        if command.arguments:
            self.absorption = replace(self.absorption, **{command.name: command.arguments.lower()[:60]})
            check_absorption(self.absorption)

    def data(self, command: Command) -> None:
        self.sources.data(command)
        self.match_groups(command.line)

    def match_groups(self, line: Line) -> None:
        """A new data group's parameters start linked to the first group's."""
        del self.groups[self.sources.groups :]
        while self.groups and len(self.groups) < self.sources.groups:
            self.groups.append([setting.follower(line) for setting in self.groups[0]])

    def model(self, command: Command) -> None:
        line, text = command.line, command.arguments
        if text in ("", "?"):
            return
        self.model_line, self.model_name, self.groups = None, "", []
        if not any(setting.moved_by for setting in self.settings):
            self.last_fit = None
        if text.lower() not in ("none", "clear", "unnamed none"):
            if named := re.match(r"([0-9]+):(\w+)\s", text):
                if named[1] != "1":
                    raise InputError(f"source {shown(named[1])}: only one model is supported")
                self.model_name, text = named[2], text[named.end() :]
            self.expression = _TABLE.sub(
                lambda found: f"{{{self.context.find(line, found[1].strip(), '').resolve()}}}", text
            )
            specs = [entry.shared._spec for entry in Model(self.expression)._entries[:-2]]
            # Xspec's polrot goes twice as far as ours, which wraps instead.
            specs = [
                replace(s, lower=-180, upper=180) if s.name == "Angle" and s.period else s for s in specs
            ]
            self.model_line = line
            self.groups = [[Setting.default(index, spec, line) for index, spec in enumerate(specs)]]
            self.match_groups(line)
        numbering = self.numbering(command)
        if waiting := numbering.answer(numbering.settings, command.replies):
            self.context.note(line, f"the last {waiting} parameters have no line and keep Xspec's defaults")

    def numbering(self, command: Command) -> Numbering:
        if command.name.startswith("r"):
            return _gain.response_parameters(self.sources)
        return Numbering([setting for each in self.groups for setting in each], self.model_name, self.context)

    def change(self, command: Command) -> None:
        response = command.name.startswith("r")
        action, ranges = command.name.removeprefix("r"), command.words
        if action != "untie":
            ranges = ranges or self.last_ranges.get(response, [])
            self.last_ranges[response] = ranges[-1:]
        if not ranges:
            raise InputError(f"{command.name} needs a parameter's number")
        self.numbering(command).change(command, action, ranges)

    def result(self) -> tuple[Data, Model]:
        sources, context, line = self.sources.loaded, self.context, self.model_line
        if not (sources and line):
            raise InputError(f"{self.path}: the script leaves no {'model' if sources else 'data'} loaded")
        spectra = [source.spectrum(context) for source in sources]
        for setting in self.settings:
            with setting.line.blamed():
                setting.ancestry()
        nominal = _gain.nominal(line)
        rows = [[s.root for s in self.groups[each.group - 1] + (each.gain or nominal)] for each in sources]
        labels = _translation.group_labels(sources, rows)
        with line.blamed():
            model = Model(self.expression, abund=self.absorption.abund, xsect=self.absorption.xsect)
            _translation.fill(model, {label: rows[labels.index(label)] for label in labels}, context)
        self.remark(line, model, spectra)
        scripts = input_files(*dict.fromkeys(self.files))
        sets = [
            replace(
                each,
                labels={**each.labels, "detector": label},
                inputs=each.inputs + scripts,
                notes=(*each.notes, *context.notes),
                warnings=(*each.warnings, *context.warnings),
            )
            for each, label in zip(spectra, labels, strict=True)
        ]
        with sources[-1].line.blamed():
            return Data(sets), model

    def remark(self, line: Line, model: Model, spectra: list[Spectrum]) -> None:
        context, tree = self.context, model._tree
        names = [leaf.component.name for leaf in leaves(tree) if not leaf.component.file]
        for command in self.for_library if set(names) - set(native_names()) else []:
            if command.name == "xset" or "clumin" in names:
                raise command.line.fault(f"{command.name} cannot be passed on to Xspec's model library")
            context.warn(command.line, "Xspec's model library keeps its default cosmology")
        if self.last_fit and self.changed_since_fit:
            self.warn_of_fit()
        elif self.last_fit:
            context.note(self.last_fit.line, f"'{self.last_fit.name}' is not run; the values are its start")
        if (acting := _differences.convolutions(tree)) and not self.extended:
            context.note(
                line, f"{acting[0]} also sees energies outside the response, which in Xspec it does not"
            )
        if not any(each.polarimetric for each in spectra):
            return
        for part in _differences.unpolarized(tree):
            name = next(leaf.component.name for leaf in leaves(part) if leaf.component.kind == "additive")
            context.warn(line, f"{name} has no polarization factor: here Q = U = 0, but in Xspec Q = U = I")
        for leaf in _differences.normalised_stokes(tree):
            name = leaf.component.name
            context.warn(line, f"here {name} scales Q and U with I, but Xspec scales each to the whole flux")
        for name in sorted({"pollin", "polpow"} & set(names)):
            context.note(line, f"{name} is taken at each bin's centre, but in Xspec at its lower edge")


def read_xcm(path: PathLike, *, caldb: PathLike | None = None) -> tuple[Data, Model]:
    """The data and model that an Xspec script leaves, for `evaluate` or `fit`. Nothing in it is run.

    Paths are relative to the script. Responses that are not where it says are looked for in `caldb`.
    """
    script = _Script(Path(path).expanduser(), Calibration.of(caldb))
    script.run(script.path)
    data, model = script.result()
    return data._warn(), model
