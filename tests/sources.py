"""The Python form of a module, also where the install has a compiled one."""

import importlib.util
import os

from protocols import compiled


def source_of(name):
    spec = importlib.util.spec_from_file_location(name, os.path.join(compiled.ROOT, *name.split(".")) + ".py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
