"""`testbed campaign`."""

from __future__ import annotations

from contextlib import closing
from typing import Annotated

import typer

from testbed.cli.common import NOT_CONVERGED
from testbed.cli.sweep import Scheduler, Workers
from testbed.monitor.words import counted, plain


def campaign(
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**7, help="How many trials.")] = 1000,
    first: Annotated[int, typer.Option(metavar="NUMBER", min=0, max=2**62, help="The first trial's number.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check that random mixes of graph, problem and faults all converge.

    Each failure is printed as a scenario that replays it. The exit code is 3 if there was any.
    """
    from testbed.experiments.campaign import draw_scenario, run_trial
    from testbed.experiments.output import progress_of
    from testbed.experiments.pool import Failure, run_all
    from testbed.scenario.files import dumps, load

    complaints, rounds, faults = {}, [], 0
    outcomes = run_all(run_trial, range(first, first + trials), workers, scheduler)
    try:
        with closing(outcomes), progress_of("trials", trials) as advance:
            for number, trial in outcomes:
                advance()
                if isinstance(trial, Failure):
                    complaints[number] = trial.reason
                    continue
                rounds.append(trial.rounds)
                faults += trial.faults
                if trial.complaint:
                    complaints[number] = trial.complaint
    finally:  # Ctrl-C must not lose what was found
        for number, complaint in sorted(complaints.items()):
            print(f"# Trial {number}: {plain(complaint)}\n{dumps(load(draw_scenario(number)))}")
    print(f"# {trials - len(complaints):,} of {counted(trials, 'trial')} passed, through {counted(faults, 'fault')}.")
    if rounds:
        print(f"# Rounds: {sorted(rounds)[len(rounds) // 2]:,} at the median, and {max(rounds):,} at most.")
    raise typer.Exit(NOT_CONVERGED if complaints else 0)
