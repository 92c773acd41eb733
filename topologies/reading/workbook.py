"""A workbook's sheet as delimited text, so that it is read by the same rules as its CSV."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import Any

from topologies.errors import InputError, quoted
from topologies.reading.rows import SAMPLE, column_name
from topologies.reading.text import Decoded, check_bytes, check_dense

_CELL_BYTES = 32  # calamine fills the whole rectangle around the cells that are in use
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError)
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,7})(\d{1,12})["'][^>]*(?<!/)>""")
_SHARED_CELL = re.compile(rb"""\bt=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,12})""")
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,18})""")


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return data.startswith(_OLD_OFFICE)
    return any(part in data for part in (b"xl/workbook.xml", b"opendocument.spreadsheet"))


def read_sheet(data: bytes, source: str, known_columns: Collection[str]) -> Decoded:
    """The first visible sheet that names a known column, or else the first with any cells."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if not data.startswith(_OLD_OFFICE):
            _check_unpacked(zipfile.ZipFile(io.BytesIO(data)), source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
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
        rows = sheet.to_python()
    except InputError:
        raise
    except BaseException as error:
        panicked = type(error).__name__ == "PanicException"  # Rust's, which is no Exception and cannot be imported
        if not panicked and not isinstance(error, (CalamineError, *_DAMAGE)):
            raise
        raise InputError(
            f"{source}: this is no workbook, or it is damaged or has a password. Save the sheet again, or as CSV."
        ) from None
    above = "\n" * (sheet.start or (0, 0))[0]  # so that a line's number is its row's
    notes = (f"read the sheet {quoted(sheet.name)}, of {len(sheets)} that hold cells",) if sheets[1:] else ()
    return Decoded(above + "\n".join(map(_line, rows)), notes, separator="\t")


def _names_a_column(rows: list[list[Any]], known_columns: Collection[str]) -> bool:
    texts = ([cell for cell in row if isinstance(cell, str) and cell] for row in rows)
    return any(column_name(cell) in known_columns for row in texts for cell in row)


def _line(row: list[Any]) -> str:
    cells = [_text(cell) for cell in row]
    if cells[0].startswith("#") and not any(cells[1:]):
        return cells[0]
    return "\t".join('"' + cell.replace('"', '""') + '"' if re.search(r'["#%/`]', cell) else cell for cell in cells)


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return re.sub(r"\s*[\t\r\n]\s*", " ", str(cell))
    if cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    text = repr(cell)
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
        width = max(map(_column_number, {letters for letters, _ in places}))
        height = max(int(row) for _, row in places)
        cells += width * height
        check_dense(height, width, source, _CELL_BYTES)
        characters += sum(lengths[index] for index in map(int, _SHARED_CELL.findall(part)) if index < len(lengths))
    check_bytes(max(cells * _CELL_BYTES, characters), source)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _check_ods(content: bytes, source: str) -> None:
    row = column = width = size = 0
    height = 1  # of the row at hand, with its repeats
    for part in _ODS_PART.finditer(content):
        attributes = part[2] or b""
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if part[1] == b"table":
            row = width = 0
        elif part[1] == b"table-row":
            row, column, height = row + repeats, 0, repeats
        else:
            column += repeats
            if b"value" in attributes:
                width = max(width, column)
                check_dense(row, width, source, _CELL_BYTES)
                if repeats * height > 1:
                    length = 0 if attributes.endswith(b"/") else content.find(b"</table:", part.end()) - part.end()
                    size += repeats * height * (_CELL_BYTES + len(attributes) + length)
                    check_bytes(size, source)
