import tomllib
import unicodedata

import pytest

from testbed.scenario.assignments import parse_lists, parse_settings
from testbed.scenario.convert import to_table
from testbed.scenario.files import load
from topologies.errors import InputError

CLEAN = """\
seed = 3
[topology]
file = "graphs/net.csv"
[problem]
kind = "network-lasso"
data = "tables/rows.csv"
l1 = 0.5
[algorithm]
name = "cl-admm"
unsafe = true
[agents."Köln"]
gamma = 2
[network]
latency = "10ms"
loss = 0.1
[run]
max_rounds = 100
[sweep.vary]
"problem.data" = ["tables/rows.csv", "tables/new.csv"]
"""


def read(tmp_path, content, settings=None):
    (tmp_path / "s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(tmp_path / "s.toml", settings)


def with_set(source, *assignments):
    return load(source, parse_settings(assignments))


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "windows paths": CLEAN.replace("/", "\\"),
    "escaped windows paths": CLEAN.replace("/", "\\\\"),
    "literal windows paths": CLEAN.replace("/", "\\").replace('"', "'"),
    "spaced unit": CLEAN.replace("10ms", "10 ms"),
    "other unit": CLEAN.replace("10ms", "0,01 s"),
    "percentage": CLEAN.replace("0.1", '"10%"'),
    "capital choices": CLEAN.replace("cl-admm", "CL-ADMM").replace("network-lasso", "Network_Lasso"),
    "capital keys": CLEAN.replace("[topology]\nfile", "[Topology]\nFile").replace("\ndata", "\nData"),
    "dashed key": CLEAN.replace("max_rounds", "max-rounds"),
    "full-width letters": CLEAN.replace("cl-admm", "ｃｌ－ａｄｍｍ"),
    "quoted values": CLEAN.replace("= 3", '= "3"').replace("0.5", '"5e-1"').replace("true", '"True"'),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "markdown fence": f"```toml\n{CLEAN}```\n",
    "unquoted dotted key": CLEAN.replace('"problem.data"', "problem.data"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(form, tmp_path):
    clean = read(tmp_path, CLEAN)
    assert (clean.network.latency, clean.problem["data"]) == (0.01, str(tmp_path / "tables" / "rows.csv"))
    assert clean.sweep.vary["problem.data"][1] == str(tmp_path / "tables" / "new.csv")
    assert read(tmp_path, SAVED[form]) == clean


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["empty"]),
        ("[netwrok]", ["netwrok", "'network'"]),
        ("network.los = 0.1", ["network.los", "'loss'"]),
        ("problem.dimensoin = 3", ["problem.dimensoin", "'dimension'"]),
        ("problem.knd = 3", ["problem.knd", "'kind'"]),
        ("sweep.seed = 3", ["sweep.seed", "'seeds'"]),
        ('algorithm.schedule = "asnyc"', ["algorithm.schedule", "'async'"]),
        ('algorithm.name = "cl-amm"', ["algorithm.name", "'cl-admm'"]),
        ('[[faults]]\nat = "1s"\nkind = "crash"\nagent = ["1"]', ["faults.0.agent", "'agents'"]),
        ('[[faults]]\nkind = "crash"\nagents = ["1"]', ["faults.0.at is missing"]),
        ('[[faults]]\nat = "1s"\nkind = "cut"\nagents = ["1"]', ["faults.0.agents", "links"]),
        ("network.latency = 10", ["network.latency", "no unit", '"10ms"']),
        ('run.max_time = "10"', ["run.max_time", "no unit"]),
        ("network.latency = 10ms", ["line 1", "need quotes"]),
        ("network.latency = “10ms”", ["line 1", "curly"]),
        ("network.loss = 0,1", ["line 1", "point"]),
        ("network.loss = 10", ["network.loss", "10%"]),
        ("run.max_rounds = 1.5", ["run.max_rounds", "whole"]),
        ('run.max_rounds = "1,000"', ["run.max_rounds", "number"]),
        ("run.tolerance = nan", ["run.tolerance", "finite"]),
        ("seed = -1", ["seed", "at least 0"]),
        ("seed = 1\nSeed = 2", ["seed is given twice"]),
        ('problem = {kind = "consensus", Kind = "formation"}', ["given twice"]),
        ("format = 2", ["format = 2", "reads 1"]),
        ('topology = {name = "a", file = "b"}', ["both name and file"]),
        ('topology.file = "a\\u0000"', ["topology.file", "not a path"]),
        ('sweep.vary."network.loss" = 0.1', ["network.loss", "list"]),
        ('[sweep.vary]\n"network.loss" = [0]\nnetwork.loss = [1]', ["network.loss", "twice"]),
        ("a" + ".a" * 400 + " = 1", ["nested"]),
    ],
)
def test_a_refusal_names_the_file_the_key_and_the_cure(text, words, tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    assert [word for word in ["s.toml", *words] if word not in str(refusal.value)] == []


def test_an_unknown_name_offers_the_nearest_shipped_one():
    with pytest.raises(InputError, match="Did you mean 'loss-study'"):
        load("los-study")


def test_set_takes_toml_values_or_else_text():
    scenario = with_set(
        "partition-study", "network.latency=5 ms", "seed=4", "faults.0.agents=[1, 2]", "algorithm.unsafe=True",
        'agents."St. Louis".gamma=2', "seed=9",
    )  # fmt: skip
    assert (scenario.network.latency, scenario.seed, scenario.faults[0].agents) == (0.005, 9, ("1", "2"))
    assert scenario.algorithm.unsafe
    assert scenario.agents["St. Louis"].gamma == 2


def test_set_finds_a_key_however_the_file_spells_it(tmp_path):
    scenario = read(tmp_path, "[Run]\nmax-rounds = 5\n[problem]\nL1 = 1", {"run.max_rounds": 9, "problem.l1": 2})
    assert (scenario.run.max_rounds, scenario.problem["l1"]) == (9, 2)


def test_a_path_in_set_counts_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    for settings in ({"topology.file": "a.gml"}, {"topology": {"file": "a.gml"}}):
        assert read(tmp_path, CLEAN, settings).topology.file == str(tmp_path / "here" / "a.gml")


@pytest.mark.parametrize("order", [1, -1])
def test_a_new_graph_source_drops_the_files_settings_but_not_those_of_set(order):
    scenario = with_set("consensus", *["topology.generator=small-world", "topology.k=6"][::order])
    assert to_table(scenario)["topology"] == {"generator": "small-world", "n": 50, "k": 6}


def test_none_removes_a_key_and_creates_no_table():
    scenario = load("demo", {"network.loss": None, "random_faults.rate": None})
    assert (scenario.network.loss, scenario.random_faults) == (None, None)


def test_loading_leaves_the_callers_tables_alone():
    tables = tomllib.loads(CLEAN)
    load(tables, {"network.loss": 0.5})
    assert tables == tomllib.loads(CLEAN)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("network.loss", "KEY=VALUE"),
        ("faults.3.at=1s", "list of 1"),
        ("seed.x=1", "single value"),
        ("..=1", "not a key"),
    ],
)
def test_a_bad_set_is_refused(assignment, words):
    with pytest.raises(InputError, match=words):
        with_set("partition-study", assignment)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,0.1", [0, 0.1]),
        ("[0, 0.1]", [0, 0.1]),
        ("0, 10%,", [0, "10%"]),
        ("[1ms, 2 ms]", ["1ms", "2 ms"]),
        ('"a,b","c"', ["a,b", "c"]),
        ("[1],[1, 2]", [[1], [1, 2]]),
        ("async", ["async"]),
    ],
)
def test_vary_takes_a_list_as_people_type_it(text, values):
    assert parse_lists([f"key={text}"]) == {"key": values}


def test_a_name_may_start_with_a_tilde_that_is_no_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~draft.toml").write_text("seed = 3")
    assert load("~draft.toml").seed == 3


@pytest.mark.parametrize(("loss", "least"), [(0.7, 2.34), (0.8, 4), (0.9, 9)])
def test_the_burst_that_a_refusal_offers_is_accepted(loss, least):
    with pytest.raises(InputError, match=f"at least {least},"):
        load({"network": {"loss": loss, "burst": 1}})
    assert load({"network": {"loss": loss, "burst": least}}).network.burst == least
