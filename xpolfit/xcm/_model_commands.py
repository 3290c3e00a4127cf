"""The commands that define and edit the model."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import Command, Line, shown
from xpolfit.models import (
    Call,
    Component,
    Definition,
    Leaf,
    Model,
    ParameterSpec,
    called,
    declared,
    grid_caution,
    leaves,
    located,
    parse_definition,
    walk,
    with_tables,
)
from xpolfit.xcm import _editing
from xpolfit.xcm._context import Context
from xpolfit.xcm._model_options import ModelOptions
from xpolfit.xcm._parameters import Numbering, Setting
from xpolfit.xcm._ranges import numbered
from xpolfit.xcm._variables import unquoted

MAX_MODELS = 1000
MAX_WRITTEN_OUT = 500_000
_DEFINED_LIMIT = 1e22


def _xspec_spec(component: Component, spec: ParameterSpec) -> ParameterSpec:
    """The default and limits that a parameter has in Xspec."""
    if component.definition and spec.role != "norm":
        return ParameterSpec(spec.name, 1.0, spec.unit, -_DEFINED_LIMIT, _DEFINED_LIMIT)
    if spec.name == "Angle" and spec.period:  # Xspec's polrot goes twice as far as ours, which wraps instead.
        return replace(spec, lower=-180, upper=180)
    return spec


def _identities(parts: Sequence[Leaf]) -> list[str]:
    return [leaf.component.file or leaf.component.name for leaf in parts]


@dataclass
class ScriptModel:
    """The model so far. `groups` holds each data group's parameters; `line` is None if there is no model."""

    context: Context
    options: ModelOptions
    line: Line | None = None
    expression: str = ""
    name: str = ""
    parts: list[Leaf] = field(default_factory=list)
    groups: list[list[Setting]] = field(default_factory=list)
    group_count: int = 1
    definitions: dict[str, Definition] = field(default_factory=dict)
    built: int = 0
    written_out: int = 0

    @property
    def numbering(self) -> Numbering:
        """The parameters of all data groups, as Xspec numbers them."""
        return Numbering([setting for each in self.groups for setting in each], self.name, self.context)

    def _declared(self, name: str) -> Component:
        """With only the definitions that it needs, so that the others' tables need not exist."""
        needed = [name]
        for each in needed:
            calls = {node.name for node in walk(self.definitions[each].formula) if isinstance(node, Call)}
            needed += sorted(calls & self.definitions.keys() - set(needed))
        return declared("\n".join(str(self.definitions[each]) for each in reversed(needed)))

    def build(self, expression: str) -> Model:
        """The model of an expression, under the script's present definitions and settings."""
        words = Counter(re.findall(r"\w+", with_tables(expression, lambda _: "").lower()))
        used = [self._declared(name) for name in sorted(words.keys() & self.definitions.keys())]
        self.built += 1
        self.written_out += len(expression) + sum(words[each.name] * len(each.definition) for each in used)
        if self.built > MAX_MODELS or self.written_out > MAX_WRITTEN_OUT:
            raise InputError(
                f"more than {MAX_MODELS} models and edits, or {MAX_WRITTEN_OUT} characters in them all"
            )
        return self.options.model(expression, used)

    def match_groups(self, line: Line, count: int) -> None:
        """A new data group's parameters start linked to the first group's."""
        self.group_count = count
        del self.groups[count:]
        while self.groups and len(self.groups) < count:
            self.groups.append([setting.follower(line) for setting in self.groups[0]])

    def _located(self, line: Line, text: str) -> str:
        return with_tables(unquoted(text), lambda file: self.context.find(line, file, "").resolve())

    def _ask(self, command: Command, settings: Sequence[Setting]) -> None:
        if waiting := self.numbering.answer(settings, command.replies):
            text = f"the last {waiting} parameters have no line and keep Xspec's defaults"
            self.context.note(command.line, text)

    def _change(self, line: Line, expression: str, origins: Sequence[int | None] | None) -> list[Setting]:
        """Take a new expression. `origins` are its components' old positions, or None to match by name.

        Returns the parameters that are new.
        """
        parts = leaves(self.build(expression)._tree)
        if origins is None:
            origins = _editing.origins(_identities(self.parts), _identities(parts))
        owners = [leaf.position for leaf in self.parts for _ in leaf.component.parameters]
        groups: list[list[Setting]] = []
        for old in self.groups or [[] for _ in range(self.group_count)]:
            row: list[Setting] = []
            for leaf, origin in zip(parts, origins, strict=True):
                if origin is not None:
                    row += [setting for setting, owner in zip(old, owners, strict=True) if owner == origin]
                    continue
                for spec in leaf.component.parameters:
                    default = Setting.default(len(row), _xspec_spec(leaf.component, spec), line)
                    row.append(groups[0][len(row)].follower(line) if groups else default)
            for index, setting in enumerate(row):
                setting.index = index
            groups.append(row)
        before = set(self.numbering.settings)
        self.line, self.expression, self.parts, self.groups = line, expression, parts, groups
        removed = before - set(self.numbering.settings)
        for setting in self.numbering.settings:
            if removed.intersection(setting.sources):
                setting.untie(line)
                self.context.warn(line, f"{setting.spec.name} was linked to what is removed, and is untied")
        return [setting for setting in self.numbering.settings if setting not in before]

    def model(self, command: Command) -> None:
        """`model`."""
        line, text = command.line, unquoted(command.arguments)
        if text in ("", "?"):
            return
        self.line, self.name, self.parts, self.groups = None, "", [], []
        if not re.fullmatch(r"(?i)clear|([\w:]+\s+)?none", text):
            if named := re.match(r"([0-9]+):(\w+)\s", text):
                if named[1] != "1":
                    raise InputError(f"source {shown(named[1])}: only one model is supported")
                self.name, text = named[2], text[named.end() :]
            text = self._located(line, text.strip())
            self._change(line, text, [None] * _editing.count(text))
        self._ask(command, self.numbering.settings)

    def _addressed(self, command: Command) -> str:
        """The arguments, without the model's name."""
        if not self.line:
            raise InputError(f"{command.name} needs a model")
        named = re.match(r"(?:1:)?([A-Za-z]\w*):\s*", command.arguments)
        if named and named[1].lower() != self.name.lower():
            raise InputError(f"there is no model {shown(named[1])}; only one model is supported")
        return command.arguments[named.end() :] if named else command.arguments

    def _edited(self, command: Command, expression: str, origins: Sequence[int | None] | None) -> None:
        self._ask(command, self._change(command.line, expression, origins))
        self.context.note(command.line, f"{command.name} gives {self.expression}")

    def addcomp(self, command: Command) -> None:
        """`addcomp N COMPONENT`."""
        found = re.fullmatch(r"([0-9]{1,9})[\s,]+(.+)", self._addressed(command))
        if not (found and _editing.is_one_component(found[2])):
            raise InputError("expected 'addcomp NUMBER COMPONENT'")
        count, name = len(self.parts), self._located(command.line, found[2])
        at = numbered(found[1], count + 1, "place")[0]
        try:
            self.build(name)  # Only a spectrum is a model by itself.
            additive = True
        except InputError:
            additive = False
        expression = _editing.with_component(self.expression, at, name, additive)
        self._edited(command, expression, [*range(at), None, *range(at, count)])

    def delcomp(self, command: Command) -> None:
        """`delcomp RANGE`."""
        gone = numbered(self._addressed(command), len(self.parts), "component")
        expression = self.expression
        for position in reversed(gone):
            expression = _editing.without_component(expression, position)
        self._edited(command, expression, [at for at in range(len(self.parts)) if at not in gone])

    def editmod(self, command: Command) -> None:
        """`editmod EXPRESSION`."""
        text = self._addressed(command)
        if self.name:
            text = re.sub(rf"(?i)^(1:)?{self.name}\s+(?=[\w(])", "", text)
        self._edited(command, self._located(command.line, text), None)

    def _table(self, line: Line, file: str) -> Path:
        """A definition's table need not exist unless the model uses the definition."""
        return Path(os.path.realpath(self.context.look(line, file, "") or self.context.folder / file))

    def mdefine(self, command: Command) -> None:
        """`mdefine NAME FORMULA : TYPE`. A name alone only prints, and a name with a colon deletes."""
        line, text = command.line, command.arguments
        if deleted := re.fullmatch(r"(\w+)\s*:", text):
            name = deleted[1].lower()
            self.definitions.pop(name, None)
        elif re.fullmatch(r"\w*", text):
            return
        else:
            parsed = parse_definition(text, self.definitions)
            name = parsed.name
            self.definitions[name] = located(parsed, lambda file: self._table(line, file), self.definitions)
        if any(each.name == name for leaf in self.parts for each in called(leaf.component)):
            old, new = self.parts, leaves(self.build(self.expression)._tree)
            if list(map(_signature, old)) != list(map(_signature, new)):
                raise InputError(f"the model uses {name}, so its type and parameters cannot change")
            self.parts = new

    def finished(self) -> Model:
        """The model that the script leaves, with its parameters still at their defaults."""
        assert self.line is not None
        model = self.build(self.expression)
        for leaf in leaves(model._tree):
            if leaf.component.definition and (caution := grid_caution(leaf.component)):
                self.context.warn(self.line, caution)
        return model


def _signature(leaf: Leaf) -> list[str]:
    return [leaf.component.kind, *(spec.name for spec in leaf.component.parameters)]
