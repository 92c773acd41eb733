"""The centralised solution, against which errors are measured. It is established, or there is none.

Each component is solved apart. Consensus on costs with Hessians is solved by Newton's method. Any other is solved as
one conic program, or by the paper's aggregated iteration within a fixed amount of work. Either can fall short, so an
answer counts only once the problem's own proxes pass it. An optimum that comes with the problem is taken at its word,
unless Newton's method can check it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import Clique
from testbed.observer import optimality, pooled, shortfall
from testbed.observer.aggregated import Aggregated, Iterate
from testbed.observer.ruler import Accuracy, Ruler, measure
from testbed.observer.search import Search
from testbed.observer.whole_program import Unsolvable, WholeProgram
from testbed.problems.component import Component, Point
from testbed.problems.whole import Model

WORK = 150_000  # in proxes with a closed form. They take a few seconds
PATIENCE = 2000  # rounds of a quick iteration, after which the conic program is tried
BEYOND_UNITS = 1e30  # an x that no choice of units or origins explains
FEWEST_ROUNDS = 150  # a problem too large for this many is not iterated


@dataclass(frozen=True)
class Optimum:
    """Of one component."""

    x: Point
    lengths: Point
    """What an error in each entry is measured against."""
    worth: float
    """What an error in the objective is measured against."""
    y: dict[Clique, Vector] = field(default_factory=dict)
    """For the cliques that have their own A, B or c."""
    aggregated: tuple[Iterate, Ruler] | None = None
    at_face_value: Optimum | None = None
    """Of one that was given: the same, measured as if none of its digits were a solver's noise."""

    @classmethod
    def at(cls, form: Aggregated, state: Iterate, ruler: Ruler) -> Optimum:
        return cls(form.point(state.x), form.point(ruler.x), ruler.worth, form.own_y(state.y), (state, ruler))

    @classmethod
    def common(cls, part: Component, x: Vector, look: pooled.Look) -> Optimum:
        return cls(dict.fromkeys(part.names, x), dict.fromkeys(part.names, look.lengths), look.worth)

    def error(self, x: Point) -> float:
        """The largest difference in any entry, over that entry's length. It is of the agents that x holds."""
        if not (names := [name for name in self.x if name in x]):
            return 0.0
        best, lengths = self._whole if len(names) == len(self.x) else self._stacked(names)
        return float((np.abs(np.concatenate([x[name] for name in names]) - best) / lengths).max())

    @cached_property
    def _whole(self) -> list[Vector]:
        return self._stacked(list(self.x))

    def _stacked(self, names: list[str]) -> list[Vector]:
        return [np.concatenate([each[name] for name in names]) for each in (self.x, self.lengths)]


class Reference:
    """The optima of all components."""

    def __init__(self, optima: Sequence[Optimum]) -> None:
        self.optima = optima

    @cached_property
    def x(self) -> Point:
        return {name: x for optimum in self.optima for name, x in optimum.x.items()}

    def error(self, x: Point) -> float:
        is_there = any(name in x for optimum in self.optima for name in optimum.x)
        return float(np.max([optimum.error(x) for optimum in self.optima])) if is_there else math.nan


