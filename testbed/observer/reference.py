"""The centralised solution, against which errors are measured.

A problem that knows its own optimum gives it, component by component. Consensus on costs with Hessians is solved by
Newton's method. Any other is solved as one conic program, or by the paper's aggregated iteration within a fixed amount
of work. Either can fall short, so an answer counts only once the problem's own proxes pass it in the optimality check.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import Clique
from testbed.observer import optimality
from testbed.observer.aggregated import Aggregated, Iterate
from testbed.observer.whole_program import Unsolvable, WholeProgram
from testbed.problems.component import ZERO, Point, farthest
from testbed.problems.whole import Model

TIGHTEST = 1e-11
WORK = 150_000  # in proxes with a closed form. They take a few seconds
FEWEST_ROUNDS = 150  # a problem too large for this many is not tried
FIRST_WORK, FIRST_ROUNDS = 8_000, 25  # the least that is spent before a rough answer is given
PATIENCE = 1000  # rounds of a quick iteration, after which the conic program is tried
NEARLY = 1e-4  # unless its estimated error is then below this: it will soon end, and more exactly than a conic solver
EFFORT = 3  # times the rounds of agents that have not settled: after that, a rough answer will do
ROUGH, ROUGHEST = 30.0, 10.0  # times its own doubt: the least error that a rough answer may measure, at first and later
LATER = 25_000  # the work from which the second holds


@dataclass(frozen=True)
class Reference:
    x: Point
    y: dict[Clique, Vector]
    """For the cliques that have their own A, B or c."""
    floor: float
    """What `error` is relative to if the optimum is smaller."""
    iterate: Iterate | None = None
    """The aggregated form's variables, if it was found in that form."""
    doubt: float = 0.0
    """The estimated relative error of a rough answer, on which no verdict may rest. 0 once it is confirmed."""
    rounds: int = 0
    """Of the iteration, until it was this good."""

    def error(self, x: Point) -> float:
        """The largest difference in any coordinate, relative to the optimum's largest coordinate."""
        names = [name for name in self.x if name in x]
        if not names:
            return float("nan")
        best = np.concatenate([self.x[name] for name in names])
        gap = np.abs(np.concatenate([x[name] for name in names]) - best).max()
        return float(gap / max(np.abs(best).max(), self.floor))


def reference_at(model: Model, x: Point, iterate: Iterate | None = None) -> Reference:
    floor = ZERO * max(part.natural_size.plain for part in model.components)
    return Reference(x, {}, floor or float(not any(best.any() for best in x.values())), iterate)


