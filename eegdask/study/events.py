"""A person's trials, blocks or runs of a stage, as the subjects of a corpus of their own."""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.quality import find_stretches
from eegdask.compute.blocks import Each, hold
from eegdask.compute.recordings import map_recordings, ship
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import assemble, channel_names, recording_table
from eegdask.corpus.identity.overlaps import own_parts, sum_steps
from eegdask.corpus.identity.settling import STATED
from eegdask.corpus.origins import Stated, stated_in
from eegdask.corpus.spans import Span, in_samples, merged, share_out
from eegdask.corpus.store import logs
from eegdask.errors import InputError, listing, warn

PERSON = "person"
DRIFT = "drift"
MOST_EVENTS = 50_000
_FEWEST_RECORDINGS = 4  # of each condition, for the recordings themselves to be the events
_KEPT = ("channels", "flat")


def by_condition(corpus: xr.Dataset) -> xr.Dataset:
    """Make the conditions the groups, unless each person is in several groups already."""
    table = recording_table(corpus)
    if "condition" not in table or table.groupby("subject")["group"].nunique().max() > 1:
        return corpus
    conditions = ("recording", table["condition"].to_numpy(object))
    return corpus.assign_coords(group=conditions).assign_attrs(group_by=["condition"])


def events_of(corpus: xr.Dataset) -> pd.DataFrame:
    """Return each event's `row`, `file`, PERSON, `group`, DRIFT, and `start` and `stop` in s."""
    table = recording_table(corpus)
    entries = logs(corpus)
    sfreq = corpus.attrs["sfreq"]
    # Stores of earlier releases can hold one event several times, as once for each channel.
    spans = [
        merged(map(tuple, in_samples(log.get("spans", []), sfreq).tolist()), least_overlap=2)
        for log in entries
    ]
    if not all(spans):
        unmarked = _unmarked_spans(corpus, table, entries)
        spans = [own or other for own, other in zip(spans, unmarked, strict=True)]
    events = pd.DataFrame(
        [(row, *span) for row, of_row in enumerate(spans) for span in of_row],
        columns=["row", "start", "stop"],
    )
    if len(events) > MOST_EVENTS:
        raise InputError(f"These are {len(events):,} events, and the limit is {MOST_EVENTS:,}.")
    files = [log.get("whole", {}).get("id", row) for row, log in enumerate(entries)]
    labels = table[["recording", "group"]].assign(
        **{PERSON: table["subject"]}, file=list(map(str, files))
    )
    are_marked = all("spans" in log for log in entries)
    events = _counted_once(events.join(labels, on="row"), corpus, are_marked)
    events = _comparable(events.assign(start=events["start"] / sfreq, stop=events["stop"] / sfreq))
    return pd.concat(map(_in_time, (own for _, own in events.groupby(PERSON))), ignore_index=True)


def _counted_once(events: pd.DataFrame, corpus: xr.Dataset, are_marked: bool) -> pd.DataFrame:
    """Cut the events, which are timed in samples, so that no two of them share a sample."""
    spans: list[Span] = list(zip(events["start"], events["stop"], strict=True))
    parts: list[list[Span]] = [[] for _ in spans]
    for numbers in events.groupby([PERSON, "file"]).indices.values():
        for number, own in zip(numbers, share_out([spans[at] for at in numbers]), strict=True):
            parts[number] = own
    shared = _with_parts(events, parts)
    if not are_marked:
        shared = _without_repeats(shared, corpus)
    before, after = ((of["stop"] - of["start"]).sum() for of in (events, shared))
    if after < 0.999 * before:
        warn(
            f"The events overlap, so {1 - after / before:.1%} of their samples were repeats. Each "
            "sample was given to one event."
        )
    return shared


def _without_repeats(events: pd.DataFrame, corpus: xr.Dataset) -> pd.DataFrame:
    """Cut windows that came as arrays or files of their own, whose samples show their overlap."""
    sources = recordings(corpus)
    samples = events[["start", "stop"]].to_numpy()
    by_row = events.groupby("row").indices
    rows = ship([sources[row]] for row in by_row)
    by_recording = rows.map(_steps, Each([samples[numbers] for numbers in by_row.values()]))
    steps: dict[int, np.ndarray] = {}
    for numbers, of_row in zip(by_row.values(), by_recording.gather(), strict=True):
        steps.update(zip(numbers, of_row, strict=True))
    parts: list[list[Span]] = [[] for _ in samples]
    for numbers in events.groupby(PERSON).indices.values():
        found = own_parts([steps[at] for at in numbers], events["group"].iloc[numbers].tolist())
        for number, own in zip(numbers, found, strict=True):
            first = samples[number, 0]
            parts[number] = [(first + start, first + stop) for start, stop in own]
    return _with_parts(events, parts)


def _steps(sources: list[Recording], samples: np.ndarray) -> list[np.ndarray]:
    return list(map(sum_steps, _cut(sources, samples)))


def _with_parts(events: pd.DataFrame, parts: list[list[Span]]) -> pd.DataFrame:
    """Return a row for each part of each event."""
    rows = events.iloc[np.repeat(np.arange(len(events)), [len(own) for own in parts])]
    starts, stops = np.array([span for own in parts for span in own], np.int64).reshape(-1, 2).T
    return rows.assign(start=starts, stop=stops).reset_index(drop=True)


