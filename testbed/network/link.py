"""The link model: what one direction of one link does to each frame. Every runtime uses it.

Each direction has its own random stream, seeded by the run's seed and the names of its ends. Fates are drawn
in blocks, since one call to numpy costs as much as a hundred numbers.
"""

from __future__ import annotations

from array import array
from math import inf

import numpy as np
from msgspec import Struct

from testbed.network.bottleneck import Bottleneck, Deliveries, Rate
from testbed.network.seeding import link_stream

_BLOCK = 128
_DROP = -1.0
LONGEST_DELAY = 3600.0  # seconds that a heavy tail may add

Arrival = tuple[float, str, bytes]
"""When a frame came, from whom, and the frame."""
Arrivals = tuple[Arrival, ...]
Crossing = tuple[float, bytes, Arrivals, bool]
"""When a frame was sent, the frame, when and as what it arrives, and whether its sender called it routine."""


class Conditions(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One direction's settings, in seconds and bits a second."""

    latency: float = 0.0
    jitter: float = 0.0
    tail: float | None = None
    loss: float = 0.0
    burst: float | None = None
    duplicate: float = 0.0
    corrupt: float = 0.0
    bandwidth: float | None = None
    deliveries: Deliveries | None = None
    """In place of a bandwidth."""
    queue: int = 64
    noise: float = 0.0
    """The sender's `Distortions` add it, since only the algorithm's variables get it."""

    @property
    def passes(self) -> bool:
        """Whether any frame can get through whole."""
        return self.loss < 1 and self.corrupt < 1 and self.rate != 0

    @property
    def rate(self) -> Rate:
        return self.deliveries or (inf if self.bandwidth is None else self.bandwidth)


BLOCKED = Conditions(loss=1.0)


class Traffic(Struct):
    """Counts of frames. Only the agents know `resent`, `rejected`, `values` and `payload`."""

    sent: int = 0
    dropped: int = 0
    resent: int = 0
    bytes: int = 0
    duplicated: int = 0
    corrupted: int = 0
    rejected: int = 0
    values: int = 0
    """The algorithm's own messages, each counted once."""
    payload: int = 0
    """The bytes of their numbers."""

    def __add__(self, other: Traffic) -> Traffic:
        return Traffic(*(getattr(self, key) + getattr(other, key) for key in self.__struct_fields__))


class TrafficCounter:
    """What some links have done so far."""

    def __init__(self) -> None:
        self.sent = self.dropped = self.bytes = self.duplicated = self.corrupted = 0

    def traffic(self) -> Traffic:
        return Traffic(self.sent, self.dropped, 0, self.bytes, self.duplicated, self.corrupted)


class Link:
    """A plain link needs only `delay_of`. Any link can `carry`, and must then be asked to `release` when `due`."""

    __slots__ = (
        "_counter",
        "_fates",
        "_in_burst",
        "_is_faithful",
        "_is_narrow",
        "_next",
        "_queue",
        "_random",
        "_room",
        "_source",
        "_spared",
        "conditions",
        "is_plain",
    )

    def __init__(self, source: str, target: str, seed: int, conditions: Conditions, counter: TrafficCounter) -> None:
        self._random = link_stream(seed, source, target)
        self._source, self._counter = source, counter
        self._queue: Bottleneck | None = None
        self._spared = 0  # frames for which the stream has yet to move on
        self.configure(conditions, 0.0)

    def configure(self, conditions: Conditions, now: float) -> None:
        """What was due by now must have been released."""
        self.conditions, rate = conditions, conditions.rate
        self._is_narrow, self._room = rate != inf, conditions.queue
        self._is_faithful = not (conditions.duplicate or conditions.corrupt)
        self.is_plain = self._is_faithful and not self._is_narrow
        self._catch_up()
        if self._queue is not None:
            self._queue.set_rate(rate, now)
        elif self._is_narrow:
            self._queue = Bottleneck(rate)
        self._in_burst = bool(conditions.burst) and self._random.random() < conditions.loss
        self._next = _BLOCK

    def delay_of(self, size: int) -> float:
        """Count a frame, and give its delay, which is negative if it is lost. On a plain link that is all."""
        counter = self._counter
        counter.sent += 1
        counter.bytes += size
        if self._next == _BLOCK:
            self._draw()
        delay = self._fates[self._next]
        self._next += 1
        counter.dropped += delay < 0.0
        return delay

    def carry(self, frame: bytes, now: float, routine: bool = False) -> Arrivals | None:
        """None if the frame waits its turn. What was due by now must have been released."""
        if not self._is_narrow or self._queue is None:
            return self._copies(frame, now)
        if len(self._queue.waiting) < self._room:
            self._queue.add(frame, now, routine)
            return None
        counter = self._counter
        counter.sent, counter.bytes, counter.dropped = counter.sent + 1, counter.bytes + len(frame), counter.dropped + 1
        return ()

    def due(self) -> float:
        return inf if self._queue is None else self._queue.due

    def release(self) -> Crossing:
        """The frame that is due. It is counted, and meets its fate, as it leaves."""
        assert self._queue is not None
        left_at = self._queue.due
        frame, sent_at, routine = self._queue.pop()
        return sent_at, frame, self._copies(frame, left_at), routine

    def _copies(self, frame: bytes, left_at: float) -> Arrivals:
        conditions, counter, delay = self.conditions, self._counter, self.delay_of(len(frame))
        if delay < 0.0:
            return ()
        if self._is_faithful:
            self._spared += self._is_narrow
            return ((left_at + delay, self._source, frame),)
        damage, twice = self._random.random(2).tolist()
        if damage < conditions.corrupt:
            counter.corrupted += 1
            damaged = bytearray(frame)
            damaged[int(self._random.integers(len(frame)))] ^= int(self._random.integers(1, 256))
            frame = bytes(damaged)
        arrival = left_at + delay, self._source, frame
        if twice < conditions.duplicate:
            counter.duplicated += 1
            return arrival, (left_at + float(self._delays(1)[0]), self._source, frame)
        return (arrival,)

    def _catch_up(self) -> None:
        """Each frame of a link that is not plain takes two numbers. Where they decide nothing, they go in one call."""
        if self._spared:
            self._random.random(2 * self._spared)
            self._spared = 0

    def _draw(self) -> None:
        self._catch_up()
        fates = self._delays(_BLOCK)
        if self.conditions.loss:
            fates[self._drops(_BLOCK)] = _DROP
        self._fates = array("d", fates.tobytes())  # as lists, the blocks of a few hundred links would fill the cache
        self._next = 0

    def _delays(self, count: int) -> np.ndarray:
        latency, jitter, tail = self.conditions.latency, self.conditions.jitter, self.conditions.tail
        if jitter <= 1e-9 * latency:
            return np.full(count, latency)
        if tail:
            return latency + np.minimum(jitter * (tail - 1) * self._random.pareto(tail, count), LONGEST_DELAY)
        # The gamma law is never negative, has exactly this mean and deviation, and is near normal for a small
        # jitter. A jitter above the latency would give it a wild tail, so there the mean rises to the jitter.
        mean = max(latency, jitter)
        return self._random.gamma((mean / jitter) ** 2, jitter * jitter / mean, count)

    def _drops(self, count: int) -> np.ndarray:
        loss, burst = self.conditions.loss, self.conditions.burst
        chances = self._random.random(count)
        if not burst or loss >= 1:
            return chances < loss
        # Gilbert's chain. Where the loss is too high for runs this short, they lengthen until it fits.
        leave = min(1 / burst, (1 - loss) / loss)
        enter = leave * loss / (1 - loss)
        drops = []
        for chance in chances.tolist():
            self._in_burst = chance >= leave if self._in_burst else chance < enter
            drops.append(self._in_burst)
        return np.array(drops)
