"""Measuring as a pipeline, which needs no groups."""

import pandas as pd

from eegdask.features.recipe import Recipe
from eegdask.features.registry import FeatureOptions
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.studies.features import page
from eegdask.studies.features.courses import course_tables
from eegdask.studies.features.tables import feature_means, feature_tables
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.settings import StudySettings


class Settings(StudySettings):
    features: FeatureOptions = FeatureOptions()


def _choose_measures(context: Context) -> Recipe:
    return Recipe.of(context.cleaned, context.settings.features)


def _tables(context: Context) -> Tables:
    recipe = context.recipe
    recipe.announce(context.cleaned)
    tables = feature_tables(context.features) | {"feature_means": feature_means(context.features)}
    if recipe.wants("fit_status"):
        tables["fit_range"] = pd.DataFrame([recipe.fit_range], columns=["low_hz", "high_hz"])
    return tables | course_tables(context.features)


STUDY = Study(
    name="features",
    title="EEG features",
    chapter=Chapter(template("features"), page.findings, page.sections),
    settings=Settings,
    measures=_choose_measures,
    stages=(Stage("tables", _tables, ("features",)),),
    compares=False,
)
