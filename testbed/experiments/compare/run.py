"""Runs several algorithms on the same graphs, data, faults and seeds."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from testbed.experiments.compare.findings import TABLES, Comparison
from testbed.experiments.compare.goal import Goal, read_goal
from testbed.experiments.compare.grid import ComparisonGrid, lay_out_comparison
from testbed.experiments.compare.loops import LoopComparison
from testbed.experiments.compare.measures import TAKEN_NAMES, ComparisonRun
from testbed.experiments.pool import check_pool
from testbed.experiments.sweep.loops import LoopFindings
from testbed.experiments.sweep.run import BaseStudy, Job, OwnInput
from testbed.experiments.sweep.store import Contents
from testbed.scenario.files import Source, with_short_paths
from topologies.errors import InputError

if TYPE_CHECKING:
    from testbed.observer.history import Metrics
    from testbed.problems.problem import Problem


def compare(
    algorithms: Any = None,
    scenario: Source = None,
    *,
    seeds: int | Iterable[int] | None = None,
    error: float = 1e-6,
    rounds: int | None = None,
    budget: Mapping[str, Any] | None = None,
    target: Mapping[str, Any] | None = None,
    search: bool = True,
    metrics: Metrics | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    graph: Any = None,
    data: Any = None,
    problem: Problem | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Comparison | LoopFindings:
    """What each algorithm needs to reach a relative `error`, in at most so many `rounds`.

    With a `target` such as `{"accuracy": 0.9}`, it is what each needs to bring that metric there. With only a `budget`
    such as `{"bytes": "2MB"}`, it is how far each gets. Neither needs the optimum.

    In closed loop it is the plant's numbers under each.

    `algorithms` is a list, or a dict by label. Each is a name, a class, or a dict of `[algorithm]` keys such as
    `{"name": "nids", "bits": 4}`. Without it, all shipped ones run. With `search`, each baseline gets its best step,
    and so does a class with an attribute such as `search = {"step": 0.1}`. `metrics` are as in `run`, and the rest
    as in `sweep`. Input that is refused raises `InputError` before any run.
    """
    check_pool(workers, scheduler)
    source, own = {} if scenario is None else scenario, OwnInput(graph, data, problem)
    rules = Rules(error, rounds, search, metrics, budget, target)
    study = study_for(algorithms, source, vary, seeds, settings, own, rules, progress)
    found: Comparison | LoopFindings = study.complete(out, fresh, workers, scheduler)
    return found


class Rules(NamedTuple):
    error: float
    rounds: int | None
    search: bool
    metrics: Metrics | None = None
    budget: Mapping[str, Any] | None = None
    target: Mapping[str, Any] | None = None


def study_for(
    algorithms: Any,
    source: Source,
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: int | Iterable[int] | None,
    settings: Mapping[str, Any] | None,
    own: OwnInput,
    rules: Rules,
    progress: bool,
) -> BaseStudy[Any]:
    names = list(rules.metrics) if isinstance(rules.metrics, Mapping) else []
    goal = read_goal(rules.error, rules.rounds, rules.budget, rules.target, names)
    design = lay_out_comparison(algorithms, source, vary, seeds, settings, goal, rules.rounds)
    if not design.grid.points[0].scenario.control:
        return ComparisonStudy(design, goal, own, rules, progress)
    if rules.budget or rules.target or rules.metrics:
        raise InputError("a closed loop is compared by its plant's numbers. Remove the budget, target and metrics.")
    return LoopComparison(design, own, progress)


class ComparisonStudy(BaseStudy[Comparison]):
    """The first seed has the wide search, and the others start from what it found."""

    contents = Contents(ComparisonRun, TABLES, "comparison.png", "comparisons")

    def __init__(self, design: ComparisonGrid, goal: Goal, own: OwnInput, rules: Rules, progress: bool) -> None:
        from testbed.observer.history import checked_metrics  # loads numpy

        self._design, self._goal = design, goal
        self._rules, self._metrics = rules, checked_metrics(rules.metrics, (*TAKEN_NAMES, *design.grid.keys[:-1]))
        self._notes: dict[str, None] = {}
        super().__init__(design.grid, own, progress)
        design.check_some_fit()

    def _check(self, index: int) -> None:
        from testbed.planning.needs import UnfitError
        from testbed.planning.settings import handed_note

        if index in self._design.unfit:
            return
        try:
            super()._check(index)
        except UnfitError as error:
            self._design.unfit[index] = error.cause
            return
        handed = handed_note(self._design.candidates[index].listing, self._plan.scenario.algorithm.options)
        self._notes |= dict.fromkeys(
            note for note in with_short_paths(self._plan.notes, self._plan.scenario) if note != handed
        )

    def _job(self, index: int, seed: int) -> Job:
        from testbed.experiments.compare.tuning import Tuning

        job, candidate = super()._job(index, seed), self._design.candidates[index]
        free = {key: option for key, option in candidate.tunable.items() if key not in job.scenario.algorithm.options}
        first = self.runs.get((index, self._grid.seeds[0]))
        searches = bool(self._rules.search and candidate.searches)
        return job._replace(extra=Tuning(free, searches, first if isinstance(first, ComparisonRun) else None))

    def _batches(self) -> list[list[tuple[int, int]]]:
        (everything,) = super()._batches()
        fitting = [(k, seed) for k, seed in everything if k not in self._design.unfit]
        later = {(k, seed) for k, seed in fitting if seed != self._grid.seeds[0] and self._is_searched(k)}
        # The searches go first, since they take longest.
        early = sorted((key for key in fitting if key not in later), key=lambda key: not self._is_searched(key[0]))
        return [early, [key for key in fitting if key in later]]

    def _is_searched(self, index: int) -> bool:
        candidate, stated = self._design.candidates[index], self._grid.points[index].scenario.algorithm.options
        return bool(self._rules.search and candidate.searches and candidate.tunable.keys() - stated.keys())

    def _identity(self) -> list[Any]:
        candidates = [(candidate.label, candidate.searches, candidate.tunable) for candidate in self._design.candidates]
        goal = self._goal.error if self._goal.needs_optimum else self._goal
        said = repr([goal, self._rules.search, self._grid.seeds[0], candidates, list(self._metrics)])
        return [*super()._identity(), said, *self._metrics.values()]

    def _work(self) -> Callable[[Job], ComparisonRun]:
        from testbed.experiments.compare.tuning import tune_and_run

        return partial(tune_and_run, self._own, self._goal, self._metrics)

    def findings(self) -> Comparison:
        runs = [run for run in self.runs.values() if isinstance(run, ComparisonRun)]
        return Comparison(self._design, runs, self._goal, list(self._metrics), list(self._notes), self.folder)
