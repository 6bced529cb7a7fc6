"""What can be said about the input files."""

from typing import Any, Literal

from pydantic import Field, PositiveFloat

from eegdask.options import Options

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


class InputOptions(Options):
    preset: Literal["adhd-children"] | None = Field(
        None, description='"adhd-children": the rate, channels and folders of that cohort.'
    )
    sfreq: PositiveFloat | None = Field(
        None, description="the sampling rate in Hz, above 0, of files that do not state one."
    )
    channels: list[str] | None = Field(
        None,
        min_length=1,
        description="a list of names: in order for files that name no channels, and a selection "
        "for those that do.",
    )

    def with_preset(self) -> "InputOptions":
        known = PRESETS.get(self.preset or "", {})
        return self.model_copy(update={k: v for k, v in known.items() if getattr(self, k) is None})
