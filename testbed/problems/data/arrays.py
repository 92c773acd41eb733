"""The arrays that a Python caller gave each agent, as a file. Unlike a table, it holds any shapes."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from testbed.problems.data.form import Dealt
from topologies.errors import InputError
from topologies.reading.text import check_bytes

SUFFIX = ".agents.npz"


def write_arrays(path: Path, data: Mapping[str, Mapping[str, Any]]) -> None:
    """Each array's key is the JSON list [agent, name]."""
    arrays = {json.dumps([agent, name]): array for agent, own in data.items() for name, array in own.items()}
    np.savez(path, **arrays)


def stored_arrays(path: str | None) -> Dealt | None:
    """The arrays by agent, or None if the path is not that of such a file."""
    if path is None or not path.endswith(SUFFIX):
        return None
    data: dict[str, dict[str, Any]] = {}
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            check_bytes(sum(entry.file_size for entry in archive.zip.infolist()), path)
            for key in archive.files:
                agent, name = json.loads(key)
                data.setdefault(agent, {})[name] = archive[key]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Restore it from the recording.") from None
    except (ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: the file is damaged, or no recording wrote it. Restore it, or rename it.") from None
    return Dealt(data)
