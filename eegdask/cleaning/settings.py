"""What can be chosen about cleaning."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from eegdask.core.options import Options
from eegdask.corpus.dataset import channel_names, channel_numbers, eye_names, recording_table
from eegdask.corpus.describe import cap_in
from eegdask.corpus.montage import directions
from eegdask.corpus.rates import check_band, folded, rate_ratio
from eegdask.corpus.upgrade import SETTINGS_ADDED_LATER
from eegdask.errors import InputError, listing

Off = Literal[False]
Edge = Annotated[float, Field(ge=0)]
Notch = Annotated[float, Field(gt=1)]  # its stop band and transition reach 1 Hz to each side

STABLE_STEPS = 100  # over which `ica_stable` compares AMICA's components

_USUAL_BAND = (1.0, 40.0)
AUTOMATIC_STEPS = ("notch", "bad_channels", "bad_stretches")
_OF_THE_RATE = {"resample", "fit_to_rate"}
_CLEANING_RATE = 128  # the lowest at which spikes and muscle can be told from other waves
_SAME_RATE = 1.001
# Relative to half the sampling rate:
_HIGHEST_EDGE = 0.9  # a higher one leaves no room for the filter's transition
_ANTI_ALIASED = 1.2  # resampling removes what lies above


class CleaningOptions(Options):
    bandpass: Off | tuple[Edge, Edge] = Field(
        _USUAL_BAND,
        description="the pass band as [low, high] in Hz, with 0 for an open end, or false. If this "
        "and ica are both false, so by default are notch, bad_channels and bad_stretches.",
    )
    bandpass_by_condition: dict[str, tuple[Edge, Edge]] = Field(
        {}, description="a table of conditions with their own pass band, as in {task = [3, 50]}."
    )
    filter: Literal["fir", "butterworth"] = Field(
        "fir", description='"fir" (MNE\'s default design) or "butterworth" (4th order).'
    )
    padding: Literal["odd", "even"] = Field(
        "even",
        description='how an FIR filter mirrors a stretch\'s ends: "odd" as MNE does, or "even", '
        "which turns no hum into slow waves.",
    )
    notch: Off | Literal["auto"] | Notch | list[Notch] = Field(
        "auto",
        description='a frequency to remove, above 1 Hz; a list of them; "auto" (the mains); '
        "or false.",
    )
    bad_channels: bool = Field(
        True, description="true blanks channels that are flat, far too large or unlike all others."
    )
    bad_stretches: bool = Field(
        True, description="true blanks gross artefacts, and the blinks that ICA leaves."
    )
    artefacts: Literal["size", "evidence"] = Field(
        "evidence",
        description='"evidence" makes ica remove eye, muscle and heart, and bad_stretches keep '
        'what may be brain and blank blinks. "size" does neither.',
    )
    reference: Off | str | list[str] = Field(
        False, description='"average", a channel, a list of channels, or false.'
    )
    ica: Off | Literal["fastica", "picard", "amica"] = Field(
        "fastica", description='"fastica", "picard", "amica" or false.'
    )
    ica_sized: bool = Field(
        True,
        description="true fits as many components as the corpus supports. Below 12 it fits none, "
        "unless another ica_ setting asks for components.",
    )
    ica_label: Off | Annotated[float, Field(gt=0, le=1)] = Field(
        False,
        description="the ICLabel probability of an artefact that removes a component, or false.",
    )
    ica_keep: bool = Field(False, description="true keeps the unmixing matrix in the store.")
    ica_max_iter: int = Field(1000, ge=1, description="the most ICA iterations, at least 1.")
    ica_stable: Off | Annotated[float, Field(gt=0, lt=1)] = Field(
        False,
        description="AMICA stops when every component keeps this correlation with itself over "
        f"{STABLE_STEPS} iterations; in (0, 1), or false.",
    )
    ica_extra_iter: int = Field(
        0, ge=0, description="the iterations beyond ica_max_iter that ica_stable may take, from 0."
    )
    ica_kurtosis: Off | PositiveFloat = Field(
        False, description="the excess kurtosis above which a component is removed, or false."
    )
    ica_eye_channels: list[str] = Field(
        [], description="a list of channels; components that correlate with one are removed."
    )
    ica_eye_correlation: float = Field(
        0.7, gt=0, le=1, description="the absolute correlation that counts for that, in (0, 1]."
    )
    ica_max_removed: float = Field(
        0.25, ge=0, lt=1, description="the largest share of components to remove, in [0, 1)."
    )
    resample: Off | PositiveFloat = Field(
        False, description="a rate in Hz to resample to, with an anti-aliasing filter, or false."
    )
    fit_to_rate: bool = Field(
        False,
        description="true resamples only downwards, and fits any filter to the rate, which the "
        "default band always is.",
    )
    decimate: Off | Annotated[int, Field(ge=1)] = Field(
        1, description="keep every n-th sample, with no filter; a whole number from 1."
    )
    normalize: Off | Literal["zscore", "minmax"] = Field(
        False, description='"zscore", "minmax" (to [0, 1]) or false.'
    )

    @classmethod
    def stored(cls, settings: Mapping[str, Any]) -> Self:
        """Return the settings that a store or a result of any release records."""
        return cls.checked(SETTINGS_ADDED_LATER | dict(settings))

    @model_validator(mode="before")
    @classmethod
    def _as_recorded_without_filter_and_ica(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("bandpass") is values.get("ica") is False:
            return dict.fromkeys(AUTOMATIC_STEPS, False) | dict(values)
        return values

    # Where they do nothing they are off, so that equal cleanings have equal settings.
    @field_validator("ica_stable")
    @classmethod
    def _only_for_amica(cls, value: float, info: ValidationInfo) -> float:
        return value if info.data.get("ica") == "amica" else False

    @field_validator("ica_extra_iter")
    @classmethod
    def _only_until_stable(cls, value: int, info: ValidationInfo) -> int:
        return value if info.data.get("ica_stable") else 0

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        for band in self.bands:
            low, high = band
            if not any(band) or 0 < high <= low:
                raise ValueError(f"bandpass = {list(band)} is wrong: low must be below high.")
        if self.ica and self.ica_keep and self.normalize:
            raise ValueError("ica_keep cannot be used with normalize, which rescales the channels.")
        return self

    @property
    def bands(self) -> list[tuple[float, float]]:
        return [band for band in (self.bandpass, *self.bandpass_by_condition.values()) if band]

    def for_condition(self, condition: str) -> "CleaningOptions":
        bands = {name.casefold(): band for name, band in self.bandpass_by_condition.items()}
        return self.model_copy(update={"bandpass": bands.get(condition.casefold(), self.bandpass)})

    @property
    def notches(self) -> list[float]:
        if isinstance(self.notch, list):
            return self.notch
        return [self.notch] if self.notch and self.notch != "auto" else []

    @property
    def reference_channels(self) -> list[str]:
        if isinstance(self.reference, str):
            return [] if self.reference == "average" else [self.reference]
        return self.reference or []

    @property
    def changes_nothing(self) -> bool:
        steps = (self.bands, self.notch, self.reference, self.ica, self.resample, self.normalize)
        return not any(steps) and not self.blanks and self.decimate <= 1

    @property
    def blanks(self) -> bool:
        return self.bad_channels or self.bad_stretches

    @property
    def by_evidence(self) -> bool:
        return self.artefacts == "evidence"

    @property
    def asks_for_components(self) -> bool:
        """Whether the user has a use for them, however few the corpus supports."""
        rules = (self.ica_label, self.ica_kurtosis, self.ica_eye_channels)
        return self.ica_keep or self.ica == "amica" or any(rules)

    def is_like(self, other: "CleaningOptions") -> bool:
        """Whether the two differ at most in the rate that they end at."""
        return self.model_dump(exclude=_OF_THE_RATE) == other.model_dump(exclude=_OF_THE_RATE)

    def final_rate(self, sfreq: float) -> float:
        return (self.at_rate(sfreq).resample or sfreq) / (self.decimate or 1)

    def working_rate(self, sfreq: float) -> float:
        """The rate at which recordings are filtered and decomposed."""
        comes_first = self.fit_to_rate or self.resample >= _CLEANING_RATE
        if comes_first and self.resample and sfreq > _SAME_RATE * self.resample:
            return self.resample
        return sfreq

    def place_of(self, frequency: float, sfreq: float) -> float | None:
        """Where a recorded frequency lies at the working rate, or None if it is not there."""
        rate = self.working_rate(sfreq)
        if frequency > min(sfreq, _ANTI_ALIASED * rate) / 2:
            return None
        return folded(frequency, rate)

    def at_rate(self, sfreq: float) -> "CleaningOptions":
        """Return the nearest settings that recordings at this rate allow."""
        rate = self.working_rate(sfreq)
        if not (self.fit_to_rate or rate < sfreq or self.bandpass == _USUAL_BAND):
            return self
        band = _band_at(self.bandpass or (0, 0), rate)
        bands = self.bandpass_by_condition.items()
        places = [self.place_of(frequency, sfreq) for frequency in self.notches]
        fitted = {
            "resample": False if self.fit_to_rate and rate == sfreq else self.resample,
            "bandpass": band if any(band) else False,
            "bandpass_by_condition": {name: _band_at(edges, rate) for name, edges in bands},
            "notch": [hz for hz in places if hz] if places else self.notch,
        }
        return self.model_copy(update=fitted)

    def check_against(self, corpus: xr.Dataset) -> None:
        """Refuse settings that these recordings cannot satisfy."""
        sfreq = corpus.attrs["sfreq"]
        channels = channel_names(corpus)
        eyes = eye_names(corpus)
        for name, frequency in [] if self.fit_to_rate else self._frequencies(corpus):
            room = 1 if name == "notch" else 0  # Hz, for the stop band and its transition
            if frequency >= sfreq / 2 - room:
                raise InputError(
                    f"preprocess.{name} asks for {frequency:g} Hz, but recordings at {sfreq:g} Hz "
                    f"hold only frequencies below {sfreq / 2:g} Hz."
                )
        if self.ica == "amica" and not self.ica_stable and find_spec("jamica") is None:
            raise InputError(
                "AMICA needs another package. Install it with: pip install jamica\n"
                "Or use our own, quicker fit of it: --set preprocess.ica_stable=0.999"
            )
        if self.ica and self.ica_label:
            _check_iclabel(corpus)
        self._check_sizes(corpus)
        if self.reference and len(channels) == 1:
            raise InputError("preprocess.reference would leave nothing of a single channel.")
        _check_channels("reference", self.reference_channels, channels)
        _check_channels("ica_eye", self.ica_eye_channels, [*channels, *eyes])

    def _check_sizes(self, corpus: xr.Dataset) -> None:
        sfreq = corpus.attrs["sfreq"]
        fitted = self.at_rate(sfreq)
        try:
            rate_ratio(sfreq, fitted.resample or sfreq)
        except InputError as error:
            raise InputError(f"preprocess.resample: {error}") from None
        for condition in set(recording_table(corpus).get("condition", [""])):
            band = fitted.for_condition(condition).bandpass or (0, 0)
            check_band("preprocess.bandpass", band, self.working_rate(sfreq))

    def _frequencies(self, corpus: xr.Dataset) -> list[tuple[str, float]]:
        """Every notch and band edge that applies to the corpus, with its setting's name."""
        frequencies = [("notch", frequency) for frequency in self.notches]
        for condition in set(recording_table(corpus).get("condition", [""])):
            band = self.for_condition(condition).bandpass
            name = "bandpass" if band is self.bandpass else f"bandpass_by_condition.{condition}"
            if band and band != _USUAL_BAND:
                frequencies += [(name, edge) for edge in band]
        return frequencies


def _band_at(band: tuple[float, float], rate: float) -> tuple[float, float]:
    """Fit a band to a rate. An edge beyond it becomes an open end, and one near it is lowered."""
    low, high = band
    highest = round(_HIGHEST_EDGE * rate / 2, 2)
    return (low if low < highest else 0.0, min(high, highest) if high < rate / 2 else 0.0)


def _check_iclabel(corpus: xr.Dataset) -> None:
    if find_spec("mne_icalabel") is None or find_spec("onnxruntime") is None:
        raise InputError(
            "preprocess.ica_label needs two more packages. Install them with: "
            "pip install mne-icalabel onnxruntime"
        )
    channels = channel_names(corpus)
    places = directions(channels, cap_in(corpus))  # (channel, 3)
    unplaced = [name for name, place in zip(channels, places, strict=True) if np.isnan(place[0])]
    if unplaced:
        raise InputError(
            "preprocess.ica_label needs the position of every channel, and none is known for "
            f"{listing(unplaced)}. Give them 10-05 names, leave them out, or set it to false."
        )


def _check_channels(setting: str, names: list[str], known: list[str]) -> None:
    try:
        channel_numbers(names, known)
    except InputError as error:
        raise InputError(f"preprocess.{setting}: {error}") from None
