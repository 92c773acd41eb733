"""The cores that this process may use, and what keeps a process on one."""

import os

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment variables. The agents' matrices are small, and a pool of BLAS threads only slows them down."""


def cores() -> int:
    """A batch system may have narrowed them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
