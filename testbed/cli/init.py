"""`testbed init`."""

from __future__ import annotations

import os
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from testbed.output.formatting import plain
from topologies.errors import InputError, quoted, suggestion


def init(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="The shipped scenario to start from.")] = "starter",
    show: Annotated[bool, typer.Option("--list", help="List the shipped scenarios.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write in.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write a commented scenario and its data, to start from."""
    from testbed.output.files import writing
    from testbed.scenario.dotted import with_files
    from testbed.scenario.files import EXAMPLES, shipped

    known = shipped()
    if show:
        width = max(map(len, known))
        print("\n".join(f"{key:{width}}  {about}" for key, about in known.items()))
        return
    if name not in known:
        offer = suggestion(name, known) or " `testbed init --list` shows them."
        raise InputError(f"There is no shipped scenario {quoted(name)}.{offer}")
    table = tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8"))
    files = [f"{name}.toml"]
    with_files((), table, lambda _, file: files.append(file))
    if not force and (taken := [file for file in files if os.path.lexists(out / file)]):
        raise InputError(f"{out / taken[0]} exists already. Choose another folder with --out, or pass --force.")
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        for file in files:
            (out / file).write_bytes((EXAMPLES / file).read_bytes())
    print(plain(f"Wrote {', '.join(str(out / file) for file in files)}."))
    print(plain(f"Run it with: testbed run {shlex.quote(str(out / files[0]))}"))
