import asyncio
import importlib.util
import socket
import sys
import threading
from types import SimpleNamespace

import networkx as nx
import psutil
import pytest
from distributed import LocalCluster

import testbed
from protocols.errors import ProblemError
from testbed.runtimes.dask import cluster
from testbed.runtimes.dask.placement import place
from tests.testbed.runtimes.support import CONSTANT, RUNS, advance_until, helpers_of, scenario, session_of, wait_until


@pytest.mark.parametrize(
    ("graph", "count", "most_cut"),
    [
        (nx.cycle_graph(60), 4, 8),
        (nx.grid_2d_graph(12, 12), 2, 24),
        (nx.connected_caveman_graph(6, 5), 3, 6),
        (nx.disjoint_union(nx.path_graph(7), nx.path_graph(7)), 2, 0),
        (nx.empty_graph(3), 5, 0),
    ],
)
def test_placement_is_even_and_keeps_neighbours_together(graph, count, most_cut):
    graph = nx.relabel_nodes(graph, str)
    groups = place(graph, count)
    homes = {name: number for number, group in enumerate(groups) for name in group}
    assert sorted(name for group in groups for name in group) == sorted(graph)
    assert {len(group) for group in groups} == {max(len(graph) // count, 1)}
    assert sum(homes[a] != homes[b] for a, b in graph.edges) <= most_cut


async def test_a_lost_worker_is_a_crash_of_its_agents():
    algorithm, network = {"silence": "500ms", "heartbeat": "100ms"}, {"latency": "10ms"}
    async with session_of(scenario(6, run=RUNS["dask"], algorithm=algorithm, network=network)) as session:
        processes = helpers_of()
        hosts = {each.laddr.ip for process in processes for each in process.net_connections()}
        await advance_until(session, lambda: session.runtime.steps > 12)
        processes[-1].kill()
        result = await session.finish()
    assert hosts == {"127.0.0.1"}
    assert result.converged and len(result.x) == 3
    assert len(result.notes) == 3 and all("Dask worker" in note and "lost" in note for note in result.notes)


def test_an_existing_cluster_is_used_and_left_as_it_was(tmp_path):
    def leftovers():
        return [thread for thread in threading.enumerate() if thread.name == "testbed agents"]

    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with LocalCluster(n_workers=2, processes=False, **options) as existing:
        for _ in range(2):
            assert testbed.run(scenario(run={"runtime": "dask", "scheduler": existing.scheduler_address})).converged
            wait_until(lambda: not leftovers())
        assert len(existing.scheduler.workers) == 2


def test_a_standing_cluster_runs_edited_code_also_from_a_loop_like_that_of_windows(tmp_path, monkeypatch):
    add_reader = asyncio.SelectorEventLoop.add_reader

    def missing(loop, *arguments):
        if sys._getframe(1).f_globals["__name__"].startswith("testbed."):  # on Windows, Tornado brings its own
            raise NotImplementedError
        add_reader(loop, *arguments)

    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", missing)
    monkeypatch.chdir(tmp_path)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as standing:
        run = {"runtime": "dask", "scheduler": standing.scheduler_address, "max_rounds": 3}
        for number in (1, 2):
            (tmp_path / "edited.py").write_text(CONSTANT.format(number))
            result = testbed.run(scenario(3, run=run, algorithm={"name": "edited:Constant"}))
            assert {x[0] for x in result.x.values()} == {number}


def test_a_scheduler_that_does_not_answer_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_PATIENCE", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "no://such.scheme"):
            with pytest.raises(testbed.InputError, match=r"run\.scheduler.*cannot be reached"):
                testbed.run(scenario(run={"runtime": "dask", "scheduler": address}))


@pytest.mark.parametrize(
    ("said", "refusal"),
    [(b'{"tcp://127', "did not start"), (b'"' + b"a long cause " * 500 + b'."\n', r"cause \.$")],
    ids=["cut off", "its own refusal"],
)
async def test_a_local_cluster_that_opens_no_hosts_is_refused(said, refusal):
    ours, theirs = socket.socketpair()
    ours.setblocking(False)
    with theirs:
        theirs.sendall(said)
    with ours, pytest.raises(ProblemError, match=refusal):
        await cluster.local_hosts(SimpleNamespace(channel=ours))


def test_more_workers_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_MEMORY", psutil.virtual_memory().total)
    with pytest.raises(testbed.InputError, match=r"Lower run\.workers"):
        testbed.run(scenario(run=RUNS["dask"]))


def test_without_the_extra_the_install_command_is_named(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "distributed" else find(name))
    with pytest.raises(testbed.InputError, match=r'pip install "\.\[dask\]"'):
        testbed.run(scenario(run=RUNS["dask"]))
