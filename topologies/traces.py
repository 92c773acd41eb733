"""Measured links: tables of conditions over time, K7 files, and Mahimahi's delivery traces."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from topologies._draft import Draft
from topologies.errors import InputError, quoted, suggestion
from topologies.limits import LONGEST_TIME
from topologies.reading import npz, timed, units, workbook
from topologies.reading.rows import lookalikes, whole_names
from topologies.reading.tables import Table, parse_table, read_table
from topologies.reading.text import Decoded, decode, read_bytes, read_text
from topologies.topology import Topology, from_draft

_SOURCES, _TARGETS = ("source", "src", "from", "sender"), ("target", "dst", "to", "receiver", "destination")
_KNOWN = frozenset({"time", "datetime", "source", "target", "src", "dst"})
_CONDITIONS = {
    "latency": (("latency", "delay"), units.duration),
    "jitter": (("jitter",), units.duration),
    "loss": (("loss",), units.probability),
    "bandwidth": (("bandwidth",), units.bandwidth),
}

Direction = tuple[str, str]


@dataclass(frozen=True)
class Trace:
    """Rows in the order of their times. Each holds for one direction."""

    source: str
    directions: list[Direction]
    places: dict[str, str]
    """Where each agent is first named."""
    times: np.ndarray
    direction: np.ndarray
    """Each row's place in `directions`."""
    values: dict[str, np.ndarray]
    """By condition, in seconds and bits a second. NaN where the row does not state it."""
    notes: tuple[str, ...]

    def check_agents(self, known: Collection[str]) -> None:
        for name, place in self.places.items():
            if name not in known:
                cure = suggestion(name, known) or " Correct the name, or remove [topology] to take the trace's graph."
                raise InputError(f"{place}: agent {quoted(name)} is not in the topology.{cure}")

    def topology(self) -> Topology:
        """The pairs that it has in both directions."""
        draft, known = Draft(self.source), set(self.directions)
        numbered = all(name.isdecimal() for name in self.places)
        for name in sorted(self.places, key=lambda name: (len(name), name)) if numbered else self.places:
            draft.add_node(name, {})
        for a, b in self.directions:
            if a < b and (b, a) in known:
                draft.add_link(a, b, {})
        if one_way := len(known) - 2 * len(draft.links):
            draft.remarks.append(f"{one_way:,} of its {len(known):,} directions have no reverse, and give no link")
        if alike := lookalikes(self.places):
            draft.remarks.append(f"{quoted(alike[0])} and {quoted(alike[1])} are taken for two agents")
        if not draft.links:
            raise InputError(
                f"{self.source}: no pair has rows in both directions, so it gives no link. A row holds for one "
                "direction: add the reverse rows, or name a [topology]."
            )
        return from_draft(draft, use_labels=False)


def read_trace(path: str, channel: int | None) -> Trace:
    """A `path` of several lines is the table itself."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return _read_trace.__wrapped__(path, channel, None)  # no file, or one that it will refuse
    return _read_trace(path, channel, (status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@lru_cache(1)
def _read_trace(path: str, channel: int | None, stamp: object) -> Trace:
    """A run may need it for its graph and for its links, and a sweep at every point."""
    table = _table(path, channel)
    ends = [table.cells(timed.need_column(table, names)[0]) for names in (_SOURCES, _TARGETS)]
    rows = _rows_of_channel(table, channel)
    if timed.find_column(table, ("pdr",)):  # K7 has rows on the whole network too
        rows = [row for row in rows if ends[0][row] or ends[1][row]]
    index: dict[Direction, int] = {}
    places: dict[str, str] = {}
    direction = np.empty(len(rows), np.int32)
    whole = whole_names({name for cells in ends for name in cells if name})
    for place, row in enumerate(rows):
        pair = whole.get(ends[0][row], ends[0][row]), whole.get(ends[1][row], ends[1][row])
        if pair not in index:
            if not all(pair) or pair[0] == pair[1]:
                raise InputError(f"{table.place(row)}: a row needs two different agents. Correct it, or remove it.")
            index[pair] = len(index)
            places |= {name: table.place(row) for name in pair if name not in places}
        direction[place] = index[pair]
    if not rows:
        raise InputError(f"{table.source}: no row names a link. Add some.")
    times, values = timed.times(table, rows), _conditions(table, rows)
    order = np.argsort(times, kind="stable")
    values = {key: each[order] for key, each in values.items()}
    return Trace(table.source, list(index), places, times[order], direction[order], values, table.notes)


def _table(path: str, channel: int | None) -> Table:
    if "\n" in path:
        return parse_table(Decoded(path, ()), "network.trace", _KNOWN)
    data = read_bytes(path)
    if npz.holds_arrays(data) or workbook.is_workbook(data):
        return read_table(path, _KNOWN)
    decoded = decode(data, path)
    if re.fullmatch(r"[\d\s]+", decoded.text[:4096]) and decoded.text.split("\n", 1)[0].strip().isdecimal():
        raise InputError(f"{path}: this is a Mahimahi trace, which is for one link. Name it in [[network.links]].")
    text = re.sub(r"\A(\s*)\{.*\}.*", r"\1", decoded.text, count=1)  # K7's first line, which is JSON
    return parse_table(Decoded(_without_other_channels(text, channel), decoded.notes), path, _KNOWN)


def _without_other_channels(text: str, channel: int | None) -> str:
    """Most of a K7 file's rows, as they are published, need not be split. Their lines stay, so errors count right."""
    row = r"(?m)^\d{4}-[^,\n]*,\d+,\d+,"
    if not text.lstrip().startswith("datetime,src,dst,channel,") or not re.search(f"{row}{channel},", text):
        return text
    return re.sub(rf"{row}(?!0*{channel},)\d+,.*", "", text)


