import numpy as np
import pandas as pd
import pytest

from tests.workbooks import XLS, write_ods, write_xlsx
from topologies import limits
from topologies.errors import InputError
from topologies.reading.tables import read_table

CLEAN = "agent,size x,target\n007,0.5,1234.5\nNA,-1.25,2\n"
VALUES = [[0.5, 1234.5], [-1.25, 2]]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table("t.csv")

    return read


DIALECTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": 'agent  "size x" target\n007  0,5 1234,5\nNA -1,25    2\n',
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'agent,size x,target\n007,"0,5","1234,5"\nNA,"-1,25",2\n',
    "thousands": "agent;size x;target\n007;0,5;1.234,5\nNA;−1,25;2\n",
    "spaced thousands": "agent;size x;target\n007;50 %;1\xa0234,5\nNA;-1,25;2\n",
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Readings; March, by site,,\nExported,2024\n\n" + CLEAN,
    "gaps and comments": "# made today\n" + CLEAN.replace("\nNA", "\n\n,,\n# next\nNA") + " \n",
    "header in a comment": "# " + CLEAN,
    "untidy header": CLEAN.replace("agent,size x,target", " Agent , SIZE  X,Target "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "pandas index": ",agent,size x,target\n0,007,0.5,1234.5\n1,NA,-1.25,2\n",
    "pandas index twice": ",Unnamed: 0,agent,size x,target\n0,4,007,0.5,1234.5\n1,9,NA,-1.25,2\n",
    "reset index": "index,agent,size x,target\n0,007,0.5,1234.5\n1,NA,-1.25,2\n",
    "joined files": CLEAN.replace("\nNA", "\n\ufeffagent,size x,target\nNA"),
    "name as a formula": CLEAN.replace("007", '="007"'),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_read_alike(read, dialect):
    table = read(DIALECTS[dialect])
    assert table.columns == ("agent", "size_x", "target")
    assert len(table) == 2
    assert table.text("agent") == ["007", "NA"]
    assert table.numbers(["size_x", "target"]).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\na,target\n1,2\n\nn/a,3\n", "line 6, column 'a': 'n/a' is not a number"),
        ('agent,a\n"two\nlines",1\nb,x\n', "line 4, column 'a'"),
        ("a,b\n1,2\n#N/A,3\n", "line 3, column 'a'"),
        ("a,b\n1,2\n3\n", "line 3, column 'b': the cell is empty"),
        ("a,b\n1,nan\n", "line 2, column 'b'"),
        ("a,b\n1,1e999\n", "too large"),
        ("a,b\n1,1_0\n", "not a number"),
        ("a;b\n1,234;5\n", "line 2, column 'a': '1,234' could have a thousands mark"),
        ("a;b\n1.234;0,5\n", "'1.234' could have a thousands mark"),
        ("a,target\n1,2\n1,5,2\n3,4\n", "line 3: the row has 3 cells"),
        ("a,target\n1,5,2,5\n3,5,4,5\n", "line 2: the row has 4 cells"),
        ("a,A \n1,2\n", "two columns are named 'a'"),
        ("a,,b\n1,2,3\n", "column 2 holds values but has no name"),
        (",a\nBerlin,1\nBonn,2\n", "column 1 holds values but has no name"),
        ("0.5,1\n2,3\n", "line 1: .* no header"),
        ("Berlin,0.5,1\nBonn,2.5,3\n", "no header"),
        ('a,b\n1,"2\n3,4\n', "line 2: a quotation mark is never closed"),
        ("agent,target\n", "no data"),
        ("\n", "empty"),
    ],
)
def test_refusals_name_the_place(read, text, message):
    with pytest.raises(InputError, match=rf"^t\.csv.*{message}"):
        table = read(text)
        table.numbers([column for column in table.columns if column != "agent"])


def test_other_cells_settle_an_ambiguous_number(read):
    assert read("a;b\n1,234;0,5\n").numbers(["a"]).item() == 1.234
    assert read("a;b\n1.234;1.000,5\n").numbers(["a"]).item() == 1234
    assert read("a;b\n1.234;5\n").numbers(["a"]).item() == 1.234


def test_names(read):
    assert read('agent,a\n"Washington, DC",1\nRouter # 1,2\n').text("agent") == [
        "Washington, DC",
        "Router # 1",
    ]
    assert read("agent,a\n1.0,1\n1.1,2\n").text("agent") == ["1.0", "1.1"]
    with pytest.raises(InputError, match="line 3, column 'agent': the cell is empty"):
        read("agent,a\nx,1\n,2\n").text("agent")
    with pytest.raises(InputError, match="Did you mean 'agents'"):
        read("agents,a\nx,1\n").text("agent")


def test_a_row_that_is_commented_out_is_noted(read):
    table = read("agent,a\nx,1\n#y,2\nz,3\n")
    assert table.place(1) == "t.csv, line 4"
    assert "skipped line 3" in table.notes[0]


