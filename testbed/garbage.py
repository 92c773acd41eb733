"""Keeps Python's cycle collector out of a run's way.

A run holds millions of objects for its whole length, and makes almost no cycles. With the default thresholds the
collector walks them again and again, which would take a third of the time at 10,000 agents.
"""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

YOUNG_OBJECTS = 200_000
OBJECTS_AN_AGENT = 250  # more than an agent of a sparse graph holds

_lock = threading.Lock()
_former: list[tuple[int, int, int]] = []


@contextmanager
def collecting_seldom(agents: int = 0) -> Iterator[None]:
    """Runs may overlap in any order. The last to end restores what the first one found."""
    with _lock:
        _former.append(gc.get_threshold())
        if _former[0][0]:  # zero means that the user has turned it off
            young = max(_former[-1][0], YOUNG_OBJECTS, OBJECTS_AN_AGENT * agents)
            gc.set_threshold(young, *_former[0][1:])
    try:
        yield
    finally:
        with _lock:
            gc.set_threshold(*_former.pop())
