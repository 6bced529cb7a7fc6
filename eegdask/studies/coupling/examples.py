"""Each question's leading pair: every subject's value, and a stretch of a typical recording."""

from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.recordings import map_recordings
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.results import Tables
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing import at_rate, lead, smoothed
from eegdask.studies.coupling.pairs import Pairs, Plan, Pooled
from eegdask.studies.coupling.questions import summary_of

_PLACE = ["question", "channel_a", "channel_b", "scale_ms"]
_TRACE_COLUMNS = [*_PLACE, "side", "recording", "seconds", "value_a", "value_b"]
_SEARCHED_SECONDS = 120
_SHOWN_STEPS = 64
_MOST_SIDES = 4


def leading(tests: pd.DataFrame) -> pd.DataFrame:
    """The clearest test first."""
    return tests.sort_values(["p_fwer", "strength"], ascending=[True, False], kind="stable")


def example_tables(corpus: xr.Dataset, pooled: Pooled, tests: pd.DataFrame, plan: Plan) -> Tables:
    if tests.empty:
        return {}
    best = leading(tests).drop_duplicates("question").sort_values("question")
    shared = dask.delayed((best[[*_PLACE, "pair"]].to_dict("records"), plan), traverse=False)
    by_run = dask.compute(*(dask.delayed(_values)(run, shared) for run in pooled.runs))
    values = pd.concat([table for tables in by_run for table in tables], ignore_index=True)
    values = values.dropna(subset="value").sort_values(["question", "row"])
    traces = _traces(corpus, values, plan)
    return {"pair_values": values.drop(columns="row"), "pair_examples": traces}


def _values(pairs: Pairs, shared: tuple[list[dict[str, Any]], Plan]) -> list[pd.DataFrame]:
    places, plan = shared
    rows = plan.design.rows
    sides = np.repeat(rows.groups.to_numpy(), rows.rows_each)
    if rows.rows_each == 2:
        sides = sides + ", " + np.resize(np.array(plan.options.change, object), len(sides))
    who = {"subject": np.repeat(rows.persons.to_numpy(), rows.rows_each), "side": sides}
    tables = []
    for place in places:
        if place["pair"] in pairs.numbers:
            scale = plan.recipe.scales.ms.index(place["scale_ms"])
            excess = pairs.excess[:, place["pair"] - pairs.numbers[0], scale]
            columns = {name: place[name] for name in _PLACE} | who
            value = summary_of(excess, place["question"])
            tables.append(pd.DataFrame(columns | {"value": value, "row": range(len(value))}))
    return tables


def _traces(corpus: xr.Dataset, values: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """For each question and side, of the subject whose value is the median."""
    sources = recordings(corpus)
    table = recording_table(corpus)
    shown = values[values["side"].isin(values["side"].unique()[:_MOST_SIDES])]
    chosen = []
    for _, subjects in shown.groupby(["question", "side"], sort=False):
        typical = subjects.sort_values("value", kind="stable").iloc[len(subjects) // 2]
        own = table[plan.design.rows.row_of_recording == typical["row"]]
        number = own["n_samples"].idxmax()
        key = typical[[*_PLACE, "side"]].to_dict() | {"recording": table["recording"][number]}
        chosen.append((sources[number], key))
    excerpts = map_recordings(partial(_excerpt, plan), *zip(*chosen, strict=True))
    return pd.concat(excerpts, ignore_index=True)[_TRACE_COLUMNS]


def _excerpt(plan: Plan, recording: Recording, key: dict[str, Any]) -> pd.DataFrame:
    """Both channels as the scale sees them, amid the first minutes in which both have signal."""
    scales = plan.recipe.scales
    delay = scales.delays[scales.ms.index(key["scale_ms"])]
    channels = [plan.recipe.channels.index(key[name]) for name in ("channel_a", "channel_b")]
    size = round(_SEARCHED_SECONDS * plan.recipe.sfreq)
    for start in range(0, recording.n_samples, size):
        signal = recording.read(None, start, min(recording.n_samples, start + size))[channels]
        first, second = (smoothed(x, delay) for x in at_rate(Trace.of(signal), scales.ratio))
        if (has_both := ~np.isnan(first + second)).any():
            break
    shown = _fullest(has_both, _SHOWN_STEPS * delay)
    seconds = start / plan.recipe.sfreq + (shown + lead(delay)) / scales.rate
    return pd.DataFrame(
        key | {"seconds": seconds, "value_a": first[shown], "value_b": second[shown]}
    )


def _fullest(is_valid: np.ndarray, size: int) -> np.ndarray:
    """The middle one of the stretches of this size that have the most valid samples."""
    size = min(size, len(is_valid))
    totals = np.cumsum(np.r_[0, is_valid])
    n_valid = totals[size:] - totals[: len(totals) - size]
    starts = np.flatnonzero(n_valid == n_valid.max())
    return starts[len(starts) // 2] + np.arange(size)
