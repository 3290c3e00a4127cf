"""Good-time intervals as text: a start and a stop on each line, among any other columns."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._clock import seconds_in
from xpolfit.formats._text import read_lines

_COMMENT = re.compile(r"#(?!DIV/0!|N/A|VALUE!|REF!|NUM!)|(?<![A-Z])(?<!/0)!")  # Not a spreadsheet's errors.
_SEPARATOR = re.compile(r"[\s,;|]+")
_NAME_AND_UNIT = re.compile(r"([^\s,;|(\[]+)(?:\s*[(\[]([^)\]]*)[)\]])?")
_ECSV_UNIT = re.compile(r"\{name: (\w+), unit: ([^,}]+)")
_START_NAME = re.compile(r"start|begin|^from$", re.IGNORECASE)
_STOP_NAME = re.compile(r"stop|(?<![a-su-z])end|^to$", re.IGNORECASE)
_DATE_NAME = re.compile(r"mjd|utc|iso|date", re.IGNORECASE)


@dataclass(frozen=True)
class _Row:
    """One line of the table."""

    place: str  # The file and the line, for messages.
    text: str
    values: list[float | None]  # None for a cell that is no number.

    @property
    def numeric_columns(self) -> list[int]:
        return [column for column, value in enumerate(self.values) if value is not None]

    def fault(self, advice: str = "with points for decimals") -> InputError:
        return InputError(
            f"{self.place}: expected a start and a stop in seconds of TIME, {advice}, not '{self.text[:60]}'"
        )


@dataclass(frozen=True)
class _TimeColumn:
    """Where the starts or the stops are, and the seconds in their unit."""

    position: int
    seconds: float = 1.0


def _number(cell: str) -> float | None:
    try:
        return float(cell.upper().replace("D", "E"))
    except ValueError:
        return None


def _is_heading(content: str) -> bool:
    """Tell a heading from a first row that is spoilt, as in 'n/a, 1813600.5', which must be refused."""
    begins_with_number = re.match(r"[-+.]?\d|[-+]?(inf|nan)\b", content, re.IGNORECASE)
    ends_with_time = re.fullmatch(r"[^\s,;|]+[\s,;|]+([\d.]+[\s,;|]+)?[1-9]\d{4,}(\.\d*)?", content)
    holds_mission_time = re.search(r"(?<![=:])[\s,;|][1-9]\d{8}(\.\d*)?([\s,;|]|$)", content)
    return not (begins_with_number or ends_with_time or holds_mission_time)


def _has_commas_inside_numbers(line: str) -> bool:
    """Tell whether digits meet across a comma although something else divides the columns."""
    without_dates = re.sub(r"\d{4}-\d\d-\d\d[ T][\d:.]+", "date", line)
    divided_otherwise = re.search(r'\d(?:[\s;|]+|"[\s,;]+")[-+]?\d', without_dates)
    return bool(divided_otherwise and re.search(r"\d,\d", without_dates))


def _check_alike(rows: list[_Row]) -> None:
    """Refuse a row whose numbers are not where the others' are: a lost cell would move the times."""
    for row in rows:
        if len(row.numeric_columns) < 2:
            raise row.fault()
    layouts = Counter(tuple(row.numeric_columns) for row in rows)
    usual = min(layouts, key=lambda layout: (-layouts[layout], layout))
    for row in rows:
        if tuple(row.numeric_columns) != usual:
            raise row.fault("in the same columns on every line")


def _numbers(rows: list[_Row]) -> Array:
    """Return the cells that are numbers, as (rows, columns of numbers)."""
    table = []
    for row in rows:
        table.append([value for value in row.values if value is not None])
    return np.array(table)


def _column_named(heading: str, name_pattern: re.Pattern[str], units: dict[str, str]) -> _TimeColumn | None:
    """Find the one column whose name matches. One of dates gives way to one of seconds."""
    matching = []
    not_dates = []
    for position, (name, stated_unit) in enumerate(_NAME_AND_UNIT.findall(heading)):
        if not name_pattern.search(name):
            continue
        unit = stated_unit or units.get(name) or name.rpartition("_")[2]
        column = _TimeColumn(position, seconds_in(unit) or 1.0)
        matching.append(column)
        if not _DATE_NAME.search(name + stated_unit):
            not_dates.append(column)
    candidates = not_dates or matching
    return candidates[0] if len(candidates) == 1 else None


def _named_columns(headings: list[str], rows: list[_Row]) -> list[_TimeColumn] | None:
    """Find the start and the stop by the last heading that names both, and as many columns as a row has."""
    units = dict(_ECSV_UNIT.findall(" ".join(headings)))
    for heading in reversed(headings):
        # "Start time" is one name.
        heading = re.sub(r"(?i)\b(start|stop|end) (time|met|mjd|utc|date)\b", r"\1_\2", heading)
        start = _column_named(heading, _START_NAME, units)
        stop = _column_named(heading, _STOP_NAME, units)
        if start is None or stop is None or start == stop:
            continue
        # pandas and R leave their index without a name.
        unnamed = len(rows[0].values) - len(_NAME_AND_UNIT.findall(heading))
        skipped = 1 if unnamed == 1 and _begins_with_an_index(_numbers(rows)) else 0
        columns = [_TimeColumn(column.position + skipped, column.seconds) for column in (start, stop)]
        hold_numbers = all(column.position in rows[0].numeric_columns for column in columns)
        if unnamed == skipped and hold_numbers:
            return columns
    return None


def _begins_with_an_index(numbers: Array) -> bool:
    """Tell whether the first of (rows, columns) counts the rows, with the intervals in the next two."""
    if numbers.shape[1] < 3:
        return False
    index, start, stop = numbers[:, :3].T
    counts_up = (index == np.round(index)).all() and (np.diff(index) > 0).all()
    if not (counts_up and (stop >= start).all() and (stop > start).any()):
        return False
    if len(index) == 1:
        return bool(index[0] in (0, 1) or index[0] < start[0] / 1e4)
    # Were they starts, they would give intervals that all overlap.
    return bool(index[-1] < start[0] or (np.diff(index) == 1).all())


def _unnamed_columns(rows: list[_Row]) -> list[_TimeColumn]:
    """Take the first two columns of numbers, after any index."""
    numeric = rows[0].numeric_columns
    numbers = _numbers(rows)
    first = 1 if _begins_with_an_index(numbers) else 0
    if len(numeric) > 2 and not (numbers[:, first] <= numbers[:, first + 1]).all():
        raise rows[0].fault("under a heading that names them 'start' and 'stop'")
    return [_TimeColumn(position) for position in numeric[first : first + 2]]


def read_text_gti(path: Path) -> Array:
    """Read the intervals as (intervals, 2) in seconds."""
    headings = []
    rows: list[_Row] = []
    for number, line in enumerate(read_lines(path), 1):
        uncommented = _COMMENT.split(line)[0]
        content = uncommented.replace('"', " ").strip(" \t,;|")
        if not rows and _is_heading(content):
            headings.append(content or line.strip("#! \t"))
        elif content:
            values = [_number(cell) for cell in _SEPARATOR.split(content)]
            row = _Row(f"{path}, line {number}", line.strip(), values)
            if _has_commas_inside_numbers(uncommented):
                raise row.fault()
            rows.append(row)
    if not rows:
        return np.zeros((0, 2))
    _check_alike(rows)
    columns = _named_columns(headings, rows) or _unnamed_columns(rows)
    bounds = []
    for row in rows:
        bounds.append([row.values[column.position] for column in columns])
    return np.array(bounds, dtype=float) * [column.seconds for column in columns]
