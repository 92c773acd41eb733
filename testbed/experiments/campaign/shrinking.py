"""Shrinks a failing scenario: it drops faults, agents, links and settings for as long as the failure stays."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from testbed.experiments.campaign import edits
from testbed.experiments.campaign.case import Case
from testbed.experiments.campaign.judging import Complaint, run_and_judge
from testbed.planning.plan import Plan
from topologies.errors import InputError, counted

Part = TypeVar("Part")

FRESH_SEEDS = 4  # tried for generated data that fails as the kept data does


@dataclass(frozen=True)
class Shrunk:
    case: Case
    complaint: Complaint
    size: str
    former_size: str
    runs: int = 0
    finished: bool = False
    """Whether nothing more could be dropped, before the runs were spent."""


class _Spent(Exception):
    pass


class Shrinker:
    """`best` is always a case that has been seen to fail, so it can be shown after an interruption."""

    def __init__(
        self, case: Case, complaint: Complaint, runs: int, progress: Callable[[Shrunk], None] = lambda best: None
    ) -> None:
        self._plan = case.plan()
        self.best = Shrunk(case, complaint, _size(self._plan), _size(self._plan))
        self._most_runs, self._progress = runs, progress
        self._tried: set[str] = set()

    def shrink(self) -> Shrunk:
        with suppress(_Spent):
            if "random_faults" in self.best.case.tables:
                self._attempt(edits.with_faults_listed(self.best.case, self._plan))
            before = None
            while before is not self.best.case:
                before = self.best.case
                self._drop(edits.faults_of, edits.without_paths)
                self._shrink_graph()
                self._drop(edits.link_entries_of, edits.without_paths)
                self._generate_data()
                self._drop(edits.settings_of, edits.without_paths)
            self.best = dataclasses.replace(self.best, finished=True)
        return self.best

    def _shrink_graph(self) -> None:
        case = self.best.case
        if not edits.is_listed(case) and not self._attempt(edits.with_graph_listed(case, self._plan)):
            return
        self._drop(edits.agents_of, self._without_agents)
        while any(self._attempt(self._without_agents(cut, [name])) for name, cut in edits.shortcuts(self.best.case)):
            pass
        self._drop(edits.links_of, edits.without_links)

    def _without_agents(self, case: Case, gone: Collection[str]) -> Case:
        return edits.without_agents(dataclasses.replace(case, data=self._plan.data), gone)

    def _generate_data(self) -> None:
        """A scenario that generates its data needs no file beside it. A user's own table is never replaced."""
        case = self.best.case
        if case.data is not None and "data" not in case.tables["problem"]:
            generated = dataclasses.replace(case, data=None)
            seeds = (case.tables.get("seed"), None, *range(1, FRESH_SEEDS))
            any(self._attempt(generated.changed(seed=seed)) for seed in seeds)

    def _drop(
        self, parts_of: Callable[[Case], Sequence[Part]], without: Callable[[Case, Collection[Part]], Case]
    ) -> None:
        """Delta debugging: try to drop all the parts, then each half, each quarter, and so on."""
        length = len(parts_of(self.best.case))
        while length:
            start = 0
            while run := parts_of(self.best.case)[start : start + length]:
                if not self._attempt(without(self.best.case, run)):
                    start += length
            length = min((length + 1) // 2, len(parts_of(self.best.case))) if length > 1 else 0

    def _attempt(self, case: Case) -> bool:
        """Keeps the case if it fails in the same way."""
        fingerprint = json.dumps([case.tables, case.data is None], sort_keys=True, default=str)
        if fingerprint in self._tried:
            return False
        self._tried.add(fingerprint)
        if edits.is_listed(case) and not edits.agents_of(case):
            return False
        try:
            plan = case.plan()
        except InputError:  # such as a tail without its jitter
            return False
        if self.best.runs >= self._most_runs:
            raise _Spent
        complaint = run_and_judge(plan).complaint
        best = dataclasses.replace(self.best, runs=self.best.runs + 1)
        if complaint and complaint.kind == best.complaint.kind:
            best, self._plan = dataclasses.replace(best, case=case, complaint=complaint, size=_size(plan)), plan
        self.best = best
        self._progress(best)
        return best.case is case


def _size(plan: Plan) -> str:
    agents, links = counted(len(plan.graph), "agent"), counted(plan.graph.number_of_edges(), "link")
    return f"{agents}, {links} and {counted(len(plan.faults), 'fault')}"
