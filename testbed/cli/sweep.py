"""`testbed sweep`."""

from __future__ import annotations

import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.common import INTERRUPTED, NOT_CONVERGED, AsJson, Scheduler, Settings, Workers, complain, print_json
from testbed.output.formatting import plain, seconds
from topologies.errors import counted

if TYPE_CHECKING:
    from testbed.experiments.sweep.run import BaseStudy

Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=A,B,C", help="Try each value, as in network.loss=0,0.1,0.3. Repeatable."),
]
Seeds = Annotated[
    int | None, typer.Option(metavar="N", help="Seeds for each point. Without it, sweep.seeds, or else 5.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Discard the folder's runs, instead of resuming.")]


def sweep(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A file, or a shipped name such as loss-study or demo.")
    ],
    vary: Vary = None,
    seeds: Seeds = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. Without it, one in sweeps/.")
    ] = None,
    fresh: Fresh = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Run a grid of settings over seeds, and tabulate and plot it.

    The grid comes from --vary and from the scenario's [sweep] table. After an interruption, the same command
    resumes. The exit code is 0 even if some runs did not converge, and 3 if any failed with an error.
    """
    from testbed.experiments.pool import check_pool
    from testbed.experiments.sweep.grid import lay_out
    from testbed.experiments.sweep.run import OwnInput, Study
    from testbed.scenario.assignments import parse_lists, parse_settings

    check_pool(workers, scheduler)
    grid = lay_out(scenario, parse_lists(vary or ()), seeds, parse_settings(settings or ()))
    with redirect_stdout(sys.stderr):  # a user's own code may print
        study = Study(grid, OwnInput(), progress=True)
    carry_out(study, out, fresh, workers, scheduler, as_json)


def carry_out(
    study: BaseStudy[Any], out: Path | None, fresh: bool, workers: int | None, scheduler: str | None, as_json: bool
) -> None:
    """Do the runs that are missing, print what they found, and exit."""
    import msgspec

    from testbed.experiments.sweep.store import FORMAT

    study.keep_in(out, fresh)
    kept, started, code = len(study.runs), time.monotonic(), 0
    if kept:
        complain(f"{study.folder} holds {kept:,} of the {counted(study.total, 'run')} already. --fresh discards them.")
    try:
        study.run(workers, scheduler)
    except KeyboardInterrupt:
        code = INTERRUPTED
    elapsed, findings = time.monotonic() - started, study.findings()
    if as_json:
        whole = {"format": FORMAT, "folder": str(study.folder), "summary": findings.summary, "runs": findings.runs}
        print_json(msgspec.json.encode(whole).decode())
    elif study.runs:
        print(findings, flush=True)
    if code:
        complain(f"Stopped with {len(study.runs):,} of {study.total:,} runs in {study.folder}. Repeat to resume.")
        raise typer.Exit(code)
    study.conclude()
    if not as_json:
        took = f"{counted(study.total - kept, 'run')} took {seconds(elapsed)}. " if study.total > kept else ""
        files = f"{', '.join(study.contents.tables)} and {study.contents.figure}"
        print(plain(f"{took}Wrote {files} in {study.folder}."))
    raise typer.Exit(NOT_CONVERGED if any(run.status == "failed" for run in study.runs.values()) else 0)
