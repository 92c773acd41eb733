import importlib
import importlib.util
import os

import pytest

from testbed import compiled


@pytest.fixture(scope="module", params=["source", "compiled"])
def form(request):
    """Each form of the module that the test file names in MODULE."""
    name = request.module.MODULE
    if request.param == "compiled":
        if not compiled.is_active():
            pytest.skip("this install is not compiled")
        return importlib.import_module(name)
    spec = importlib.util.spec_from_file_location(name, os.path.join(compiled.ROOT, *name.split(".")) + ".py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
