"""What a recording states of how it was made. Its log keeps this from the file to the last step."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import xarray as xr

from eegdask.corpus.montage import Cap
from eegdask.corpus.store import logs
from eegdask.errors import InputError, counted, listing

_NO_FILTER = "none"  # as a log has it


@dataclass(frozen=True)
class Stated:
    """None is what the recording does not say."""

    reference: str | None = None
    device: str | None = None
    recorded_sfreq: float | None = None
    cap: Cap | None = None  # where the electrodes lie, if their names do not say
    trial_step: float | None = None  # of stored epochs: the seconds from one to the next
    high_pass: float | None = None  # Hz; 0 is a stated lack of the filter
    low_pass: float | None = None
    has_wrong_unit: bool | None = None  # no EEG has its amplitude in microvolts

    @classmethod
    def of(cls, log: Mapping[str, Any]) -> "Stated":
        values: dict[str, Any] = {field.name: log.get(field.name) for field in fields(cls)}
        lacking = [name for name in ("high_pass", "low_pass") if values[name] == _NO_FILTER]
        values.update(dict.fromkeys(lacking, 0.0))
        return cls(**values)

    def as_log(self) -> dict[str, Any]:
        lacking = [name for name in ("high_pass", "low_pass") if getattr(self, name) == 0]
        values = vars(self) | dict.fromkeys(lacking, _NO_FILTER)
        return {name: value for name, value in values.items() if value}


def stated_in(corpus: xr.Dataset) -> list[Stated]:
    """Return what each recording states."""
    return list(map(Stated.of, logs(corpus)))


def require_microvolts(corpus: xr.Dataset) -> None:
    """Refuse to give an amplitude or a power of recordings whose unit must be wrong."""
    pairs = zip(corpus["recording"].to_numpy().tolist(), stated_in(corpus), strict=True)
    if names := [str(name) for name, stated in pairs if stated.has_wrong_unit]:
        raise InputError(
            f"No EEG has the amplitude of {counted(len(names), 'recording')} in microvolts: "
            f"{listing(names, 5)}. Read them again with their true unit. For files that is "
            "input.unit, with input.unit_overrides=true if their headers state another. For "
            '`from_arrays` and `from_mne` it is unit=, as in unit="V".'
        )
