"""The counts with which a campaign ends."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from testbed.experiments.campaign.judging import WRONG_X, WRONGLY_REJECTED, Verdict
from topologies.errors import counted

_NAMED = 8  # trials in a line


def summary(by_number: Mapping[int, Verdict], broken: int) -> list[str]:
    verdicts = by_number.values()
    passed, faults = sum(not verdict.complaint for verdict in verdicts), sum(verdict.faults for verdict in verdicts)
    lines = [f"{passed:,} of {counted(len(verdicts) + broken, 'trial')} passed, through {counted(faults, 'fault')}."]
    if rounds := sorted(verdict.rounds for verdict in verdicts):
        lines.append(f"Rounds: {rounds[len(rounds) // 2]:,} at the median, and {rounds[-1]:,} at most.")
    if excused := sum(verdict.excused for verdict in verdicts):
        lines.append(f"{excused:,} passed without converging, as raw data may under a model for each agent.")
    if misled := [number for number, verdict in sorted(by_number.items()) if verdict.misled]:
        lines.append(_line("Passed with a true verdict, but never recovered from a lie or noise", misled))
    lines += _disguised(by_number)
    for reason, count in Counter(verdict.unchecked for verdict in verdicts if verdict.unchecked).most_common():
        lines.append(f"In {counted(count, 'trial')}, x had no independent check: {reason}.")
    return lines


def _disguised(verdicts: Mapping[int, Verdict]) -> list[str]:
    compared = {number: verdict.comparison for number, verdict in sorted(verdicts.items()) if verdict.comparison}
    if not compared:
        return []
    kinds = {number: complaint.kind for number in compared if (complaint := verdicts[number].complaint)}
    statuses = Counter(each.status for each in compared.values()).most_common()
    right = sum(each.is_right for each in compared.values())
    return [
        f"{counted(len(compared), 'disguised run')} ended, {right:,} at the right answer: "
        + ", ".join(f"{count:,} {status}" for status, count in statuses)
        + ".",
        _line("Falsely converged", [number for number, kind in kinds.items() if kind == WRONG_X]),
        _line("A false optimum", [number for number, each in compared.items() if each.has_false_optimum]),
        _line("Wrong on a right answer", [number for number, kind in kinds.items() if kind == WRONGLY_REJECTED]),
        _line("A small error on a wrong answer", [n for n, each in compared.items() if each.understates_error]),
        _line("Unverified", [number for number, each in compared.items() if each.status == "unverified"]),
    ]


def _line(what: str, numbers: Sequence[int]) -> str:
    named = ", ".join(map(str, numbers[:_NAMED])) + (" and others" if numbers[_NAMED:] else "")
    return f"{what}: {len(numbers):,}" + (f" (trial{'s' * (len(numbers) > 1)} {named})." if numbers else ".")
