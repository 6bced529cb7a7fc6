"""What is decided once for a corpus, so that all its recordings are cleaned alike."""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from eegdask.cleaning import thresholds
from eegdask.cleaning.mains import find_hum, visible_mains
from eegdask.cleaning.settings import CleaningOptions
from eegdask.corpus.access import Recording, batches, recordings, shipped
from eegdask.corpus.dataset import channel_names, recording_table
from eegdask.corpus.describe import cap_in, signal_seconds
from eegdask.corpus.store import logs

_LOW_QUANTILE = 0.1
_STOPPED = 0.01  # the gain of a low-pass in its stop band is below this
_ADAPTED = {"bandpass", "bandpass_by_condition", "resample", "ica", "ica_max_iter"}


@dataclass(frozen=True)
class Plan:
    options: CleaningOptions  # as they are applied
    sfreq: float  # as recorded
    notches: list[float]  # for every recording
    n_components: int | None  # that the corpus supports; None for each recording's rank
    cap: str | None

    @property
    def rate(self) -> float:
        """At which the recordings are filtered and decomposed."""
        return self.options.working_rate(self.sfreq)

    @property
    def applied(self) -> dict[str, Any]:
        """What may differ from the settings, for the corpus's attributes."""
        adapted = self.options.model_dump(mode="json", include=_ADAPTED)
        return adapted | {
            "visible_mains": list(visible_mains(self.sfreq)),
            "notches": self.notches,
            "ica_components": self.n_components,
        }


def plan_for(corpus: xr.Dataset, options: CleaningOptions) -> Plan:
    sfreq = corpus.attrs["sfreq"]
    options = options.at_rate(sfreq)
    notches = _shared_notches(corpus, options) if options.notch == "auto" else options.notches
    n_components = None
    if options.ica and options.ica_sized:
        n_components = _supported_components(corpus, options)
        if n_components < thresholds.FEWEST_COMPONENTS:
            options = options.model_copy(update={"ica": False})
        elif options.ica == "fastica":
            steps = min(options.ica_max_iter, thresholds.MOST_FASTICA_STEPS)
            options = options.model_copy(update={"ica_max_iter": steps})
    cap = cap_in(corpus) if options.ica_label else None
    return Plan(options, sfreq, notches, n_components, cap)


def _supported_components(corpus: xr.Dataset, options: CleaningOptions) -> int:
    """What the channels and the signal of nine recordings in ten suffice for."""
    seconds = signal_seconds(corpus)
    if not seconds.any():
        return 0
    channels = channel_names(corpus)
    present = [len(set(channels) & set(log.get("channels", channels))) for log in logs(corpus)]
    rank = np.quantile(present, _LOW_QUANTILE, method="lower") - bool(options.reference)
    short = np.quantile(seconds[seconds > 0], _LOW_QUANTILE, method="lower")
    n_samples = short * options.working_rate(corpus.attrs["sfreq"])
    by_length = np.sqrt(n_samples / thresholds.SAMPLES_A_WEIGHT)
    return int(min(rank, by_length, thresholds.MOST_COMPONENTS))


def _shared_notches(corpus: xr.Dataset, options: CleaningOptions) -> list[float]:
    """Where the mains of any recording passes the filters.

    A notch there changes the analysed band, so it is applied to all recordings or to none.
    """
    sfreq = corpus.attrs["sfreq"]
    conditions = set(recording_table(corpus).get("condition", [""]))
    passing = {}
    for mains in visible_mains(sfreq):
        fates = [hum_left(mains, sfreq, options.for_condition(name)) for name in conditions]
        place, gain = max(fates)
        if gain > _STOPPED:
            passing[mains] = place
    if not passing:
        return []
    return sorted({passing[mains] for mains in _mains_in(corpus) if mains in passing})


def hum_left(mains: int, sfreq: float, options: CleaningOptions) -> tuple[float, float]:
    """Where the mains lies when the filters run, and the share of its amplitude that they pass."""
    place = options.place_of(visible_mains(sfreq)[mains], sfreq)
    if place is None:
        return 0.0, 0.0
    if not options.bandpass or not any(options.bandpass):
        return place, 1.0
    from eegdask.cleaning.filters import gain_at  # imports MNE

    return place, gain_at(place, options.working_rate(sfreq), options.bandpass, options.filter)


def _mains_in(corpus: xr.Dataset) -> set[int]:
    sources = recordings(corpus)
    seconds = signal_seconds(corpus)
    sizes = [source.n_samples * corpus.sizes["channel"] for source in sources]
    jobs = []
    for batch in batches(sizes, max(2**22, sum(sizes) / 2000)):
        part = shipped([sources[row] for row in batch])
        jobs.append(dask.delayed(_mains_of)(part, seconds[list(batch)], corpus.attrs["sfreq"]))
    return set().union(*dask.compute(*jobs))


def _mains_of(sources: list[Recording], seconds: np.ndarray, sfreq: float) -> set[int]:
    pairs = zip(sources, seconds, strict=True)
    hums = [find_hum(source.trace(), sfreq, length) for source, length in pairs]
    return {hum.mains for hum in hums if hum}
