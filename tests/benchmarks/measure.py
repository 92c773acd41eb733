"""What the benchmarks share."""

import asyncio
import re
import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from testbed.session import Session

ACCURACY = 1e-6


def finish(plan):
    async def work():
        async with Session(plan) as session:
            return await session.finish()

    return asyncio.run(work())


def apart(function, *arguments):
    """Call it in a fresh process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mib(who=resource.RUSAGE_SELF):
    """On Linux, getrusage gives a process at least the peak of the one that started it."""
    if sys.platform == "linux" and who == resource.RUSAGE_SELF:
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def rounds_needed(plan, most=100_000):
    """The first round at which the agents' error is within ACCURACY, or None past `most`."""

    async def work():
        async with Session(plan) as session:
            while session.result is None:
                await session.advance(steps=len(plan.graph))
                reports = await session.runtime.reports(False)
                rounds = max(report.rounds for report in reports.values())
                if session.outcome.judge.error(reports) <= ACCURACY or rounds > most:
                    return rounds if rounds <= most else None

    return asyncio.run(work())


def show(figures):
    """Prints lists of samples by their labels, and gives the medians."""
    for label, samples in figures.items():
        low, middle, high = (_number(pick(samples)) for pick in (min, statistics.median, max))
        print(f"  {label:56} {middle:>9}  ({low} to {high})", flush=True)
    return {label: statistics.median(samples) for label, samples in figures.items()}


def _number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
