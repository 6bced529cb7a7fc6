"""The four OPM4EEG pipelines, which differ only in their series."""

from functools import partial
from typing import Any

import xarray as xr

from eegdask.errors import InputError
from eegdask.patterns.bursts import Bursts
from eegdask.patterns.gaps import SelectOptions
from eegdask.patterns.segments import BandPower, Segments
from eegdask.patterns.sequences import Sequences
from eegdask.patterns.studies import find_patterns
from eegdask.pipeline.shared_stages import AUDIT, QUALITY
from eegdask.pipeline.study import Context, Stage, Study, StudySettings
from eegdask.report.pattern_page import pattern_page


class _Settings(StudySettings):
    select: SelectOptions = SelectOptions()


class SegmentSettings(_Settings):
    segments: Segments = Segments()


class BandPowerSettings(_Settings):
    band_power: BandPower = BandPower()


class BurstSettings(_Settings):
    bursts: Bursts = Bursts()


class SequenceSettings(_Settings):
    sequences: Sequences = Sequences()


def _patterns(table: str, context: Context) -> dict[str, Any]:
    settings = context.settings
    return find_patterns(context.cleaned, getattr(settings, table), settings.select, settings.seed)


def _check(table: str, settings: Any, corpus: xr.Dataset) -> None:
    getattr(settings, table).configurations(settings.analysed_rate(corpus))
    cleaning = corpus.attrs.get("cleaning", [settings.preprocess.model_dump()])[-1]
    has_components = cleaning["ica"] and cleaning["ica_keep"]
    if table == "bursts" and "components" in settings.bursts.sources and not has_components:
        raise InputError(
            "Components need preprocess.ica and preprocess.ica_keep. Or set bursts.sources to "
            '["channels"].'
        )


def _study(name: str, settings: type[StudySettings], table: str) -> Study:
    stage = Stage("patterns", partial(_patterns, table), ("seed", "select", table))
    return Study(name, settings, (QUALITY, AUDIT, stage), pattern_page, partial(_check, table))


STUDIES = {
    study.name: study
    for study in (
        _study("segments", SegmentSettings, "segments"),
        _study("band-power", BandPowerSettings, "band_power"),
        _study("theta-bursts", BurstSettings, "bursts"),
        _study("band-sequences", SequenceSettings, "sequences"),
    )
}
