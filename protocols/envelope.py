"""What happens to an algorithm's payloads between the solver and the links.

The numbers pass the hook. With a horizon, a message then ends with the tick that its numbers are for. Those of another
tick are void, since they speak of other times. Before that comes the sender's plan as the two last agreed on it, which
stands in for the sender once it is absent.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

from protocols.algorithms.solver import Solver
from protocols.horizon import Horizon
from protocols.problem.view import View
from protocols.wire.hook import FULL_BITS, Filter, NumberHook

_STAMP = struct.Struct("<Q")


class Envelope:
    def __init__(self, bits: int, in_order: bool, horizon: Horizon | None) -> None:
        self._in_order, self._horizon = in_order, horizon
        self._hook = NumberHook(bits, in_order) if bits < FULL_BITS else None
        self._too_short = 0

    @property
    def rejected(self) -> int:
        return self._too_short + (self._hook.rejected if self._hook else 0)

    def filter_values(self, alter: Filter) -> None:
        self._hook = self._hook or NumberHook(FULL_BITS, self._in_order)
        self._hook.filter = alter

    def restart(self) -> None:
        """Begin an epoch."""
        if self._hook is not None:
            self._hook.restart()

    def wrap(self, view: View, payloads: Sequence[bytes], solver: Solver) -> Sequence[bytes]:
        if self._hook is not None:
            payloads = self._hook.on_sent(view.neighbours, payloads, solver)
        if (horizon := self._horizon) is None:
            return payloads
        stamp = _STAMP.pack(horizon.stamp) if horizon.moves else b""
        if not horizon.holds:
            return [payload + stamp for payload in payloads]
        plans = [solver.agreed(name).tobytes() for name in view.neighbours]
        return [payload + plan + stamp for payload, plan in zip(payloads, plans, strict=True)]

    def unwrap(self, view: View, payloads: list[bytes | None], solver: Solver, now: float) -> bool:
        """Leave the algorithm's own bytes in `payloads`, and None for those of no use. True if any was void."""
        unused = [] if self._horizon is None else self._strip(self._horizon, view, payloads, now)
        if self._hook is not None:  # it reads void ones too, since the next are rounded against them
            payloads[:] = self._hook.on_received(view.neighbours, payloads, solver)
        for slot in unused:
            payloads[slot] = None
        return bool(unused)

    def _strip(self, horizon: Horizon, view: View, payloads: list[bytes | None], now: float) -> list[int]:
        """Gives the slots of those that are void."""
        unused, moves, holds = [], horizon.moves, horizon.holds
        for slot, name in enumerate(view.neighbours):
            if (payload := payloads[slot]) is None:
                continue
            data, end = payload, len(payload) - (_STAMP.size if moves else 0)  # compiled, `data` is a pointer
            start = end - (8 * view.profiles[name].dimension if holds else 0)
            if start < 0:
                payloads[slot] = None
                self._too_short += 1
                continue
            payloads[slot] = data[:start]
            if moves and (tick := _STAMP.unpack_from(payload, end)[0]) != horizon.stamp:
                unused.append(slot)
                horizon.hear(tick, now)
            elif holds:
                horizon.plans[name] = data[start:end]
        return unused
