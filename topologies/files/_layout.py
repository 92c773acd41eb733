"""Rows of names and numbers can be a graph in several ways. This tells which, and refuses where two fit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import networkx as nx

from topologies import limits
from topologies._draft import Draft, check_size
from topologies.errors import InputError
from topologies.files import _adjacency, _edge_list, _not_links
from topologies.files._adjacency import COUNT
from topologies.files._edge_header import known_header, names_ends
from topologies.files._ends import KNOWN_WORDS
from topologies.files._grid import find_grid
from topologies.files._literals import Extras, plain_rows
from topologies.reading.numbers import is_number
from topologies.reading.rows import SAMPLE, Row, Rows, counts_rows, split_rows
from topologies.reading.text import Decoded

_READINGS = {
    "edge-list": "an edge list",
    "counted-edge-list": "an edge list under a line of counts",
    "numbered-edge-list": "an edge list with each link's id first",
    "adjacency-matrix": "an adjacency matrix",
    "adjacency-list": "an adjacency list",
    "metis": "a METIS file",
}
_NETWORKX_STAMP = re.compile(r"#.*\n# GMT .*\n#")  # above its adjacency lists, and no edge list
_KONECT = re.compile(r"\s*% *a?sym\b")


def ambiguous(source: str, formats: Sequence[str]) -> InputError:
    readings = ", or ".join(_READINGS[format] for format in formats)
    keys = " or ".join(f'"{format}"' for format in formats)
    return InputError(f"{source}: this could be {readings}. Say which with topology.format = {keys}.")


def parse(decoded: Decoded, source: str, format: str | None, weight_is: str | None) -> Draft:
    text = decoded.text
    if text.count("\n") > limits.LINKS + limits.AGENTS:  # refuse before the slow part
        check_size(0, len(re.findall(r"(?m)^[^#%\n]", text)), source)
    if format == "metis":
        return _adjacency.from_metis(text, source)
    text, extras = (text, {}) if decoded.separator else plain_rows(text, source)
    split = _split(text, decoded.separator, source)
    if _KONECT.match(text) and split.rows and len(split.rows[0].cells) == 4:
        split = replace(split, comment=Row(0, ["source", "target", "weight", "time"]))
    if not split.rows:
        raise InputError(f"{source}: the file lists no links. Write one a line, as source,target.")
    readings = [format] if format else _recognise(text, split, extras, source, weight_is)
    is_unmarked = not (format or extras or _KONECT.match(text) or known_header(split))
    if is_unmarked and set(readings) <= {"edge-list", "numbered-edge-list"}:
        _not_links.refuse(split, source, has_ids="numbered-edge-list" in readings)
    if len(readings) > 1:
        raise ambiguous(source, readings)
    if readings == ["adjacency-matrix"]:
        draft = _matrix(split, source, weight_is)
    else:
        draft = _read(readings[0], text, split, extras, source, stated=format is not None)
    draft.remarks[:0] = split.notes
    return draft


def _matrix(split: Rows, source: str, weight_is: str | None) -> Draft:
    for is_stated in (False, True):
        if grid := find_grid(split.rows, split.comment, source, is_stated):
            return grid.draft(source, weight_is, any_locale=split.separator != ",")
    raise InputError(
        f"{source}: the {len(split.rows):,} rows do not make a square of numbers. "
        "Give the adjacency matrix one row and one column for each agent."
    )


def _read(format: str, text: str, split: Rows, extras: Extras, source: str, stated: bool) -> Draft:
    if format == "adjacency-list":
        return _adjacency.from_lists(split.rows, source)
    if format == "multiline-adjacency-list":
        return _adjacency.from_multiline(split.rows, extras, source)
    if format == "metis":
        return _adjacency.from_metis(text, source)
    if format == "counted-edge-list":
        return _counted(split, extras, source)
    if format == "numbered-edge-list":
        rows = [Row(row.line, row.cells[1:]) for row in split.rows if row.cells[1:]]
        draft = _edge_list.from_rows(replace(split, rows=rows or split.rows, comment=None), extras, source, stated)
        draft.remarks.append("the first column is read as the links' ids")
        return draft
    return _edge_list.from_rows(split, extras, source, stated)


def _split(text: str, separator: str | None, source: str) -> Rows:
    """Commas may be part of the names, as in Rocketfuel's "Paris,+France". They are if only then names recur."""
    split = split_rows(text, source, KNOWN_WORDS, separator)
    if split.separator not in ",;" or '"' in text or re.search(r"[,;]\s|\s[,;]", text) or _recur(split.rows):
        return split
    if not all(any(" " in cell for cell in row.cells) for row in split.rows[:SAMPLE]):
        return split
    spaced = split_rows(text, source, KNOWN_WORDS, " ")
    return spaced if _recur(spaced.rows) and len({len(row.cells) for row in spaced.rows}) == 1 else split


def _recur(rows: list[Row]) -> bool:
    links = [row.cells for row in rows if len(row.cells) > 1]
    return not {cells[0] for cells in links}.isdisjoint(cells[1] for cells in links)


