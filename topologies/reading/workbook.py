"""A workbook's sheet as delimited text, so that it is read by the same rules as its CSV."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable
from datetime import timedelta
from decimal import Decimal
from itertools import product
from typing import Any

from topologies.errors import InputError, quoted
from topologies.reading import shown
from topologies.reading.rows import SAMPLE, column_name
from topologies.reading.text import OLD_OFFICE, Decoded, check_bytes, check_dense

_CELL_BYTES = 32  # calamine fills the whole rectangle around the cells that are in use
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,7})(\d{1,12})["'][^>]*(?<!/)>""")
_SHARED_CELL = re.compile(rb"""\bt=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,12})""")


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return data.startswith(OLD_OFFICE)
    return any(part in data for part in (b"xl/workbook.xml", b"opendocument.spreadsheet"))


def read_sheet(data: bytes, source: str, known_columns: Collection[str]) -> Decoded:
    """The first visible sheet that names a known column, or else the first with any cells."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        archive = None if data.startswith(OLD_OFFICE) else zipfile.ZipFile(io.BytesIO(data))
        if archive:
            _check_unpacked(archive, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        with warnings.catch_warnings():  # merged cells are not read, and older versions have no argument to say so
            warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
            sheets = [
                book.get_sheet_by_name(about.name)
                for about in book.sheets_metadata
                if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
            ]
        sheets = [sheet for sheet in sheets if sheet.height]
        for sheet in sheets:  # an .xls file's size shows only once it is open
            check_dense(sheet.height, sheet.width, source, _CELL_BYTES)
        if not sheets:
            raise InputError(f"{source}: the workbook's visible sheets are empty. Fill one in.")
        named = (sheet for sheet in sheets if _names_a_column(sheet.to_python(nrows=SAMPLE), known_columns))
        sheet = next(named, sheets[0])
        if archive is None:
            looks = shown.of_xls(data, sheet.name)
        elif "content.xml" in archive.namelist():
            looks = shown.of_ods(archive.read("content.xml"), book.sheet_names.index(sheet.name))
        else:
            looks = shown.of_xlsx(archive, sheet.name)
        top, left = sheet.start or (0, 0)
        rows = _as_shown(sheet.to_python(), top, left, looks, source)
    except InputError:
        raise
    except BaseException as error:
        panicked = type(error).__name__ == "PanicException"  # Rust's, which is no Exception and cannot be imported
        if not panicked and not isinstance(error, Exception):  # a damaged file raises errors of a dozen classes
            raise
        raise InputError(
            f"{source}: this is no workbook, or it is damaged or has a password. Save the sheet again, or as CSV."
        ) from None
    notes = (f"read the sheet {quoted(sheet.name)}, of {len(sheets)} that hold cells",) if sheets[1:] else ()
    return as_text(rows, notes)


def as_text(rows: Iterable[Iterable[Any]], notes: tuple[str, ...] = ()) -> Decoded:
    return Decoded("\n".join(map(_line, rows)), notes, separator="\t")


def _as_shown(rows: list[list[Any]], top: int, left: int, looks: shown.Shown, source: str) -> list[list[Any]]:
    """From the sheet's first row, so that a line's number is its row's. `rows` start at `top` and `left`."""
    margin = [""] * (left - min([left, *(column for _, column in looks.errors)]))
    rows, left = [[] for _ in range(top)] + [margin + row for row in rows], left - len(margin)

    def at(row: int, column: int) -> Any:
        return rows[row][column - left] if row < len(rows) and 0 <= column - left < len(rows[row]) else ""

    def put(row: int, column: int, cell: Any) -> None:
        rows.extend([] for _ in range(len(rows), row + 1))
        rows[row] += [""] * (column - left + 1 - len(rows[row]))
        rows[row][column - left] = cell

    for place, factor in looks.percentages.items():
        if type(number := at(*place)) in (int, float):
            put(*place, _plain_decimals(f"{(Decimal(repr(number)) * factor).normalize():f}") + "%")
    for place, error in looks.errors.items():
        put(*place, error)
    filled, width = 0, max(map(len, rows))
    for down, across in looks.merged:
        if (cell := at(down.start, across.start)) != "":
            is_title = isinstance(cell, str) and (down.start, across.start) not in looks.percentages
            down, across = down[: len(rows) - down.start], across[: 1 if is_title else left + width - across.start]
            check_bytes(filled := filled + len(down) * len(across) * (_CELL_BYTES + len(str(cell))), source)
            for place in product(down, across):
                put(*place, cell)
    return rows


def _names_a_column(rows: list[list[Any]], known_columns: Collection[str]) -> bool:
    texts = ([cell for cell in row if isinstance(cell, str) and cell] for row in rows)
    return any(column_name(cell) in known_columns for row in texts for cell in row)


def _line(row: Iterable[Any]) -> str:
    cells = [_text(cell) for cell in row]
    if cells and cells[0].startswith("#") and not any(cells[1:]):
        return cells[0]
    return "\t".join('"' + cell.replace('"', '""') + '"' if re.search(r'["#%/`]', cell) else cell for cell in cells)


def _text(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():f}s"
    if not isinstance(cell, float):
        return re.sub(r"\s*[\t\r\n]\s*", " ", str(cell))
    if cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return _plain_decimals(repr(cell))


def _plain_decimals(text: str) -> str:
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text  # 1.234 could be a thousand


def _check_unpacked(archive: zipfile.ZipFile, source: str) -> None:
    """A small file can stand for a huge sheet: by compression, by one far cell, or by repeats."""
    check_bytes(sum(entry.file_size for entry in archive.infolist()), source)
    parts = {entry.filename: archive.read(entry) for entry in archive.infolist()}
    if "content.xml" in parts:
        return _check_ods(parts["content.xml"], source)
    shared = b"".join(part for name, part in parts.items() if name.lower().endswith("sharedstrings.xml"))
    lengths = [len(entry) for entry in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]
    cells = characters = 0
    for part in parts.values():
        if not (places := _FILLED_CELL.findall(part)):
            continue
        width = max(shown.column_number(letters.decode()) for letters in {letters for letters, _ in places})
        height = max(int(row) for _, row in places)
        cells += width * height
        check_dense(height, width, source, _CELL_BYTES)
        characters += sum(lengths[index] for index in map(int, _SHARED_CELL.findall(part)) if index < len(lengths))
    check_bytes(max(cells * _CELL_BYTES, characters), source)


def _check_ods(content: bytes, source: str) -> None:
    widths: dict[int, int] = {}
    size = 0
    for sheet, rows, columns, attributes, end in shown.ods_cells(content):
        if b"value" in attributes:
            widths[sheet] = max(widths.get(sheet, 0), columns.stop)
            check_dense(rows.stop, widths[sheet], source, _CELL_BYTES)
            if (count := len(rows) * len(columns)) > 1:
                length = 0 if attributes.endswith(b"/") else content.find(b"</table:", end) - end
                size += count * (_CELL_BYTES + len(attributes) + length)
                check_bytes(size, source)
