"""Counting and finding given motifs in any corpus."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab
from eegdask.corpus.dataset import channel_numbers
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import count_subjects
from eegdask.engine.patterns import Patterns, rule_of
from eegdask.engine.trie import Matcher, Trie
from eegdask.errors import InputError, listing

MOTIF_KEY = ["channel", "encoding", "pattern"]
OCCURRENCE_COLUMNS = {
    **dict.fromkeys(["recording", "subject", "group", *MOTIF_KEY], TEXT),
    "length": "int64",
    "sample": "int64",
    "onset": "float64",
    "duration": "float64",
}


@dataclass(frozen=True)
class Wanted:
    """The motifs of one channel and encoding: their rows in the table, and their nodes."""

    trie: Trie
    rows: np.ndarray
    nodes: np.ndarray

    def occurrences(self, matcher: Matcher, series: np.ndarray) -> np.ndarray:
        """The sample and the row of every occurrence, as two rows."""
        row_of_node = np.full(len(self.trie), -1)
        row_of_node[self.nodes] = self.rows
        nodes, found = matcher.longest_matches(series), [np.zeros((2, 0), np.int64)]
        while nodes.any():  # every prefix of the longest match occurs there too
            rows = row_of_node[nodes]
            samples = np.flatnonzero(rows >= 0)
            found.append(np.stack([samples, rows[samples]]))
            nodes = self.trie.parent[nodes]
        return np.hstack(found)


def count(corpus: xr.Dataset, motifs: Any, *, ties: str = "exact") -> xr.Dataset:
    """Count each motif in each subject.

    `motifs` is a table with `channel`, `pattern` and (unless all are OPM) `encoding`, such as
    rows from `mine`. Returns lazy `occurrences`, `windows` (the unbroken windows of the motif's
    length) and their ratio `rate`, each (subject, motif).
    """
    cohort = Cohort(corpus)
    table, wanted = look_up(motifs, cohort.channels, ties)
    shared = dask.delayed(wanted, name=f"motifs-{uuid.uuid4().hex}", traverse=False)
    blocks: dict[range, list[Any]] = {}
    for slab, source in cohort.slabs(pooled=True):
        part = dask.delayed(_count_slab)(source, slab, shared)
        blocks.setdefault(slab.subjects, []).append(part)
    both = da.concatenate(
        [
            da.from_delayed(
                dask.delayed(_join_slabs)(parts, len(subjects), len(table)),
                (2, len(subjects), len(table)),
                np.int64,
            )
            for subjects, parts in blocks.items()
        ],
        axis=1,
    )
    dims = ("subject", "motif")
    rate = both[0] / da.where(both[1] > 0, both[1], np.nan)
    coords = {name: ("subject", cohort.subjects[name].to_numpy()) for name in ("subject", "group")}
    coords |= {str(name): ("motif", column.to_numpy()) for name, column in table.items()}
    return xr.Dataset(
        {"occurrences": (dims, both[0]), "windows": (dims, both[1]), "rate": (dims, rate)}, coords
    )


def find(corpus: xr.Dataset, motifs: Any, *, ties: str = "exact") -> dd.DataFrame:
    """List where the motifs occur: a lazy table with `sample`, and `onset` in seconds.

    `motifs` is as for `count`.
    """
    cohort = Cohort(corpus)
    table, wanted = look_up(motifs, cohort.channels, ties)
    shared = dask.delayed((table, wanted), name=f"motifs-{uuid.uuid4().hex}", traverse=False)
    sfreq = corpus.attrs["sfreq"]
    parts = []
    for slab, source in cohort.slabs(pooled=True):
        names = cohort.rows_of(slab.subjects)[["recording", "subject", "group"]]
        parts.append(dask.delayed(_find_in_slab)(source, slab, names, shared, sfreq))
    return dd.from_delayed(parts, meta=empty_table(OCCURRENCE_COLUMNS), verify_meta=False)


def motif_table(motifs: Any) -> pd.DataFrame:
    """The distinct (channel, encoding, pattern) of a table, a row, or a list of rows."""
    if isinstance(motifs, dd.DataFrame):
        motifs = motifs[[name for name in MOTIF_KEY if name in motifs.columns]].compute()
    if isinstance(motifs, pd.Series | dict) and isinstance(motifs.get("pattern"), str):
        motifs = [{name: motifs[name] for name in MOTIF_KEY if name in motifs}]
    try:
        table = pd.DataFrame(motifs)
    except ValueError:
        table = pd.DataFrame()
    if missing := [name for name in ("channel", "pattern") if name not in table]:
        raise InputError(
            f"The motifs have no column {listing(missing)}. Give rows from `mine`, or "
            '{"channel": "Fz", "encoding": "opm", "pattern": "3 1 2"}.'
        )
    table = table.assign(encoding=table.get("encoding", "opm"))[MOTIF_KEY].astype(TEXT)
    table["pattern"] = table["pattern"].str.strip().str.replace(r"\s+", " ", regex=True)
    return table.drop_duplicates(ignore_index=True)


def look_up(
    motifs: Any, channels: Sequence[str], ties: str
) -> tuple[pd.DataFrame, dict[int, list[Wanted]]]:
    table = motif_table(motifs)
    given = table["channel"].unique().tolist()
    spelled = {
        name: channels[n] for name, n in zip(given, channel_numbers(given, channels), strict=True)
    }
    table = table.assign(channel=table["channel"].map(spelled).astype(TEXT))
    table = table.drop_duplicates(ignore_index=True)
    lengths = np.zeros(len(table), np.int64)
    wanted: dict[int, list[Wanted]] = {}
    for (channel, encoding), rows in table.groupby(["channel", "encoding"], dropna=False):
        rule = rule_of(encoding, ties)
        patterns = Patterns.parse(rows["pattern"], rule)
        lengths[rows.index] = patterns.lengths
        trie, nodes = Trie.holding(rule, patterns)
        number = channels.index(channel)
        wanted.setdefault(number, []).append(Wanted(trie, rows.index.to_numpy(), nodes))
    return table.assign(length=lengths), wanted


def _wanted_series(
    source: list[Recording], slab: Slab, wanted: dict[int, list[Wanted]]
) -> Iterator[tuple[Wanted, list[list[np.ndarray]]]]:
    if any(channel in wanted for channel in slab.channels):
        for channel, subjects in slab.series(source):
            yield from ((motifs, subjects) for motifs in wanted.get(channel, []))


def _count_slab(
    source: list[Recording], slab: Slab, wanted: dict[int, list[Wanted]]
) -> list[tuple[np.ndarray, ...]]:
    found: list[tuple[np.ndarray, ...]] = []
    for motifs, subjects in _wanted_series(source, slab, wanted):
        occurrences, windows = count_subjects(motifs.trie, subjects)
        lengths = motifs.trie.lengths[motifs.nodes]
        found.append((motifs.rows, occurrences[:, motifs.nodes], windows[:, lengths]))
    return found


def _join_slabs(parts: list[Any], n_subjects: int, n_motifs: int) -> np.ndarray:
    out = np.zeros((2, n_subjects, n_motifs), np.int64)
    for part in parts:
        for rows, occurrences, windows in part:
            out[0][:, rows], out[1][:, rows] = occurrences, windows
    return out


def _find_in_slab(
    source: list[Recording],
    slab: Slab,
    names: pd.DataFrame,
    shared: tuple[pd.DataFrame, dict[int, list[Wanted]]],
    sfreq: float,
) -> pd.DataFrame:
    table, wanted = shared
    hits = [np.zeros((3, 0), np.int64)]
    for motifs, subjects in _wanted_series(source, slab, wanted):
        matcher = Matcher(motifs.trie)
        for recording, series in enumerate(series for own in subjects for series in own):
            samples, rows = motifs.occurrences(matcher, series)
            hits.append(np.stack([np.full_like(samples, recording), samples, rows]))
    found = np.hstack(hits)
    recordings, samples, rows = found[:, np.lexsort(found[::-1])]
    sides = (names.iloc[recordings], table.iloc[rows])
    out = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
    out = out.assign(sample=samples, onset=samples / sfreq, duration=out["length"] / sfreq)
    return out.astype(OCCURRENCE_COLUMNS)
