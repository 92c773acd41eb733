"""A closed loop in recordings, the monitor, sweeps and comparisons."""

import re
import time

import pytest

import testbed
from testbed.cli.plot import Kind, Window, _figures
from testbed.experiments import stored
from testbed.monitor.live import LiveRun
from testbed.monitor.pace import Speed
from testbed.monitor.replay import Replay
from testbed.monitor.screen.modes import LiveMonitor, ReplayMonitor
from testbed.output.style import hide_rounding, new_figure
from testbed.planning.plan import Plan
from testbed.recording.reader import Recording
from testbed.recording.recorder import Recorder
from testbed.scenario.files import load
from tests.testbed.control.support import HERE, drift, platoon


async def sees(pilot, pattern):
    deadline = time.monotonic() + 60
    while not re.search(pattern, text := "\n".join(s.text for s in pilot.app.screen._compositor.render_strips())):
        assert time.monotonic() < deadline, f"{pattern!r} is not on the screen:\n{text}"
        await pilot.pause(0.03)


@pytest.mark.slow
async def test_a_crash_from_the_keyboard_is_watched_recorded_and_replayed(tmp_path):
    plan, speed = Plan(load(platoon(6, run={}))), Speed(float("inf"))
    speed.paused = True
    live = LiveRun(plan, Recorder(tmp_path / "run", plan, False), speed)
    try:
        async with LiveMonitor(live).run_test(size=(80, 24)) as pilot:
            await sees(pilot, "tick 0 of 6")
            await pilot.press("down", "c")
            await sees(pilot, "1 crashed")
            await pilot.press("space")
            for pattern in ("COMPLETED", "tick 6 of 6", "plans 2", r"gap [\d.]+ \([\d.]+\)", r"x 3\d\.\d to 5\d\.\d"):
                await sees(pilot, pattern)
            await pilot.press("c")
            await sees(pilot, "The plant has stopped")
    finally:
        result = live.stop()
    assert result.control.missing_plans > 6 and testbed.run(tmp_path / "run").control == result.control
    async with ReplayMonitor(Replay(Recording(tmp_path / "run"))).run_test(size=(160, 50)) as pilot:
        await sees(pilot, "COMPLETED")
        await sees(pilot, re.escape(f"least {result.control.least['gap']:.4g}"))


def test_a_recording_has_the_ticks_and_the_links_that_the_positions_made(tmp_path):
    settings = {"control.plant": f"{HERE}:Walkers", "control.radius": 1.5, "network.latency": "10ms"}
    result = testbed.run(drift(4), settings=settings, out=tmp_path / "run")
    recording = Recording(tmp_path / "run")
    assert recording.result.control == result.control
    assert sum(tick.numbers["off"] for tick in recording.ticks) == result.control.sum["off"]
    replay = Replay(recording)
    assert ("2", "3") in replay.snapshot.damage.links and replay.snapshot.plant.tally.ticks == 1
    replay.seek(float("inf"))
    assert ("2", "3") not in replay.snapshot.damage.links and list(replay.snapshot.damage.places[3]) == [12, 0]
    figures = dict(_figures([("run", recording)], [Kind.convergence, Kind.problem], "rounds", Window()))
    assert [axes.get_ylabel() for axes in figures["plant"].axes] == ["off", "plans"] and "problem" in figures


@pytest.mark.slow
def test_a_sweep_has_the_plants_numbers_and_resumes(tmp_path):
    vary, scenario = {"control.deadline": ["100ms", "5ms"]}, drift(3, sweep={"show": ["most.off"]})
    found = testbed.sweep(scenario, vary, seeds=1, out=tmp_path, workers=1, progress=False)
    long, short = found.summary
    assert long["control.most.off_median"] < 1e-3 < 0.05 < short["control.most.off_median"] and long["completed"] == 1
    assert found.runs[0]["control.centralised.least.plans"] == 4 and "most.off" in str(found)
    assert [axes.get_ylabel() for axes in found.figure().axes] == ["most.off"]
    assert testbed.sweep(scenario, vary, seeds=1, out=tmp_path, workers=1, progress=False).runs == found.runs
    assert stored.show(tmp_path)[1] == str(found)


@pytest.mark.slow
def test_a_comparison_has_them_for_each_algorithm_that_fits():
    algorithms = ["cl-admm", "nids", {"name": "timeout-admm", "options": {"penalty": 300}}]
    found = testbed.compare(algorithms, platoon(10), seeds=1, workers=1, progress=False)
    ours, usual = found.summary
    assert usual["control.sum.cost_median"] == pytest.approx(ours["control.sum.cost_median"], rel=0.3)
    assert usual["control.least.gap_median"] > 9.5 and "nids solves only consensus" in str(found)
    assert "least.gap" in found.to_markdown() and "tabular" in found.to_latex()
    assert all("nids solves only consensus" in text for text in (found.to_markdown(), found.to_latex()))
    with pytest.raises(testbed.InputError, match="compared by its plant's numbers"):
        testbed.compare(["cl-admm"], platoon(), budget={"rounds": 5})


class Shifting:
    """It ends where the shifts alone have taken it."""

    def __init__(self, context):
        self.x = context.x

    def shift(self, move):
        self.x = move(self.x)
        self.parameters = {"tick": move.tick}

    def send(self):
        return self.x

    def receive(self, inbox):
        return 1.0


class ShiftingProgram(Shifting):
    async def run(self, node):
        while True:
            await node.exchange(self.x, timeout=0.05)
            node.step(1.0)


@pytest.mark.parametrize("algorithm", [Shifting, ShiftingProgram])
def test_a_users_algorithm_is_told_of_each_tick(algorithm):
    result = testbed.run(platoon(2), algorithm=algorithm, settings={"control.options.slow": 22})
    first = Plan(load(platoon())).data["0"]["position"][0]
    assert result.agents["0"].parameters == {"tick": 1} and result.x[0][0] == pytest.approx(first + 2 * 0.25 * 22)


def test_a_figure_does_not_stretch_rounding_over_a_panel():
    _, (flat, varied) = new_figure(2)
    flat.plot([5, 5 + 1e-8])
    varied.plot([5, 5.1])
    hide_rounding(flat)
    hide_rounding(varied)
    assert flat.get_ylim() == pytest.approx((4.9975, 5.0025)) and varied.get_ylim() == pytest.approx((4.995, 5.105))
