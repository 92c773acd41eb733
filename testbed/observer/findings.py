"""What can be established about the agents' point in one component: that it is right, that it is wrong, or neither."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.probing import BLUR, DIGITS, LADDER
from protocols.problem import Clique
from testbed.observer import optimality, pooled
from testbed.observer.aggregated import Aggregated, Half, Iterate
from testbed.observer.extent import REACHES, spreads
from testbed.observer.narrowness import Narrow, narrow_entry
from testbed.observer.reference import FEWEST_ROUNDS, PATIENCE, Optimum, Solver
from testbed.observer.ruler import FINER, Accuracy, Ruler, measure
from testbed.observer.search import Search
from testbed.observer.stalls import stalled_owner
from testbed.problems.component import Component, Point
from testbed.problems.piece import Duals

EFFORT = 3  # times the agents' rounds: how many the observer may take, whatever they cost
_MARGIN = 0.25  # of the allowed error, for one that is only estimated


class Standpoint(NamedTuple):
    """Where the agents are."""

    x: Point
    y: dict[Clique, Vector]
    duals: Duals | None
    gamma: float | None
    rounds: int
    is_settled: bool


@dataclass(frozen=True)
class Finding:
    optimal: bool | None
    """None if neither could be shown."""
    feasible: bool | None
    estimate: float | None
    """Of the error, with no centralised solution."""
    optimum: Optimum | None = None
    """One that is established. Of many, it is a near one."""
    objective_miss: float | None = None
    """The objective's error, if that alone is too large."""
    unique: bool = True
    aggregated: tuple[Aggregated, Iterate, Ruler] | None = None
    """The agents' state in that form."""
    goal: Optimum | None = None
    """An optimum that is too rough to report."""
    stalled: str | None = None
    """The agent or clique whose prox rests at a point from which its own value falls."""
    too_far: str | None = None
    """An entry whose error is within its last digits, and yet large beside the problem."""
    narrow: Narrow | None = None
    """One that misses the constraints by little beside its length, but by much beside the room that they leave it."""


def examine(solver: Solver, best: Optimum | None, at: Standpoint, accuracy: Accuracy) -> Finding:
    case = (_Pooled if solver.part.is_pooled else _General)(solver, best, at, accuracy)
    found = case.against(best) if best else case.alone()
    if found.optimal and (entry := _lost_in_last_digits(found, accuracy.floor)):
        return Finding(None, None, None, too_far=entry)
    if found.optimal and (narrow := _across_its_room(solver, found)):
        return replace(found, optimal=False, feasible=False, narrow=narrow)
    if not (found.optimal and found.aggregated and solver.form.is_opaque) or (best and best.at_face_value):
        return found
    state, ruler = (found.optimum and found.optimum.aggregated) or found.aggregated[1:]
    owner = stalled_owner(solver.form, state, ruler, accuracy.allowed)
    return Finding(None, found.feasible, None, stalled=owner) if owner else found


def _lost_in_last_digits(found: Finding, floor: float) -> str | None:
    """No answer needs more than ten digits, but far enough from zero those say nothing. The optimum has one more."""
    best = found.optimum or found.goal
    if not (found.aggregated and best and best.aggregated):
        return None
    (form, ours, _), (theirs, ruler) = found.aggregated, best.aggregated
    size = np.maximum(spreads(form.f, theirs.x)[form.f.places], REACHES * ruler.reach)
    goes_by_digits, shows = ruler.x <= 2 * floor * np.abs(theirs.x), size > DIGITS / 10 * np.abs(theirs.x)
    is_lost = goes_by_digits & shows & (np.abs(ours.x - theirs.x) > size / 10)
    return form.entry_name(int(is_lost.argmax())) if is_lost.any() else None


def _across_its_room(solver: Solver, found: Finding) -> Narrow | None:
    if not (found.aggregated and found.optimum and found.optimum.aggregated and solver.finds_rooms):
        return None
    return narrow_entry(solver, found.aggregated[1], *found.optimum.aggregated)


