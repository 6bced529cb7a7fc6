"""The discover study's tables, from the features of a cleaned corpus."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import channel_names
from eegdask.corpus.results import Tables
from eegdask.corpus.tables import MOST_ROWS_IN_CSV
from eegdask.errors import listing, warn
from eegdask.features.dataset import lazy_features
from eegdask.running.study import AuditSettings, PredictSettings
from eegdask.stats.audit.confounds import can_audit, confound_tables
from eegdask.stats.audit.values import with_quality
from eegdask.stats.questions.answers import warn_if_powerless
from eegdask.stats.questions.verdicts import answers_in, judged
from eegdask.studies.discover import described, examples, prediction, tables
from eegdask.studies.discover.answers import lazy_answers
from eegdask.studies.discover.evidence import Plan, lazy_evidence, squares_of
from eegdask.studies.discover.survival import Retests
from eegdask.studies.discover.tally import Tallies, Tally
from eegdask.studies.discover.traits import trait_tests, traits


def all_tables(
    corpus: xr.Dataset,
    recorded: xr.Dataset | None,
    plan: Plan,
    audit: AuditSettings,
    predict: bool = False,
    in_brief: bool = False,
    may_retest: bool = True,
) -> Tables:
    """From one pass over the signals, whose outcome the workers hold until the end.

    `in_brief` leaves out all that only says where a difference lies.
    """
    by_channel, by_subject, seconds = _measured(corpus, plan)
    if in_brief:
        lazy = _lazy_tests(by_channel, channel_names(corpus), plan)
        results = {"overall_tests": lazy["overall_tests"].compute()}
    else:
        results = discover_tables(corpus, by_channel, by_subject, plan)
    confounds = {}
    if (audit.enabled or predict) and can_audit(corpus, plan.options):
        before = with_quality(corpus if recorded is None else recorded)
        confounds = confound_tables(before, corpus, plan.options, audit.alpha, audit.ignore)
    if audit.enabled and confounds:
        answers = answers_in(results["overall_tests"])
        retests = Retests(corpus, by_channel, seconds, plan, answers)
        results |= confounds | judged(retests, confounds, may_retest)
    if predict:
        n_folds = PredictSettings().n_folds
        results |= prediction.predict(by_channel, plan, confounds, n_folds)
    return results


def _measured(corpus: xr.Dataset, plan: Plan) -> tuple[Tallies, Tallies, np.ndarray]:
    """Return both kinds of tally, and each recording's seconds."""
    features = lazy_features(corpus, plan.recipe)
    blocks = features["seconds"].data.to_delayed(optimize_graph=False)
    joined = dask.delayed(np.concatenate)(list(blocks.flat))
    by_channel, by_subject, seconds = dask.persist(*plan.tallies(features), joined)
    return by_channel, by_subject, seconds.compute()


def discover_tables(
    corpus: xr.Dataset, by_channel: Tallies, by_subject: Tallies, plan: Plan
) -> Tables:
    """From the two kinds of `Plan.tallies`, which the workers hold."""
    plan.design.announce()
    plan.scales.announce()
    warn_if_powerless(plan.design, plan.shuffling)
    channels = channel_names(corpus)
    lazy = _lazy_tests(by_channel, channels, plan) | _lazy_descriptions(by_subject, channels, plan)
    large = {name: table for name, table in lazy.items() if isinstance(table, dd.DataFrame)}
    has_signal = dask.delayed(np.any)(
        list(map(dask.delayed(described.has_signal), by_subject.values())), 0
    )
    results, has_signal = dask.compute(
        {name: lazy[name] for name in lazy if name not in large}, has_signal
    )
    results |= large
    cohort = plan.design.cohort(corpus)
    _warn_of_gaps(results, has_signal, channels, plan)
    results["motif_examples"] = examples.motif_examples(results["motif_rates"], cohort, plan)
    results["motif_rates"] = results["motif_rates"].drop(columns="row")
    results["motif_rates"] = results["motif_rates"].assign(**tables.matching_columns(plan))
    return results


def _lazy_tests(by_channel: Tallies, channels: list[str], plan: Plan) -> Tables:
    shared = dask.delayed(plan, traverse=False)
    evidence = lazy_evidence(by_channel, channels, plan)
    answers = lazy_answers(evidence, plan)
    parts = []
    for ((number, _), tally), of_channel in zip(by_channel.items(), evidence, strict=True):
        parts.append(dask.delayed(_estimates, nout=4)(tally, channels[number], of_channel, shared))
    motifs, differences, squares, by_trait = map(list, zip(*parts, strict=True))

    motif_tests = dask.delayed(tables.motif_tests)(motifs, answers, shared)
    leading = dask.delayed(examples.leading_motifs)(motif_tests)
    rates = [
        dask.delayed(examples.rates_of_leading)(tally, channels[number], leading, shared)
        for (number, _), tally in by_channel.items()
    ]
    return {
        "overall_tests": answers.table(squares),
        "place_tests": dask.delayed(tables.place_tests)(evidence, differences, answers, shared),
        "motif_tests": motif_tests,
        "trait_tests": dask.delayed(trait_tests)(
            by_trait, [channels[number] for number, _ in by_channel], shared
        ),
        "signatures": dask.delayed(tables.signatures)(evidence, shared),
        "motif_rates": dask.delayed(examples.joined_rates)(rates),
    }


def _estimates(tally: Tally, channel: str, evidence: Any, plan: Plan) -> tuple[Any, ...]:
    return (
        tables.described_motifs(tally, channel, evidence, plan),
        tables.band_differences(tally, channel, plan),
        squares_of(tally, plan),
        traits(tally, plan),
    )


def _lazy_descriptions(by_subject: Tallies, channels: list[str], plan: Plan) -> Tables:
    shared = dask.delayed(replace(plan, design=plan.by_subject), traverse=False)
    measures, spectra = (
        [dask.delayed(describe)(of, channels[at], shared) for (at, _), of in by_subject.items()]
        for describe in (described.pattern_measures, described.spectra)
    )
    joined = dask.delayed(partial(pd.concat, ignore_index=True))
    lazy = {"pattern_measures": joined(measures), "spectra": joined(spectra)}
    n_rows = plan.by_subject.rows.n_rows * len(channels) * len(plan.scales.ms)
    if n_rows > MOST_ROWS_IN_CSV:
        with dask.config.set({"dataframe.convert-string": False}):
            meta = measures[0].head(0).compute()
            lazy["pattern_measures"] = dd.from_delayed(measures, meta=meta, verify_meta=False)
    return lazy


def _warn_of_gaps(results: Tables, has_signal: np.ndarray, channels: list[str], plan: Plan) -> None:
    """Name who, and what, had too little signal to be tested."""
    rows = plan.by_subject.rows
    if lacking := sorted(set(rows.persons.repeat(rows.rows_each)[~has_signal])):
        warn(f"The tests leave out those who have no unbroken signal: {listing(lacking)}.")

    overall = results["overall_tests"]
    if untested := overall.loc[overall["p"].isna(), "question"].tolist():
        warn(
            f"These questions cannot be tested, and their p is NaN: {listing(untested)}. Too few "
            "subjects have unbroken stretches that are long enough; the spectrum needs 1 s."
        )
    places = results["place_tests"].query("question == 'shape'")
    for name, values in (("channel", channels), ("scale_ms", plan.scales.ms)):
        if len(places) and (missing := np.setdiff1d(values, places[name].unique()).tolist()):
            warn(f"Too few subjects have enough unbroken signal at {name} {listing(missing)}.")
