import importlib
import os
import sys

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

if sys.dont_write_bytecode:
    # Each of some hundred commands would compile numpy again. This keeps the byte code away from the sources.
    sys.pycache_prefix = os.path.join(os.path.dirname(os.path.dirname(__file__)), ".pytest_cache", "bytecode")
    sys.dont_write_bytecode, os.environ["PYTHONPYCACHEPREFIX"] = False, sys.pycache_prefix
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from protocols import compiled  # noqa: E402
from tests.sources import source_of  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="module", params=["source", "compiled"])
def form(request):
    """Each form of the module that the test file names in MODULE."""
    name = request.module.MODULE
    if request.param == "compiled":
        if not compiled.is_active():
            pytest.skip("this install is not compiled")
        return importlib.import_module(name)
    return source_of(name)
