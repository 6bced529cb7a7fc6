"""From files to a store: one check of every file, then a task for every few."""

import json
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.input_options import InputOptions
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.corpus.channels import channel_key
from eegdask.corpus.dataset import channel_names, checked_rate, eye_names
from eegdask.corpus.describe import warnings_about
from eegdask.corpus.identity.settling import identity_attrs
from eegdask.corpus.rates import rate_ratio, scaled_length
from eegdask.corpus.storage.manifest import Memo
from eegdask.corpus.storage.update import Job, Layout, Update, repair_note, update_store
from eegdask.corpus.store import finished_store_at, open_by_manifest, open_corpus
from eegdask.errors import InputError, listing, warn
from eegdask.reading import appending
from eegdask.reading.alignment import all_names
from eegdask.reading.conditions import unmatched
from eegdask.reading.labels.labelling import Labels
from eegdask.reading.sources import scan
from eegdask.reading.survey import Findings, Part, read_parts, survey_all, with_what_lies_between


def ingest(
    source: PathLike, store: PathLike, *, resample: float | None = None, **settings: Any
) -> xr.Dataset:
    """Read a folder of recordings, or one file, into a store, and open it.

    Every file is checked before the long work, and all problems are listed together. Without a
    participant table, a file's top folder is its group and its name is its subject.

    Parameters
    ----------
    source : path
        A folder, a BIDS dataset or one file. It may be an address such as "s3://lab/study".
    store : path
        The folder to write. If it is a store already, the recordings that it lacks are added to
        it, and those of them that it holds damaged are stored again.
    resample : float, optional
        A rate in Hz to bring all recordings to. It is needed where their rates differ.
    **settings
        The keys of a pipeline's [input] table. Files that state no rate, names or unit need
        `sfreq` in Hz, `channels` and `unit`. Labels come from `participants`, `name_pattern`,
        `conditions` and `group_by`. `skip_bad=True` goes on without the files that have a problem.

    Returns
    -------
    xarray.Dataset
        A corpus, as from `open_corpus`.

    Raises
    ------
    InputError
        If a file cannot be read rightly. The message names each such file and its cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> import numpy as np
    >>> import eegdask as ed
    >>> for seed, name in enumerate(["patients/p1.npy", "controls/c1.npy"]):
    ...     path = Path("recordings", name)
    ...     path.parent.mkdir(parents=True)
    ...     np.save(path, ed.simulate_eeg(["Fz", "Cz"], seed=seed))
    >>> corpus = ed.ingest("recordings", "study.zarr", sfreq=128, channels=["Fz", "Cz"])
    >>> corpus["group"].values.tolist()
    ['controls', 'patients']
    """
    corpus = ingest_into(store, source, resample, settings)
    for text in warnings_about(corpus):
        warn(text)
    return corpus


def ingest_into(
    store: PathLike, source: PathLike, resample: float | None, settings: dict[str, Any]
) -> xr.Dataset:
    location = Location.of(store)
    rate = None if resample is None else checked_rate(resample)
    ingestion = Ingestion(Location.of(source), InputOptions.checked(settings), rate)
    _can_be_added_to(location)
    with locked(location):
        if _can_be_added_to(location):
            ingestion.add_to(location)
        else:
            update_store(location, ingestion.job_for(ingestion.check(Memo(location, "surveys"))))
    return open_corpus(store)


def _can_be_added_to(store: Location) -> bool:
    attrs = finished_store_at(store)
    if attrs and attrs.get("cleaning"):
        raise InputError(f"{store} holds cleaned recordings. Choose another path.")
    return bool(attrs)


