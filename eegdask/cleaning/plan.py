"""What is decided once for a corpus: what is cleaned for each row, and how, so all are alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from eegdask.cleaning import thresholds
from eegdask.cleaning.mains import find_hum, visible_mains
from eegdask.cleaning.settings import CleaningOptions
from eegdask.compute.recordings import map_recordings
from eegdask.core.paths import fingerprint
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import channel_names, channel_numbers, eye_names, recording_table
from eegdask.corpus.describe import cap_in, signal_seconds, subjects_with_channels
from eegdask.corpus.montage import Cap
from eegdask.corpus.spans import Spans
from eegdask.corpus.storage.manifest import Memo
from eegdask.corpus.storage.rows import WholeRow, stored_rows
from eegdask.corpus.store import logs
from eegdask.errors import InputError, listing

_APART = (
    "The conditions of a recording are cleaned together, and that cannot be done after their "
    "signals were changed, loaded, joined or cut in time. Clean the corpus as `ingest` or "
    "`open_corpus` returns it, or what `sel` or `isel` takes of its channels and recordings, and "
    "do the rest afterwards."
)

_LOW_QUANTILE = 0.1
_STOPPED = 0.01  # the gain of a low-pass in its stop band is below this
_ADAPTED = {"bandpass", "bandpass_by_condition", "resample", "ica", "ica_max_iter"}


def own_row(source: Recording) -> Recording:
    """Return the condition that a source of `Wholes` stands for, or else the source."""
    is_whole = isinstance(source.array, WholeRow)
    return replace(source, array=source.array.condition) if is_whole else source


@dataclass(frozen=True)
class Wholes:
    """What is cleaned for each row of a corpus: the row, or the recording that it was cut from.

    Each list has an item for each row.
    """

    sources: dict[str, list[Recording]]  # by variable
    names: list[str | None]  # the same for the conditions of a recording; None for a row as it is
    logs: list[dict[str, Any]]  # of what is cleaned
    spans: list[Spans | None]
    seconds: np.ndarray

    @classmethod
    def of(cls, corpus: xr.Dataset) -> "Wholes":
        entries = logs(corpus)
        seconds = signal_seconds(corpus)
        sources = {name: recordings(corpus, name) for name in ("signal", "eog") if name in corpus}
        stored = {name: stored_rows(corpus[name]) for name in sources}
        names: list[str | None] = [None] * len(entries)
        spans: list[Spans | None] = [None] * len(entries)
        for row, log in enumerate(entries):
            if not all(rows and rows[row].siblings for rows in stored.values()):
                if "whole" in log and not corpus.attrs.get("cleaning"):
                    raise InputError(_APART)
                continue
            names[row], spans[row] = log["whole"]["id"], log["spans"]
            seconds[row] = log["whole"]["seconds"]
            entries[row] = log | {"seconds": log["whole"]["seconds"]}
            for name, rows in stored.items():
                sources[name][row] = replace(sources[name][row], array=WholeRow(rows[row]))
        return cls(sources, names, entries, spans, seconds)

    @property
    def distinct(self) -> list[int]:
        """A row for each thing that is cleaned."""
        firsts: dict[str | int, int] = {}
        for row, name in enumerate(self.names):
            firsts.setdefault(name or row, row)
        return list(firsts.values())


@dataclass(frozen=True)
class CleaningPlan:
    options: CleaningOptions  # as they are applied
    sfreq: float  # as recorded
    notches: list[float]  # for every recording
    n_components: int | None  # that the corpus supports; None for each recording's rank
    cap: Cap | None
    unshared: tuple[str, ...] = ()  # channels that must have no part in cleaning the others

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
            "resampled_first": self.rate < self.sfreq,
            "unshared": list(self.unshared),
        }

    def for_condition(self, condition: str) -> "CleaningPlan":
        options = self.options.for_condition(condition)
        return replace(self, options=options.model_copy(update={"bandpass_by_condition": {}}))

    def unshared_in(self, log: Mapping[str, Any]) -> list[str]:
        """Return those of the unshared channels that this recording has."""
        return [name for name in self.unshared if name in log.get("channels", ())]

    @property
    def key(self) -> str:
        """Of all that a recording's cleaning depends on, beside the recording and its seed."""
        size = self.n_components if self.options.ica else None
        settings = self.options.model_dump(mode="json")
        return fingerprint(settings, self.sfreq, self.notches, size, self.cap)


