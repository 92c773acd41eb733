"""The rows that `data` faults hand to agents in mid-run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from testbed.plugins.reference import own_code
from testbed.problems import registry
from testbed.problems.problem import Data
from testbed.scenario.schema import Fault
from topologies.errors import InputError, quoted


def later_rows(
    fault: Fault, problem: Mapping[str, Any], names: Sequence[str], seed: int, notes: list[str], columns: Sequence[str]
) -> dict[str, Data]:
    """By agent. Without a table, rows are generated anew, from the seed and the fault's time."""
    if fault.data is not None:
        rows = registry.deal_later(problem, fault.data, names, notes, columns, seed)
    elif problem.get("data") is not None or own_code(problem["kind"]):
        raise InputError("data is missing. Name a table of new rows, since this problem's are not generated.")
    else:
        rows = registry.deal(problem, names, seed + ((1 + round(fault.at * 1e6)) << 20))
    if bare := [name for name in fault.agents if name not in rows]:
        raise InputError(f"{fault.data} has no rows for agent {quoted(bare[0])}. Add some, or do not name it.")
    return {name: rows[name] for name in fault.agents or rows}
