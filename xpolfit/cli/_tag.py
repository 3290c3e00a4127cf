"""The `tag` command."""

import warnings
from argparse import ArgumentParser, Namespace

import xpolfit as xp
from xpolfit._report import FORMAT
from xpolfit.cli._outputs import check_outputs, deliver
from xpolfit.data import files_to_tag


def add_tag_options(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="level-2 event lists or observations")
    parser.add_argument("--output", metavar="DIR", help="(default: event_l2_tagged, beside event_l2)")
    parser.set_defaults(fills_a_folder=True)


def tag(options: Namespace) -> int:
    """Write level-2 files with level 1's verdict on particles."""
    check_outputs(options, files_to_tag(*options.inputs))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xp.XpolfitWarning)
        files = [str(path) for path in xp.tag_particles(*options.inputs, output=options.output)]
    doubts = [str(warning.message) for warning in caught if warning.category is xp.XpolfitWarning]
    lines = ["Written, to be loaded with --particles reject:", *files]
    lines += [f"WARNING: {doubt}" for doubt in doubts]
    record = {"format": FORMAT, "kind": "tag", "files": files, "warnings": doubts}
    deliver(options, "\n".join(lines), lambda: record)
    return 0
