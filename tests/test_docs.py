"""Runs the manual. A page's blocks run in order, in one scratch folder, and its Python shares one namespace."""

import inspect
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import testbed
from protocols import functions, wire
from protocols.algorithms.node import Node
from protocols.algorithms.plugin import Inbox
from protocols.problem.shift import Shift
from testbed.cli import app
from testbed.driving import Moment
from testbed.experiments.compare.findings import Comparison
from testbed.experiments.sweep.findings import Findings
from testbed.result import Result
from testbed.scenario.catalogue import CATALOGUE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script_of(page):
    """The page as one Python program."""
    steps = []
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# file: (\S+)\n", code):
            steps.append(f"__import__('pathlib').Path({named[1]!r}).write_text({code[named.end() :]!r}, 'utf-8')")
        elif language == "python":
            steps.append(code)
        elif language == "sh":
            steps.append(f"__import__('subprocess').run(['sh', '-e', '-c', {code!r}], check=True)")
    return "\n".join(steps)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_commands_and_examples_run(page, tmp_path):
    run_as_main(script_of(page), tmp_path)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_what_it_says(tmp_path):
    cells = json.loads((ROOT / "docs" / "comparison.ipynb").read_text("utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    rows = 'assert {r["algorithm"] for r in found.summary if r["reached"]} == {"cl-admm", "NewtonTracking"}'
    early = 'early = {r["algorithm"]: r["test accuracy"] for r in learnt.curves if r["bytes"] < 300_000}'
    claims = 'assert result.converged and accuracy(result.x) > 0.7 and early["choco-sgd"] > 0.75 > 0.6 > early["dsgd"]'
    run_as_main("\n".join([*code, rows, early, claims]), tmp_path)


def run_as_main(script, tmp_path):
    (tmp_path / "page.py").write_text(script, "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}, target


def test_every_algorithm_and_its_options_are_documented():
    rows = (ROOT / "docs" / "comparing.md").read_text("utf-8").splitlines()
    for name, listing in CATALOGUE.items():
        row = next(row for row in rows if row.startswith("| `") and f"`{name}`" in row.split("|")[1])
        assert all(f"`{option}`" in row for option in listing.options), name


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_result_and_the_frame_sizes_are_as_documented():
    formats = (ROOT / "docs" / "formats.md").read_text("utf-8")
    assert [field for field in Result.__struct_fields__ if f"`{field}`" not in formats] == []
    assert f"| version | u8 | `{wire.VERSION}`" in formats
    ping = wire.HEAD.size + 4
    assert f"ping is {ping} bytes, and a values frame {ping + wire.SUMMARY.size + wire.LAYOUT.size} bytes" in formats


def section(page, heading):
    return (ROOT / "docs" / page).read_text("utf-8").partition(f"# {heading}\n")[2].partition("\n#")[0]


def table_names(text):
    """The names in code font, cell by cell, of each row of a table that starts with one."""
    rows = re.findall(r"(?m)^\| (\[?`.*) \|$", text)
    return [[re.findall(r"`(\w+)(?:\(\))?`", cell) for cell in row.split(" | ")] for row in rows]


@pytest.mark.parametrize(("name", "module"), [("testbed", testbed), ("testbed.functions", functions)])
def test_the_listed_names_are_those_that_are_exported(name, module):
    listed = [each for row in table_names(section("python.md", f"In `{name}`")) for each in row[0]]
    assert sorted(listed) == sorted(module.__all__)
    assert [each for each in listed if not hasattr(module, each)] == []
    assert testbed.functions is functions


UNPROMISED = {
    testbed.Agent: "",
    testbed.Context: "",
    testbed.Coupling: "general",
    testbed.Member: "",
    testbed.Problem: "has_only_total holds known_objective pooled_optimum share_of takes_links",
    testbed.Result: "with_history",
    testbed.Session: "",
    testbed.Share: "stiffness",
    functions.Function: "bends_at has_intercept hessian_samples offers",
    Comparison: "tables",
    Findings: "tables",
    Inbox: "of_rows",
    Moment: "",
    Node: "was_in_task",
    Shift: "check",
}
"""The classes that users meet, with the members that have no underscore only because other modules use them."""


def members_of(kind):
    assigned = re.findall(r"\bself\.(\w+)", inspect.getsource(kind))
    names = {*dir(kind), *inspect.get_annotations(kind), *assigned} - set(dir(dict) if issubclass(kind, dict) else ())
    return {name for name in names if not name.startswith("_")}


def listed_members():
    return {name: set(members) for (name,), members in table_names(section("python.md", "Members"))}


@pytest.mark.parametrize("kind", UNPROMISED, ids=lambda kind: kind.__name__)
def test_each_member_is_listed_or_known_to_be_unpromised(kind):
    listed = listed_members().get(kind.__name__, set())
    if kind in (testbed.Context, testbed.Coupling, testbed.Member, testbed.Problem, testbed.Share, Result):
        listed |= set(inspect.signature(kind).parameters)
    assert members_of(kind) - set(UNPROMISED[kind].split()) == listed


def test_the_members_of_every_public_class_are_checked():
    exported = {name for name in testbed.__all__ if inspect.isclass(getattr(testbed, name))} - {"InputError"}
    assert exported | listed_members().keys() == {kind.__name__ for kind in UNPROMISED}


def test_the_listed_commands_and_flags_are_those_that_exist():
    rows = re.findall(r"(?m)^\| \[`(\w+)`\]\S* \| (.*) \|$", section("python.md", "Commands"))
    assert {name: set(re.findall(r"`(\S+)`", flags)) for name, flags in rows} == {
        name: {flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")}
        for name, command in typer.main.get_command(app).commands.items()
    }


RELEASED = {
    "In `testbed`": "run run_async sweep compare Result InputError Problem Share Member Coupling Context functions",
    "In `testbed.functions`": "Function Zero LeastSquares Quadratic Logistic Huber Hinge L1 L2Norm ElasticNet "
    "NuclearNorm Box Simplex AffineSet Inequalities Consensus Difference Copies Convex Sum split Vector",
}
RELEASED_MEMBERS = {
    "Result": "converged x history plot to_json",
    "Findings": "runs summary folder figure",
    "Comparison": "runs summary curves notes folder figure to_markdown to_latex",
    "Function": "value prox weighted_prox gradient hessian hessian_root size smoothness curvature constant_hessian",
    "Inbox": "fresh stacked",
}


def test_what_earlier_releases_listed_is_still_listed():
    for heading, names in RELEASED.items():
        assert set(names.split()) <= {each for row in table_names(section("python.md", heading)) for each in row[0]}
    for kind, names in RELEASED_MEMBERS.items():
        assert set(names.split()) <= listed_members()[kind]


def assert_documented(function, text):
    """The text has its signature once, with the same names, kinds and defaults."""
    (written,) = re.findall(rf"(?m)(?:^|\| `){function.__name__}\((.*?)\)(?:`|$| -> )", text)
    documented = inspect.signature(eval(f"lambda {written}: None", {"inf": math.inf})).parameters.values()
    real = inspect.signature(function).parameters.values()
    assert [(p.name, p.kind) for p in documented] == [(p.name, p.kind) for p in real]
    for said, actual in zip(documented, real, strict=True):
        assert said.default == ({} if repr(actual.default) == "<factory>" else actual.default), said.name


@pytest.mark.parametrize("name", sorted(set(testbed.__all__) - {"functions", "InputError", "Result"}))
def test_the_public_signatures_are_as_documented(name):
    assert_documented(getattr(testbed, name), section("python.md", "In `testbed`"))


@pytest.mark.parametrize("name", sorted(set(functions.__all__) - {"Function", "Sum", "Vector"}))
def test_the_librarys_signatures_are_as_documented(name):
    text = section("problems.md", "The function library") + section("python.md", "In `testbed.functions`")
    assert_documented(getattr(functions, name), text)
