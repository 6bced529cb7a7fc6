"""The complexity and spectral study of Sohn et al. (2010)."""

from typing import Any

import xarray as xr
from pydantic import Field

from eegdask.errors import InputError
from eegdask.io.corpus import participant_columns, recording_table
from eegdask.measures.settings import ComplexityOptions
from eegdask.options import Options
from eegdask.pipeline.shared_stages import AUDIT, QUALITY
from eegdask.pipeline.study import Context, Stage, Study, StudySettings
from eegdask.report.complexity_page import complexity_page
from eegdask.stats.measures import check_regressors, compare_measures
from eegdask.stats.permutations import N_PERMUTATIONS


class ComparisonSettings(Options):
    alpha: float = Field(
        0.01, gt=0, lt=1, description="the uncorrected level of the t-tests, in (0, 1)."
    )
    regress: list[str] | None = Field(
        None, description="a list of numeric participant columns to regress on; by default all."
    )
    n_permutations: int = N_PERMUTATIONS


class Settings(StudySettings):
    complexity: ComplexityOptions = ComplexityOptions()
    tests: ComparisonSettings = ComparisonSettings()


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    check_regressors(corpus, settings.tests.regress or [])
    longest = float(corpus["n_samples"].max()) / corpus.attrs["sfreq"]
    if longest < settings.complexity.seconds:
        raise InputError(f"The longest recording has {longest:.1f} s. Lower complexity.seconds.")


def _measures(context: Context) -> dict[str, Any]:
    from eegdask.measures.complexity import measure_complexity

    settings = context.settings
    found = measure_complexity(
        context.cleaned, seed=settings.seed, **settings.complexity.model_dump()
    )
    wanted = [name for name in ("subject", "group", "condition") if name in found.coords]
    return {
        "measures": found.reset_coords()[[*wanted, *found.data_vars]]
        .to_dataframe(["recording", "channel"])
        .reset_index()
    }


def _tests(context: Context) -> dict[str, Any]:
    table, own = recording_table(context.cleaned), context.settings.tests
    values = context.results.table("measures").drop(
        columns=["subject", "group", "condition", "segment_start"], errors="ignore"
    )
    shape, dims = (len(table), -1), ("recording", "channel")
    variables = {
        name: (dims, values[name].to_numpy().reshape(shape)) for name in values.columns[2:]
    }
    coords = {
        name: value
        for name, value in context.cleaned.coords.items()
        if set(value.dims) <= set(dims)
    }
    numeric = [name for name in participant_columns(table) if table[name].dtype.kind in "iuf"]
    options = own.model_dump() | {"regress": numeric if own.regress is None else own.regress}
    found = compare_measures(
        xr.Dataset(variables, coords, context.cleaned.attrs), seed=context.settings.seed, **options
    )
    tables = zip(("group_tests", "anova", "regression"), found, strict=True)
    return {name: one.to_dataframe().reset_index() for name, one in tables if one is not None}


_STAGES = (
    Stage("measures", _measures, ("seed", "complexity")),
    Stage("tests", _tests, ("seed", "tests"), after=("measures",)),
)
STUDIES = {
    "complexity": Study("complexity", Settings, (QUALITY, AUDIT, *_STAGES), complexity_page, _check)
}
