"""Shows a shrinking's progress, and writes a case as a short scenario, with a table if its data needs one."""

from __future__ import annotations

import itertools
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from testbed.experiments.campaign.case import Case, Table
from testbed.experiments.campaign.shrinking import Shrunk
from testbed.output.files import make_folder, write_csv, write_whole, writing
from testbed.output.formatting import plain
from testbed.output.progress import LINE_PERIOD
from testbed.plugins.reference import own_code
from testbed.problems import registry
from testbed.problems.data import arrays
from testbed.problems.problem import Data
from topologies.errors import InputError, counted

DEFAULT_FOLDER = Path("shrunk")

_ENDINGS = (".toml", ".csv", arrays.SUFFIX)
_WIDTH = 100  # characters, past which a list has a line for each item


def account_of(shrunk: Shrunk) -> str:
    rest = "" if shrunk.finished else " It stopped early, so more may be needless."
    return f"Shrunk from {shrunk.former_size} to {shrunk.size}, in {counted(shrunk.runs, 'run')}.{rest}"


def progress_lines(start: str, runs: int) -> Callable[[Shrunk], None]:
    """A line on standard error whenever the network has become smaller, and now and then while it has not."""
    size, said = "", 0.0

    def tell(best: Shrunk) -> None:
        nonlocal size, said
        if best.size != size or time.monotonic() >= said + LINE_PERIOD:
            size, said = best.size, time.monotonic()
            print(f"{start} {best.runs:,} of at most {runs:,}: the smallest failure has {size}.", file=sys.stderr)

    return tell


def publish(case: Case, comments: Sequence[str], stem: str, out: Path | None) -> str:
    """The scenario's text. It is saved too if `out` is given or its data needs a file. No file is replaced."""
    comments = [*comments, *_module_advice(case)]
    if out is None and case.data is None:
        return as_toml(case.tables, comments)
    folder = out or DEFAULT_FOLDER
    make_folder(folder)
    stems = itertools.chain([stem], (f"{stem}-{k}" for k in itertools.count(2)))
    stem = next(free for free in stems if not any(os.path.lexists(folder / (free + end)) for end in _ENDINGS))
    saved = printed = case
    if case.data is not None:
        table = _write_data(case, case.data, folder, stem)
        # The saved scenario moves with its folder, and the printed one can be pasted anywhere.
        saved, printed = (
            case.changed(problem=case.tables["problem"] | {"data": path}) for path in (table.name, str(table.resolve()))
        )
    path = folder / f"{stem}.toml"
    write_whole(path, as_toml(saved.tables, comments).encode())
    return as_toml(printed.tables, [*comments, f"Saved as {path}."])


def _module_advice(case: Case) -> list[str]:
    names = (case.tables["problem"]["kind"], case.tables.get("algorithm", {}).get("name", ""))
    modules = dict.fromkeys(own.module for own in map(own_code, names) if own)
    beside = [Path(case.folder, f"{module}.py") for module in modules]
    return [f"Run it from the folder of {file}." for file in beside if file.is_file() and not file.parent.samefile(".")]


def _write_data(case: Case, data: Mapping[str, Data], folder: Path, stem: str) -> Path:
    """A table that people can read, unless it would not give the very same arrays back."""
    path = folder / f"{stem}.csv"
    try:
        write_csv(path, (row for name, own in data.items() for row in _rows(name, own)))
        read = registry.deal(case.scenario().problem | {"data": str(path)}, list(data), seed=0)
        if all(_equal(read[name], own) for name, own in data.items()):
            return path
    except (InputError, ValueError, TypeError):  # arrays that are no columns, or names that a table cannot hold
        pass
    with writing(path):
        path.unlink(missing_ok=True)
        path = folder / f"{stem}{arrays.SUFFIX}"
        arrays.write_arrays(path, data)
    return path


def _rows(name: str, own: Data) -> Iterable[Table]:
    columns: dict[str, Any] = {}
    for key, values in own.items():
        columns |= {f"{key}_{k + 1}": c for k, c in enumerate(values.T)} if values.ndim == 2 else {key: values}
    for cells in zip(*columns.values(), strict=True):
        yield {"agent": name} | dict(zip(columns, map(float, cells), strict=True))


def _equal(first: Data, second: Data) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[key], second[key]) for key in first)


def as_toml(tables: Table, comments: Sequence[str] = ()) -> str:
    """With no empty table, and each fault or link's entry in as few lines as it takes."""
    head = [f"# {plain(line)}\n" for comment in comments for line in comment.split("\n")]
    head += [_assignment(key, value) for key, value in tables.items() if not isinstance(value, dict | list)]
    sections = []
    for name, table in tables.items():
        if isinstance(table, dict):
            body = "".join(_assignment(key, value) for key, value in table.items() if value != [] or name == "problem")
            if body or name == "random_faults":
                sections.append(f"[{name}]\n{body}")
    for fault in tables.get("faults", ()):
        sections.append("[[faults]]\n" + "".join(itertools.starmap(_assignment, fault.items())))
    return "\n".join(filter(None, ["".join(head), *sections]))


def _assignment(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}\n"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    return f"{_key(key)} = [\n" + "".join(f"    {_value(item)},\n" for item in value) + "]\n"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    text = tomli_w.dumps({"v": value}, multiline_strings=True).removeprefix("v = ").removesuffix("\n")
    # TOML lets some characters stand that would steer a terminal.
    return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08x}" for c in text)
