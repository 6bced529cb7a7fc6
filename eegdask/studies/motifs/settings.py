"""What can be chosen about the motif study."""

from typing import Annotated, Any

from pydantic import Field

from eegdask.core.options import Options
from eegdask.engine.settings import SWEEP, Encoding, MineOptions
from eegdask.stats.designs.design import DesignOptions
from eegdask.study.settings import PredictSettings, StudySettings, Switch

Share = Annotated[float, Field(gt=0, le=1)]
# The settings that decide which windows are counted.
WINDOWS = ("mine.encodings", "mine.min_length", "mine.max_length", "mine.ties")


class MineSettings(MineOptions):
    encodings: list[Encoding] = Field(
        ["opm", "ctm"], min_length=1, description='a list of "opm", "ctm" and "ctm-merged".'
    )

    @property
    def chosen(self) -> list[str]:
        return list(dict.fromkeys(self.encodings))

    @property
    def arguments(self) -> dict[str, Any]:
        return self.model_dump(exclude={"encodings"})


class FeatureSettings(Options):
    alpha: float = Field(0.05, gt=0, lt=1, description="the false discovery rate, in (0, 1).")


class SubjectSettings(DesignOptions, Switch):
    pooled_support: Share | None = Field(
        None,
        description="the share of all subjects that must show a tested motif, in (0, 1]. By "
        "default 0.9 times the smallest group's share, and at least 0.1.",
    )


class PermutationSettings(Switch):
    sweep: list[Share] = Field(
        list(SWEEP),
        max_length=100,
        description="a list of further values of min_support, in (0, 1].",
    )
    within_sets: bool = Field(
        True,
        description="true permutes duration-matched subjects among each other; false permutes "
        "freely, which is conservative.",
    )


class MotifPredictSettings(PredictSettings):
    n_motifs: int = Field(100, ge=1, description="the motifs chosen in each fold, from 1.")


class LagSettings(Options):
    motifs: list[dict[str, str]] = Field(
        [], description='a list of motifs, as in [{channel = "Fz", pattern = "1 3 2"}, ...].'
    )
    max_lag: int = Field(16, ge=1, description="the longest lag in samples, from 1.")


class LagStudySettings(StudySettings):
    mine: MineSettings = MineSettings()
    lags: LagSettings = LagSettings()


class PredictionSettings(StudySettings):
    mine: MineSettings = MineSettings()
    predict: MotifPredictSettings = MotifPredictSettings()


class SelectionSettings(StudySettings):
    mine: MineSettings = MineSettings()
    features: FeatureSettings = FeatureSettings()
    permutations: PermutationSettings = PermutationSettings()


class Settings(LagStudySettings, PredictionSettings, SelectionSettings):
    """Those of the whole study. Each of the others is of one step, which has a function."""

    subjects: SubjectSettings = SubjectSettings()
    authors_tables: Switch = Switch(enabled=False)
