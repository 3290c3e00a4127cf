"""`read_xcm`: following a script's commands to the data and model that it leaves."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._types import PathLike
from xpolfit.data import Data, input_files
from xpolfit.formats import MAX_LINES, Command, read_commands, shown
from xpolfit.instrument import Calibration
from xpolfit.models import Model, local_libraries
from xpolfit.xcm import _gain, _translation
from xpolfit.xcm._context import Context
from xpolfit.xcm._data_commands import Sources
from xpolfit.xcm._model_commands import ScriptModel
from xpolfit.xcm._model_options import ModelOptions
from xpolfit.xcm._parameters import Numbering, Setting
from xpolfit.xcm._remarks import remark
from xpolfit.xcm._variables import Variables, check_only_reports, unquoted

MAX_INCLUDES = 200
MAX_DEPTH = 20
MAX_CHARACTERS = 2**21
_SKIPPED = re.compile(
    "autosave|chatter|comsum|cpd|eqwidth|flux|ftest|goodness|hardcopy|help|identify|iplot|log|lumin|margin|"
    "method|modid|parallel|plot|query|rescalecov|save|script|show|tcloutr?|thleqw|time|version|writefits|"
    "puts|close|flush|echo|ls|pwd|yes"
)
_WRITING_VARIABLES = ("append", "incr", "lappend", "lassign", "regexp", "regsub", "scan", "unset")
# These move the free parameters, to values that the script does not state.
_FITS = ("fit", "error", "rerror", "uncertain", "steppar", "improve", "chain", "renorm")
_PROMPTING = ("model", "addcomp", "editmod", "newpar", "rnewpar", "gain", "rmodel")


class _Script:
    """An Xspec session, as far as a script's text decides it."""

    def __init__(self, path: Path, calibration: Calibration, options: ModelOptions) -> None:
        self.path, self.context, self.options = path, options.context, options
        self.sources = Sources(self.context, calibration)
        self.model = ScriptModel(self.context, options)
        self.variables = Variables()
        self.files: list[Path] = []
        self.open: list[Path] = []
        self.size, self.characters, self.ended = 0, 0, False
        self.last_ranges: dict[bool, list[str]] = {}
        self.last_fit: Command | None = None
        self.changed_since_fit = False
        self.plot_unit = "kev"
        self.handlers: dict[str, Callable[[Command], None]] = {
            **dict.fromkeys(("response", "arf", "backgrnd", "corfile"), self.sources.attach),
            **dict.fromkeys(("ignore", "notice"), self.sources.choose_channels),
            **dict.fromkeys(("freeze", "thaw", "untie", "rfreeze", "rthaw", "runtie"), self.change),
            **dict.fromkeys(("newpar", "rnewpar"), lambda each: self.numbering(each).newpar(each)),
            **dict.fromkeys(("gain", "rmodel"), lambda each: _gain.gain(self.sources, each)),
            **dict.fromkeys(("abund", "xsect"), options.table),
            "data": self.data,
            "cornorm": self.sources.correction_norm,
            "statistic": self.sources.statistic,
            "systematic": self.sources.systematic,
            "weight": self.sources.weight,
            "model": self.new_model,
            "addcomp": self.model.addcomp,
            "delcomp": self.model.delcomp,
            "editmod": self.model.editmod,
            "mdefine": self.model.mdefine,
            "xset": self.xset,
            "energies": options.grid,
            "lmod": options.lmod,
            "cosmo": options.cosmo,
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
        self.characters += sum(len(command.arguments) for command in commands)
        if self.characters > MAX_CHARACTERS:
            raise InputError(f"{path}: more than {MAX_CHARACTERS} characters, with the includes")
        self.open.append(path.resolve())
        for command in commands:
            if not self.ended:
                with command.line.blamed():
                    self.obey(command)
        self.open.pop()

    def obey(self, command: Command) -> None:
        name = command.name
        if name == "set":
            self.variables.set(command)
        elif name in _WRITING_VARIABLES:
            self.variables.forget(command)
        elif name == "none":
            self.context.note(command.line, "'none' answers a question about a missing file, and is skipped")
        elif _SKIPPED.fullmatch(name):
            check_only_reports(command.arguments)
        elif not (name == "setplot" and re.match(r"(?i)co", command.arguments)):  # A label may hold anything.
            self.act(self.variables.applied(command))
        stray = [reply for reply in command.replies if reply.text not in ("", "/*")]
        if stray and name not in _PROMPTING:
            raise stray[0].fault(f"expected a command, not {shown(stray[0].text)}")

    def act(self, command: Command) -> None:
        """Follow a command whose variables have been replaced."""
        name = command.name
        if name in self.handlers:
            self.changed_since_fit = True
            self.handlers[name](command)
        elif name in ("@", "source", "cd"):
            if not command.arguments:
                raise InputError(f"{name} needs a name")
            if name == "cd":
                self.context.change_folder(unquoted(command.arguments))
            else:
                self.run(self.context.find(command.line, unquoted(command.arguments), ".xcm"))
        elif not self.harmless(command, [word.lower() for word in command.words if word]):
            raise InputError(f"{shown(f'{name} {command.arguments}'.strip())} is not supported")

    def xset(self, command: Command) -> None:
        first, rest = [*command.arguments.split(maxsplit=1), "", ""][:2]
        if first.lower() in ("abund", "xsect", "statistic", "weight", "cosmo"):
            self.act(Command(command.line, first.lower(), rest))
        else:
            self.options.set(command)

    def harmless(self, command: Command, words: list[str]) -> bool:
        """Whether a command, with these arguments, leaves the statistic as it is."""
        first = words[0] if words else ""
        match command.name:
            case "exit" | "quit" | "tclexit":
                self.ended = True
            case "setplot" if first and first != "c":
                if axis := next((a for a in ("energy", "wave", "channel") if a.startswith(first)), ""):
                    self.plot_unit = words[1] if axis == "energy" and words[1:] else self.plot_unit
                    self.sources.energies_in_kev = axis != "wave" and "kev".startswith(self.plot_unit)
            case "setplot":
                pass
            case "bayes":
                return first != "on"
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
        return [*self.model.numbering.settings, *(each for s in self.sources.loaded for each in s.gain)]

    def warn_of_fit(self) -> None:
        assert self.last_fit is not None
        self.context.warn(
            self.last_fit.line,
            f"'{self.last_fit.name}' is not run, so what follows acts on the script's own values",
        )

    def data(self, command: Command) -> None:
        self.sources.data(command)
        self.model.match_groups(command.line, self.sources.groups)

    def new_model(self, command: Command) -> None:
        self.model.model(command)
        if not any(setting.moved_by for setting in self.settings):
            self.last_fit = None

    def numbering(self, command: Command) -> Numbering:
        if command.name.startswith("r"):
            return _gain.response_parameters(self.sources)
        return self.model.numbering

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
        context, line = self.context, self.model.line
        if not self.sources.loaded:
            advice = f"; write one that loads data and then has @{self.path.name}" * bool(line)
            raise InputError(f"{self.path}: the script leaves no data loaded{advice}")
        if not line:
            raise InputError(f"{self.path}: the script leaves no model loaded")
        spectra = self.sources.spectra()
        sources = self.sources.loaded
        for setting in self.settings:
            with setting.line.blamed():
                setting.ancestry()
        nominal, groups = _gain.nominal(line), self.model.groups
        rows = [[s.root for s in groups[each.group - 1] + (each.gain or nominal)] for each in sources]
        labels = _translation.group_labels(sources, rows)
        with line.blamed():
            model = self.model.finished()
            _translation.fill(model, {label: rows[labels.index(label)] for label in labels}, context)
        remark(self.options, line, model._tree, spectra)
        if self.last_fit and self.changed_since_fit:
            self.warn_of_fit()
        elif self.last_fit:
            context.note(self.last_fit.line, f"'{self.last_fit.name}' is not run; the values are its start")
        scripts = input_files(*dict.fromkeys(self.files + self.options.files))
        sets = [
            replace(
                each.placed("detector", label).warned(*context.warnings),
                inputs=each.inputs + scripts,
                notes=(*each.notes, *context.notes),
            )
            for each, label in zip(spectra, labels, strict=True)
        ]
        with sources[-1].line.blamed():
            return Data(sets), model


def read_xcm(
    path: PathLike,
    *,
    caldb: PathLike | None = None,
    model_data: PathLike | None = None,
    local_models: PathLike | Iterable[PathLike] = (),
) -> tuple[Data, Model]:
    """The data and model that an Xspec script leaves, for `evaluate` or `fit`. Nothing in it is run.

    Paths are relative to the script. Responses that are not where it says are looked for in `caldb`.
    `model_data` and `local_models` are as for `Model`; the script's `lmod` loads no other library.
    """
    path = Path(path).expanduser()
    options = ModelOptions(Context(path.parent, path.parent), model_data, local_libraries(local_models or ()))
    script = _Script(path, Calibration.of(caldb), options)
    script.run(path)
    data, model = script.result()
    return data._warn(), model
