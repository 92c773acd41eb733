"""The `sliced` y-step for consensus, on all of an agent's cliques at once: a weighted mean, then a soft threshold.

For each clique, a member sends the row (w/β, 1/β). In memory, the w/β of all cliques come first, and then all the
1/β. One array of places gathers the rows that go out, and adds up those that come in.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
from weakref import WeakValueDictionary

import numpy as np

from protocols.algorithms.admm.member import CliqueMember
from protocols.functions.base import Vector
from protocols.kernels import add_up, consensus_prox, fill, gather, weighted_slices
from protocols.problem.terms import CliqueTerms
from protocols.problem.view import Rows
from protocols.wire.variables import Runs

# Agents of one shape use one array, which leaves more of the processor's cache for their variables.
_known_places: WeakValueDictionary[tuple[Rows, int, int], np.ndarray] = WeakValueDictionary()


def _places(rows: Rows, count: int, dimension: int) -> np.ndarray:
    """Where each number of the payloads belongs, neighbour by neighbour."""
    places = _known_places.get((rows, count, dimension))
    if places is None:
        end = count * dimension
        table = np.empty((count, dimension + 1), np.intp)
        table[:, :-1], table[:, -1] = np.arange(end).reshape(count, -1), range(end, end + count)
        places = _known_places[rows, count, dimension] = table[[row for shared in rows for row in shared]].ravel()
    return places


class Stacked:
    def __init__(self, cliques: list[CliqueTerms], dimension: int, rows: Rows) -> None:
        count = len(cliques)
        self._rows, self._dimension = rows, dimension
        self._l1 = np.array([terms.rough.l1 for terms in cliques])  # type: ignore[attr-defined]
        self._places = _places(rows, count, dimension)
        self._sizes = [8 * (dimension + 1) * len(shared) for shared in rows]
        self._sent = np.zeros(count * dimension + count)
        self._w, self._weight = self._sent[:-count].reshape(count, dimension), self._sent[-count:]

    def slices(self, member: CliqueMember) -> list[bytes]:
        weighted_slices(self._w, member.x, member.y, member.u, member.relaxation * member.gamma, member.beta)
        fill(self._weight, 1.0 / member.beta)
        return gather(self._sent, self._places, self._sizes)

    def step_y(
        self, member: CliqueMember, payloads: Sequence[bytes | None], behind: Set[int], new_y: Vector
    ) -> Set[int]:
        """Fill in `new_y`. It is void in the rows that are returned: their cliques wait."""
        waiting = behind
        sums = add_up(self._sent, self._places, self._sizes, payloads)
        if sums is None:
            payloads, unheard = fill_gaps(member, payloads, self._sizes, self._rows)
            waiting = unheard | behind
            sums = add_up(self._sent, self._places, self._sizes, payloads)
        assert sums is not None
        consensus_prox(new_y, sums, self._l1)
        return waiting

    def variables(self, slot: int, outgoing: bool) -> Runs:
        """Each clique's slice is followed by its 1/β."""
        return ((0, self._dimension), (1, 0)) * len(self._rows[slot])


def fill_gaps(
    member: CliqueMember, payloads: Sequence[bytes | None], sizes: list[int], rows: Rows
) -> tuple[list[bytes], set[int]]:
    """Put zeros for the neighbours that have not been heard. A payload of the wrong size is as good as none."""
    filled: list[bytes] = []
    waiting: set[int] = set()
    for payload, size, shared in zip(payloads, sizes, rows, strict=True):
        if payload is None or len(payload) != size:
            member.malformed += payload is not None
            waiting.update(shared)
            payload = bytes(size)
        filled.append(payload)
    return filled, waiting
