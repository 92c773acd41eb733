"""The `sliced` layout under matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from protocols.algorithms.admm.matrices.member import MatrixMember
from protocols.algorithms.admm.matrices.note import Note
from protocols.algorithms.admm.matrices.parcels import Outline, pack_parcels
from protocols.functions.base import Vector
from protocols.problem.view import View
from protocols.wire.frames import Frame


class Sliced(MatrixMember):
    """Each member sends its w to the others, and all take the y-step. A clique waits for a member that is behind."""

    def arrange(self, view: View) -> None:
        super().arrange(view)
        self._outlines = [
            [
                [
                    (row, slot, len(self.proxes_of[row].entries[self.slots[row] if outgoing else slot]))
                    for row, slot in shared
                ]
                for shared in self.shared
            ]
            for outgoing in (False, True)
        ]

    def outline(self, outgoing: bool) -> Outline:
        return self._outlines[outgoing]

    def send(self) -> Sequence[bytes]:
        self.step_x()
        self._offers = offers = [self.offer(row) for row in range(len(self.cliques))]
        return [pack_parcels([(offers[row], self.note_for(row, slot)) for row, slot in each]) for each in self.shared]

    def offer(self, row: int) -> Vector:
        return self.point(row)

    def receive(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        offers: list[list[Any]] = [[None] * len(clique) for clique in self.cliques]
        missing = [len(clique) - 1 for clique in self.cliques]
        for row, slot, vector, note in self.opened(payloads, self._outlines[False]):
            if self.knows_matrix(row, slot, note) and self.is_current(row, slot, note):
                offers[row][slot] = vector
                missing[row] -= 1
        for row, offered in enumerate(offers):
            if not missing[row]:
                offered[self.slots[row]] = self._offers[row]
                self.move_clique(row, offered)
        return self.finish(heard)

    def is_current(self, row: int, slot: int, note: Note) -> bool:
        return note.count >= self.counts[row]

    def move_clique(self, row: int, points: list[Vector]) -> None:
        self.take_own(row, points[self.slots[row]], self.step_y(row, points))