def rounding_of(part: Component, optimum: Optimum, values: list[float], allowed: float) -> float:
    """How much the objective changes with the digits of x that no answer needs, and with the last of its own terms."""
    size = float(np.abs(part.stacked(optimum.x)).max())
    nudges = {
        name: np.where(own > size, allowed * own, np.minimum(allowed * own, DIGITS * size)) * np.cos(range(len(own)))
        for name, own in optimum.lengths.items()
    }

    def change(sign: float) -> float:
        x = {name: own + sign * nudges[name] for name, own in optimum.x.items()}
        return abs(sum(part.values(x, optimum.y) or values) - sum(values))

    return 4.0 * (change(1.0) + change(-1.0)) + optimality.NOISES * BLUR * sum(map(abs, values))


def _value_and_noise(half: Half, point: Vector) -> tuple[float, float]:
    """Terms that cancel within a value show when the last digits of its argument change."""
    blur, values = optimality.NOISES * BLUR, half.values(point)
    changes = (half.values(point * (1.0 + blur * np.cos(k * np.arange(len(point)) + k))) - values for k in (1, 2, 3))
    return float(values.sum()), float(sum(np.abs(each).sum() for each in changes) + blur * np.abs(values).sum())


class _Case:
    found: Finding
    """With no verdict yet."""

    def __init__(self, solver: Solver, at: Standpoint, accuracy: Accuracy) -> None:
        self._solver, self._part, self._at, self._accuracy = solver, solver.part, at, accuracy

    def alone(self) -> Finding:
        """With no centralised solution."""
        raise NotImplementedError

    def _near_another(self, best: Optimum) -> Finding:
        """The agents' point is feasible and as good as the optimum, but is not near it."""
        raise NotImplementedError

    def against(self, best: Optimum) -> Finding:
        found, allowed = replace(self.found, optimum=best), self._accuracy.allowed
        is_near = best.error(self._at.x) <= allowed
        if not is_near and not found.feasible:
            return replace(found, optimal=False)
        miss = abs(self._excess_over(best))
        if is_near and miss <= allowed and best.at_face_value and best.at_face_value.error(self._at.x) > allowed:
            return replace(found, optimal=self.alone().optimal or None)
        if is_near:
            return replace(
                found, optimal=miss <= allowed, feasible=True, objective_miss=miss if miss > allowed else None
            )
        if miss > allowed or not self._solver.is_asked:
            return replace(found, optimal=False)
        other = self._near_another(best)
        return (
            replace(other, optimum=other.optimum or best, unique=False)
            if other.optimal
            else replace(other, optimum=best)
        )

    def _excess_over(self, other: Optimum) -> float:
        """Of the agents' objective, relative to the other's `worth` and beyond rounding. 0 if one is unknown."""
        ours, theirs = self._part.values(self._at.x, self._at.y), self._part.values(other.x, other.y)
        if ours is None or theirs is None:
            return 0.0
        excess, worth, allowed = sum(ours) - sum(theirs), other.worth, self._accuracy.allowed
        if not abs(excess) <= allowed * worth:
            worth += rounding_of(self._part, other, theirs, allowed) / allowed
        return excess and float(np.nan_to_num(np.divide(excess, worth), nan=math.inf, posinf=math.inf))

    def _by_distance(self, near: Optimum, found: Finding | None = None) -> Finding:
        return replace(found or self.found, optimal=near.error(self._at.x) <= self._accuracy.allowed, optimum=near)


