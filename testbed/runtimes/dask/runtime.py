"""The launcher of the `dask` runtime."""

from __future__ import annotations

from typing import TYPE_CHECKING

import zmq

from protocols.errors import ProblemError
from testbed.network.change import Change
from testbed.planning.room import allow_files
from testbed.runtimes import Tracer
from testbed.runtimes.dask import cluster
from testbed.runtimes.dask.placement import place
from testbed.runtimes.remote.helper import Helper
from testbed.runtimes.remote.launcher import Launcher, Remote, split
from testbed.runtimes.remote.orders import Apply, Brief, Setup
from testbed.runtimes.remote.sharing import share_out
from testbed.runtimes.transport.lines import SILENCE, CurveLine
from testbed.runtimes.transport.mesh import FILES_A_PEER
from testbed.runtimes.transport.security import dial, new_keys

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

_OPEN_PORTS = "This computer and the workers must be able to connect to any TCP port of each worker."


class DaskRuntime(Launcher):
    def __init__(self, plan: Plan, tracer: Tracer | None) -> None:
        super().__init__(plan, tracer)
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT) // 8)
        self._local: Helper | None = None
        self._workers: dict[str, Remote] = {}
        self._homes: dict[str, str] = {}

    async def start(self, change: Change) -> None:
        plan, keys = self.plan, new_keys()
        opened = await self._open_hosts(keys.public)
        allow_files(FILES_A_PEER * len(opened))
        lines = {worker: CurveLine(self._context) for worker in opened}
        for worker, line in lines.items():
            dial(line.socket, keys, opened[worker].line)
            self._workers[worker] = Remote(f"the Dask worker {worker}", line)
            self.attach(self._workers[worker])
        groups = dict(zip(sorted(opened), place(plan.graph, len(opened)), strict=True))
        self._homes = {name: worker for worker, group in groups.items() for name in group}
        if late := await self.until(lambda remote: getattr(remote.line, "connected", False), SILENCE):
            raise ProblemError(f"{late[0].title} cannot be reached. {_OPEN_PORTS}")
        for worker, group in groups.items():
            setup = Setup(
                node=worker,
                seed=plan.scenario.seed,
                trace=self.tracer is not None,
                blueprints=[plan.blueprint(name, plan.stated) for name in group],
                contacts={other: host.inbox for other, host in opened.items() if other != worker},
                code=self.code,
                grouped=True,
            )
            self.order(self._workers[worker], setup)
        await self.ready(_OPEN_PORTS)
        if plan.is_for_workers:  # then the rest of the settings follow from what the workers find
            share_out(self, plan, {name: self._workers[worker] for name, worker in self._homes.items()})
        for remote in self.remotes:
            self.order(remote, Brief(plan.briefing.beyond(plan.stated)))
        await self.apply(change)
        await self.go(same_machine=self._local is not None, cure=_OPEN_PORTS)

    def _homes_for(self, part: Change) -> dict[str, str]:
        links = (*(start.links for start in part.start.values()), *part.links.values())
        return {name: self._homes[name] for others in links for name in others}

    async def _open_hosts(self, launcher_key: str) -> dict[str, cluster.Opened]:
        keys, agents = self.plan.scenario.run, len(self.plan.graph)
        if keys.scheduler:
            return await cluster.open_hosts(keys.scheduler, launcher_key, agents)
        self._local = cluster.start_local(keys.workers, agents, launcher_key)
        return await cluster.local_hosts(self._local)

    async def apply(self, change: Change) -> None:
        for worker, part in split(change, self._homes.__getitem__).items():
            remote = self._workers[worker]
            if remote in self.remotes:
                remote.running = remote.running.difference(part.stop).union(part.start)
                self.order(remote, Apply(part, self._homes_for(part)))
            else:
                self.report_failed(part.start, f"{remote.title} was lost.")

    def lose(self, remote: Remote, detail: str) -> None:
        super().lose(remote, detail)
        remote.line.close()

    def line_broke(self, remote: Remote) -> None:
        self.lose(remote, f"{remote.title} was lost.")

    async def close(self) -> None:
        await super().close()
        self._context.destroy(linger=0)
        if self._local:
            self._local.close()