class Centralised:
    """A thousand times finer than the agents' `tolerance`. It works in fixed stages, each only when it is asked for."""

    def __init__(self, model: Model, tolerance: float, at_any_cost: bool = False) -> None:
        """`at_any_cost` has it build the aggregated form even of a model that is shared out among workers."""
        self._given = model
        self._may_aggregate = at_any_cost or not model.is_shared_out
        self._allowed, self._small = max(math.sqrt(tolerance) / 100, TIGHTEST), max(tolerance / 1000, TIGHTEST)
        self._found: list[Reference] = []
        self._stages = self._solve()
        self.obstacle: str | None = None
        """Why there is no solution, once a stage has proved that."""

    @cached_property
    def _model(self) -> Model:
        """Some functions keep a warm start, and the verdict must not depend on who looked when."""
        return self._given.twin()

    @cached_property
    def _form(self) -> Aggregated:
        return Aggregated(self._model)

    @cached_property
    def _program(self) -> WholeProgram | None:
        return WholeProgram.of(self._model, self._form)

    @cached_property
    def _takes_newton_steps(self) -> bool:
        return not optimality.needs_duals(self._given)

    @property
    def is_sought(self) -> bool:
        return self._may_aggregate or self._takes_newton_steps or bool(self._given.problem.pooled_optimum)

    def exact(self) -> Reference | None:
        """None if the problem has no solution, or takes too long."""
        return next((found for found in self._each() if not found.doubt), None)

    def enough_for(self, x: Point, rounds: int) -> Reference | None:
        """The exact answer if it comes within a few times the agents' rounds, or else one that can measure their x."""
        best = None
        for found in self._each():
            if not found.doubt:
                return found
            margin = ROUGH if found.rounds * self._form.work < LATER else ROUGHEST
            best = found if found.error(x) >= margin * found.doubt else best
            if found.rounds >= EFFORT * rounds and (best or (self._form.is_opaque and found.rounds >= PATIENCE)):
                break
        return best

    def look_for_obstacle(self) -> str | None:
        """Tries the conic program now, where that is the first stage anyway."""
        model = self._given
        if model.graph and not model.problem.pooled_optimum and not self._takes_newton_steps and self._starts_conic:
            next(self._each(), None)
        return self.obstacle

    def nearest(self, known: Reference, x: Point, y: Mapping[Clique, Vector]) -> Reference | None:
        """The optimum that the centralised method reaches from the agents' point. Of many, it is a near one."""
        if self._takes_newton_steps:
            return self._by_newton(x)
        if not self._may_aggregate:
            return None
        start = self._form.at(x, y, known.iterate)
        if self._program and (near := self._program.nearest(start, self._allowed / 10)):
            if found := self._confirmed(near):
                return found
            start = near
        return next((found for found in self._iterate(start, known.iterate is None) if not found.doubt), None)

    def _each(self) -> Iterator[Reference]:
        yield from self._found
        while True:
            with np.errstate(all="ignore"):
                found = next(self._stages, None)
            if found is None:
                return
            self._found.append(found)
            yield found

    @property
    def _starts_conic(self) -> bool:
        return self._may_aggregate and not self._form.is_quick and self._program is not None

    def _solve(self) -> Iterator[Reference]:
        model = self._given
        if not model.graph or model.obstacle:
            return
        if optimum := model.problem.pooled_optimum:
            answers = [(part.names, optimum([model.data[name] for name in part.names])) for part in model.components]
            yield reference_at(model, {name: x for names, x in answers for name in names})
        elif self._takes_newton_steps:
            yield from filter(None, [self._by_newton(model.starts())])
        elif self._may_aggregate:
            yield from self._solve_aggregated()

    def _solve_aggregated(self) -> Iterator[Reference]:
        state, tuning = self._form.origin(), True
        if self._form.is_quick:
            for found in self._iterate(state, True):
                yield found
                if not found.doubt:
                    return
                if found.rounds >= PATIENCE and found.doubt > NEARLY:
                    break
            tuning = False
        try:
            solved = self._program and self._program.solve(state.gamma)
        except Unsolvable as error:
            self.obstacle = str(error)
            return
        if solved and (confirmed := self._confirmed(solved)):
            yield confirmed
        else:
            yield from self._iterate(solved or state, tuning)

    def _by_newton(self, start: Point) -> Reference | None:
        points = [optimality.newton_optimum(part, start) for part in self._given.components]
        if None in points:
            return None
        return reference_at(self._given, {name: x for point in filter(None, points) for name, x in point.items()})

    def _iterate(self, state: Iterate, tuning: bool) -> Iterator[Reference]:
        """Moves `state`. Gives a rough answer whenever its rounds have grown by a third, and at last the exact one.

        When the work is spent, one that stands still and passes the check with room to spare counts as exact.
        """
        form, small, earlier = self._form, self._small, state.x.copy()
        rounds = form.rounds_within(WORK)
        stage = max(min(FIRST_WORK // form.work, FEWEST_ROUNDS if form.is_opaque else PATIENCE), FIRST_ROUNDS)
        if rounds < FEWEST_ROUNDS:
            return
        for k, residual in enumerate(form.rounds(state, tuning), 1):
            if residual <= small:
                if found := self._confirmed(state):
                    yield found
                    return
                small /= 30
            if k in (stage, rounds):
                moved = float(np.abs(state.x - earlier).max() / (np.abs(state.x).max() or 1.0))
                doubt = self._estimate(state) if moved < 1 / ROUGHEST else 1.0  # an estimate costs several rounds
                doubt = max(moved, doubt, TIGHTEST)
                yield self._reference(state, 0.0 if k == rounds and doubt <= self._allowed / 10 else doubt, k)
                stage = min(4 * k // 3, PATIENCE) if k < PATIENCE else 4 * k // 3
            if k == 5 * stage // 6:
                earlier = state.x.copy()
            if k >= rounds or small < 1e-17 or not residual < math.inf:
                return

    def _estimate(self, state: Iterate) -> float:
        point, held = self._form.point(state), self._form.held(state)
        errors = [optimality.estimate(part, point, held, state.gamma) for part in self._model.components]
        return max(farthest(filter(None, errors)))

    def _confirmed(self, state: Iterate) -> Reference | None:
        return self._reference(state, 0.0, 0) if self._estimate(state) <= self._allowed else None

    def _reference(self, state: Iterate, doubt: float, rounds: int) -> Reference:
        state = state.copy()
        x, terms = self._form.point(state), self._model.terms
        y = {clique: y for clique, (y, _) in self._form.held(state).items() if terms[clique].general}
        return Reference(x, y, reference_at(self._given, x).floor, state, doubt, rounds)
