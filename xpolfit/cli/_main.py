"""The entry point. It exits with 0 for success, 1 if a fit or chain did not converge, and 2 for bad input."""

import gc
import io
import sys
import warnings
from collections.abc import Sequence

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit.cli._arguments import parse
from xpolfit.cli._outputs import check_outputs

_BAD_INPUT = 2
_INTERRUPTED = 130  # As shells report it: 128 + SIGINT.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if arguments is None:  # The process is ours, and the imported modules are not worth collecting.
        gc.freeze()
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        check_outputs(options)  # Each command checks them against its inputs too, once it knows those.
        # The report repeats every warning.
        with warnings.catch_warnings(action="ignore", category=XpolfitWarning):
            return int(options.run(options))
    except InputError as error:
        text = "".join(char if char.isprintable() else " " for char in str(error))
        print(f"xpolfit: error: {text}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("xpolfit: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        sys.stdout = io.StringIO()  # Nobody is reading, so there is nothing to flush at exit.
        return 0
