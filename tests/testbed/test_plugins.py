import importlib
import os
import sys

import networkx as nx
import pytest

import testbed
from testbed import plugins
from testbed.experiments.pool import run_all
from testbed.experiments.sweep.grid import lay_out
from testbed.experiments.sweep.run import OwnInput, Study
from tests.testbed.runtimes.support import CONSTANT
from topologies.errors import InputError


@pytest.fixture(autouse=True)
def forget_modules(tmp_path):
    yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in repr(getattr(module, "__dict__", {}).get("__spec__")):
            del sys.modules[name]


def write(folder, **files):
    """Every version bears the same time, so that a .pyc file cannot tell them apart."""
    for name, text in files.items():
        path = folder / (name.replace("_in_", "/") + ".py")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        os.utime(path, (10**9, 10**9))


def value(folder, reference="mine:f"):
    return plugins.load(reference, str(folder))()


@pytest.mark.parametrize(
    ("files", "edited"),
    [
        ({}, "mine"),
        ({"mine": "from helper import f"}, "helper"),
        ({"mine": "from middle import f", "middle": "from helper import *"}, "helper"),
        ({"mine": "from kit import part\nf = part.f", "kit_in___init__": ""}, "kit_in_part"),
        ({"mine": "from kit import f", "kit_in___init__": "from .part import f"}, "kit_in_part"),
        ({"mine": "from kit import part\nf = part.f"}, "kit_in_part"),
        ({"mine": "import importlib\nf = importlib.import_module('hel' + 'per').f"}, "helper"),
    ],
)
def test_an_edit_and_another_folder_each_get_their_own_code(files, edited, tmp_path):
    for number, folder in enumerate("aabab"):
        write(tmp_path / folder, **files, **{edited: f"def f(): return {number}"})
        assert value(tmp_path / folder) == number


def test_two_modules_that_share_an_edited_helper_are_both_renewed(tmp_path):
    for number in range(2):
        write(tmp_path, mine="from helper import f", other="from helper import f", helper=f"def f(): return {number}")
        assert value(tmp_path) == value(tmp_path, "other:f") == number


def test_an_unchanged_module_is_run_once(tmp_path):
    write(tmp_path, mine="def f(): pass", other="def f(): pass")
    first = plugins.load("mine:f", str(tmp_path))
    plugins.load("other:f", str(tmp_path))
    assert plugins.load("mine:f", str(tmp_path)) is first is sys.modules["mine"].f


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("def g(): pass", "no function"), ("def f(:", "SyntaxError"), ("1 / 0", "ZeroDivision"), (None, "no module")],
)
def test_a_spoilt_module_is_never_stood_in_for_by_its_former_self(text, complaint, tmp_path):
    write(tmp_path, mine="def f(): return 1")
    value(tmp_path)
    write(tmp_path, mine=text) if text else (tmp_path / "mine.py").unlink()
    for _ in range(2):
        with pytest.raises(testbed.InputError, match=complaint):
            value(tmp_path)
    write(tmp_path, mine="def f(): return 1")
    assert value(tmp_path) == 1


def test_another_scenarios_helper_is_not_found(tmp_path):
    write(tmp_path / "a", mine="from helper import f", helper="def f(): pass")
    write(tmp_path / "b", mine="from helper import f")
    value(tmp_path / "a")
    with pytest.raises(testbed.InputError, match="helper"):
        value(tmp_path / "b")


def test_a_notebooks_own_import_keeps_its_data_until_the_file_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    write(tmp_path, mine="N = 1\ndef f(): return N")
    mine = importlib.import_module("mine")
    mine.N = 7
    assert value(tmp_path) == 7
    write(tmp_path, mine="N = 2\ndef f(): return +N")
    assert value(tmp_path) == mine.f() == 2
    assert importlib.reload(mine) is mine


def test_a_helper_that_only_a_function_imports_is_renewed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for number in range(3):
        write(tmp_path, mine="def f():\n    import helper\n    return helper.N", helper=f"N = {number}")
        assert value(tmp_path) == number


def test_a_file_with_a_librarys_name_is_told_of(tmp_path):
    write(tmp_path, json="def f(): pass")
    with pytest.raises(testbed.InputError, match="Rename"):
        value(tmp_path, "json:f")


def test_a_pinned_copy_stands_for_a_file_that_has_changed_or_is_not_there(tmp_path):
    write(tmp_path, mine="from helper import f", helper="def f(): return 1")
    value(tmp_path)
    copies = plugins.as_loaded([("mine:f", str(tmp_path))])
    write(tmp_path, helper="def f(): return 2")
    assert value(tmp_path) == 2
    (tmp_path / "mine.py").unlink()
    with plugins.Pinned(copies).use():
        assert value(tmp_path) == 1


def test_the_jobs_of_a_pool_all_run_the_code_that_it_began_with(tmp_path):
    def job(_):
        (tmp_path / "mine.py").write_text("def f(): return 'edited meanwhile'")
        return plugins.load("mine:f", str(tmp_path))()

    write(tmp_path, mine="def f(): return 'former'")
    value(tmp_path)
    write(tmp_path, mine="def f(): return 'at the start'")
    assert dict(run_all(job, range(2), workers=1)) == {0: "at the start", 1: "at the start"}


def test_a_sweep_is_not_resumed_once_a_helper_has_changed(tmp_path, monkeypatch):
    def resume(number):
        write(tmp_path, mine="from helper import Constant", helper=CONSTANT.format(number))
        grid = lay_out({"algorithm": {"name": "mine:Constant"}}, {"network.loss": [0]}, 1, None)
        study = Study(grid, OwnInput(nx.path_graph(2)), progress=False)
        study.keep_in(None, fresh=False)
        return study.folder

    monkeypatch.chdir(tmp_path)
    assert resume(1) == resume(1) != resume(2)


def test_a_recording_holds_the_code_that_ran(tmp_path):
    for number in (1, 2):
        folder = tmp_path / str(number)
        write(folder, mine="from helper import Constant", helper=CONSTANT.format(number))
        (folder / "run.toml").write_text('algorithm.name = "mine:Constant"\nrun.max_rounds = 3')
        result = testbed.run(folder / "run.toml", graph=nx.path_graph(2), out=folder / "out")
        assert result.x["0"][0] == number
        assert (folder / "out/helper.py").read_text() == CONSTANT.format(number)


def test_a_missing_library_is_not_taken_for_the_module_that_is_named_after_it(tmp_path):
    write(tmp_path, absent_model="import absent")
    with pytest.raises(InputError, match="No module named 'absent'"):
        value(tmp_path, "absent_model:f")
    with pytest.raises(InputError, match=r"there is no module 'absent\.model'"):
        value(tmp_path, "absent.model:f")
