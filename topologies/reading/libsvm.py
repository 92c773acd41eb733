"""LIBSVM's format: on each line a target, and then index:value for the features that are not zero."""

import math
import re
from array import array

import numpy as np

from topologies.errors import InputError, quoted
from topologies.reading.sparse import SparseColumns, check_columns

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A row of zeros is a bare target, so such rows may come first.
_START = re.compile(
    rf"(?:[ \t]*(?:#.*|{_NUMBER}[ \t]*)?\n)*+[ \t]*[-+.,\w]+[ \t]+(?:qid|\d+):{_NUMBER}(?:,\d+)?(?:\s|$)"
)
_PAIR = re.compile(rf"(\d{{1,18}}):({_NUMBER})", re.ASCII)


def is_libsvm(text: str) -> bool:
    start = _START.match(text, 0, 65536)
    if not start:
        return False
    # A title such as "Exported 12:30" starts in the same way, but a header follows it.
    lines = [line.partition("#")[0].split() for line in text[start.end() - 1 :][:65536].split("\n")[1:6]]
    rows = [words for words in lines if words]
    return not rows or any(":" in word for words in rows for word in words[1:2]) or _is_target(rows[0])


def _is_target(words: list[str]) -> bool:
    return len(words) == 1 and re.fullmatch(_NUMBER, words[0]) is not None


def read_columns(text: str, source: str) -> tuple[SparseColumns, list[int]]:
    """The target and a column for each index, and the line of each row."""
    from scipy import sparse

    targets: list[str] = []
    lines, queries = [], []
    rows, indices, values = array("q"), array("q"), array("d")
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        target, *pairs = words
        if pairs and pairs[0].startswith("qid:"):
            queries.append(pairs.pop(0).removeprefix("qid:"))
        if ":" in target or "," in target:
            raise InputError(f"{source}, line {number}: {quoted(target)} is not one target. Start the line with one.")
        own = {}
        for word in pairs:
            if not (pair := _PAIR.fullmatch(word)):
                raise InputError(
                    f"{source}, line {number}: {quoted(word)} is not index:value, as a LIBSVM file needs. "
                    "Write it as in 3:0.5."
                )
            own[int(pair[1])] = float(pair[2])
        if len(own) < len(pairs):
            raise InputError(f"{source}, line {number}: an index is given twice. Keep one value for it.")
        if any(map(math.isinf, own.values())):
            raise InputError(f"{source}, line {number}: a value is too large. Rescale its feature.")
        check_columns(max(own, default=0), f"{source}, line {number}")
        rows.extend([len(targets)] * len(own))
        indices.extend(own)
        values.extend(own.values())
        targets.append(target)
        lines.append(number)
    width = max(indices, default=0) + 1
    matrix = sparse.csc_array((values, (np.asarray(rows), np.asarray(indices))), (len(targets), width))
    columns: dict[str, list[str] | np.ndarray] = {"target": targets}
    if queries:
        if len(queries) < len(targets):
            raise InputError(f"{source}: only some lines have a qid. Give one on every line, or on none.")
        columns["qid"] = queries
    first = 0 if 0 in indices else 1  # scikit-learn counts from 0
    return SparseColumns(columns, matrix[:, first:], [str(index) for index in range(first, width)]), lines
