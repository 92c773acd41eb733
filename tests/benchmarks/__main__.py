"""Runs the benchmarks behind docs/performance.md.

Each figure is the median of the repeats, then their least and greatest. The contestants take turns, so that a
busy spell of the machine falls on all of them.
"""

import argparse
import os
import platform

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from protocols import compiled  # noqa: E402
from tests.benchmarks import (  # noqa: E402
    applications,
    cluster,
    loop,
    matrices,
    natural,
    processes,
    programs,
    readers,
    scale,
    tables,
    tasks,
    totals,
    tuning,
)

MODULES = (
    *(tasks, applications, tuning, tables, natural, matrices, readers),
    *(totals, loop, programs, scale, processes, cluster),
)
PARTS = {part.__name__: part for module in MODULES for part in module.PARTS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all but largest")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    print("The install is", "compiled" if compiled.is_active() else "not compiled")
    for name in arguments.parts or [name for name in PARTS if name != "largest"]:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name](arguments.repeats)
