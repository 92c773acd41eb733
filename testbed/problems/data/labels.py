"""Two classes, however a table writes them, as 0 and 1."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from protocols.functions import Vector
from topologies.errors import InputError, quoted, quoted_list, suggestion
from topologies.reading.numbers import MISSING, NumberStyle
from topologies.reading.rows import plain_text

_SHOWN = 6


def label_of(value: object) -> str | float:
    """One form for the spellings of a label: 1, +1, 1.0 and true, or Sick and sick."""
    text = plain_text(str(value)).strip()
    with suppress(InputError):
        return NumberStyle().read(text)
    return text.casefold()


def code_labels(
    cells: Sequence[str], positive: object, place: Callable[[int], str], notes: list[str], partial: bool = False
) -> Vector:
    """A label's code depends on it and `positive` alone, so a `partial` table of one class is coded like the whole."""
    meant = {cell: label_of(cell) for cell in dict.fromkeys(cells)}
    written = {label: cell for cell, label in reversed(meant.items())}
    classes = [written[label] for label, _ in Counter(meant[cell] for cell in cells).most_common()]
    listed = quoted_list(classes, _SHOWN)
    wanted = 1.0 if positive is None else label_of(positive)
    for cell, label in meant.items():
        if label in MISSING and label != wanted:
            raise InputError(f"{place(cells.index(cell))}: the label is missing. Fill it in, or remove the row.")
    if positive is None:
        negative = next((label for label in meant.values() if label in (0.0, -1.0)), 0.0)
        if odd := [cell for cell, label in meant.items() if label not in (negative, 1.0)]:
            raise InputError(
                f"{place(cells.index(odd[0]))}: the labels are {listed}, and not 0 and 1, or -1 and +1. "
                "Name the one that counts as 1 with problem.positive."
            )
    elif wanted not in written:
        offer = suggestion(str(positive), classes)
        if not partial or len(classes) > 1:
            cure = offer or " Name one of them."
            raise InputError(
                f"{place(0)}: problem.positive = {quoted(positive)} is not among the labels {listed}.{cure}"
            )
        if offer:
            notes.append(f"{place(0)}: the label {listed} counts as 0, since it is not {quoted(positive)}.")
    elif len(classes) > 2:
        rarest = next(cell for cell in reversed(classes) if meant[cell] != wanted)
        notes.append(
            f"{place(cells.index(rarest))}: there are {len(classes):,} labels ({listed}), and all but "
            f"{quoted(positive)} count as 0."
        )
    return np.array([meant[cell] == wanted for cell in cells], dtype=np.float64)
