"""Public tables in their own units, as statsmodels and scikit-learn ship them."""

import statistics
from unittest import mock

import numpy as np

import testbed
from testbed.planning.metric_choice import Choice
from testbed.scenario.files import load
from testbed.scenario.graphs import load_topology

MOST_ROUNDS = 3000
ABILENE = {"topology": {"name": "sndlib/abilene"}}
LOGISTIC = {"loss": "logistic", "l2": 0.02}


def public_tables():
    """By name: features, target, and the problem's further keys."""
    from sklearn import datasets as learn
    from statsmodels import datasets as stats

    def statsmodels(name, target, leave_out=(), keys=None):
        frame = getattr(stats, name).load_pandas().data
        return frame.drop(columns=[target, *leave_out]).to_numpy(float), frame[target].to_numpy(float), keys or {}

    diabetes, cancer = learn.load_diabetes(return_X_y=True, scaled=False), learn.load_breast_cancer(return_X_y=True)
    wine = learn.load_wine().data
    return {
        "Longley": statsmodels("longley", "TOTEMP"),
        "Engel": statsmodels("engel", "foodexp"),
        "Stack loss": statsmodels("stackloss", "STACKLOSS"),
        "Grunfeld": statsmodels("grunfeld", "invest", ["firm"]),
        "Copper": statsmodels("copper", "WORLDCONSUMPTION"),
        "Scottish vote": statsmodels("scotland", "YES"),
        "State crime": statsmodels("statecrime", "murder"),
        "US macroeconomy": statsmodels("macrodata", "realcons", ["realint"]),
        "Star98": statsmodels("star98", "NABOVE"),
        "Wine": (wine[:, 1:], wine[:, 0], {}),
        "Diabetes": (*diabetes, {}),
        "Diabetes, l1 = 20": (*diabetes, {"l1": 20.0}),
        "Election 1996, logistic": statsmodels("anes96", "vote", keys=LOGISTIC),
        "Breast cancer, logistic": (*cancer, LOGISTIC),
    }


def dealt(features, target, graph, seed):
    parts = np.array_split(np.random.default_rng(seed).permutation(len(target)), len(graph))
    return {agent: (features[rows], target[rows]) for agent, rows in zip(graph, parts, strict=True)}


def tables(repeats):
    """Rounds on raw tables with an intercept, on Abilene's 12 agents: median (range) over shuffles of the rows"""
    graph = load_topology(load(ABILENE)).graph
    for name, (features, target, keys) in public_tables().items():
        cells = []
        for metric in ("auto", "scalar"):
            scenario = {"problem": {"intercept": True, **keys}, "algorithm": {"metric": metric}}
            results = []
            for seed in range(repeats):
                data = dealt(features, target, graph, seed)
                results.append(testbed.run(scenario | {"run": {"max_rounds": MOST_ROUNDS}}, graph=graph, data=data))
            rounds = sorted(result.rounds for result in results)
            statuses = "/".join(sorted({result.status for result in results}))
            error = statistics.median(result.error for result in results)
            cells.append(
                f"{metric} {statuses} {statistics.median_low(rounds)} ({rounds[0]} to {rounds[-1]}) {error:.0e}"
            )
        print(f"  {name:24} {len(target):4} x {features.shape[1]:<2}  {cells[0]:40} {cells[1]}", flush=True)


def pooled_or_own(repeats):
    """A matrix in each clique over the pooled curvature, on the same tables: rounds and bytes, within 400 rounds"""
    graph = load_topology(load(ABILENE)).graph
    for name, (features, target, keys) in public_tables().items():
        scenario = {"problem": {"intercept": True, **keys}, "run": {"max_rounds": 400}}
        pooled = testbed.run(scenario, graph=graph, data=dealt(features, target, graph, 0))
        with mock.patch("testbed.planning.settings.choose_metric", return_value=Choice(clique_matrices="always")):
            own = testbed.run(scenario, graph=graph, data=dealt(features, target, graph, 0))
        ratios = own.rounds / pooled.rounds, own.messages.bytes / pooled.messages.bytes
        print(f"  {name:24} {own.status:9} {ratios[0]:.2f} {ratios[1]:.2f}")


PARTS = tables, pooled_or_own
