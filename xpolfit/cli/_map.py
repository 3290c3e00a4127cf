"""The `map` command."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import xpolfit as xp
from xpolfit._errors import InputError
from xpolfit._report import plain
from xpolfit.cli._inputs import data_of
from xpolfit.cli._outputs import check_outputs, deliver, input_paths
from xpolfit.formats import check_output, replacing

_USUAL_FIELD = 280.0  # arcsec: the largest circle that stays on the detector.
_PRINTED = ("inner", "outer", "counts", "q", "q_error", "u", "u_error", "snr", "significance")


def polarization_map(options: Namespace) -> int:
    """Intensity and polarization by pixel, and by annulus."""
    if options.source is not None:
        raise InputError("a map is made of a field: give --field instead of --source")
    field = _USUAL_FIELD if options.field is None else options.field
    data = data_of(Namespace(**vars(options) | {"field": field, "background": None}))
    inputs = input_paths(data) + ([Path(options.background)] if isinstance(options.background, str) else [])
    check_outputs(options, inputs)
    others = {check_output(name).resolve() for name in (options.json, options.plot) if name}
    if options.output and check_output(options.output, inputs).resolve() in others:
        raise InputError(f"{options.output}: two outputs have this name")
    picture = xp.polarization_map(data, options.pixel, smooth=options.smooth, background=options.background)
    text, record = str(picture), picture.to_dict()
    if options.annuli:
        table = picture.annuli(options.annuli, options.pattern)
        lines = [f"By annulus; q is the {options.pattern} degree:", *table[_PRINTED].pformat(-1, -1)]
        lines += [f"WARNING: {table.meta['warning']}"] if table.meta["warning"] else []
        text += "\n\n" + "\n".join(lines)
        record["annuli"] = plain({**table.meta, "columns": {name: table[name] for name in table.colnames}})
    with ExitStack() as stack:
        if options.plot:
            import matplotlib

            matplotlib.use("agg")
            picture.plot().figure.savefig(stack.enter_context(replacing(options.plot)), dpi=150)  # type: ignore[union-attr]
        if options.output:
            picture.write(options.output)
        deliver(Namespace(json=options.json, plot=None), text, lambda: record)
    return 0
