"""Does each answer survive adjusting or matching for a flagged confound?"""

from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.cohort import Cohort, crop
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.describe import signal_seconds
from eegdask.corpus.results import Tables
from eegdask.errors import InputError
from eegdask.stats.designs.design import Design
from eegdask.stats.durations import matched_sets, valid_by_recording
from eegdask.stats.family import ALPHA
from eegdask.studies.discover.answers import lazy_answers
from eegdask.studies.discover.evidence import Plan, lazy_evidence
from eegdask.studies.discover.tally import tallies

ADJUSTED = "adjusted"
MATCHED = "matched"
INSEPARABLE = "cannot be separated"
NOT_RUN = "not run"
_MOST_CONFOUNDS = 12
_COVARIATE = "the confound"


def confound_survival(
    corpus: xr.Dataset, plan: Plan, audit: Tables, overall: pd.DataFrame
) -> pd.DataFrame:
    """`audit` holds the tables of `audit_confounds`, and `overall` the answers as they stand."""
    cohort = plan.design.cohort(corpus)
    slabs = cohort.slabs(pooled=True)
    whole = tallies(slabs, plan.scales, plan.max_length)
    handling = {}
    jobs: dict[str, Any] = {}
    for name in _flagged(audit, plan):
        if len(jobs) == _MOST_CONFOUNDS:
            handling[name] = NOT_RUN
        elif name == "duration" and plan.options.needs_groups:
            handling[name] = MATCHED
            cropped = tallies(crop(slabs, _matched(cohort, plan)), plan.scales, plan.max_length)
            jobs[name] = lazy_answers(lazy_evidence(cropped, cohort.channels, plan), plan).p
        elif adjusted := _beside(corpus, plan, audit["confound_values"], name):
            handling[name] = ADJUSTED
            jobs[name] = lazy_answers(lazy_evidence(whole, cohort.channels, adjusted), adjusted).p
        else:
            handling[name] = INSEPARABLE
    (p_by_confound,) = dask.compute(jobs)

    rows = []
    for name, how in handling.items():
        for question, before in zip(overall["question"], overall["p"], strict=True):
            after = p_by_confound.get(name, {}).get(question, np.nan)
            rows.append((name, how, question, before, after, before <= ALPHA and after <= ALPHA))
    columns = ["confound", "handling", "question", "p_before", "p", "survives"]
    types = {"p_before": float, "p": float, "survives": bool}
    return pd.DataFrame(rows, columns=columns).astype(types)


def _flagged(audit: Tables, plan: Plan) -> list[str]:
    """The clearest first."""
    tests = audit.get("outcome_confounds" if plan.options.outcome else "confounds")
    if tests is None:
        return []
    return tests[tests["flagged"]].sort_values("p", kind="stable")["confound"].tolist()


def _matched(cohort: Cohort, plan: Plan) -> np.ndarray:
    """The samples that each subject keeps, at the study's rate."""
    rows = plan.design.rows
    n_valid = cohort.summed(valid_by_recording(cohort)).max(axis=1)
    is_repeated = rows.persons.duplicated(keep=False)
    persons = np.where(is_repeated, pd.factorize(rows.persons)[0] + 1, 0)
    _, shortest = matched_sets(n_valid, pd.factorize(rows.groups)[0], persons)
    return (shortest * float(plan.scales.ratio)).astype(int)


def _beside(corpus: xr.Dataset, plan: Plan, values: pd.DataFrame, name: str) -> Plan | None:
    """The plan with one more covariate, or None if that leaves nothing to test."""
    table = recording_table(corpus)
    by_subject = values.set_index(["group", "subject"])[name]
    if by_subject.dtype.kind in "iuf":  # by ranks, so that no extreme subject sets the slope
        by_subject = by_subject.rank(pct=True).fillna(0.5)
    else:
        by_subject = by_subject.fillna("not stated")
    keys = pd.MultiIndex.from_frame(table[["group", "subject"]])
    table[_COVARIATE] = by_subject.reindex(keys).to_numpy()
    covariates = [*plan.options.covariates, _COVARIATE]
    options = plan.options.model_copy(update={"covariates": covariates})
    try:
        design = Design.of(table, signal_seconds(corpus), options, corpus.attrs.get("group_by", []))
        design.require_a_test()
    except InputError:
        return None
    return replace(plan, design=design)
