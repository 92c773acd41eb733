"""The `hosted` layout (the paper's Remark 1): one member holds y_l and u_l, and computes for the clique.

In lockstep a round is two exchanges: offers go to the hosts, and pulls come back. Under async every message
carries both. There a host moves u_l only when every member has answered its last move: summing the same stale
residual again and again would make the dual overshoot. The x- and y-steps wait for nobody.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from hashlib import blake2b

import numpy as np

from protocols.discovery import View
from protocols.functions.base import Vector
from protocols.problem import Clique
from protocols.solvers.whole import OFFER_EXTRA, PULL_EXTRA, Holder, usable
from protocols.tuning import Notes


def host_of(clique: Clique, counts: Mapping[str, int]) -> str:
    """Members in fewer cliques are preferred, and a hash decides among those in about as many."""

    def burden(name: str) -> float:
        digest = blake2b("\0".join((name, *clique)).encode(), digest_size=4).digest()
        return counts[name] * (1 + int.from_bytes(digest) / 2**32)

    return min(clique, key=burden)


class Hosted(Holder):
    """A payload is [tick seen, offer] if the receiver hosts for the sender, then [tick, pulls] if the reverse."""

    _tick = 0

    def arrange(self, view: View) -> None:
        super().arrange(view)
        hosts = [host_of(clique, view.counts) for clique in view.cliques]
        self.hold(view, [row for row, host in enumerate(hosts) if host == self.name])
        self._neighbours = view.neighbours
        self._theirs: dict[str, list[int]] = {name: [] for name in view.neighbours}
        """The rows that each neighbour hosts."""
        self._guests: dict[str, list[tuple[int, int]]] = {name: [] for name in view.neighbours}
        """The rows hosted here that hold each neighbour, with its slot."""
        for row, (clique, host) in enumerate(zip(view.cliques, hosts, strict=True)):
            if host != self.name:
                self._theirs[host].append(row)
                continue
            for slot, name in enumerate(clique):
                if name != self.name:
                    self._guests[name].append((row, slot))
        self._pull_size = 2 * len(self.x) + PULL_EXTRA
        self._offer_sizes = [
            1 + view.profiles[name].dimension + OFFER_EXTRA if self._guests[name] else 0 for name in view.neighbours
        ]
        self._pull_sizes = [1 + len(rows) * self._pull_size if rows else 0 for rows in self._theirs.values()]
        self._seen = dict.fromkeys(view.neighbours, 0.0)
        self._moved_at = dict.fromkeys(self.whole, 0)
        self._live: set[int] = set()
        """The hosted rows that have been updated, and so have a pull to give."""

    def restart(self, epoch: int) -> None:
        super().restart(epoch)
        self._offering = True
        self._unmoved, self._y_tuned = np.ones(len(self.cliques), bool), self.y.copy()

    def send(self) -> list[bytes]:
        lockstep = self.settings.lockstep
        if lockstep and not self._offering:
            return [self._pulls_for(name) for name in self._neighbours]
        self.step_x()
        self._offer = self.offer()
        packed = self._offer.tobytes()
        offers = [np.float64(self._seen[n]).tobytes() + packed if self._theirs[n] else b"" for n in self._neighbours]
        if lockstep:
            return offers
        return [offer + self._pulls_for(name) for offer, name in zip(offers, self._neighbours, strict=True)]

    def _pulls_for(self, name: str) -> bytes:
        if not self._guests[name]:
            return b""
        pieces = [np.array([float(self._tick)])]
        for row, slot in self._guests[name]:
            pieces.append(self.whole[row].pull(slot))
            if row not in self._live:
                pieces[-1][-1] = -1.0  # no residual is negative: this marks a pull that is not ready
        return np.concatenate(pieces).tobytes()

    def receive(self, payloads: Sequence[bytes | None], notes: Notes | None) -> bool:
        if not self.settings.lockstep:
            cuts = self._offer_sizes
            both = self.numbers(payloads, [a + b for a, b in zip(cuts, self._pull_sizes, strict=True)])
            self._host([None if n is None else n[:cut] for n, cut in zip(both, cuts, strict=True)])
            pulls = [None if n is None else n[cut:] for n, cut in zip(both, cuts, strict=True)]
            return self._take_stale_pulls(self._pulls(pulls), notes)
        self._offering = not self._offering
        if self._offering:
            return self.take_pulls(self._pulls(self.numbers(payloads, self._pull_sizes)), notes)
        self._host(self.numbers(payloads, self._offer_sizes))
        return False

    def _take_stale_pulls(self, pulls: list[Vector | None], notes: Notes | None) -> bool:
        """Between two moves of a dual, y stands still while x − y does not shrink. That says nothing about γ."""
        before = self.u.copy()
        self.take_pulls(pulls, None)
        moved = self.u - before
        self.movement = math.sqrt(
            (np.vdot(self.move, self.move) + np.vdot(moved, moved) / self.gamma**2) / (self.peak or 1)
        )
        self._unmoved &= ~moved.any(axis=1) & (np.abs(self.gap).max(axis=1) > 0)
        if notes is not None and not self.incomplete and not self._unmoved.any():
            self._unmoved[:] = True
            travelled, self._y_tuned = self.y - self._y_tuned, self.y.copy()
            self.tune(float(np.vdot(self.gap, self.gap)), float(np.vdot(travelled, travelled)), notes)
        return True

    def _host(self, numbers: Sequence[Vector | None]) -> None:
        heard = {name: n for name, n in zip(self._neighbours, numbers, strict=True) if n is not None and len(n)}
        heard[self.name] = np.concatenate(((self._tick,), self._offer))
        self._tick += 1
        for row, state in self.whole.items():
            clique = state.terms.clique
            if offers := usable([heard[name][1:] if name in heard else None for name in clique]):
                answered = self.settings.lockstep or all(heard[name][0] >= self._moved_at[row] for name in clique)
                state.update(offers, answered)
                if answered:
                    self._moved_at[row] = self._tick
                self._live.add(row)
                self.proxes += 1

    def _pulls(self, numbers: Sequence[Vector | None]) -> list[Vector | None]:
        pulls: list[Vector | None] = [None] * len(self.cliques)
        for row in self._live:
            pulls[row] = self.whole[row].pull(self.slots[row])
        for name, heard in zip(self._neighbours, numbers, strict=True):
            if heard is not None and len(heard):
                self._seen[name] = heard[0]
                for row, pull in zip(self._theirs[name], heard[1:].reshape(-1, self._pull_size), strict=True):
                    pulls[row] = pull if pull[-1] >= 0 else None
        return pulls
