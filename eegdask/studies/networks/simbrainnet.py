"""SimBrainNet (Chakladar et al. 2024): the cost of editing one network into another."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdask.corpus import montage
from eegdask.studies.networks.transfer_entropy import named

_PAPER_REGIONS = {
    **dict.fromkeys(["Fp1", "Fp2", "F1", "F2", "AFz"], "medial prefrontal"),
    "Pz": "posterior cingulate",
    **dict.fromkeys(["P5", "P6", "CP3", "CP4"], "inferior parietal"),
    **dict.fromkeys(["O1", "O2", "Oz"], "occipital"),
}
_NEIGHBOUR_DEGREES = 42  # the next electrode of the 10-20 system is about 36 degrees away
Edges = dict[tuple[str, str], float]


class Similarity(NamedTuple):
    score: float
    jaccard: float
    operations: pd.DataFrame


class _Step(NamedTuple):
    operation: str
    node: str
    partner: str
    cost: float


@dataclass(frozen=True)
class _Graph:
    nodes: frozenset[str]
    edges: Edges
    reserve: Edges

    def strength(self, node: str) -> float:
        return sum(value for edge, value in self.edges.items() if node in edge)

    def degree(self, node: str) -> int:
        return sum(node in edge for edge in self.edges)


def simbrainnet(
    first: pd.DataFrame,
    second: pd.DataFrame,
    channels: list[str] | None = None,
    *,
    alpha: float = 0.01,
    reserve_alpha: float = 0.05,
) -> Similarity:
    """Measure how much editing turns one network into another.

    The published score is a cost: it grows with the difference, and is not symmetric. It is 0 for
    any two networks with the same nodes, so the similarity of their edges stands beside it.

    Parameters
    ----------
    first, second : pandas.DataFrame
        Links with `source`, `target`, `te` and `p`, as from `transfer_entropy_network`.
    channels : list of str, optional
        The name of each row number.
    alpha : float
        The largest p of a link that is in a network.
    reserve_alpha : float
        The largest p of a link by which a node may be inserted.

    Returns
    -------
    score : float
        The summed cost of the edits, in nats.
    jaccard : float
        The weighted similarity of the edges, from 0 to 1.
    operations : pandas.DataFrame
        Each edit's `operation`, `node`, `partner` and `cost`.

    References
    ----------
    :cite:t:`Chakladar2024`.

    Examples
    --------
    >>> import pandas as pd
    >>> import eegdask as ed
    >>> first = pd.DataFrame({"source": ["Fp1", "Pz"], "target": "O1", "te": [3, 1], "p": 0.001})
    >>> second = pd.DataFrame({"source": ["Fp2", "P5"], "target": "O1", "te": [5, 2], "p": 0.001})
    >>> ed.simbrainnet(first, second).score
    3.0
    """
    start = _graph(named(first, channels), alpha, reserve_alpha)
    goal = _graph(named(second, channels), alpha, reserve_alpha)
    names = set(channels or [])
    for edge in (*start.edges, *start.reserve, *goal.edges, *goal.reserve):
        names.update(edge)
    neighbours = _neighbours(sorted(names))
    regions = _regions(sorted(names))
    jaccard = _jaccard(start.edges, goal.edges)

    if len(start.nodes) <= len(goal.nodes):
        steps, start, goal = _cheapest_equalised(start, goal, neighbours)
    else:
        steps, goal, start = _cheapest_equalised(goal, start, neighbours)
    for node in sorted(start.nodes - goal.nodes):
        steps.append(_substitution(node, start, goal, neighbours, regions))
    operations = pd.DataFrame(steps, columns=list(_Step._fields)).astype({"cost": float})
    return Similarity(float(operations["cost"].sum()), jaccard, operations)


def _neighbours(names: list[str]) -> set[tuple[str, str]]:
    """The electrodes that lie next to each other, in both orders."""
    places = montage.directions(names)
    close = np.argwhere(places @ places.T >= np.cos(np.radians(_NEIGHBOUR_DEGREES)))
    return {(names[i], names[j]) for i, j in close if i != j}


def _regions(names: list[str]) -> dict[str, str]:
    if set(names) <= set(_PAPER_REGIONS):
        return _PAPER_REGIONS
    return montage.regions(names)


def _jaccard(first: Edges, second: Edges) -> float:
    edges = sorted({*first, *second})
    in_first = [first.get(edge, 0) for edge in edges]
    in_second = [second.get(edge, 0) for edge in edges]
    union = np.maximum(in_first, in_second).sum()
    return float(np.minimum(in_first, in_second).sum() / union) if union else 1.0


def _substitution(
    node: str,
    start: _Graph,
    goal: _Graph,
    neighbours: set[tuple[str, str]],
    regions: dict[str, str],
) -> _Step:
    """By the cheapest node of `goal` that is near, or else by the one with the most edges."""
    costs = {}
    near = []
    for candidate in sorted(goal.nodes):
        costs[candidate] = abs(start.strength(node) - goal.strength(candidate))
        if (node, candidate) in neighbours or regions[candidate] == regions[node] != "other":
            near.append(candidate)
    partner = min(near, key=costs.__getitem__) if near else max(costs, key=goal.degree)
    return _Step("substitution", node, partner, costs[partner])


def _graph(table: pd.DataFrame, alpha: float, reserve_alpha: float) -> _Graph:
    ends = zip(table["source"].astype(str), table["target"].astype(str), strict=True)
    rows = sorted(zip(ends, table["te"].clip(lower=0), table["p"], strict=True))
    edges = {edge: te for edge, te, p in rows if p <= alpha}
    reserve = {edge: te for edge, te, p in rows if alpha < p <= reserve_alpha}
    return _Graph(frozenset(chain.from_iterable(edges)), edges, reserve)


def _cheapest_equalised(
    small: _Graph, large: _Graph, neighbours: set[tuple[str, str]]
) -> tuple[list[_Step], _Graph, _Graph]:
    """An even difference in nodes may mix insertions and deletions; an odd one takes one kind."""
    is_even = (len(large.nodes) - len(small.nodes)) % 2 == 0
    ways = [(True, True)] if is_even else [(True, False), (False, True)]
    plans = []
    for may_insert, may_delete in ways:
        if plan := _equalised(small, large, neighbours, may_insert, may_delete):
            plans.append(plan)
    return min(plans, key=lambda plan: sum(step.cost for step in plan[0]))


def _equalised(
    small: _Graph,
    large: _Graph,
    neighbours: set[tuple[str, str]],
    may_insert: bool,
    may_delete: bool,
) -> tuple[list[_Step], _Graph, _Graph] | None:
    """Every step narrows the difference by one, so this ends. None if no step is left."""
    steps = []
    while len(small.nodes) < len(large.nodes):
        insertion = _insertion(small) if may_insert else None
        deletion = _deletion(large, neighbours) if may_delete else None
        if insertion and (not deletion or insertion[0].cost <= deletion[0].cost):
            step, small = insertion
        elif deletion:
            step, large = deletion
        else:
            return None
        steps.append(step)
    return steps, small, large


def _insertion(graph: _Graph) -> tuple[_Step, _Graph] | None:
    joining: dict[str, Edges] = {}
    for edge, value in graph.reserve.items():
        if len(outside := set(edge) - graph.nodes) == 1:
            joining.setdefault(outside.pop(), {})[edge] = value
    if not joining:
        return None
    cost, node = min((sum(edges.values()), node) for node, edges in joining.items())
    larger = _Graph(graph.nodes | {node}, graph.edges | joining[node], graph.reserve)
    return _Step("insertion", node, "", cost), larger


def _deletion(graph: _Graph, neighbours: set[tuple[str, str]]) -> tuple[_Step, _Graph]:
    """Merge a node into a linked neighbour, its heir; or else drop the one with fewest edges."""
    merges = []
    for source, target in graph.edges:
        if (source, target) in neighbours:
            merges.append((graph.strength(target), source, target))
            merges.append((graph.strength(source), target, source))
    if merges:
        cost, node, heir = min(merges)
    else:
        node = min(sorted(graph.nodes), key=graph.degree)
        heir = ""
        cost = graph.strength(node)
    edges: Edges = {}
    for edge, value in graph.edges.items():
        source, target = (heir if end == node else end for end in edge)
        if source and target and source != target:
            edges[source, target] = edges.get((source, target), 0) + value
    return _Step("deletion", node, heir, cost), _Graph(graph.nodes - {node}, edges, graph.reserve)
