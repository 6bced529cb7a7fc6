"""The study of single persons, whose events are permuted within each."""

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.results import Tables
from eegdask.errors import unwarned
from eegdask.features.settings import ScaleOptions
from eegdask.running.study import AuditSettings
from eegdask.stats.audit.values import with_quality
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.labellings import ALPHA, Shuffling
from eegdask.stats.questions.verdicts import DIFFERS, IN_DOUBT
from eegdask.studies.discover.computing import all_tables
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.units import PERSON, event_corpus, events_of


def event_tables(
    cleaned: xr.Dataset,
    recorded: xr.Dataset | None,
    study: ScaleOptions,
    shuffling: Shuffling,
    audit: AuditSettings,
    may_retest: bool = True,
) -> Tables:
    """The usual tables, of all events together, and `person_tests` of each person alone."""
    events = events_of(cleaned if recorded is None else recorded)
    corpus = event_corpus(cleaned, events)
    is_apart = audit.enabled and recorded is not None and recorded is not cleaned
    before = event_corpus(recorded, events) if recorded is not None and is_apart else None
    if audit.enabled:  # once, and not again for each person
        corpus, before = (
            (with_quality(corpus), None) if before is None else (corpus, with_quality(before))
        )
    audit = audit.model_copy(update={"ignore": [PERSON, *audit.ignore]})

    def tested(rows: np.ndarray, in_brief: bool) -> Tables:
        own = corpus.isel(recording=rows) if in_brief else corpus
        raw = before.isel(recording=rows) if before is not None and in_brief else before
        strata = PERSON if events[PERSON].iloc[rows].nunique() > 1 else None
        plan = Plan.of(own, DesignOptions.of(strata=strata), study, shuffling)
        return all_tables(own, raw, plan, audit, in_brief=in_brief, may_retest=may_retest)

    tables = tested(np.arange(len(events)), in_brief=False)
    by_person = []
    for person, rows in events.groupby(PERSON).indices.items():
        with unwarned():  # all has been said of the events together
            own = tested(rows, in_brief=True) if len(rows) < len(events) else tables
        answers = own["overall_tests"]
        answers = answers.merge(own["verdicts"]) if "verdicts" in own else answers
        by_person.append(answers.assign(subject=person, n_events=len(rows)))
    persons = pd.concat(by_person, ignore_index=True)
    persons.insert(0, "subject", persons.pop("subject"))
    if "verdicts" in tables:
        tables["verdicts"] = _with_persons_doubts(tables["verdicts"], persons)
    return tables | {
        "overall_tests": _counted(tables["overall_tests"], persons),
        "person_tests": persons,
    }


def _counted(overall: pd.DataFrame, persons: pd.DataFrame) -> pd.DataFrame:
    p = persons.groupby("question", sort=False)["p"]
    counts = {"n_tested": p.count(), "n_found": p.agg(lambda values: (values <= ALPHA).sum())}
    return overall.join(pd.DataFrame(counts), on="question")


def _with_persons_doubts(verdicts: pd.DataFrame, persons: pd.DataFrame) -> pd.DataFrame:
    """A finding that shows only in people who are in doubt is in doubt for all together."""
    verdicts = verdicts.set_index("question")
    for question, found in persons[persons["p"] <= ALPHA].groupby("question"):
        if verdicts.loc[question, "verdict"] == DIFFERS and (found["verdict"] == IN_DOUBT).all():
            doubts = found["doubts"].str.split(", ").explode().unique()
            verdicts.loc[question, ["verdict", "doubts"]] = [IN_DOUBT, ", ".join(doubts)]
    return verdicts.reset_index()
