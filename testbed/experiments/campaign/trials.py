"""The jobs that a campaign hands to its workers."""

from __future__ import annotations

from collections.abc import Mapping

from testbed.experiments.campaign.case import Case
from testbed.experiments.campaign.disguised.keys import is_disguised
from testbed.experiments.campaign.draws import NOTHING_FIXED, draw_trial, must_converge
from testbed.experiments.campaign.judging import Complaint, Verdict, raised, run_and_judge
from testbed.experiments.campaign.optimum import Unchecked, cvxpy_for
from testbed.experiments.campaign.printing import progress_lines
from testbed.experiments.campaign.shrinking import Shrinker, Shrunk
from topologies.errors import InputError


def run_trial(number: int, fixed: Case = NOTHING_FIXED) -> Verdict:
    case = draw_trial(number, fixed)
    try:
        if is_disguised(case.tables):
            cvxpy_for(0)  # which states some of them, and judges all
        plan = case.plan()
    except Unchecked as reason:
        return Verdict(unchecked=str(reason))
    except InputError as refusal:
        return Verdict(raised(refusal))
    return run_and_judge(plan, must_converge(case.tables))


def shrink_trial(failure: tuple[int, Complaint], fixed: Case, runs: int) -> Shrunk:
    number, complaint = failure
    return Shrinker(draw_trial(number, fixed), complaint, runs, progress_lines(f"Trial {number}, run", runs)).shrink()


def worth_shrinking(complaints: Mapping[int, Complaint], count: int) -> list[tuple[int, Complaint]]:
    """The first of each kind of failure, then the second of each, and so on."""
    seen: dict[str, int] = {}
    ranked = []
    for number, complaint in sorted(complaints.items()):
        seen[complaint.kind] = seen.get(complaint.kind, 0) + 1
        ranked.append((seen[complaint.kind], number))
    return [(number, complaints[number]) for _, number in sorted(ranked)[:count]]
