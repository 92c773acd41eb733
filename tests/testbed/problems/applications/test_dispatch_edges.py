"""Dispatch where the price is zero, at a step or for a time without bound, against sums done by hand."""

import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import Problem, Share, functions
from testbed.experiments.campaign.case import Case
from testbed.experiments.campaign.draws import draw_trial


def table(path, rows):
    path.write_text("agent,cost,quadratic,min,max,load\n" + rows.replace(" ", "\n") + "\n")
    return str(path)


def dispatch(tmp_path, rows, faults=(), **algorithm):
    problem = {"kind": "dispatch", "data": table(tmp_path / "plants.csv", rows)}
    scenario = {"problem": problem, "algorithm": algorithm, "faults": list(faults), "run": {"max_rounds": 500}}
    return testbed.run(scenario, graph=nx.path_graph([row.split(",")[0] for row in rows.split()]))


def test_a_price_that_is_not_the_centralised_one_has_a_note(tmp_path):
    """The dear plant's 0.0005 MW are within the tolerance, and yet they set the price."""
    result = dispatch(tmp_path, "a,20,0,0,10000, b,90,0,0,10000, city,,,,,10000.0005")
    assert result.converged and result.total_prices[0] < 89
    assert "not settled" in result.notes[-1] and "the centralised solution has 90." in result.notes[-1]


@pytest.mark.parametrize(
    "other",
    [
        "gas,30,0.01,50,300,",
        "store,0,0.01,-50,300,",
        "solar,0,0,0,200,",
        "solar,0,0,0,200, gas,30,0.01,0,300, coal,20,0.01,0,300,",
    ],
)
def test_free_wind_sets_a_price_of_zero(tmp_path, other):
    result = dispatch(tmp_path, f"wind,0,0,0,500, {other} city,,,,,400")
    assert result.converged and result.total_prices == pytest.approx([0], abs=1e-6) and result.notes == []
    assert sum(map(sum, result.x.values())) == pytest.approx(400, abs=1e-6)


@pytest.mark.parametrize("load", [380, 410, 420])
def test_transfers_through_an_idle_plant_call_for_no_new_start(tmp_path, load):
    plants = "wind,0,0,0,500, solar,0,0,0,200, gas,30,0.01,0,300, coal,20,0.01,0,300,"
    assert dispatch(tmp_path, f"{plants} city,,,,,{load}").converged


def test_a_lone_vehicle_whose_every_start_is_slow_ends_all_the_same():
    """It is cut off while faults are still to come, so that its rounds are renewed and take no time."""
    assert testbed.run(draw_trial(3_000_142, Case({})).scenario()).converged


def test_cliques_of_uneven_pace_do_not_drive_the_prices_matrices_up():
    trial = draw_trial(4_000_616, Case({})).changed(run={"max_rounds": 1500})
    assert trial.tables["algorithm"]["schedule"] == "async" and testbed.run(trial.scenario()).converged


def test_agents_recover_from_a_brief_overload(tmp_path):
    overload = {"at": "1s", "kind": "data", "data": table(tmp_path / "peak.csv", "city,,,,,900"), "duration": "300ms"}
    result = dispatch(tmp_path, "a,20,0.1,0,200, b,30,0.1,0,200, city,,,,,300", [overload])
    assert result.converged and result.total_prices == pytest.approx([55], abs=0.01) and result.notes == []


def test_a_partition_drops_no_coupling_of_a_total(tmp_path):
    cut = {"at": "1s", "kind": "partition", "agents": ["a"]}
    result = dispatch(tmp_path, "a,20,0.1,0,200,50 b,30,0.1,0,200,80", [cut])
    assert result.converged and len(result.notes) == 1 and "2 groups" in result.notes[0]


def test_linear_costs_settle_in_merit_order():
    random = np.random.default_rng(3)
    costs, limits = random.uniform(10, 50, 7), random.uniform(80, 200, 7)

    def plant(name, data):
        cost, limit = costs[int(name)], limits[int(name)]
        return Share(functions.Quadratic([[0.0]], [cost]) + functions.Box(0, limit), 1, total=([-1.0], -limit / 2))

    graph = nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (2, 4), (4, 5), (5, 6)])
    result = testbed.run(graph=graph, problem=Problem(plant, total="at-most"), settings={"run.max_rounds": 500})
    order = costs.argsort()
    marginal = order[np.searchsorted(limits[order].cumsum(), limits.sum() / 2)]
    assert result.converged and result.total_prices == pytest.approx([costs[marginal]], rel=1e-4)
