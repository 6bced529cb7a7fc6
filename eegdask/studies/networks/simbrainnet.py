"""SimBrainNet (Chakladar et al. 2024): the cost of editing one network into another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdask.corpus.channels import region_of
from eegdask.corpus.montage import directions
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
    """The edit cost `score`, its `operations`, and the edges' weighted `jaccard` similarity.

    The tables have `source`, `target`, `te` and `p`; `channels` names row numbers. The score is
    asymmetric, grows with difference, and is 0 for any two graphs with the same nodes.
    """
    graphs = [_graph(named(table, channels), alpha, reserve_alpha) for table in (first, second)]
    names = sorted(
        {*(channels or []), *(n for g in graphs for edge in (*g.edges, *g.reserve) for n in edge)}
    )
    places = directions(names)
    close = np.argwhere(places @ places.T >= np.cos(np.radians(_NEIGHBOUR_DEGREES)))
    neighbours = {(names[i], names[j]) for i, j in close if i != j}
    region = (
        _PAPER_REGIONS if set(names) <= set(_PAPER_REGIONS) else {n: region_of(n) for n in names}
    )
    weights = np.array(
        [[g.edges.get(e, 0) for e in sorted({*graphs[0].edges, *graphs[1].edges})] for g in graphs]
    )
    union = weights.max(axis=0).sum()

    is_first_smaller = len(graphs[0].nodes) <= len(graphs[1].nodes)
    small, large = graphs if is_first_smaller else graphs[::-1]
    is_even = (len(large.nodes) - len(small.nodes)) % 2 == 0
    ways = [(True, True)] if is_even else [(True, False), (False, True)]
    plans = filter(None, (_equalised(small, large, neighbours, *way) for way in ways))
    steps, small, large = min(plans, key=lambda plan: sum(step.cost for step in plan[0]))
    one, other = (small, large) if is_first_smaller else (large, small)
    for node in sorted(one.nodes - other.nodes):
        near = [
            n
            for n in other.nodes
            if (node, n) in neighbours or region[n] == region[node] != "other"
        ]
        costs = {n: abs(one.strength(node) - other.strength(n)) for n in sorted(other.nodes)}
        partner = min(sorted(near), key=costs.__getitem__) if near else max(costs, key=other.degree)
        steps.append(_Step("substitution", node, partner, costs[partner]))
    operations = pd.DataFrame(steps, columns=list(_Step._fields)).astype({"cost": float})
    return Similarity(
        float(operations["cost"].sum()),
        float(weights.min(axis=0).sum() / union) if union else 1.0,
        operations,
    )


def _graph(table: pd.DataFrame, alpha: float, reserve_alpha: float) -> _Graph:
    ends = zip(table["source"].astype(str), table["target"].astype(str), strict=True)
    rows = sorted(zip(ends, table["te"].clip(lower=0), table["p"], strict=True))
    edges = {edge: te for edge, te, p in rows if p <= alpha}
    reserve = {edge: te for edge, te, p in rows if alpha < p <= reserve_alpha}
    return _Graph(frozenset(node for edge in edges for node in edge), edges, reserve)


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
    return _Step("insertion", node, "", cost), _Graph(
        graph.nodes | {node}, graph.edges | joining[node], graph.reserve
    )


def _deletion(graph: _Graph, neighbours: set[tuple[str, str]]) -> tuple[_Step, _Graph]:
    joined = [pair for edge in graph.edges if edge in neighbours for pair in (edge, edge[::-1])]
    if joined:
        cost, node, heir = min((graph.strength(heir), node, heir) for node, heir in joined)
    else:
        node, heir = min(sorted(graph.nodes), key=graph.degree), ""
        cost = graph.strength(node)
    edges: Edges = {}
    for edge, value in graph.edges.items():
        source, target = (heir if end == node else end for end in edge)
        if source and target and source != target:
            edges[source, target] = edges.get((source, target), 0) + value
    return _Step("deletion", node, heir, cost), _Graph(graph.nodes - {node}, edges, graph.reserve)
