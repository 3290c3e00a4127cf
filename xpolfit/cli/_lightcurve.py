"""The `lightcurve` command."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xpolfit as xp
from xpolfit._errors import InputError
from xpolfit._report import FORMAT, plain
from xpolfit.cli._inputs import data_of
from xpolfit.cli._outputs import check_outputs, deliver, input_paths, stage_figure
from xpolfit.formats import replacing

_TABLE_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits"}
_PRINTED_ROWS = 200
_HEADER_LINES = 4  # astropy counts these among a table's lines.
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


def _write_table(curve: Any, path: Path, table_format: str) -> None:
    table = curve.copy()
    for column in table.itercols():
        column.format = None  # CSV would be rounded as the screen is.
    table.meta = {}  # A target's name need not be fit for a FITS header.
    table.write(path, format=table_format, overwrite=True)


def lightcurve(options: Namespace) -> int:
    """Rate, hardness, background, q and u in bins of time."""
    suffix = Path(options.output or "").suffix.lower()
    if options.output and suffix not in _TABLE_FORMATS:
        raise InputError(f"{options.output}: a table's name must end in one of {', '.join(_TABLE_FORMATS)}")
    data = data_of(options)
    check_outputs(options, input_paths(data))
    curve = xp.lightcurve(data, options.bin, hard=options.hard)
    lines = curve[_PRINTED].pformat(max_lines=_PRINTED_ROWS + _HEADER_LINES, max_width=-1)
    text = "\n".join([str(data), "", *lines])
    columns = {name: curve[name] for name in curve.colnames}
    record = {"format": FORMAT, "kind": "lightcurve", **curve.meta, "columns": columns, "data": data.summary}
    with ExitStack() as outputs:
        if options.output:
            _write_table(curve, outputs.enter_context(replacing(options.output)), _TABLE_FORMATS[suffix])
        if options.plot:
            stage_figure(outputs, options.plot, lambda: curve.plot()[0].figure)
        deliver(options, text, lambda: plain(record))
    return 0
