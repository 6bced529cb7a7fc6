"""From subjects' networks to what their groups have in common, and where they differ."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdask.compute.blocks import map_items
from eegdask.stats.columns import differs_from_zero
from eegdask.stats.labellings import Shuffling
from eegdask.studies.networks.simbrainnet import Similarity, simbrainnet


class Network(NamedTuple):
    edges: pd.DataFrame
    channels: list[str]  # those with signal: only between these does no edge mean no link
    n_samples: int


Networks = dict[tuple[int, str], Network]  # by subject's row and condition


def _values(
    networks: Networks, condition: str, who: pd.DataFrame, channels: list[str]
) -> pd.DataFrame:
    """Transfer entropy as subject x (source, target): 0 without a link, NaN without a channel."""
    ends = pd.MultiIndex.from_tuples(permutations(channels, 2), names=["source", "target"])
    numbers = {name: number for number, name in enumerate(channels)}
    values = np.full((len(who), len(channels), len(channels)), np.nan)
    for row in who.index:
        if network := networks.get((row, condition)):
            live = [numbers[name] for name in network.channels]
            sources = [numbers[name] for name in network.edges["source"].tolist()]
            targets = [numbers[name] for name in network.edges["target"].tolist()]
            values[row][np.ix_(live, live)] = 0
            values[row, sources, targets] = network.edges["te"].to_numpy()
    return pd.DataFrame(values[:, ~np.eye(len(channels), dtype=bool)], who.index, ends)


def mean_networks(networks: Networks, who: pd.DataFrame, channels: list[str]) -> pd.DataFrame:
    tables = []
    for condition in dict.fromkeys(condition for _, condition in networks):
        for group, te in _values(networks, condition, who, channels).groupby(who["group"]):
            columns = {"te": te.mean(), "support": te.fillna(0).ne(0).sum() / te.count()}
            table = pd.DataFrame(columns).query("support > 0").reset_index()
            tables.append(table.assign(group=group, condition=condition))
    return pd.concat(tables, ignore_index=True)[
        ["group", "condition", "source", "target", "te", "support"]
    ]


def edge_changes(
    networks: Networks,
    who: pd.DataFrame,
    channels: list[str],
    compared: tuple[str, str],
    shuffling: Shuffling,
) -> pd.DataFrame:
    """Each edge's change from the first condition to the second, tested within each group."""
    first, second = (_values(networks, condition, who, channels) for condition in compared)
    ends = first.columns.to_frame(index=False)
    tests = differs_from_zero((second - first).to_numpy(), ends, who["group"], shuffling)
    return tests.rename(columns={"mean": "change"})


def scores(
    networks: Networks, who: pd.DataFrame, channels: list[str], compared: tuple[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each subject's score, on the channels that both conditions have, and its operations."""
    sizes = {}  # by subject's row: the mean number of edges, and the samples of the shorter
    pairs = []
    for row in who.index:
        first = networks.get((row, compared[0]))
        second = networks.get((row, compared[1]))
        if first and second:
            tables = _on_shared_channels(first, second)
            sizes[row] = (sum(map(len, tables)) / 2, min(first.n_samples, second.n_samples))
            pairs.append(tables)
    columns = ["subject", "group", "operation", "node", "partner", "cost"]
    values = []
    steps = []
    for row, similarity in zip(sizes, map_items(_compare, pairs, channels), strict=True):
        values.append((similarity.score, similarity.jaccard, *sizes[row]))
        steps.append(similarity.operations.assign(**who.loc[row])[columns])
    table = pd.DataFrame(values, list(sizes), ["score", "jaccard", "edges", "n_samples"], float)
    operations = pd.concat(steps or [pd.DataFrame(columns=columns)], ignore_index=True)
    return who.assign(first=compared[0], second=compared[1]).join(table), operations


def _compare(pair: list[pd.DataFrame], channels: list[str]) -> Similarity:
    return simbrainnet(pair[0], pair[1], channels)


def _on_shared_channels(first: Network, second: Network) -> list[pd.DataFrame]:
    shared = list(set(first.channels) & set(second.channels))
    return [
        edges[edges[["source", "target"]].isin(shared).all(axis=1)]
        for edges in (first.edges, second.edges)
    ]
