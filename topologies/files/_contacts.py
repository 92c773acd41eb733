"""Contact lists: each row has a time and two agents that are then in touch, as SocioPatterns publishes them."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from topologies._draft import Draft, check_size
from topologies.errors import InputError, counted, quoted_list
from topologies.files._ends import KNOWN_WORDS, known_ends, likely_ends
from topologies.files._not_links import ROWS, are_dates, overlap
from topologies.reading import units
from topologies.reading.dates import is_moment
from topologies.reading.header import commented_names
from topologies.reading.headings import Column, Heading
from topologies.reading.numbers import is_number
from topologies.reading.rows import Rows, column_name, doubled_names, natural_order, whole_names
from topologies.reading.tables import Table, read_table
from topologies.reading.text import FilePath
from topologies.reading.timed import TIME, TimedTable, of_durations, time_column
from topologies.tracks import MovingTopology, Span, check_count, linked_during

_START = of_durations("start begin onset start_time time_start t_start")
_END = of_durations("end stop terminus end_time time_end t_end")
_DURATION = of_durations("duration")
_STATE = Heading("state status")
_IS_UP = {"up": True, "down": False}
_KNOWN = KNOWN_WORDS | {"time", "timestamp", "t", "start", "end"}

Pair = tuple[str, str]


class _Contacts(NamedTuple):
    table: Table
    time: Column
    end: Column | None
    agents: list[str]
    pairs: list[Pair]
    """Of each row, the lesser name first."""
    remarks: list[str]


def ever_linked(path: FilePath) -> tuple[Draft, Table]:
    """All pairs that ever meet."""
    contacts = _open(path)
    draft = Draft(contacts.table.source, {name: {} for name in contacts.agents}, remarks=contacts.remarks)
    check_size(len(draft.nodes), len(pairs := set(contacts.pairs)), draft.source)
    for a, b in sorted(pair for pair in pairs if pair[0] != pair[1]):
        draft.add_link(a, b, {})
    return draft, contacts.table


def read_contacts(path: FilePath, hold: float | None = None) -> MovingTopology:
    """A link outlasts each of its contacts by `hold` seconds. Time counts from the first contact."""
    contacts = _open(path)
    table, agents, remarks = contacts.table, contacts.agents, contacts.remarks
    check_count(len(agents), table.source)
    spans = dict(_joined(contacts.pairs, *_lifetimes(contacts, hold)))
    final = nx.Graph([pair for pair, each in spans.items() if each[-1][1] == math.inf])
    if (groups := nx.number_connected_components(final) + len(agents) - len(final)) > 1:
        remarks.append(
            f"its last links leave {groups:,} groups, and the verdict is about those. A longer topology.hold joins more"
        )
    notes = (*table.notes, *table.closing_notes(), *(f"{table.source}: {remark}." for remark in remarks))
    return linked_during(agents, spans.items(), table.source, notes)


def _lifetimes(contacts: _Contacts, hold: float | None) -> tuple[list[float], list[float]]:
    """When each row's link comes, and when it goes. Those that last until the list ends stay."""
    table, time, end, _, pairs, remarks = contacts
    lasting, state = None if end else _DURATION.find(table), _STATE.find(table)
    timed = TimedTable(table, filter(None, (time, end, lasting)))
    times = timed.times(*filter(None, (time, end)), bare="s")
    if not time.unit and is_number(first := table.sample(time.name)[0]) and not are_dates([first]):
        remarks.append("its times are taken for seconds")
    times -= times.min()
    timed.check_span(times.max(axis=0), end or time)  # before rounding, which a huge time overflows
    starts, stops = np.round(times, 6)[[0, -1]]
    if lasting:
        stops = starts + timed.quantities(Column(lasting.name, lasting.unit or time.unit or "s"), units.duration)
    if (faulty := np.flatnonzero(~(stops >= starts))).size:
        raise InputError(f"{table.place(int(faulty[0]))}: the contact has no end after its start. Correct the row.")
    timed.check_span(stops, end or time)
    last = round(float(stops.max()), 6)
    if end or lasting:
        stops[np.round(stops, 6) == last] = math.inf
    elif state and {cell.lower() for cell in table.peek(state.name)} <= _IS_UP.keys():
        stops = _until_down(pairs, starts, [_IS_UP[cell.lower()] for cell in table.cells(state.name)])
    elif hold is None:
        hold = round(float(np.diff(np.unique(starts)).min(initial=last or 1.0)), 6)
        remarks.append(f"each row links its agents for {hold:g} s, the least step in time, unless topology.hold is set")
    stops = np.round(stops + (hold or 0.0), 6)
    if instants := int((stops == starts).sum()):
        remarks.append(f"{counted(instants, 'contact')} of no length gave no link, as topology.hold is not set")
    stops[stops > last] = math.inf
    return starts.tolist(), stops.tolist()