def test_reads_what_numpy_and_pandas_write(tmp_path):
    values = np.random.default_rng(1).normal(size=(12, 3))
    np.savetxt(tmp_path / "numpy", np.c_[np.arange(12), values], header="agent 0 1 2")
    pd.DataFrame(values).to_csv(tmp_path / "pandas")
    for name in ("numpy", "pandas"):
        assert np.array_equal(read_table(tmp_path / name).numbers(["0", "1", "2"]), values)
    assert read_table(tmp_path / "numpy").text("agent") == [str(agent) for agent in range(12)]


@pytest.mark.parametrize("agents", [["7", "8"], [7, 8], [7.0, 8.0], [b"7", b"8"]])
def test_npz(tmp_path, agents):
    np.savez_compressed(tmp_path / "t.npz", agent=agents, Features=VALUES, target=[[True], [False]])
    table = read_table(tmp_path / "t.npz")
    assert table.columns == ("agent", "features_0", "features_1", "target")
    assert table.text("agent") == ["7", "8"]
    assert table.numbers(table.columns[1:]).tolist() == [[0.5, 1234.5, 1], [-1.25, 2, 0]]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": np.array([{}], dtype=object)}, "Python objects"),
        ({"a": [1, 2], "b": [1]}, "same number of rows"),
        ({"a": np.ones((2, 2, 2))}, "one or two dimensions"),
        ({"a": [1, np.inf]}, "index 1, column 'a'"),
        ({"a": np.zeros(10_000)}, "limit"),
        ({}, "no arrays"),
    ],
)
def test_npz_refusals(tmp_path, monkeypatch, arrays, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    np.savez_compressed(tmp_path / "t.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.npz").numbers(["a"])


def test_reads_what_r_writes(read):
    table = read('"agent" "a"\n"1" "Ulm" 0.5\n"2" "Bonn" 2\n')
    assert (table.text("agent"), table.numbers(["a"]).tolist()) == (["Ulm", "Bonn"], [[0.5], [2]])


def test_libsvm(read):
    table = read("# made today\n-1\n+1 qid:7 1:0.5 3:2e1 # a remark\n".replace("-1\n", "-1 qid:8\n"))
    assert table.columns == ("target", "qid", "1", "2", "3")
    assert table.numbers(["target", "1", "2", "3"]).tolist() == [[-1, 0, 0, 0], [1, 0.5, 0, 20]]
    assert table.place(1) == "t.csv, line 3"
    assert read("2\n1 0:1 1:2\n").columns == ("target", "0", "1")
    assert read("Exported 12:30\na,target\n1,2\n").columns == ("a", "target")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1:2\n1 1:2 2:x\n", "line 2: '2:x' is not index:value"),
        ("1 1:2 1:3\n", "line 1: an index is given twice"),
        ("1,2 1:2\n", "not one target"),
        ("1 1:2\n0 900:1e999\n", "line 2: a value is too large"),
        ("1 1:2\n0 99999999999:1\n", "line 2: .* limit"),
        ("1 250000:1\n" + "0 1:1\n" * 300, "limit"),
    ],
    ids=range(6),
)
def test_libsvm_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_workbook_reads_like_its_csv(tmp_path):
    rows = [[], ["Readings"], [None, "agent", "size x", "target"], [None, "007", 0.5, 1234.5], [None, "NA", "-1,25", 2]]
    table = read_table(write_xlsx(tmp_path / "t", About=[["Read me"]], Data=rows))
    assert (table.text("agent"), table.numbers(["size_x", "target"]).tolist()) == (["007", "NA"], VALUES)
    assert table.place(1).endswith("line 5")
    assert "the sheet 'Data'" in table.notes[0]
    assert read_table(write_ods(tmp_path / "t", repeats=2)).numbers(["target"]).tolist() == [[2.5], [2.5]]


def test_an_xls_workbook_is_read_within_the_limits(monkeypatch):
    table = read_table(XLS)
    assert (table.text("agent"), table.numbers(["age", "y"]).tolist()) == (["Zürich", "7"], [[41, 1.234], [35, -0.5]])
    assert table.place(0).endswith("line 4")
    monkeypatch.setattr(limits, "COLUMNS", 2)
    with pytest.raises(InputError, match="limit"):
        read_table(XLS)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: write_xlsx(path, S=[["x" * 200_000]]), "limit"),
        (lambda path: write_xlsx(path, S='<row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c></row>'), "limit"),
        (lambda path: write_xlsx(path, ["x" * 9000], S='<row><c r="A1" t="s"><v>0</v></c></row>' * 20), "limit"),
        (lambda path: write_ods(path, repeats=10**9), "limit"),
        (lambda path: write_xlsx(path, S=[]), "empty"),
        (lambda path: path.write_bytes(write_xlsx(path, S=[["a"]]).read_bytes()[:-40]), "damaged"),
        (lambda path: path.write_bytes(XLS.read_bytes()[:2000]), "damaged"),
        (lambda path: path.write_bytes(XLS.read_bytes()[:1568] + b"\xff" + XLS.read_bytes()[1569:]), "damaged"),
    ],
    ids=["compressed", "far cell", "shared text", "repeats", "empty", "cut short", "xls cut short", "xls that panics"],
)
def test_workbook_refusals(tmp_path, monkeypatch, write, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    write(tmp_path / "t")
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t")
