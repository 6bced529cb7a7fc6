"""A bounded choice of motifs for people to look at, with their rates and real occurrences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, Lazy, gather
from eegdask.compute.recordings import ship
from eegdask.compute.tables import LazyTable, join_tables, reduce_table
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.engine.search import MOTIF_KEY, Wanted, count, look_up
from eegdask.engine.settings import Ties

# Of a motif's clearest test, with the value for one that was not tested.
TEST_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(["p", "p_fwer", "hedges_g", "z"], np.nan),
    **dict.fromkeys(["more_in", "group_a", "group_b", "design"], ""),
    **dict.fromkeys(["hedges_g_low", "hedges_g_high"], np.nan),
}
_MOST_CELLS = 3600  # motifs times groups; keeps the report's size fixed
_RECORDINGS_A_GROUP = 8
_EXAMPLES_A_GROUP = 2
_CONTEXT = 24  # samples on each side of an occurrence
_SEARCHED_SAMPLES = 50_000
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_EXAMPLE_COLUMNS = ["motif", "group", "recording", "first_sample", "marks", "trace"]


def showcase(
    corpus: xr.Dataset, motifs: LazyTable, tests: LazyTable | None, ties: Ties
) -> dict[str, pd.DataFrame]:
    """The motifs with the widest gap in support for each group, and those with the smallest p."""
    cohort = Cohort(corpus)
    top = _choose(motifs, tests, _MOST_CELLS // len(cohort.groups), len(cohort.groups))
    counts = count(corpus, top, ties=ties)
    by_subject = Blocks.of_array(counts["rate"].data.rechunk(-1))
    summary = by_subject.map(_rates_by_group, cohort.labels, cohort.groups)[0]
    rates, examples = gather((summary, _examples(cohort, top, ties)))
    highest = rates.sort_values("mean", ascending=False, kind="stable").drop_duplicates("motif")
    top["group"] = top["group"].fillna(top["more_in"].where(top["more_in"].isin(cohort.groups)))
    top["group"] = top["group"].fillna(highest.set_index("motif")["group"])
    top = top.assign(length=counts["length"].to_numpy()).rename_axis("motif").reset_index()
    return {"top_motifs": top, "top_motif_rates": rates, "top_motif_examples": examples}


def _choose(motifs: LazyTable, tests: LazyTable | None, most: int, n_groups: int) -> pd.DataFrame:
    def widest(table: pd.DataFrame) -> pd.DataFrame:
        table = table.assign(gap=table["support"] - table["other_support"])
        table = table.sort_values(["gap", *MOTIF_KEY], ascending=[False, True, True, True])
        return table.groupby(["encoding", "group"]).head(max(1, most // (3 * n_groups)))

    def clearest(table: pd.DataFrame) -> pd.DataFrame:
        return _by_smallest_p(table).head(most // 3)

    keys = [reduce_table(motifs, widest)[MOTIF_KEY]]
    if tests is not None:
        keys.insert(0, reduce_table(tests, clearest)[MOTIF_KEY])
    chosen = pd.concat(keys).drop_duplicates(ignore_index=True)

    def of_chosen(table: pd.DataFrame) -> pd.DataFrame:
        return table.merge(chosen[MOTIF_KEY], on=MOTIF_KEY)

    if tests is None:
        chosen = chosen.assign(**TEST_COLUMNS)
    else:
        chosen = chosen.merge(_by_smallest_p(reduce_table(tests, of_chosen)), "left", MOTIF_KEY)
    chosen = chosen.fillna(TEST_COLUMNS)
    return _with_one_group(chosen, reduce_table(motifs, of_chosen))


def _by_smallest_p(tests: pd.DataFrame) -> pd.DataFrame:
    """Each motif's clearest test, the smallest p first."""
    return tests.dropna(subset="p").sort_values(["p", *MOTIF_KEY]).drop_duplicates(MOTIF_KEY)


