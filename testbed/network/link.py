"""The link model: what one direction of one link does to each frame. Every runtime uses it.

Each direction has its own random stream, seeded by the run's seed and the names of its ends. Fates are drawn
in blocks, since one call to numpy costs as much as a hundred numbers.
"""

from __future__ import annotations

from array import array
from collections import deque

import numpy as np
from msgspec import Struct

from protocols.seeds import stream_of
from protocols.wire import Arrival

_BLOCK = 128
_DROP = -1.0
PACKET = 1500  # bytes that one delivery of a Mahimahi trace carries
_LONGEST_DELAY = 3600.0  # seconds that a heavy tail may add

Arrivals = tuple[Arrival, ...]


class Deliveries(Struct, frozen=True):
    """When a link can deliver a packet's worth of bytes, as a Mahimahi trace says. It repeats after the last."""

    times: bytes
    """Rising seconds, as little-endian float64."""
    start: float = 0.0
    """The moment among them at which the run begins."""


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
    """The sending agent's hook adds it, since only the algorithm's variables get it."""

    @property
    def passes(self) -> bool:
        """Whether any frame can get through whole."""
        return self.loss < 1 and self.corrupt < 1


BLOCKED = Conditions(loss=1.0)


class Traffic(Struct):
    """Counts of frames. The links count all but `resent` and `rejected`, which only the agents know."""

    sent: int = 0
    dropped: int = 0
    resent: int = 0
    bytes: int = 0
    duplicated: int = 0
    corrupted: int = 0
    rejected: int = 0

    def __add__(self, other: Traffic) -> Traffic:
        return Traffic(*(getattr(self, key) + getattr(other, key) for key in self.__struct_fields__))


class TrafficCounter:
    """What some links have done so far."""

    def __init__(self) -> None:
        self.sent = self.dropped = self.bytes = self.duplicated = self.corrupted = 0

    def traffic(self) -> Traffic:
        return Traffic(self.sent, self.dropped, 0, self.bytes, self.duplicated, self.corrupted)


class Link:
    __slots__ = (
        "_counter",
        "_delivered",
        "_departures",
        "_fates",
        "_in_burst",
        "_next",
        "_random",
        "_source",
        "conditions",
        "is_plain",
    )

    def __init__(self, source: str, target: str, seed: int, conditions: Conditions, counter: TrafficCounter) -> None:
        self._random = stream_of(seed, source, target)
        self._source, self._counter = source, counter
        self._departures: deque[float] | None = None
        self._delivered = 0  # bytes of its deliveries that are used or gone
        self.configure(conditions)

    def configure(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.is_plain = not any((conditions.duplicate, conditions.corrupt, conditions.bandwidth, conditions.deliveries))
        self._in_burst = bool(conditions.burst) and self._random.random() < conditions.loss
        self._fates = array("d")  # packed: as a list of floats, the blocks of a few hundred links fill the cache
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

    def carry(self, frame: bytes, now: float) -> Arrivals:
        """When the frame arrives and as what: not at all, once, or twice."""
        delay = self.delay_of(len(frame))
        if not self.is_plain:
            return self._mistreat(frame, now, delay)
        return () if delay < 0.0 else ((now + delay, self._source, frame),)

    def _mistreat(self, frame: bytes, now: float, delay: float) -> Arrivals:
        conditions, counter = self.conditions, self._counter
        departure = self._transmit(len(frame), now) if conditions.bandwidth or conditions.deliveries else now
        if departure is None or delay < 0:
            counter.dropped += delay >= 0
            return ()
        damage, twice = self._random.random(2).tolist()
        if damage < conditions.corrupt:
            counter.corrupted += 1
            damaged = bytearray(frame)
            damaged[int(self._random.integers(len(frame)))] ^= int(self._random.integers(1, 256))
            frame = bytes(damaged)
        arrival = departure + delay, self._source, frame
        if twice < conditions.duplicate:
            counter.duplicated += 1
            return arrival, (departure + float(self._delays(1)[0]), self._source, frame)
        return (arrival,)

    def _transmit(self, size: int, now: float) -> float | None:
        """When the frame's last bit leaves, or None if the queue is full."""
        if self._departures is None:
            self._departures = deque()
        departures = self._departures
        while departures and departures[0] <= now:
            departures.popleft()
        if len(departures) >= self.conditions.queue:
            return None
        if self.conditions.deliveries:
            departures.append(self._deliver(size, now, self.conditions.deliveries))
        else:
            departures.append((departures[-1] if departures else now) + 8 * size / (self.conditions.bandwidth or 1.0))
        return departures[-1]

    def _deliver(self, size: int, now: float, deliveries: Deliveries) -> float:
        """Small frames share a delivery, and one that nobody waits for is lost."""
        times = np.frombuffer(deliveries.times, "<f8")
        laps, moment = divmod(now + deliveries.start, float(times[-1]))
        gone = int(laps) * len(times) + int(times.searchsorted(moment))
        self._delivered = max(self._delivered, PACKET * gone) + size
        laps, place = divmod((self._delivered - 1) // PACKET, len(times))
        return max(float(laps * times[-1] + times[place]) - deliveries.start, now)

    def _draw(self) -> None:
        fates = self._delays(_BLOCK)
        if self.conditions.loss:
            fates[self._drops(_BLOCK)] = _DROP
        self._fates, self._next = array("d", fates.tobytes()), 0

    def _delays(self, count: int) -> np.ndarray:
        latency, jitter, tail = self.conditions.latency, self.conditions.jitter, self.conditions.tail
        if jitter <= 1e-9 * latency:
            return np.full(count, latency)
        if tail:
            return latency + np.minimum(jitter * (tail - 1) * self._random.pareto(tail, count), _LONGEST_DELAY)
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
