"""From a name in one model's expression to a file's, the user's or the package's component."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._types import PathLike
from xpolfit.models import _settings
from xpolfit.models._component import Absorption, Component
from xpolfit.models._definitions import TABLE_KINDS, compiled
from xpolfit.models._registry import find_component, local_source
from xpolfit.models.sky import image_component
from xpolfit.models.xspec import Library, local_libraries


@dataclass(frozen=True)
class ComponentFinder:
    """Supplies components under one model's settings."""

    absorption: Absorption
    own: Mapping[str, Component]
    library: Library = field(default_factory=Library)
    supplied: set[str] = field(default_factory=set)  # The names of the components found, but for `own`.

    def __call__(self, name: str, file: str | None) -> Component:
        if name.lower() == "skyimage":
            if not (file and file.strip()):
                raise InputError("model: a template is written as skyimage{file}")
            return image_component(Path(file.strip()).expanduser())
        if name.lower() in TABLE_KINDS and file and file.strip():
            from xpolfit.models._table import table_component

            return table_component(name.lower(), Path(file.strip()).expanduser())
        if file is not None or name.lower() in TABLE_KINDS:
            raise InputError(
                f"model: '{name}': a table is written as atable{{file}}, mtable{{file}} or etable{{file}}"
            )
        own = self.own.get(name.lower())
        if own and own.definition:  # What it calls follows this model's settings.
            return compiled(own.definition, replace(self, own={}), self.own.values())
        if own:
            return own
        component = find_component(name, self.absorption, self.library)
        self.supplied.add(component.name)
        return component

    def library_used(self) -> Library:
        """The settings, without the local libraries from which nothing has been supplied."""
        used = [local_source(name, self.library) for name in self.supplied]
        return replace(self.library, local=tuple(each for each in self.library.local if each in used))


def finder(local_models: PathLike | Iterable[PathLike]) -> ComponentFinder:
    """What supplies components to a model with these libraries and the default settings."""
    return ComponentFinder(Absorption(), {}, _settings.library_of(None, None, local_libraries(local_models)))