class _Pooled(_Case):
    def __init__(self, solver: Solver, best: Optimum | None, at: Standpoint, accuracy: Accuracy) -> None:
        super().__init__(solver, at, accuracy)
        points, self._mean = self._part.table(at.x), self._part.mean(at.x)
        look = pooled.look_at(self._part, self._mean, accuracy.floor)
        lengths = best.lengths[self._part.names[0]] if best else look.lengths
        apart, self._estimate = (float((np.abs(points - self._mean - s) / lengths).max()) for s in (0.0, look.step))
        self.found = Finding(None, apart <= accuracy.allowed, self._estimate if look.is_sure else None)

    def alone(self) -> Finding:
        """The step is exact for squares. For other costs, one near the limit is not left to decide."""
        allowed, is_asked = self._accuracy.allowed, self._solver.is_asked
        if self.found.estimate is None:
            return replace(self.found, optimal=None if self.found.feasible else False)
        is_close_call = _MARGIN * allowed < self._estimate < allowed / _MARGIN
        if self._at.is_settled and (is_asked or is_close_call) and (near := self._solver.by_newton(self._mean)):
            return replace(self._by_distance(near), optimum=near if is_asked else None)
        return replace(self.found, optimal=None if is_close_call else self._estimate <= allowed)

    def _near_another(self, best: Optimum) -> Finding:
        near = self._solver.by_newton(self._mean)
        return self._by_distance(near) if near else replace(self.found, optimal=False)


