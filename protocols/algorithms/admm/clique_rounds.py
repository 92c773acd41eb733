"""Under async, each clique of the `sliced` layout counts its own rounds.

A member moves a clique's y and u only when every other member has reached its own count for that clique. Otherwise
it would add the same stale gap to its dual again and again, and overshoot the more, the slower that member is.
Members are never more than one round apart, so a count travels as one byte.
"""

from __future__ import annotations

from collections.abc import Sequence, Set

from protocols.problem.view import Rows


class CliqueRounds:
    def __init__(self, rows: Rows, cliques: int) -> None:
        self._rows = rows
        self._counts = bytearray(cliques)
        self._tags = [bytearray(len(shared)) for shared in rows]  # for each neighbour, the counts that it shares

    def tag(self, payloads: Sequence[bytes]) -> list[bytes]:
        tagged = list(payloads)
        for slot, tags in enumerate(self._tags):
            tagged[slot] += tags
        return tagged

    def untag(self, payloads: Sequence[bytes | None]) -> tuple[list[bytes | None], set[int]]:
        """The payloads without their counts, and the cliques in which some member is behind."""
        bare, waiting, counts = list(payloads), set(), self._counts
        for slot, shared in enumerate(self._rows):
            if (payload := bare[slot]) is not None:
                data, end = payload, max(len(payload) - len(shared), 0)  # compiled, `data` is a pointer
                for k in range(end, len(payload)):
                    row = shared[k - end]
                    if (data[k] + 1) & 255 == counts[row]:
                        waiting.add(row)
                bare[slot] = data[:end]
        return bare, waiting

    def count(self, waiting: Set[int]) -> list[bool]:
        """All other cliques have moved. Gives, for each neighbour, whether one of them holds it."""
        counts, news = self._counts, []
        for row in range(len(self._counts)):
            if row not in waiting:
                counts[row] = (counts[row] + 1) & 255
        for slot, shared in enumerate(self._rows):
            tags, has_moved = self._tags[slot], False
            for k, row in enumerate(shared):
                has_moved |= tags[k] != counts[row]
                tags[k] = counts[row]
            news.append(has_moved)
        return news
