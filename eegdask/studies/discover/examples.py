"""The leading motifs: each subject's rate of them, and where they occur in a real trace."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks
from eegdask.compute.recordings import Recording
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing import at_rate, lead, smoothed
from eegdask.engine.trie import Matcher
from eegdask.results.tables import Tables
from eegdask.studies.discover.subjects import row_names
from eegdask.studies.discover.tally import Tally
from eegdask.study.examples import typical_excerpts
from eegdask.study.pooling import Plan

MOTIF = ["channel", "scale_ms", "length", "pattern"]
_N_LEADING = 6
_SEARCHED_SECONDS = 1800
_SHOWN_SPANS = 12  # the length of an excerpt, in lengths of the motif
_RATE_COLUMNS = ["rank", *MOTIF, "row", "subject", "group", "side", "rate"]
_EXAMPLE_COLUMNS = ["rank", *MOTIF, "side", "recording", "seconds", "value", "smoothed", "starts"]


def example_tables(
    corpus: xr.Dataset, tallies: Blocks[Tally], tests: pd.DataFrame, plan: Plan
) -> Tables:
    """Return each subject's rate of the leading motifs, and a stretch of a typical recording."""
    by_channel = tallies.map(_rates, _leading_motifs(tests), plan).gather()
    tables = [table for own in by_channel for table in own] or [pd.DataFrame(columns=_RATE_COLUMNS)]
    rates = pd.concat(tables)[_RATE_COLUMNS].sort_values(["rank", "row"], ignore_index=True)
    showing = rates.assign(value=rates["rate"].where(rates["rate"] > 0))
    excerpts = typical_excerpts(
        corpus, plan.design.rows, showing, ["rank", *MOTIF], partial(_example, plan)
    )
    examples = pd.concat(excerpts or [pd.DataFrame(columns=_EXAMPLE_COLUMNS)], ignore_index=True)
    return {"motif_rates": rates.drop(columns="row"), "motif_examples": examples[_EXAMPLE_COLUMNS]}


def _leading_motifs(tests: pd.DataFrame) -> pd.DataFrame:
    """Rank the clearest tests from 1. No two share a place, or a shape at one scale."""
    tested = tests.dropna(subset="z")
    clearest = tested.iloc[np.lexsort((-tested["z"].abs(), tested["p_fwer"]))]
    clearest = clearest.drop_duplicates(["channel", "scale_ms"])
    leading = clearest.drop_duplicates(["pattern", "scale_ms"]).head(_N_LEADING)
    return leading.assign(rank=range(1, len(leading) + 1))


def _rates(tally: Tally, leading: pd.DataFrame, plan: Plan) -> list[pd.DataFrame]:
    tables = []
    channel = plan.recipe.channels[tally.channel]
    scales = tally.within(plan.recipe.scales).ms
    is_here = (leading["channel"] == channel) & leading["scale_ms"].isin(scales)
    for motif in leading[is_here].to_dict("records"):
        scale = scales.index(motif["scale_ms"])
        counts = tally.counts[:, scale, plan.recipe.motifs.texts == motif["pattern"]].ravel()
        windows = tally.windows(plan.recipe.motifs, motif["length"])[:, scale]
        rates = counts / np.where(windows > 0, windows, np.nan)
        key = {name: motif[name] for name in ("rank", *MOTIF)}
        tables.append(row_names(plan).assign(**key, row=range(len(rates)), rate=rates))
    return tables


def _example(plan: Plan, recording: Recording, key: dict[str, Any]) -> pd.DataFrame:
    """Find the motif in the first minutes with signal, which in a condition may come late."""
    channel = plan.recipe.channels.index(key["channel"])
    scales = plan.recipe.scales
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
    """Return a row for each sample about the middle occurrence. `starts` marks each first point."""
    scales = plan.recipe.scales
    motifs = plan.recipe.motifs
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
