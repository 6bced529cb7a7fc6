"""The leading motifs: each subject's rate of them, and where they occur in a real trace."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eegdask.compute.recordings import map_recordings
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing import at_rate, lead, smoothed
from eegdask.engine.trie import Matcher
from eegdask.studies.discover.described import row_names
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.tables import MOTIF
from eegdask.studies.discover.tally import Tally

_N_LEADING = 6
_MOST_SIDES = 4
_SEARCHED_SECONDS = 1800
_SHOWN_SPANS = 12  # the length of an excerpt, in lengths of the motif
_RATE_COLUMNS = ["rank", *MOTIF, "row", "subject", "group", "side", "rate"]
_EXAMPLE_COLUMNS = ["rank", *MOTIF, "side", "recording", "seconds", "value", "smoothed", "starts"]


def leading_motifs(tests: pd.DataFrame) -> pd.DataFrame:
    """The clearest tests, with a `rank` from 1. No two share a place, or a shape at one scale."""
    tested = tests.dropna(subset="z")
    clearest = tested.iloc[np.lexsort((-tested["z"].abs(), tested["p_fwer"]))]
    clearest = clearest.drop_duplicates(["channel", "scale_ms"])
    leading = clearest.drop_duplicates(["pattern", "scale_ms"]).head(_N_LEADING)
    return leading.assign(rank=range(1, len(leading) + 1))


def rates_of_leading(
    tally: Tally, channel: str, leading: pd.DataFrame, plan: Plan
) -> list[pd.DataFrame]:
    tables = []
    scales = tally.within(plan.scales).ms
    is_here = (leading["channel"] == channel) & leading["scale_ms"].isin(scales)
    for motif in leading[is_here].to_dict("records"):
        scale = scales.index(motif["scale_ms"])
        counts = tally.counts[:, scale, plan.motifs.texts == motif["pattern"]].ravel()
        windows = tally.windows(plan.motifs, motif["length"])[:, scale]
        rates = counts / np.where(windows > 0, windows, np.nan)
        key = {name: motif[name] for name in ("rank", *MOTIF)}
        tables.append(row_names(plan).assign(**key, row=range(len(rates)), rate=rates))
    return tables


def joined_rates(by_channel: list[list[pd.DataFrame]]) -> pd.DataFrame:
    tables = [table for of_channel in by_channel for table in of_channel]
    if not tables:
        return pd.DataFrame(columns=_RATE_COLUMNS)
    return pd.concat(tables)[_RATE_COLUMNS].sort_values(["rank", "row"], ignore_index=True)


def motif_examples(rates: pd.DataFrame, cohort: Cohort, plan: Plan) -> pd.DataFrame:
    """For each leading motif and side, a stretch of the subject whose rate is the median.

    `cohort` has the rows of the design. There is a row for each sample.
    """
    sources = recordings(cohort.corpus)
    sides = rates["side"].unique()[:_MOST_SIDES]
    showing = rates[(rates["rate"] > 0) & rates["side"].isin(sides)]
    chosen = []
    for _, subjects in showing.groupby(["rank", "side"], sort=False):
        typical = subjects.sort_values("rate", kind="stable").iloc[len(subjects) // 2]
        candidates = cohort.rows_of(range(typical["row"], typical["row"] + 1))
        number = candidates["n_samples"].idxmax()
        key = typical[["rank", *MOTIF, "side"]].to_dict() | {
            "recording": candidates["recording"][number]
        }
        chosen.append((sources[number], cohort.channels.index(typical["channel"]), key))
    if not chosen:
        return pd.DataFrame(columns=_EXAMPLE_COLUMNS)
    # In tasks, since a corpus may be in the memory of the workers.
    excerpts = map_recordings(partial(_example, plan), *zip(*chosen, strict=True))
    return pd.concat(excerpts, ignore_index=True)[_EXAMPLE_COLUMNS]


def _example(plan: Plan, recording: Recording, channel: int, key: dict[str, Any]) -> pd.DataFrame:
    """From the first minutes with signal, which in a condition may come late."""
    scales = plan.scales
    size = round(_SEARCHED_SECONDS * scales.rate / scales.ratio)
    for first in range(0, recording.n_samples, size):
        signal = recording.read(
            range(channel, channel + 1), first, min(recording.n_samples, first + size)
        )
        excerpt = _excerpt(at_rate(Trace.of(signal), scales.ratio)[0], key, plan)
        if len(excerpt):
            break
    excerpt["seconds"] += first / plan.recipe.sfreq
    return excerpt.assign(**key)


def _excerpt(series: np.ndarray, motif: dict[str, Any], plan: Plan) -> pd.DataFrame:
    """About the middle occurrence. `starts` marks the first point of each."""
    scales = plan.scales
    motifs = plan.motifs
    delay = scales.delays[scales.ms.index(motif["scale_ms"])]
    signal = smoothed(series, delay)
    nodes = Matcher(motifs.trie, delay=delay).longest_matches(signal)
    for _ in range(plan.recipe.options.max_length - motif["length"]):
        is_longer = motifs.trie.lengths[nodes] > motif["length"]
        nodes = np.where(is_longer, motifs.trie.parent[nodes], nodes)
    starts = nodes == motifs.nodes[motifs.texts == motif["pattern"]]

    shown = np.zeros(0, int)
    if starts.any():
        middle = np.flatnonzero(starts)[starts.sum() // 2]
        reach = _SHOWN_SPANS * motif["length"] * delay // 2
        shown = np.arange(max(0, middle - reach), min(len(signal), middle + reach))
    columns = {
        "seconds": (shown + lead(delay)) / scales.rate,
        "value": series[shown + lead(delay)],
        "smoothed": signal[shown],
        "starts": starts[shown],
    }
    return pd.DataFrame(columns)
