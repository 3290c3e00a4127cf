"""Reading caldb.indx, the index of a HEASARC calibration database."""

from pathlib import Path

from xpolfit.formats._fits import open_fits

_GOOD = 0  # CAL_QUAL of a file that is in use. A withdrawn one has 5.


def read_calibration_index(path: Path) -> dict[str, bool]:
    """Return whether each listed file is in use, by its name without ".gz".

    The index has a row for each extension. A file is in use if any of its rows is of good quality.
    """
    with open_fits(path) as file:
        table = file.table("CIF", kind="a calibration index")
        if not table.rows:
            return {}
        names = [str(name).strip().removesuffix(".gz") for name in table.column("CAL_FILE")]
        qualities = table.floats("CAL_QUAL").ravel()
    in_use = dict.fromkeys(names, False)
    for name, quality in zip(names, qualities, strict=True):
        if quality == _GOOD:
            in_use[name] = True
    return in_use
