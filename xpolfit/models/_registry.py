"""From a name in a model expression to its component."""

from dataclasses import replace
from functools import cache

from xpolfit._errors import InputError, suggest
from xpolfit.models._component import Absorption, Component
from xpolfit.models.components import FAMILIES, INSTALL, absorbers
from xpolfit.models.sky import COMPONENTS as SKY_COMPONENTS
from xpolfit.models.xspec import CatalogueEntry, Library, LocalLibrary, catalogue

_ABUNDANCES = ("angr", "aspl", "feld", "aneb", "grsa", "wilm", "lodd", "lpgp", "lpgs", "felc")
_CROSS_SECTIONS = ("vern", "bcmc", "obcm")
_ALWAYS_BRIDGED = ("bremss", "comptt")  # Common enough to be known by name without the extra.
# With one of these xset names the library's version of a native component is another function.
_CHANGED_BY_XSET = {
    **dict.fromkeys(("POW_EMIN", "POW_EMAX"), ("powerlaw", "zpowerlw", "cutoffpl", "bknpower")),
    "LINECRITLEVEL": ("gaussian", "zgauss", "lorentz"),
    "TBABSVERSION": ("tbabs", "ztbabs"),
}

# The capitals are the shortest abbreviation. A fixed list means the same with and without the extra.
_ABBREVIATIONS = (
    *("POwerlaw", "ZPowerlw", "CUtoffpl", "BKnpower", "LOGPar", "BBody", "BBODYRad", "DISKBb"),
    *("GAussian", "ZGauss", "LORentz", "GABs", "CONstant", "EDge", "HIghecut", "CFLUx"),
    *("TBabs", "ZTbabs", "PHabs", "PCfabs", "WAbs", "POLConst", "POLLin", "POLPow"),
    *("BRemss", "NTHcomp"),
)


@cache
def _native(absorption: Absorption) -> dict[str, Component]:
    fixed = [component for family in FAMILIES for component in family.COMPONENTS]
    fixed += SKY_COMPONENTS
    return {component.name: component for component in (*fixed, *absorbers(absorption))}


def native_names() -> list[str]:
    """The components that need no Xspec, in alphabetical order."""
    return sorted(_native(Absorption()))


def check_absorption(absorption: Absorption) -> Absorption:
    """Refuse an unknown abund or xsect. Whether a known one needs the extra depends on the component."""
    xsect = _one_of(_CROSS_SECTIONS, "xsect", absorption.xsect)
    if absorption.abundances:
        return replace(absorption, xsect=xsect)
    return Absorption(_one_of(_ABUNDANCES, "abund", absorption.abund), xsect)


def _one_of(known: tuple[str, ...], setting: str, given: str) -> str:
    value = str(given).lower()
    if value not in known:
        raise InputError(
            f"unknown {setting} '{value}' (choose from {', '.join(known)}){suggest(value, known)}"
        )
    return value


def _expand(key: str) -> str:
    """The full name that an abbreviation stands for, or else the key itself."""
    for spelling in _ABBREVIATIONS:
        if spelling.lower().startswith(key) and len(key) >= sum(map(str.isupper, spelling)):
            return spelling.lower()
    return key


def _bridged(
    entry: CatalogueEntry, absorption: Absorption, library: Library, source: LocalLibrary | None = None
) -> Component:
    from xpolfit.models.xspec import bridged_component

    if not catalogue():
        raise InputError(f"{entry.name} needs Xspec's model library: {INSTALL}")
    return bridged_component(entry, absorption, library, source)


def local_source(name: str, library: Library) -> LocalLibrary | None:
    """The local library that has a model of this name."""
    for local in library.local:
        if any(entry.name.lower() == name.lower() for entry in local.entries):
            return local
    return None


def find_component(name: str, absorption: Absorption, library: Library | None = None) -> Component:
    """The local model of this name, or the native component of this name or abbreviation, or else Xspec's."""
    absorption = check_absorption(absorption)
    library = library or Library()
    local: dict[str, CatalogueEntry] = {}
    for local_library in library.local:
        local |= {entry.name.lower(): entry for entry in local_library.entries}
    key = name.lower() if name.lower() in local else _expand(name.lower())
    changed = [setting for setting, _ in library.xset if key in _CHANGED_BY_XSET.get(setting, ())]
    if key in _native(absorption) and key not in local and not changed:
        return _native(absorption)[key]
    entries = {**catalogue(), **local}
    begun = [full for full in dict.fromkeys([*native_names(), *entries]) if full.startswith(key)]
    if key not in entries and len(begun) == 1 and begun[0] not in native_names():
        key = begun[0]
    if key in entries:
        return _bridged(entries[key], absorption, library, local_source(key, library))
    if key in native_names():
        settings = (
            f"xset {changed[0]}" if changed else f"abund {absorption.abund} and xsect {absorption.xsect}"
        )
        raise InputError(f"{key} with {settings} needs Xspec's model library: {INSTALL}")
    if key in _ALWAYS_BRIDGED:
        raise InputError(f"{key} needs Xspec's model library: {INSTALL}")
    near = suggest(name, [*native_names(), *_ALWAYS_BRIDGED, *entries])
    where = "" if entries else f" (for Xspec's other models, {INSTALL})"
    raise InputError(f"unknown component '{name}'{where}{near}")
