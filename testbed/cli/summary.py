"""The summary that a run leaves in the terminal."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from testbed.output.formatting import plain, seconds, size, small
from testbed.result import AgentResult, Recovery, Result
from testbed.result.control import Control
from topologies.errors import counted

STATUS_STYLES = {
    "converged": "green",
    "completed": "green",
    "failed": "red",
    "wrong": "red",
    "diverged": "red",
    "unverified": "yellow",
    "limit": "yellow",
    "interrupted": "yellow",
}
SHOWN_NUMBERS, SHOWN_COEFFICIENTS, SHOWN_AGENTS, SHOWN_FAULTS = 10, 32, 4, 12
LONGEST_NAME = 32  # characters


def summary(result: Result) -> RenderableType:
    living = {name: agent for name, agent in result.agents.items() if agent.alive}
    rows = Table.grid(padding=(0, 2))
    rows.add_column(style="bold", no_wrap=True)
    rows.add_column(overflow="fold")
    for label, text in (
        ("Ticks", _ticks(result.control) if result.control else ""),
        ("Answer", "" if result.control else _answer(living, result.coefficients, result.violation)),
        ("Prices", _prices(result, living)),
        ("Objective", _objective(result)),
        ("Error", _error(result)),
        ("Violation", f"{result.violation:.2g}, at {plain(result.violated_at)}" if result.violated_at else ""),
        ("Rounds", f"{result.rounds:,}"),
        ("Time", f"{seconds(result.emulated_time)} emulated, {seconds(result.wall_time)} on this computer"),
        ("Traffic", _traffic(result)),
        (
            "Agents",
            f"{len(living):,} alive" + (f" of {len(result.agents):,}" if len(living) < len(result.agents) else ""),
        ),
        ("Cliques", clique_sizes({tuple(clique) for agent in living.values() for clique in agent.cliques})),
        ("Parameters", _parameters(living.values())),
        ("Work", _work(living.values())),
        *(("Note", plain(note)) for note in result.notes),
    ):
        if text:
            rows.add_row(label, Text(text))
    verdict = Text.assemble((result.status, f"bold {STATUS_STYLES[result.status]}"), ": ", plain(result.reason))
    plant = (_plant(result.control), "") if result.control and result.control.sum else ()
    return Group(verdict, "", *plant, rows, *(("", _faults(result)) if result.faults else ()))


def _ticks(control: Control) -> str:
    counts = {
        "infeasible": control.infeasible,
        "plans missing": control.missing_plans,
        "plans made with no new round": control.stale_plans,
    }
    return ", ".join([f"{control.ticks:,}", *(f"{count:,} {words}" for words, count in counts.items() if count)])


def _plant(control: Control) -> Table:
    headings, *rows = control.rows()
    table = Table(box=None, pad_edge=False, header_style="bold")
    for k, heading in enumerate(headings):
        table.add_column(heading, justify="right" if k else "left", overflow="fold")
    for row in rows[:SHOWN_COEFFICIENTS]:
        table.add_row(*(Text(plain(cell)) for cell in row))
    return table


def clique_sizes(cliques: Iterable[Sequence[str]]) -> str:
    sizes = sorted(Counter(map(len, cliques)).items())
    parts = ", ".join(
        f"{count:,} of {counted(members, 'agent') if k == 0 else members}" for k, (members, count) in enumerate(sizes)
    )
    return f"{sum(count for _, count in sizes):,} ({parts})" if sizes else ""


def _number(value: float | None) -> str:
    """Map coordinates and times differ only in their later digits."""
    if value is None:
        return "nan"
    return f"{value:.1f}" if 1e4 <= abs(value) < 1e13 else f"{value + 0.0:.4g}"


def _vector(x: Sequence[float | None], shown: int) -> str:
    numbers = ", ".join(map(_number, x[:shown]))
    return f"[{numbers}{f', ... {len(x):,} in all' if len(x) > shown else ''}]"


def _named(names: Sequence[str], columns: dict[str, Sequence[float | None]]) -> list[str]:
    """A line for each coefficient, and a column of values under each heading."""
    labels = [Text(plain(name)) for name in ("", *names[:SHOWN_COEFFICIENTS])]
    width = min(max(label.cell_len for label in labels), LONGEST_NAME)
    for label in labels:
        label.truncate(width, overflow="ellipsis", pad=True)
    lines = [label.plain for label in labels]
    for heading, x in columns.items():
        cells = [heading, *("nan" if value is None else f"{value + 0.0:.5g}" for value in x[:SHOWN_COEFFICIENTS])]
        width = max(map(len, cells))
        lines = [f"{line}  {cell:>{width}}" for line, cell in zip(lines, cells, strict=True)]
    rest = len(names) - SHOWN_COEFFICIENTS
    return [*lines, f"and {rest:,} more coefficients; --json gives them all"] if rest > 0 else lines


def _answer(living: dict[str, AgentResult], names: Sequence[str], violation: float | None) -> str:
    if not living:
        return ""
    first = next(iter(living.values())).x
    largest = max((abs(value or 0.0) for value in first), default=0.0)
    # Far from zero, agents that are not meant to agree also share their first digits.
    close = min(1e-4 * largest, max(len(living) * (violation or 0.0), 1e-4 * min(largest, 1.0), 1e-10 * largest))

    def same(x: Sequence[float | None]) -> bool:
        pairs = zip(x, first, strict=False)
        return len(x) == len(first) and all(abs((a or 0.0) - (b or 0.0)) <= close for a, b in pairs)

    named = bool(names) and all(len(agent.x) == len(names) for agent in living.values())
    if all(same(agent.x) for agent in living.values()):
        if named:
            return "\n".join(["the same at every agent", *_named(names, {"": first})[1:]])
        return f"x = {_vector(first, SHOWN_NUMBERS)} at every agent"
    shown = {plain(name): agent.x for name, agent in list(living.items())[:SHOWN_AGENTS]}
    lines = _named(names, dict(shown)) if named else [f"{name}: {_vector(x, 4)}" for name, x in shown.items()]
    rest = len(living) - SHOWN_AGENTS
    return "\n".join([*lines, f"and {rest:,} more agents; --json gives them all"] if rest > 0 else lines)


def _prices(result: Result, living: dict[str, AgentResult]) -> str:
    """Those of the total and of named constraints, or else what the couplings charge."""
    lines = [f"{_vector(_rounded(result.total_prices), SHOWN_NUMBERS)} for the total"] if result.total_prices else []
    named: dict[str, list[float | None]] = {}
    for agent in living.values():
        for name, values in agent.duals.items():
            named.setdefault(name, []).extend(_flat(values))
    lines += [f"{plain(name)}: {_span(values)}" for name, values in list(named.items())[:SHOWN_AGENTS]]
    if not lines and (charged := [price for agent in living.values() for price in agent.prices]):
        return f"{_span(charged)} for the entries of x"
    rest = len(named) - SHOWN_AGENTS
    return "\n".join([*lines, f"and {rest:,} more constraints; --json gives them all"] if rest > 0 else lines)


def _rounded(prices: Sequence[float | None]) -> list[float | None]:
    """What is left of a price that falls towards zero is shown as zero."""
    least = 1e-6 * max((abs(price or 0.0) for price in prices), default=0.0)
    return [price and price * (abs(price) >= least) for price in prices]


def _flat(values: Any) -> list[float | None]:
    return [number for each in values for number in _flat(each)] if isinstance(values, list) else [values]


def _span(values: Sequence[float | None]) -> str:
    known = [value for value in _rounded(values) if value is not None]
    return " to ".join(dict.fromkeys(_number(end(known, default=None)) for end in (min, max)))


def _objective(result: Result) -> str:
    if result.objective is None:
        return ""
    best = "" if result.optimum is None else f" (centralised: {result.optimum:.8g})"
    if result.feasible is False:
        return f"none to compare, since the agents still disagree or break a constraint{best}"
    return f"{result.objective:.8g}{best}"


def _error(result: Result) -> str:
    parts = [
        f"{small(value)} {words}"
        for value, words in (
            (result.error, "from the centralised x"),
            (result.optimality, "by the optimality conditions"),
        )
        if value is not None
    ]
    return ", ".join(parts)


def _traffic(result: Result) -> str:
    traffic = result.messages
    counts = {key: getattr(traffic, key) for key in ("dropped", "resent", "duplicated", "corrupted", "rejected")}
    fates = ", ".join(f"{count:,} {key}" for key, count in counts.items() if count or key == "dropped")
    return f"{counted(traffic.sent, 'message')}, {size(traffic.bytes)}; {fates}"


def _parameters(agents: Collection[AgentResult]) -> str:
    values: dict[str, list[float]] = {}
    for agent in agents:
        for key, value in agent.parameters.items():
            if value is not None:
                values.setdefault(key, []).append(value)
    ends = {key: dict.fromkeys(f"{end(found):.3g}" for end in (min, max)) for key, found in values.items()}
    ranges = ", ".join(f"{plain(key)} {' to '.join(shown)}" for key, shown in ends.items())
    return ranges + ("; gamma times a curvature matrix" if any(agent.metric == "matrix" for agent in agents) else "")


def _work(agents: Iterable[AgentResult]) -> str:
    counts = [agent.proxes for agent in agents]
    if not any(counts):
        return ""
    median = statistics.median_low(counts)
    return f"{sum(counts):,} clique proxes; {median:,} at the median agent, {max(counts):,} at most"


def _faults(result: Result) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("At", justify="right", no_wrap=True)
    table.add_column("Fault", overflow="fold")
    for heading in ("Noticed in", "Recovered in", "Messages"):
        table.add_column(heading, justify="right", no_wrap=True)
    changes: list[tuple[Recovery, str]] = []
    for fault in result.faults:
        changes += [(r, words + fault.description) for r, words in ((fault.onset, ""), (fault.repair, "end of ")) if r]
    changes.sort(key=lambda change: change[0].time)
    for recovery, words in changes[:SHOWN_FAULTS]:
        messages = "-" if recovery.messages is None else f"{recovery.messages:,}"
        table.add_row(
            seconds(recovery.time),
            Text(plain(words)),
            seconds(recovery.noticed),
            seconds(recovery.recovered),
            messages,
        )
    if len(changes) > SHOWN_FAULTS:
        table.add_row("", f"and {len(changes) - SHOWN_FAULTS:,} more; --json gives them all")
    return table
