import pytest

from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component, native_names
from xpolfit.models.xspec._bridge import bridged_component
from xpolfit.models.xspec._catalogue import catalogue
from xpolfit.models.xspec._roles import _FEATURES, ABSORBERS

pytestmark = pytest.mark.usefixtures("xspec_library")


def roles(component):
    return {s.name: s.role for s in component.parameters if s.role in ("feature", "width", "depth")}


def test_every_factor_with_a_column_is_an_absorber():
    factors = [find_component(n, Absorption()) for n, entry in catalogue().items() if entry.kind == "mul"]
    columns = {f.name for f in factors if any("22" in s.unit or "²²" in s.unit for s in f.parameters)}
    absorbers = {factor.name for factor in factors if factor.absorber}
    assert {"varabs", "tbabs", "wabs"} < columns < absorbers == ABSORBERS
    assert not absorbers & {"constant", "edge", "gabs", "highecut", "cyclabs"}


def test_native_and_bridged_roles_agree():
    for name in set(native_names()) & set(catalogue()):
        native, bridged = (
            find_component(name, Absorption()),
            bridged_component(catalogue()[name], Absorption()),
        )
        assert (roles(native), native.absorber) == (roles(bridged), bridged.absorber), name


def test_features():
    assert all("feature" in roles(find_component(name, Absorption())).values() for name in _FEATURES)
    cyclotron = find_component("cyclabs", Absorption())
    assert roles(cyclotron) == {"Depth0": "depth", "E0": "feature", "Width0": "width"}
    assert roles(find_component("agauss", Absorption())) == {}  # In ångströms.
