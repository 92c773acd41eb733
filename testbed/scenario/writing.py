"""Writes scenarios as TOML."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from testbed.scenario.convert import to_table
from testbed.scenario.schema import Scenario


def dumps(scenario: Scenario) -> str:
    """TOML that reads back to the same scenario. Paths are written as they stand in it."""
    table = to_table(scenario)
    table["problem"].pop("folder", None)
    faults = table.pop("faults", [])
    text = tomli_w.dumps({key: value for key, value in table.items() if value != {}}, multiline_strings=True)
    return text + "\n" + dump_faults(faults) if faults else text


def dump_faults(faults: Iterable[Mapping[str, Any]]) -> str:
    """Plain fault tables as `[[faults]]` sections, with each list on one line."""

    def section(fault: Mapping[str, Any]) -> str:
        return "".join(f"{key} = {_inline(value)}\n" for key, value in fault.items())

    return "\n".join(f"[[faults]]\n{section(fault)}" for fault in faults)


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value})[len("v = ") : -1]
