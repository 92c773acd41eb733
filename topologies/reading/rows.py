"""From delimited text to rows of cells: separators, quotes, comments and empty rows."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from topologies.errors import InputError, quoted
from topologies.reading.numbers import is_number

SAMPLE = 200  # rows that decide a file's layout

_SEPARATORS = "\t;|,"  # the comma last, since the others allow it inside numbers
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?[;,\t ]*(?=\n)', re.IGNORECASE)
# A spreadsheet's #N/A or #DIV/0! in the first column is a bad cell, and must not hide its row.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|%(?:[%\s]|$)|//|```)")
_REMARK = re.compile(r'\s#\s(?!\d+\s*(?:[,;|\t]|$))[^"]*$')  # but "Router # 1" is a name
_WHOLE = re.compile(r"\d{1,15}(?:\.0+)?|\d(?:\.\d+)?[eE]\+(?:0\d|1[0-4])")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+]?\d+,\d+(?:[eE][-+]?\d+)?[a-zµ%]*(?!\S)")
_NUMERALS = re.compile(r"(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:\s+|$))++")
_PADDING = " \t\u200b\u200e\u200f\u2060\u3000\n"


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, and without the empty ones at the end


@dataclass(frozen=True)
class Rows:
    rows: list[Row]
    separator: str  # a space stands for any run of white space
    comment: Row | None  # the last comment above the rows, where numpy.savetxt puts the header
    notes: tuple[str, ...]


def split_rows(text: str, source: str, known_columns: Collection[str], separator: str | None = None) -> Rows:
    """Split a table. A line that names one of the known columns settles the separator."""
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    lines = plain_text(text).split("\n")
    separator = separator or (declared[1] if declared else _find_separator(lines, known_columns))
    rows = list(_records(lines, separator, source))
    if _has_row_names(lines, rows):
        rows[0].cells.insert(0, "")
    comment = None
    for number, line in enumerate(lines[: rows[0].line - 1] if rows else [], 1):
        if _COMMENT.match(line) and (cells := _split_line(line.lstrip(" #%/"), separator)):
            comment = Row(number, cells)
    return Rows(rows, separator, comment, _commented_rows(lines, rows, separator))


def plain_text(text: str) -> str:
    """One spelling for names that look the same: composed accents and ordinary spaces."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")


def whole_names(names: Collection[str]) -> dict[str, str]:
    """Numbered agents that went through floats, as 7.0 or 7.0e+00, as "7". Empty unless all are such."""
    if not all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in names):
        return {}
    return {name: str(int(float(name))) for name in names if not name.isdigit()}


