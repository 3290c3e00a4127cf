"""The `period` command."""

from argparse import Namespace
from contextlib import ExitStack

from xpolfit._errors import InputError
from xpolfit._report import FORMAT, plain
from xpolfit.cli._inputs import loaded_data
from xpolfit.cli._outputs import check_outputs, deliver, input_paths, stage_figure
from xpolfit.cli._timing import FoundTiming, asks_for_timing


def period(options: Namespace) -> int:
    """Search for a pulse, refine its ephemeris, and write that as a par file."""
    if not asks_for_timing(options):
        raise InputError("give --frequency LOW HIGH to search, or --ephemeris and --refine to refine")
    if options.phase or options.split_phase:
        raise InputError("a period is found from all phases, so --phase and --split-phase cannot be used")
    if options.plot and options.frequency is None:
        raise InputError("--plot draws a search, and needs --frequency")
    data = loaded_data(options, phase=None)
    check_outputs(options, input_paths(data))
    timing = FoundTiming.of(options, data)
    found = timing.found
    text = f"{timing.searched}\n\n{timing}"
    with ExitStack() as outputs:
        if options.plot and found is not None:
            stage_figure(outputs, options.plot, lambda: found.plot()[0, 0].figure)
        if options.output and timing.refined is not None:
            timing.refined.ephemeris.write(options.output)
            text += f"\n\nWritten to {options.output}."
        record = {
            "format": FORMAT,
            "kind": "timing",
            **timing.record(),
            "data": plain(timing.searched.summary),
        }
        deliver(options, text, lambda: record)
    return 1 if timing.refined is None else 0