class Ingestion:
    """`rate` is the store's. With `only_if_mixed` it is a floor, for recordings that differ."""

    def __init__(
        self,
        source: Location,
        options: InputOptions,
        rate: float | None,
        only_if_mixed: bool = False,
    ) -> None:
        self.options = options.with_preset()
        self.memo = Memo(None, "")
        self._rate = rate
        self._only_if_mixed = only_if_mixed
        self._source = scan(source, self.options)
        self._labels = Labels(self._source, self.options)
        self._parts: dict[int, Part] = {}  # by their place in the layout

    def check(self, memo: Memo, existing: xr.Dataset | None = None) -> Layout:
        """Read every file that `memo` does not know, and raise one error with every problem.

        The layout is of the source's recordings, with the channels and the rate of `existing`.
        """
        self.memo = memo
        findings = Findings([], [])
        known = appending.logs_by_name(existing)
        parts, table, group_by = self.surveyed(findings)
        is_usable = appending.agree_with_store(parts, known, findings)
        is_usable &= appending.without_copies(parts, table, existing, findings)
        parts = with_what_lies_between(list(compress(parts, is_usable)))
        table = table[is_usable]
        sfreq, general = self.common_rate(parts, existing)
        if existing is not None:
            general += appending.conflicts(existing, table, self.options)
        general += self._unknown_channels([part for part in parts if part.name not in known])
        has_recordings = bool(parts or known)
        skips_bad = self.options.skip_bad and has_recordings
        if general or (findings.problems and not skips_bad):
            raise InputError(findings.report(general, can_skip=bool(parts) and not general))
        if not has_recordings:
            raise InputError("\n".join(["No recording was found.", *findings.notes]))
        skipped = [f"Skipped {name}: {why}" for name, why in findings.problems]
        attrs = {
            "sfreq": sfreq,
            "group_by": group_by,
            **identity_attrs(table, self._labels.are_stated),
            "hints": findings.hints,
            "notes": [*findings.hints, *findings.notes, *skipped],
            "skipped": [{"file": name, "reason": why} for name, why in findings.problems],
        }
        self._parts = dict(enumerate(parts))
        return self._layout(parts, table, attrs, existing)

    def add_to(self, store: Location) -> None:
        existing, manifest = open_by_manifest(store)
        offered = self.check(Memo(store, "surveys"), existing)
        damaged = appending.damaged_among(existing, offered.table["recording"])
        is_new = ~offered.table["recording"].isin(existing["recording"].to_numpy())
        if not (is_new.any() or damaged or appending.has_faults(store, manifest)):
            for note in offered.attrs["notes"]:
                if note not in existing.attrs.get("notes", []):
                    warn(note)
            return
        layout = appending.joined(existing, manifest, offered, damaged)
        numbers = pd.Index(layout.table["recording"]).get_indexer(offered.table["recording"])
        self._parts = dict(zip(numbers.tolist(), self._parts.values(), strict=True))
        update_store(store, self.job_for(layout))
        if damaged:
            warn(repair_note(store, damaged))

    def job_for(self, layout: Layout) -> Job:
        """Return the job of storing the checked recordings. `layout` is that of the store."""
        files = {number: part.entry.url for number, part in self._parts.items()}
        produce = partial(
            read_parts, self.options, layout.channels, layout.eyes, layout.attrs["sfreq"]
        )
        return Job(layout, produce, self._parts, (), files, self.memo, self._explain_changes)

    @staticmethod
    def _explain_changes(update: Update) -> list[str]:
        """Say why recordings that the store holds are read again, though no file changed."""
        layout = update.layout
        if not update.earlier or len(update.pending) < len(layout.keys):
            return []
        changes = []
        rates = (update.earlier_attrs.get("sfreq"), layout.attrs["sfreq"])
        if rates[0] != rates[1]:
            changes.append(f"the sampling rate changed from {rates[0]:g} to {rates[1]:g} Hz")
        before = list(chain.from_iterable(update.earlier.coordinates.values()))
        now = [*layout.channels, *layout.eyes]
        if before != now:
            differing = listing(sorted(set(before) ^ set(now))) or "in their order"
            changes.append(f"the channels changed ({differing})")
        if not changes:
            return []
        return [
            f"For the corpus as it is now, {' and '.join(changes)}, so all recordings were read "
            "again."
        ]

    def surveyed(self, findings: Findings) -> tuple[list[Part], pd.DataFrame, list[str]]:
        """Return the usable recordings, their labels, and the column behind the groups."""
        findings.notes += self._source.notes
        findings.hints += self._source.hints
        parts = survey_all(self._labels.with_rates(), self.options, findings, self.memo)
        table, group_by = self._labels.tabulate(parts, findings)
        if parts:
            events = set(chain.from_iterable(part.survey.events for part in parts))
            findings.hints[:0] = unmatched(events, self.options)
        if not self.options.conditions:
            findings.hints += dict.fromkeys(
                hint for part in parts for hint in part.survey.event_hints
            )
        return [parts[place] for place in table.index], table, group_by

    def _unknown_channels(self, parts: list[Part]) -> list[str]:
        if not parts or any(part.survey.is_selected for part in parts):
            return []
        present = {name.casefold() for name in all_names([part.survey.eeg for part in parts])}
        asked = self.options.channels or []
        lacking = [name for name in asked if channel_key(name) not in present]
        return [f"No recording has the channels {listing(lacking)}."] if lacking else []

    def common_rate(
        self, parts: list[Part], existing: xr.Dataset | None
    ) -> tuple[float, list[str]]:
        """Return the store's rate, and what stands against it."""
        stored_rate = None if existing is None else existing.attrs["sfreq"]
        by_rate = _names_by_rate(parts, appending.logs_by_name(existing), stored_rate)
        lowest = min(by_rate, default=1.0)
        if self._rate and not self._only_if_mixed:
            if stored_rate and self._rate != stored_rate:
                return lowest, [f"The store is at {stored_rate:g} Hz, so resample to that."]
            return self._rate, []
        if len(by_rate) < 2:
            return lowest, []
        if self._rate:
            return max(lowest, self._rate), []
        rates = "; ".join(f"{rate:g} Hz ({listing(by_rate[rate], 3)})" for rate in sorted(by_rate))
        remedy = "--set preprocess.resample=HZ" if self._only_if_mixed else "--resample HZ"
        return lowest, [f"The sampling rates differ: {rates}. Bring them to one with {remedy}."]

    def _layout(
        self,
        parts: list[Part],
        table: pd.DataFrame,
        attrs: dict[str, Any],
        existing: xr.Dataset | None,
    ) -> Layout:
        stored_eeg = [] if existing is None else channel_names(existing)
        stored_eyes = [] if existing is None else eye_names(existing)
        eeg = all_names([stored_eeg, *(part.survey.eeg for part in parts)])
        eyes = all_names([stored_eyes, *(part.survey.eog for part in parts)])
        if self.options.channels and existing is None:
            order = {channel_key(name): n for n, name in enumerate(self.options.channels)}
            eeg.sort(key=lambda name: order.get(name.casefold(), len(order)))
        sfreq = attrs["sfreq"]
        table = table.assign(
            n_samples=np.array([_length_at(part, sfreq) for part in parts], np.int64),
            log=[json.dumps(part.log(eeg, sfreq)) for part in parts],
        )
        keys = [part.key(eeg, eyes, sfreq) for part in parts]
        is_cut = any("whole" in part.survey.log for part in parts)
        return Layout(table.reset_index(drop=True), eeg, attrs, keys, eyes, has_between=is_cut)


def _length_at(part: Part, sfreq: float) -> int:
    try:
        return scaled_length(part.survey.n_samples, rate_ratio(part.survey.sfreq, sfreq))
    except InputError as error:
        raise InputError(f"{part.name}: {error}") from None


def _names_by_rate(
    parts: list[Part], known: dict[str, dict[str, Any]], stored_rate: float | None
) -> dict[float, list[str]]:
    by_rate: dict[float, list[str]] = {}
    if stored_rate:
        by_rate[stored_rate] = ["the store"]
    for part in parts:
        # One that the store holds was brought to its rate before.
        if known.get(part.name, {}).get("seconds") != part.survey.log["seconds"]:
            by_rate.setdefault(round(part.survey.sfreq, 3), []).append(part.name)
    return by_rate
