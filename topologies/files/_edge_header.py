"""Whether an edge list has a header, what its columns are if it has none, and which two hold a link's ends."""

import re
from itertools import takewhile

from topologies._attributes import meaning
from topologies._draft import Draft
from topologies.errors import InputError, quoted
from topologies.files._ends import is_id, known_ends, likely_ends
from topologies.files._grid import is_hollow
from topologies.reading.numbers import is_number
from topologies.reading.rows import (
    SAMPLE,
    Row,
    Rows,
    column_name,
    counts_rows,
)
from topologies.reading.timed import unix_unit

_WITH_UNIT = re.compile(r"[\d.,]+(?:e-?\d+)? ?[a-zµμ]+", re.IGNORECASE)
_USUAL_ENDS = re.compile(r"(node|agent|id)(_?)(?:1 \1\2[2]|a \1\2b)")
_COUNTED = re.compile(r"(?:n|nodes|vertices|agents|edges|links)[:=]?", re.IGNORECASE)
_UNIX_TIME = re.compile(r"\d{9,13}(?:\.\d*)?")
_AMOUNTS = ("weight", "cost", "capacity", "length", "distance", "value", "price")


def known_header(split: Rows) -> Row | None:
    """The row, or else the comment, that has the usual words for a link's ends."""
    for row in split.rows[:SAMPLE]:
        if known_ends([column_name(cell) for cell in row.cells]):
            return row
    if split.comment and known_ends([column_name(cell) for cell in split.comment.cells[:2]]):
        return split.comment
    return None


def names_ends(header: list[str], rows: list[Row]) -> bool:
    """Whether a header over a square of numbers is that of an edge list with as many links as columns."""
    names = [column_name(cell) for cell in header]
    return not is_hollow(rows) and (_has_amounts(names) or any(len(shared) > 1 for *_, shared in likely_ends(names)))


def end_columns(columns: dict[str, list[str]], place: str, stated: bool) -> tuple[str, str]:
    names = list(columns)
    if known := known_ends(names):
        return known
    if len(names) < 2:
        raise InputError(f"{place}: the header lacks a link's two ends. Start it with source,target.")
    ids = columns[names[0]]
    numbered = len(names) > 2 and len(set(ids)) == len(ids)
    for first, second, _ in likely_ends(names):
        ends = columns[names[first]], columns[names[second]]
        # Further to the right, such a pair may be something else, as start and end are times.
        if max(first, second) <= 1 + (numbered and (is_id(names[0]) or counts_rows(ids))):
            if min(first, second) == 0 or set(ids).isdisjoint(columns[names[1]]) or is_id(names[0]):
                return names[first], names[second]
        elif set(ends[0]) & set(ends[1]) and set(ids).isdisjoint(columns[names[1]]):
            return names[first], names[second]
    if numbered and not stated and not _has_amounts(names[:3]):
        if is_id(names[0]) and not is_id(names[1]):
            return names[1], names[2]
        if counts_rows(ids) and len(ids) > 2 and set(columns[names[1]]) & set(columns[names[2]]):
            raise InputError(
                f"{place}: the column {quoted(names[0])} could hold the links' ids, or their first ends. Name the "
                'ends source and target, or say which with topology.format = "numbered-edge-list" or "edge-list".'
            )
    return names[0], names[1]


def without_title(rows: list[Row], draft: Draft) -> list[Row]:
    """A phrase above a list of numbered agents is a title. Above named ones, it could be an agent."""
    count = sum(1 for _ in takewhile(_is_phrase, rows))
    if not 0 < count < len(rows):
        return rows
    below = [column_name(cell) for cell in rows[count].cells]
    headed = any(len(below[first]) > 3 and not shared for first, _, shared in likely_ends(below))
    if headed or all(is_number(row.cells[0]) for row in rows[count + 1 :] or rows[count:]):
        draft.remarks.append(f"what stands above line {rows[count].line} is read as a title")
        return rows[count:]
    return rows


def _is_phrase(row: Row) -> bool:
    return len(row.cells) == 1 and " " in row.cells[0] and any(map(str.isalpha, row.cells[0]))


