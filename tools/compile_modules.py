"""Compiles the modules that `protocols.compiled` names. It needs Cython, numpy, setuptools and a C compiler."""

from __future__ import annotations

import contextlib
import os
import runpy
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMPILED = runpy.run_path(str(ROOT / "protocols" / "compiled.py"))
DIRECTIVES = {"language_level": 3, "annotation_typing": False, "auto_pickle": False, "binding": False}
# No fused multiply-add, so that a compiled formula rounds as the interpreter does.
FLAGS = [] if sys.platform == "win32" else ["-g0", "-ffp-contract=off"]
FLAGS += ["-fno-plt"] if sys.platform == "linux" else []  # most of the work is calls into Python


def compile_one(module: str, scratch: str) -> None:
    """Only loops gain from more than -O2. The rest mostly calls Python, and would just take longer to compile."""
    import numpy
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    with contextlib.chdir(ROOT):
        source = os.path.relpath(COMPILED["source_of"](module))
        flags = FLAGS and [*FLAGS, "-O3" if source.endswith(".pyx") else "-O2"]
        extension = Extension(module, [source], [numpy.get_include()], extra_compile_args=flags)
        translated = cythonize([extension], quiet=True, build_dir=scratch, compiler_directives=DIRECTIVES)
        distribution = Distribution({"ext_modules": translated})
        command = distribution.get_command_obj("build_ext")
        command.build_lib, command.build_temp = os.path.join(scratch, "built"), scratch
        distribution.run_command("build_ext")


def build(folder: Path) -> None:
    """Fill the folder in one move, and remove this interpreter's copies of former sources."""
    modules = sorted(COMPILED["MODULES"], key=lambda module: -os.path.getsize(COMPILED["source_of"](module)))
    folder.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        with ProcessPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            list(pool.map(compile_one, modules, [scratch] * len(modules)))
        for former in folder.parent.glob(f"{sys.implementation.cache_tag}-*"):
            shutil.rmtree(former)
        os.rename(os.path.join(scratch, "built"), folder)


if __name__ == "__main__" and COMPILED["is_wanted"]() and not os.path.isdir(COMPILED["folder"]()):
    try:
        build(Path(COMPILED["folder"]()))
    except Exception as error:
        sys.exit(f"clique-testbed could not be compiled ({error}). It will work, but more slowly.")
