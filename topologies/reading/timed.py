"""Tables whose rows have a time: columns under their several names, and quantities with their units."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache

import numpy as np

from topologies.errors import InputError, quoted, quoted_list
from topologies.reading import units
from topologies.reading.tables import Table

TIME_NAMES = ("time", "datetime", "timestamp", "date", "t")
_UNIT = r"(?:[_ ]*[(\[]([^()\[\]]+)[)\]]|_(%|[a-zµμ]{1,4}|\w*(?:bits?|bps|bytes?)(?:/s)?))?"
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_EPOCH_TIMES = 1e8  # seconds. Times that start later than this count from 1970


def find_column(table: Table, names: Sequence[str]) -> tuple[str, str] | None:
    """The column that has one of these names, and the unit that its heading carries, as in "latency (ms)"."""
    for name in names:
        for column in table.columns:
            heading = "_".join(table.headings[column].split())
            if column == name:
                return column, ""
            match = re.fullmatch(re.escape(name) + _UNIT, heading, re.IGNORECASE)
            if match and (unit := match[1] or match[2]) and _is_unit(unit):
                return column, unit
    return None


def _is_unit(unit: str) -> bool:
    for read in (units.duration, units.probability, units.bandwidth):
        try:
            read(f"1{unit}")
        except InputError:
            continue
        return True
    return False


def need_column(table: Table, names: Sequence[str]) -> tuple[str, str]:
    if found := find_column(table, names):
        return found
    shown = quoted_list(table.columns)
    raise InputError(f"{table.source}: there is no column {quoted(names[0])} among {shown}. Add it, or rename one.")


def quantities(
    table: Table, column: str, unit: str, read: Callable[[str], float], rows: Sequence[int] | None = None
) -> np.ndarray:
    """Of these rows, or of all. An empty cell is NaN, and a bare number takes the heading's unit."""

    @cache
    def value(cell: str) -> float:
        return read(cell + unit if cell[-1] in "0123456789." else cell) if cell else np.nan

    cells = table.cells(column)
    rows = range(len(cells)) if rows is None else rows
    values = np.empty(len(rows))
    for place, row in enumerate(rows):
        try:
            values[place] = value(cells[row])
        except InputError as error:
            raise table.refusal(row, column, str(error)) from None
    return values


def times(table: Table, rows: Sequence[int] | None = None) -> np.ndarray:
    """In seconds. Durations count from zero, and dates from the earliest."""
    column, unit = need_column(table, TIME_NAMES)
    cells = table.cells(column)
    dated = bool(_DATE.match(next(filter(None, cells), "")))
    seconds = quantities(table, column, "" if dated else unit, _date if dated else units.duration, rows)
    if (empty := np.flatnonzero(np.isnan(seconds))).size:
        row = int(empty[0]) if rows is None else rows[empty[0]]
        raise table.refusal(row, column, "the cell is empty. Give the row a time.")
    return np.round(seconds - seconds.min(), 6) if dated or seconds.min() > _EPOCH_TIMES else seconds


def _date(cell: str) -> float:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(
            f'{quoted(cell)} is not a date, as the first row\'s is. Write "2018-01-11T16:32:22".'
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
