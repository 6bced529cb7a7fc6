"""The study of single persons, whose events are permuted within each."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import channel_names, channel_numbers
from eegdask.corpus.storage.rows import narrowed
from eegdask.errors import unwarned
from eegdask.results.tables import Tables
from eegdask.stats.audit import with_quality
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.labellings import ALPHA
from eegdask.stats.verdicts import DIFFERS, IN_DOUBT
from eegdask.study.context import Context
from eegdask.study.events import PERSON, event_corpus, events_of

# From settings, the cleaned events, the same before cleaning, and whether the answers suffice.
Tester = Callable[[Any, xr.Dataset, xr.Dataset, bool], Tables]


def event_tables(test: Tester, context: Context) -> Tables:
    """Return the usual tables of all events together, and `person_tests` of each person alone."""
    settings, recorded = context.settings, context.recorded
    if recorded is not context.cleaned:
        channels = channel_numbers(channel_names(context.cleaned), channel_names(recorded))
        recorded = narrowed(recorded, channels=channels)
    events = events_of(recorded)
    corpus = before = event_corpus(context.cleaned, events)
    if settings.audit.enabled:  # measured once, and not again for each person
        is_apart = recorded is not context.cleaned
        before = with_quality(event_corpus(recorded, events) if is_apart else corpus)
        corpus = corpus if is_apart else before
    audit = settings.audit.model_copy(update={"ignore": [PERSON, *settings.audit.ignore]})

    def tested(rows: np.ndarray, in_brief: bool) -> Tables:
        corpora = [of.isel(recording=rows) if in_brief else of for of in (corpus, before)]
        strata = PERSON if events[PERSON].iloc[rows].nunique() > 1 else None
        changes = {"audit": audit, "subjects": DesignOptions.of(strata=strata)}
        return test(settings.model_copy(update=changes), corpora[0], corpora[1], in_brief)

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
