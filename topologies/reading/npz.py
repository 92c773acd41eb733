"""The columns of a .npz file."""

import io
import math
import zipfile
import zlib
from typing import IO

import numpy as np

from topologies.errors import InputError, quoted
from topologies.reading.rows import column_name
from topologies.reading.text import check_bytes, check_dense


def holds_arrays(data: bytes) -> bool:
    """Whether the data is a zip archive of .npy files, as opposed to a spreadsheet."""
    if not data.startswith(b"PK"):
        return False
    try:
        return all(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(data)).namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return b".npy" in data[:300]  # cut short, which read_columns reports


def read_columns(data: bytes, source: str) -> dict[str, np.ndarray]:
    return as_columns(load(data, source), source)


def as_columns(arrays: list[tuple[str, np.ndarray]], source: str) -> dict[str, np.ndarray]:
    """Each 1-D array is a column, and a 2-D array `a` gives the columns a_0, a_1 and so on."""
    columns: dict[str, np.ndarray] = {}
    for key, array in arrays:
        place, name = f"{source}, array {quoted(key)}", column_name(key)
        if array.ndim not in (1, 2) or array.dtype.kind not in "biufUS" or not array.size:
            raise InputError(
                f"{place}: its shape is {array.shape} and its type {array.dtype}. "
                "Give real numbers or strings, in one or two dimensions."
            )
        if len(array) != len(arrays[0][1]):
            raise InputError(
                f"{place}: it has {len(array)} rows, but {quoted(arrays[0][0])} has {len(arrays[0][1])}. "
                "Give every array the same number of rows."
            )
        if array.dtype.kind == "S":
            array = np.char.decode(array, "utf-8", "replace")
        parts = array.reshape(len(array), -1).T
        check_dense(1, len(parts), place)
        for index, part in enumerate(parts):
            part_name = name if len(parts) == 1 else f"{name}_{index}"
            if part_name in columns:
                raise InputError(f"{place}: two columns are named {quoted(part_name)}. Rename one.")
            columns[part_name] = part
    if not columns:
        raise InputError(f"{source}: the file holds no arrays. Save the columns with numpy.savez.")
    return columns


def load(data: bytes, source: str) -> list[tuple[str, np.ndarray]]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(entry.file_size for entry in archive.infolist()), source)
        return [(name[: -len(".npy")], _load_one(archive, name, source)) for name in archive.namelist()]
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError):
        raise InputError(f"{source}: the file is damaged or cut short. Save it again.") from None


def _load_one(archive: zipfile.ZipFile, name: str, source: str) -> np.ndarray:
    with archive.open(name) as file:
        return read_array(file, f"{source}, array {quoted(name.removesuffix('.npy'))}")


def read_array(file: IO[bytes], place: str) -> np.ndarray:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{place}: it holds Python objects, which are not safe to load. "
            "Convert it with .astype(str) or .astype(float) before saving."
        )
    check_bytes(math.prod(shape) * max(dtype.itemsize, 1), place)  # numpy allocates what the header claims
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
