import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from testbed.experiments import pool
from testbed.experiments.pool import Failure, run_all, worker
from tests.testbed.runtimes.support import wait_until
from topologies.errors import InputError

SLEEPERS = """
import os, time
from testbed.experiments.pool import run_all

def nap(seconds):
    time.sleep(seconds)
    return os.getpid()

try:
    for _, pid in run_all(nap, [0, 0, 600, 600, 600], workers=2):
        print(pid, flush=True)
except KeyboardInterrupt:
    print("stopped")
"""


def check_failures_stay_apart(**where):
    def moody(job):
        print("noise on standard output")
        if job == 1:
            raise ZeroDivisionError("no luck")
        if job == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        if job == 3:
            os._exit(7)
        return job * job

    before = set(psutil.Process().children())
    outcomes = dict(run_all(moody, range(6), **where))
    assert [outcomes[job] for job in (0, 4, 5)] == [0, 16, 25]
    assert outcomes[1].reason == "ZeroDivisionError: no luck"
    assert "signal 9" in outcomes[2].reason
    assert outcomes[3] == Failure("Its process ended with exit code 7.")
    assert set(psutil.Process().children()) <= before


def test_a_job_that_raises_or_dies_loses_no_other():
    check_failures_stay_apart(workers=2)


def test_a_job_that_raises_or_dies_loses_no_other_on_a_cluster(scheduler):
    check_failures_stay_apart(scheduler=scheduler)


def test_a_worker_has_one_blas_thread(monkeypatch):
    def threads(_):
        import numpy  # noqa: F401
        import threadpoolctl

        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert dict(run_all(threads, [0])) == {0: {1}}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_a_script_that_has_no_main_guard(tmp_path, ending):
    (tmp_path / "script.py").write_text(SLEEPERS)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], start_new_session=True, **pipes) as script:
        script.stdout.readline(), script.stdout.readline()
        workers = psutil.Process(script.pid).children()
        time.sleep(0.1)
        os.killpg(script.pid, ending)  # as a terminal does
        out, err = script.communicate(timeout=30)  # the workers hold standard error open for as long as they live
    assert len(workers) == 2
    assert (out, err) == ("stopped\n" if ending == signal.SIGINT else "", "")


def test_what_cannot_be_pickled_is_refused():
    with pytest.raises(InputError, match="cannot be sent"):
        list(run_all(str, [threading.Lock()]))


@pytest.mark.parametrize("workers", [0, -1, 10**6])
def test_a_number_of_workers_out_of_range_is_refused(workers):
    with pytest.raises(InputError, match="workers"):
        list(run_all(str, [1], workers))


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "\.\[dask\]"'):
        list(run_all(str, [1], scheduler="tcp://127.0.0.1:1"))


def test_a_scheduler_that_does_not_answer_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pool, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            list(run_all(str, [1], scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}"))


def test_a_frozen_process_fails_its_job_and_no_other(monkeypatch):
    monkeypatch.setattr(worker, "FROZEN", 0.2)
    outcomes = dict(run_all(lambda job: job or os.kill(os.getpid(), signal.SIGSTOP), [0, 1], workers=1))
    assert "frozen" in outcomes[0].reason and outcomes[1] == 1


def test_a_cluster_with_no_worker_is_told_of_and_waited_for(monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pool, "LOOK_PERIOD", 0.02)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as empty, ThreadPoolExecutor(1) as thread:
        outcomes = thread.submit(dict, run_all(abs, [-1], scheduler=empty.scheduler_address))
        try:
            wait_until(lambda: "has no worker" in capsys.readouterr().err)
        finally:
            empty.scale(1)
        assert outcomes.result() == {-1: 1}
