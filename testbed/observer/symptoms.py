"""Signs, in the state that the agents ended in, that more rounds would not bring them to the optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from protocols.functions.probing import LADDER
from testbed.observer import optimality
from testbed.observer.aggregated import Aggregated, Iterate
from testbed.observer.findings import Finding
from testbed.observer.reference import FEWEST_ROUNDS
from testbed.observer.ruler import Ruler

WIDE = 1e3  # a ratio of sizes that one step size does not bridge
_HOPELESS = 30  # times the rounds so far


def why_stuck(finding: Finding, rounds: int, allowed: float) -> str | None:
    """The cause and its cure, for agents that run ADMM. None if they are on their way, or have hardly begun."""
    if finding.optimal or not finding.aggregated or finding.estimate is None:
        return None
    form, state, ruler = finding.aggregated
    if not finding.optimum and (owner := _contradiction(form, state, ruler)):
        return (
            f"No projection closes the gap at {owner}, so the constraints contradict each other, or tie entries of "
            "very different sizes. Loosen or remove some, or rescale those entries."
        )
    speed, left = optimality.motions(form, form.advance(state, FEWEST_ROUNDS // 5), ruler)
    way = np.abs(state.x - form.flat(finding.optimum.x)) / ruler.x if finding.optimum else left[: len(state.x)]
    worst = int(way.argmax())
    needed = way[worst] / speed[worst] if way[worst] > allowed else finding.estimate / speed.max()
    is_on_its_way = not needed > _HOPELESS * max(rounds, FEWEST_ROUNDS) and left.max() < np.inf
    if is_on_its_way or max(way[worst], left.max(), finding.estimate) <= allowed:
        return None
    if cause := _uneven_rows(form) or _uneven_entries(form, ruler):
        return f"More rounds are unlikely to help. {cause}"
    if way[worst] == np.inf:
        return (
            f"{form.entry_name(worst)} slides at a constant speed, so the problem may be unbounded, or its optimum far "
            "away. Bound that entry, or give the Share a start near the optimum."
        )
    if (offset := float((np.abs(state.x) / ruler.x).max())) > WIDE:
        return (
            f"More rounds are unlikely to help. x is {offset:.0e} times as far from zero as the couplings move it, "
            "which misleads the choice of step sizes. Measure it from a nearer origin."
        )
    pace = f"would take over {needed:.0e} rounds" if needed < np.inf else "would never arrive"
    return f"At its present pace, {form.entry_name(worst)} {pace}. Pin another algorithm.gamma than {state.gamma:.2g}."


def _contradiction(form: Aggregated, state: Iterate, ruler: Ruler) -> str | None:
    """With so short a step, the iteration only projects."""
    stretch = form.advance(replace(state, u=0.0 * state.u, gamma=state.gamma * LADDER[-1]), 2 * FEWEST_ROUNDS)
    gaps, left = (each[-len(state.u) :] for each in optimality.motions(form, stretch, ruler))
    return form.row_owner(int((gaps * (left == np.inf)).argmax())) if (left == np.inf).any() else None


def _uneven_rows(form: Aggregated) -> str | None:
    ratio, owner = form.row_spread()
    if ratio < WIDE:
        return None
    return (
        f"The rows of A differ in length by {ratio:.0e} in {owner}, so the short ones are hardly enforced. "
        "Divide each row of A, B and c by its length."
    )


def _uneven_entries(form: Aggregated, ruler: Ruler) -> str | None:
    if not (known := np.flatnonzero(ruler.curvatures)).size:
        return None
    soft, stiff = (known[pick(ruler.curvatures[known])] for pick in (np.argmin, np.argmax))
    if (ratio := float(np.sqrt(ruler.curvatures[stiff] / ruler.curvatures[soft]))) < WIDE / 10:
        return None
    return (
        f"{form.entry_name(soft)} moves {ratio:.0e} times as far as {form.entry_name(stiff)} for the same cost, and "
        "one step size cannot suit both. Rescale one of them by about that factor."
    )