def _rows_of_channel(table: Table, channel: int | None) -> list[int]:
    """A row may list several channels. One that lists none holds for all."""
    found = timed.find_column(table, ("channel", "channels"))
    if found is None:
        if channel is not None:
            raise InputError(f"{table.source}: network.channel is set, but there is no column 'channel'. Remove it.")
        return list(range(len(table)))
    cells = table.cells(found[0])
    listed = {cell: {int(number) for number in re.findall(r"(?<![.\d])\d{1,9}", cell)} for cell in set(cells)}
    if bad := [cells.index(cell) for cell, numbers in listed.items() if cell and not numbers]:
        raise InputError(f"{table.place(min(bad))}: {quoted(cells[min(bad)])} is not a channel. Give its number.")
    known = sorted(set[int]().union(*listed.values()))
    if channel not in known and (channel is not None or len(known) > 1):
        lack = "the rows are of several channels" if channel is None else f"no row is of channel {channel}"
        choices = ", ".join(map(str, known[:32]))
        raise InputError(f"{table.place(0)} and on: {lack}. Set network.channel to one of {choices}.")
    return [row for row, cell in enumerate(cells) if channel is None or not cell or channel in listed[cell]]


def _conditions(table: Table, rows: list[int]) -> dict[str, np.ndarray]:
    values = {
        key: timed.quantities(table, *found, read, rows)
        for key, (names, read) in _CONDITIONS.items()
        if (found := timed.find_column(table, names))
    }
    if "loss" not in values and (found := timed.find_column(table, ("pdr",))):
        values["loss"] = np.round(1.0 - timed.quantities(table, *found, units.probability, rows), 12)
    if not values:
        raise InputError(f"{table.source}: no column gives a condition. Add latency, jitter, loss, pdr or bandwidth.")
    for key, each in values.items():
        if (wild := np.flatnonzero((each != 0) & (each < 1) if key == "bandwidth" else each > LONGEST_TIME)).size:
            raise InputError(f"{table.place(rows[wild[0]])}: the {key} is out of range. Check its unit.")
    return values


def read_deliveries(path: str) -> np.ndarray:
    """Mahimahi's format: each line is a millisecond at which the link can deliver one packet. Gives seconds."""
    moments = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if (cell := line.strip(' \t,;"')) and not cell.startswith("#"):
            if not (cell.isdecimal() and len(cell) <= 10):
                raise InputError(
                    f"{path}, line {number}: {quoted(cell)} is not a whole number of milliseconds, as each line of a "
                    "Mahimahi trace is. A table of conditions goes in network.trace."
                )
            moments.append(int(cell))
    if not any(moments):
        raise InputError(f"{path}: a Mahimahi trace must end after 0 ms, since it repeats. Add a later line.")
    return np.sort(moments) / 1000.0
