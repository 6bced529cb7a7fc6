"""The discover study, from a cleaned corpus to its tables."""

from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.corpus.dataset import checked
from eegdask.corpus.results import Tables
from eegdask.corpus.summaries import TableSet
from eegdask.errors import listing, warn
from eegdask.stats.confounds import audit_confounds
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.family import ALPHA
from eegdask.stats.testing import Shuffling
from eegdask.studies.discover import examples, measures, prediction, tables
from eegdask.studies.discover.answers import lazy_answers
from eegdask.studies.discover.evidence import Plan, lazy_evidence
from eegdask.studies.discover.settings import DiscoverOptions, PredictSettings
from eegdask.studies.discover.survival import confound_survival
from eegdask.studies.discover.tally import Tally, tallies


def discover(
    corpus: xr.Dataset,
    *,
    n_permutations: int = 1000,
    seed: int = 0,
    audit: bool = False,
    predict: bool = False,
    **settings: Any,
) -> Tables:
    """Test whether the groups differ in shape, in spectrum, and in shape beyond the spectrum.

    Each question gets one answer first. The channels and time scales follow, and then single
    motifs, with the family-wise error of a question held over all of them.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, at any sampling rate.
    n_permutations, seed : int
        How often the labels are shuffled, and the seed of everything random.
    audit : bool
        Whether to audit the confounds too, and test again beside each that is flagged.
    predict : bool
        Whether to predict each subject's group or outcome too, beside the baselines.
    **settings
        The design, as for `compare_subjects`: `covariates`, `outcome`, `strata` and `change`.
        And the keys of a pipeline's [discover] table: `scales_ms`, the milliseconds from one
        point of a motif to the next; `rate`, in Hz, at which they are counted; and `max_length`.

    Returns
    -------
    dict of pandas.DataFrame
        `overall_tests` has a `p` for each `question`: "shape", "spectrum" and "beyond_spectrum".
        `place_tests` has a `p_fwer` for each question, channel, and `scale_ms` or `band`.
        `motif_tests` has each motif's `z`, `more_in`, `p_fwer`, `q`, rates and effect sizes.
        `pattern_measures` has each subject's permutation entropy, statistical complexity and
        irreversibility by channel and scale. `spectra`, `motif_rates` and `motif_examples` are
        what the report draws, and `signatures` is what `replicate` freezes.

    References
    ----------
    Bandt and Pompe (2002), Permutation entropy: a natural complexity measure for time series.
    Physical Review Letters 88, 174102.

    Examples
    --------
    Noise, and the same noise smoothed, differ in shape only because their spectra differ.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> noise = rng.normal(size=(24, 1, 2000))
    >>> noise[:10, :, 1:] += noise[:10, :, :-1].copy()
    >>> corpus = ed.from_arrays(list(noise), sfreq=128, groups=["smooth"] * 10 + ["rough"] * 14)
    >>> answers = ed.discover(corpus)["overall_tests"]
    >>> answers.loc[answers["p"] <= 0.05, "question"].tolist()
    ['shape', 'spectrum']
    """
    corpus = checked(corpus)
    wishes = DesignOptions.taken_from(settings)
    plan = Plan.of(
        corpus, wishes, DiscoverOptions.checked(settings), Shuffling(n_permutations, seed)
    )
    plan.design.require_a_test()
    results = discover_tables(corpus, plan)
    confounds = None
    if (audit or predict) and (wishes.outcome or len(set(corpus["group"].to_numpy())) > 1):
        confounds = audit_confounds(corpus, outcome=wishes.outcome)
    if audit and confounds:
        survival = confound_survival(corpus, plan, confounds, results["overall_tests"])
        results |= confounds | {"confound_survival": survival}
    if predict:
        values = confounds["confound_values"] if confounds else None
        results |= prediction.predict(corpus, plan, values, PredictSettings().n_folds)
    return TableSet(results, _answers(results["overall_tests"]))