def _recognise(text: str, split: Rows, extras: Extras, source: str, weight_is: str | None) -> list[str]:
    rows = split.rows
    if _KONECT.match(text):
        return ["edge-list"]
    stamped = _NETWORKX_STAMP.match(text)
    if extras:
        if rows[0].line not in extras and (stamped or len(rows[0].cells) == 2):
            with suppress(InputError):
                if all(link.line in extras for link in _adjacency.from_multiline(rows, extras, source).links):
                    return ["multiline-adjacency-list"]
        return ["edge-list"]
    if stamped or _adjacency.has_colons(rows):
        return ["adjacency-list"]
    headed = known_header(split) is not None
    grid = find_grid(rows, split.comment, source)
    if grid and grid.is_certain:
        return ["adjacency-matrix"]
    headed = headed or bool(grid and grid.names and names_ends(grid.names, grid.rows))
    if grid and not headed and (readings := grid.readings(weight_is)) != ["edge-list"]:
        return readings
    if headed:
        return ["edge-list"]
    if counted := _counted_readings(text, rows, source):
        return counted
    widths = {len(row.cells) for row in rows} - {1}
    if max(widths, default=0) > 2 and _adjacency.is_closed(rows):
        weighted = widths == {3} and all(is_number(row.cells[2]) for row in rows if row.cells[2:])
        return ["edge-list", "adjacency-list"] if weighted else ["adjacency-list"]
    return _numbered_readings(rows) or ["edge-list"]


def _counts(rows: list[Row]) -> tuple[list[int], list[Row]]:
    """The whole numbers above the links: "n", "n m" or "n n m" on one line, or n and m on two."""
    if not all(map(COUNT.fullmatch, rows[0].cells)):
        return [], rows
    counts = [int(cell) for cell in rows[0].cells]
    if len(counts) == 1 and rows[2:] and rows[1].cells == [str(len(rows) - 2)]:
        return [*counts, len(rows) - 2], rows[2:]
    if len(counts) == 3 and counts[0] == counts[1]:
        return counts[1:], rows[1:]
    return (counts, rows[1:]) if len(counts) < 3 else ([], rows)


def _counted_readings(text: str, rows: list[Row], source: str) -> list[str]:
    """What the file could be, if its first line fits as counts."""
    readings = []
    if 2 <= len(rows[0].cells) <= 4 and COUNT.fullmatch(rows[0].cells[0]) and len(rows) <= int(rows[0].cells[0]) + 1:
        with suppress(InputError):
            readings += ["metis"] if _adjacency.from_metis(text, source).links else []
        if readings and source.lower().removesuffix(".gz").endswith((".graph", ".metis")):
            return readings
    counts, links = _counts(rows)
    if not counts or not links or len({len(row.cells) for row in links}) > 1 or len(links[0].cells) < 2:
        return readings
    names = {name for row in links for name in row.cells[:2]}
    exact = len(names) == counts[0]
    within = _all_agents(names, counts[0]) is not None
    exact = exact and (within or len(links) > 2)  # a few links match by chance
    pairs = {frozenset(row.cells[:2]) for row in links}
    if len(counts) == 1:
        if exact or (counts[0] in (len(links), len(pairs)) and str(counts[0]) not in names):
            return ["counted-edge-list"]
        return ["counted-edge-list", "edge-list"] if within else []
    if counts[1] not in (len(links), len(pairs)) or not (exact or within):
        return readings
    first = rows[0].cells
    no_link = len(first) != len(links[0].cells) or first[0] == first[1]
    if no_link or (exact and (first[1] not in names or frozenset(first) in pairs)):
        return [*readings, "counted-edge-list"]
    return [*readings, "counted-edge-list", "edge-list"] if exact or len(links) > 2 else readings


def _all_agents(names: set[str], count: int) -> range | None:
    """The numbers of that many agents, from 0 or from 1, if the names are among them."""
    if not all(map(COUNT.fullmatch, names)):
        return None
    agents = range(count) if "0" in names else range(1, count + 1)
    return agents if all(int(name) in agents and name == str(int(name)) for name in names) else None


def _counted(split: Rows, extras: Extras, source: str) -> Draft:
    counts, links = _counts(split.rows)
    place = f"{source}, line {split.rows[0].line}"
    if not counts or not links:
        raise InputError(f"{place}: the counts of agents and links are not here, above the links. Add them.")
    draft = _edge_list.from_rows(replace(split, rows=links), extras, source, stated=True)
    sizes = (len(draft.links), len({frozenset(link[:2]) for link in draft.links}))
    if counts[1:] and counts[1] not in sizes:
        raise InputError(f"{place}: it counts {counts[1]:,} links, but {sizes[0]:,} follow. Correct the count.")
    if len(draft.nodes) != counts[0] and (counts[1:] or counts[0] not in sizes):
        check_size(counts[0], 0, source)
        if (agents := _all_agents(set(map(str, draft.nodes)), counts[0])) is None:
            raise InputError(
                f"{place}: it counts {counts[0]:,} agents, but the links name {len(draft.nodes):,}. Correct the count."
            )
        draft.nodes = {str(agent): {} for agent in agents}
    draft.remarks.append(f"line {split.rows[0].line} is read as counts")
    return draft


def _numbered_readings(rows: list[Row]) -> list[str]:
    """What a list with no header could be, if each row may start with its link's id."""
    if len(rows) < 3 or any(len(row.cells) < 3 for row in rows):
        return []
    ids, starts, ends = ([row.cells[index] for row in rows] for index in range(3))
    counting = counts_rows(ids)
    if len(set(ids)) < len(ids) or not (counting or set(ids).isdisjoint(starts)) or set(starts).isdisjoint(ends):
        return []
    if starts[:-1] == ids[1:] or ids[:-1] == starts[1:]:  # a path or a ring, with weights
        return []
    graph = nx.Graph(zip(starts, ends, strict=True))
    if graph.size() < len(rows) or nx.number_of_selfloops(graph) or not nx.is_connected(graph):
        return []
    weighted = all(len(row.cells) == 3 and is_number(row.cells[2]) for row in rows)
    if weighted and not (counting and set(ids).isdisjoint(starts)):
        return ["edge-list", "numbered-edge-list"]
    return ["numbered-edge-list"]
