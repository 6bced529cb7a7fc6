"""The motif study of Dahan and Ghazawi (2026), and the tests of whether its findings hold."""

from dataclasses import replace

from eegdask.compute.tables import join_lazy
from eegdask.core.docs import SHUFFLING
from eegdask.corpus import montage
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.describe import cap_in
from eegdask.engine.columns import MOTIF_COLUMNS
from eegdask.engine.mining import mine
from eegdask.engine.search import MOTIF_KEY
from eegdask.errors import warn
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.counts.count_tests import Counted, count_common_motifs
from eegdask.studies.motifs import findings, lags, page, prediction, selection
from eegdask.studies.motifs.feature_tests import (
    AUTHORS_NEED,
    authors_tables,
    compare_features,
    count_motifs,
    summarise_regions,
)
from eegdask.studies.motifs.settings import WINDOWS, Settings
from eegdask.studies.motifs.showcase import TEST_COLUMNS, showcase
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.tests import CountTest


def _check(context: Context) -> None:
    for encoding in context.settings.mine.chosen:
        context.settings.mine.longest_for(encoding)


def _mine(context: Context) -> Tables:
    options = context.settings.mine
    tables = [mine(context.cleaned, encoding, **options.arguments) for encoding in options.chosen]
    return {"motifs": join_lazy(tables)}


def _features(context: Context) -> Tables:
    columns = [name for name in MOTIF_COLUMNS if name not in ("pattern", "mean_waveform")]
    motifs = context.large("motifs", columns)
    tests = compare_features(
        motifs,
        alpha=context.settings.features.alpha,
        groups=list(context.results.record["corpus"]["groups"]),
        channels=channel_names(context.cleaned),
        encodings=context.settings.mine.chosen,
    ).compute()
    # A selection of channels may no longer show that their labels are a cap's own.
    by_channel = montage.regions(channel_names(context.cleaned), cap_in(context.cleaned))
    tests["region"] = tests["channel"].map(by_channel).astype(tests["region"].dtype)
    counts = count_motifs(motifs).compute()
    regions = summarise_regions(counts, tests)
    return {"motif_counts": counts, "feature_tests": tests, "regions": regions}


def _authors_tables(context: Context) -> Tables:
    motifs = context.large("motifs", AUTHORS_NEED)
    return authors_tables(motifs, channel_names(context.cleaned), context.settings.mine.chosen)


def _count(context: Context) -> Counted:
    options, support = context.settings.mine, context.settings.subjects.pooled_support
    return count_common_motifs(context.cleaned, options.chosen, options, context.design, support)


def _permutations(context: Context) -> Tables:
    if len(context.results.record["corpus"]["groups"]) < 2:
        return {}
    try:
        return selection.permuted_tables(context)
    except selection.TooFewSubjects as error:
        warn(str(error))
        return {}


def _showcase(context: Context) -> Tables:
    columns = ["group", "support", "other_support", "maximal", "unique", "mean_waveform"]
    motifs = context.large("motifs", [*MOTIF_KEY, *columns])
    tests = None
    if context.settings.subjects.enabled:
        tests = context.large("subject_tests", [*MOTIF_KEY, *TEST_COLUMNS])
    return showcase(context.cleaned, motifs, tests, context.settings.mine.ties)


STUDY = Study(
    name="motifs",
    title="EEG motifs",
    chapter=Chapter(template("motifs"), findings.own_findings, page.sections),
    settings=Settings,
    tests=(
        CountTest(
            stage_name="subjects",
            settings=WINDOWS,
            switch="subjects.enabled",
            family=page.RATES,
            count=_count,
            null="subject_null",
        ),
        replace(lags.TEST, switch="lags.motifs"),
    ),
    predictors=prediction.PREDICTORS,
    stages=(
        Stage("mine", _mine, ("mine",)),
        Stage("features", _features, ("features",), after=("mine",)),
        Stage("authors_tables", _authors_tables, after=("mine",), switch="authors_tables.enabled"),
        Stage(
            "permutations",
            _permutations,
            ("permutations", *SHUFFLING, "mine", "features"),
            switch="permutations.enabled",
        ),
        replace(lags.STAGE, switch="lags.motifs"),
        Stage("showcase", _showcase, after=("mine", "subjects")),
    ),
    check=_check,
)
