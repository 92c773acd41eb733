"""Runs a scenario from Python, blocking or inside an event loop."""

from __future__ import annotations

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from testbed.control import session_for
from testbed.observer.history import LOOP_COLUMNS, History, Metrics, TickHistory, checked_metrics
from testbed.planning.own_algorithm import as_object, naming
from testbed.planning.plan import Plan
from testbed.recording.recorder import Recorder
from testbed.result import Result
from testbed.scenario.files import Source, load
from testbed.session import Session

if TYPE_CHECKING:
    from protocols.algorithms.plugin import AlgorithmFactory
    from testbed.observer.samples import Listener
    from testbed.problems.problem import Problem

T = TypeVar("T")


class Options(NamedTuple):
    """The arguments of `run`."""

    scenario: Source
    graph: Any
    data: Any
    problem: Problem | None
    settings: Mapping[str, Any] | None
    out: str | os.PathLike[str] | None
    force: bool
    algorithm: str | AlgorithmFactory | None
    history: bool
    metrics: Metrics | None


async def run_async(
    scenario: Source = None,
    *,
    graph: Any = None,
    data: Any = None,
    problem: Problem | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    algorithm: str | AlgorithmFactory | None = None,
    history: bool = False,
    metrics: Metrics | None = None,
) -> Result:
    """Run a scenario to its end. Input that is refused raises `InputError`.

    `scenario` is a file, a shipped name, or a dict of the file's tables. Without it every key has its default.
    `graph`, `data`, `problem` and `algorithm` replace the scenario's own. `settings` replace single keys, as in
    `{"network.loss": 0.2}`. `out` is a folder to record the run in, and `force` replaces a recording that is there.
    `history` keeps the run's course in the result. So do `metrics`, which add a column for each function of x.
    """
    options = Options(scenario, graph, data, problem, settings, out, force, algorithm, history, metrics)
    async with open_run(options) as (_, finish):
        return await finish()


def run(
    scenario: Source = None,
    *,
    graph: Any = None,
    data: Any = None,
    problem: Problem | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    algorithm: str | AlgorithmFactory | None = None,
    history: bool = False,
    metrics: Metrics | None = None,
) -> Result:
    """The same as `run_async`, but it blocks. It also works where a loop is running, as in Jupyter."""
    return block_on(
        run_async(
            scenario, graph=graph, data=data, problem=problem, settings=settings, out=out, force=force,
            algorithm=algorithm, history=history, metrics=metrics,
        )
    )  # fmt: skip


@asynccontextmanager
async def open_run(options: Options) -> AsyncIterator[tuple[Session, Callable[[], Awaitable[Result]]]]:
    """The session, and what finishes it."""
    scenario, graph, data, problem, settings, out, force, algorithm, history, metrics = options
    loaded = load({} if scenario is None else scenario, naming(algorithm, settings))
    metrics = checked_metrics(metrics, LOOP_COLUMNS) if loaded.control else checked_metrics(metrics)
    plan = Plan(loaded, graph, data, problem, as_object(algorithm))
    recorder = (
        None if out is None else Recorder(out, plan, force, own_graph=graph is not None, own_data=data is not None)
    )
    async with open_session(plan, recorder=recorder) as session:
        if not history and not metrics:
            yield session, session.finish
            return
        kept = (TickHistory if loaded.control else History)(metrics, lambda: session.outcome.judge.model)
        session.listeners.append(kept)
        session.sampler.measures_standing = True

        async def finish() -> Result:
            return (await session.finish()).with_history(kept.arrays())

        yield session, finish


@asynccontextmanager
async def open_session(
    plan: Plan, listeners: Sequence[Listener] = (), recorder: Recorder | None = None
) -> AsyncIterator[Session]:
    """A session whose agents have started. If they cannot, a recording that was to be replaced stays as it is."""
    try:
        if recorder:
            recorder.prepare()
        async with session_for(plan, listeners, recorder.tracer if recorder else None) as session:
            if recorder:
                recorder.begin(session)
            yield session
    finally:
        if recorder:
            recorder.close()


def block_on(work: Coroutine[Any, Any, T]) -> T:
    with own_loop() as block:
        result: T = block(work)
    return result


@contextmanager
def own_loop() -> Iterator[Callable[[Coroutine[Any, Any, Any]], Any]]:
    """Runs coroutines on one loop of their own, in another thread if this one has a loop already."""
    runner = asyncio.Runner()
    if not _has_loop():
        with runner:
            yield runner.run
        return
    with ThreadPoolExecutor(1) as pool:
        try:
            yield partial(_block_in_thread, pool, runner)
        finally:
            pool.submit(runner.close).result()


def _has_loop() -> bool:
    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return False


def _block_in_thread(pool: ThreadPoolExecutor, runner: asyncio.Runner, work: Coroutine[Any, Any, T]) -> T:
    cancel: list[Callable[[], object]] = []

    async def cancellable() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)
        cancel.append(lambda: loop.call_soon_threadsafe(task.cancel))
        return await task

    running = pool.submit(runner.run, cancellable())
    try:
        return running.result()
    except KeyboardInterrupt:
        if cancel and not running.done():
            cancel[0]()
        raise
