"""The jobs that a campaign hands to its workers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from testbed.experiments.campaign.case import Case
from testbed.experiments.campaign.disguised.keys import is_disguised
from testbed.experiments.campaign.draws import NOTHING_FIXED, draw_trial, must_converge
from testbed.experiments.campaign.judging import Complaint, Verdict, raised, run_and_judge
from testbed.experiments.campaign.optimum import Unchecked, cvxpy_for
from testbed.experiments.campaign.printing import progress_lines
from testbed.experiments.campaign.shrinking import Shrinker, Shrunk
from topologies.errors import InputError

_TRUE_FAILURES = ("wrong", "limit", "diverged")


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
    return _judged(case, run_and_judge(plan, must_converge(case.tables)))


def _judged(case: Case, verdict: Verdict) -> Verdict:
    """Agents are not told of false numbers. A true verdict of failure is counted apart, if they alone caused it."""
    faults = case.tables.get("faults", [])
    honest = [fault for fault in faults if fault["kind"] != "lie" and not fault.get("noise")]
    if verdict.complaint and verdict.complaint.kind in _TRUE_FAILURES and len(honest) < len(faults):
        without_them = run_and_judge(case.changed(faults=honest).plan())
        return verdict if without_them.complaint else replace(verdict, complaint=None, misled=True)
    return verdict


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
