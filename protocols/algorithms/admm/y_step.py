"""What the `sliced` layout asks of its cliques. Each kind of coupling has its quickest way."""

from __future__ import annotations

from collections.abc import Sequence, Set

from protocols.algorithms.admm.member import CliqueMember
from protocols.functions.base import Vector
from protocols.problem.view import Rows
from protocols.wire.variables import Runs


class YStep:
    def slices(self, member: CliqueMember) -> list[bytes]:
        """For each neighbour, this member's w in the cliques that they share."""
        raise NotImplementedError

    def step_y(
        self, member: CliqueMember, payloads: Sequence[bytes | None], behind: Set[int], new_y: Vector
    ) -> Set[int]:
        """Fill in `new_y`. It is void in the rows that are returned: their cliques wait."""
        raise NotImplementedError

    def variables(self, slot: int, outgoing: bool) -> Runs:
        raise NotImplementedError


def fill_gaps(
    member: CliqueMember, payloads: Sequence[bytes | None], sizes: Sequence[int], rows: Rows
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
