"""From files to a store: one check of every file, then a task for every few."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, counted, listing, warn
from eegdask.io import bids, grouping
from eegdask.io.channels import plain_name
from eegdask.io.corpus import channel_names, checked_rate, eye_names, recording_table
from eegdask.io.formats import open_file
from eegdask.io.lock import locked
from eegdask.io.participants import Participants
from eegdask.io.paths import Location, PathLike, fingerprint
from eegdask.io.prepare import Survey, aligned, all_names, final_log, inspect, prepared
from eegdask.io.rates import rate_ratio, resampled, scaled_length
from eegdask.io.settings import InputOptions
from eegdask.io.sources import Entry, scan
from eegdask.io.store import Layout, check_writable, logs, open_corpus, write_store
from eegdask.io.trace import Trace

_MOST_TASKS = 2000


def ingest(
    source: PathLike, store: PathLike, *, resample: float | None = None, **settings: Any
) -> xr.Dataset:
    """Read a folder of recordings, or one file, into a store, and open it.

    Recordings are added to a store that exists. `settings` are those of a pipeline's [input]
    table, such as `preset`, `sfreq`, `channels`, `participants`, `group_by` and `skip_bad`.
    `resample` brings all recordings to one rate.
    """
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


@dataclass(frozen=True)
class _Part:
    """One recording of a file."""

    entry: Entry
    number: int
    name: str
    survey: Survey


class Ingestion:
    """`rate` is the store's. With `only_if_mixed` it is a floor, for recordings that differ."""

    def __init__(
        self,
        source: Location,
        options: InputOptions,
        rate: float | None,
        only_if_mixed: bool = False,
    ) -> None:
        self.options, self._rate, self._only_if_mixed = options.with_preset(), rate, only_if_mixed
        self._source = scan(source, self.options)
        table = self._source.participants
        self._participants = Participants(table, self.options) if table else None
        content = self._participants.table.to_json() if self._participants else None
        settings = self.options.model_dump(mode="json", exclude={"participants"})
        self.key = fingerprint(self._source.stamp, content, settings, rate)
        self._parts: dict[int, _Part] = {}  # by row of the store

    def check(self, existing: xr.Dataset | None = None) -> Layout:
        """Read every file, and raise one error that lists every problem."""
        parts, problems, notes = self._survey()
        parts, table, attrs = self._label(parts, problems, notes)
        known = (
            []
            if existing is None
            else list(zip(existing["recording"].values, logs(existing), strict=True))
        )
        is_new = _drop_known(parts, {name: log["digest"] for name, log in known}, problems, notes)
        sfreq, general = self._common_rate(parts, existing)
        general += [] if existing is None else _conflicts(existing, table[~is_new], self.options)
        parts, table = [part for part, new in zip(parts, is_new, strict=True) if new], table[is_new]
        if self.options.channels and parts:
            found = {name.casefold() for part in parts for name in part.survey.eeg}
            named = [
                name for name in self.options.channels if plain_name(name).casefold() not in found
            ]
            if named and not any(part.survey.is_selected for part in parts):
                general.append(f"No recording has the channels {listing(named)}.")
        if general or (problems and not (self.options.skip_bad and (parts or known))):
            raise InputError(_report(problems, general, can_skip=bool(parts) and not general))
        if not parts and not known:
            raise InputError("\n".join(["No recording was found.", *notes]))
        skipped = [{"file": name, "reason": reason} for name, reason in problems]
        notes += [f"Skipped {name}: {reason}" for name, reason in problems]
        lengths = [
            scaled_length(p.survey.n_samples, rate_ratio(p.survey.sfreq, sfreq)) for p in parts
        ]
        attrs |= {"sfreq": sfreq, "key": self.key, "notes": notes, "skipped": skipped}
        return self._layout(
            parts, table.assign(n_samples=np.array(lengths, np.int64)), attrs, existing
        )

    def write(self, store: Location, layout: Layout) -> None:
        def work(rows: Sequence[int]) -> Any:
            return dask.delayed([self._parts[row] for row in rows], traverse=False)

        files = {row: part.entry.url for row, part in self._parts.items()}
        produce = partial(_read, self.options, layout.channels, layout.eyes, layout.attrs["sfreq"])
        write_store(store, layout, produce, work, together=files)

    def _survey(self) -> tuple[list[_Part], list[tuple[str, str]], list[str]]:
        entries = self._source.entries
        size = max(min(8, -(-len(entries) // 16)), len(entries) // _MOST_TASKS)
        groups = (
            dask.delayed(entries[at : at + size], traverse=False)
            for at in range(0, len(entries), size)
        )
        found = dask.compute(
            *(dask.delayed(_survey_files)(group, self.options) for group in groups)
        )
        parts, problems, notes = [], [], [*self._source.notes]
        for entry, surveys in zip(entries, (one for group in found for one in group), strict=True):
            if isinstance(surveys, str):
                problems.append((entry.name, surveys))
                surveys = []
                if self._participants:  # its row does have a file
                    self._participants.mark_used(entry.name, entry.columns["subject"])
            elif not surveys:
                notes.append(f"Not read as a recording: {entry.name}.")
            for number, survey in enumerate(surveys):
                own = "/".join(value for key, value in survey.columns.items() if key != "group")
                name = f"{entry.name}#{own}" if own else entry.name
                if survey.problem:
                    problems.append((name, survey.problem))
                else:
                    parts.append(_Part(entry, number, name, survey))
        return parts, problems, notes

    def _label(
        self, parts: list[_Part], problems: list[tuple[str, str]], notes: list[str]
    ) -> tuple[list[_Part], pd.DataFrame, dict[str, Any]]:
        rows, kept, participants = [], [], self._participants
        for part in parts:
            own = part.entry.columns | part.survey.columns
            row: dict[str, Any] = {"subject": None, "group": None, **own}
            try:
                if participants:
                    row |= participants.row_for(
                        part.entry.name, own["subject"], own.get("condition")
                    )
                    row |= {
                        k: v for k, v in own.items() if k == "condition" and self.options.conditions
                    }
            except InputError as error:
                problems.append((part.name, str(error)))
                continue
            rows.append({**row, "recording": part.name})
            kept.append(part)
        table = (
            pd.DataFrame(rows) if rows else pd.DataFrame(columns=["recording", "subject", "group"])
        )
        if not rows:
            return [], table, {}
        aliases = participants.aliases if participants else {}
        notes += [*participants.notes, *participants.unused()] if participants else []
        notes += grouping.unify_spellings(table)
        chosen = grouping.selected(table, self.options, aliases)
        table, kept = (
            table[chosen].copy(),
            [part for part, keep in zip(kept, chosen, strict=True) if keep],
        )
        if table["group"].isna().all():
            table["group"] = "all"
        group_by = grouping.regroup(table, self.options, aliases)
        usable = (table["group"].notna() & ~table["recording"].duplicated(keep=False)).to_numpy()
        for name, group in table.loc[~usable, ["recording", "group"]].itertuples(index=False):
            why = (
                "its subject is in several groups"
                if pd.notna(group)
                else f"it has no {self.options.group_by or 'group'}"
            )
            problems.append((name, f"{why}."))
        return (
            [p for p, keep in zip(kept, usable, strict=True) if keep],
            table[usable],
            {"group_by": group_by},
        )

    def _common_rate(
        self, parts: list[_Part], existing: xr.Dataset | None
    ) -> tuple[float, list[str]]:
        names: dict[float, list[str]] = (
            {} if existing is None else {existing.attrs["sfreq"]: ["the store"]}
        )
        stored = (
            {}
            if existing is None
            else dict(zip(existing["recording"].values, logs(existing), strict=True))
        )
        for part in parts:
            seconds = stored.get(part.name, {}).get("seconds")
            if (
                seconds != part.survey.log["seconds"]
            ):  # else it was brought to the store's rate before
                names.setdefault(round(part.survey.sfreq, 3), []).append(part.name)
        lowest = min(names, default=1.0)
        if self._rate and not self._only_if_mixed:
            if existing is not None and self._rate != existing.attrs["sfreq"]:
                return lowest, [
                    f"The store is at {existing.attrs['sfreq']:g} Hz, so resample to that."
                ]
            return self._rate, []
        if len(names) < 2 or self._rate:
            return lowest if len(names) < 2 else max(lowest, self._rate or 0), []
        rates = "; ".join(f"{rate:g} Hz ({listing(own, 3)})" for rate, own in sorted(names.items()))
        remedy = "--set preprocess.resample=HZ" if self._only_if_mixed else "--resample HZ"
        return lowest, [f"The sampling rates differ: {rates}. Bring them to one with {remedy}."]

    def _layout(
        self,
        parts: list[_Part],
        table: pd.DataFrame,
        attrs: dict[str, Any],
        existing: xr.Dataset | None,
    ) -> Layout:
        before = ([], []) if existing is None else (channel_names(existing), eye_names(existing))
        eeg = all_names([before[0], *(part.survey.eeg for part in parts)])
        eyes = all_names([before[1], *(part.survey.eog for part in parts)])
        if self.options.channels and existing is None:
            order = {plain_name(name).casefold(): n for n, name in enumerate(self.options.channels)}
            eeg.sort(key=lambda name: order.get(name.casefold(), len(order)))
        content = [(part.survey.log, part.survey.blank) for part in parts]
        n_kept = 0 if existing is None else existing.sizes["recording"]
        self._parts = dict(enumerate(parts, n_kept))
        if existing is not None:
            table = _appended(recording_table(existing).drop(columns="log"), table)
            attrs["notes"] += grouping.unify_spellings(table)
            if added := eeg[len(before[0]) :]:
                attrs["notes"].append(f"The earlier recordings lack the channels {listing(added)}.")
            attrs |= {
                name: existing.attrs.get(name, []) + attrs[name] for name in ("notes", "skipped")
            }
            content.append(existing.attrs["fingerprint"])
        attrs["fingerprint"] = fingerprint(
            table.to_json(orient="split", index=False), eeg, eyes, attrs["sfreq"], content
        )
        return Layout(table.reset_index(drop=True), eeg, attrs, eyes, n_kept)


def _appended(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    for name in old.columns.intersection(new.columns):
        is_number = old[name].dtype.kind in "iuf"
        if new[name].isna().all():
            new = new.drop(columns=name)
        elif is_number != (new[name].dtype.kind in "iuf"):
            kinds = ("numbers", "text") if is_number else ("text", "numbers")
            raise InputError(
                f"The column {name} holds {kinds[0]} in the store, but {kinds[1]} here."
            )
    return pd.concat([old, new], ignore_index=True)


def _conflicts(existing: xr.Dataset, known: pd.DataFrame, options: InputOptions) -> list[str]:
    """Adding never changes what is stored, so it must not seem to."""
    stored = recording_table(existing).set_index("recording").loc[known["recording"]]
    found = [
        f"The store has another {name} for {listing(stored.index[differs].tolist(), 3)}. Use a new "
        "store, or give --participants to `run`, which relabels a store."
        for name in stored.columns.intersection(known.columns)
        if (
            differs := (known[name].notna() & (known[name] != stored[name].to_numpy())).to_numpy()
        ).any()
    ]
    if isinstance(options.bins, int):
        found.append(
            "When adding to a store, give input.bins as values, so that groups stay the same."
        )
    return found


def _drop_known(
    parts: list[_Part], known: dict[str, str], problems: list[tuple[str, str]], notes: list[str]
) -> np.ndarray:
    """Which parts the store lacks. Names the same signal under two names, too."""
    first_name = {digest: name for name, digest in known.items()}
    for part in parts:
        digest = part.survey.log["digest"]
        if known.get(part.name, digest) != digest:
            problems.append((part.name, "the store holds another recording of this name."))
        elif (
            twin := first_name.setdefault(digest, part.name)
        ) != part.name and part.name not in known:
            notes.append(f"The same recording twice, and both were kept: {twin} and {part.name}.")
    return np.array([part.name not in known for part in parts], bool)


def _report(problems: list[tuple[str, str]], general: list[str], can_skip: bool) -> str:
    by_cause: dict[str, list[str]] = {}
    for name, cause in problems:
        by_cause.setdefault(cause, []).append(name)
    lines = [f"  {listing(names, 50)}: {cause}" for cause, names in by_cause.items()]
    lines = [f"{counted(len(problems), 'recording')} cannot be used:", *lines] if lines else []
    return "\n".join([*lines, *general, *["--skip-bad goes on without them."] * can_skip])


def _open(entry: Entry, path: str, options: InputOptions) -> list[tuple[Trace, Survey]]:
    found = []
    for opened in open_file(path, options):
        bids.apply_sidecars(opened, entry.sidecars, options.encoding)
        found += prepared(opened, options)
    return found


def _survey_files(entries: list[Entry], options: InputOptions) -> list[list[Survey] | str]:
    """For each file its recordings, or else what is wrong with it."""
    found: list[list[Survey] | str] = []
    for entry in entries:
        with warnings.catch_warnings(), entry.on_disk() as path:
            warnings.simplefilter("ignore")
            try:
                recordings = _open(entry, path, options)
                for trace, survey in recordings:
                    inspect(trace, survey)
                found.append([survey for _, survey in recordings])
            except InputError as error:
                found.append(str(error))
            except Exception as error:  # readers raise anything at all on a damaged file
                cause = " ".join(str(error).split())[:300] or type(error).__name__
                found.append(f"it cannot be read, and may be damaged or cut short: {cause}")
    return found


def _read(
    options: InputOptions, channels: list[str], eyes: list[str], sfreq: float, parts: list[_Part]
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    for entry, own in groupby(parts, lambda part: part.entry):
        with warnings.catch_warnings(), entry.on_disk() as path:
            warnings.simplefilter("ignore")
            recordings = _open(entry, path, options)
            for part in own:
                trace, survey = recordings[part.number][0], part.survey
                if trace.n_samples != survey.n_samples:
                    raise InputError(f"{entry.url} changed while it was being read. Run again.")
                if (ratio := rate_ratio(survey.sfreq, sfreq)) != 1:
                    note = f"Resampled from {survey.sfreq:g} to {sfreq:g} Hz."
                    survey = replace(survey, notes=[*survey.notes, note])
                yield (
                    resampled(aligned(trace, survey, channels, eyes), ratio),
                    final_log(survey, channels),
                )
