"""What the experiments show and write: progress, aligned tables, and files that are whole or absent."""

from __future__ import annotations

import csv
import io
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from testbed.cells import as_cell
from testbed.monitor.words import plain, seconds
from topologies.errors import InputError

LINE_PERIOD = 5.0  # seconds between lines of progress, where there is no terminal
WIDEST_CELL = 48  # characters


@contextmanager
def progress_of(noun: str, total: int, done: int = 0, shown: bool = True) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each is done. A terminal gets a bar, and a log or a notebook a line now and then."""
    console = Console(stderr=True, force_jupyter=False, quiet=not shown)
    if console.is_terminal:
        count = BarColumn(30), MofNCompleteColumn(), TextColumn(f"{noun} in")
        times = TimeElapsedColumn(), TextColumn("with"), TimeRemainingColumn(), TextColumn("left")
        with Progress(*count, *times, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(noun, total=total, completed=done)
            yield lambda: bar.advance(task)
        return
    started = said = time.monotonic()

    def advance() -> None:
        nonlocal done, said
        done += 1
        if (now := time.monotonic()) >= said + LINE_PERIOD:
            said = now
            console.out(f"{done:,} of {total:,} {noun} after {seconds(now - started)}", highlight=False)

    yield advance


def aligned(rows: Sequence[Sequence[str]], left: int, heads: int = 1) -> str:
    """A table under its first `heads` rows. The first `left` columns are set to the left, the rest to the right."""
    cells = [[_shortened(plain(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def line(row: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (cell + gap if k < left else gap + cell for k, (cell, gap) in enumerate(zip(row, gaps, strict=True)))
        return "  ".join(padded).rstrip()

    return "\n".join(map(line, [*cells[:heads], ["-" * width for width in widths], *cells[heads:]]))


def _shortened(text: str) -> str:
    half = WIDEST_CELL // 2
    return text if len(text) <= WIDEST_CELL else f"{text[: half - 1]}…{text[-half:]}"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}). Make room, or choose another --out.") from None


def make_folder(folder: Path) -> None:
    """Find out now, and not after the runs, that it cannot be written."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"probe")


def write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for k, row in enumerate(rows):
        if k == 0:
            writer.writerow(map(as_cell, row))
        writer.writerow(map(as_cell, row.values()))
    write_whole(path, text.getvalue().encode(errors="backslashreplace"))