def plan_for(
    corpus: xr.Dataset, options: CleaningOptions, keys: list[str], memo: Memo
) -> CleaningPlan:
    """Decide the notches, the size of ICA and the unshared channels for a corpus.

    `memo` keeps each recording's mains, under its one of `keys`.
    """
    sfreq = corpus.attrs["sfreq"]
    options = options.at_rate(sfreq)
    wholes = Wholes.of(corpus)
    notches = options.notches
    if options.notch == "auto":
        notches = _shared_notches(corpus, wholes, options, keys, memo)
    unshared = _unshared(corpus, options)
    n_components = None
    if options.ica and options.ica_sized:
        n_components = _supported_components(corpus, wholes, options, unshared)
        if n_components < (2 if options.asks_for_components else thresholds.FEWEST_COMPONENTS):
            options = options.model_copy(update={"ica": False})
        elif options.ica == "fastica":
            steps = min(options.ica_max_iter, thresholds.MOST_FASTICA_STEPS)
            options = options.model_copy(update={"ica_max_iter": steps})
    cap = cap_in(corpus)  # stated positions are each recording's own, and so no part of the plan
    return CleaningPlan(
        options, sfreq, notches, n_components, cap if isinstance(cap, str) else None, unshared
    )


def _unshared(corpus: xr.Dataset, options: CleaningOptions) -> tuple[str, ...]:
    """Return the channels that most subjects of some group lack.

    Through an average reference, ICA or blanking, they would change the other channels of the
    groups that have them, and so make a difference.
    """
    if not (options.reference or options.ica or options.blanks):
        return ()
    channels = channel_names(corpus)
    n_with, n_subjects = subjects_with_channels(corpus)
    is_shared = n_with.ge(np.maximum(n_subjects.clip(upper=2), n_subjects / 2), axis=0).all()
    named = [*options.reference_channels, *options.ica_eye_channels]
    asked_for = channel_numbers(named, [*channels, *eye_names(corpus)])
    rows = np.flatnonzero(~is_shared & n_with.any() & (is_shared.sum() > 1))
    return tuple(channels[row] for row in rows if row not in asked_for)


def _supported_components(
    corpus: xr.Dataset, wholes: Wholes, options: CleaningOptions, unshared: Sequence[str]
) -> int:
    """Return how many components nine recordings in ten have the channels and time for."""
    seconds = wholes.seconds[wholes.distinct]
    if not seconds.any():
        return 0
    channels = [name for name in channel_names(corpus) if name not in unshared]
    entries = [wholes.logs[row] for row in wholes.distinct]
    present = [len(set(channels) & set(log.get("channels", channels))) for log in entries]
    rank = np.quantile(present, _LOW_QUANTILE, method="lower") - bool(options.reference)
    short = np.quantile(seconds[seconds > 0], _LOW_QUANTILE, method="lower")
    n_samples = short * options.working_rate(corpus.attrs["sfreq"])
    by_length = np.sqrt(n_samples / thresholds.SAMPLES_A_WEIGHT)
    return int(min(rank, by_length, thresholds.MOST_COMPONENTS))


def _shared_notches(
    corpus: xr.Dataset, wholes: Wholes, options: CleaningOptions, keys: list[str], memo: Memo
) -> list[float]:
    """Return the frequencies at which the mains of any recording passes the filters.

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
    return sorted(
        {passing[mains] for mains in _mains_in(wholes, sfreq, keys, memo) if mains in passing}
    )


def hum_left(mains: int, sfreq: float, options: CleaningOptions) -> tuple[float, float]:
    """Return where the mains lies when the filters run, and the share of it that they pass."""
    place = options.place_of(visible_mains(sfreq)[mains], sfreq)
    if place is None:
        return 0.0, 0.0
    if not options.bandpass or not any(options.bandpass):
        return place, 1.0
    from eegdask.cleaning.filters import gain_at  # imports MNE

    return place, gain_at(place, options.working_rate(sfreq), options.bandpass, options.filter)


def _mains_in(wholes: Wholes, sfreq: float, keys: list[str], memo: Memo) -> set[int | None]:
    new = [row for row in wholes.distinct if keys[row] not in memo]
    sources = [wholes.sources["signal"][row] for row in new]
    found = map_recordings(partial(_find_mains, sfreq=sfreq), sources, wholes.seconds[new])
    for row, mains in zip(new, found, strict=True):
        memo[keys[row]] = mains
    return {memo[keys[row]] for row in wholes.distinct}


def _find_mains(source: Recording, seconds: float, sfreq: float) -> int | None:
    hum = find_hum(source.trace(), sfreq, seconds)
    return hum.mains if hum else None


def changed_decisions(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Describe how two values of `CleaningPlan.applied` differ under the same settings."""
    changes = []
    if before["notches"] != now["notches"]:
        notches = [listing([f"{hz:g} Hz" for hz in plan["notches"]]) for plan in (before, now)]
        changes.append(f"the notch changed from {notches[0] or 'none'} to {notches[1] or 'none'}")
    sizes = [plan["ica_components"] if plan["ica"] else 0 for plan in (before, now)]
    if sizes[0] != sizes[1]:
        changes.append(f"ICA's size changed from {sizes[0]} to {sizes[1]} components")
    if set(before.get("unshared", [])) != set(now["unshared"]):
        changes.append("the channels that all groups share changed")
    return changes
