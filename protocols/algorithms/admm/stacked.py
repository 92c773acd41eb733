"""The `sliced` y-step for consensus, on all of an agent's cliques at once: a weighted mean, then a soft threshold.

For each clique, a member sends the row (w/β, 1/β). In memory, the w/β of all cliques come first, and then all the
1/β. One array of places gathers the rows that go out, and adds up those that come in.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
from weakref import WeakValueDictionary

import numpy as np

from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.y_step import YStep, fill_gaps
from protocols.functions.base import Vector
from protocols.kernels import Pieces, consensus_prox, fill, weighted_slices
from protocols.problem.terms import CliqueTerms
from protocols.problem.view import Rows
from protocols.wire.variables import Runs

# Agents of one shape use one array of places, which leaves more of the processor's cache for their variables.
_known: WeakValueDictionary[tuple[Rows, int, int], Pieces] = WeakValueDictionary()


def _pieces(rows: Rows, count: int, dimension: int) -> Pieces:
    """One for each neighbour."""
    pieces = _known.get((rows, count, dimension))
    if pieces is None:
        end = count * dimension
        table = np.empty((count, dimension + 1), np.intp)
        table[:, :-1], table[:, -1] = np.arange(end).reshape(count, -1), range(end, end + count)
        places = table[[row for shared in rows for row in shared]].ravel()
        sizes = [8 * (dimension + 1) * len(shared) for shared in rows]
        pieces = _known[rows, count, dimension] = Pieces(places, sizes, end + count)
    return pieces


class Stacked(YStep):
    def __init__(self, cliques: list[CliqueTerms], dimension: int, rows: Rows) -> None:
        count = len(cliques)
        self._rows, self._dimension = rows, dimension
        self._l1 = np.array([terms.rough.l1 for terms in cliques])  # type: ignore[attr-defined]
        self._pieces = _pieces(rows, count, dimension)
        self._sent, self._sums = np.zeros(count * dimension + count), np.zeros(count * dimension + count)
        self._w, self._weight = self._sent[:-count].reshape(count, dimension), self._sent[-count:]

    def slices(self, member: CliqueMember) -> list[bytes]:
        weighted_slices(self._w, member.x, member.y, member.u, member.relaxation * member.gamma, member.beta)
        fill(self._weight, 1.0 / member.beta)
        return self._pieces.gather(self._sent)

    def step_y(
        self, member: CliqueMember, payloads: Sequence[bytes | None], behind: Set[int], new_y: Vector
    ) -> Set[int]:
        if not self._pieces.add_up(self._sums, self._sent, payloads):
            payloads, unheard = fill_gaps(member, payloads, self._pieces.sizes, self._rows)
            self._pieces.add_up(self._sums, self._sent, payloads)
            behind = unheard | behind
        consensus_prox(new_y, self._sums, self._l1)
        return behind

    def variables(self, slot: int, outgoing: bool) -> Runs:
        """Each clique's slice is followed by its 1/β."""
        return ((0, self._dimension), (1, 0)) * len(self._rows[slot])
