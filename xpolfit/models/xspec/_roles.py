"""What the library's models and their parameters are for, which model.dat does not say."""

from dataclasses import replace

from xpolfit.models._component import ParameterSpec, Role

_NEUTRAL_GAS = (
    "phabs vphabs zphabs zvphabs pcfabs zpcfabs wabs zwabs wndabs zwndabs varabs zvarabs zvfeabs pwab cabs "
    "tbabs ztbabs tbfeo tbgas tbgrain tbvarabs tbpcf tbrel ismabs zbabs zigm lyman heilin"
)
_IONIZED_GAS = "absori zxipcf zxipab swind1"
_DUST = "dust xscat ismdust olivineabs redden zredden uvred zdust zsmdust plabs"
_ON_THE_DETECTOR = "acisabs sss_ice"
ABSORBERS = frozenset(f"{_NEUTRAL_GAS} {_IONIZED_GAS} {_DUST} {_ON_THE_DETECTOR}".split())

_EMISSION_LINES = (
    "gaussian zgauss vgaussian zvgaussian lorentz zlorentz vlorentz zvlorentz voigt zvoigt vvoigt zvvoigt "
    "diskline laor laor2 kerrdisk kyrline"
)
_ABSORPTION_LINES = (
    "gabs zgabs vgabs zvgabs lorabs zlorabs vlorabs zvlorabs voigtabs zvoigtabs vvoigtabs zvvoigtabs "
    "notch cyclabs"
)
_EDGES_AND_BREAKS = "edge zedge smedge redge step bknpower zbknpower bkn2pow highecut zhighect"
_FEATURES = frozenset(f"{_EMISSION_LINES} {_ABSORPTION_LINES} {_EDGES_AND_BREAKS}".split())
_FEATURE_ROLES: dict[str, Role] = {
    **dict.fromkeys(("linee", "erest", "e0", "edgee", "edge", "energy"), "feature"),
    **dict.fromkeys(("breake", "breake1", "breake2", "cutoffe"), "feature"),
    **dict.fromkeys(("sigma", "width", "width0"), "width"),
    **dict.fromkeys(("strength", "maxtau", "depth0", "cvrfract"), "depth"),
}

_SEARCH_BY_NAME = {
    **dict.fromkeys(("phoindex", "phoindx1", "phoindx2"), (0.0, 3.5)),
    **dict.fromkeys(("tin", "kt_bb"), (0.2, 3.0)),
    **dict.fromkeys(("linee", "edgee", "breake"), (2.0, 8.0)),
    **{"nh": (0.03, 20.0), "gamma": (1.2, 3.5), "kt": (0.3, 30.0), "kt_e": (2.0, 100.0)},
    **{"t0": (0.1, 1.5), "taup": (0.5, 15.0)},
}
_SEARCH_BY_ROLE = {"width": (0.05, 1.0), "depth": (0.02, 1.0)}


def _role(model: str, spec: ParameterSpec) -> Role:
    if spec.name == "lg10Lum" and model in ("clumin", "cglumin"):
        return "log_norm"
    if model not in _FEATURES:
        return ""
    role = _FEATURE_ROLES.get(spec.name.lower(), "")
    if role == "width" and spec.unit == "km/s":  # A width is in keV for those who use the role.
        return ""
    return role


def for_fitting(model: str, spec: ParameterSpec) -> ParameterSpec:
    """A parameter of the model with this lower-case name, with its role and where to look for a start."""
    role = _role(model, spec)
    # model.dat gives some line energies the unit of the width beside them.
    spec = replace(spec, role=role, unit="keV" if role == "feature" else spec.unit)
    low, high = _SEARCH_BY_NAME.get(spec.name.lower()) or _SEARCH_BY_ROLE.get(role, (0.0, 0.0))
    low, high = max(low, spec.lower), min(high, spec.upper)
    return replace(spec, search=(low, high)) if low < high else spec
