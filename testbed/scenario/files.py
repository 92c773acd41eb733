"""Reads scenarios from files, shipped names and Python dicts, applies `--set`, and writes them as TOML."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from testbed.scenario.checks import checked
from testbed.scenario.convert import as_word, from_table, to_table
from testbed.scenario.dotted import anchored, assign_all, copied, split, value_lists
from testbed.scenario.schema import Scenario
from topologies.errors import InputError, located, quoted, suggestion
from topologies.reading.text import read_text

EXAMPLES = Path(__file__).parent / "examples"
DEMO = "demo"
LARGEST_FILE = 16 * 2**20  # characters

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario | None
"""A file, a folder that holds scenario.toml, a shipped name, the tables themselves, or None for the demo."""


def shipped() -> dict[str, str]:
    """The shipped scenarios by name, each with the comment on its first line."""
    files = sorted(EXAMPLES.glob("*.toml"))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in files}


def load(source: Source = None, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario. `settings` replace keys named as in "network.loss"."""
    written, name, folder = open_source(source)
    with located(name):
        table = anchored((), copied(written), folder)
        assign_all(table, settings or {})
        scenario = checked(msgspec.structs.replace(from_table(table, Scenario), source=name, folder=str(folder)))
        if not scenario.sweep:
            return scenario
        lists = value_lists(scenario.sweep.vary, "sweep.vary")
        vary = {key: [anchored(split(key), value, folder) for value in values] for key, values in lists.items()}
        return msgspec.structs.replace(scenario, sweep=msgspec.structs.replace(scenario.sweep, vary=vary))


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` pairs."""
    texts = _pairs(assignments, "--set", "KEY=VALUE, such as network.loss=0.2")
    return {key: parse_value(text) for key, text in texts.items()}


def parse_lists(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Read `KEY=A,B,C` pairs. The list may stand in brackets."""
    lists = {}
    for key, text in _pairs(assignments, "--vary", "KEY=A,B,C, such as network.loss=0,0.1,0.3").items():
        values = parse_value(text if isinstance(parse_value(text), list) else f"[{text}]")
        if not isinstance(values, list):
            bare = text.strip()[1:-1] if re.fullmatch(r"\s*\[.*\]\s*", text) else text
            values = [parse_value(item) for item in bare.split(",") if item.strip()]
        lists[key] = values
    return lists


def _pairs(assignments: Iterable[str], option: str, form: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for assignment in assignments:
        match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", assignment, re.DOTALL)
        if not match:
            raise InputError(f"{option} {quoted(assignment)} needs the form {form}.")
        texts.pop(match[1].strip(), None)  # the last one wins, in its own place in the order
        texts[match[1].strip()] = match[2]
    return texts


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return {"true": True, "false": False}.get(text.strip().lower(), text.strip())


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


def locate(source: str | os.PathLike[str] | None) -> tuple[Path, str]:
    """The file that a name stands for, and what to call it."""
    name = DEMO if source is None else os.fspath(source)
    path = Path(os.path.expanduser(name))
    if source is not None and os.path.isfile(path / "scenario.toml"):
        return path / "scenario.toml", str(path / "scenario.toml")
    if source is not None and os.path.exists(path) and not os.path.isdir(path):
        return path, name
    known = shipped()
    if as_word(name) in known:
        return EXAMPLES / f"{as_word(name)}.toml", as_word(name)
    if os.path.isdir(path):
        raise InputError(f"{name}: this is a folder with no scenario.toml in it. Name the scenario's file.")
    offer = suggestion(name, known) or " `testbed init --list` shows the shipped ones."
    raise InputError(f"{name}: there is no such file, and no shipped scenario of that name.{offer}")


def open_source(source: Source) -> tuple[Mapping[str, Any], str, Path]:
    if isinstance(source, Scenario):
        return to_table(source), source.source, Path(source.folder)
    if isinstance(source, Mapping):
        return source, "scenario", Path.cwd()
    if not isinstance(source, str | os.PathLike | None):
        raise InputError(f"a scenario is a path, a shipped name or a dict, not {type(source).__name__}.")
    path, name = locate(source)
    text = read_text(path)
    if len(text) > LARGEST_FILE:
        raise InputError(f"{name}: a scenario may hold {LARGEST_FILE >> 20} MiB at most. Keep data in a table.")
    if not text.strip():
        raise InputError(f"{name}: the file is empty. `testbed init` writes a scenario to start from.")
    try:
        return tomllib.loads(_plain_toml(text)), name, path.absolute().parent
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: this is not valid TOML: {error}.{_toml_hint(text, str(error))}") from None


def _plain_toml(text: str) -> str:
    """Mend what editors and Windows do to a file, where it can have only one meaning."""
    if fenced := re.fullmatch(r"(\s*)```\w*(.*)```", text.rstrip(), re.DOTALL):  # pasted from Markdown
        text = fenced[1] + fenced[2]
    text = re.sub(r"(?m)^[\u00a0\u3000]+|[\u00a0\u3000]+(?==|$)|(?<==)[\u00a0\u3000]+", " ", text)

    def as_slashes(match: re.Match[str]) -> str:
        # In "data\new.csv", TOML would read \n as a line break. No path holds one.
        return match[1] + re.sub(r"\\\\|\\(?![uU][0-9A-Fa-f]{4})", "/", match[2])

    return re.sub(
        r'(?mi)((?:^|[{,.])[ \t]*"?(?:file|data|moves|trace)"?[ \t]*=[ \t]*)("[^"\n]*"|\[[^\[\]]*\])', as_slashes, text
    )


def _toml_hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[: int(found[1])][-1] if found else text.rstrip("\n").rpartition("\n")[2]
    if re.search("[“”‘’]", line):
        return ' The line has curly quotes. Use straight ones: ".'
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point."
    if bare := re.search(r"=\s*([^\s\"'\[{#][^#]*?)\s*(#|$)", line):
        return f" Text, and numbers with a unit, need quotes, such as {quoted(bare[1])}."
    return ""
