"""`testbed reproduce`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import INTERRUPTED, NOT_CONVERGED, Scheduler, Workers, complain
from testbed.output.formatting import plain
from topologies.errors import InputError, counted

MOST_SEEDS = 1000


def reproduce(
    seeds: Annotated[int, typer.Option(metavar="N", help="How many random graphs and data sets.")] = 10,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for figures and data.")] = Path("reproduction"),
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the paper's experiment with real agents, and check its claims.

    A seed is 20 runs of 50 agents. Ctrl-C reports the seeds that are done.
    """
    from testbed.experiments.pool import check_pool
    from testbed.output.files import make_folder

    if not 1 <= seeds <= MOST_SEEDS:
        raise InputError(f"--seeds {seeds} is out of range. Give 1 to {MOST_SEEDS:,}.")
    check_pool(workers, scheduler)
    make_folder(out)

    from testbed.experiments.paper.reproduction import Reproduction

    reproduction, code = Reproduction(range(1, seeds + 1)), 0
    try:
        reproduction.run(workers, scheduler)
    except KeyboardInterrupt:
        code = INTERRUPTED
        complain(f"Stopped with {len(reproduction.seeds)} of {counted(seeds, 'seed')} done.")
    for trial, failure in reproduction.failures.items():
        complain(f"Seed {trial.seed} is left out, since {trial.method.label} failed: {failure.reason}")
    if reproduction.seeds:
        print(reproduction, end="\n\n", flush=True)
        print(plain(f"Wrote {', '.join(reproduction.write(out))} in {out}."))
    raise typer.Exit(code or (NOT_CONVERGED if reproduction.failures else 0))
