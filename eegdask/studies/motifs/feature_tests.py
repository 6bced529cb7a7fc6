"""The published tables of motifs: counts, feature tests, regions, and the authors' own layout."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks
from eegdask.compute.tables import LazyTable, as_lazy
from eegdask.corpus.channels import REGIONS
from eegdask.corpus.montage import regions
from eegdask.engine.columns import MOTIF_COLUMNS, TEXT, empty_table, features_of
from eegdask.results.tables import Tables
from eegdask.stats.permutations import benjamini_hochberg

FEATURE_TEST_COLUMNS = {
    **dict.fromkeys(["encoding", "channel", "region", "feature", "group_a", "group_b"], TEXT),
    **dict.fromkeys(["n_a", "n_b"], "int64"),
    **dict.fromkeys(["median_a", "median_b", "u", "p", "q"], "float64"),
    **dict.fromkeys(["tested", "significant"], "bool"),
}
COUNT_KEY = ["channel", "encoding", "length", "group"]
_FEATURES = [name for name in MOTIF_COLUMNS if name in {*features_of("opm"), *features_of("ctm")}]

# By (encoding, channel, feature, group): the number of motifs, and their median.
_Sides = dict[tuple[str, ...], tuple[int, float]]
# By (encoding, channel, feature, group a, group b): U and p.
_Tests = dict[tuple[str, ...], tuple[float, float]]
_KEPT = ["group", "length", "frequency"]
AUTHORS_NEED = [
    *_KEPT,
    "channel",
    "encoding",
    "pattern",
    "support",
    "mean_waveform",
    "maximal",
    "unique",
]
_COLUMNS = ["column", "group", "motif", "length", "frequency", "support", "mean_value"]


def compare_features(
    motifs: LazyTable | pd.DataFrame,
    *,
    alpha: float = 0.05,
    groups: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    encodings: Sequence[str] | None = None,
) -> LazyTable:
    """Compare the features of the groups' motifs, as the published study does.

    Each test is Mann and Whitney's, over the maximal and unique motifs of two groups. Motifs
    overlap and are no independent samples, so these tests find too much. `permute_selection`
    calibrates them, and `compare_subjects` says whether the groups differ.

    Parameters
    ----------
    motifs : DataFrame
        The table of `mine`.
    alpha : float
        The false discovery rate, which is held over each encoding.
    groups, channels, encodings : list of str, optional
        Names to list in the result even if `motifs` has no row of theirs.

    Returns
    -------
    dask.dataframe.DataFrame
        A row for each encoding, channel, `feature` and pair of groups, with `median_a`,
        `median_b`, `u`, `p`, `q` and `significant`. `tested` is false where a side has no motif.

    References
    ----------
    :cite:t:`DahanGhazawi2026`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(20, 1, 500))
    >>> noise[:8] = noise[:8].cumsum(axis=2)  # these wander slowly
    >>> groups = ["slow"] * 8 + ["fast"] * 12
    >>> corpus = ed.from_arrays(noise, sfreq=32, channels=["Cz"], groups=groups)
    >>> tests = ed.compare_features(ed.mine(corpus)).compute().set_index("feature")
    >>> bool(tests.loc["rank_turning_points", "significant"])
    True
    """
    slim = as_lazy(motifs[["encoding", "channel", "group", "maximal", "unique", *_FEATURES]])
    # A partition must hold all of a channel's motifs, whatever the caller did to the table.
    parts = slim.map_partitions(_selected, meta=slim._meta).shuffle(
        "channel", ignore_index=True, shuffle_method="tasks"
    )
    tested = Blocks.of_table(parts).map(_test_partition)
    table = tested.combine(_corrected, alpha, encodings, channels, groups)
    return Blocks.of([table]).as_table(empty_table(FEATURE_TEST_COLUMNS))


def _selected(motifs: pd.DataFrame) -> pd.DataFrame:
    """The selected motifs, and one row of everything else, so that empty sides are known."""
    first = ~motifs.duplicated(["encoding", "channel", "group"])
    return motifs[(motifs["maximal"] & motifs["unique"]) | first]


def _test_partition(motifs: pd.DataFrame) -> tuple[_Sides, _Tests]:
    from scipy.stats import mannwhitneyu

    sides: _Sides = {}
    tests: _Tests = {}
    for (encoding, channel), rows in motifs.groupby(["encoding", "channel"]):
        groups = sorted(rows["group"].unique())
        chosen = rows[rows["maximal"] & rows["unique"]]
        by_group = {group: chosen[chosen["group"] == group] for group in groups}
        for feature in features_of(encoding):
            samples = {}  # of the groups that have any value
            for group in groups:
                values = by_group[group][feature].dropna().to_numpy()
                median = np.nan
                if len(values):
                    samples[group] = values
                    median = np.median(values)
                sides[encoding, channel, feature, group] = (len(values), median)
            for a, b in combinations(samples, 2):
                u, p = mannwhitneyu(samples[a], samples[b], alternative="two-sided")
                # With every value equal there is no evidence of a difference.
                tests[encoding, channel, feature, a, b] = (u, 1.0 if np.isnan(p) else p)
    return sides, tests


def _corrected(
    partitions: list[tuple[_Sides, _Tests]],
    alpha: float,
    encodings: Sequence[str] | None,
    channels: Sequence[str] | None,
    groups: Sequence[str] | None,
) -> pd.DataFrame:
    sides: _Sides = {}
    tests: _Tests = {}
    for partition_sides, partition_tests in partitions:
        sides |= partition_sides
        tests |= partition_tests
    encodings = _named_then_seen(encodings, {encoding for encoding, _, _, _ in sides})
    channels = _named_then_seen(channels, {channel for _, channel, _, _ in sides})
    groups = sorted(_named_then_seen(groups, {group for _, _, _, group in sides}))

    rows = []
    for encoding, channel in product(encodings, channels):
        for feature, (a, b) in product(features_of(encoding), combinations(groups, 2)):
            rows.append(_test_row(sides, tests, (encoding, channel, feature), a, b))
    table = pd.DataFrame(rows, columns=list(FEATURE_TEST_COLUMNS)[:-3]).astype({"p": float})
    table["region"] = table["channel"].map(regions(channels))
    table["q"] = table.groupby("encoding")["p"].transform(
        lambda p: benjamini_hochberg(p.to_numpy())
    )
    table = table.assign(tested=table["p"].notna(), significant=table["q"] <= alpha)
    return table.astype(FEATURE_TEST_COLUMNS)


def _named_then_seen(named: Sequence[str] | None, seen: set[str]) -> list[str]:
    return list(dict.fromkeys([*(named or []), *sorted(seen)]))


def _test_row(
    sides: _Sides, tests: _Tests, key: tuple[str, str, str], a: str, b: str
) -> tuple[Any, ...]:
    """The values of `FEATURE_TEST_COLUMNS` up to p, but for the region."""
    encoding, channel, feature = key
    n_a, median_a = sides.get((*key, a), (0, np.nan))
    n_b, median_b = sides.get((*key, b), (0, np.nan))
    u, p = tests.get((*key, a, b), (np.nan, np.nan))
    return encoding, channel, None, feature, a, b, n_a, n_b, median_a, median_b, u, p


def count_motifs(motifs: LazyTable) -> LazyTable:
    """How many motifs of each kind there are, by channel, encoding, length and group."""
    counts = motifs[[*COUNT_KEY, "maximal", "unique", "n_subjects", "frequency"]].assign(
        frequent=1, maximal_and_unique=motifs["maximal"] & motifs["unique"]
    )
    counts = counts.rename(columns={"n_subjects": "sum_n_subjects", "frequency": "sum_frequency"})
    sums = [
        "frequent",
        "maximal",
        "unique",
        "maximal_and_unique",
        "sum_n_subjects",
        "sum_frequency",
    ]
    return counts.groupby(COUNT_KEY, sort=True)[sums].sum().astype("int64").reset_index()


def summarise_regions(counts: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    """By encoding, region and group: selected motifs, and the tests in which it is higher."""
    by_side = []  # each test appears once for each of its two groups
    for side, other in (("a", "b"), ("b", "a")):
        is_higher = tests[f"median_{side}"] > tests[f"median_{other}"]
        higher = tests["significant"] & is_higher
        by_side.append(tests.assign(group=tests[f"group_{side}"], higher=higher))
    sides = pd.concat(by_side)
    key = ["encoding", "region", "group"]
    table = sides.groupby(key).agg(
        channels=("channel", "nunique"),
        tests=("tested", "sum"),
        significant=("significant", "sum"),
        significantly_higher=("higher", "sum"),
    )
    region_of = dict(zip(tests["channel"], tests["region"], strict=True))
    motifs = counts.assign(region=counts["channel"].map(region_of))
    selected = motifs.groupby(key)["maximal_and_unique"].sum()
    table.insert(1, "motifs", [int(selected.get(row, 0)) for row in table.index])
    table = table.reset_index()
    table["order"] = table["region"].map(REGIONS.index)
    table = table.sort_values(["encoding", "order", "group"], ignore_index=True)
    return table.drop(columns="order")


def authors_tables(motifs: LazyTable, channels: Sequence[str], encodings: Sequence[str]) -> Tables:
    """`opm_results` and `ctm_results`. The second holds the merged trees where both were mined."""
    selected = motifs[motifs["maximal"] & motifs["unique"]].compute()
    return {
        f"{encoding[:3]}_results": _laid_out(selected[selected["encoding"] == encoding], channels)
        for encoding in sorted(encodings)
    }


def _laid_out(motifs: pd.DataFrame, channels: Sequence[str]) -> pd.DataFrame:
    numbers = {name: number for number, name in enumerate(channels, start=1)}
    means = [str(np.round(wave, 4).tolist()) for wave in motifs["mean_waveform"]]
    table = motifs[_KEPT].assign(
        column=motifs["channel"].map(numbers).astype(int),
        motif=motifs["pattern"].str.replace(" ", "-"),
        # Python rounds the decimal itself, where NumPy would round it times 1,000.
        support=np.array([round(share, 3) for share in motifs["support"].tolist()]),
        mean_value=pd.array(means, dtype="str"),
    )
    return table[_COLUMNS].sort_values(["column", "length", "group", "motif"], ignore_index=True)
