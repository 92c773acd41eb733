import math
import subprocess
import sys
import tracemalloc

import networkx as nx
import psutil
import pytest

import testbed
from testbed.planning import memory, room
from testbed.runtimes.standalone.deployment import as_deployed
from testbed.scenario.files import load

linux = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


class Many(nx.Graph):
    def __len__(self):
        return 100_000

    def number_of_edges(self):
        return 100_000


@pytest.mark.parametrize("runtime", ["tasks", "processes", "dask"])
def test_too_many_agents_for_a_containers_memory_are_refused(runtime, monkeypatch):
    monkeypatch.setattr(room, "free_memory", lambda: 2**30)
    with pytest.raises(testbed.InputError, match=r"MiB of memory for these 100,000 agents.*1,024 MiB"):
        memory.check_memory(load({"run": {"runtime": runtime}}), Many())


def test_a_large_graph_that_would_not_fit_is_never_drawn(monkeypatch):
    monkeypatch.setattr(room, "free_memory", lambda: 2**34)
    monkeypatch.setattr(nx, "cycle_graph", None)
    with pytest.raises(testbed.InputError, match="1,000,000 agents and at least 999,999 links"):
        testbed.run({"topology": {"generator": "ring", "n": 1_000_000}})


def test_agents_that_run_elsewhere_are_not_counted(monkeypatch):
    monkeypatch.setattr(room, "free_memory", lambda: 2**30)
    memory.check_memory(as_deployed(load({})), Many())
    monkeypatch.setattr(room, "free_memory", lambda: 2**27)
    with pytest.raises(testbed.InputError, match="memory"):
        memory.check_memory(as_deployed(load({})), Many())


def test_the_estimate_is_near_what_a_run_takes():
    graph = nx.random_regular_graph(6, 40, seed=1)
    tables = {"problem": {"dimension": 20}, "run": {"max_rounds": 3}}
    testbed.run(tables, graph=nx.path_graph(3))  # so that the libraries are loaded
    tracemalloc.start()
    try:
        testbed.run(tables, graph=graph)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.6 < memory.memory_needed(load(tables), len(graph), graph.number_of_edges()).total / peak < 1.6


@linux
def test_the_plan_refuses_before_it_builds_the_problem_under_ulimit():
    settings = ["--set=topology.generator=ring", "--set=topology.n=10000"]
    command = ["sh", "-c", 'ulimit -v 500000 && exec "$@"', "sh", sys.executable, "-m", "testbed", "run", "consensus"]
    done = subprocess.run([*command, *settings], capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "10,000 agents" in done.stderr and "ulimit -v" in done.stderr, done.stderr


V1 = {"memory.limit_in_bytes": "5000", "memory.stat": "cache 9\nrss 1\ntotal_rss 1000", "pids.max": "50"}
V2 = {"memory.max": "5000", "memory.stat": "anon 1000\nfile 9", "pids.max": "50"}


@pytest.mark.parametrize(
    ("groups", "mount", "files"),
    [
        ("0::/job/step", "/ {} rw - cgroup2 none rw", V2),
        ("4:memory,pids:/job/step\n0::/", "/ {} rw shared:9 - cgroup cgroup rw,memory,pids", V1),
        ("4:memory,pids:/docker/abc/job/step", "/docker/abc {} ro - cgroup cgroup rw,memory,pids", V1),
    ],
    ids=["version 2", "version 1", "version 1 in a container"],
)
@linux
def test_the_limits_of_a_group_above_count(groups, mount, files, tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in (files | {"pids.current": "20"}).items():
        (tmp_path / "job" / name).write_text(text)
        (tmp_path / "job/step" / name).write_text("max" if "max" in name or "limit" in name else text)
    for name, text in (("GROUPS", groups), ("MOUNTS", "30 20 0:26 " + mount.format(tmp_path))):
        (tmp_path / name).write_text(text + "\n")
        monkeypatch.setattr(room, name, tmp_path / name)
    assert (room.free_memory(), room.free_threads()) == (4000, 30)


@linux
def test_threads_that_the_user_has_already_are_not_free(monkeypatch):
    own = psutil.Process()
    monkeypatch.setattr(room, "_limit", lambda name: 100)
    monkeypatch.setattr(room, "_in_groups", lambda *files: math.inf)
    monkeypatch.setattr(psutil, "process_iter", lambda: [own] * 3)
    monkeypatch.setattr(own, "num_threads", lambda: 7)
    assert room.free_threads() == 79
