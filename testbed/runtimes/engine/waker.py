"""Wakes an agent's task without a pass through the event loop, which would cost a quarter of a step."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Generator
from contextvars import Context
from typing import Any


class Waker:
    """What one task awaits, again and again. To asyncio it is a future-like object: see `asyncio.isfuture`."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._asyncio_future_blocking = False
        self._wake: Callable[[Waker], Any] | None = None
        self._context = Context()
        self._cancelled = self._has_yielded = False

    def give(self) -> None:
        """Run the task until it waits again. Call this from a callback of the loop, since tasks cannot nest."""
        wake, self._wake = self._wake, None
        if wake is None:
            raise asyncio.CancelledError("an agent's task was cancelled")
        self._context.run(wake, self)

    def __await__(self) -> Generator[Waker, None, None]:
        """It is its own iterator, which saves making a generator for each step."""
        self._has_yielded = False
        return self  # type: ignore[return-value]

    def __next__(self) -> Waker:
        if self._has_yielded:
            raise StopIteration
        self._has_yielded = self._asyncio_future_blocking = True
        return self

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def add_done_callback(self, wake: Callable[[Waker], Any], *, context: Context) -> None:
        self._wake, self._context = wake, context

    def result(self) -> None:
        if self._cancelled:
            raise asyncio.CancelledError

    def cancel(self, msg: object = None) -> bool:
        wake, self._wake = self._wake, None
        if wake is not None:
            self._cancelled = True
            self._loop.call_soon(wake, self, context=self._context)
        return wake is not None