class Solver:
    """Of one component. It does each piece of work once, and only when it is asked for."""

    def __init__(self, model: Model, part: Component, accuracy: Accuracy, is_asked: bool) -> None:
        """Unless it `is_asked` to solve the problem afresh, it only holds the component's aggregated form."""
        self.part, self.is_asked = part, is_asked
        self._model, self._accuracy = model, accuracy
        self._needs_form = not part.is_pooled and not model.problem.pooled_optimum
        self.obstacle: str | None = None
        """Why there is no solution, once that is proved."""

    @cached_property
    def form(self) -> Aggregated:
        return Aggregated(self.part)

    @cached_property
    def most_rounds(self) -> int:
        return self.form.rounds_within(WORK * len(self.part.names) // len(self._model.graph))

    def given(self, x: Point) -> Optimum:
        part, floor = self.part, self._accuracy.floor
        x = {name: x[name] for name in part.names}
        if part.is_pooled:
            return replace(Optimum.common(part, mean := part.mean(x), pooled.look_at(part, mean, floor)), x=x)
        state = self.form.at(x, None, self.form.first_gamma)
        usual, exact = (Optimum.at(self.form, state, measure(self.form, state, floor, own)) for own in (False, True))
        return replace(usual, y={}, at_face_value=exact)

    def within(self, rounds: float) -> Optimum | None:
        """`rounds` limits the work only where a user's own prox makes its time anyone's guess."""
        if not self.is_asked:
            return None
        if not self._needs_form or not self.form.is_opaque:
            return self._optimum
        if self._search and not self._search.has_ended and rounds < self.most_rounds:
            self._search.run(int(rounds))
            if not self._search.has_ended:
                return None
        return self._optimum

    def look_for_obstacle(self) -> None:
        """Tries the conic program now, where that is the first stage anyway. A total is also tried without one."""
        if self.is_asked and self._needs_form and not self._iterates_first and self._program and self.within(math.inf):
            return
        if self.part.total and not self.obstacle:
            self.obstacle = shortfall.by_projections(self.form, self.part.total, self.most_rounds)

    @property
    def _iterates_first(self) -> bool:
        return self.form.is_quick and not self.part.total

    def by_newton(self, start: Vector) -> Optimum | None:
        found = pooled.newton(self.part, start, self._accuracy)
        return found and Optimum.common(self.part, *found)

    def by_iteration(self, start: Iterate, rounds: int) -> Optimum | None:
        return self._finish(self._search_from(start), rounds)

    def by_long_steps(self, x: Vector, ruler: Ruler) -> Iterator[Optimum]:
        """Optima that are nearest to x by the ruler, after ever longer steps, if there is a conic program."""
        steps = self._program.towards_optimum(x, ruler) if self.is_asked and self._program else ()
        return filter(None, map(self._confirmed, steps))

    @cached_property
    def finds_rooms(self) -> bool:
        return self.is_asked and not self.form.is_opaque and WholeProgram.is_small(self._model, self.form)

    def room_of(self, entry: int, x: Vector, ruler: Ruler) -> float:
        """That the constraints leave it around x. Infinite if there is no conic program."""
        return self._program.room_of(entry, x, ruler.x) if self._program else math.inf

    def unpriced(self, state: Iterate) -> Optimum | None:
        """This very point, if it needs no prices to be optimal: each cost and coupling is at its own least."""
        return self._confirmed(replace(state, u=0.0 * state.u))

    @cached_property
    def _optimum(self) -> Optimum | None:
        part, model = self.part, self._model
        if known := model.problem.pooled_optimum:
            x = known([model.data[name] for name in part.names])
            return self.by_newton(x) if part.is_pooled else self.given(dict.fromkeys(part.names, x))
        try:
            return next(filter(None, self._attempts()), None)
        except Unsolvable as error:
            for name in part.names:  # a cost that has no solution by itself is bad input, and says so
                model.costs[name].prox(np.zeros(model.shares[name].dimension), 1.0)
            short = part.total and error.infeasible and shortfall.by_program(model, self.form, part.total)
            self.obstacle = short or str(error)
            return None

    def _attempts(self) -> Iterator[Optimum | None]:
        if (part := self.part).is_pooled:
            yield self.by_newton(part.mean(part.starts()))
            if part.form.constant_hessians and self._program:
                self._program.solve()  # which may prove that there is no solution
            return
        search = self._search if self._iterates_first else None
        if search:
            search.run(min(PATIENCE, self.most_rounds))
            yield self._result_of(search)
        if solved := self._program and self._program.solve():
            if np.abs(solved.x).max() > BEYOND_UNITS:  # as where a cost falls ever more slowly
                return
            yield self._confirmed(solved)
            if self.most_rounds >= FEWEST_ROUNDS:
                yield self.by_iteration(solved, self.most_rounds)
        elif self._search:
            yield self._finish(self._search, self.most_rounds)

    @cached_property
    def _program(self) -> WholeProgram | None:
        return None if self.form.is_opaque else WholeProgram.of(self._model, self.form)

    @cached_property
    def _search(self) -> Search | None:
        return self._search_from(self.form.origin()) if self.most_rounds >= FEWEST_ROUNDS else None

    def _search_from(self, start: Iterate) -> Search:
        return Search(self.form, start, self._accuracy, self._accuracy.fine, self._accuracy.residual)

    def _finish(self, search: Search, rounds: int) -> Optimum | None:
        search.run(rounds)
        search.end()
        return self._result_of(search)

    def _result_of(self, search: Search) -> Optimum | None:
        return Optimum.at(self.form, search.state, search.ruler) if search.has_arrived else None

    def _confirmed(self, state: Iterate) -> Optimum | None:
        """A conic solver's answer has no γ of its own, so the steps begin at the one that suits the stiffest entry."""
        form, fine = self.form, self._accuracy.fine
        ruler = measure(form, state, self._accuracy.floor, is_own=True)
        probed = replace(state, gamma=float(ruler.energy / ruler.x.min() ** 2) or state.gamma)
        doubts = (optimality.doubt(form, probed, ruler, each, fine) for each in (optimality.LOOSE, optimality.LOOSEST))
        return Optimum.at(form, state, ruler) if any(doubt <= fine for doubt in doubts) else None