def _open(path: FilePath) -> _Contacts:
    table, remarks = _connections(read_table(path, _KNOWN, _implied_header))
    time, end = _START.find(table) or time_column(table), _END.find(table)
    taken = {column.name for column in (time, end, _DURATION.find(table), _STATE.find(table)) if column}
    others = [column for column in table.columns if column not in taken]
    likely = ((others[first], others[second]) for first, second, _ in likely_ends(others))
    if len(columns := known_ends(others) or next(likely, None) or others) != 2:
        raise InputError(
            f"{table.source}: it is unclear which of {quoted_list(table.columns)} are the two agents. "
            "Name them source and target."
        )
    ends = [table.text(column) for column in columns]
    markers = _markers(*ends)
    if marked := sum(name in markers for name in ends[1]):
        remarks.append(f"took {quoted_list(sorted(markers))} for nobody, so {counted(marked, 'row')} gave no link")
        ends[1] = [a if b in markers else b for a, b in zip(*ends, strict=True)]
    whole = whole_names(names := {*ends[0], *ends[1]})
    named = ((whole.get(a, a), whole.get(b, b)) for a, b in zip(*ends, strict=True))
    pairs = [(a, b) if a < b else (b, a) for a, b in named]
    agents = sorted({whole.get(name, name) for name in names}, key=natural_order)
    remarks += doubled_names(agents)
    if loops := sum(a == b for a, b in pairs) - marked:
        remarks.append(f"dropped {counted(loops, 'contact')} of an agent with itself")
    return _Contacts(table, time, end, agents, pairs, remarks)


def _connections(table: Table) -> tuple[Table, list[str]]:
    """The ONE simulator's files also have events about messages."""
    events = table.cells("event") if "event" in table.columns and "CONN" in table.peek("event") else []
    if len(rows := [row for row, event in enumerate(events) if event == "CONN"]) == len(events):
        return table, []
    (table := table.only(rows)).cells("event")
    return table, [f"skipped {counted(len(events) - len(rows), 'event')} other than CONN"]


def _markers(scanners: list[str], seen: list[str]) -> set[str]:
    """Among numbered agents, a scan that saw nobody, or a stranger, has a negative number."""
    odd = {name for name in seen if not name.isdigit()}
    return odd if all(map(str.isdigit, scanners)) and all(re.fullmatch(r"-\d+", name) for name in odd) else set()


def _implied_header(split: Rows) -> list[str] | None:
    """SocioPatterns has the time first, SNAP and KONECT have it last, and the ONE simulator has events."""
    commented = commented_names(split)
    are_times = [bool(TIME.match(name) or _START.match(name)) for name in commented]
    if any(are_times) and (are_times[0] or any(likely_ends([*map(column_name, commented)]))):
        return commented
    sample = [row.cells for row in split.rows[:ROWS]]
    if is_number(sample[0][0]) and any(row.cells[1:2] == ["CONN"] for row in split.rows):
        return ["time", "event", "i", "j", "state"]
    columns = list(zip(*sample, strict=False))[:4]
    if len(columns) < 3:
        return None
    dated = [are_dates(cells) for cells in columns]
    if not dated[0] and any(dated[2:]):
        last = ["start", "end"] if dated[2:] == [True, True] else ["time"] if dated[2] else ["weight", "time"]
        return ["i", "j", *last]
    if not any(is_number(cell) or is_moment(cell) for cell in sample[0]):
        return None
    if len(columns) == 4 and (all(dated[:2]) or _start_with_spans(*columns)):
        return ["start", "end", "i", "j"]
    if dated[0] or overlap(*columns[1:3]) >= overlap(*columns[:2]):
        return ["time", "i", "j"]
    return ["i", "j", "time"] if len(columns) == 3 else None


def _start_with_spans(*columns: tuple[str, ...]) -> bool:
    """Whether two rising numbers come first, and only the next two columns share their names."""
    try:
        are_rising = all(float(start) <= float(end) for start, end in zip(*columns[:2], strict=True))
    except ValueError:
        return False
    return are_rising and overlap(*columns[2:]) > 4 * overlap(*columns[1:3])


def _until_down(pairs: list[Pair], times: np.ndarray, are_up: list[bool]) -> np.ndarray:
    """When each row's contact ends. A row that says "down" begins none."""
    stops, next_down = np.full(len(times), -math.inf), dict[Pair, float]()
    for row in np.argsort(times, kind="stable")[::-1].tolist():
        if are_up[row]:
            stops[row] = next_down.get(pairs[row], math.inf)
        else:
            next_down[pairs[row]] = times[row]
    return stops


def _joined(pairs: list[Pair], starts: list[float], stops: list[float]) -> Iterator[tuple[Pair, list[Span]]]:
    """Contacts that touch are one span."""
    own: dict[Pair, list[Span]] = {}
    for pair, start, stop in zip(pairs, starts, stops, strict=True):
        if pair[0] != pair[1] and start < stop:
            own.setdefault(pair, []).append((start, stop))
    for pair in sorted(own):
        spans: list[Span] = []
        for start, stop in sorted(own.pop(pair)):
            if spans and start <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(stop, spans[-1][1])
            else:
                spans.append((start, stop))
        yield pair, spans
