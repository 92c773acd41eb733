"""DISROPT's ADMM under MPI, on a least-squares consensus problem. Each rank runs this file."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def best_penalty(neighbours, features, targets, optimum, accuracy):
    """The penalty at which DISROPT's iteration is soonest within `accuracy`, and that round, found in numpy."""
    count, dimension = len(neighbours), len(optimum)
    near = np.eye(count)
    for agent, others in enumerate(neighbours):
        near[agent, others] = 1.0
    sizes = near.sum(axis=1)
    hessians, slopes = np.einsum("ari,arj->aij", features, features), np.einsum("ari,ar->ai", features, targets)

    def rounds(penalty):
        z, duals = np.zeros((count, dimension)), np.zeros((count, count, dimension))
        systems = hessians + penalty * sizes[:, None, None] * np.eye(dimension)
        for number in range(1, 2000):
            x = np.linalg.solve(systems, (slopes - duals.sum(axis=1) + penalty * near @ z)[..., None])[..., 0]
            if np.abs(x - optimum).max() <= accuracy * np.abs(optimum).max():
                return number
            z = (near @ x + duals.sum(axis=0) / penalty) / sizes[:, None]
            duals += penalty * near[..., None] * (x[:, None] - z[None])
        return np.inf

    return min(((penalty, rounds(penalty)) for penalty in np.geomspace(0.03, 10, 40)), key=lambda pair: pair[1])


def run(neighbours, features, targets, penalty, rounds):
    """Gives the seconds that the rounds took, and each agent's x."""
    with tempfile.TemporaryDirectory() as folder:
        task = Path(folder, "task.json")
        task.write_text(json.dumps([neighbours, features.tolist(), targets.tolist(), penalty, rounds]))
        mpiexec = Path(sys.executable).with_name("mpiexec")
        command = [mpiexec, "-localhost", "127.0.0.1", "-n", str(len(neighbours)), sys.executable, "-P", __file__, task]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}
        subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, check=True, timeout=900)
        seconds, points = json.loads(task.with_name("answer.json").read_text())
    return seconds, np.array(points)


def _rank(task):
    from disropt.agents import Agent
    from disropt.algorithms.admm import ADMM
    from disropt.functions import QuadraticForm, Variable
    from disropt.problems import Problem
    from mpi4py import MPI

    neighbours, features, targets, penalty, rounds = json.loads(task.read_text())
    world = MPI.COMM_WORLD
    near, rows, target = neighbours[world.rank], np.array(features[world.rank]), np.array(targets[world.rank])
    dimension = rows.shape[1]
    agent = Agent(in_neighbors=near, out_neighbors=near)
    agent.set_problem(Problem(QuadraticForm(Variable(dimension), rows.T @ rows / 2, -(rows.T @ target)[:, None])))

    def solve(count):
        duals = {other: np.zeros((dimension, 1)) for other in (*near, world.rank)}
        algorithm = ADMM(agent, duals, np.zeros((dimension, 1)))
        algorithm.run(iterations=count, penalty=penalty)
        world.Barrier()
        return algorithm.get_result()[0]

    solve(1)  # its first round imports CVXPY, which is not timed
    began = time.perf_counter()
    x = solve(rounds)
    seconds, points = time.perf_counter() - began, world.gather(x.ravel().tolist())
    if world.rank == 0:
        task.with_name("answer.json").write_text(json.dumps([seconds, points]))


if __name__ == "__main__":
    _rank(Path(sys.argv[1]))
