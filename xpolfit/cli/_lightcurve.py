"""The `lightcurve` command."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import xpolfit as xp
from xpolfit._errors import InputError
from xpolfit._report import FORMAT, plain
from xpolfit.cli._inputs import data_of
from xpolfit.cli._outputs import check_outputs, deliver, input_paths
from xpolfit.formats import check_output, replacing

_TABLE_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits"}
_PRINTED_ROWS = 200
_PRINTED = (
    "start",
    "exposure",
    "rate",
    "rate_error",
    "hardness",
    "background",
    "q",
    "q_error",
    "u",
    "u_error",
)


def lightcurve(options: Namespace) -> int:
    """Rate, hardness, background, q and u in bins of time."""
    suffix = Path(options.output or "").suffix.lower()
    if options.output and suffix not in _TABLE_FORMATS:
        raise InputError(f"{options.output}: a table's name must end in one of {', '.join(_TABLE_FORMATS)}")
    data = data_of(options)
    check_outputs(options, input_paths(data))
    curve = xp.lightcurve(data, options.bin, hard=options.hard)
    lines = curve[_PRINTED].pformat(max_lines=_PRINTED_ROWS + 4, max_width=-1)
    with ExitStack() as stack:
        if options.output:
            check_output(options.output, input_paths(data))
            whole = curve.copy()
            for column in whole.itercols():
                column.format = None  # CSV would be rounded as the screen is.
            whole.meta = {}  # A target's name need not be fit for a FITS header.
            whole.write(
                stack.enter_context(replacing(options.output)), format=_TABLE_FORMATS[suffix], overwrite=True
            )
        if options.plot:
            import matplotlib

            matplotlib.use("agg")
            curve.plot()[0].figure.savefig(stack.enter_context(replacing(options.plot)), dpi=150)
        columns = {name: curve[name] for name in curve.colnames}
        record = {
            "format": FORMAT,
            "kind": "lightcurve",
            **curve.meta,
            "columns": columns,
            "data": data.summary,
        }
        deliver(
            Namespace(json=options.json, plot=None), "\n".join([str(data), "", *lines]), lambda: plain(record)
        )
    return 0
