"""`testbed campaign`."""

from __future__ import annotations

import sys
from contextlib import closing, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import INTERRUPTED, NOT_CONVERGED, Scheduler, Settings, Workers, complain
from testbed.cli.shrink import RUNS, Out, Runs
from testbed.output.formatting import plain
from topologies.errors import InputError, counted

if TYPE_CHECKING:
    from testbed.experiments.campaign.case import Case
    from testbed.experiments.campaign.judging import Verdict


def campaign(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]", help="Keys that every trial keeps, such as your own problem or algorithm."
        ),
    ] = None,
    settings: Settings = None,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**7, help="How many trials.")] = 1000,
    first: Annotated[int, typer.Option(metavar="NUMBER", min=0, max=2**62, help="The first trial's number.")] = 0,
    disguised: Annotated[
        bool, typer.Option("--disguised", help="Draw only problems in other units and origins, to test the verdict.")
    ] = False,
    shrink: Annotated[int, typer.Option(metavar="N", min=0, help="The most failures to shrink.")] = 3,
    no_shrink: Annotated[bool, typer.Option("--no-shrink", help="Print every failure as it was drawn.")] = False,
    runs: Runs = RUNS,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check that random mixes of graph, problem, links and faults all reach the optimum.

    Keys from SCENARIO and --set stay fixed, and the rest is drawn. Each failure is printed as a scenario that
    replays it, and the first few are shrunk. The exit code is 3 if there was any.
    """
    from testbed.experiments.campaign.draws import draw_trial, fixed_keys
    from testbed.experiments.campaign.judging import Complaint
    from testbed.experiments.campaign.printing import account_of, publish
    from testbed.experiments.campaign.shrinking import Shrunk
    from testbed.experiments.campaign.summary import summary
    from testbed.experiments.campaign.trials import run_trial, shrink_trial, worth_shrinking
    from testbed.experiments.pool import Failure, check_pool, run_all
    from testbed.output.files import make_folder
    from testbed.output.progress import progress_of
    from testbed.scenario.assignments import parse_settings

    check_pool(workers, scheduler)
    fixed = fixed_keys(scenario, parse_settings(settings or ()), disguised)
    with redirect_stdout(sys.stderr):  # a user's own code may print
        draw_trial(first, fixed)  # keys that fit no draw are refused once, and not in every trial
    if out:
        make_folder(out)

    verdicts: dict[int, Verdict] = {}
    complaints: dict[int, Complaint] = {}
    broken: dict[int, str] = {}
    shrunk: dict[int, Shrunk] = {}
    code = 0
    try:
        outcomes = run_all(partial(run_trial, fixed=fixed), range(first, first + trials), workers, scheduler)
        with closing(outcomes), progress_of("trials", trials) as advance:
            for number, verdict in outcomes:
                advance()
                if isinstance(verdict, Failure):
                    broken[number] = verdict.reason
                    continue
                verdicts[number] = verdict
                if verdict.complaint:
                    complaints[number] = verdict.complaint
        if chosen := worth_shrinking(complaints, 0 if no_shrink else shrink):
            complain(
                f"Shrinking {len(chosen):,} of {counted(len(complaints), 'failure')}. Ctrl-C prints them as they are."
            )
        with closing(run_all(partial(shrink_trial, fixed=fixed, runs=runs), chosen, workers, scheduler)) as results:
            for (number, _), result in results:
                if isinstance(result, Failure):
                    complain(f"Trial {number} could not be shrunk. {result.reason}")
                else:
                    shrunk[number] = result
    except KeyboardInterrupt:
        code = INTERRUPTED
    finally:  # what was found must not be lost
        texts = broken | {number: complaint.text for number, complaint in complaints.items()}
        for number in sorted(texts, key=lambda number: (number in shrunk, number)):  # the shrunk ones stay in view
            if best := shrunk.get(number):
                case, comments = best.case, [f"Trial {number}: {best.complaint.text}", account_of(best)]
                print(publish(case, comments, f"trial-{number}", out))
            else:
                _print_as_drawn(number, texts[number], fixed, out)
    for line in summary(verdicts, len(broken)):
        print(f"# {plain(line)}")
    raise typer.Exit(code or (NOT_CONVERGED if texts else 0))


def _print_as_drawn(number: int, complaint: str, fixed: Case, out: Path | None) -> None:
    from testbed.experiments.campaign.draws import draw_trial
    from testbed.experiments.campaign.printing import publish

    try:
        with redirect_stdout(sys.stderr):
            case = draw_trial(number, fixed)
    except InputError:  # which is what the complaint says
        print(f"# Trial {number}: {plain(complaint)}\n")
    else:
        print(publish(case, [f"Trial {number}: {complaint}"], f"trial-{number}", out))
