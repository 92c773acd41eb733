"""Adjacency lists: an agent and its neighbours on each row, networkx's multiline form, and METIS."""

import re

from topologies._draft import Draft, check_size
from topologies.errors import InputError, quoted
from topologies.files._literals import Extras
from topologies.reading.rows import Row

COUNT = re.compile(r"[0-9]{1,12}")


def has_colons(rows: list[Row]) -> bool:
    """As in "a: b c"."""
    if not all(row.cells[0].endswith(":") or row.cells[1:2] == [":"] or ": " in row.cells[0] for row in rows):
        return False
    in_names = any(":" in cell and cell != ":" for row in rows for cell in row.cells[1:])
    return not in_names and not rows[0].cells[0].startswith("{")


def is_closed(rows: list[Row]) -> bool:
    """Whether every agent that is named has exactly one row, in which no name repeats."""
    owners = {row.cells[0] for row in rows}
    return len(owners) == len(rows) and all(
        owners.issuperset(row.cells) and len(set(row.cells)) == len(row.cells) for row in rows
    )


def from_lists(rows: list[Row], source: str) -> Draft:
    check_size(0, sum(len(row.cells) - 1 for row in rows) // 2, source)
    draft, colons = Draft(source), has_colons(rows)
    listed: dict[tuple[str, str], int] = {}
    mutual: set[tuple[str, str]] = set()
    for row in rows:
        owner, *others = row.cells
        if colons:
            owner, _, first = owner.rpartition(":") if ":" in owner else (owner, "", others.pop(0)[1:])
            others = [name.strip(" ,[]{}'\"") for name in (first, *others)]
        draft.nodes.setdefault(owner := owner.strip(), {})
        mutual.update((other, owner) for other in others if (other, owner) in listed)
        listed |= {(owner, other): row.line for other in others if other and (other, owner) not in listed}
    for (owner, other), line in listed.items():
        draft.nodes.setdefault(other, {})
        draft.add_link(owner, other, {}, line, (owner, other) in mutual)
    draft.remarks.append("read as an adjacency list")
    return draft


def from_multiline(rows: list[Row], extras: Extras, source: str) -> Draft:
    """An agent and its degree, and then a row for each neighbour."""
    draft, following = Draft(source), iter(rows)
    for row in following:
        *words, degree = row.cells
        if not words or not COUNT.fullmatch(degree) or row.line in extras:
            raise InputError(
                f"{draft.place(row.line)}: a multiline adjacency list needs an agent and the count of its "
                "neighbours here. Correct this line, or the count above it."
            )
        draft.nodes.setdefault(owner := " ".join(words), {})
        for _ in range(int(degree)):
            if (other := next(following, None)) is None:
                raise InputError(f"{draft.place(row.line)}: fewer than {degree} neighbours follow. Correct the count.")
            draft.add_link(owner, " ".join(other.cells), extras.get(other.line, {}), other.line)
    for link in draft.links:
        draft.nodes.setdefault(link.target, {})
    return draft


def from_metis(text: str, source: str) -> Draft:
    """The counts of agents and links, and then the neighbours of agent i on line i. An empty line has none."""
    lines = [Row(k, line.split()) for k, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("%")]
    start = next((index for index, row in enumerate(lines) if row.cells), 0)
    if not lines or not 2 <= len(lines[start].cells) <= 4 or not all(map(COUNT.fullmatch, lines[start].cells)):
        raise InputError(f"{source}: a METIS file starts with the counts of its agents and links. Add them.")
    head, body = lines[start], lines[start + 1 :]
    agents, links = map(int, head.cells[:2])
    check_size(agents, links, source)
    sizes, node_weights, weighted = (flag == "1" for flag in "".join(head.cells[2:3]).zfill(3)[-3:])
    skipped = sizes + node_weights * int(head.cells[3] if head.cells[3:] else 1)
    draft = Draft(source, {str(agent): {} for agent in range(1, agents + 1)})
    listed = set()
    for agent, row in enumerate(body, 1):
        cells = row.cells[skipped:]
        for index in range(0, len(cells), 1 + weighted):
            if cells[index] not in draft.nodes or agent > agents:
                raise InputError(
                    f"{draft.place(row.line)}: the link from {agent} to {quoted(cells[index])} is not between "
                    f"agents 1 to {agents}. Correct it, or the METIS file's first line."
                )
            listed.add((str(agent), cells[index]))
            if agent < int(cells[index]):
                weight = {"weight": "".join(cells[index + 1 : index + 2])} if weighted else {}
                draft.add_link(str(agent), cells[index], weight, row.line, both_ways=True)
    if not len(listed) == 2 * len(draft.links) == 2 * links or any((b, a) not in listed for a, b in listed):
        raise InputError(
            f"{draft.place(head.line)}: a METIS file lists each of its {links:,} links at both ends, and this "
            "one does not. Check that it is not cut short."
        )
    return draft
