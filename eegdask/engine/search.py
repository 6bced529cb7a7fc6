"""Counting and finding given motifs in any corpus."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Each
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab
from eegdask.corpus.dataset import channel_names, channel_numbers, checked_rate
from eegdask.corpus.trace import Trace
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import count_subjects
from eegdask.engine.merged import MergedMatcher, MotifSet, holding
from eegdask.engine.patterns import Patterns, rule_of
from eegdask.engine.settings import Ties, checked_delay
from eegdask.engine.smoothing import USUAL_RATE, at_rate, delay_of, lead, ratio_to, smoothed
from eegdask.engine.trie import Matcher
from eegdask.errors import InputError, listing, warn

MOTIF_KEY = ["channel", "encoding", "pattern"]
SPACING = ["delay", "scale_ms", "scale_rate"]  # a row has the first, the other two, or none
OCCURRENCE_COLUMNS = {
    **dict.fromkeys(["recording", "subject", "group", *MOTIF_KEY], TEXT),
    "length": "int64",
    "sample": "int64",
    "onset": "float64",
    "duration": "float64",
}


@dataclass(frozen=True)
class Spacing:
    """How far apart a motif's points lie, and in what signal."""

    delay: int = 1
    ratio: Fraction | None = None  # of a time scale, whose signal is resampled and low-passed

    def seen(self, series: np.ndarray) -> np.ndarray:
        if self.ratio is None:
            return series
        return smoothed(at_rate(Trace.of(series[None]), self.ratio)[0], self.delay)

    def in_corpus(self, samples: np.ndarray) -> np.ndarray:
        """Turn samples of what is seen into those of the corpus, which may lie between two."""
        return samples if self.ratio is None else (samples + lead(self.delay)) / float(self.ratio)

    def span(self, lengths: np.ndarray) -> np.ndarray:
        """Return the corpus's samples that a motif covers."""
        return ((lengths - 1) * self.delay + 1) / float(self.ratio or 1)


