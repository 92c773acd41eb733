"""Edge lists: a link a row, with or without a header. A row with one name is an agent without links."""

import re
from collections import Counter

from topologies._attributes import meaning
from topologies._draft import Draft
from topologies.errors import InputError, quoted
from topologies.files._edge_header import end_columns, guess_header, known_header, without_title
from topologies.files._ends import likely_ends
from topologies.files._literals import Extras
from topologies.reading.header import name_columns
from topologies.reading.numbers import NumberStyle, doubted_points, is_number
from topologies.reading.rows import (
    SAMPLE,
    Row,
    Rows,
    column_name,
    doubled_names,
    is_total,
    natural_order,
    whole_names,
)


def from_rows(split: Rows, extras: Extras, source: str, stated: bool = False) -> Draft:
    """`stated` says that the user called the file an edge list, so that odd names are taken as they are."""
    draft = Draft(source, lists_directions=True)
    if known := known_header(split):
        header = known
        rows = [row for row in split.rows if row.line > header.line and row.cells != header.cells]
    else:
        header, rows = guess_header(without_title(split.rows, draft), split.comment, draft)
    if not known and not stated and not header.cells[0] and rows and not rows[0].cells[0].isdigit():
        _check_not_matrix(rows, source)
    columns = name_columns(header, rows, source)
    first, second = end_columns(columns, draft.place(header.line), stated)
    starts, ends = columns.pop(first), columns.pop(second)
    if whole := whole_names({*starts, *ends} - {""}):
        starts, ends = ([whole.get(name, name) for name in names] for names in (starts, ends))
        draft.remarks.append(f"names such as {quoted(min(whole))} are read as whole numbers")
    headings = {column_name(cell): cell for cell in header.cells}
    if split.separator != "," and (doubts := doubted_points({headings[name]: columns[name] for name in columns})):
        style = NumberStyle.of_quantities({cell for cells in columns.values() for cell in cells})
        draft.remarks += [] if "." in style.thousands else doubts
    names = {*starts, *ends} - {""}
    for index, (row, start, end) in enumerate(zip(rows, starts, ends, strict=True)):
        values = {headings[name]: cells[index] for name, cells in columns.items()}
        if start and end:
            draft.add_link(start, end, values | extras.get(row.line, {}), row.line)
        elif not start or any(cells[index] for name, cells in columns.items() if meaning(name)):
            raise InputError(
                f"{draft.place(row.line)}, column {quoted(second if start else first)}: the cell is empty. "
                "Name both ends of the link."
            )
        elif _looks_like_a_link(start, names):
            raise InputError(
                f"{draft.place(row.line)}: {quoted(start)} looks like a link with another separator. "
                "Use one separator throughout."
            )
    if halves := [row.line for row, end in zip(rows, ends, strict=True) if not end and any(row.cells[2:])]:
        draft.remarks.append(f"line {halves[0]} has values but only one end, and is read as an agent")
    if not stated and not known:
        _check_names(rows, starts, ends, draft)
        untidy = len({(a, b) for a, b in zip(starts, ends, strict=True) if a != b and "." not in a}) < len(rows)
        if untidy and (len(first) < 3 or not any(likely_ends([first, second]))):
            _check_not_matrix(rows, source)
    if rows and not stated:
        draft.remarks += _doubtful_rows(rows, split.separator, headed=header.line < rows[0].line)
    draft.remarks += doubled_names(names)
    # Sorted, so that the order of the rows does not decide the order of the agents.
    for name in sorted(names, key=natural_order):
        draft.add_node(name, {})
    return draft


def _check_names(rows: list[Row], starts: list[str], ends: list[str], draft: Draft) -> None:
    """Refuses what is most likely other text, cut into pieces."""
    cure = 'If these are the agents\' names, set topology.format = "edge-list".'
    for row, start, end in zip(rows, starts, ends, strict=True):
        opening = [name for name in (start, end) if name.startswith(("(", "[", "{"))]
        if unclosed := [name for name in opening if name.count(name[0]) > sum(map(name.count, ")]}"))]:
            cause = f"{quoted(unclosed[0])} opens a bracket, so this is not an edge list. Remove the brackets."
        elif end in ("->", "--", "<->", "=", ":", "-"):
            cause = f"{quoted(end)} is no name, so this is not an edge list. Write each link as source,target."
        else:
            continue
        raise InputError(f"{draft.place(row.line)}: {cause} {cure}")
    uses = Counter(name for name in (*starts, *ends) if name)
    fractions = [name for name in uses if is_number(name) and not name.isdigit()]
    if len(rows) > 2 and 2 * sum(uses[name] == 1 for name in fractions) > 1.5 * len(rows):
        raise InputError(
            f"{draft.source}: numbers such as {quoted(fractions[0])} stand where names should, so this is not an "
            f"edge list. Give a file of links, or for positions set topology.radius. {cure}"
        )
    if draft.links:
        return
    halves = [parts for name in uses if len(parts := re.split(r"[-–:>/_]+", name)) == 2]
    if len(halves) == len(uses) and not {a for a, _ in halves}.isdisjoint(b for _, b in halves):
        raise InputError(
            f"{draft.place(rows[0].line)}: {quoted(starts[0])} looks like a link. Write it as source,target. {cure}"
        )
    draft.remarks.append("no row has two names, so there are no links")


def _check_not_matrix(rows: list[Row], source: str) -> None:
    """Wide rows with a zero in each, and in the second and third columns, are a matrix that lost its shape."""
    sample = [row.cells for row in rows[:SAMPLE] if len(row.cells) > 3 and is_number(row.cells[1])]
    zeros = [[bool(cell) and not cell.strip("0.,") for cell in cells] for cells in sample]
    if len(zeros) < 3 or sum(map(any, zeros)) < len(zeros) - 1:
        return
    if all(any(row[index] for row in zeros) for index in (1, 2)):
        raise InputError(
            f"{source}: this looks like an adjacency matrix, but its {len(rows):,} rows are no square of numbers. "
            'Give it one row and one column for each agent, or set topology.format = "edge-list".'
        )


def _doubtful_rows(rows: list[Row], separator: str, headed: bool) -> list[str]:
    """Remarks on a first row that may be pandas' default header, and on a last one that may hold totals."""
    remarks, first = [], rows[0].cells
    default = not headed and separator == "," and len(first) > 1 and first == [str(k) for k in range(len(first))]
    if default and rows[1:] and (first[2:] or not any("0" in row.cells for row in rows[1:])):
        remarks.append(f"line {rows[0].line} is read as a link, so remove it if it is pandas' header")
    if is_total(word := rows[-1].cells[0]) and not any(word in row.cells for row in rows[:-1]):
        remarks.append(f"line {rows[-1].line} is read as data, so remove it if it holds totals")
    return remarks


def _looks_like_a_link(name: str, names: set[str]) -> bool:
    parts = re.split(r"[\s,;]+", name)
    return len(parts) > 1 and (all(map(str.isdigit, parts)) or names.issuperset(parts))
