"""What can be chosen about the discover study."""

from pydantic import Field, PositiveFloat

from eegdask.core.options import Options
from eegdask.running.study import StudySettings, Switch

SHORTEST = 3  # samples in a motif


class DiscoverOptions(Options):
    scales_ms: list[PositiveFloat] = Field(
        [7.8125, 15.625, 31.25, 62.5],
        min_length=1,
        max_length=12,
        description="a list of up to 12 time scales: the milliseconds from one point of a motif "
        "to the next, up to 1,000. Each is rounded to whole samples at `rate`.",
    )
    rate: float = Field(
        128.0,
        ge=16,
        le=2048,
        description="the rate in Hz at which motifs are counted, from 16 to 2,048. Recordings at "
        "another rate are resampled to it.",
    )
    max_length: int = Field(
        5, ge=SHORTEST, le=6, description="the points in the longest motif, from 3 to 6."
    )


class PredictSettings(Switch):
    n_folds: int = Field(5, ge=2, description="the number of folds, from 2.")


class Settings(StudySettings):
    discover: DiscoverOptions = DiscoverOptions()
    survival: Switch = Switch()
    predict: PredictSettings = PredictSettings()
