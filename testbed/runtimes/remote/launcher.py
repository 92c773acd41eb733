"""The launcher's side of a run whose agents live elsewhere: it gives orders, and keeps what the hosts last said."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from protocols.errors import ProblemError
from protocols.report import Report
from testbed import plugins
from testbed.network.change import Change
from testbed.network.link import Traffic
from testbed.runtimes import TimedEvent, Tracer
from testbed.runtimes.remote.orders import Answer, Go, Order, Poll, Question, Status, read_news, write
from testbed.runtimes.remote.readers import Readers
from testbed.runtimes.transport.lines import Line
from testbed.runtimes.wired import readable

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

START_PATIENCE = 120.0  # seconds in which some host must become ready
ANSWER_PATIENCE = 10.0  # seconds, at least, after which a host that does not answer counts as frozen
ROUND_PATIENCE = 0.02  # seconds more for each of its agents, since it answers only between rounds
ALL_LATE = 4  # times as long if no host answers, as when each step is very long
_LOOK_PERIOD = 0.5  # seconds


@dataclass(eq=False)
class Remote:
    """One host, as the launcher knows it."""

    title: str
    """What messages call it."""
    line: Line
    running: set[str] = field(default_factory=set)
    sent: int = 0
    changed: int = 0
    """The number of the last order that could wake its agents."""
    status: Status = field(default_factory=Status)
    reports: list[Report] = field(default_factory=list)
    full_reports: list[Report] | None = None
    answer: Answer | None = None
    unanswered: float = 0.0
    """Seconds for which the launcher has waited for a word from it."""

    @property
    def busy(self) -> bool:
        return self.status.obeyed < self.changed or not self.status.quiet

    @property
    def answered(self) -> bool:
        return self.status.obeyed == self.sent


class Launcher:
    """All of a `Runtime` but `start`, `apply` and the ending of its hosts."""

    def __init__(self, plan: Plan, tracer: Tracer | None) -> None:
        self.plan, self.tracer = plan, tracer
        self.loop = asyncio.get_running_loop()
        self.origin: float | None = None
        keys = plan.problem_keys
        self.code = plugins.as_loaded(
            [(keys["kind"], keys.get("folder")), (plan.algorithm or "", plan.scenario.folder)]
        )
        self._readers = Readers(self.loop)
        self._silence = plan.stated.common.silence
        self._looked_at = self._slowest = 0.0
        self.remotes: set[Remote] = set()
        self._busy: set[Remote] = set()
        self._events: list[TimedEvent] = []
        self._past_steps, self._past_traffic = 0, Traffic()
        self._error: Exception | None = None
        self._attention, self._heard = asyncio.Event(), asyncio.Event()
        self._poll_at, self._polls = 0.0, 0
        self._watched = False
        """Whether anyone reads the reports of agents at work. If not, they are seldom fetched."""

    @property
    def now(self) -> float:
        return 0.0 if self.origin is None else time.monotonic() - self.origin

    @property
    def steps(self) -> int:
        return self._past_steps + sum(remote.status.steps for remote in self.remotes)

    @property
    def quiet(self) -> bool:
        return not self._busy and not any(event.kind == "failed" for event in self._events)

    def traffic(self) -> Traffic:
        return sum((remote.status.traffic for remote in self.remotes), self._past_traffic)

    def events(self) -> list[TimedEvent]:
        events, self._events = self._events, []
        return sorted(events, key=lambda event: event.time)

    def nudge(self) -> None:
        self._attention.set()

    async def advance(self, until: float, steps: int) -> None:
        """Returns before each poll, since only a poll tells of more steps."""
        if self.now >= self._poll_at:
            self._look_for_frozen()
            # Seconds. Watching must take only a small share of the processors from the agents.
            self._poll_at = self.now + max(0.05, 8e-3 * len(self.remotes), 2e-4 * len(self.plan.graph))
            self._polls += 1
            for remote in self.remotes:
                if remote.answered:
                    self.order(remote, Poll(reports=self._watched or self._polls % 16 == 0))
        await _wait(self._attention, min(until, self._poll_at) - self.now)
        if self._error:
            raise self._error

    def _look_for_frozen(self) -> None:
        """Time in which the launcher itself was held up counts against nobody."""
        elapsed, self._looked_at = min(self.now - self._looked_at, 4 * _LOOK_PERIOD), self.now
        late = [remote for remote in self.remotes if not remote.answered]
        patience = max(ANSWER_PATIENCE, 3 * self._silence, 2 * self._slowest)
        if all(remote.unanswered > patience / 2 for remote in self.remotes):
            patience *= ALL_LATE
        for remote in sorted(late, key=lambda remote: remote.title):
            remote.unanswered += elapsed
            allowed = patience + ROUND_PATIENCE * len(remote.running)
            if remote.unanswered > (allowed if remote.status.obeyed else max(allowed, START_PATIENCE)):
                self.abandon(
                    remote,
                    f"{remote.title} did not answer for {remote.unanswered:.0f} s, so it is frozen or stuck, and was "
                    "given up. If a step can take that long, raise algorithm.silence.",
                )

    def abandon(self, remote: Remote, detail: str) -> None:
        """It is there, but does not answer."""
        self.lose(remote, detail)

    async def reports(self, full: bool) -> dict[str, Report]:
        self._watched |= not self.quiet
        if full:
            for remote in self.remotes:
                remote.full_reports = None
                self.order(remote, Poll(full=True))
            while await self.until(lambda remote: remote.full_reports is not None, _LOOK_PERIOD):
                self._look_for_frozen()
        found = {
            report.name: report
            for remote in self.remotes
            for report in (full and remote.full_reports) or remote.reports
            if report.name in remote.running
        }
        return {name: found[name] for name in self.plan.graph if name in found}

    async def close(self) -> None:
        for remote in list(self.remotes):
            self.retire(remote)
            remote.line.close()

    def attach(self, remote: Remote) -> None:
        self.remotes.add(remote)
        self._readers.add(remote.line.fileno(), partial(self.hear, remote))
        self.loop.call_soon(self.hear, remote)

    def retire(self, remote: Remote) -> None:
        """Listen to it no longer, and keep its counts."""
        if remote in self.remotes:
            self.remotes.remove(remote)
            self._busy.discard(remote)
            self._readers.remove(remote.line.fileno())
            self._past_steps += remote.status.steps
            self._past_traffic += remote.status.traffic
            self._heard.set()
            self.nudge()

    def lose(self, remote: Remote, detail: str) -> None:
        """It has ended unplanned."""
        if remote in self.remotes:
            self.retire(remote)
            if self.origin is None:
                self._error = self._error or ProblemError(f"{remote.title} could not start: {detail}")
            self.report_failed(remote.running, detail)

    def report_failed(self, names: Collection[str], detail: str) -> None:
        now = self.now
        self._events += [TimedEvent(now, name, "failed", detail=detail) for name in sorted(names)]
        self.nudge()

    def line_broke(self, remote: Remote) -> None:
        raise NotImplementedError

    def order(self, remote: Remote, order: Order) -> None:
        try:
            message = write(order)
        except (TypeError, OverflowError) as error:
            raise ProblemError(
                f"the options of the problem or the algorithm cannot travel to another process: {error}. "
                "Use numbers, strings, lists and dicts."
            ) from None
        remote.sent += 1
        if not isinstance(order, Poll):
            remote.changed = remote.sent
            self._busy.add(remote)
        remote.line.send(message)
        if not remote.line.flush():
            self.loop.add_writer(remote.line.fileno(), self._flush, remote)
        self.loop.call_soon(self.hear, remote)

    def ask(self, questions: Mapping[Remote, Question]) -> list[bytes] | None:
        """Block until these hosts have answered, as the observer's own arithmetic would. None if one is gone."""
        if not questions.keys() <= self.remotes:
            return None
        for remote, question in questions.items():
            remote.answer = None
            remote.line.send(write(question))
        waiting, deadline = list(questions), time.monotonic() + self._long_patience
        while True:
            for remote in waiting:
                self.hear(remote)
            if not (waiting := [remote for remote in waiting if remote in self.remotes and remote.answer is None]):
                break
            if time.monotonic() > deadline:
                self.abandon(waiting[0], f"{waiting[0].title} did not answer the observer, and was given up.")
            else:
                readable([remote.line.fileno() for remote in waiting], _LOOK_PERIOD)
        if self._error:
            raise self._error
        answers = [remote.answer for remote in questions if remote.answer]
        if refusal := next((answer.refusal for answer in answers if answer.refusal), None):
            raise ProblemError(refusal)
        return [answer.content for answer in answers] if len(answers) == len(questions) else None

    @property
    def _long_patience(self) -> float:
        """For work on each agent of a host, such as building it."""
        return START_PATIENCE + ROUND_PATIENCE * len(self.plan.graph) / max(len(self.remotes), 1)

    def _flush(self, remote: Remote) -> None:
        if remote.line.flush():
            self.loop.remove_writer(remote.line.fileno())

    def hear(self, remote: Remote) -> None:
        if remote not in self.remotes:
            return
        try:
            for news in map(read_news, remote.line.receive()):
                if isinstance(news, Status):
                    self._take(remote, news)
                elif isinstance(news, Answer):
                    remote.answer = news
                elif news.refusal:
                    raise ProblemError(news.detail)
                else:
                    self.lose(remote, news.detail)
        except Exception as error:  # this is the loop's callback, so `advance` must raise it
            self._error = self._error or error
            self.nudge()
        if remote.line.broken and remote in self.remotes:
            self.line_broke(remote)
        self._heard.set()

    def _take(self, remote: Remote, status: Status) -> None:
        if remote.status.obeyed:
            self._slowest = max(self._slowest, remote.unanswered)
        remote.status, remote.unanswered = status, 0.0
        self._events += status.events
        if status.reports is not None:
            remote.reports = status.reports
            if status.full:
                remote.full_reports = status.reports
        if self.tracer:
            for passage in status.passages:
                self.tracer(passage)
        was_busy = bool(self._busy)
        (self._busy.add if remote.busy else self._busy.discard)(remote)
        if not self._busy and (was_busy or status.events):
            self.nudge()

    async def until(self, holds: Callable[[Remote], bool], patience: float) -> list[Remote]:
        """Wait until this holds of every host, or no more of them get there. Gives those that did not."""
        waiting, deadline = list(self.remotes), time.monotonic() + patience
        while True:
            if self._error:
                raise self._error
            count, waiting = len(waiting), [r for r in waiting if r in self.remotes and not holds(r)]
            if len(waiting) < count:
                deadline = time.monotonic() + patience
            if not waiting or time.monotonic() > deadline:
                return waiting
            await _wait(self._heard, deadline - time.monotonic())

    async def ready(self, cure: str) -> None:
        """Wait until every host has carried out its orders."""
        if late := await self.until(lambda remote: remote.answered, patience := self._long_patience):
            raise ProblemError(f"{late[0].title} was not ready after {patience:.0f} s. {cure}")

    async def go(self, same_machine: bool, cure: str) -> None:
        """Start the clock once every host is ready."""
        await self.ready(cure)
        self.origin = time.monotonic()
        for remote in self.remotes:
            self.order(remote, Go(self.origin if same_machine else None))


def split(change: Change, home: Callable[[str], str]) -> dict[str, Change]:
    """Each node's part of a change."""
    parts: dict[str, Change] = {}
    for name in change.stop:
        parts.setdefault(home(name), Change()).stop.append(name)
    for key in Change.__struct_fields__[1:]:
        for name, value in getattr(change, key).items():
            if (node := home(name)) not in parts:
                parts[node] = Change()
            getattr(parts[node], key)[name] = value
    return parts


async def _wait(event: asyncio.Event, seconds: float) -> None:
    await asyncio.sleep(0)  # the lines are read even if the event is set already
    with suppress(TimeoutError):
        async with asyncio.timeout(max(seconds, 0.0)):
            await event.wait()
    event.clear()
