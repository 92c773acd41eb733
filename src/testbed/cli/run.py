"""`testbed run`."""

from __future__ import annotations

import sys
from contextlib import ExitStack, redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import AsJson, Settings, exit_code, print_json

if TYPE_CHECKING:
    from testbed.observer.signals import Listener
    from testbed.plan import Plan
    from testbed.result import Result


def run(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="A file, or a shipped name. Without it, the demo."),
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario, and say whether the agents reached the optimum."""
    from testbed.scenario.files import load, parse_settings

    loaded = load(scenario, parse_settings(settings or ()))

    import asyncio

    from rich.console import Console

    from testbed.monitor.summary import summary
    from testbed.plan import Plan

    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's own code may print
        result = asyncio.run(_run(Plan(loaded)))
    if as_json:
        print_json(result.to_json())
    else:
        Console(highlight=False).print(summary(result))
    raise typer.Exit(exit_code(result.status))


async def _run(plan: Plan) -> Result:
    from rich.console import Console

    from testbed.api import interruptible
    from testbed.monitor.progress import ProgressBar
    from testbed.session import Session

    console = Console(stderr=True)
    with ExitStack() as stack:
        listeners: list[Listener] = []
        if console.is_terminal:
            listeners.append(stack.enter_context(ProgressBar(console, plan.scenario.run)))
        async with Session(plan, listeners) as session:
            with interruptible(session):
                return await session.finish()
