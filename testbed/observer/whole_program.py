"""One component as one conic program, where all its functions are the library's."""

from __future__ import annotations

import math
from collections.abc import Iterator

import networkx as nx
import numpy as np

from protocols.functions.base import Vector
from protocols.functions.forms import NoForm, write
from protocols.functions.probing import LADDER
from protocols.functions.program import NoSolution, Program
from testbed.observer.aggregated import Aggregated, Iterate
from testbed.observer.ruler import Ruler
from testbed.problems.total import TotalTerms
from testbed.problems.whole import Model

_MOST_WORK, _MOST_SHARPENED = 3e9, 2e8  # floating-point operations of one factoring. A solve takes about twenty
_MOST_ROWS = 300_000
_YIELDING = 1e-6  # the stiffness of the other entries, while one is pushed to its ends
_NAMED = 4  # agents and cliques in a message


class Unsolvable(Exception):
    """Says why the problem has no solution."""

    def __init__(self, reason: str, infeasible: bool) -> None:
        super().__init__(reason)
        self.infeasible = infeasible


class WholeProgram:
    @classmethod
    def of(cls, model: Model, form: Aggregated) -> WholeProgram | None:
        """None if some function has no conic form, or if the solver would take minutes."""
        if (work := _factoring_work(model, form.names, total := form.part.total)) > _MOST_WORK:
            return None
        program, owners = Program(), []
        m, b, terms = form.f.matrix, form.g.matrix, [model.terms[c] for c in form.cliques[: -1 if total else None]]
        terms += [total] if total else []
        x, y = program.variables(m.shape[1]), program.variables(b.shape[1])
        program.require("zero", -form.c, (m, x), (b, y))
        parts = [(f"agent {n}", model.shares[n].cost, x[at]) for n, at in zip(form.names, form.f.slices, strict=True)]
        parts += [(t.owner, t.cost, y[at]) for t, at in zip(terms, form.g.slices, strict=True)]
        for owner, cost, places in parts:
            first, cones = program.rows, len(program.cones)
            try:
                write(cost, program, places)
            except NoForm:
                return None
            owners.append((owner, slice(first, program.rows)))
            work += sum(cone.rows**3 for cone in program.cones[cones:] if cone.kind == "semidefinite")
            if work > _MOST_WORK or program.rows > _MOST_ROWS:
                return None
        return cls(program, form, owners, work <= _MOST_SHARPENED)

    @staticmethod
    def is_small(model: Model, form: Aggregated) -> bool:
        """Whether a solve would take about a second at the most."""
        return _factoring_work(model, form.names, form.part.total) <= _MOST_SHARPENED

    def __init__(self, program: Program, form: Aggregated, owners: list[tuple[str, slice]], sharpen: bool) -> None:
        from protocols.functions.conic import ConicSolver

        self._form, self._owners = form, owners
        self._solver = ConicSolver(program, len(form.f.loads), sharpen)

    def solve(self) -> Iterate | None:
        try:
            return self._minimise(0.0, 0.0)
        except NoSolution as error:
            raise Unsolvable(self._explain(error), error.infeasible) from None
        except ArithmeticError:
            return None

    def towards_optimum(self, x: Vector, ruler: Ruler) -> Iterator[Iterate]:
        """Ever longer proximal steps, in the ruler's lengths."""
        for multiple in LADDER[1:]:
            try:
                state = self._minimise((ruler.energy or 1.0) / (multiple * ruler.x**2), x)
            except (NoSolution, ArithmeticError):
                return
            yield state
            x = state.x

    def room_of(self, entry: int, x: Vector, lengths: Vector) -> float:
        """How far it can move within the constraints, up to a length each way from x. Infinite if unknown."""
        own = np.arange(len(x)) == entry
        stiffness, move = np.where(own, 1.0, _YIELDING) / lengths**2, own * lengths
        try:
            high, low = (self._solver.minimise(0.0, stiffness, x + sign * move).z.item(entry) for sign in (1.0, -1.0))
        except (NoSolution, ArithmeticError):
            return math.inf
        return high - low

    def _minimise(self, stiffness: Vector | float, centre: Vector | float) -> Iterate:
        z, multipliers = self._solver.minimise(1.0, stiffness, centre)
        (rows, size), others = self._form.f.matrix.shape, self._form.g.matrix.shape[1]
        return Iterate(z[:size], z[size : size + others], -multipliers[:rows], self._form.first_gamma)

    def _explain(self, error: NoSolution) -> str:
        assert error.proof is not None
        agents = [(f"agent {name}", at) for name, at in zip(self._form.names, self._form.f.slices, strict=True)]
        parts = self._owners if error.infeasible else agents
        sizes = {owner: float(np.abs(error.proof[at]).max(initial=0.0)) for owner, at in parts}
        least = 1e-3 * max(sizes.values())
        involved = [owner for owner, size in sizes.items() if size >= least]
        others = f" and {len(involved) - _NAMED} more {'agents or cliques' if error.infeasible else 'agents'}"
        who = ", ".join(involved[:_NAMED]) + (others if involved[_NAMED:] else "")
        if error.infeasible:
            return f"The problem is infeasible: the constraints of {who} cannot all be met. Loosen or remove some."
        return f"The problem is unbounded: its cost falls without end along the x of {who}. Bound them, or add a cost."


def _factoring_work(model: Model, names: list[str], total: TotalTerms | None) -> float:
    """An estimate from the band that the agents' graph has in the Cuthill–McKee order."""
    sizes = {name: model.shares[name].dimension for name in names}
    if sum(sizes.values()) ** 3 / 3 <= _MOST_SHARPENED:
        return sum(sizes.values()) ** 3 / 3
    rows = len(total.c) if total else 0
    if model.problem.has_only_total:  # each agent's block is factored apart, and then the total's rows
        return sum(size**3 / 3 + size * rows**2 for size in sizes.values())
    order = list(nx.utils.reverse_cuthill_mckee_ordering(model.graph.subgraph(names).copy()))
    starts = dict(zip(order, np.cumsum([0.0, *map(sizes.__getitem__, order[:-1])]).tolist(), strict=True))
    reach = {name: starts[name] + sizes[name] - min(starts[n] for n in (name, *model.graph[name])) for name in order}
    return sum(sizes[name] * (reach[name] + rows) ** 2 for name in order)
