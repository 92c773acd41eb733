"""Runs a scenario from Python, blocking or inside an event loop."""

from __future__ import annotations

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from testbed.observer.history import History, Metrics, checked_metrics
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
    metrics = checked_metrics(metrics)
    loaded = load({} if scenario is None else scenario, naming(algorithm, settings))
    plan = Plan(loaded, graph, data, problem, as_object(algorithm))
    recorder = (
        None if out is None else Recorder(out, plan, force, own_graph=graph is not None, own_data=data is not None)
    )
    async with open_session(plan, recorder=recorder) as session:
        if not history and not metrics:
            return await session.finish()
        kept = History(metrics, lambda: session.outcome.judge.model)
        session.listeners.append(kept)
        session.sampler.measures_standing = True
        return (await session.finish()).with_history(kept.arrays())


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
async def open_session(
    plan: Plan, listeners: Sequence[Listener] = (), recorder: Recorder | None = None
) -> AsyncIterator[Session]:
    """A session whose agents have started. If they cannot, a recording that was to be replaced stays as it is."""
    try:
        if recorder:
            recorder.prepare()
        async with Session(plan, listeners, recorder.tracer if recorder else None) as session:
            if recorder:
                recorder.begin(session)
            yield session
    finally:
        if recorder:
            recorder.close()


def block_on(work: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on a loop of its own, in another thread if this one has a loop already."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _block_in_thread(work)
    return asyncio.run(work)


def _block_in_thread(work: Coroutine[Any, Any, T]) -> T:
    cancel: list[Callable[[], object]] = []

    async def cancellable() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)
        cancel.append(lambda: loop.call_soon_threadsafe(task.cancel))
        return await task

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(asyncio.run, cancellable())
        try:
            return running.result()
        except KeyboardInterrupt:
            if cancel and not running.done():
                cancel[0]()
            raise
