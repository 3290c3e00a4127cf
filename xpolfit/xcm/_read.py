"""`read_xcm`: following a script's commands to the data and model that it leaves."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind
from xpolfit._types import PathLike
from xpolfit.data import Data, input_files
from xpolfit.formats import MAX_LINES, Command, Line, read_commands, shown
from xpolfit.instrument import Calibration
from xpolfit.models import Model, local_libraries
from xpolfit.xcm import _gain, _translation
from xpolfit.xcm._context import ScriptContext
from xpolfit.xcm._data_commands import LoadedSpectra
from xpolfit.xcm._model_commands import ScriptModel
from xpolfit.xcm._model_options import ModelOptions
from xpolfit.xcm._parameters import Numbering, Setting
from xpolfit.xcm._ranges import first_word_and_rest
from xpolfit.xcm._remarks import remark
from xpolfit.xcm._variables import Variables, check_only_reports, unquoted

MAX_INCLUDES = 200
MAX_DEPTH = 20
MAX_CHARACTERS = 2**21
# These only print, plot or set how Xspec works.
_SKIPPED = re.compile(
    "autosave|chatter|comsum|cpd|eqwidth|flux|ftest|goodness|hardcopy|help|identify|iplot|log|lumin|margin|"
    "method|modid|parallel|plot|query|rescalecov|save|script|show|tcloutr?|thleqw|time|version|writefits|"
    "puts|close|flush|echo|ls|pwd|yes"
)
_WRITING_VARIABLES = ("append", "incr", "lappend", "lassign", "regexp", "regsub", "scan", "unset")
# These move the free parameters, to values that the script does not state.
_FITS = ("fit", "error", "rerror", "uncertain", "steppar", "improve", "chain", "renorm")
# These take the lines that follow them as the values of parameters.
_PROMPTING = ("model", "addcomp", "editmod", "newpar", "rnewpar", "gain", "rmodel")

FIT_NOT_RUN = FindingKind(
    "xcm_fit_not_run",
    meaning="The script fits and then changes the data or the model. Its fits are not run, so the changes"
    " act on the starting values.",
    advice="Use a script that Xspec saved after the fit.",
)


class _Script:
    """An Xspec session, as far as a script's text decides it."""

    def __init__(self, path: Path, calibration: Calibration, options: ModelOptions) -> None:
        self.path = path
        self.context = options.context
        self.options = options
        self.spectra = LoadedSpectra(self.context, calibration)
        self.model = ScriptModel(self.context, options)
        self.variables = Variables()
        self.files: list[Path] = []
        self.open: list[Path] = []  # Each of these includes the next.
        self.size = 0  # The commands and values read so far.
        self.characters = 0
        self.ended = False
        self.last_ranges: dict[bool, list[str]] = {}  # By whether they are of the responses' parameters.
        self.last_fit: Command | None = None
        self.changed_since_fit = False
        self.plot_unit = "kev"
        self.handlers: dict[str, Callable[[Command], None]] = {
            "response": self.spectra.attach,
            "arf": self.spectra.attach,
            "backgrnd": self.spectra.attach,
            "corfile": self.spectra.attach,
            "ignore": self.spectra.choose_channels,
            "notice": self.spectra.choose_channels,
            "freeze": self.change,
            "thaw": self.change,
            "untie": self.change,
            "rfreeze": self.change,
            "rthaw": self.change,
            "runtie": self.change,
            "newpar": self.newpar,
            "rnewpar": self.newpar,
            "gain": self.gain,
            "rmodel": self.gain,
            "abund": options.table,
            "xsect": options.table,
            "data": self.data,
            "cornorm": self.spectra.correction_norm,
            "statistic": self.spectra.statistic,
            "systematic": self.spectra.systematic,
            "weight": self.spectra.weight,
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
        """Follow the commands of the script, or of one that it includes."""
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
        """Follow one command as it is written."""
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
        elif not self.follow_if_harmless(command):
            raise InputError(f"{shown(f'{name} {command.arguments}'.strip())} is not supported")

    def xset(self, command: Command) -> None:
        """Follow `xset`, which is also another way to write some commands."""
        first, rest = first_word_and_rest(command.arguments)
        if first.lower() in ("abund", "xsect", "statistic", "weight", "cosmo"):
            self.act(Command(command.line, first.lower(), rest))
        else:
            self.options.set(command)

    def follow_if_harmless(self, command: Command) -> bool:
        """Follow a command that leaves the statistic as it is, and say whether this is one."""
        words = [word.lower() for word in command.words if word]
        first = words[0] if words else ""
        match command.name:
            case "exit" | "quit" | "tclexit":
                self.ended = True
            case "setplot":
                self.setplot(words)
            case "initpackage":
                self.context.note(command.line, "'initpackage' is not run, so no library is compiled")
            case "bayes":
                return first != "on"
            case "renorm" if first:
                return not "auto".startswith(first)
            case name if name in _FITS:
                self.fit(command)
            case _:
                return False
        return True

    def setplot(self, words: list[str]) -> None:
        """Follow the choice of a plot's axis, which is also the unit of `ignore` and `notice`."""
        if not words or words[0] == "c":  # That is too short to mean "channel".
            return
        abbreviation = words[0]
        if "energy".startswith(abbreviation) and len(words) > 1:
            self.plot_unit = words[1]
        if "wave".startswith(abbreviation):
            self.spectra.energies_in_kev = False
        elif "energy".startswith(abbreviation) or "channel".startswith(abbreviation):
            self.spectra.energies_in_kev = "kev".startswith(self.plot_unit)

    def fit(self, command: Command) -> None:
        """Mark the free parameters as moved by a fit. A fit that follows another at once adds nothing."""
        if self.last_fit and not self.changed_since_fit:
            return
        for setting in self.settings:
            if not (setting.frozen or setting.link):
                setting.moved_by = command
        if self.last_fit:
            self.warn_of_fit(self.last_fit)
        self.last_fit = command
        self.changed_since_fit = False

    @property
    def settings(self) -> list[Setting]:
        """The parameters of the model, and then those of the gains."""
        gains = [setting for spectrum in self.spectra.loaded for setting in spectrum.gain]
        return [*self.model.numbering.settings, *gains]

    def warn_of_fit(self, fit: Command) -> None:
        message = f"'{fit.name}' is not run, so what follows acts on the script's own values"
        self.context.warn(fit.line, FIT_NOT_RUN(message))

    def newpar(self, command: Command) -> None:
        self.numbering(command).newpar(command)

    def gain(self, command: Command) -> None:
        _gain.gain(self.spectra, command)

    def data(self, command: Command) -> None:
        self.spectra.data(command)
        self.model.match_groups(command.line, self.spectra.groups)

    def new_model(self, command: Command) -> None:
        self.model.model(command)
        if not any(setting.moved_by for setting in self.settings):
            self.last_fit = None

    def numbering(self, command: Command) -> Numbering:
        """Return the parameters that a command counts. An r before its name means the responses'."""
        if command.name.startswith("r"):
            return _gain.response_parameters(self.spectra)
        return self.model.numbering

    def change(self, command: Command) -> None:
        """Follow `freeze`, `thaw` or `untie`. The first two repeat the last range if they have none."""
        response = command.name.startswith("r")
        action = command.name.removeprefix("r")
        ranges = command.words
        if action != "untie":
            ranges = ranges or self.last_ranges.get(response, [])
            self.last_ranges[response] = ranges[-1:]
        if not ranges:
            raise InputError(f"{command.name} needs a parameter's number")
        self.numbering(command).change(command, action, ranges)

    def parameter_rows(self, line: Line) -> list[list[Setting]]:
        """List the parameters that each spectrum reads, with plain links followed."""
        for setting in self.settings:
            with setting.line.blamed():
                setting.ancestry()  # It refuses circular links.
        nominal_gain = _gain.nominal(line)
        rows = []
        for spectrum in self.spectra.loaded:
            settings = self.model.groups[spectrum.group - 1] + (spectrum.gain or nominal_gain)
            rows.append([setting.root for setting in settings])
        return rows

    def result(self) -> tuple[Data, Model]:
        """Make the data and the model that the script leaves."""
        context = self.context
        line = self.model.line
        if not self.spectra.loaded:
            advice = f"; write one that loads data and then has @{self.path.name}" if line else ""
            raise InputError(f"{self.path}: the script leaves no data loaded{advice}")
        if not line:
            raise InputError(f"{self.path}: the script leaves no model loaded")
        datasets = self.spectra.datasets()
        rows = self.parameter_rows(line)
        labels = _translation.group_labels(self.spectra.loaded, rows)
        with line.blamed():
            model = self.model.finished()
            _translation.fill(model, {label: rows[labels.index(label)] for label in labels}, context)

        remark(self.options, line, model._tree, datasets)
        if self.last_fit and self.changed_since_fit:
            self.warn_of_fit(self.last_fit)
        elif self.last_fit:
            context.note(self.last_fit.line, f"'{self.last_fit.name}' is not run; the values are its start")

        scripts = input_files(*dict.fromkeys(self.files + self.options.files))
        placed = []
        for dataset, label in zip(datasets, labels, strict=True):
            dataset = dataset.placed("detector", label).warned(*context.findings)
            placed.append(
                replace(dataset, inputs=dataset.inputs + scripts, notes=(*dataset.notes, *context.notes))
            )
        with self.spectra.loaded[-1].line.blamed():
            return Data(placed), model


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
    context = ScriptContext(home=path.parent, folder=path.parent)
    options = ModelOptions(context, model_data, local_libraries(local_models or ()))
    script = _Script(path, Calibration.of(caldb), options)
    script.run(path)
    data, model = script.result()
    return data._warn(), model
