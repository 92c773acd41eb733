"""From an adjacency matrix, dense or sparse, to a draft."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from topologies._attributes import meaning
from topologies._conditions import DELIVERY
from topologies._draft import Draft, check_size
from topologies.errors import InputError, counted, quoted
from topologies.reading.frames import STORED_INDEX, frame_columns, is_frame, row_labels
from topologies.reading.units import probability


def from_matrix(
    matrix: Any, source: str, names: Sequence[Hashable] | None = None, weight_is: str | None = None
) -> Draft:
    """Each entry that is not zero is a link, and is its weight unless all are 1.

    With `weight_is` the entries are measurements, of which some may have failed.
    """
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{source}: its shape is {matrix.shape} and its type {matrix.dtype}, so it is no adjacency matrix. "
            "Give real numbers, with one row and one column for each agent."
        )
    count = matrix.shape[0]
    check_size(count, 0, source)
    names = range(count) if names is None else names
    rows, columns, values = _entries(matrix, source)
    remarks = []
    if weight_is is not None:
        found = meaning(weight_is)
        measured = np.isfinite(values) & ((values > 0) | (found is None))
        if failed := int((~measured & (rows != columns)).sum()):
            remarks.append(f"{counted(failed, 'direction')} with a missing or negative entry gave no link")
        if found and found.measure.read is probability and (rows != columns).sum() < count * (count - 1):
            remarks.append("an entry of 0 is no link, so give a perfect one a tiny loss")
        if found and found.measure is DELIVERY:
            rows, columns, values = _with_dead_ways(rows, columns, values, measured, count)
        else:
            rows, columns, values = rows[measured], columns[measured], values[measured]
    if not (finite := np.isfinite(values)).all():
        bad = finite.argmin()
        raise InputError(
            f"{source}, row {quoted(names[rows[bad]])}, column {quoted(names[columns[bad]])}: {values[bad]} is "
            "not a finite number. Write 0 where there is no link."
        )
    mirrored = np.lexsort((rows, columns))
    symmetric = np.array_equal(rows, columns[mirrored]) and np.array_equal(columns, rows[mirrored])
    symmetric = symmetric and np.allclose(values, values[mirrored], rtol=1e-12, atol=0)
    draft = Draft(source, directed=not symmetric, remarks=remarks)
    between = values[rows != columns]
    if len(between) and (between < 0).all() and np.allclose(np.bincount(rows, values, count), 0):
        draft.remarks.append("the matrix is read as a Laplacian, since its rows sum to 0")
        rows, columns, values = rows[rows != columns], columns[rows != columns], -between
    weighted = weight_is is not None or (values[rows != columns] != 1).any()
    for name in names:
        draft.add_node(name, {})
    for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
        if row <= column or not symmetric:
            draft.add_link(names[row], names[column], {"weight": value} if weighted else {}, both_ways=symmetric)
    return draft


def _with_dead_ways(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, measured: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The measured delivery ratios, and the zeros opposite them. A triangular matrix's zeros only fill it up."""
    stated = rows.astype(np.int64) * count + columns
    rows, columns, values = rows[measured], columns[measured], values[measured]
    if (rows <= columns).all() or (rows >= columns).all():
        return rows, columns, values
    dead = np.setdiff1d(columns.astype(np.int64) * count + rows, stated)
    order = np.argsort(places := np.append(stated[measured], dead))
    return places[order] // count, places[order] % count, np.append(values, np.zeros(len(dead)))[order]


def could_be_links(rows: np.ndarray) -> bool:
    """Whether the rows would make a tidy edge list: whole numbers as ends, no self-loop and no repeat."""
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or rows.dtype.kind not in "iuf":
        return False
    ends = rows[:, :2]
    whole = np.isfinite(ends).all() and (ends >= 0).all() and (ends == np.round(ends)).all()
    return bool(whole and (ends[:, 0] != ends[:, 1]).all() and len(np.unique(ends, axis=0)) == len(ends))


def _entries(matrix: Any, source: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries that are not zero, row by row."""
    dense = isinstance(matrix, np.ndarray)
    if not dense:
        matrix = matrix.astype(np.float64).tocsr()
        matrix.sum_duplicates()
    filled = np.count_nonzero(matrix) if dense else matrix.count_nonzero()
    check_size(matrix.shape[0], int(filled - np.count_nonzero(matrix.diagonal())) // 2, source)
    rows, columns = matrix.nonzero()
    values = np.asarray(matrix)[rows, columns] if dense else matrix.data[matrix.data != 0]
    return rows, columns, values.astype(np.float64)


def from_callers_matrix(given: Any, weight_is: str | None) -> Draft:
    """Of an array, a sparse matrix, nested lists or a frame."""
    refusal = InputError(
        f"graph: this {type(given).__name__} is not a networkx graph, nor a square adjacency matrix of numbers. "
        "Pass one of those. networkx.Graph(links) makes a graph from a list of links."
    )
    if hasattr(given, "tocsr"):
        return from_matrix(given, "graph", weight_is=weight_is)
    names, rows = _labelled_rows(given) if is_frame(given) else (None, given)
    try:
        matrix = np.asarray(rows)
        matrix = matrix.astype(np.float64) if matrix.dtype.kind == "O" else matrix
    except (TypeError, ValueError):
        raise refusal from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise refusal
    if could_be_links(matrix) and matrix.diagonal().any():
        raise InputError(
            "graph: this could be an adjacency matrix, or a list of links. Set the matrix's diagonal to 0, "
            "or pass networkx.Graph(links)."
        )
    return from_matrix(matrix, "graph", names, weight_is)


def _labelled_rows(frame: Any) -> tuple[list[Hashable], Any]:
    """The labels, and the rows with the columns in the same order. A frame may hold its row labels in a column."""
    columns, index = frame_columns(frame, "graph"), row_labels(frame)
    labels = [] if index is None else list(index)
    if columns and len(columns) == len(next(iter(columns.values()))) + 1:
        labels = columns.pop(STORED_INDEX if STORED_INDEX in columns else next(iter(columns))).tolist()
    by_text = {str(name): values for name, values in columns.items()}
    if len(labels) != len(columns):
        labels = list(columns)
    elif set(map(str, labels)) == by_text.keys():
        return labels, np.transpose([by_text[str(label)] for label in labels])
    elif labels == list(range(len(labels))):
        labels = list(columns)
    elif list(columns) != list(range(len(labels))):
        raise InputError("graph: the frame's rows and columns have different labels. Give both the agents' names.")
    return labels, np.transpose(list(columns.values()))
