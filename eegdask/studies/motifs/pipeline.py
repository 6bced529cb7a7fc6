"""The motif study of Dahan and Ghazawi (2026), and the tests of whether its findings hold."""

import dask.dataframe as dd
import xarray as xr

from eegdask.corpus import montage
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.describe import cap_in
from eegdask.corpus.results import Tables
from eegdask.corpus.tables import read_large
from eegdask.engine.columns import MOTIF_COLUMNS
from eegdask.errors import warn
from eegdask.running.study import SHUFFLING, Context, Stage, Study, audited
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import Shuffling
from eegdask.studies.motifs import authors
from eegdask.studies.motifs.feature_tests import compare_features, count_motifs, summarise_regions
from eegdask.studies.motifs.page import PARTS, motif_page, part_page
from eegdask.studies.motifs.settings import Settings


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    cohort = Cohort(corpus)
    for encoding in settings.mine.chosen:
        settings.mine.longest_for(encoding)
    if settings.subjects.enabled or settings.lags.motifs:
        Design.of_corpus(cohort.corpus, settings.subjects)
    if settings.lags.motifs:
        from eegdask.studies.motifs.lags import motif_pairs

        motif_pairs(settings.lags.motifs, cohort.corpus, settings.mine.ties, settings.lags.max_lag)
    if settings.predict.enabled:
        from eegdask.studies.motifs.prediction import assign_folds

        assign_folds(cohort.subjects, settings.predict.n_folds, settings.seed)


def _mine(context: Context) -> Tables:
    from eegdask.engine.mining import mine

    options = context.settings.mine
    tables = [mine(context.cleaned, encoding, **options.arguments) for encoding in options.chosen]
    return {"motifs": dd.concat(tables)}


def _features(context: Context) -> Tables:
    columns = [name for name in MOTIF_COLUMNS if name not in ("pattern", "mean_waveform")]
    motifs = read_large(context.results.location, "motifs", columns)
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
    motifs = read_large(context.results.location, "motifs", authors.NEEDED)
    return authors.tables(motifs, channel_names(context.cleaned), context.settings.mine.chosen)


def _subjects(context: Context) -> Tables:
    from eegdask.stats.counts.subjects import subject_tests

    settings = context.settings
    return subject_tests(
        context.cleaned,
        settings.mine.chosen,
        settings.mine,
        Design.of_corpus(context.cleaned, settings.subjects),
        Shuffling(settings.n_permutations, settings.seed),
        settings.subjects.pooled_support,
    )


def _permutations(context: Context) -> Tables:
    from eegdask.studies.motifs.selection import TooFewSubjects, permute_selection

    if len(context.results.record["corpus"]["groups"]) < 2:
        return {}
    settings = context.settings
    options = settings.mine.arguments | settings.permutations.model_dump(exclude={"enabled"})
    options |= settings.shuffling | {"alpha": settings.features.alpha}
    try:
        return permute_selection(context.cleaned, settings.mine.chosen, **options)
    except TooFewSubjects as error:
        warn(str(error))
        return {}


def _predict(context: Context) -> Tables:
    from eegdask.studies.motifs.prediction import assign_folds, baselines, prediction_tables

    settings = context.settings
    cohort = Cohort(context.cleaned)
    folds = assign_folds(cohort.subjects, settings.predict.n_folds, settings.seed)
    others = baselines(Cohort(context.recorded), context.once(audited), cohort.corpus)
    mine = settings.mine
    return prediction_tables(cohort, mine.chosen, mine, folds, settings.predict.n_motifs, others)


def _lags(context: Context) -> Tables:
    from eegdask.studies.motifs.lags import lagged_cooccurrence

    settings = context.settings
    options = settings.lags.model_dump() | settings.shuffling | settings.subjects.arguments
    return lagged_cooccurrence(context.cleaned, ties=settings.mine.ties, **options)


def _showcase(context: Context) -> Tables:
    from eegdask.engine.search import MOTIF_KEY
    from eegdask.studies.motifs.showcase import TEST_COLUMNS, showcase

    folder = context.results.location
    tests = None
    columns = ["group", "support", "other_support", "maximal", "unique", "mean_waveform"]
    motifs = read_large(folder, "motifs", [*MOTIF_KEY, *columns])
    if context.settings.subjects.enabled:
        tests = read_large(folder, "subject_tests", [*MOTIF_KEY, *TEST_COLUMNS])
    return showcase(context.cleaned, motifs, tests, context.settings.mine.ties)


_WINDOWS = ("mine.encodings", "mine.min_length", "mine.max_length", "mine.ties")
_STAGES = (
    Stage("mine", _mine, ("mine",)),
    Stage("features", _features, ("features",), after=("mine",)),
    Stage(
        "authors_tables",
        _authors_tables,
        after=("mine",),
        enabled=lambda settings: settings.authors_tables.enabled,
    ),
    Stage(
        "subjects",
        _subjects,
        ("subjects", *SHUFFLING, *_WINDOWS),
        enabled=lambda settings: settings.subjects.enabled,
    ),
    Stage(
        "permutations",
        _permutations,
        ("permutations", *SHUFFLING, "mine", "features"),
        enabled=lambda settings: settings.permutations.enabled,
    ),
    Stage(
        "predict",
        _predict,
        ("predict", "seed", *_WINDOWS),
        enabled=lambda settings: settings.predict.enabled,
    ),
    Stage(
        "lags",
        _lags,
        ("lags", "subjects", *SHUFFLING, "mine.ties"),
        enabled=lambda settings: bool(settings.lags.motifs),
    ),
    Stage("showcase", _showcase, after=("mine", "subjects")),
)
_FUNCTIONS = tuple(Study(name, Settings, (), part_page) for name in PARTS)
STUDY = Study("motifs", Settings, _STAGES, motif_page, _check, _FUNCTIONS)