def _unmarked_spans(
    corpus: xr.Dataset, table: pd.DataFrame, entries: list[dict[str, Any]]
) -> list[Any]:
    """Find the events without input.conditions: the recordings if many, else their stretches."""
    has_trials = any(stated.trial_step for stated in stated_in(corpus))
    if not has_trials and table.groupby(["subject", "group"]).size().median() >= _FEWEST_RECORDINGS:
        return [[(0, n)] for n in table["n_samples"]]
    sfreq = corpus.attrs["sfreq"]
    if all("quality" in log for log in entries):  # cleaning has kept them as they were before it
        pairs = zip(entries, table["n_samples"], strict=True)
        return [
            in_samples(log.get("stretches", [0, n / sfreq]), sfreq).tolist() for log, n in pairs
        ]
    if any(log.get("blanked_share") for log in entries):
        raise InputError(
            "Cleaning has cut some events in two, and this corpus does not say which. Clean it "
            "again, or give the corpus from before cleaning as `recorded`."
        )
    return [stretches.tolist() for stretches in map_recordings(find_stretches, recordings(corpus))]


def _comparable(events: pd.DataFrame) -> pd.DataFrame:
    counts = events.groupby([PERSON, "group"]).size()
    is_enough = (counts >= 2).groupby(PERSON).sum() >= 2
    if not is_enough.any():
        found = [f"{n} of {group} in {person}" for (person, group), n in counts.items()]
        raise InputError(
            "A person needs several events of each of two conditions, and there are: "
            f"{listing(found, 6)}. input.conditions names the events, and input.name_pattern says "
            "which files are one person's."
        )
    if lacking := is_enough.index[~is_enough].tolist():
        warn(
            f"The tests leave out those who lack two events of two conditions: {listing(lacking)}."
        )
    return events[events[PERSON].map(is_enough)]


def _in_time(events: pd.DataFrame) -> pd.DataFrame:
    """Sort one person's events. Rows whose stretches never overlap are of one recording."""
    by_start = events.sort_values("start", kind="stable")
    if (by_start["start"].to_numpy()[1:] >= by_start["stop"].to_numpy()[:-1]).all():
        events = by_start.assign(file=by_start["file"].iloc[0])
    else:
        paths = events["recording"].map(lambda name: PurePosixPath(name.partition("#")[0]))
        in_folders = paths.map(lambda path: path.parent).nunique() > 1  # such as of the conditions
        order = paths.map(lambda path: path.name) if in_folders else pd.factorize(events["file"])[0]
        events = (
            events.assign(order=order).sort_values(["order", "file", "start"]).drop(columns="order")
        )
    return events.assign(**{DRIFT: (np.arange(len(events)) + 0.5) / len(events)})


def event_corpus(corpus: xr.Dataset, events: pd.DataFrame) -> xr.Dataset:
    """Return a corpus with a recording for each event, in the memory of the workers."""
    sfreq = corpus.attrs["sfreq"]
    sources = recordings(corpus)
    entries = logs(corpus)
    lengths = np.array([source.n_samples for source in sources])[events["row"]]
    samples = np.minimum(
        in_samples(events[["start", "stop"]].to_numpy().tolist(), sfreq), lengths[:, None]
    )
    by_row = events.groupby("row").indices
    cut = ship([sources[row]] for row in by_row).map(
        _cut, Each([samples[n] for n in by_row.values()])
    )
    signals = cut.flatten(map(len, by_row.values()))
    held = hold(signals.take(np.argsort(np.concatenate(list(by_row.values()))))).held_values()
    names = events[PERSON] + " #" + (events.groupby(PERSON).cumcount() + 1).map("{:05}".format)
    table = events[["group", PERSON, DRIFT]].assign(
        recording=names,
        subject=names,
        n_samples=np.diff(samples).ravel(),
        log=[_log(entries[event.row], event) for event in events.itertuples()],
    )
    attrs = {name: corpus.attrs[name] for name in ("sfreq", "cleaning") if name in corpus.attrs}
    return assemble(held, table, channel_names(corpus), attrs | {STATED: True})


def _cut(sources: list[Recording], samples: np.ndarray) -> list[np.ndarray]:
    (source,) = sources
    if source.n_samples <= source.trace().piece_samples:
        whole = source.read()
        return [whole[:, start:stop].copy() for start, stop in samples.tolist()]
    return [source.read(None, start, stop) for start, stop in samples.tolist()]


def _log(of_row: dict[str, Any], event: Any) -> str:
    kept = {name: of_row[name] for name in _KEPT if name in of_row}
    kept |= replace(Stated.of(of_row), trial_step=None).as_log()
    spans = of_row.get("spans") or of_row.get("stretches") or []
    if "event_quality" in of_row:
        distances = np.abs(np.subtract(spans, [event.start, event.stop])).sum(axis=1)
        kept["quality"] = of_row["event_quality"][distances.argmin()]
    elif "quality" in of_row and len(spans) < 2:
        kept["quality"] = of_row["quality"]
    return json.dumps(
        kept | {"spans": [[0, event.stop - event.start]], "whole": {"id": event.file}}
    )


def are_clumped(events: pd.DataFrame) -> bool:
    """Whether two conditions come in so few runs that any slow change would pass for them.

    `events` has `group`, PERSON and DRIFT.
    """
    pairs = combinations(events["group"].unique(), 2)
    return any(_have_few_runs(events[events["group"].isin(pair)]) for pair in pairs)


def _have_few_runs(events: pd.DataFrame) -> bool:
    """Less than half of what chance gives, and unlikely by the test of Wald and Wolfowitz."""
    changes = expected = variance = 0.0
    for _, own in events.sort_values(DRIFT).groupby(PERSON):
        groups = own["group"].to_numpy()
        unlike = 1 - (own["group"].value_counts(normalize=True) ** 2).sum()
        changes += np.count_nonzero(groups[1:] != groups[:-1])
        expected += len(own) * unlike
        variance += len(own) * unlike * max(0, len(own) * unlike - 1) / max(1, len(own) - 1)
    return changes < expected / 2 and expected - changes > 2 * np.sqrt(variance)
