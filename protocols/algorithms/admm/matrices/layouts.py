"""Who takes a clique's y-step under matrices, and what is sent for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from protocols.algorithms.admm.hosted import host_of
from protocols.algorithms.admm.matrices.member import MatrixMember
from protocols.algorithms.admm.matrices.note import Note
from protocols.algorithms.admm.matrices.parcels import Due, Outline, pack_parcels, read_parcels
from protocols.algorithms.admm.matrices.sliced import Sliced
from protocols.algorithms.admm.penalty.matrix_kernels import dual, pack, unpack
from protocols.functions.base import Vector
from protocols.problem.shift import Shift
from protocols.problem.view import View
from protocols.wire.frames import Frame
from protocols.wire.variables import Runs


class Replicated(Sliced):
    """Members send x, and each keeps all of y and u. An epoch opens with w, so that the copies start equal."""

    def arrange(self, view: View) -> None:
        super().arrange(view)
        self._copies: dict[tuple[int, int], tuple[Vector, Vector]] = {}

    def begin_epoch(self, epoch: int) -> None:
        super().begin_epoch(epoch)
        self.relaxation = self.relaxation if self.in_order else 1.0
        self._copies = {}
        self._opening: set[tuple[int, int]] = set()

    def shift(self, shift: Shift) -> None:
        super().shift(shift)
        self._copies = {place: self.shifted(shift, *place, *copy) for place, copy in self._copies.items()}

    def offer(self, row: int) -> Vector:
        return self.x[self.entries[row]] if self.counts[row] else self.point(row)

    def is_current(self, row: int, slot: int, note: Note) -> bool:
        (self._opening.discard if note.count else self._opening.add)((row, slot))
        return True

    def move_clique(self, row: int, points: list[Vector]) -> None:
        prox, own = self.proxes_of[row], self.slots[row]
        prox.roots[own] = self.matrices.weights[row].root
        for slot, (x, root) in enumerate(zip(points, prox.roots, strict=True)):
            if (row, slot) in self._copies and (row, slot) not in self._opening:
                y, u = self._copies[row, slot]
                points[slot] = y + self.relaxation * (x - y) + root.length(root.stretch(u))
        y = self.step_y(row, points)
        for slot, (w, block, root) in enumerate(zip(points, prox.blocks, prox.roots, strict=True)):
            self._copies[row, slot] = y[block], dual(root.values, w, y[block])
        self.take_own(row, points[own], y)

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        """Its own copies must move on the x that the others get."""
        for payload, due in zip(rounded, self._outlines[True], strict=True):
            for row, _, vector, _ in read_parcels(payload, due) or ():
                self._offers[row] = vector


class Hosted(MatrixMember):
    """Members send their w to the host, which answers each with its y and u.

    In lockstep those are two exchanges. Under async every message carries both, and a host moves a clique only when
    every member has taken its last answer.
    """

    def arrange(self, view: View) -> None:
        super().arrange(view)
        self._hosts = [clique.index(host_of(clique, view.counts)) for clique in self.cliques]
        self._theirs = [[(row, slot) for row, slot in each if slot == self._hosts[row]] for each in self.shared]
        self._guests = [[(row, slot) for row, slot in each if self._is_host(row)] for each in self.shared]
        self._answers: dict[tuple[int, int], tuple[Vector, bytes]] = {}

    def _is_host(self, row: int) -> bool:
        return self._hosts[row] == self.slots[row]

    def begin_epoch(self, epoch: int) -> None:
        super().begin_epoch(epoch)
        self._offering, self._answering = True, not self.in_order
        self._answers = {}

    def shift(self, shift: Shift) -> None:
        super().shift(shift)
        for place, (answer, give) in self._answers.items():
            self._answers[place] = np.concatenate(self.shifted(shift, *place, *np.split(answer, 2))), give

    def _sizes(self, neighbour: int, outgoing: bool) -> tuple[Due, Due]:
        """Of the offers, and of the answers."""
        own = [(row, slot, len(self.entries[row])) for row, slot in self._theirs[neighbour]]
        other = [(row, slot, len(self.proxes_of[row].entries[slot])) for row, slot in self._guests[neighbour]]
        offers, answers = (own, other) if outgoing else (other, own)
        return offers * self._offering, [(row, slot, 2 * size) for row, slot, size in answers * self._answering]

    def outline(self, outgoing: bool) -> Outline:
        return [[due for part in self._sizes(k, outgoing) for due in part] for k in range(len(self.shared))]

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        offers, answers = self._sizes(slot, outgoing)
        return (*((0, size) for _, _, size in offers), *((0, size // 2) for _, _, size in answers for _ in "yu"))

    def send(self) -> Sequence[bytes]:
        if self._offering:
            self.step_x()
            self._points = [self.point(row) for row in range(len(self.cliques))]
        return [
            pack_parcels(
                [(self._points[row], self.note_for(row, slot)) for row, slot in theirs * self._offering]
                + [self._answer(row, slot) for row, slot in guests * self._answering]
            )
            for theirs, guests in zip(self._theirs, self._guests, strict=True)
        ]

    def _answer(self, row: int, slot: int) -> tuple[Vector, Note]:
        prox = self.proxes_of[row]
        vector, give = self._answers.get((row, slot)) or (np.zeros(2 * len(prox.entries[slot])), b"")
        return vector, Note(self.counts[row], prox.versions[slot], give)

    def receive(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        offers: dict[int, dict[int, tuple[Vector, Note]]] = defaultdict(dict)
        for row, slot, vector, note in self.opened(payloads, self.outline(False)):
            if self._is_host(row):
                if self.knows_matrix(row, slot, note) and note.count >= self.counts[row]:
                    offers[row][slot] = vector, note
            elif note.count > self.counts[row]:
                y, u = vector.reshape(2, -1)
                self.take(row, y, u, _symmetric(unpack(note.matrix, len(y))) if note.matrix else None)
        for row, clique in enumerate(self.cliques if self._offering else ()):
            if self._is_host(row) and len(offers[row]) == len(clique) - 1:
                self._host(row, offers[row])
        if self.in_order:
            self._offering, self._answering = self._answering, self._offering
        return self._offering and self.finish(heard)

    def _host(self, row: int, offers: dict[int, tuple[Vector, Note]]) -> None:
        prox, own = self.proxes_of[row], self.slots[row]
        points = [self._points[row] if slot == own else offers[slot][0] for slot in range(len(offers) + 1)]
        y = self.step_y(row, points)
        for slot, (w, note) in offers.items():
            u = dual(prox.roots[slot].values, w, theirs := y[prox.blocks[slot]])
            give = pack(prox.give(slot, self.counts[row])) if note.asks else b""
            self._answers[row, slot] = np.concatenate((theirs, u)), give
        self.take_own(row, points[own], y)


def _symmetric(upper: Vector | None) -> Vector | None:
    return upper if upper is None or upper.ndim == 1 else upper + np.triu(upper, 1).T


LAYOUTS = {"sliced": Sliced, "hosted": Hosted, "replicated": Replicated}
