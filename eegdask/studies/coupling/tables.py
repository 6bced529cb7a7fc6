"""The coupling study's tables: the two answers, and then each pair of channels at each scale."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.describe import origins
from eegdask.corpus.results import Tables
from eegdask.corpus.store import logs
from eegdask.errors import listing, warn
from eegdask.stats.columns import Measures
from eegdask.stats.questions.answers import ONE_PLACE, Answers, warn_if_powerless
from eegdask.stats.sizes import Squares
from eegdask.stats.studentised import masks_of
from eegdask.stats.testing import described
from eegdask.studies.coupling.evidence import ByQuestion, lazy_evidence, places_of
from eegdask.studies.coupling.examples import example_tables
from eegdask.studies.coupling.pairs import Pairs, Plan, Pooled
from eegdask.studies.coupling.questions import QUESTIONS, View, summary_of

_PLACE = ["question", "channel_a", "channel_b", "scale_ms"]
_SIDES = ["group_a", "group_b", "design"]
_ESTIMATES = ["n_a", "n_b", "mean_a", "mean_b", "hedges_g", "hedges_g_low", "hedges_g_high"]
_NULLS = ["z_permuted", "z_flipped"]


def coupling_tables(corpus: xr.Dataset, pooled: Pooled, plan: Plan) -> Tables:
    plan.design.announce()
    plan.recipe.scales.announce()
    warn_if_powerless(plan.design, plan.shuffling)
    shared = dask.delayed(plan, traverse=False)
    evidence, answers = lazy_evidence(pooled.runs, View(), plan)
    squares = [dask.delayed(_squares)(run, shared) for run in pooled.runs]
    describe = dask.delayed(_described)
    parts = [describe(*of_run, shared) for of_run in zip(pooled.runs, evidence, strict=True)]
    overall, tests = dask.compute(answers.table(squares), dask.delayed(_corrected)(parts, answers))
    _warn_of_gaps(tests, plan)
    return {
        "overall_tests": overall.assign(reference=_reference(corpus)),
        "pair_tests": tests.drop(columns="pair"),
        **example_tables(corpus, pooled, tests, plan),
    }


def _squares(pairs: Pairs, plan: Plan) -> dict[str, list[Squares]]:
    """For the size of each question's difference, in which every place weighs the same."""
    persons = plan.design.rows.persons
    by_question = {}
    for question in QUESTIONS:
        values = places_of(pairs, question, View(), plan)
        parts = []
        for _, places in masks_of(values.sum(axis=1)):
            columns = values[:, :, places].reshape(len(values), -1).astype(float)
            weights = np.ones(columns.shape[1])
            parts += [Squares.of(columns, weights, of, persons) for of in plan.design.comparisons]
        by_question[question] = [reduce(add, parts)]
    return by_question


def _described(pairs: Pairs, evidence: ByQuestion, plan: Plan) -> pd.DataFrame:
    """A row for each question, place and comparison, with the groups' means of its summary."""
    scales = plan.recipe.scales.ms
    numbers = np.repeat(pairs.numbers, len(scales))
    first, second = np.array(plan.recipe.channels, object)[plan.channels_of(numbers)]
    places = {"channel_a": first, "channel_b": second, "scale_ms": scales * len(pairs.numbers)}
    tables = []
    for question in QUESTIONS:
        by_row = summary_of(pairs.excess, question).reshape(len(pairs.excess), -1)
        values = Measures(plan.design.rows.by_subject(by_row))
        for number, comparison in enumerate(plan.design.comparisons):
            own = evidence[question][number]
            table = described(values, comparison)[0].assign(**places, pair=numbers, p=own.p)
            table[_NULLS] = own.z
            design = plan.design.name_of(comparison)
            tables.append(table.assign(question=question, comparison=number, design=design))
    return pd.concat(tables).dropna(subset="p")


def _corrected(parts: Sequence[pd.DataFrame], answers: Answers) -> pd.DataFrame:
    table = pd.concat(parts).sort_values(["question", "comparison"], kind="stable")
    table = table.reset_index(drop=True).assign(p_fwer=np.nan)
    for (question, number), rows in table.groupby(["question", "comparison"]):
        p_fwer = answers.corrected(question, number, ONE_PLACE, rows[_NULLS].to_numpy())
        table.loc[rows.index, "p_fwer"] = np.maximum(p_fwer, rows["p"])
    table["strength"] = table[_NULLS].min(axis=1)
    table = table.astype(dict.fromkeys([*_PLACE[:3], *_SIDES], str))
    return table[[*_PLACE, *_SIDES, "strength", "p", "p_fwer", *_ESTIMATES, "pair"]]


def _reference(corpus: xr.Dataset) -> str:
    """That which cleaning set last, or else those that the files state."""
    for options in reversed(corpus.attrs.get("cleaning", [])):
        if reference := options.get("reference"):
            return reference if isinstance(reference, str) else " and ".join(reference)
    stated = {name or "not stated" for name in origins(logs(corpus), "reference")}
    return " or ".join(sorted(stated))


def _warn_of_gaps(tests: pd.DataFrame, plan: Plan) -> None:
    tested = {*tests["channel_a"], *tests["channel_b"]}
    if missing := [name for name in plan.recipe.channels if name not in tested]:
        warn(f"Too few subjects have unbroken signal to test any pair with {listing(missing)}.")
