"""Prints pip constraints that hold each dependency of the package, and of its dask extra, at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
