"""`testbed collect`."""

from __future__ import annotations

import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import NOT_CONVERGED, AsJson, Settings, print_json


def collect(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="The one that was deployed.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that holds the agents' answers.")],
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Say whether the answers of deployed agents are the optimum.

    Give the same --set options as to `testbed deploy`.
    """
    from testbed.scenario.assignments import parse_settings
    from testbed.scenario.files import load

    loaded = load(scenario, parse_settings(settings or ()))

    from msgspec.structs import replace
    from rich.console import Console

    from testbed.cli.summary import summary
    from testbed.observer import collected
    from testbed.planning.plan import Plan
    from testbed.runtimes.standalone.deployment import as_deployed

    started = time.monotonic()
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's own code may print
        result = collected.collect(Plan(replace(as_deployed(loaded), faults=(), random_faults=None)), folder)
    result.wall_time = time.monotonic() - started
    if as_json:
        print_json(result.to_json())
    else:
        Console(highlight=False).print(summary(result))
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)
