"""What can be chosen about features."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from eegdask.core.options import Options

SHORTEST = 3  # samples in a motif
SCALES_MS = (7.8125, 15.625, 31.25, 62.5)
PIECE_SECONDS = 4.0

Seconds = Annotated[float, Field(ge=0.25, le=3600)]


class TimeScales(Options):
    scales_ms: list[PositiveFloat] = Field(
        list(SCALES_MS),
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


class ScaleOptions(TimeScales):
    max_length: int = Field(
        5, ge=SHORTEST, le=6, description="the points in the longest motif, from 3 to 6."
    )
    encoding: Literal["opm", "ctm"] = Field(
        "opm", description='"opm" (the order of all points) or "ctm" (their Cartesian tree).'
    )


class MeasuringOptions(ScaleOptions):
    epoch: Seconds | None = Field(
        None, description="the seconds of an epoch, from 0.25 to 3,600. By default there are none."
    )
    step: Annotated[float, Field(ge=0.01, le=86_400)] | None = Field(
        None,
        description="the seconds from one epoch to the next, from 0.01 to 86,400. By default "
        "`epoch`.",
    )
    piece: Seconds | None = Field(
        None,
        description="the seconds of signal for an entropy or wSMI, from 0.25 to 3,600. By default "
        f"an epoch, or else {PIECE_SECONDS:g}.",
    )
    fit_range: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None,
        description="the two frequencies in Hz between which the aperiodic exponent and the peak "
        "are fitted. By default they are 2 and 40, or as much of that as the filters leave.",
    )

    @model_validator(mode="after")
    def _check_epochs(self) -> Self:
        if self.step and not self.epoch:
            raise ValueError("step needs epoch, the seconds of an epoch.")
        if self.epoch and self.piece and self.piece > self.epoch:
            raise ValueError("piece must not be longer than epoch.")
        low, high = self.fit_range or (1, 40)
        if low < 1 or math.floor(high) - math.ceil(low) < 4:
            raise ValueError("fit_range must span at least 4 whole Hz, from 1 Hz or more upwards.")
        return self
