"""What the library's models and their parameters are for, which model.dat does not say."""

from dataclasses import replace

from xpolfit.models._component import ParameterSpec, Role
from xpolfit.models.components import search_within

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
# The roles of those models' parameters, by lower-case name.
_FEATURE_ROLES: dict[str, Role] = {
    "linee": "feature",
    "erest": "feature",
    "e0": "feature",
    "edgee": "feature",
    "edge": "feature",
    "energy": "feature",
    "breake": "feature",
    "breake1": "feature",
    "breake2": "feature",
    "cutoffe": "feature",
    "sigma": "width",
    "width": "width",
    "width0": "width",
    "strength": "depth",
    "maxtau": "depth",
    "depth0": "depth",
    "cvrfract": "depth",
}

# The range in which a fit looks for a start, by a parameter's lower-case name or else by its role.
_SEARCH_BY_NAME = {
    "phoindex": (0.0, 3.5),
    "phoindx1": (0.0, 3.5),
    "phoindx2": (0.0, 3.5),
    "tin": (0.2, 3.0),
    "kt_bb": (0.2, 3.0),
    "linee": (2.0, 8.0),
    "edgee": (2.0, 8.0),
    "breake": (2.0, 8.0),
    "nh": (0.03, 20.0),
    "gamma": (1.2, 3.5),
    "kt": (0.3, 30.0),
    "kt_e": (2.0, 100.0),
    "t0": (0.1, 1.5),
    "taup": (0.5, 15.0),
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
    """Give a parameter of the model with this lower-case name its role, and where to look for a start."""
    role = _role(model, spec)
    # model.dat gives some line energies the unit of the width beside them.
    unit = "keV" if role == "feature" else spec.unit
    usual_search = _SEARCH_BY_NAME.get(spec.name.lower()) or _SEARCH_BY_ROLE.get(role)
    search = search_within(usual_search, spec.lower, spec.upper) or spec.search
    return replace(spec, role=role, unit=unit, search=search)
