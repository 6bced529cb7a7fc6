"""From files to a store: one check of every file, then a task for every few."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, compress
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

import eegdask
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike, fingerprint
from eegdask.corpus.channels import channel_key
from eegdask.corpus.dataset import channel_names, checked_rate, eye_names, recording_table
from eegdask.corpus.describe import warnings_about
from eegdask.corpus.rates import rate_ratio, scaled_length
from eegdask.corpus.store import Layout, check_writable, open_corpus, write_store
from eegdask.errors import InputError, listing, warn
from eegdask.formats.common.settings import InputOptions
from eegdask.reading import grouping
from eegdask.reading.appending import appended, are_new, conflicts, logs_by_name
from eegdask.reading.conditions import unmatched
from eegdask.reading.labelling import labelled
from eegdask.reading.participants import Participants
from eegdask.reading.prepare import all_names
from eegdask.reading.sources import scan
from eegdask.reading.survey import Findings, Part, read_parts, survey_all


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
        The folder to write. If it is a store already, the recordings are added to it.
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
    job = Ingestion(Location.of(source), InputOptions.checked(settings), rate)
    check_writable(location)
    with locked(location):
        existing = open_corpus(store) if check_writable(location) else None
        if existing is None or existing.attrs["key"] != job.key:
            layout = job.check(existing)
            if existing is None or len(layout.table) > existing.sizes["recording"]:
                job.write(location, layout)
            else:
                for note in layout.attrs["notes"][len(existing.attrs["notes"]) :]:
                    warn(note)
    return open_corpus(store)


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
        self._rate = rate
        self._only_if_mixed = only_if_mixed
        self._source = scan(source, self.options)
        table = self._source.participants
        self._participants = Participants(table, self.options) if table else None
        content = self._participants.table.to_json() if self._participants else None
        settings = self.options.model_dump(mode="json", exclude={"participants"})
        self.key = fingerprint(eegdask.__version__, self._source.stamp, content, settings, rate)
        self._parts: dict[int, Part] = {}  # by row of the store

    def check(self, existing: xr.Dataset | None = None) -> Layout:
        """Read every file, and raise one error that lists every problem."""
        findings = Findings([], [])
        known = logs_by_name(existing)
        parts, table, group_by = self.surveyed(findings)
        is_new = are_new(parts, known, findings)
        sfreq, general = self.common_rate(parts, existing)
        if existing is not None:
            general += conflicts(existing, table[~is_new], self.options)
        parts = list(compress(parts, is_new))
        table = table[is_new]
        general += self._unknown_channels(parts)
        has_recordings = bool(parts or known)
        skips_bad = self.options.skip_bad and has_recordings
        if general or (findings.problems and not skips_bad):
            raise InputError(findings.report(general, can_skip=bool(parts) and not general))
        if not has_recordings:
            raise InputError("\n".join(["No recording was found.", *findings.notes]))
        skipped = [f"Skipped {name}: {why}" for name, why in findings.problems]
        attrs = {
            "sfreq": sfreq,
            "key": self.key,
            "group_by": group_by,
            "hints": findings.hints,
            "notes": [*findings.hints, *findings.notes, *skipped],
            "skipped": [{"file": name, "reason": why} for name, why in findings.problems],
        }
        lengths = []
        for part in parts:
            ratio = rate_ratio(part.survey.sfreq, sfreq)
            lengths.append(scaled_length(part.survey.n_samples, ratio))
        table = table.assign(n_samples=np.array(lengths, np.int64))
        return self._layout(parts, table, attrs, existing)

    def write(self, store: Location, layout: Layout) -> None:
        def work(rows: Sequence[int]) -> Any:
            return dask.delayed([self._parts[row] for row in rows], traverse=False)

        files = {row: part.entry.url for row, part in self._parts.items()}
        produce = partial(
            read_parts, self.options, layout.channels, layout.eyes, layout.attrs["sfreq"]
        )
        write_store(store, layout, produce, work, together=files)

    def surveyed(self, findings: Findings) -> tuple[list[Part], pd.DataFrame, list[str]]:
        """The usable recordings, a row of labels for each, and the column behind the groups."""
        findings.notes += self._source.notes
        parts = survey_all(self._source.entries, self.options, findings)
        unread = {name for name, _ in findings.problems}
        for entry in self._source.entries:
            if self._participants and entry.name in unread:  # its row does have a file
                self._participants.mark_used(entry.name, entry.columns["subject"])
        if parts:
            events = set(chain.from_iterable(part.survey.events for part in parts))
            findings.hints += unmatched(events, self.options)
        table, group_by = labelled(parts, self._participants, self.options, findings)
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
        """The store's rate, and what stands against it."""
        stored_rate = None if existing is None else existing.attrs["sfreq"]
        by_rate = _names_by_rate(parts, logs_by_name(existing), stored_rate)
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
        content = [(part.survey.log, part.survey.blank) for part in parts]
        n_kept = 0 if existing is None else existing.sizes["recording"]
        self._parts = dict(enumerate(parts, n_kept))
        if existing is not None:
            table = appended(recording_table(existing).drop(columns="log"), table)
            attrs["notes"] += grouping.unify_spellings(table)
            if added := eeg[len(stored_eeg) :]:
                attrs["notes"].append(f"The earlier recordings lack the channels {listing(added)}.")
            for name in ("notes", "skipped"):
                attrs[name] = existing.attrs.get(name, []) + attrs[name]
            content.append(existing.attrs["fingerprint"])
        attrs["fingerprint"] = fingerprint(
            table.to_json(orient="split", index=False), eeg, eyes, attrs["sfreq"], content
        )
        return Layout(table.reset_index(drop=True), eeg, attrs, eyes, n_kept)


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
