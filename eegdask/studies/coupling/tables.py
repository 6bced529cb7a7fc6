"""What `coupling` adds to its tests: each pair's agreement or lead, and a few traces."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, gather
from eegdask.compute.tables import join_tables
from eegdask.corpus.access import Recording
from eegdask.corpus.describe import origins
from eegdask.corpus.store import logs
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing import at_rate, lead, smoothed
from eegdask.errors import listing, warn
from eegdask.report.wording import PAIR, clearest_first
from eegdask.results.tables import Tables
from eegdask.stats.columns import Measures
from eegdask.stats.estimates import described
from eegdask.studies.coupling.pairs import Pairs
from eegdask.studies.coupling.questions import place_names, summary_of
from eegdask.study.examples import typical_excerpts
from eegdask.study.place_test import Answered
from eegdask.study.pooling import Plan

_ESTIMATES = ["n_a", "n_b", "mean_a", "mean_b", "hedges_g", "hedges_g_low", "hedges_g_high"]
PLACE = ["question", "channel_a", "channel_b", "scale_ms"]
_TRACE_COLUMNS = [*PLACE, "side", "recording", "seconds", "value_a", "value_b"]
_SEARCHED_SECONDS = 120
_SHOWN_STEPS = 64


def further_tables(answered: Answered) -> Tables:
    corpus, runs, plan = answered.context.cleaned, answered.pooled.blocks, answered.pooled.plan
    tests = answered.places.merge(gather(runs.map(_describe, plan).combine(join_tables)), "left")
    tests = tests[[*PLACE, *PAIR, "design", "strength", "p", "p_fwer", *_ESTIMATES]]
    _warn_of_gaps(tests, plan)
    return {
        "overall_tests": answered.overall.assign(reference=_reference(corpus)),
        "pair_tests": tests,
        **example_tables(corpus, runs, tests, plan),
    }


def _describe(pairs: Pairs, plan: Plan) -> pd.DataFrame:
    """Return the groups' means of each question's summary, by place and `comparison`."""
    tables = []
    for question in plan.questions:
        by_row = summary_of(pairs.excess, question).reshape(len(pairs.excess), -1)
        values = Measures(plan.design.rows.by_subject(by_row))
        for number, comparison in enumerate(plan.design.comparisons):
            table = described(values, comparison)[0][_ESTIMATES].assign(**place_names(pairs, plan))
            tables.append(table.assign(question=question, comparison=number))
    return pd.concat(tables)


def _reference(corpus: xr.Dataset) -> str:
    """Return the reference that cleaning set last, or else those that the files state."""
    for options in reversed(corpus.attrs.get("cleaning", [])):
        if reference := options.get("reference"):
            return reference if isinstance(reference, str) else " and ".join(reference)
    stated = {name or "not stated" for name in origins(logs(corpus), "reference")}
    return " or ".join(sorted(stated))


def _warn_of_gaps(tests: pd.DataFrame, plan: Plan) -> None:
    tested = {*tests["channel_a"], *tests["channel_b"]}
    if missing := [name for name in plan.recipe.channels if name not in tested]:
        warn(f"Too few subjects have unbroken signal to test any pair with {listing(missing)}.")


def example_tables(
    corpus: xr.Dataset, runs: Blocks[Pairs], tests: pd.DataFrame, plan: Plan
) -> Tables:
    if tests.empty:
        return {}
    best = clearest_first(tests).drop_duplicates("question")[PLACE]
    by_run = runs.map(_values, best, plan).gather()
    values = join_tables([table for tables in by_run for table in tables])
    values = values.dropna(subset="value").sort_values(["question", "row"])
    excerpts = typical_excerpts(corpus, plan.design.rows, values, PLACE, partial(_excerpt, plan))
    traces = join_tables(excerpts)[_TRACE_COLUMNS]
    return {"pair_values": values.drop(columns="row"), "pair_examples": traces}


def _values(pairs: Pairs, wanted: pd.DataFrame, plan: Plan) -> list[pd.DataFrame]:
    """Return every subject's summary at each of the wanted places that this run has."""
    here = wanted.merge(pd.DataFrame(place_names(pairs, plan)).reset_index(names="number"))
    who = plan.design.rows.names(plan.options.change)[["subject", "side"]]
    tables = []
    for place in here.to_dict("records"):
        pair, scale = divmod(place.pop("number"), pairs.excess.shape[2])
        value = summary_of(pairs.excess[:, pair, scale], place["question"])
        tables.append(pd.DataFrame({**place, **who, "value": value, "row": range(len(value))}))
    return tables


def _excerpt(plan: Plan, recording: Recording, key: dict[str, Any]) -> pd.DataFrame:
    """Return both channels as the scale sees them, from the first minutes with signal in both."""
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
    """Return the middle one of the stretches of this size that have the most valid samples."""
    size = min(size, len(is_valid))
    totals = np.cumsum(np.r_[0, is_valid])
    n_valid = totals[size:] - totals[: len(totals) - size]
    starts = np.flatnonzero(n_valid == n_valid.max())
    return starts[len(starts) // 2] + np.arange(size)
