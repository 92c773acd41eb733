"""Under async, a payload says which matrices its numbers belong to.

Duals are kept as M_l⁻¹ u, and the members of a clique take up a new M_l at different times. Numbers that belong to two
matrices would move y by as much as the duals are large, and those can dwarf x. So a payload ends with a checksum of the
matrices of the cliques that both ends are in, and is void while the receiver has others. The next lap brings new ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from zlib import crc32

from protocols.algorithms.admm.penalty.matrix import Shape
from protocols.problem.view import View

_BYTES = 4


class Stamps:
    def __init__(self, view: View, shapes: Mapping[str, Shape]) -> None:
        sums = {name: crc32(shape.root.diagonal().tobytes()) for name, shape in shapes.items()}
        self._stamps = []
        for rows in view.shared_rows():
            members = {name for row in rows for name in view.cliques[row]}
            total = sum(sums.get(name, 0) for name in members) % 256**_BYTES
            self._stamps.append(total.to_bytes(_BYTES, "little"))

    def add(self, payloads: Sequence[bytes]) -> list[bytes]:
        return [payload + stamp for payload, stamp in zip(payloads, self._stamps, strict=True)]

    def check(self, payloads: Sequence[bytes | None]) -> list[bytes | None]:
        """The payloads without their stamps, and None for those with another."""
        pairs = zip(payloads, self._stamps, strict=True)
        return [payload[:-_BYTES] if payload and payload.endswith(stamp) else None for payload, stamp in pairs]
