"""The pipeline of a derived series on the motif engine, as the four OPM4EEG studies are."""

from functools import partial
from typing import Any

import xarray as xr
from pydantic import create_model

from eegdask.corpus.results import Tables
from eegdask.running.study import SHUFFLING, Context, Stage, Study, StudySettings
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import Shuffling
from eegdask.studies._series.analysis import find_patterns
from eegdask.studies._series.gaps import SelectOptions
from eegdask.studies._series.page import OwnParts, pattern_page
from eegdask.studies._series.series import Series


def series_study(name: str, kind: type[Series], own_parts: OwnParts) -> Study:
    def patterns(context: Context) -> Tables:
        settings = context.settings
        series = getattr(settings, kind.table)
        shuffling = Shuffling(settings.n_permutations, settings.seed)
        return find_patterns(context.cleaned, series, settings.select, settings.subjects, shuffling)

    def check(settings: Any, corpus: xr.Dataset) -> None:
        series = getattr(settings, kind.table)
        Design.of_corpus(corpus, settings.subjects)
        series.configurations(settings.analysed_rate(corpus))
        cleaning = corpus.attrs.get("cleaning", [settings.preprocess.model_dump()])[-1]
        series.check_cleaning(cleaning["ica"] and cleaning["ica_keep"])

    tables: dict[str, Any] = {
        kind.table: (kind, kind.checked({})),
        "select": (SelectOptions, SelectOptions(min_support=kind.min_support)),
    }
    settings = create_model("Settings", __base__=StudySettings, **tables)
    stage = Stage("patterns", patterns, (*tables, "subjects", *SHUFFLING))
    return Study(name, settings, (stage,), partial(pattern_page, kind.table, own_parts), check)