def doubled_names(names: Collection[str]) -> list[str]:
    """A remark on two names that differ only in case, width or a final stop, if there are any."""
    seen: dict[str, str] = {}
    for name in sorted(names):
        if (other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            return [f"{quoted(other)} and {quoted(name)} are read as two agents"]
    return []


def is_total(name: str) -> bool:
    """Whether it is what a spreadsheet's last row may be called."""
    return re.fullmatch(r"(?:grand )?(?:totals?|sum):?", name, re.IGNORECASE) is not None


def natural_order(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A key that sorts r2 before r10."""
    parts = re.split(r"0*([0-9]+)", name)
    return [(len(part), part) if index % 2 else part for index, part in enumerate(parts)], name


def column_name(cell: str) -> str:
    return "_".join(cell.casefold().split())


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, or start from 1."""
    return any(all(cell == str(count) for count, cell in enumerate(cells, first)) for first in (0, 1))


def _has_row_names(lines: list[str], rows: list[Row]) -> bool:
    """R's write.table starts each row with its name in quotes, and gives that column no heading."""
    return (
        len(rows) > 1
        and all(
            lines[row.line - 1].startswith('"') and len(row.cells) == len(rows[0].cells) + (row is not rows[0])
            for row in rows
        )
        and all(row.cells[0].isdigit() for row in rows[1:])
    )


def _could_be_row(cells: list[str], rows: list[Row]) -> bool:
    """Above the rows, a comment is more likely a title or a header, unless it shares their cells or has numbers."""
    known = {cell for row in rows[: 50 * SAMPLE] for cell in row.cells}
    return len(cells) > 1 and (not known.isdisjoint(cells[1:]) or is_number(cells[-1]))


def _commented_rows(lines: list[str], rows: list[Row], separator: str) -> tuple[str, ...]:
    """A note on comments that could also be rows whose first name starts with #."""
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if line[:1] == "#" and line[1:2].isalnum() and rows and _COMMENT.match(line)
        if len(cells := _split_line(line, separator)) == len(rows[-1].cells)
        if number > rows[0].line or (number > rows[0].line - SAMPLE and _could_be_row(cells, rows))
    ]
    if not numbers:
        return ()
    more = f" and {len(numbers) - 1} more" if len(numbers) > 1 else ""
    return (f"skipped line {numbers[0]}{more} as comments (quote a name that starts with #)",)


def _find_separator(lines: list[str], known_columns: Collection[str]) -> str:
    filled = (line for line in lines if line.strip(_PADDING + _SEPARATORS) and not _COMMENT.match(line))
    sample = [_REMARK.sub("", line).strip() for line in islice(filled, SAMPLE)]
    bare = [_QUOTED.sub("q", line) for line in sample]
    bare = [re.sub(r"[ \t]*([,;|])[ \t]*", r"\1", line) for line in bare]
    counts = {mark: sum(mark in line for line in bare) for mark in _SEPARATORS}
    for line in sample:
        for mark in _SEPARATORS:
            names = [column_name(cell) for cell in _split_line(line, mark)]
            if len(names) > 1 and counts[mark] > 1 and any(name in known_columns for name in names):
                return mark
    separator = next(mark for mark in _SEPARATORS if counts[mark] >= 0.6 * max(counts.values()))
    spaced = sum(" " in line and separator not in line for line in bare)
    if separator == "\t" and _mixes_tabs_and_spaces(bare):
        return " "
    only_decimal = all(" " in line and "," not in _DECIMAL_COMMA.sub("", line) for line in bare if "," in line)
    if spaced > counts[separator] or (separator == "," and only_decimal):
        return " "
    return separator if counts[separator] else ","


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether the spaces in a file with tabs stand between cells, and not inside names."""
    spaced = [line for line in lines if " " in line]
    if not spaced or any("\t\t" in line for line in lines):
        return False
    if len({line.count("\t") for line in lines}) == 1 and all(map(is_number, "\t".join(spaced).split("\t"))):
        return False  # they mark thousands
    if all(_NUMERALS.fullmatch(line) for line in spaced):
        return True
    return not any("\t" in line for line in spaced) and len({len(line.split()) for line in lines}) == 1


def _records(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _COMMENT.match(line):
            continue
        if "#" in line:
            line = _REMARK.sub("", line)
        if '"' in line and separator != " ":
            line = _whole_record(line, numbered, separator, f"{source}, line {number}")
        if cells := _split_line(line, separator):
            yield Row(number, cells)


def _whole_record(line: str, following: Iterator[tuple[int, str]], separator: str, place: str) -> str:
    """Join the lines over which a quoted cell runs."""
    mark = re.escape(separator)
    closed_cell = re.compile(rf'(?:^|(?<={mark})) *"(?:[^"]|"")*+"')
    open_cell = re.compile(rf'(?:^|{mark}) *"')
    for _ in range(SAMPLE):
        if not open_cell.search(closed_cell.sub("", line)):
            return line
        line += "\n" + next(following, (0, ""))[1]
    raise InputError(f"{place}: a quotation mark is never closed. Close it, or remove it.")


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [bare or enclosed.replace('""', '"') for enclosed, bare in _WORD.findall(line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        # ="007" is how a spreadsheet is told to keep a name's zeros.
        cells = [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells]
    else:
        cells = [cell.strip('"') for cell in line.split(separator)] if '"' in line else line.split(separator)
    cells = [cell.strip(_PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
