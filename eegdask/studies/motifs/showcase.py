"""A bounded choice of motifs for people to look at, with their rates and real occurrences."""

from collections.abc import Sequence
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.access import Recording, recordings, shipped
from eegdask.corpus.cohort import Cohort
from eegdask.engine.search import MOTIF_KEY, Wanted, count, look_up
from eegdask.engine.trie import Matcher

# Of a motif's clearest test, with the value for one that was not tested.
TEST_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(["p", "p_fwer", "hedges_g", "z"], np.nan),
    **dict.fromkeys(["more_in", "group_a", "group_b", "design"], ""),
}
_MOST_CELLS = 3600  # motifs times groups; keeps the report's size fixed
_RECORDINGS_A_GROUP = 8
_EXAMPLES_A_GROUP = 2
_CONTEXT = 24  # samples on each side of an occurrence
_SEARCHED_SAMPLES = 50_000
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_EXAMPLE_COLUMNS = ["motif", "group", "recording", "first_sample", "marks", "trace"]


def showcase(
    corpus: xr.Dataset, motifs: dd.DataFrame, tests: dd.DataFrame | None, ties: str
) -> dict[str, pd.DataFrame]:
    """The motifs with the widest gap in support for each group, and those with the smallest p."""
    cohort = Cohort(corpus)
    top = _choose(motifs, tests, _MOST_CELLS // len(cohort.groups), len(cohort.groups))
    counts = count(corpus, top, ties=ties)
    summary = dask.delayed(_rates_by_group)(counts["rate"].data, cohort.labels, cohort.groups)
    rates, examples = dask.compute(summary, _examples(cohort, top, ties))
    highest = rates.sort_values("mean", ascending=False, kind="stable").drop_duplicates("motif")
    top["group"] = top["group"].fillna(top["more_in"].where(top["more_in"].isin(cohort.groups)))
    top["group"] = top["group"].fillna(highest.set_index("motif")["group"])
    top = top.assign(length=counts["length"].to_numpy()).rename_axis("motif").reset_index()
    return {"top_motifs": top, "top_motif_rates": rates, "top_motif_examples": examples}


def _choose(
    motifs: dd.DataFrame, tests: dd.DataFrame | None, most: int, n_groups: int
) -> pd.DataFrame:
    def widest(table: pd.DataFrame) -> pd.DataFrame:
        table = table.assign(gap=table["support"] - table["other_support"])
        table = table.sort_values(["gap", *MOTIF_KEY], ascending=[False, True, True, True])
        return table.groupby(["encoding", "group"]).head(max(1, most // (3 * n_groups)))

    def smallest_p(table: pd.DataFrame) -> pd.DataFrame:
        return table.dropna(subset="p").sort_values(["p", *MOTIF_KEY]).drop_duplicates(MOTIF_KEY)

    def reduced(table: dd.DataFrame, function: Any) -> pd.DataFrame:
        parts = dask.compute(*map(dask.delayed(function), table.to_delayed()))
        return function(pd.concat(parts))

    keys = [reduced(motifs, widest)[MOTIF_KEY]]
    if tests is not None:
        keys.insert(0, reduced(tests, lambda table: smallest_p(table).head(most // 3))[MOTIF_KEY])
    chosen = pd.concat(keys).drop_duplicates(ignore_index=True)

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table.merge(chosen[MOTIF_KEY], on=MOTIF_KEY)

    if tests is None:
        chosen = chosen.assign(**TEST_COLUMNS)
    else:
        chosen = chosen.merge(smallest_p(reduced(tests, own)), "left", MOTIF_KEY)
    chosen = chosen.fillna(TEST_COLUMNS)

    # Of the groups in which a motif is frequent, the one that has more of it stands for it.
    frequent = reduced(motifs, own).merge(chosen[[*MOTIF_KEY, "more_in"]], on=MOTIF_KEY)
    frequent["has_more"] = frequent["group"] == frequent.pop("more_in")
    frequent = frequent.sort_values(
        ["has_more", "support", "group"], ascending=[False, False, True]
    )
    frequent = frequent.drop_duplicates(MOTIF_KEY).drop(columns="has_more")
    top = chosen.merge(frequent, "left", MOTIF_KEY)
    top["selected"] = top.pop("maximal").eq(True) & top.pop("unique").eq(True)
    return top[[*top.columns.drop(list(TEST_COLUMNS)), *TEST_COLUMNS]]


def _rates_by_group(rates: np.ndarray, labels: np.ndarray, groups: list[str]) -> pd.DataFrame:
    tables = []
    for label, group in enumerate(groups):
        own = pd.DataFrame(rates[labels == label])
        columns = {"motif": own.columns.to_numpy(), "group": group, "mean": own.mean()}
        columns["support"] = (own > 0).sum() / own.count()
        ordered, last = np.sort(own, axis=0), np.maximum(own.count().to_numpy() - 1, 0)
        for name, share in _QUANTILES.items():
            places = (rounded(share * last).astype(int) for rounded in (np.floor, np.ceil))
            columns[name] = sum(ordered[place, np.arange(len(last))] for place in places) / 2
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _examples(cohort: Cohort, top: pd.DataFrame, ties: str) -> Any:
    table, wanted = look_up(top, cohort.channels, ties)
    shared = dask.delayed((table["length"].to_numpy(), wanted), traverse=False)
    sources, parts = recordings(cohort.corpus), []
    for group, rows in cohort.table.groupby("group"):
        sample = rows.iloc[
            np.unique(np.linspace(0, len(rows) - 1, _RECORDINGS_A_GROUP).astype(int))
        ]
        source = shipped([sources[row] for row in sample.index])
        parts.append(dask.delayed(_excerpts)(source, sample["recording"].tolist(), group, shared))
    return dask.delayed(pd.concat)(parts, ignore_index=True)


def _excerpts(
    source: list[Recording],
    names: Sequence[str],
    group: str,
    shared: tuple[np.ndarray, dict[int, list[Wanted]]],
) -> pd.DataFrame:
    lengths, wanted = shared
    missing, found = np.full(len(lengths), _EXAMPLES_A_GROUP), []
    for recording, name in zip(source, names, strict=True):
        signal = recording.read(None, 0, min(recording.n_samples, _SEARCHED_SAMPLES))
        for channel, motifs in ((c, motifs) for c, own in wanted.items() for motifs in own):
            if not missing[motifs.rows].any():
                continue
            samples, rows = motifs.occurrences(Matcher(motifs.trie), signal[channel])
            for row in np.unique(rows[missing[rows] > 0]):
                own = np.sort(samples[rows == row])
                middle = own[len(own) // 2]
                start, last = max(0, middle - _CONTEXT), middle + _CONTEXT
                marks = own[(own >= start) & (own <= last)] - start
                trace = signal[channel, start : last + lengths[row]]
                found.append((row, group, name, start, marks.astype(float), trace.astype(float)))
                missing[row] -= 1
    return pd.DataFrame(found, columns=_EXAMPLE_COLUMNS).astype({"motif": int, "first_sample": int})