class _General(_Case):
    def __init__(self, solver: Solver, best: Optimum | None, at: Standpoint, accuracy: Accuracy) -> None:
        super().__init__(solver, at, accuracy)
        form = self._form = solver.form
        known, ruler = (best and best.aggregated) or (None, None)
        state = form.at(at.x, at.duals, at.gamma or (known.gamma if known else form.first_gamma))
        self._state, self._ruler = state, ruler or measure(form, state, accuracy.floor)
        estimate = None if at.duals is None else optimality.doubt(form, state, self._ruler, enough=accuracy.allowed)
        if estimate and estimate > accuracy.allowed:  # which was cut short
            weight = optimality.LOOSEST if at.is_settled else optimality.LOOSE
            estimate = optimality.doubt(form, state, self._ruler, weight)
        self.found = Finding(
            None, self._is_feasible(state, self._ruler), estimate, aggregated=(form, state, self._ruler)
        )

    @property
    def _rounds(self) -> int:
        return max(EFFORT * self._at.rounds, min(PATIENCE, self._solver.most_rounds))

    def _is_feasible(self, state: Iterate, ruler: Ruler) -> bool:
        form, allowed = self._form, self._accuracy.allowed
        if (form.way_to_domain(state.x) > allowed * ruler.x).any():
            return False
        if (np.abs(form.gaps(state.x, form.g.project(state.y))) <= allowed * ruler.rows).all():
            return True
        return not (form.least_gaps(state.x, state.y) > allowed * ruler.rows).any()

    def alone(self) -> Finding:
        at, solver = self._at, self._solver
        if at.is_settled and at.duals is not None:
            found = self._by_going_on(self._state)
            if self.found.feasible or found.optimal:  # a gap at a kink shortens the lengths that it is measured by
                return found
        if not self.found.feasible:
            return replace(self.found, optimal=False)
        best = solver.by_iteration(self._state, self._rounds) if at.is_settled and solver.is_asked else None
        return self.against(best) if best else self.found

    def _near_another(self, best: Optimum) -> Finding:
        """Costs that nearly tie pass the optimality conditions all along the tie, but only one end is as good."""
        found = self._near_any(best)
        if not found.optimal or self._is_as_good(found.optimum or found.goal, best):
            return found
        nearer = self._solver.by_long_steps(self._state.x, self._ruler)
        near = next((each for each in nearer if self._is_as_good(each, best)), None)
        return self._by_distance(near) if near else self.found

    def _is_as_good(self, other: Optimum | None, best: Optimum) -> bool:
        """An optimum that was given has no prices to tell by."""
        if not (other and other.aggregated and best.aggregated) or best.at_face_value:
            return True
        state, ruler = best.aggregated
        return self._gain(state, other.aggregated[0], ruler) <= 10 * self._accuracy.fine**2

    def _near_any(self, best: Optimum) -> Finding:
        start, is_quick = self._state, self._form.is_quick
        if best.aggregated and self._at.duals is None:
            start = replace(start, u=best.aggregated[0].u)
        if is_quick and (found := self._by_going_on(start)).optimal is not None:
            return found
        if near := self._solver.unpriced(start) or next(self._solver.by_long_steps(start.x, self._ruler), None):
            # Where the optima reach zero, a solver's noise may be all the length that a near one has.
            is_noise = replace(near, lengths=best.lengths).error(self._at.x) <= self._accuracy.allowed
            if (by_distance := self._by_distance(near)).optimal or not is_noise:
                return by_distance
        return found if is_quick else self._by_going_on(start)

    def _by_going_on(self, start: Iterate) -> Finding:
        """From near an optimum, the iteration stays near, and comes to rest."""
        accuracy, solver = self._accuracy, self._solver
        search = Search(self._form, start, accuracy, _MARGIN * FINER * accuracy.fine, accuracy.fine)
        search.run(self._rounds)
        search.end()
        ruler = search.ruler if search.has_arrived else self._ruler
        moved = float((np.abs(search.state.x - start.x) / ruler.x).max())
        if not search.has_arrived:
            # An iteration whose γ does not suit the units may leave an optimum too, but it gains nothing by that.
            has_left = self._at.duals is not None and moved > accuracy.allowed / _MARGIN
            has_gained = has_left and self._gain(search.state, start, ruler) > accuracy.allowed**2
            if has_gained or self._is_beaten(search.state):
                return replace(self.found, optimal=False)
            return replace(self.found, feasible=None) if search.has_lasting_gap else self.found
        goal = Optimum.at(self._form, search.state, ruler)
        feasible = moved <= accuracy.allowed or self._is_feasible(self._state, ruler)
        found = replace(self.found, feasible=feasible, aggregated=(self._form, self._state, ruler), goal=goal)
        if solver.is_asked and (near := solver.by_iteration(search.state, self._rounds)):
            return self._by_distance(near, found)
        is_close_call = abs(moved - accuracy.allowed) < search.doubt
        return replace(
            found, optimal=None if is_close_call else moved <= accuracy.allowed, estimate=moved + search.doubt
        )

    def _gain(self, better: Iterate, worse: Iterate, ruler: Ruler) -> float:
        """Of the objective, over its worth, and beyond all that rounding and the two states' gaps could explain."""
        form, prices, costs, doubt = self._form, np.maximum(np.abs(better.u), np.abs(worse.u)), [], 0.0
        for state in (better, worse):
            x, y = form.f.project(state.x), form.g.project(state.y)
            (f, f_noise), (g, g_noise) = _value_and_noise(form.f, x), _value_and_noise(form.g, y)
            costs.append(f + g)
            doubt += f_noise + g_noise + float(prices @ np.abs(form.gaps(x, y)))
        return float(np.nan_to_num(np.divide(costs[1] - costs[0] - doubt, ruler.worth)))

    def _is_beaten(self, state: Iterate) -> bool:
        """Whether one long step, after which the quick entries settle again, leads to a better feasible point."""
        form, ruler, allowed = self._form, self._ruler, self._accuracy.allowed
        u = next(optimality.prices(state, ruler))
        steps = optimality.Steps(form, state, u, ruler)
        for multiple in LADDER[1:]:
            if not steps.unrest(multiple) > allowed:
                continue
            thrown = form.advance(replace(state, u=u, gamma=state.gamma / multiple), 1).end
            trial = form.advance(replace(thrown, u=state.u, gamma=state.gamma), FEWEST_ROUNDS).end
            is_feasible = (np.abs(form.gaps(trial.x, trial.y)) <= _MARGIN * allowed * ruler.rows).all()
            if (
                is_feasible
                and self._is_feasible(trial, ruler)
                and self._excess_over(Optimum.at(form, trial, ruler)) > allowed / _MARGIN
            ):
                return True
        return False
