"""One clique's y-step under its members' matrices: y ← argmin g(y) + ½ Σ_j ‖R_j (y_j − w_j)‖²."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from protocols.algorithms.admm.penalty.first_matrices import form_for
from protocols.algorithms.admm.penalty.priced import examined
from protocols.algorithms.admm.penalty.root import Root
from protocols.errors import ProblemError
from protocols.functions import Zero
from protocols.functions.base import Vector
from protocols.functions.dense import joined
from protocols.functions.forms import NoForm
from protocols.functions.naming import Restricted
from protocols.functions.springs import LARGEST, Examined
from protocols.functions.springs.agreement import Agreement
from protocols.functions.springs.base import Form, Springs, Sprung
from protocols.functions.springs.eliminated import Eliminated
from protocols.problem.costs import unguarded_parts
from protocols.problem.guards import attempt, blame, guard
from protocols.problem.terms import CliqueTerms, end_to_end


class CliqueProx:
    """Its vectors hold the members' named entries end to end."""

    def __init__(self, terms: CliqueTerms, former: CliqueProx | None = None) -> None:
        """With the same named entries, it goes on from a `former` one of this clique."""
        self.terms, named = terms, terms.named
        self.entries = [named[(named >= own.start) & (named < own.stop)] - own.start for own in terms.blocks()]
        """Of each member's x."""
        self.blocks = end_to_end(map(len, self.entries))
        self._places = [np.arange(block.start, block.stop) for block in self.blocks]
        self._at_rest = np.zeros(len(named))
        self.follows = former is not None and np.array_equal(former.terms.named, named) and former.blocks == self.blocks
        self._sprung: Sprung = attempt(
            terms.owner, "examining its cost", self._examine, former._sprung if former and self.follows else None
        )
        self.form = self._sprung.form
        self.roots: list[Root]
        self.versions: list[int]
        self.y: Vector | None
        self.restart()
        self.whole = np.zeros(terms.size), np.zeros(len(terms.c) if terms.general else 0)
        """With its own A, B and c: the paper's y and u."""
        if former and self.follows:
            self.roots, self.versions, self.y = former.roots, former.versions, former.y
            self.whole = former.whole if former.terms.form == terms.form else self.whole

    def _examine(self, former: Sprung | None) -> Sprung:
        terms, size, self._eliminated = self.terms, len(self.terms.named), None
        g, guarded = unguarded_parts(terms.cost, terms.size, False, terms.owner)[0], partial(guard, owner=terms.owner)
        if terms.has_own_rows:
            rows = terms.A[:, terms.named], terms.B, terms.c
            try:
                self._eliminated = Eliminated(Examined(g, terms.size, guarded), *rows, terms.decides_y, former)
            except NoForm:
                raise ProblemError(
                    f"{terms.owner}: it has a Function of your own and rows that leave y free, as no clique had at the "
                    'start. Set algorithm.metric = "scalar".'
                ) from None
            return self._eliminated.sprung
        g = g if size == terms.size else Restricted(g, terms.size, terms.named) if size else Zero()
        self._examined = examined(g, size, guarded)
        form = form_for(min(map(len, self.entries)))
        if terms.l1 == 0.0 and form is Form.FULL and 0 < size <= LARGEST:
            return Agreement(len(self.entries), size)
        return self._examined.as_coupling(form, former)

    def curvatures(self) -> Vector:
        """Of the coupling, in each named entry."""
        if self._eliminated is not None:
            return self._eliminated.curvatures()
        return self._examined.curvatures(np.zeros(len(self.terms.named)))

    def restart(self) -> None:
        """Begin an epoch, in which the members say their matrices anew."""
        self.roots = [Root(np.ones(len(each))) for each in self.entries]
        self.versions = [0] * len(self.entries)
        self.y = None
        self._attached: list[Root] = []

    def step(self, points: list[Vector]) -> Vector:
        """From each member's w to y."""
        if not len(self._at_rest) and self._eliminated is None:
            return self._at_rest
        try:
            return self._move(joined(points))
        except Exception as error:
            blame(self.terms.owner, "its cost's prox", error)

    def _move(self, w: Vector) -> Vector:
        if self.roots != self._attached:
            self._attached, blocks = self.roots.copy(), []
            for slot, root in enumerate(self.roots):
                blocks.append((self._places[slot], root.values))
            self._sprung.attach(Springs(blocks, len(w)))
        if self.y is None or self._sprung.is_exact:
            start, stretch = w, self._at_rest
        else:
            start, stretch = self.y, self._sprung.springs.stretch(self.y - w)
        self.y = y = self._sprung.move(start, stretch)
        self._last = start, stretch, y
        self._give: Callable[[slice], Vector] | None = None
        if self._eliminated is not None:
            self.whole = self._eliminated.y_and_u()
        return y

    def give(self, slot: int, turn: int) -> Vector:
        """One member's part of the last step's Jacobian."""
        if self._give is None:
            start, stretch, y = self._last
            try:
                self._give = self._sprung.gives(start, stretch, y, turn)
            except Exception as error:
                blame(self.terms.owner, "its cost's prox", error)
        return self._give(self.blocks[slot])
