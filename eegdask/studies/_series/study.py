"""The study of a derived series on the motif engine, as the four OPM4EEG studies are."""

import inspect
from functools import partial

from eegdask.core.docs import AUDIT, DESIGN, SHUFFLING, Function, shared_parameters
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.store import logs
from eegdask.engine.candidates import Search
from eegdask.engine.columns import TEXT
from eegdask.engine.window_kernels import EXACT
from eegdask.report.family import Family
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.counts.count_tests import Counted, count_places, design_share
from eegdask.studies._series import page
from eegdask.studies._series.analysis import pattern_tables
from eegdask.studies._series.series import Derived, Series, derive_series
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.settings import StudySettings
from eegdask.study.tests import CountTest

_KEY_COLUMNS = {
    **dict.fromkeys(["configuration", "channel", "pattern", "labels"], TEXT),
    "length": "int64",
}
_SELECTION_AND_RESULTS = """\
The selection takes `min_support`, the share of a group that a listed pattern needs,
    `specific_share` and `specific_support`.

Returns
-------
Results
    `patterns` has each pattern's `support` in a group, and its `gap` to the other groups.
    `pattern_tests` compares each pattern's rate over subjects; report its `p_fwer`.
    `gap_tests` says whether the best gap beats permuted labels; report the row with matched
    durations. `pattern_summary`, `gap_nulls`, `channel_ranking` and `windows` describe these."""
_RATES = Family(
    table="pattern_tests",
    noun="pattern rate",
    key=("configuration", "channel", "pattern", "labels"),
    name=page.name_test,
    lacking="None is common enough among all subjects.",
    summary="pattern_summary",
)


def series_function(function: Function) -> Function:
    """Complete the help of a series' function, whose docstring has `{selection and results}`."""
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("{selection and results}", _SELECTION_AND_RESULTS)
    return shared_parameters(*SHUFFLING, *DESIGN, *AUDIT)(function)


def series_study(name: str, settings: type[StudySettings], own: Chapter) -> Study:
    """Declare the study of the `Series` among `settings`, which have a `select` too.

    The methods of `own` say how the series is derived.
    """
    (table,) = (key for key, value in settings() if isinstance(value, Series))
    chapter = Chapter(
        own.methods + template("series"), partial(page.findings, own), partial(page.sections, own)
    )
    return Study(
        name=name,
        title=f"EEG {name.replace('-', ' ')}",
        chapter=chapter,
        settings=settings,
        tests=(CountTest(stage_name="rates", settings=(table,), family=_RATES, count=_count),),
        stages=(Stage("patterns", _patterns, (table, "select", *SHUFFLING)),),
        check=_check,
    )


def _series(context: Context) -> Series:
    return next(value for _, value in context.settings if isinstance(value, Series))


def _check(context: Context) -> None:
    corpus, series = context.cleaned, _series(context)
    series.configurations(corpus.attrs["sfreq"])
    cleaning = corpus.attrs.get("cleaning", [context.settings.preprocess.model_dump()])[-1]
    series.check_cleaning(cleaning["ica"] and cleaning["ica_keep"])


def _derive(context: Context) -> Derived:
    series = _series(context)
    series.check_cleaning(any("unmixing" in log for log in logs(context.cleaned)))
    return derive_series(Cohort(context.cleaned), series)


def _patterns(context: Context) -> Tables:
    cohort, derived = Cohort(context.cleaned), context.once(_derive)
    return pattern_tables(
        cohort, _series(context), derived, context.settings.select, context.shuffling
    )


def _count(context: Context) -> Counted:
    """Count the common patterns of all configurations and channels, which are one family."""
    corpora, design = context.once(_derive).corpora, context.design
    share = design_share(design, None)
    places = []
    for configuration in _series(context).configurations(context.cleaned.attrs["sfreq"]):
        cohort = design.cohort(corpora[configuration.name])
        search = Search(
            EXACT, share, configuration.max_length, anchored=configuration.anchored, fewest=2
        )
        names = {"configuration": configuration.name}
        places += count_places(
            cohort, search, configuration.min_length, names, configuration.spelled
        )
    return Counted(places, _KEY_COLUMNS)
