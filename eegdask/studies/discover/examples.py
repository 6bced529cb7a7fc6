"""The leading motifs: each subject's rate of them, and where they occur in a real trace."""

import numpy as np
import pandas as pd

from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.engine.trie import Matcher
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.measures import row_names
from eegdask.studies.discover.scales import lead, smoothed
from eegdask.studies.discover.tables import MOTIF
from eegdask.studies.discover.tally import AtRate, Tally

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
    for motif in leading[leading["channel"] == channel].to_dict("records"):
        scale = plan.scales.ms.index(motif["scale_ms"])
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
    excerpts = []
    for _, subjects in showing.groupby(["rank", "side"], sort=False):
        typical = subjects.sort_values("rate", kind="stable").iloc[len(subjects) // 2]
        candidates = cohort.rows_of(range(typical["row"], typical["row"] + 1))
        number = candidates["n_samples"].idxmax()
        channel = cohort.channels.index(typical["channel"])
        excerpt = _excerpt(_read(sources[number], channel, plan), typical, plan)
        key = typical[["rank", *MOTIF, "side"]].to_dict()
        excerpts.append(excerpt.assign(**key, recording=candidates["recording"][number]))
    if not excerpts:
        return pd.DataFrame(columns=_EXAMPLE_COLUMNS)
    return pd.concat(excerpts, ignore_index=True)[_EXAMPLE_COLUMNS]


def _read(recording: Recording, channel: int, plan: Plan) -> np.ndarray:
    scales = plan.scales
    stop = min(recording.n_samples, round(_SEARCHED_SECONDS * scales.rate / scales.ratio))
    return AtRate(recording, scales.ratio).read(range(channel, channel + 1), stop)[0]


def _excerpt(series: np.ndarray, motif: pd.Series, plan: Plan) -> pd.DataFrame:
    """About the middle occurrence. `starts` marks the first point of each."""
    scales = plan.scales
    motifs = plan.motifs
    delay = scales.delays[scales.ms.index(motif["scale_ms"])]
    signal = smoothed(series, delay)
    nodes = Matcher(motifs.trie, delay=delay).longest_matches(signal)
    for _ in range(plan.max_length - motif["length"]):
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