def guess_header(rows: list[Row], comment: Row | None, draft: Draft) -> tuple[Row, list[Row]]:
    """A first row that names no known pair of columns is a header only if no other row has its names."""
    first, rest = rows[0], rows[1:]
    if rest and not first.cells[0] and len(first.cells) > 2:  # above the index of pandas or R
        return first, rest
    others = {name for row in rest for name in row.cells[:2]}
    worded = _COUNTED.fullmatch(first.cells[0]) and "".join(first.cells[1:2]).isdigit()
    if worded and rest and all(map(is_number, rest[-1].cells)):
        raise InputError(f"{draft.place(first.line)}: this looks like a count, and no link. Remove the line.")
    if rest and others.isdisjoint(first.cells[:2]):
        names = [column_name(cell) for cell in first.cells]
        if any(meaning(name) for name in names[:2]):
            raise InputError(
                f"{draft.place(first.line)}: the header lacks a link's two ends. Start it with source,target."
            )
        if len(names) > 1 and all(names[:2]) and _is_header(names, rest, others):
            draft.remarks.append(f"line {first.line} is read as a header")
            return first, [row for row in rest if row.cells != first.cells]
        if not all(map(is_number, names[:2])) or (len(names) > 1 and len(rest) > 1 and len(others) < 2 * len(rest)):
            draft.remarks.append(f"line {first.line} is read as data, since a header says source,target")
    if comment and len(comment.cells) == len(first.cells) > 2:
        names = [column_name(cell) for cell in comment.cells]
        if any({a, b} == {0, 1} for a, b, _ in likely_ends(names)) and not any(map(meaning, names)):
            return comment, rows
    return _implied_header(rows, draft), rows


def _is_header(names: list[str], rows: list[Row], other_names: set[str]) -> bool:
    if _has_amounts(names) or (len(names) > 2 and is_id(names[0]) and not any(map(is_number, names))):
        return True
    for first, second, shared in likely_ends(names):
        # "r1,r2" is a link if there is an r3, and "a,b" if there is a c.
        pair = names[first], names[second]
        kin = {re.sub(r"\d+", "0", name) for name in pair}
        alike = any(re.sub(r"\d+", "0", column_name(name)) in kin for name in other_names)
        if shared and not is_number(pair[0]) and (not alike or _USUAL_ENDS.fullmatch(" ".join(pair))):
            return True
        if not shared and (len(pair[0]) > 1 or pair in (("u", "v"), ("i", "j"))):
            return True
    if names == [str(index) for index in range(len(names))]:  # pandas' default
        return not any(map(is_number, other_names))
    if any(map(is_number, names)):
        return False
    columns = [[row.cells[index] for row in rows if row.cells[index:]] for index in range(2, len(names))]
    if any(cells and all(map(is_number, cells)) for cells in columns) and not _WITH_UNIT.fullmatch(names[2]):
        return True
    return all(map(is_number, other_names - {""}))


def _has_amounts(names: list[str]) -> bool:
    return any(meaning(name) or name in _AMOUNTS for name in names[2:])


def _implied_header(rows: list[Row], draft: Draft) -> Row:
    """Past the two names may come a latency and a loss, or on every link a weight, a time, or both as in KONECT."""
    links = [row for row in rows if len(row.cells) > 1]
    longer = [row for row in links if len(row.cells) > 2]
    if all(len(row.cells) <= 4 and _WITH_UNIT.fullmatch(row.cells[2] or "0s") for row in longer):
        return Row(rows[0].line, ["source", "target", "latency", "loss"])
    if all(len(row.cells) == 3 and is_number(row.cells[2]) for row in links):
        are_times = all(unix_unit(row.cells[2]) for row in links)
        return Row(rows[0].line, ["source", "target", "time" if are_times else "weight"])
    if all(len(row.cells) == 4 and is_number(row.cells[2]) and _UNIX_TIME.fullmatch(row.cells[3]) for row in links):
        return Row(rows[0].line, ["source", "target", "weight", "time"])
    raise InputError(
        f"{draft.place(longer[0].line)}: it is unclear what {quoted(longer[0].cells[2:])} after the names "
        "means. Add a header such as source,target,latency,loss, and quote names that hold the separator. "
        'If this is not an edge list, set topology.format to "adjacency-list" or "adjacency-matrix".'
    )