def _with_one_group(chosen: pd.DataFrame, frequent: pd.DataFrame) -> pd.DataFrame:
    """Of the groups in which a motif is frequent, the one that has more of it stands for it."""
    frequent = frequent.merge(chosen[[*MOTIF_KEY, "more_in"]], on=MOTIF_KEY)
    frequent["has_more"] = frequent["group"] == frequent.pop("more_in")
    frequent = frequent.sort_values(
        ["has_more", "support", "group"], ascending=[False, False, True]
    )
    frequent = frequent.drop_duplicates(MOTIF_KEY).drop(columns="has_more")
    top = chosen.merge(frequent, "left", MOTIF_KEY)
    top["selected"] = top.pop("maximal").eq(True) & top.pop("unique").eq(True)
    return top[[*top.columns.drop(list(TEST_COLUMNS)), *TEST_COLUMNS]]


def _rates_by_group(rates: np.ndarray, labels: np.ndarray, groups: list[str]) -> pd.DataFrame:
    """A row for each group and motif, from `rates` as (subject, motif)."""
    tables = []
    for label, group in enumerate(groups):
        in_group = pd.DataFrame(rates[labels == label])
        columns = {"motif": in_group.columns.to_numpy(), "group": group, "mean": in_group.mean()}
        columns["support"] = (in_group > 0).sum() / in_group.count()
        ordered = np.sort(in_group, axis=0)  # NaN comes last
        last = np.maximum(in_group.count().to_numpy() - 1, 0)  # (motif,): the last row with a rate
        motifs = np.arange(len(last))
        for name, share in _QUANTILES.items():
            below = ordered[np.floor(share * last).astype(int), motifs]
            above = ordered[np.ceil(share * last).astype(int), motifs]
            columns[name] = (below + above) / 2
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _examples(cohort: Cohort, top: pd.DataFrame, ties: Ties) -> Lazy:
    table, wanted = look_up(top, cohort.corpus, ties)
    sources = recordings(cohort.corpus)
    samples = []
    for _, rows in cohort.table.groupby("group"):
        evenly_spread = np.linspace(0, len(rows) - 1, _RECORDINGS_A_GROUP).astype(int)
        samples.append(rows.iloc[np.unique(evenly_spread)])
    by_group = ship([sources[row] for row in sample.index] for sample in samples)
    names = Each([sample["recording"].tolist() for sample in samples])
    shared = (table["length"].to_numpy(), wanted)
    return by_group.map(_excerpts, names, Each(cohort.groups), shared).combine(join_tables)


def _excerpts(
    source: list[Recording],
    names: Sequence[str],
    group: str,
    shared: tuple[np.ndarray, dict[int, list[Wanted]]],
) -> pd.DataFrame:
    lengths, wanted = shared
    missing = np.full(len(lengths), _EXAMPLES_A_GROUP)  # (motif,): the examples still wanted
    examples = []
    for recording, name in zip(source, names, strict=True):
        signal = recording.read(None, 0, min(recording.n_samples, _SEARCHED_SAMPLES))
        for channel, by_encoding in wanted.items():
            for motifs in by_encoding:
                if not missing[motifs.rows].any():
                    continue
                samples, rows = motifs.occurrences(motifs.matcher(), signal[channel])
                for row in np.unique(rows[missing[rows] > 0]):
                    excerpt = _excerpt(signal[channel], samples[rows == row], lengths[row])
                    examples.append((row, group, name, *excerpt))
                    missing[row] -= 1
    table = pd.DataFrame(examples, columns=_EXAMPLE_COLUMNS)
    return table.astype({"motif": int, "first_sample": int})


def _excerpt(
    series: np.ndarray, occurrences: np.ndarray, length: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """Around the middle occurrence: the first sample, the occurrences there, and the trace."""
    occurrences = np.sort(occurrences)
    middle = occurrences[len(occurrences) // 2]
    start = max(0, middle - _CONTEXT)
    last = middle + _CONTEXT
    marks = occurrences[(occurrences >= start) & (occurrences <= last)] - start
    trace = series[start : last + length]
    return start, marks.astype(float), trace.astype(float)
