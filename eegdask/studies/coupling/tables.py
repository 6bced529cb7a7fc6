"""What `coupling` adds to its tests: the reference, and each pair's agreement or lead."""

import pandas as pd
import xarray as xr

from eegdask.compute.blocks import gather
from eegdask.compute.tables import join_tables
from eegdask.corpus.describe import origins
from eegdask.corpus.store import logs
from eegdask.errors import listing, warn
from eegdask.report.wording import PAIR
from eegdask.results.tables import Tables
from eegdask.stats.columns import Measures
from eegdask.stats.estimates import described
from eegdask.studies.coupling.examples import PLACE, example_tables
from eegdask.studies.coupling.pairs import Pairs
from eegdask.studies.coupling.questions import place_names, summary_of
from eegdask.study.place_test import Answered
from eegdask.study.pooling import Plan

_ESTIMATES = ["n_a", "n_b", "mean_a", "mean_b", "hedges_g", "hedges_g_low", "hedges_g_high"]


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
