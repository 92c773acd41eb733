import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, closing

import numpy as np
import pytest
import tomli_w

import testbed
from protocols import wire
from testbed.runtimes.standalone.bundle import read_bundle
from testbed.runtimes.standalone.hosts import open_listener, read_place
from testbed.runtimes.transport.mesh import Mesh
from testbed.runtimes.transport.security import Contact
from tests.testbed.runtimes.support import OWN_PROBLEM, answer_of, scenario, started, wait_until


def deploy(folder, tables, *options, into="bundles"):
    (folder / "run.toml").write_text(tomli_w.dumps(tables))
    with started("deploy", folder / "run.toml", folder / into, *options) as process:
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    return sorted((folder / into).iterdir())


def test_agents_started_far_apart_give_the_iterates_of_the_tasks_runtime(tmp_path):
    tables = scenario(4, network={"loss": 0.2, "latency": "1ms"})
    bundles = deploy(tmp_path, tables)
    with ExitStack() as stack:
        agents = {k: stack.enter_context(started("agent", bundles[k], "--json")) for k in (2, 1, 3)}
        assert "waiting for 0" in agents[1].stderr.readline()
        agents[0] = stack.enter_context(started("agent", bundles[0], "--json"))
        answers = [answer_of(agent) for agent in agents.values()]
    expected = testbed.run(tables)
    for answer in answers:
        assert (answer["status"], answer["missing"]) == ("settled", [])
        assert answer["x"] == expected.agents[answer["name"]].x
        assert json.loads((tmp_path / f"bundles/agent-{answer['name']}.answer.json").read_text()) == answer


def test_a_bundle_carries_the_users_own_problem(tmp_path):
    (tmp_path / "mean_of_names.py").write_text("from parts import build")
    (tmp_path / "parts.py").write_text(OWN_PROBLEM)
    tables = scenario(2, "complete", problem={"kind": "mean_of_names:build"}, algorithm={"schedule": "async"})
    bundles = deploy(tmp_path, tables)
    for module in tmp_path.glob("*.py"):
        module.unlink()
    with started("agent", bundles[0], "--json") as first, started("agent", bundles[1], "--json") as second:
        assert np.allclose([answer_of(agent)["outputs"]["twice"] for agent in (first, second)], 1.0, atol=1e-4)


def test_an_agent_whose_patience_runs_out_says_whom_it_lacked(tmp_path):
    bundles = deploy(tmp_path, scenario(2, "complete"))
    with started("agent", bundles[0], "--json", "--patience", "200ms", "--out", tmp_path / "alone.json") as agent:
        assert answer_of(agent)["missing"] == ["1"]
    assert (tmp_path / "alone.json").exists()


def test_bad_frames_are_counted_a_second_start_is_refused_and_ctrl_c_keeps_the_answer(tmp_path):
    bundles = deploy(tmp_path, scenario(2, "complete"))
    own = read_bundle(bundles[1])
    head = wire.HEAD.pack(wire.VERSION + 1, *[0] * 10)
    frames = [b"", b"noise" * 30, wire.seal(head), wire.seal(bytes([wire.VERSION]) + bytes(wire.MAX_FRAME))]
    with (
        started("agent", bundles[0], "--json") as agent,
        closing(Mesh(own.keys, open_listener(read_place(own.address)))) as neighbour,
    ):
        neighbour.meet({"0": Contact(own.neighbours["0"].address, own.neighbours["0"].key)})
        wait_until(lambda: not neighbour.reach())
        greeting = wire.seal(wire.HEAD.pack(wire.VERSION, wire.URGENT, 0, 77, *[0] * 7))
        for frame in (*frames, greeting):
            neighbour.send("0", frame)
        wait_until(
            lambda: neighbour.gate.answer() or any(wire.HEAD.unpack_from(f)[4] == 77 for _, f in neighbour.receive())
        )
        with started("agent", bundles[0]) as second:
            assert "running already" in second.communicate()[1] and second.returncode == 2
        agent.send_signal(signal.SIGINT)
        answer = answer_of(agent, code=130)
    assert answer["status"] == "interrupted" and answer["messages"]["rejected"] == len(frames)


@pytest.fixture
def namespaces():
    """Four hosts, 10.77.0.1 to 10.77.0.4, on a bridge that lies in a fifth namespace."""
    hub, *hosts = (f"testbed-{os.getpid()}-{k}" for k in range(5))

    def ip(words):
        subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True)

    if not shutil.which("ip"):
        pytest.skip("network namespaces need the ip command")
    with ExitStack() as stack:
        try:
            for name in (hub, *hosts):
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
            ip(f"-n {hub} link add switch up type bridge")
            for k, name in enumerate(hosts, 1):
                ip(f"-n {hub} link add port{k} up master switch type veth peer name eth0 netns {name}")
                ip(f"-n {name} address add 10.77.0.{k}/24 dev eth0")
                ip(f"-n {name} link set eth0 up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not allowed here: {error.stderr.strip()}")
        yield [("ip", "netns", "exec", name) for name in hosts]


def test_agents_on_separate_hosts_converge_and_keep_a_wrong_key_out(namespaces, tmp_path):
    tables, hosts = scenario(3), [f"--host={k}=10.77.0.{k + 1}" for k in range(3)]
    bundles = deploy(tmp_path, tables, *hosts)
    # The impostor knows agent 2's name and its neighbours' public keys, but has keys and data of its own.
    forged = deploy(tmp_path, tables | {"seed": 9}, *hosts, "--host=2=10.77.0.4", into="forged")[2]
    forged.write_text(
        json.dumps(json.loads(forged.read_text()) | {"neighbours": json.loads(bundles[2].read_text())["neighbours"]})
    )
    with ExitStack() as stack:

        def start(bundle, host):
            return stack.enter_context(started("agent", bundle, "--json", prefix=namespaces[host]))

        impostor, agents = start(forged, 3), [start(bundles[0], 0), start(bundles[1], 1)]
        wait_until(lambda: "refused for their keys" in agents[0].stderr.readline())
        answers = [answer_of(agent) for agent in (*agents, start(bundles[2], 2))]
        impostor.terminate()
        assert answer_of(impostor, code=130)["rounds"] == 0
    expected = testbed.run(tables)
    assert [answer["x"] for answer in answers] == [expected.agents[name].x for name in "012"]
    assert answers[0]["messages"]["rejected"] > 0