@dataclass(frozen=True)
class Wanted:
    """The motifs of one channel, encoding and spacing: their rows in the table, and their nodes."""

    trie: MotifSet
    rows: np.ndarray
    nodes: np.ndarray
    spacing: Spacing

    def matcher(self) -> Matcher | MergedMatcher:
        return self.trie.matcher(delay=self.spacing.delay)

    def occurrences(
        self, matcher: Matcher | MergedMatcher, series: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where every occurrence starts in the corpus's samples, and its row."""
        row_of_node = np.full(len(self.trie), -1)
        row_of_node[self.nodes] = self.rows
        hits = [np.zeros((2, 0), np.int64)]
        for nodes in matcher.matches(self.spacing.seen(series)):
            rows = row_of_node[nodes]
            samples = np.flatnonzero(rows >= 0)
            hits.append(np.stack([samples, rows[samples]]))
        samples, rows = np.hstack(hits)
        return self.spacing.in_corpus(samples), rows


def count(corpus: xr.Dataset, motifs: Any, *, ties: Ties = "exact", delay: int = 1) -> xr.Dataset:
    """Count given motifs in each subject.

    Use it to take motifs that were found in one cohort into your own statistics on another.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    motifs : DataFrame, dict or list of dict
        Each has a `channel`, a `pattern` such as "1 3 2", and an `encoding` unless it is "opm".
        Rows from `mine`, `compare_subjects` or `discover` serve as they are: a row's `delay` or
        `scale_ms` is honoured, and at a scale the signal is low-passed as `discover` does.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    delay : int
        The samples from one point of a motif to the next, for rows that do not say. A window
        still starts at every sample.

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
    cohort = Cohort(corpus)
    table, wanted = look_up(motifs, cohort.corpus, ties, checked_delay(delay))
    slabs = cohort.slabs(pooled=True)
    by_subjects: dict[range, list[int]] = {}  # the numbers of the slabs of each block of subjects
    for slab in slabs.layout:
        by_subjects.setdefault(slab.subjects, []).append(slab.number)
    sizes = tuple(map(len, by_subjects))
    counted = slabs.map(_count_slab, wanted)
    joined = counted.combine_each(by_subjects.values(), _join_slabs, Each(sizes), len(table))
    places = [(number,) for number in range(len(sizes))]
    occurrences, windows = (
        joined.as_array(part, (sizes, (len(table),)), np.int64, places) for part in range(2)
    )
    return _count_dataset(occurrences, windows, cohort, table)


def _count_dataset(
    occurrences: da.Array, windows: da.Array, cohort: Cohort, table: pd.DataFrame
) -> xr.Dataset:
    rate = occurrences / da.where(windows > 0, windows, np.nan)
    dims = ("subject", "motif")
    coords = {name: ("subject", cohort.subjects[name].to_numpy()) for name in ("subject", "group")}
    coords |= {str(name): ("motif", column.to_numpy()) for name, column in table.items()}
    return xr.Dataset(
        {"occurrences": (dims, occurrences), "windows": (dims, windows), "rate": (dims, rate)},
        coords,
    )


def find(corpus: xr.Dataset, motifs: Any, *, ties: Ties = "exact", delay: int = 1) -> dd.DataFrame:
    """List every place at which given motifs occur.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    motifs : DataFrame, dict or list of dict
        Each has a `channel`, a `pattern` such as "1 3 2", and an `encoding` unless it is "opm".
        Rows from `mine`, `compare_subjects` or `discover` serve as they are: a row's `delay` or
        `scale_ms` is honoured, and at a scale the signal is low-passed as `discover` does.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    delay : int
        The samples from one point of a motif to the next, for rows that do not say. A window
        still starts at every sample.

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
    cohort = Cohort(corpus)
    table, wanted = look_up(motifs, cohort.corpus, ties, checked_delay(delay))
    slabs = cohort.slabs(pooled=True)
    columns = ["recording", "subject", "group"]
    names = Each([cohort.rows_of(slab.subjects)[columns] for slab in slabs.layout])
    found = slabs.map(_find_in_slab, names, table, wanted, corpus.attrs["sfreq"])
    return found.as_table(empty_table(_occurrence_columns(table)))


def _occurrence_columns(table: pd.DataFrame) -> dict[str, Any]:
    return OCCURRENCE_COLUMNS | {name: "float64" for name in SPACING if name in table}


def motif_table(motifs: Any) -> pd.DataFrame:
    """Return the distinct motifs of a table, a row or a list of rows, with any spacing."""
    if isinstance(motifs, dd.DataFrame):
        motifs = motifs[
            [name for name in (*MOTIF_KEY, *SPACING) if name in motifs.columns]
        ].compute()
    if isinstance(motifs, pd.Series | dict) and isinstance(motifs.get("pattern"), str):
        motifs = [{name: motifs[name] for name in (*MOTIF_KEY, *SPACING) if name in motifs}]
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
    spacing = table.filter(SPACING).apply(pd.to_numeric, errors="coerce").astype(float)
    if (spacing.isna() & table.filter(SPACING).notna()).any(axis=None):
        raise InputError(f"The motifs' {listing(list(spacing))} must be numbers.")
    table = table.assign(encoding=table.get("encoding", "opm"))[MOTIF_KEY].astype(TEXT)
    table[list(spacing)] = spacing
    table["pattern"] = table["pattern"].str.strip().str.replace(r"\s+", " ", regex=True)
    return table.drop_duplicates(ignore_index=True)


def look_up(
    motifs: Any, corpus: xr.Dataset, ties: str, delay: int = 1
) -> tuple[pd.DataFrame, dict[int, list[Wanted]]]:
    """Return the distinct motifs with their `length`, and by channel number what to match."""
    table = motif_table(motifs)
    channels = channel_names(corpus)
    if delay != 1:
        table = _overruled(table, delay)
    given = table["channel"].unique().tolist()
    numbers = channel_numbers(given, channels)
    spelled = {name: channels[number] for name, number in zip(given, numbers, strict=True)}
    table = table.assign(channel=table["channel"].map(spelled).astype(TEXT))
    table = table.drop_duplicates(ignore_index=True)
    lengths = np.zeros(len(table), np.int64)
    wanted: dict[int, list[Wanted]] = {}
    key = ["channel", "encoding", *table.filter(SPACING)]
    for (channel, encoding, *_), rows in table.groupby(key, dropna=False):
        spacing = _spacing_of(rows.iloc[0].dropna(), corpus.attrs["sfreq"], delay)
        rule = rule_of(encoding, ties)
        patterns = Patterns.parse(rows["pattern"], rule)
        lengths[rows.index] = patterns.lengths
        trie, nodes = holding(rule, patterns)
        number = channels.index(channel)
        wanted.setdefault(number, []).append(Wanted(trie, rows.index.to_numpy(), nodes, spacing))
    return table.assign(length=lengths), wanted


def _overruled(table: pd.DataFrame, delay: int) -> pd.DataFrame:
    """Drop the rows' own spacing in favour of a delay that was asked for."""
    has_scale = table.filter(["scale_ms"]).notna().any(axis=None)
    if has_scale or (table.filter(["delay"]).fillna(delay) != delay).any(axis=None):
        warn(f"The motifs are matched at delay={delay}, as asked, and not at their own spacing.")
    return table.drop(columns=SPACING, errors="ignore")


def _spacing_of(row: pd.Series, sfreq: float, delay: int) -> Spacing:
    if "scale_ms" not in row:
        own = row.get("delay", delay)
        return Spacing(checked_delay(int(own) if float(own).is_integer() else own))
    rate = checked_rate(row.get("scale_rate", USUAL_RATE))
    steps = delay_of(row["scale_ms"], rate, "scale_ms")
    return Spacing(steps, ratio_to(rate, sfreq))


def _wanted_series(
    source: list[Recording], slab: Slab, wanted: dict[int, list[Wanted]]
) -> Iterator[tuple[Wanted, list[list[np.ndarray]]]]:
    if any(channel in wanted for channel in slab.channels):
        for channel, subjects in slab.series(source):
            for motifs in wanted.get(channel, []):
                yield motifs, subjects


def _count_slab(
    source: list[Recording], slab: Slab, wanted: dict[int, list[Wanted]]
) -> list[tuple[np.ndarray, ...]]:
    counted: list[tuple[np.ndarray, ...]] = []
    for motifs, subjects in _wanted_series(source, slab, wanted):
        seen = [list(map(motifs.spacing.seen, all_series)) for all_series in subjects]
        occurrences, windows = count_subjects(motifs.trie, seen, delay=motifs.spacing.delay)
        lengths = motifs.trie.lengths[motifs.nodes]
        counted.append((motifs.rows, occurrences[:, motifs.nodes], windows[:, lengths]))
    return counted


def _join_slabs(parts: list[Any], n_subjects: int, n_motifs: int) -> np.ndarray:
    """Join the slabs' counts into an array of (occurrences or windows, subject, motif)."""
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
    table: pd.DataFrame,
    wanted: dict[int, list[Wanted]],
    sfreq: float,
) -> pd.DataFrame:
    hits = [np.zeros((3, 0))]
    spans = np.zeros(len(table))
    for motifs, subjects in _wanted_series(source, slab, wanted):
        matcher = motifs.matcher()
        spans[motifs.rows] = motifs.spacing.span(motifs.trie.lengths[motifs.nodes])
        for recording, series in enumerate(chain.from_iterable(subjects)):
            samples, rows = motifs.occurrences(matcher, series)
            hits.append(np.stack([np.full_like(samples, recording), samples, rows]))
    all_hits = np.hstack(hits)  # (recording, sample or row of `table`; occurrence)
    recordings, samples, rows = all_hits[:, np.lexsort(all_hits[::-1])]
    rows = rows.astype(int)
    where = names.iloc[recordings.astype(int)].reset_index(drop=True)
    what = table.iloc[rows].reset_index(drop=True)
    out = pd.concat([where, what], axis=1)
    out = out.assign(sample=np.rint(samples), onset=samples / sfreq, duration=spans[rows] / sfreq)
    columns = _occurrence_columns(table)
    return out[list(columns)].astype(columns)
