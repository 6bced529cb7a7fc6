"""The steps of discover one by one, for the scripts that measure once and then test many times."""

from eegdask.results.record import new_record
from eegdask.results.tables import ResultTables
from eegdask.stats.places import Answers
from eegdask.studies.discover.replication.analysis import replication
from eegdask.studies.discover.study import STUDY, TEST
from eegdask.study.context import Context
from eegdask.study.pooling import Plan

N_PERMUTATIONS = 199
QUESTIONS = tuple(TEST.verdicts.names)


def context_of(corpus, seed=0, features=None, **keywords):
    keywords = {"n_permutations": N_PERMUTATIONS, "seed": seed, **keywords}
    settings = STUDY.settings.from_keywords(keywords)
    results = ResultTables(new_record(STUDY.name, None, {}), {})
    return Context(settings, corpus, corpus, results, STUDY.measures, features)


def plan_of(corpus, seed=0, **design):
    return Plan.of(context_of(corpus, seed, **design), QUESTIONS)


def tallied(corpus, seed=0, **design):
    """The plan, and each channel's tally."""
    pooled = TEST.pooled(context_of(corpus, seed, **design))
    return pooled.plan, pooled.blocks.gather()


def findings(plan, tallies):
    """For each question. No place and no motif can pass unless its question does."""
    evidence = [TEST.examine(tally, plan) for tally in tallies]
    return [p <= 0.05 for p in Answers.of(evidence, QUESTIONS, plan.design).p.values()]


def replicated_findings(corpus, frozen, seed):
    context = context_of(corpus, seed)
    return replication(context.features, frozen, Plan.of(context, QUESTIONS), {}).compute()
