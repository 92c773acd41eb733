"""Recordings: a folder that holds a run's inputs, its course and its result. docs/recordings.md has the format."""

from typing import NoReturn

from protocols.errors import ProblemError
from topologies.errors import InputError

PYTHON_ALGORITHM = f"{__name__}:python_algorithm"
PYTHON_PROBLEM = f"{__name__}:python_problem"


def python_algorithm(context: object) -> NoReturn:
    """What a recorded scenario names in place of a class that no module holds."""
    raise ProblemError(
        "this run's algorithm was a Python object, which a recording cannot hold. "
        "Pass it again, as in testbed.run(folder, algorithm=MyClass)."
    )


def python_problem() -> NoReturn:
    """What a recorded scenario names in place of a `Problem` object."""
    raise InputError(
        "this run's problem was a Python object, which a recording cannot hold. "
        "Pass it again, as in testbed.run(folder, problem=problem)."
    )
