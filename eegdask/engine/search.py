"""Counting and finding given motifs in any corpus."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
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
from eegdask.engine.settings import checked_delay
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
        nodes = matcher.longest_matches(series)
        hits = [np.zeros((2, 0), np.int64)]
        while nodes.any():  # every prefix of the longest match occurs there too
            rows = row_of_node[nodes]
            samples = np.flatnonzero(rows >= 0)
            hits.append(np.stack([samples, rows[samples]]))
            nodes = self.trie.parent[nodes]
        return np.hstack(hits)


def count(corpus: xr.Dataset, motifs: Any, *, ties: str = "exact", delay: int = 1) -> xr.Dataset:
    """Count given motifs in each subject.

    Use it to take motifs that were found in one cohort into your own statistics on another.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    motifs : DataFrame, dict or list of dict
        Each has a `channel`, a `pattern` such as "1 3 2", and an `encoding` unless it is "opm".
        Rows from `mine` or `compare_subjects` serve as they are.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    delay : int
        The samples from one point of a motif to the next. A window still starts at every sample.

    Returns
    -------
    xarray.Dataset
        Three lazy variables of (subject, motif): the `occurrences`, the unbroken `windows` of the
        motif's length, and their ratio `rate`. A subject's recordings are pooled.

    See Also
    --------
    find : Where each occurrence lies.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([[[1, 2, 3, 4, 0, 1]]], sfreq=32, channels=["Cz"])
    >>> counts = ed.count(corpus, {"channel": "Cz", "pattern": "1 2 3"}).compute()
    >>> counts["occurrences"].item(), counts["windows"].item(), counts["rate"].item()
    (2, 4, 0.5)
    """
    delay = checked_delay(delay)
    cohort = Cohort(corpus)
    table, wanted = look_up(motifs, cohort.channels, ties)
    shared = dask.delayed(wanted, name=f"motifs-{uuid.uuid4().hex}", traverse=False)
    blocks: dict[range, list[Any]] = {}
    for slab, source in cohort.slabs(pooled=True):
        part = dask.delayed(_count_slab)(source, slab, shared, delay)
        blocks.setdefault(slab.subjects, []).append(part)
    arrays = []
    for subjects, parts in blocks.items():
        joined = dask.delayed(_join_slabs)(parts, len(subjects), len(table))
        arrays.append(da.from_delayed(joined, (2, len(subjects), len(table)), np.int64))
    return _count_dataset(da.concatenate(arrays, axis=1), cohort, table)


def _count_dataset(counts: da.Array, cohort: Cohort, table: pd.DataFrame) -> xr.Dataset:
    """`counts` is (occurrences or windows, subject, motif)."""
    occurrences = counts[0]
    windows = counts[1]
    rate = occurrences / da.where(windows > 0, windows, np.nan)
    dims = ("subject", "motif")
    coords = {name: ("subject", cohort.subjects[name].to_numpy()) for name in ("subject", "group")}
    coords |= {str(name): ("motif", column.to_numpy()) for name, column in table.items()}
    return xr.Dataset(
        {"occurrences": (dims, occurrences), "windows": (dims, windows), "rate": (dims, rate)},
        coords,
    )


def find(corpus: xr.Dataset, motifs: Any, *, ties: str = "exact", delay: int = 1) -> dd.DataFrame:
    """List every place at which given motifs occur.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    motifs : DataFrame, dict or list of dict
        Each has a `channel`, a `pattern` such as "1 3 2", and an `encoding` unless it is "opm".
        Rows from `mine` or `compare_subjects` serve as they are.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    delay : int
        The samples from one point of a motif to the next. A window still starts at every sample.

    Returns
    -------
    dask.dataframe.DataFrame
        A row for each occurrence, with its `recording`, `subject`, `group`, `channel`, `encoding`
        and `pattern`. `sample` is its first sample, from 0. `onset` is that in seconds, and
        `duration` the seconds from its first sample to its last.

    See Also
    --------
    to_annotations : Show the occurrences in MNE.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([[[1, 2, 3, 4, 0, 1]]], sfreq=4, channels=["Cz"])
    >>> ed.find(corpus, {"channel": "Cz", "pattern": "1 2 3"}).compute()["onset"].tolist()
    [0.0, 0.25]
    """
    delay = checked_delay(delay)
    cohort = Cohort(corpus)
    table, wanted = look_up(motifs, cohort.channels, ties)
    shared = dask.delayed((table, wanted), name=f"motifs-{uuid.uuid4().hex}", traverse=False)
    sfreq = corpus.attrs["sfreq"]
    parts = []
    for slab, source in cohort.slabs(pooled=True):
        names = cohort.rows_of(slab.subjects)[["recording", "subject", "group"]]
        parts.append(dask.delayed(_find_in_slab)(source, slab, names, shared, sfreq, delay))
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
    missing = [name for name in ("channel", "pattern") if name not in table]
    if missing:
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
    """The distinct motifs with their `length`, and by channel number what to match there."""
    table = motif_table(motifs)
    given = table["channel"].unique().tolist()
    numbers = channel_numbers(given, channels)
    spelled = {name: channels[number] for name, number in zip(given, numbers, strict=True)}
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
            for motifs in wanted.get(channel, []):
                yield motifs, subjects


def _count_slab(
    source: list[Recording], slab: Slab, wanted: dict[int, list[Wanted]], delay: int
) -> list[tuple[np.ndarray, ...]]:
    counted: list[tuple[np.ndarray, ...]] = []
    for motifs, subjects in _wanted_series(source, slab, wanted):
        occurrences, windows = count_subjects(motifs.trie, subjects, delay=delay)
        lengths = motifs.trie.lengths[motifs.nodes]
        counted.append((motifs.rows, occurrences[:, motifs.nodes], windows[:, lengths]))
    return counted


def _join_slabs(parts: list[Any], n_subjects: int, n_motifs: int) -> np.ndarray:
    """(occurrences or windows, subject, motif)."""
    out = np.zeros((2, n_subjects, n_motifs), np.int64)
    for part in parts:
        for rows, occurrences, windows in part:
            out[0][:, rows] = occurrences
            out[1][:, rows] = windows
    return out


def _find_in_slab(
    source: list[Recording],
    slab: Slab,
    names: pd.DataFrame,
    shared: tuple[pd.DataFrame, dict[int, list[Wanted]]],
    sfreq: float,
    delay: int,
) -> pd.DataFrame:
    table, wanted = shared
    hits = [np.zeros((3, 0), np.int64)]
    for motifs, subjects in _wanted_series(source, slab, wanted):
        matcher = Matcher(motifs.trie, delay=delay)
        for recording, series in enumerate(chain.from_iterable(subjects)):
            samples, rows = motifs.occurrences(matcher, series)
            hits.append(np.stack([np.full_like(samples, recording), samples, rows]))
    all_hits = np.hstack(hits)  # (recording, sample or row of `table`; occurrence)
    recordings, samples, rows = all_hits[:, np.lexsort(all_hits[::-1])]
    where = names.iloc[recordings].reset_index(drop=True)
    what = table.iloc[rows].reset_index(drop=True)
    out = pd.concat([where, what], axis=1)
    spans = (out["length"] - 1) * delay + 1
    out = out.assign(sample=samples, onset=samples / sfreq, duration=spans / sfreq)
    return out.astype(OCCURRENCE_COLUMNS)
