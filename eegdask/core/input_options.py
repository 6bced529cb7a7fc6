"""The [input] settings: what can be said about the input files."""

import codecs
import os
import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from eegdask.core.labels import Label, as_list
from eegdask.core.options import Options

PRESETS: dict[str, dict[str, Any]] = {
    # Nasrabadi et al., doi:10.21227/rzfh-zn36. The files name neither rate nor channels.
    "adhd-children": {
        "sfreq": 128.0,
        "channels": [
            "Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2",
            "F7", "F8", "T7", "T8", "P7", "P8", "Fz", "Cz", "Pz",
        ],
    }
}  # fmt: skip
NumberOfBins = Annotated[int, Field(ge=2, le=1000)]
Offset = Annotated[float, Field(ge=-604_800, le=604_800)]  # seconds


class InputOptions(Options):
    preset: Literal["adhd-children"] | None = Field(
        None, description='"adhd-children": the rate, channels and folders of that cohort.'
    )
    sfreq: PositiveFloat | None = Field(
        None, description="the sampling rate in Hz, above 0, of files that do not state one."
    )
    channels: list[Label] | None = Field(
        None,
        min_length=1,
        description="a list of names: in order for files that name no channels, and a selection "
        "for those that do.",
    )
    unit: Literal["V", "mV", "uV", "nV"] = Field(
        "uV", description='"V", "mV", "uV" or "nV": the unit of files that do not state one.'
    )
    unit_overrides: bool = Field(
        False,
        description="true makes input.unit overrule the unit in an EDF, BDF, GDF or BrainVision "
        "header, and accepts any amplitude.",
    )
    layout: Literal["channel after channel", "sample after sample"] | None = Field(
        None,
        description='"channel after channel" or "sample after sample": how a one-column text file '
        "holds the channels that input.channels names.",
    )
    axes: list[Literal["channels", "samples", "trials"]] | None = Field(
        None,
        description='the order of "channels", "samples" and "trials" in the 3-D array of a .mat, '
        ".npy or .npz file.",
    )
    missing_value: float | list[float] | None = Field(
        None,
        description="a number, or a list of them, that stands for a missing sample, in input.unit.",
    )
    find_dropouts: bool = Field(
        True,
        description="false takes padding, dropouts and saturation for signal, as for test signals.",
    )
    allow_cut: bool = Field(
        False, description="true keeps what is whole of a file that is cut short."
    )
    name_pattern: str | None = Field(
        None,
        description="takes columns from the end of a file's path, without its suffix, as in "
        '"{subject}_{condition}" or "{group}/{subject}/*". {subject:4} takes four characters, '
        "and {channel} joins files into a recording.",
    )
    numbered_within_groups: bool | None = Field(
        None,
        description="true says that subject 1 of one group is not subject 1 of another, and false "
        "that they are one person. By default the groups' names decide, and the input is refused "
        "if they cannot.",
    )
    participants: str | None = Field(
        None, description="the path of a participant table, in CSV, TSV or xlsx."
    )
    group_by: str | None = Field(None, description="the column that gives the groups.")
    bins: NumberOfBins | Annotated[list[float], Field(min_length=1)] | None = Field(
        None,
        description="for a numeric group_by: a list of the values at which a new group starts, "
        "or a number of equally large groups, up to 1,000.",
    )
    select: dict[str, Label | list[Label]] = Field(
        {}, description='a table of columns with the values to keep, as in {task = "rest"}.'
    )
    conditions: dict[str, Label | list[Label]] = Field(
        {},
        description='a table of conditions with their events, as in {rest = ["EO", "EC"]}. '
        'The event "no label" is all that has none.',
    )
    events: str | None = Field(
        None,
        description="each recording's file of events, from the recording's folder, as in "
        '"Hypnogram_{stem}.txt". {stem} is its name without the suffix, and * any text.',
    )
    event_seconds: Annotated[float, Field(ge=0.001, le=86_400)] | None = Field(
        None, description="the seconds of an epoch, where that file has a label for each."
    )
    event_start: Offset | None = Field(
        None,
        description="the second of the signal at which that file's first epoch begins, or from "
        "which its onsets count.",
    )
    event_clock: bool | None = Field(
        None,
        description="true says that a time such as 01:30:00 in that file is a time of day, and "
        "false that it counts from the start of the recording.",
    )
    event_column: Label | None = Field(
        None,
        description="the column, channel or variable with the labels, in that file or the "
        "recording.",
    )
    event_window: tuple[Offset, Offset] | None = Field(
        None,
        description="[start, stop] in seconds around each such event, within a week. By default "
        "its duration, or else until the next event.",
    )
    skip_bad: bool = Field(False, description="true goes on without the files that have a problem.")
    variable: str | None = Field(
        None,
        description="the name of the signal in .mat and .npz files, or of the stream in XDF files, "
        "that hold several.",
    )
    encoding: str | None = Field(
        None, description='the code page of text that is not Unicode, such as "cp1251".'
    )
    decimal: Literal[".", ","] | None = Field(
        None, description='"." or ",": the decimal mark, where a table leaves it in doubt.'
    )
    empty_rows: Literal["skip", "break"] | None = Field(
        None, description='"skip" or "break": what a row of empty cells inside a recording means.'
    )

    @field_validator("participants", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("axes", mode="before")
    @classmethod
    def _axes_as_list(cls, value: Any) -> Any:
        return re.findall(r"[a-z]{2,}", value.lower()) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.bins is not None and self.group_by is None:
            raise ValueError("bins needs group_by, the numeric column to cut.")
        if self.axes is not None and sorted(self.axes) != ["channels", "samples", "trials"]:
            raise ValueError("axes must name each of channels, samples and trials once.")
        if self.event_seconds and not (self.events or self.event_column):
            raise ValueError("event_seconds needs events, the file with a label for each epoch.")
        if self.event_window and self.event_window[0] >= self.event_window[1]:
            raise ValueError("event_window must start before it stops.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"a".decode(self.encoding or "utf-8", "ignore")
        except LookupError:
            raise ValueError(f"encoding = {self.encoding!r} is no known code page.") from None
        return self

    def wanted_events(self) -> list[str]:
        """Return the names of all events that the conditions ask for."""
        return [name for names in self.conditions.values() for name in as_list(names)]

    def with_preset(self) -> "InputOptions":
        preset = PRESETS.get(self.preset or "", {})
        defaults = {name: value for name, value in preset.items() if getattr(self, name) is None}
        return self.model_copy(update=defaults)
