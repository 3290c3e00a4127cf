"""Opening a saved fit or chain."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from xpolfit._errors import InputError, missing_file
from xpolfit._report import FORMAT
from xpolfit._types import Json
from xpolfit.data import Data
from xpolfit.formats import SIGNATURE, read_bytes, read_chain
from xpolfit.inference.results._fit import FitResult
from xpolfit.inference.results._posterior import PosteriorResult
from xpolfit.inference.results._provenance import same_data
from xpolfit.inference.results._records import FitRecord, PosteriorRecord, Record
from xpolfit.inference.sampling import Run
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Component, Model

_MAX_JSON_BYTES = 2**28
AFit = TypeVar("AFit", bound=FitResult)
APosterior = TypeVar("APosterior", bound=PosteriorResult)


def check_format(saved: Json, path: Path) -> None:
    version = saved.get("format")
    if not isinstance(version, int):
        raise InputError(f"{path}: not a result of xpolfit: it states no format")
    if version > FORMAT:
        raise InputError(f"{path}: its format {version} is from a later xpolfit; upgrade to read it")


def _attach(
    path: Path, record: Record, data: Data | None, components: Iterable[Component | Callable[..., Any]]
) -> JointStatistic | None:
    if data is None:
        return None
    other = InputError(f"{path}: this result was made from other data or another selection")
    if not isinstance(data, Data) or not same_data(record.signature, data):
        raise other
    data = data._labelled([each["labels"] for each in record.data])
    model = Model._from_record(record.model, components)
    # In release 1 each bin of time had a background of its own.
    for candidate in (data, data._with_separate_backgrounds()):
        statistic = JointStatistic(candidate, model)
        if [slot.name for slot in statistic.slots] == list(record.parameters):
            return statistic.refined(np.array([[each.value for each in record.parameters.values()]]))
    raise other


def _is_chain(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(SIGNATURE)) == SIGNATURE
    except FileNotFoundError:
        raise missing_file(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None


def read(
    path: Path,
    data: Data | None,
    components: Iterable[Component | Callable[..., Any]],
    fit: type[AFit],
    posterior: type[APosterior],
) -> AFit | APosterior:
    result: AFit | APosterior
    try:
        if _is_chain(path):
            facts, arrays = read_chain(path)
            check_format(facts, path)
            if "result" not in facts:
                raise InputError(f"{path}: this chain is unfinished; resume it with sample(fit, chain=...)")
            summary, run = PosteriorRecord.from_json(facts["result"]), Run.from_file(facts["run"], arrays)
            statistic = _attach(path, summary, data, components)
            result = posterior(summary, statistic, run, arrays["values"], arrays["band_stokes"])
        else:
            saved = json.loads(read_bytes(path, _MAX_JSON_BYTES))
            check_format(saved, path)
            if saved["kind"] != "fit":
                raise InputError(
                    f"{path}: this is a {saved['kind']} summary; open a saved fit or an HDF5 chain"
                )
            record = FitRecord.from_json(saved)
            result = fit._restored(record, _attach(path, record, data, components))
        repr(result)  # Reads every part of the record, so damage shows now.
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: not a result of xpolfit, or damaged ({type(error).__name__}: {str(error)[:100]})"
        ) from None
    return result
