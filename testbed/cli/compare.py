"""`testbed compare`."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import AsJson, Scheduler, Settings, Workers
from testbed.cli.sweep import Fresh, Seeds, Vary, carry_out


def compare(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A file, or a shipped name such as consensus or comparison.")
    ],
    algorithms: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithms",
            "-a",
            metavar="A,B,C",
            help="Shipped names, or your own module:Class. Without it, those that the scenario lists, or else all.",
        ),
    ] = None,
    error: Annotated[float, typer.Option(metavar="E", help="The relative error to reach.")] = 1e-6,
    rounds: Annotated[
        int | None, typer.Option(metavar="N", help="The most rounds. Without it, run.max_rounds if set, or else 1,000.")
    ] = None,
    search: Annotated[bool, typer.Option(help="Search for each baseline's best step, or take its default.")] = True,
    vary: Vary = None,
    seeds: Seeds = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. Without it, one in comparisons/.")
    ] = None,
    fresh: Fresh = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Run several algorithms on the same problems, and tabulate and plot what each needs.

    Baselines get their best step from a bounded search. After an interruption, the same command resumes. The exit
    code is 0 even if some algorithms do not get there, and 3 if any run failed with an error.
    """
    from testbed.experiments.compare.run import ComparisonStudy, Rules
    from testbed.experiments.pool import check_pool
    from testbed.experiments.sweep.run import OwnInput
    from testbed.scenario.assignments import parse_lists, parse_settings

    check_pool(workers, scheduler)
    lists = [parse_lists([f"algorithms={text}"])["algorithms"] for text in algorithms or ()]
    named = [each for listed in lists for each in listed] if algorithms else None
    laid_out = parse_lists(vary or ()), seeds, parse_settings(settings or ())
    with redirect_stdout(sys.stderr):  # a user's own code may print
        study = ComparisonStudy(named, scenario, *laid_out, OwnInput(), Rules(error, rounds, search), progress=True)
    carry_out(study, out, fresh, workers, scheduler, as_json)
