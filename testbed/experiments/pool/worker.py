"""A child process that does one job after another. Both ends of its pipes are here.

It is a fresh interpreter that never imports the parent's `__main__`, so a script needs no guard. What it is sent
is pickled by value where it cannot be imported, so a notebook's functions travel too. It ends when its input
does, and so cannot outlive its parent.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any

import cloudpickle
import psutil

from testbed import plugins
from testbed.processors import ONE_THREAD
from topologies.errors import InputError

FROZEN = 10.0  # seconds for which a process may be stopped while its parent is not


@dataclass(frozen=True)
class Failure:
    """What a job gives when it raises, or when its process dies."""

    reason: str


class Worker:
    """The parent's end. One thread at a time may `call`, and any may `close`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._frozen: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def call(self, function: bytes, job: bytes) -> Any:
        """The outcome of the function, as `pack` gave it, on the pickled job, or a `Failure`."""
        with self._lock:
            if self._closed:
                return Failure("The work was called off.")
            if self._process and self._process.poll() is not None:
                _reap(self._process)
                self._process = None
            if self._process is None:
                self._process = _start()
                threading.Thread(target=self._watch, args=(self._process,), name="pool watch", daemon=True).start()
            process = self._process
        assert process.stdin and process.stdout
        try:
            _send(process.stdin, (function, job))
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)  # for its own exit code
            cause = _cause_of_death(_reap(process))
            return Failure(f"Its process was frozen for {FROZEN:g} s." if self._frozen is process else cause)
        return pickle.loads(answer)

    def _watch(self, process: subprocess.Popen[bytes]) -> None:
        """It counts looks and not seconds, since a batch system may suspend the parent too."""
        looks = 0
        with suppress(psutil.Error):
            child = psutil.Process(process.pid)
            while looks < 20 and process.returncode is None:
                time.sleep(FROZEN / 20)
                looks = looks + 1 if child.status() == psutil.STATUS_STOPPED else 0
            if looks:
                self._frozen = process
                process.kill()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                _reap(self._process)


def pack(function: Callable[[Any], Any]) -> bytes:
    """With the user's modules as they are now, so that an edit meanwhile does not change the later jobs."""
    return pickle.dumps((plugins.as_written(), cloudpickle.dumps(function)))


@lru_cache(1)
def _unpack(packed: bytes) -> tuple[plugins.Pinned, bytes]:
    copies, function = pickle.loads(packed)
    return plugins.Pinned(copies), function


def _start() -> subprocess.Popen[bytes]:
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
        # Out of the terminal's reach, so that Ctrl-C goes to the parent alone.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _reap(process: subprocess.Popen[bytes]) -> int:
    process.kill()
    code = process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    return code


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"Its process ended with exit code {code}."
    hint = " The machine may have run out of memory." if -code == signal.SIGKILL else ""
    return f"Its process was ended by signal {-code} ({signal.strsignal(-code)}).{hint}"


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The child's end."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a job may print
    inbox: queue.SimpleQueue[tuple[bytes, bytes]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer = _attempt(*inbox.get())
        try:
            sys.stdout.flush()
            _send(answers, answer)
        except OSError:
            os._exit(0)


def _attempt(function: bytes, job: bytes) -> bytes:
    try:
        pinned, function = _unpack(function)
        with pinned.use():
            return bytes(cloudpickle.dumps(pickle.loads(function)(pickle.loads(job))))
    except BaseException as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return pickle.dumps(Failure(reason))
