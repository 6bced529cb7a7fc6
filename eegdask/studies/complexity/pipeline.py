"""The complexity and spectral study of Sohn et al. (2010)."""

import warnings

import xarray as xr
from pydantic import Field

from eegdask.core.options import Options
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.results import Tables, flat
from eegdask.errors import InputError
from eegdask.running.study import SHUFFLING, Context, Stage, Study, StudySettings
from eegdask.stats.labellings import Shuffling
from eegdask.studies.complexity.comparisons import (
    designs_by_condition,
    measure_rows,
    measure_tables,
    regressors,
)
from eegdask.studies.complexity.page import complexity_page
from eegdask.studies.complexity.settings import ComplexityOptions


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


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    regressors(corpus, settings.tests.regress)
    with warnings.catch_warnings(action="ignore"):  # the tests will give them
        designs_by_condition(corpus, settings.subjects)
    longest = float(corpus["n_samples"].max()) / corpus.attrs["sfreq"]
    if longest < settings.complexity.seconds:
        raise InputError(f"The longest recording has {longest:.1f} s. Lower complexity.seconds.")


def _measures(context: Context) -> Tables:
    from eegdask.studies.complexity.measures import measure_complexity

    settings = context.settings
    measures = measure_complexity(
        context.cleaned, seed=settings.seed, **settings.complexity.model_dump()
    )
    return {"measures": measure_rows(measures)}


def _tests(context: Context) -> Tables:
    settings = context.settings
    measures = _stored_measures(context)
    shuffling = Shuffling(settings.n_permutations, settings.seed)
    tables = measure_tables(
        measures, settings.tests.alpha, settings.tests.regress, settings.subjects, shuffling
    )
    return {name: flat(tests) for name, tests in tables.items()}


def _stored_measures(context: Context) -> xr.Dataset:
    """The table of measures, as (recording, channel) variables again."""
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


_STAGES = (
    Stage("measures", _measures, ("complexity", "seed")),
    Stage("tests", _tests, ("tests", "subjects", *SHUFFLING), after=("measures",)),
)
STUDY = Study("complexity", Settings, _STAGES, complexity_page, _check)
