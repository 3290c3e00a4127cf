"""Regions and fields in fits, exports, figures and sums."""

import matplotlib.pyplot as plt
import pytest
from untidy import load

import xpolfit as xp


def test_regions_are_untied_drawn_and_exported_by_name(events, caldb, tmp_path):
    for name, x in (("east", 280.5), ("west", 320.5)):
        (tmp_path / f"{name}.reg").write_text(f"image\nbox({x},300.5,40,60,0)\n")
    data = load(events, source=sorted(tmp_path.iterdir()), background=(250, 300), extended=True, caldb=caldb)
    model = xp.Model("powerlaw")
    model["norm"].untie("region")
    fit = xp.fit(data, model)
    assert fit["norm[east]"].value != fit["norm[west]"].value and fit["background.level[DU1,west]"].value > 0
    assert {"DU1 east", "DU1 west"} <= set(fit.plot().flat[0].get_legend_handles_labels()[1])
    plt.close("all")
    assert "clean_west_Q.pha" in [path.name for path in data.export(tmp_path / "out")]
    with pytest.raises(xp.InputError, match="several regions"):
        xp.lightcurve(data, 100)


def test_sums_of_a_field_say_that_they_hold_its_background(events, caldb):
    field = load(events, field=60, caldb=caldb)
    with pytest.warns(xp.XpolfitWarning, match="quicklook sums the field"):
        assert "counts as source" in str(xp.quicklook(field))
    with pytest.warns(xp.XpolfitWarning, match="lightcurve sums the field"):
        xp.lightcurve(field, 100)
