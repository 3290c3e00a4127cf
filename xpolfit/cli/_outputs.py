"""Printing a result and writing its files."""

import json
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from xpolfit._errors import InputError
from xpolfit.data import Data, datasets
from xpolfit.formats import check_output, replacing
from xpolfit.models import Model

_FIGURE_TYPES = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def input_paths(data: Data, model: Model | None = None) -> list[Path]:
    return [file.path for dataset in datasets(data) for file in dataset.inputs] + (
        model._files if model else []
    )


def check_outputs(options: Namespace, inputs: Iterable[Path] = ()) -> None:
    """Before the work, so that none of it is lost to a mistyped name."""
    names = [getattr(options, key, None) for key in ("json", "plot", "chain", "xcm")]
    paths = [check_output(name, list(inputs)).resolve() for name in names if name is not None]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]}: two outputs have this name")
    if options.plot and Path(options.plot).suffix[1:].lower() not in _FIGURE_TYPES:
        raise InputError(f"{options.plot}: a figure's name must end in one of {', '.join(_FIGURE_TYPES)}")


def deliver(options: Namespace, text: object, record: Any, figure_of: Any = None) -> None:
    """`record()` gives the JSON. The files appear together or not at all."""
    try:
        with ExitStack() as stack:
            if options.json:
                content = json.dumps(record(), indent=1, allow_nan=False) + "\n"
                stack.enter_context(replacing(options.json)).write_text(content, encoding="utf-8")
            if options.plot:
                import matplotlib

                from xpolfit import plot

                matplotlib.use("agg")
                plot.summary(figure_of).savefig(stack.enter_context(replacing(options.plot)), dpi=150)
    finally:
        print(text, flush=True)
