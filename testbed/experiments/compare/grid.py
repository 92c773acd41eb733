"""A comparison as a sweep's grid: a point for each algorithm under each of the conditions that are varied."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from testbed.experiments.compare.candidates import Candidate, read_candidates
from testbed.experiments.compare.goal import Goal
from testbed.experiments.sweep.grid import MOST_POINTS, MOST_RUNS, Grid, Point, Value, lay_out
from testbed.plugins.reference import own_code
from testbed.scenario.catalogue import CATALOGUE, listing_of
from testbed.scenario.dotted import value_lists
from testbed.scenario.files import Source, load
from testbed.scenario.schema import RunKeys, Scenario
from topologies.errors import InputError, located, quoted

ROUNDS = 1000
_LISTS = ("algorithm", "algorithm.name")
_ANYONE = "own:algorithm"  # in place of a name, while options wait for the algorithm that takes them
_ADMM_ONLY = {"agents": None, "algorithm.metric": None, "algorithm.state": None}


@dataclass(frozen=True)
class ComparisonGrid:
    grid: Grid
    candidates: list[Candidate]
    """Of each point."""
    unfit: dict[int, str]
    """The points whose algorithm cannot take the problem, each with the reason. It grows as they are planned."""

    def refusals(self) -> list[str]:
        """A sentence for each algorithm that is unfit."""
        return list(dict.fromkeys(map(self.refusal, sorted(self.unfit))))

    def refusal(self, index: int) -> str:
        return f"{self.candidates[index].label} {self.unfit[index]}." if index in self.unfit else ""

    def check_some_fit(self) -> None:
        if len(self.unfit) == len(self.grid.points):
            causes = " ".join(self.refusals())
            raise InputError(f'{self.grid.base.source}: {causes} Add "cl-admm", which takes any problem.')


def lay_out_comparison(
    algorithms: Any,
    source: Source,
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: int | Iterable[int] | None,
    settings: Mapping[str, Any] | None,
    goal: Goal,
    rounds: int | None,
) -> ComparisonGrid:
    varied = value_lists({} if vary is None else vary, "vary")
    if twice := varied.keys() & set(_LISTS):
        raise InputError(f"{min(twice)} cannot be varied in a comparison. List its values as the algorithms.")
    settings, base = _with_options_held(source, settings, varied)
    own_lists = base.sweep.vary if base.sweep else {}
    if algorithms is None:
        algorithms = next((own_lists[key] for key in _LISTS if key in own_lists), None)
    if algorithms is None:
        algorithms = [*CATALOGUE, *({base.algorithm.name} - {*CATALOGUE, _ANYONE})]
    candidates = read_candidates(algorithms, base.folder)
    conditions = lay_out(source, varied, seeds, settings, leave=_LISTS)
    count = len(candidates) * len(conditions.points)
    if count > MOST_POINTS or count * len(conditions.seeds) > MOST_RUNS:
        raise InputError(
            f"the comparison has {count:,} points and {count * len(conditions.seeds):,} runs, and the limits are "
            f"{MOST_POINTS:,} and {MOST_RUNS:,}. Give fewer algorithms, values or seeds."
        )
    points: list[Point] = []
    unfit = {}
    for condition in conditions.points:
        scenario = condition.scenario
        run = _run_keys(scenario, goal, rounds)
        for candidate, options in zip(candidates, _options_for(candidates, scenario), strict=True):
            kinds, kind, own = candidate.listing.problems, scenario.problem["kind"], scenario
            if kinds is not None and kind not in kinds and not own_code(kind):
                unfit[len(points)] = f"solves only {' or '.join(kinds)}, and not {kind}"
            else:
                with located(f"the algorithm {quoted(candidate.label)}"):
                    own = load(scenario, run | _keys_of(candidate, options))
            values = condition.values | {"algorithm": Value(candidate.label, candidate.label)}
            points.append(Point(values, own, candidate.own_class))
    return ComparisonGrid(Grid(conditions.base, points, conditions.seeds), candidates * len(conditions.points), unfit)


def _run_keys(scenario: Scenario, goal: Goal, rounds: int | None) -> dict[str, Any]:
    stated = scenario.run.max_rounds
    if scenario.control:
        return {"run.max_rounds": rounds or stated}
    usual = ROUNDS if stated == RunKeys().max_rounds and not goal.budget else stated
    if goal.needs_optimum:
        return {"run.max_rounds": rounds or usual, "run.tolerance": min(goal.error, RunKeys().tolerance)}
    most = min(filter(None, (rounds, goal.budget.get("rounds"))), default=usual)
    return {"run.max_rounds": most, "run.tolerance": 0, "run.centralised": False}


def _with_options_held(
    source: Source, settings: Mapping[str, Any] | None, varied: Iterable[str]
) -> tuple[Mapping[str, Any] | None, Scenario]:
    """A scenario may have options and name no algorithm that takes any, since those come from the caller."""
    if isinstance(settings, Mapping | None):
        held = {**(settings or {}), "algorithm.name": _ANYONE}
        loose = load(source, held | _ADMM_ONLY)
        keys = [*varied, *(loose.sweep.vary if loose.sweep else ())]
        if loose.algorithm.options or any(key.startswith("algorithm.options") for key in keys):
            bare = load(source, {**(settings or {}), "algorithm.options": None})
            settings = held if listing_of(bare.algorithm.name).is_admm else settings
    return settings, load(source, settings)


def _options_for(candidates: list[Candidate], scenario: Scenario) -> list[dict[str, Any]]:
    """The scenario's options go to the algorithm that it names, or else to the caller's own, or else to any taker."""
    name, options = scenario.algorithm.name, scenario.algorithm.options
    if name != _ANYONE:
        return [options if candidate.name == name else {} for candidate in candidates]
    if any(candidate.listing.options is None for candidate in candidates):
        return [options if candidate.listing.options is None else {} for candidate in candidates]
    taken = [
        {key: options[key] for key in options if key in (candidate.listing.options or {})} for candidate in candidates
    ]
    if spare := set(options).difference(*taken):
        raise InputError(f"{scenario.source}: none of the algorithms takes algorithm.options.{min(spare)}. Remove it.")
    return taken


def _keys_of(candidate: Candidate, options: dict[str, Any]) -> dict[str, Any]:
    keys = {"algorithm.name": candidate.name, "algorithm.options": options} | (
        {} if candidate.listing.is_admm else _ADMM_ONLY
    )
    return keys | {f"algorithm.{key}": value for key, value in candidate.keys.items()}
