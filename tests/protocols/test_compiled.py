"""Which form of the modules runs, and that the choice changes no result."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from protocols import compiled

needs_compiled = pytest.mark.skipif(not compiled.is_active(), reason="this install is not compiled")


def command(*arguments, **environment):
    return subprocess.run(
        [sys.executable, "-P", "-m", "testbed", *arguments],
        env=os.environ | environment, capture_output=True, text=True, check=True,
    )  # fmt: skip


def test_every_file_of_c_types_belongs_to_a_listed_module():
    root = Path(compiled.ROOT)
    found = [path for package in ("protocols", "testbed") for path in (root / package).rglob("*.pxd")]
    assert sorted(".".join(path.relative_to(root).with_suffix("").parts) for path in found) == sorted(compiled.MODULES)


@pytest.mark.slow
@needs_compiled
@pytest.mark.parametrize(
    "arguments",
    [
        "demo --set network.loss=0.1 --set network.corrupt=0.02 --set network.duplicate=0.05",
        "faults --set algorithm.schedule=lockstep",
        "allocation --set algorithm.schedule=async --set algorithm.state=hosted",
    ],
)
def test_the_sources_give_the_same_run(arguments):
    fast, slow = (json.loads(command("run", *arguments.split(), "--json", TESTBED_COMPILED=on).stdout) for on in "10")
    for key in ("status", "rounds", "messages", "emulated_time"):
        assert fast[key] == slow[key]
    for name, agent in fast["agents"].items():
        np.testing.assert_allclose(agent["x"], slow["agents"][name]["x"], atol=1e-9)


@needs_compiled
def test_the_sources_run_once_one_of_them_is_edited(tmp_path):
    for package in ("protocols", "testbed", "topologies"):
        shutil.copytree(Path(compiled.ROOT, package), tmp_path / package)
    assert not command("--version", PYTHONPATH=str(tmp_path)).stderr
    with (tmp_path / "protocols" / "states.py").open("a") as source:
        source.write("EDITED = True\n")
    assert "not compiled" in command("--version", PYTHONPATH=str(tmp_path)).stderr


@needs_compiled
@pytest.mark.parametrize("first", ["protocols.functions", "protocols.kernels", "topologies", "testbed.result"])
def test_the_order_of_imports_does_not_matter(first):
    program = f"import {first}, testbed, protocols.agent as a, protocols.kernels as k; print(a.__file__, k.__file__)"
    files = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert files.count("_compiled") == 2
