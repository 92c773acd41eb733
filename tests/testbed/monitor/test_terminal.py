"""The commands in a real pseudo-terminal, and with none."""

import json
import os
import re
import select
import signal
import struct
import subprocess
import sys
import time

import pytest

termios, fcntl = pytest.importorskip("termios"), pytest.importorskip("fcntl")

PATIENCE = 90  # seconds, which only a failing test waits out
COMMAND = [sys.executable, "-m", "testbed"]
SMALL = [
    f"--set={key}" for key in ("topology.generator=ring", "topology.n=4", "network.latency=1ms", "run.tolerance=0.01")
]
ENDLESS = [*SMALL, "--set", "run.tolerance=0", "--set", "run.max_rounds=1000000"]
ENTER, LEAVE, SHOW_CURSOR = "\x1b[?1049h", "\x1b[?1049l", "\x1b[?25h"


class Terminal:
    def __init__(self, arguments, others, **variables):
        """`others` are all that are open. A program stands still once its terminal is full, so a wait reads all."""
        self._others = others
        self.master, self.slave = os.openpty()
        self.resize(80, 24)
        self.modes, self.raw = termios.tcgetattr(self.slave), b""
        inherited = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES", "NO_COLOR")}
        self.process = subprocess.Popen(
            [*COMMAND, *arguments],
            stdin=self.slave,
            stdout=self.slave,
            stderr=self.slave,
            env=inherited | {"TERM": "xterm-256color", "PYTHONUTF8": "1"} | variables,
            start_new_session=True,
        )

    @property
    def output(self):
        return self.raw.decode(errors="replace")

    def resize(self, columns, rows):
        fcntl.ioctl(self.slave, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))

    def _read(self):
        ready = select.select([each.master for each in self._others], [], [], 0.05)[0]
        for each in self._others:
            each.raw += os.read(each.master, 1 << 16) if each.master in ready else b""
        return self.master in ready

    def sees(self, text):
        deadline = time.monotonic() + PATIENCE
        while text not in self.output:
            is_alive = self.process.poll() is None  # before the read, which then finds its last words
            assert (self._read() or is_alive) and time.monotonic() < deadline, self.output[-3000:]

    def types(self, keys):
        os.write(self.master, keys.encode())

    def ends(self):
        """Checks that the terminal is as it was, and gives the exit code and what was left in it."""
        deadline = time.monotonic() + PATIENCE
        while self.process.poll() is None or select.select([self.master], [], [], 0)[0]:
            assert time.monotonic() < deadline
            self._read()
        assert termios.tcgetattr(self.slave) == self.modes
        assert self.output.count(ENTER) == self.output.count(LEAVE) == 1
        left = self.output.partition(LEAVE)[2]
        assert SHOW_CURSOR in left
        return self.process.returncode, left


@pytest.fixture
def terminal():
    opened = []
    yield lambda *arguments, **variables: opened.append(Terminal(arguments, opened, **variables)) or opened[-1]
    for each in opened:
        each.process.kill()
        each.process.wait()
        os.close(each.master)
        os.close(each.slave)


def test_the_screen_stays_until_quit_and_leaves_the_summary(terminal):
    screen = terminal("run", "--watch", *SMALL)
    screen.sees("Convergence")
    screen.types("+" * 5)
    screen.sees("CONVERGED")
    screen.resize(160, 50)
    screen.process.send_signal(signal.SIGWINCH)
    screen.sees("round trip")
    screen.types("q")
    code, left = screen.ends()
    assert code == 0
    assert "converged" in left
    assert "Objective" in left
    assert "38;" in screen.output


def test_another_terminal_follows_and_signals_restore_both(terminal, tmp_path):
    run = terminal("run", "--watch", "--out", str(tmp_path), *ENDLESS, NO_COLOR="1")
    run.sees("SOLVING")
    follower = terminal("watch", str(tmp_path))
    follower.sees("following")
    run.types("c")
    follower.sees("crashed")
    run.process.terminate()
    code, left = run.ends()
    assert (code, "interrupted" in left) == (130, True)
    assert not re.search(r"\x1b\[(\d+;)*([34][0-8]|9[0-7]|10[0-7])(;\d+)*m", run.output)
    follower.sees("INTERRUPTED")
    follower.types("\x03")
    assert follower.ends()[0] == 0


def test_closing_the_terminal_ends_the_run_and_keeps_its_result(terminal, tmp_path):
    run = terminal("run", "--watch", "--out", str(tmp_path), *ENDLESS)
    run.sees("SOLVING")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), run.master)
    assert run.process.wait(PATIENCE) == 130
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "interrupted"


STUCK = """
import pathlib, time

class Stuck:
    def __init__(self, context):
        self.x = context.x
    def send(self):
        pathlib.Path(__file__).with_name("stuck").touch()
        time.sleep(1000)
    def receive(self, inbox):
        pass
"""


@pytest.mark.parametrize(("options", "ending"), [([], "SIGTERM"), (["--watch"], "SIGHUP")])
def test_a_signal_ends_a_run_that_is_stuck_before_its_first_round(options, ending, terminal, tmp_path):
    (tmp_path / "stuck_one.py").write_text(STUCK)
    (tmp_path / "run.toml").write_text('algorithm.name = "stuck_one:Stuck"')
    run = terminal("run", str(tmp_path / "run.toml"), *options, *SMALL)
    while not (tmp_path / "stuck").exists():
        assert run._read() or run.process.poll() is None, run.output
    run.process.send_signal(getattr(signal, ending))
    run.sees("still busy")
    assert run.process.wait(PATIENCE) == 130
    assert termios.tcgetattr(run.slave) == run.modes
    assert run.output.rfind(SHOW_CURSOR) >= run.output.rfind("\x1b[?25l")


def test_a_long_set_up_shows_its_stage_and_time_and_leaves_the_cursor_when_killed(terminal, tmp_path):
    (tmp_path / "slow_one.py").write_text("import time\ntime.sleep(1000)")
    (tmp_path / "run.toml").write_text('problem.kind = "slow_one:problem"')
    run = terminal("run", str(tmp_path / "run.toml"), *SMALL)
    run.sees("building the graph and the problem")
    while not re.search(r"0:00:0[1-9]", run.output):
        assert run._read() or run.process.poll() is None, run.output
    run.process.terminate()
    run.process.wait(PATIENCE)
    assert run.output.rfind(SHOW_CURSOR) > run.output.rfind("\x1b[?25l")


def test_without_a_terminal_there_are_plain_lines(tmp_path):
    fault = 'faults=[{at="5ms", kind="crash", agents=["1"]}]'
    arguments = ["run", "--watch", "--json", "--out", str(tmp_path), *SMALL, "--set", fault]
    run = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["status"] == "converged"
    replay = subprocess.run([*COMMAND, "watch", str(tmp_path)], capture_output=True, text=True, check=True)
    assert replay.stdout.startswith(run.stderr)
    assert run.stderr.startswith("handshake  round 0")
    assert "5 ms: crash 1\n" in run.stderr
    assert "converged: " in replay.stdout
    assert "\x1b" not in replay.stdout + run.stderr
