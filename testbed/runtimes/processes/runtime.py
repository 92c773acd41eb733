"""The launcher of the `processes` runtime.

It holds each agent's listening socket for the whole run. So an address is never lost to another program while its
agent is dead, and the neighbours find the next life where they found the last.
"""

from __future__ import annotations

import itertools
import socket
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from testbed.network.change import Change
from testbed.runtimes import Tracer
from testbed.runtimes.processes.capacity import check_capacity
from testbed.runtimes.processes.fork_client import ForkClient
from testbed.runtimes.remote.launcher import Launcher, Remote, split
from testbed.runtimes.remote.orders import Apply, Meet, Setup, write
from testbed.runtimes.transport.addresses import LOOPBACK, address_of, listen, listen_locally
from testbed.runtimes.transport.lines import PipeLine
from testbed.runtimes.transport.security import Contact, new_keys

if TYPE_CHECKING:
    from testbed.planning.plan import Plan


class Processes(Launcher):
    def __init__(self, plan: Plan, tracer: Tracer | None) -> None:
        super().__init__(plan, tracer)
        self._fork_client: ForkClient | None = None
        self._listeners: dict[str, socket.socket] = {}
        self._numbers = itertools.count()
        self._lives: dict[int, Remote] = {}
        """The processes whose death has not been heard of."""
        self._present: dict[str, int] = {}
        """The number of each agent's last life."""

    async def start(self, change: Change) -> None:
        plan = self.plan
        transport = plan.scenario.run.transport or ("ipc" if sys.platform == "linux" else "tcp")
        check_capacity(plan, transport)
        self._fork_client = ForkClient(["scipy.sparse"] if plan.general else [], self._died)
        for name in plan.graph:
            self._listeners[name] = listen_locally() if transport == "ipc" else listen(LOOPBACK)
        self._keys = {name: new_keys() for name in plan.graph}
        await self.apply(change)
        await self.go(same_machine=True, cure='Use fewer agents, or run.runtime = "tasks".')

    async def apply(self, change: Change) -> None:
        for name in change.stop:
            if (remote := self._remote(name)) and self._fork_client:
                self._fork_client.kill(self._present[name])
                self.retire(remote)
        # Both ends of a new link know each other's key before either is told to use it.
        for name, links in change.links.items():
            if remote := self._remote(name):
                self.order(remote, Meet(self._contacts(links)))
        for name, part in split(change, home=str).items():
            if part.start:
                self._start_process(name, part)
            elif remote := self._remote(name):
                self.order(remote, Apply(part))

    def _remote(self, name: str) -> Remote | None:
        remote = self._lives.get(self._present.get(name, -1))
        return remote if remote in self.remotes else None

    def _contacts(self, names: Iterable[str]) -> dict[str, Contact]:
        return {name: Contact(address_of(self._listeners[name]), self._keys[name].public) for name in names}

    def _start_process(self, name: str, change: Change) -> None:
        if not (self._fork_client and self._fork_client.open):
            self.report_failed([name], "the process that starts the agents is gone.")
            return
        ours, theirs = socket.socketpair()
        ours.setblocking(False)
        number = self._present[name] = next(self._numbers)
        remote = self._lives[number] = Remote(f"agent {name}", PipeLine(ours), {name})
        self._fork_client.fork(number, theirs, self._listeners[name])
        self.attach(remote)
        remote.line.send(write((name, self._keys[name])))
        setup = Setup(
            node=name,
            seed=self.plan.scenario.seed,
            trace=self.tracer is not None,
            blueprints=[self.plan.blueprint(name)],
            contacts=self._contacts(change.start[name].links),
            code=self.code,
            change=change,
            origin=self.origin,
        )
        self.order(remote, setup)

    def abandon(self, remote: Remote, detail: str) -> None:
        for number, life in self._lives.items():
            if life is remote and self._fork_client:
                self._fork_client.kill(number)
        super().abandon(remote, detail)

    def line_broke(self, remote: Remote) -> None:
        self.loop.remove_reader(remote.line.fileno())  # the fork server is about to say why

    def _died(self, number: int | None, cause: str) -> None:
        for dead in list(self._lives) if number is None else [number]:
            remote = self._lives.pop(dead)
            self.hear(remote)  # its last words say more than its exit code
            self.lose(remote, cause)
            remote.line.close()

    async def close(self) -> None:
        await super().close()
        if self._fork_client:
            self._fork_client.close()
        for remote in self._lives.values():
            remote.line.close()
        for listener in self._listeners.values():
            listener.close()
