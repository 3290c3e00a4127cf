"""Writing a simulated observation as a folder that `load` reads."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from xpolfit._types import PathLike
from xpolfit.formats import Curve, EventTable, Origin, filling, write_curve, write_events, write_matrix
from xpolfit.instrument import Response
from xpolfit.simulation._instrument import Instrument, instrument_files


def _write_responses(folder: Path, origin: Origin, response: Response) -> None:
    """Write the user's own responses beside the events, where `load` looks."""
    arf_header = response.headers[1]
    header = replace(arf_header, detector=origin.detector, valid_from=None, filter="", weighting="UNWEIGHTED")
    stem = f"simulated_{origin.detector.lower()}"
    write_matrix(folder / f"{stem}.rmf", replace(response.matrix, header=replace(header, kind="rmf")))
    for kind, area in (("arf", response.area), ("mrf", response.modulated_area)):
        curve = Curve(replace(header, kind=kind), response.edges, np.asarray(area))
        write_curve(folder / f"{stem}.{kind}", curve)


def write_observation(folder: PathLike, tables: list[EventTable], instrument: Instrument) -> None:
    """Write one event file for each of the instrument's detectors."""
    with filling(folder, instrument_files(instrument)) as scratch:
        for table, origin in zip(tables, instrument._origins, strict=True):
            response = instrument._response(origin)
            write_events(scratch / table.path.name, table, len(response.matrix.channels))
            if instrument._calibration.given:
                _write_responses(scratch, table.origin, response)
