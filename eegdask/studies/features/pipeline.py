"""Measuring as a pipeline, which needs no groups."""

import pandas as pd
import xarray as xr

from eegdask.corpus.results import Tables
from eegdask.features.recipe import Recipe
from eegdask.features.registry import FeatureOptions
from eegdask.running.study import Context, Stage, Study, StudySettings
from eegdask.studies.features.comparison_page import comparison_page
from eegdask.studies.features.courses import course_tables
from eegdask.studies.features.page import features_page
from eegdask.studies.features.tables import feature_means, feature_tables


class Settings(StudySettings):
    features: FeatureOptions = FeatureOptions()


def _recipe(settings: Settings, corpus: xr.Dataset) -> Recipe:
    return Recipe.of(corpus, settings.features)


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    sfreq = settings.analysed_rate(corpus)
    n_samples = corpus["n_samples"] * sfreq / corpus.attrs["sfreq"]
    _recipe(settings, corpus.assign_attrs(sfreq=sfreq).assign_coords(n_samples=n_samples.round()))


def _tables(context: Context) -> Tables:
    recipe = _recipe(context.settings, context.cleaned)
    recipe.announce(context.cleaned)
    tables = feature_tables(context.features) | {"feature_means": feature_means(context.features)}
    if recipe.wants("fit_status"):
        tables["fit_range"] = pd.DataFrame([recipe.fit_range], columns=["low_hz", "high_hz"])
    return tables | course_tables(context.features)


_STAGES = (Stage("tables", _tables, ("features",)),)
_COMPARE = Study("compare", StudySettings, (), comparison_page)
STUDY = Study(
    "features", Settings, _STAGES, features_page, _check, (_COMPARE,), _recipe, compares=False
)
