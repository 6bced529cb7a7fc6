"""What is to be measured, decided once for a corpus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

import eegdask
from eegdask.core.paths import fingerprint
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.describe import cap_in
from eegdask.corpus.rates import scaled_length
from eegdask.corpus.spectra import band_masks
from eegdask.corpus.store import logs
from eegdask.engine.smoothing import lead
from eegdask.errors import InputError, listing, warn
from eegdask.features.aperiodic import USUAL_RANGE
from eegdask.features.ordinal import MEASURED_LENGTH, ORDINAL_MEASURES
from eegdask.features.quality import QUALITY_KINDS, QUANTITIES, spectrum_hz
from eegdask.features.scales import Scales
from eegdask.features.settings import PIECE_SECONDS, FeatureOptions, ScaleOptions
from eegdask.features.vocabulary import Vocabulary, vocabulary

_VALUES_A_BLOCK = 2**23  # of the signal that a task reads, and of the features that it returns
_FITTED = ("aperiodic_exponent", "peak_frequency")
ASYMMETRIES = ("rise", "peak")
_MOST_EPOCHS_A_BLOCK = 128
_MOST_EPOCHS = 1_000_000  # of one recording


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]  # after `recording` and any `epoch`
    units: str = ""
    dtype: str = "float64"


_BY_MOTIF = ("channel", "scale_ms", "pattern")
VARIABLES = {
    "motif_rate": Variable(_BY_MOTIF, "share of windows", "float32"),
    **dict.fromkeys(ORDINAL_MEASURES, Variable(("channel", "scale_ms"))),
    **dict.fromkeys(("approximate_entropy", "sample_entropy"), Variable(("channel",), "nats")),
    "power": Variable(("channel", "frequency"), "uV^2/Hz"),
    "band_power": Variable(("channel", "band"), "uV^2"),
    "aperiodic_exponent": Variable(("channel",)),
    "peak_frequency": Variable(("channel",), "Hz"),
    "excess": Variable(
        ("channel_pair", "scale_ms", "pattern_a", "pattern_b"), "share of windows", "float32"
    ),
    "wsmi": Variable(("channel_pair", "scale_ms")),
    "seconds": Variable((), "s"),
    # The tests of `discover` and `coupling`, and the confound audit, need these too.
    "motif_count": Variable(_BY_MOTIF, dtype="uint32"),
    "motif_imbalance": Variable(_BY_MOTIF, dtype="uint32"),  # between a recording's two halves
    "step_products": Variable(("channel", "scale_ms", "half", "lag")),
    "power_by_runs": Variable(("channel", "frequency"), "dB"),
    "segments": Variable(("channel",)),
    "wave_form": Variable(("channel", "scale_ms", "asymmetry")),
    "coherency": Variable(("channel_pair", "band", "complex_part"), dtype="float32"),
    "band_correlation": Variable(("channel_pair", "band", "complex_part"), dtype="float32"),
    "quality": Variable(("channel", "quantity")),
    "recorded_spectrum": Variable(("recorded_hz",), "dB", "float32"),  # the median channel's
}
PAIR_KINDS = tuple(name for name, variable in VARIABLES.items() if "channel_pair" in variable.dims)
THREE_POINTS = ["1 2 3", "1 3 2", "2 1 3", "2 3 1", "3 1 2", "3 2 1"]
MOST_PAIRED_CHANNELS = 300


@dataclass(frozen=True)
class Recipe:
    """All that a task needs beside its recordings."""

    options: FeatureOptions
    kinds: tuple[str, ...]  # of VARIABLES, `seconds` among them
    channels: list[str]
    sfreq: float  # of the corpus
    _scales: Scales | None  # the recordings' quality needs none
    cap: str | None = None

    @classmethod
    def of(
        cls, corpus: xr.Dataset, options: ScaleOptions, kinds: Sequence[str] | None = None
    ) -> "Recipe":
        """`kinds` stand in for those of the options, and may be any of VARIABLES."""
        whole = FeatureOptions.checked(options.model_dump())
        wanted = {*(whole.kinds if kinds is None else kinds), "seconds"}
        ordered = tuple(name for name in VARIABLES if name in wanted)
        scales = None if wanted <= {*QUALITY_KINDS, "seconds"} else Scales.of(corpus, whole)
        if wanted & set(_FITTED) and not whole.fit_range:
            whole = whole.model_copy(update={"fit_range": _passed_range(corpus)})
        if whole.epoch and not whole.step:
            whole = whole.model_copy(update={"step": _trial_step(corpus, whole.epoch)})
        recipe = cls(
            whole, ordered, channel_names(corpus), corpus.attrs["sfreq"], scales, cap_in(corpus)
        )
        if recipe.wants(*PAIR_KINDS) and not 2 <= len(recipe.channels) <= MOST_PAIRED_CHANNELS:
            raise InputError(
                f"Coupling needs 2 to {MOST_PAIRED_CHANNELS} channels, and these recordings have "
                f"{len(recipe.channels)}."
            )
        if whole.epoch:
            recipe._check_epochs(int(corpus["n_samples"].max()))
        return recipe

    def announce(self, corpus: xr.Dataset) -> None:
        """Warn of what cannot be measured as it was asked for."""
        self.scales.announce()
        epoch = self.options.epoch
        if epoch and {log.get("trial_step") for log in logs(corpus)} - {None, self.step}:
            warn(
                "Some recordings are cut into trials, and the epochs do not keep to those. They "
                "do if all trials have one length, `epoch` is that length, and there is no `step`."
            )
        if epoch and epoch < 1 and self.wants("power", "band_power", *_FITTED):
            warn("A spectrum needs 1 s, so in these epochs it and its measures are NaN.")
        pairs = zip(self.scales.ms, self.scales.delays, strict=True)
        too_slow = [f"{ms:.3g}" for ms, delay in pairs if self.piece_windows(delay) < 1]
        if too_slow and self.wants("wsmi"):
            warn(f"wSMI at {listing(too_slow)} ms is NaN. It needs a longer piece.")
        if too_slow and self.wants(*ORDINAL_MEASURES):
            warn(f"The entropies at {listing(too_slow)} ms are NaN. They need a longer piece.")

    def piece_windows(self, delay: int) -> int:
        """Those that the ordinal measures count in a piece without a break."""
        return self.piece_samples - 2 * lead(delay) - (MEASURED_LENGTH - 1) * delay

    def _check_epochs(self, longest: int) -> None:
        n_epochs = self.n_epochs(longest)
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
    def scales(self) -> Scales:
        assert self._scales is not None
        return self._scales

    @property
    def has_scales(self) -> bool:
        return self._scales is not None

    @property
    def motifs(self) -> Vocabulary:
        return vocabulary(self.options.max_length, self.options.encoding)

    @property
    def settings(self) -> dict[str, Any]:
        return self.options.model_dump(mode="json") | {"kinds": list(self.kinds)}

    @property
    def key(self) -> str:
        """Of all that a recording's features depend on, beside its samples."""
        held = (
            [self.scales.delays, self.scales.highest_hz, self.scales.has_spectrum]
            if self._scales
            else None
        )
        return fingerprint(eegdask.__version__, self.settings, self.channels, self.sfreq, held)

    def with_quality(self) -> "Recipe":
        """So that the same pass serves the confound audit."""
        return replace(self, kinds=(*self.kinds, *QUALITY_KINDS))

    def wants(self, *kinds: str) -> bool:
        return any(kind in self.kinds for kind in kinds)

    @property
    def piece_samples(self) -> int:
        seconds = self.options.piece or self.options.epoch or PIECE_SECONDS
        return round(seconds * self.options.rate)

    @property
    def epoch_samples(self) -> int:
        return round((self.options.epoch or 0) * self.options.rate)

    @property
    def step(self) -> float:
        return self.options.step or self.options.epoch or 0

    def epoch_starts(self, epochs: range) -> np.ndarray:
        """In samples of the resampled signal, whose true rate may be a little off."""
        true_rate = self.sfreq * float(self.scales.ratio)
        return np.rint(np.array(epochs) * self.step * true_rate).astype(np.int64)

    def n_epochs(self, n_samples: int) -> int:
        """The whole ones in a recording."""
        room = scaled_length(n_samples, self.scales.ratio) - self.epoch_samples
        n = max(0, int(room / (self.step * self.sfreq * float(self.scales.ratio))) + 2)
        while n and self.epoch_starts(range(n - 1, n))[0] > room:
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
        """Of the dimensions that its variables have."""
        labels: dict[str, list[Any]] = {"channel": self.channels, "quantity": list(QUANTITIES)}
        labels["recorded_hz"] = spectrum_hz(self.sfreq).tolist()
        if self._scales:
            labels |= {
                "scale_ms": self.scales.ms,
                "pattern": self.motifs.texts.tolist(),
                "frequency": self.scales.hz.astype(float).tolist(),
                "band": list(band_masks(self.scales.hz)),
                "half": [0, 1],
                "lag": [0, 1, 2],
                "asymmetry": list(ASYMMETRIES),
                **dict.fromkeys(("pattern_a", "pattern_b"), THREE_POINTS),
                "complex_part": ["real", "imaginary"],
            }
        if self.wants(*PAIR_KINDS):
            labels["channel_pair"] = [f"{a} ~ {b}" for a, b in combinations(self.channels, 2)]
        used = {dim for kind in self.kinds for dim in VARIABLES[kind].dims}
        return {dim: values for dim, values in labels.items() if dim in used}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of each variable, for one recording or epoch."""
        sizes = {dim: len(values) for dim, values in self.coordinates().items()}
        return {kind: tuple(sizes[dim] for dim in VARIABLES[kind].dims) for kind in self.kinds}


def _passed_range(corpus: xr.Dataset) -> tuple[float, float]:
    """A filter's own slope would be taken for that of the EEG."""
    low, high = USUAL_RANGE
    for number, options in enumerate(corpus.attrs.get("cleaning", [])):
        applied = options | corpus.attrs.get("cleaning_applied", {}).get(str(number), {})
        bands = [applied.get("bandpass"), *applied.get("bandpass_by_condition", {}).values()]
        for first, last in filter(None, bands):
            low, high = max(low, first or low), min(high, last or high)
    return low, high


def _trial_step(corpus: xr.Dataset, epoch: float) -> float | None:
    """If each epoch is a trial. A break of one sample lies between trials."""
    steps = {log.get("trial_step") for log in logs(corpus)}
    step = steps.pop()
    if steps or step is None:
        return None
    slowest = min(log["recorded_sfreq"] for log in logs(corpus))
    return step if 0 < step - epoch < 2.5 / slowest else None  # MNE's trials hold both ends
