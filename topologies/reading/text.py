"""The one place that opens and decodes users' files."""

import codecs
import gzip
import io
import os
import re
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from topologies import limits
from topologies.errors import InputError, suggestion

FilePath = str | os.PathLike[str]

_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_MATLAB = "a MATLAB file, which has no column names. Save the table with writetable"
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a spreadsheet that is not read here. Unpack it, or save the sheet as CSV",
    OLD_OFFICE: "an Office document. Save the sheet as CSV",
    b"\x93NUMPY": "a .npy array, which has no column names. Save it with numpy.savez",
    b"MATLAB 5.0 MAT": _MATLAB,
    b"\x89HDF": "an HDF5 file. Save it as CSV or .npz",
    b"\x80\x04\x95": "a pickle, which is not safe to load. Save it as text",
    b"\x80\x05\x95": "a pickle, which is not safe to load. Save it as text",
    b"PAR1\x15": "a Parquet file, and text is needed here. Save it as text",
    b"ARROW1\x00": "an Arrow or Feather file. Save it as Parquet or CSV",
    b"%PDF-": "a PDF document. Give a text file",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Signs that Windows-1252 is the wrong guess: rare characters, a symbol in a word, or words of accents alone.
_NOT_WESTERN = re.compile(r"[\ufffdƒ†‡ˆ‰‹›˜Ÿ¤¦¨¬¯¸]|[a-z][‚„…¢£¥§©±³¹¼½¾¿÷][a-z]|[\xa1-\xff]{4}")
_WESTERN = re.compile(r"(?:[\x00-\x7f]|(?:[äöüßéèêàáâãçñíóôõúåøæ]|\b[ÄÖÜÉÅØ])(?![^\x00-\x7f]{2}))*+")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "koi8_r", "cp850", "mac_roman"]


@dataclass(frozen=True)
class Decoded:
    text: str
    notes: tuple[str, ...]  # says so when the encoding was a guess
    separator: str | None = None  # where the text was made from cells


def read_text(path: FilePath) -> str:
    """The text of a file in any usual encoding, gzipped or not, with "\\n" for each line end."""
    return decode(read_bytes(path), str(path)).text


def read_bytes(path: FilePath) -> bytes:
    """The bytes of a file, unpacked if it is gzipped, and within the size limit."""
    try:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, str(path))
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.{_similar_file(Path(path))}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        if os.path.isdir(path):
            raise InputError(f"{path}: this is a folder. Name a file in it.") from None
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Check the path and its permissions.") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: the gzip data is damaged or cut short. Copy it again.") from None
    check_bytes(len(data), str(path))
    return data


def check_bytes(size: int, source: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{source}: holds more than the limit of {limits.FILE_BYTES / 2**20:g} MiB. Give a smaller file."
        )


def check_dense(rows: int, columns: int, source: str, cell_bytes: int = 8) -> None:
    """Refuses a sparse table whose zeros would not fit."""
    if columns > limits.COLUMNS or rows * columns * cell_bytes > limits.FILE_BYTES:
        raise InputError(
            f"{source}: {rows:,} rows of {columns:,} columns, the empty cells included, are more than the limit of "
            f"{limits.FILE_BYTES // cell_bytes:,} cells or {limits.COLUMNS:,} columns. Keep fewer rows or columns."
        )


def decode(data: bytes, source: str) -> Decoded:
    """Decode by what the file marks or declares, else as UTF-8, else by a guess at its code page."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{source}: this is {kind}.")
    if is_matlab_4(data):
        raise InputError(f"{source}: this is {_MATLAB}.")
    notes: tuple[str, ...] = ()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), _wide_encoding(data))
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or (_holds_utf8(data) and b"\x00" not in data):
            line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"{source}, line {line}: the text is damaged, or mixes encodings. Save it again as UTF-8."
            ) from None
        encoding = _declared_encoding(data)
        if not encoding:
            encoding = _guess_code_page(data)
            notes = (f"read as {encoding}, since it is not UTF-8",)
        text = data.decode(encoding, "replace")
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    text = re.sub(r"\r(?:\r?\n)?", "\n", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{source}, line {line}: the control character {control[0]!r} shows that this is not plain text. "
            "Save it as UTF-8 text."
        )
    return Decoded(text, notes)


def is_matlab_4(data: bytes) -> bool:
    """Version 4 has no mark. It starts with a matrix's type, shape, whether it is complex, and its name."""
    for order, machine in (("<", 0), (">", 1000)) if len(data) > 20 else ():
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", data)
        if 0 <= kind - machine <= 52 and imaginary <= 1 and re.fullmatch(rb"\w+\0", data[20 : 20 + min(length, 99)]):
            return True
    return False


def _similar_file(path: Path) -> str:
    with suppress(OSError):
        if offer := suggestion(path.name, os.listdir(path.parent)):
            return offer
    return " Check the path."


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of its ASCII characters fall."""
    head = data[:4096]
    zeros = [head[offset::4].count(0) > len(head) / 16 for offset in range(4)]
    patterns = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
    return patterns.get("".join(str(int(zero)) for zero in zeros))


def _holds_utf8(data: bytes) -> bool:
    """Whether most of what is not ASCII is UTF-8, which any code page would garble."""
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged >= 2 * damaged


def _declared_encoding(data: bytes) -> str | None:
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeError):
            if data.decode(declared[1].decode()).lstrip().startswith("<"):
                return declared[1].decode()
    return None


def _guess_code_page(data: bytes) -> str:
    """A Western page where one reads well, since a detector has too little to go on in a few names."""
    words = b" ".join([line for line in data.splitlines() if not line.isascii()][:200])[:65536]
    if not _NOT_WESTERN.search(words.decode("cp1252", "replace")):
        return "cp1252"
    for page in ("mac_roman", "cp850"):  # Excel's "CSV (Macintosh)" and "CSV (MS-DOS)"
        if _WESTERN.fullmatch(words.decode(page)):
            return page
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
