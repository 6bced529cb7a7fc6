"""The complexity and spectral study of Sohn et al. (2010)."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import Field

from eegdask.core.docs import DESIGN, SHUFFLING, shared_parameters
from eegdask.core.options import Options
from eegdask.corpus.dataset import recording_table
from eegdask.errors import InputError
from eegdask.features.dataset import decoded_attrs
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.audit import check_recorded
from eegdask.studies.complexity import page
from eegdask.studies.complexity.comparisons import (
    designs_by_condition,
    measure_rows,
    measured_values,
    published_tables,
    regressors,
)
from eegdask.studies.complexity.measures import ComplexityOptions
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.results import Results
from eegdask.study.runner import run_in_memory
from eegdask.study.settings import StudySettings
from eegdask.study.tests import Designs, Measured, MeasureTest


class ComparisonSettings(Options):
    alpha: float = Field(
        0.01, gt=0, lt=1, description="the uncorrected level of the t-tests, in (0, 1)."
    )
    regress: list[str] | None = Field(
        None, description="a list of numeric participant columns to regress on; by default all."
    )


class Settings(StudySettings):
    complexity: ComplexityOptions = ComplexityOptions()
    tests: ComparisonSettings = ComparisonSettings()


def _check(context: Context) -> None:
    corpus, settings = context.cleaned, context.settings
    regressors(corpus, settings.tests.regress)
    if context.given is None:
        longest = float(corpus["n_samples"].max()) / corpus.attrs["sfreq"]
        if longest < settings.complexity.seconds:
            raise InputError(
                f"The longest recording has {longest:.1f} s. Lower complexity.seconds."
            )


def _measure(context: Context) -> Tables:
    if context.given is not None:
        return {"measures": measure_rows(context.given)}
    from eegdask.studies.complexity.measures import measure_complexity

    settings = context.settings
    measures = measure_complexity(
        context.cleaned, seed=settings.seed, **settings.complexity.model_dump()
    )
    return {"measures": measure_rows(measures)}


def _measures(context: Context) -> xr.Dataset:
    """Return the measures as (recording, channel) variables: as given, or from their table."""
    if context.given is not None:
        return context.given
    values = context.results.table("measures").drop(
        columns=["subject", "group", "condition", "segment_start"], errors="ignore"
    )
    shape = (len(recording_table(context.cleaned)), -1)
    dims = ("recording", "channel")
    variables = {
        name: (dims, values[name].to_numpy().reshape(shape)) for name in values.columns[2:]
    }
    coords = {
        name: value
        for name, value in context.cleaned.coords.items()
        if set(value.dims) <= set(dims)
    }
    return xr.Dataset(variables, coords, context.cleaned.attrs)


def _designs(context: Context) -> Designs:
    labels = context.cleaned if context.given is None else context.given
    return designs_by_condition(labels, context.settings.subjects)


def _values(context: Context) -> Measured:
    return measured_values(context.once(_measures))


def _tables(context: Context, tests: pd.DataFrame) -> Tables:
    return published_tables(context, context.once(_measures), tests)


STUDY = Study(
    name="complexity",
    title="EEG complexity and spectra",
    chapter=Chapter(template("complexity"), page.findings, page.sections),
    settings=Settings,
    tests=(
        MeasureTest(
            settings=("tests",),
            after=("measures",),
            family=page.FAMILY,
            measure=_values,
            designs=_designs,
            tables=_tables,
        ),
    ),
    stages=(Stage("measures", _measure, ("complexity", "seed")),),
    check=_check,
)


@shared_parameters(*SHUFFLING, *DESIGN, "audit")
def compare_measures(
    measures: xr.Dataset,
    *,
    alpha: float = 0.01,
    regress: Sequence[str] | None = None,
    corpus: xr.Dataset | None = None,
    **settings: Any,
) -> Results:
    """Test measures of each recording and channel between the groups.

    A subject's recordings of one condition are averaged.

    Parameters
    ----------
    measures : xarray.Dataset
        Variables of (recording, channel), as from `measure_complexity`.
    alpha : float
        The uncorrected level of the published t-tests.
    regress : list of str, optional
        The numeric participant columns to regress each measure on. By default they are all.
    corpus : xarray.Dataset, optional
        The recordings that were measured. Only with them are the confounds audited.
    {shared}

    Returns
    -------
    Results
        Its tables are xarray Datasets. `group_tests` has the published `t`, `p` and
        `significant` in each condition, beside our `z`, `more_in` and the `p_fwer` to report.
        Several conditions add `anova`, and numeric columns add `regression`. `measure_tests` holds
        our tests alone, which follow the design. `measures` is a table of what was tested.

    References
    ----------
    :cite:t:`Sohn2010`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(16, 1, 640))
    >>> noise[:8] = noise[:8].cumsum(axis=2)
    >>> corpus = ed.from_arrays(noise, sfreq=128, groups=["slow"] * 8 + ["fast"] * 8)
    >>> measures = ed.measure_complexity(corpus, seconds=4, n_surrogates=0)
    >>> tests = ed.compare_measures(measures)["group_tests"].sel(measure="permen")
    >>> tests["more_in"].item(), tests["p_fwer"].item() < 0.05
    ('fast', True)
    """
    keywords = {"alpha": alpha, "regress": regress, "audit": corpus is not None, **settings}
    used = Settings.from_keywords(keywords, "tests")
    if corpus is not None:
        check_recorded(corpus, measures, "corpus")
    elif used.audit.enabled:
        raise InputError(
            "The audit needs the recordings that were measured. Give them as `corpus`."
        )
    options = json.loads(measures.attrs.get("complexity", "null"))
    used = used.model_copy(update={"complexity": options and ComplexityOptions.checked(options)})
    measures = measures.assign_attrs(decoded_attrs(measures.attrs))
    return run_in_memory(STUDY, used, measures if corpus is None else corpus, given=measures)
