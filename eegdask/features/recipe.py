"""What is to be measured, decided once for a corpus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

import eegdask
from eegdask.core.paths import fingerprint
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.origins.pass_bands import PassBand, pass_bands
from eegdask.corpus.origins.stated import require_microvolts, stated_in
from eegdask.corpus.rates import scaled_length
from eegdask.corpus.spectra import band_masks
from eegdask.corpus.store import logs
from eegdask.engine.smoothing import lead
from eegdask.errors import InputError, counted, listing, warn
from eegdask.features import validity
from eegdask.features.aperiodic import USUAL_RANGE
from eegdask.features.ordinal import BY_PIECE, FEWEST_PARTS, MEASURED_LENGTH, part_windows
from eegdask.features.scales import Scales
from eegdask.features.settings import PIECE_SECONDS, FeatureOptions, ScaleOptions
from eegdask.features.validity import Bounds
from eegdask.features.vocabulary import Vocabulary, vocabulary

DEFINITIONS = 2  # of the measures. Raise it with any change in their values.
_VALUES_A_BLOCK = 2**23  # of the signal that a task reads, and of the features that it returns
FITTED_KINDS = ("aperiodic_exponent", "peak_frequency")
ASYMMETRIES = ("rise", "peak")
_BEYOND_THE_FIT = 2  # Hz, so that hum at its end is seen whole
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
    **dict.fromkeys(BY_PIECE, Variable(("channel", "scale_ms"))),
    "irreversibility": Variable(("channel", "scale_ms"), "bits"),
    **dict.fromkeys(("approximate_entropy", "sample_entropy"), Variable(("channel",), "nats")),
    "power": Variable(("channel", "frequency"), "uV^2/Hz"),
    "band_power": Variable(("channel", "band"), "uV^2"),
    "aperiodic_exponent": Variable(("channel",)),
    "peak_frequency": Variable(("channel",), "Hz"),
    "alpha_frequency": Variable(("channel",), "Hz"),
    "fit_status": Variable(("channel",), dtype="float32"),  # a coordinate, and no measure
    "excess": Variable(
        ("channel_pair", "scale_ms", "pattern_a", "pattern_b"), "share of windows", "float32"
    ),
    "wsmi": Variable(("channel_pair", "scale_ms")),
    "seconds": Variable((), "s"),
    # The tests of `discover` and `coupling` need these too.
    "motif_count": Variable(_BY_MOTIF, dtype="uint32"),
    "motif_imbalance": Variable(_BY_MOTIF, dtype="uint32"),  # between a recording's two halves
    "step_products": Variable(("channel", "scale_ms", "half", "lag")),
    "power_by_runs": Variable(("channel", "frequency"), "dB"),
    "segments": Variable(("channel",)),
    "wave_form": Variable(("channel", "scale_ms", "asymmetry")),
    "coherency": Variable(("channel_pair", "band", "complex_part"), dtype="float32"),
    "band_correlation": Variable(("channel_pair", "band", "complex_part"), dtype="float32"),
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
    scales: Scales
    fit_range: validity.Range = USUAL_RANGE
    is_normalised: bool = False  # so that its power has no unit

    @classmethod
    def of(
        cls, corpus: xr.Dataset, options: ScaleOptions, kinds: Sequence[str] | None = None
    ) -> "Recipe":
        """`kinds` stand in for those of the options, and may be any of VARIABLES."""
        whole = FeatureOptions.checked(options.model_dump())
        wanted = {*(whole.kinds if kinds is None else kinds), "seconds"}
        wanted |= {"fit_status"} if wanted & set(FITTED_KINDS) else set()
        ordered = tuple(name for name in VARIABLES if name in wanted)
        scales = Scales.of(corpus, whole)
        is_normalised = any(done["normalize"] for done in corpus.attrs.get("cleaning", []))
        if wanted & {"power", "band_power"} and not is_normalised:
            require_microvolts(corpus)
        if whole.fit_range and "fit_status" in wanted:
            validity.check_range(whole.fit_range, scales.held_hz, scales.recorded_hz)
        between = whole.fit_range or USUAL_RANGE
        if "fit_status" in wanted and not whole.fit_range:
            between = validity.common_range(pass_bands(corpus), scales.highest_hz)
        if whole.epoch and not whole.step:
            whole = whole.model_copy(update={"step": _trial_step(corpus, whole.epoch)})
        channels, sfreq = channel_names(corpus), corpus.attrs["sfreq"]
        recipe = cls(whole, ordered, channels, sfreq, scales, between, is_normalised)
        if recipe.wants(*PAIR_KINDS) and not 2 <= len(recipe.channels) <= MOST_PAIRED_CHANNELS:
            raise InputError(
                f"Coupling needs 2 to {MOST_PAIRED_CHANNELS} channels, and these recordings have "
                f"{len(recipe.channels)}."
            )
        if whole.epoch:
            recipe._check_epochs(int(corpus["n_samples"].max()))
        return recipe

    def bounds_of(self, corpus: xr.Dataset, most_samples: np.ndarray | None = None) -> list[Bounds]:
        """Return what holds for each recording.

        The tests of `discover` take the spectrum as it is, since its audit judges the filters.
        """
        entries = logs(corpus)
        bands = [PassBand()] * len(entries) if self.wants("power_by_runs") else pass_bands(corpus)
        epoch = self.options.epoch
        runs = [validity.scored_runs(log, epoch, self.step) if epoch else [] for log in entries]
        limits = [None] * len(entries) if most_samples is None else most_samples.tolist()
        return list(map(Bounds, bands, runs, limits))

    def can_fit(self, band: PassBand) -> bool:
        return validity.can_fit(band, self.fit_range, bool(self.options.fit_range))

    def announce(self, corpus: xr.Dataset) -> None:
        """Warn of what cannot be measured as it was asked for."""
        self.scales.announce()
        epoch = self.options.epoch
        if epoch and {stated.trial_step for stated in stated_in(corpus)} - {None, self.step}:
            warn(
                "Some recordings are cut into trials, and the epochs do not keep to those. They "
                "do if all trials have one length, `epoch` is that length, and there is no `step`."
            )
        if (
            epoch
            and epoch < 1
            and self.wants("power", "band_power", "alpha_frequency", *FITTED_KINDS)
        ):
            warn("A spectrum needs 1 s, so in these epochs it and its measures are NaN.")
        by_ms = {
            f"{ms:.3g}": delay for ms, delay in zip(self.scales.ms, self.scales.delays, strict=True)
        }
        too_slow = [ms for ms, delay in by_ms.items() if self.piece_windows(delay) < 1]
        if too_slow and self.wants("wsmi"):
            warn(f"wSMI at {listing(too_slow)} ms is NaN. It needs a longer piece.")
        if too_slow and self.wants(*BY_PIECE):
            warn(f"The entropies at {listing(too_slow)} ms are NaN. They need a longer piece.")
        too_slow = [
            ms
            for ms, delay in by_ms.items()
            if epoch and _windows_in(self.epoch_samples, delay) < FEWEST_PARTS * part_windows(delay)
        ]
        if too_slow and self.wants("irreversibility"):
            warn(f"Irreversibility at {listing(too_slow)} ms is NaN. It needs a longer epoch.")
        self._announce_filters(corpus)

    def _announce_filters(self, corpus: xr.Dataset) -> None:
        bands = pass_bands(corpus)
        if "fit_status" in self.kinds and not self.options.fit_range and len(set(bands)) > 1:
            low, high = self.fit_range
            warn(f"The filters differ, so all exponents are fitted from {low:g} to {high:g} Hz.")
        for band, n in Counter(bands).items():
            hz = self.scales.hz
            masks = zip(band_masks(hz).items(), self.scales.whole_bands, strict=True)
            cut = [
                name
                for (name, mask), is_whole in masks
                if not (is_whole and band.holds(hz[mask]).all())
            ]
            lacking = {
                "power": None if band.holds(hz).all() else "power outside them",
                "band_power": f"band_power in {listing(cut)}" if cut else None,
                **{kind: None if self.can_fit(band) else kind for kind in FITTED_KINDS},
                "alpha_frequency": None
                if validity.around_alpha(band, hz[-1])
                else "alpha_frequency",
            }
            if names := [text for kind, text in lacking.items() if text and self.wants(kind)]:
                warn(
                    f"The filters and the rate of {counted(n, 'recording')} leave {band.low:g} to "
                    f"{min(band.high, self.scales.held_hz):g} Hz, so these are NaN: "
                    f"{'; '.join(names)}."
                )

    def piece_windows(self, delay: int) -> int:
        """Those that the ordinal measures count in a piece without a break."""
        return _windows_in(self.piece_samples, delay)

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
    def highest_hz(self) -> int:
        """Of the spectrum that is estimated, which a range for the fit may take further."""
        if not self.wants(*FITTED_KINDS) or self.fit_range[1] <= self.scales.highest_hz:
            return self.scales.highest_hz
        return min(self.scales.held_hz, int(self.fit_range[1]) + _BEYOND_THE_FIT)

    @property
    def motifs(self) -> Vocabulary:
        return vocabulary(self.options.max_length, self.options.encoding)

    @property
    def settings(self) -> dict[str, Any]:
        decided: dict[str, Any] = {"kinds": list(self.kinds), "definitions": DEFINITIONS}
        if self.wants(*FITTED_KINDS):
            decided["fitted_range"] = list(self.fit_range)
        return self.options.model_dump(mode="json") | decided

    @property
    def key(self) -> str:
        """Of all that a recording's features depend on, beside its samples and its bounds."""
        held = [
            self.scales.delays,
            self.highest_hz,
            self.scales.highest_hz,
            self.scales.has_spectrum,
        ]
        is_chosen = bool(self.options.fit_range)
        return fingerprint(
            eegdask.__version__, self.settings, self.channels, self.sfreq, held, is_chosen
        )

    def units(self, kind: str) -> str:
        units = VARIABLES[kind].units
        return units.replace("uV^2", "1") if self.is_normalised else units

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

    def onsets(self, epochs: range, bounds: Bounds) -> np.ndarray:
        """Return the seconds at which these epochs start, or NaN."""
        return validity.epoch_onsets(epochs, bounds.runs, self.options.epoch or 0, self.step)

    def in_samples(self, seconds: np.ndarray) -> np.ndarray:
        """Of the resampled signal, whose true rate may be a little off."""
        return np.rint(seconds * self.sfreq * float(self.scales.ratio)).astype(np.int64)

    def n_epochs(self, n_samples: int, bounds: Bounds) -> int:
        """Those up to the last whole one of a recording."""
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
        """Of the dimensions that its variables have."""
        labels: dict[str, list[Any]] = {
            "channel": self.channels,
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


def _windows_in(n_samples: int, delay: int) -> int:
    return n_samples - 2 * lead(delay) - (MEASURED_LENGTH - 1) * delay


def _trial_step(corpus: xr.Dataset, epoch: float) -> float | None:
    """If each epoch is a trial. A break of one sample lies between trials."""
    stated = stated_in(corpus)
    step, *others = {own.trial_step for own in stated}
    if others or step is None:
        return None
    slowest = min(own.recorded_sfreq or np.inf for own in stated)
    return step if 0 < step - epoch < 2.5 / slowest else None  # MNE's trials hold both ends