def _answers(overall: pd.DataFrame) -> list[str]:
    lines = []
    for question, p in zip(overall["question"], overall["p"], strict=True):
        verdict = "a difference" if p <= ALPHA else "no clear difference"
        lines.append(f"{question}: " + (f"{verdict}, p = {p:.2g}" if pd.notna(p) else "not tested"))
    return lines


def discover_tables(corpus: xr.Dataset, plan: Plan) -> Tables:
    plan.design.announce()
    plan.scales.announce()
    _warn_if_powerless(plan)
    cohort = plan.design.cohort(corpus)
    by_channel = tallies(cohort.slabs(pooled=True), plan.scales, plan.max_length)
    (results,) = dask.compute(_lazy_tables(by_channel, cohort.channels, plan))
    _warn_of_gaps(results, plan)
    results["motif_examples"] = examples.motif_examples(results["motif_rates"], cohort, plan)
    results["motif_rates"] = results["motif_rates"].drop(columns="row")
    return results


def _lazy_tables(by_channel: dict[int, Delayed], channels: list[str], plan: Plan) -> Tables:
    shared = dask.delayed(plan, traverse=False)
    evidence = lazy_evidence(by_channel, channels, plan)
    answers = lazy_answers(evidence, plan)
    parts = []
    for (number, tally), of_channel in zip(by_channel.items(), evidence, strict=True):
        parts.append(dask.delayed(_describe, nout=4)(tally, channels[number], of_channel, shared))
    motifs, differences, pattern_measures, spectra = map(list, zip(*parts, strict=True))

    motif_tests = dask.delayed(tables.motif_tests)(motifs, answers)
    leading = dask.delayed(examples.leading_motifs)(motif_tests)
    rates = [
        dask.delayed(examples.rates_of_leading)(tally, channels[number], leading, shared)
        for number, tally in by_channel.items()
    ]
    return {
        "overall_tests": answers.table(),
        "place_tests": dask.delayed(tables.place_tests)(evidence, differences, answers, shared),
        "motif_tests": motif_tests,
        "pattern_measures": dask.delayed(pd.concat)(pattern_measures, ignore_index=True),
        "spectra": dask.delayed(pd.concat)(spectra, ignore_index=True),
        "signatures": dask.delayed(tables.signatures)(evidence, shared),
        "motif_rates": dask.delayed(examples.joined_rates)(rates),
    }


def _describe(tally: Tally, channel: str, evidence: Any, plan: Plan) -> tuple[pd.DataFrame, ...]:
    return (
        tables.described_motifs(tally, channel, evidence, plan),
        tables.band_differences(tally, channel, plan),
        measures.pattern_measures(tally, channel, plan),
        measures.spectra(tally, channel, plan),
    )


def _warn_if_powerless(plan: Plan) -> None:
    comparison = plan.comparisons[-1]
    test = comparison.whole_test
    if test is None:
        return
    subjects = comparison.tested(comparison.included)
    if plan.shuffling.smallest_p(comparison, subjects, test) > ALPHA:
        warn(f"The subjects or the shuffles are too few for any p to reach {ALPHA}.")


def _warn_of_gaps(results: Tables, plan: Plan) -> None:
    """Name who, and what, had too little signal to be tested."""
    measured = results["pattern_measures"]
    windows = measured.groupby(["subject", "side"])["windows"].sum()
    if lacking := windows[windows == 0].index.unique("subject").tolist():
        warn(f"The tests leave out those who have no unbroken signal: {listing(lacking)}.")

    overall = results["overall_tests"]
    if untested := overall.loc[overall["p"].isna(), "question"].tolist():
        warn(
            f"These questions cannot be tested, and their p is NaN: {listing(untested)}. Too few "
            "subjects have unbroken stretches that are long enough; the spectrum needs 1 s."
        )
    places = results["place_tests"].query("question == 'shape'")
    for name, values in (("channel", measured["channel"].unique()), ("scale_ms", plan.scales.ms)):
        if len(places) and (missing := np.setdiff1d(values, places[name].unique()).tolist()):
            warn(f"Too few subjects have enough unbroken signal at {name} {listing(missing)}.")
