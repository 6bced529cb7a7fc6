"""What is to be measured, decided once for a corpus."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from eegdask.core.paths import fingerprint
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.origins import PassBand, pass_bands, require_microvolts, stated_in
from eegdask.corpus.rates import scaled_length
from eegdask.corpus.spectra import band_masks
from eegdask.corpus.store import logs
from eegdask.errors import InputError, counted, warn
from eegdask.features import validity
from eegdask.features.aperiodic import USUAL_RANGE
from eegdask.features.declaration import Measure, Setup
from eegdask.features.pairs import THREE_POINTS
from eegdask.features.registry import FeatureOptions, resolve_measures
from eegdask.features.scales import Scales
from eegdask.features.settings import ScaleOptions
from eegdask.features.spectral import highest_estimated_hz
from eegdask.features.validity import Bounds
from eegdask.version import __version__

DEFINITIONS = 2  # of the measures. Raise it with any change in their values.
MOST_PAIRED_CHANNELS = 300
_VALUES_A_BLOCK = 2**23  # of the signal that a task reads, and of the features that it returns
_MOST_EPOCHS_A_BLOCK = 128
_MOST_EPOCHS = 1_000_000  # of one recording
_MICROVOLTS = re.compile(r"uV(\^2)?")


@dataclass(frozen=True)
class Recipe(Setup):
    """All that a task needs beside its recordings."""

    declared: Mapping[str, Measure]  # by name, for at least its `kinds`
    is_normalised: bool  # so that its power has no unit

    @classmethod
    def of(
        cls,
        corpus: xr.Dataset,
        options: ScaleOptions,
        kinds: Sequence[str | Measure] | None = None,
    ) -> "Recipe":
        """Decide how to measure a corpus, or refuse what it cannot give.

        `kinds` stand in for those of the options. They are names of the registry's measures, also
        of those that are not offered to users, or a study's own measures.
        """
        whole = FeatureOptions.checked(options.model_dump())
        measures = resolve_measures(whole.kinds if kinds is None else kinds)
        scales = Scales.of(corpus, whole)
        is_normalised = any(done["normalize"] for done in corpus.attrs.get("cleaning", []))
        if not is_normalised and any(_MICROVOLTS.search(own.unit) for own in measures.values()):
            require_microvolts(corpus)
        between = whole.fit_range or USUAL_RANGE
        if "fit_status" in measures and whole.fit_range:
            validity.check_range(whole.fit_range, scales.held_hz, scales.recorded_hz)
        elif "fit_status" in measures:
            between = validity.common_range(pass_bands(corpus), scales.highest_hz)
        if whole.epoch and not whole.step:
            whole = whole.model_copy(update={"step": _trial_step(corpus, whole.epoch)})
        channels, sfreq = channel_names(corpus), corpus.attrs["sfreq"]
        recipe = cls(
            whole, tuple(measures), channels, sfreq, scales, between, measures, is_normalised
        )
        if "channel_pair" in recipe.dims and not 2 <= len(channels) <= MOST_PAIRED_CHANNELS:
            raise InputError(
                f"Coupling needs 2 to {MOST_PAIRED_CHANNELS} channels, and these recordings have "
                f"{len(channels)}."
            )
        if whole.epoch:
            recipe._check_epochs(int(corpus["n_samples"].max()))
        return recipe

    @property
    def measures(self) -> dict[str, Measure]:
        return {kind: self.declared[kind] for kind in self.kinds}

    @property
    def dims(self) -> set[str]:
        return {dim for measure in self.measures.values() for dim in measure.dims}

    def find_bounds(
        self, corpus: xr.Dataset, most_samples: np.ndarray | None = None
    ) -> list[Bounds]:
        """Return what holds for each recording."""
        entries = logs(corpus)
        ignores_filters = any(measure.ignores_filters for measure in self.measures.values())
        bands = [PassBand()] * len(entries) if ignores_filters else pass_bands(corpus)
        epoch = self.options.epoch
        runs = [validity.scored_runs(log, epoch, self.step) if epoch else [] for log in entries]
        limits = [None] * len(entries) if most_samples is None else most_samples.tolist()
        return list(map(Bounds, bands, runs, limits))

    def announce(self, corpus: xr.Dataset) -> None:
        """Warn of what cannot be measured as it was asked for."""
        self.scales.announce()
        epoch = self.options.epoch
        if epoch and {stated.trial_step for stated in stated_in(corpus)} - {None, self.step}:
            warn(
                "Some recordings are cut into trials, and the epochs do not keep to those. They "
                "do if all trials have one length, `epoch` is that length, and there is no `step`."
            )
        texts = (measure.warning(self) for measure in self.measures.values() if measure.warning)
        for text in dict.fromkeys(filter(None, texts)):
            warn(text)
        self._announce_filters(corpus)

    def _announce_filters(self, corpus: xr.Dataset) -> None:
        bands = pass_bands(corpus)
        if "fit_status" in self.kinds and not self.options.fit_range and len(set(bands)) > 1:
            low, high = self.fit_range
            warn(f"The filters differ, so all exponents are fitted from {low:g} to {high:g} Hz.")
        for band, n in Counter(bands).items():
            names = []
            for kind, measure in self.measures.items():
                if measure.is_ruled_out(self, band):
                    names.append(kind)
                elif measure.invalid_part and (part := measure.invalid_part(self, band)):
                    names.append(part)
            if names:
                warn(
                    f"The filters and the rate of {counted(n, 'recording')} leave {band.low:g} to "
                    f"{min(band.high, self.scales.held_hz):g} Hz, so these are NaN: "
                    f"{'; '.join(names)}."
                )

    def _check_epochs(self, longest: int) -> None:
        n_epochs = self.n_epochs(longest, Bounds())
        if not n_epochs:
            raise InputError(
                f"The longest recording has {longest / self.sfreq:.3g} s, so it holds no epoch of "
                f"{self.options.epoch:g} s."
            )
        if n_epochs > _MOST_EPOCHS:
            raise InputError(
                f"A recording would have {n_epochs:,} epochs, and the limit is {_MOST_EPOCHS:,}. "
                "Give a longer step."
            )

    @property
    def settings(self) -> dict[str, Any]:
        decided: dict[str, Any] = {"kinds": list(self.kinds), "definitions": DEFINITIONS}
        if self.wants("fit_status"):
            decided["fitted_range"] = list(self.fit_range)
        return self.options.model_dump(mode="json") | decided

    @property
    def key(self) -> str:
        """A hash of all that a recording's features depend on, but its samples and bounds."""
        held = [
            self.scales.delays,
            highest_estimated_hz(self),
            self.scales.highest_hz,
            self.scales.has_spectrum,
        ]
        is_chosen = bool(self.options.fit_range)
        return fingerprint(__version__, self.settings, self.channels, self.sfreq, held, is_chosen)

    def units(self, kind: str) -> str:
        unit = self.declared[kind].unit
        return _MICROVOLTS.sub("1", unit) if self.is_normalised else unit

    @property
    def step(self) -> float:
        return self.options.step or self.options.epoch or 0

    def onsets(self, epochs: range, bounds: Bounds) -> np.ndarray:
        """Return the seconds at which these epochs start, or NaN."""
        return validity.epoch_onsets(epochs, bounds.runs, self.options.epoch or 0, self.step)

    def in_samples(self, seconds: np.ndarray) -> np.ndarray:
        """Convert to samples of the resampled signal, whose true rate may be a little off."""
        return np.rint(seconds * self.sfreq * float(self.scales.ratio)).astype(np.int64)

    def n_epochs(self, n_samples: int, bounds: Bounds) -> int:
        """Count a recording's epochs, up to its last whole one."""
        room = scaled_length(n_samples, self.scales.ratio) - self.epoch_samples
        n = max(0, int(room / (self.step * self.sfreq * float(self.scales.ratio))) + 2)
        while n:
            onset = self.onsets(range(n - 1, n), bounds)
            if not np.isnan(onset[0]) and self.in_samples(onset)[0] <= room:
                break
            n -= 1
        return n

    @property
    def epochs_a_block(self) -> int:
        samples = max(self.step, self.options.epoch or 0) * max(self.sfreq, self.options.rate)
        values = len(self.scales.delays) * len(self.motifs.texts)
        if self.wants("excess"):
            values += len(self.scales.delays) * len(self.channels) * len(THREE_POINTS) ** 2 // 2
        by_size = _VALUES_A_BLOCK // (len(self.channels) * max(samples, values))
        return int(np.clip(by_size, 1, _MOST_EPOCHS_A_BLOCK))

    def coordinates(self) -> dict[str, list[Any]]:
        """Return the labels of the dimensions that its measures have."""
        labels: dict[str, list[Any]] = {
            "channel": self.channels,
            "scale_ms": self.scales.ms,
            "pattern": self.motifs.texts.tolist(),
            "frequency": self.scales.hz.astype(float).tolist(),
            "band": list(band_masks(self.scales.hz)),
        }
        for measure in self.measures.values():
            labels |= {dim: list(values) for dim, values in measure.labels.items()}
        used = self.dims
        if "channel_pair" in used:
            labels["channel_pair"] = [f"{a} ~ {b}" for a, b in combinations(self.channels, 2)]
        return {dim: values for dim, values in labels.items() if dim in used}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each measure, for one recording or epoch."""
        sizes = {dim: len(values) for dim, values in self.coordinates().items()}
        return {kind: tuple(sizes[dim] for dim in own.dims) for kind, own in self.measures.items()}


def _trial_step(corpus: xr.Dataset, epoch: float) -> float | None:
    """Return the seconds from trial to trial if each epoch is one. A break lies between them."""
    stated = stated_in(corpus)
    step, *others = {own.trial_step for own in stated}
    if others or step is None:
        return None
    slowest = min(own.recorded_sfreq or np.inf for own in stated)
    return step if 0 < step - epoch < 2.5 / slowest else None  # MNE's trials hold both ends
