"""Mining frequent motifs: count the candidates, sum them by group, and describe the frequent."""

import math
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from eegdask.compute.blocks import current_client
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab
from eegdask.engine import match_kernels, pattern_kernels
from eegdask.engine.candidates import Candidates, Search, candidates, refuse_endless_search
from eegdask.engine.columns import MOTIF_COLUMNS, TEXT, empty_table
from eegdask.engine.patterns import (
    Patterns,
    gradient_features,
    offsets_of,
    packed,
    ragged,
    rule_of,
    shape_features,
    unpacked,
)
from eegdask.engine.settings import (
    LONGEST,
    Encoding,
    Maximality,
    MineOptions,
    Ties,
    checked_delay,
    exact_share,
    required_subjects,
)
from eegdask.errors import InputError, warn

_MOST_SHUFFLE_TASKS = 100
_BYTES = pd.ArrowDtype(pa.large_binary())
_TOTALS = {
    "channel": "int32",
    "length": "int16",
    "key": _BYTES,
    "group": "int32",
    "group_size": "int32",
    "n_subjects": "int32",
    "frequency": "int64",
    "sums": _BYTES,
}
_COUNTS = {**_TOTALS, "code": "int64", "slab": "int32"}
_FREQUENT = {**_TOTALS, "other_support": "float64", "unique": "bool"}


def mine(
    corpus: xr.Dataset,
    encoding: Encoding = "opm",
    *,
    min_support: float = 0.9,
    min_length: int = 3,
    max_length: int | None = None,
    ties: Ties = "exact",
    npartitions: int | None = None,
    delay: int = 1,
    maximality: Maximality = "across_lengths",
) -> dd.DataFrame:
    """Find the motifs that most subjects of a group show, in each channel.

    This lists what is frequent, and tests nothing. A longer recording shows more motifs, so ask
    `compare_subjects` or `discover` whether the groups differ.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    encoding : {"opm", "ctm", "ctm-merged"}
        Whether windows match by the order of all their points, or by their Cartesian trees.
        "ctm-merged" ignores the side of an only child, as the authors' program does. Its motifs
        have at most 12 points, and are all maximal.
    min_support : float
        The share of a group's subjects that must show a motif, from 0 to 1. With 0, every
        pattern that occurs is listed, up to `max_length`.
    min_length, max_length : int
        The points in the shortest and the longest motif, from 2 to 256. Without `max_length`,
        motifs grow until none is frequent.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    npartitions : int, optional
        The number of parts in which the counts are summed. It never changes the result.
    delay : int
        The samples from one point of a motif to the next. A window still starts at every sample.
    maximality : {"across_lengths", "within_length"}
        The authors' program compares motifs within one length, so that every one is maximal.

    Returns
    -------
    dask.dataframe.DataFrame
        A row for each `channel`, `pattern` and `group` in which it is frequent. `support` is the
        share of subjects, and `frequency` the occurrences. It is `maximal` if no longer frequent
        motif starts or ends with it, and `unique` if it is frequent in no other group.
        `mean_waveform` is in the signal's unit, and the published features follow it.
        With a `delay` above 1, each row carries it. Call `.compute()` for a pandas table.

    References
    ----------
    :cite:t:`DahanGhazawi2026`.

    Examples
    --------
    >>> import eegdask as ed
    >>> arrays = [[[1, 2, 3, 0]], [[9, 5, 6, 8]]]
    >>> motifs = ed.mine(ed.from_arrays(arrays, sfreq=32, channels=["Cz"])).compute()
    >>> motifs[["channel", "pattern", "support", "frequency"]]
      channel pattern  support  frequency
    0      Cz   1 2 3      1.0          2
    """
    options = MineOptions.of(
        min_support=min_support,
        min_length=min_length,
        max_length=max_length,
        ties=ties,
        maximality=maximality,
    )
    if npartitions is not None and npartitions < 1:
        raise InputError(f"npartitions must be at least 1, not {npartitions}.")
    share = exact_share(options.min_support)
    search = Search(
        rule_of(encoding, ties), share, options.longest_for(encoding), delay=checked_delay(delay)
    )
    cohort = Cohort(corpus)
    refuse_endless_search(cohort, search)
    # A census has a row for nearly every possible pattern, however few subjects a task has.
    slabs = cohort.slabs(search.fewest_subjects, most_channels=3 if search.is_census else None)
    counted = slabs.map(_count_slab, candidates(slabs, search), search, options.min_length)
    counts = counted.as_table(empty_table(_COUNTS))
    if npartitions is None:
        npartitions = len(slabs) if search.is_census else math.ceil(len(slabs) / 8)
    # Without a cluster Dask would shuffle through files. Its peer-to-peer shuffle gains nothing
    # on a few partitions, and logs warnings.
    is_large = len(slabs) * npartitions > _MOST_SHUFFLE_TASKS
    method = None if is_large and current_client() else "tasks"
    by_motif = counts.shuffle(
        ["channel", "length", "code"],
        npartitions=npartitions,
        ignore_index=True,
        shuffle_method=method,
    )
    frequent = by_motif.map_partitions(
        _sum_by_group, search, meta=empty_table(_FREQUENT), enforce_metadata=False
    )
    # Maximality compares a motif with its extensions, so a channel's rows must come together.
    by_channel = _gather_channels(frequent, len(cohort.channels), npartitions, method)
    motifs = by_channel.map_partitions(
        _describe,
        options,
        encoding,
        (tuple(cohort.channels), tuple(cohort.groups)),
        meta=empty_table(MOTIF_COLUMNS),
        enforce_metadata=False,
    )
    return motifs if search.delay == 1 else motifs.assign(delay=search.delay)


def _gather_channels(
    frequent: dd.DataFrame, n_channels: int, npartitions: int, method: str | None
) -> dd.DataFrame:
    n_parts = min(npartitions, n_channels)
    divisions = [n_channels * part // n_parts for part in range(n_parts + 1)]
    indexed = frequent.set_index("channel", drop=False, divisions=divisions, shuffle_method=method)
    return indexed.clear_divisions()


def _count_slab(
    source: list[Recording], slab: Slab, proposed: Candidates, search: Search, min_length: int
) -> pd.DataFrame:
    parts = []
    for channel, subjects in slab.series(source):
        trie = search.census(subjects) if search.is_census else proposed.tries[channel]
        matcher = trie.matcher(delay=search.delay)
        sums = matcher.new_sums()
        counts = matcher.new_counts(1)[0]
        frequency = np.zeros(len(trie), np.int64)
        n_subjects = np.zeros(len(trie), np.int32)
        for subject in subjects:
            for series in subject:
                matcher.add(series, counts, sums)
            match_kernels.close_subject(counts, frequency, n_subjects)
        rows = np.flatnonzero((frequency > 0) & (trie.lengths >= min_length))
        patterns = trie.patterns().take(rows)
        constants = {
            "channel": channel,
            "group": slab.pool,
            "group_size": proposed.n_subjects[channel, slab.pool],
            "slab": slab.number,
        }
        columns: dict[str, Any] = {}
        for name, value in constants.items():
            columns[name] = np.full(len(rows), value, np.int32)
        columns |= {
            "length": patterns.lengths.astype(np.int16),
            "key": patterns.keys(),
            "n_subjects": n_subjects[rows],
            "frequency": frequency[rows],
            "sums": packed(matcher.finish_sums(sums), matcher.offsets).take(rows),
            "code": patterns.hashes(),
        }
        parts.append(pa.table(columns))
    table = pa.concat_tables(parts).combine_chunks()
    return _frame({name: table[name] for name in _COUNTS}, _COUNTS)


class _Runs(NamedTuple):
    """The rows of counts, sorted so that each total (a motif in a group) is one run of them."""

    order: np.ndarray  # (row,): the rows in sorted order
    opens_total: np.ndarray  # (row,): whether a sorted row is the first of its total
    starts: np.ndarray  # (total,): the places of those rows
    opens_motif: np.ndarray  # (total,): whether a total is the first of its motif

    @classmethod
    def of(cls, counts: pd.DataFrame, keys: pa.Array) -> "_Runs":
        channel = counts["channel"].to_numpy()
        pattern = pc.dictionary_encode(keys).indices.to_numpy()
        motif = pattern * np.int64(channel.max() + 1) + channel
        # Slabs are numbered by group. Their order also fixes that of the floating-point sums.
        order = np.lexsort((counts["slab"].to_numpy(), motif))
        new_motif = np.diff(motif[order], prepend=-1) != 0
        new_group = np.diff(counts["group"].to_numpy()[order], prepend=-1) != 0
        opens_total = new_motif | new_group
        starts = np.flatnonzero(opens_total)
        return cls(order, opens_total, starts, new_motif[starts])


def _sum_by_group(counts: pd.DataFrame, search: Search) -> pd.DataFrame:
    """Sum each motif's rows over the slabs of each group, and keep the frequent totals."""
    if counts.empty:
        return empty_table(_FREQUENT)
    keys = _arrow(counts["key"])
    runs = _Runs.of(counts, keys)
    first_rows = runs.order[runs.starts]
    totals: dict[str, Any] = {}
    for name in ("channel", "length", "group", "group_size"):
        totals[name] = counts[name].to_numpy()[first_rows]
    for name in ("n_subjects", "frequency"):
        totals[name] = np.add.reduceat(counts[name].to_numpy()[runs.order], runs.starts)

    is_frequent = totals["n_subjects"] >= _required(search, totals["group_size"])
    support = totals["n_subjects"] / totals["group_size"]
    totals["other_support"] = _highest_other(support, runs.opens_motif)
    totals["unique"] = _highest_other(is_frequent.astype(float), runs.opens_motif) == 0
    totals = {name: values[is_frequent] for name, values in totals.items()}
    totals["sums"] = _sum_waveforms(counts["sums"], runs, is_frequent, totals["length"])
    totals["key"] = keys.take(first_rows[is_frequent])
    return _frame(totals, _FREQUENT)


def _required(search: Search, group_sizes: np.ndarray) -> np.ndarray:
    """Return the subjects that make a motif frequent, for each group size."""
    sizes, which = np.unique(group_sizes, return_inverse=True)
    required = np.array([required_subjects(search.min_support, int(size)) for size in sizes])
    return required[which]


def _sum_waveforms(
    row_sums: pd.Series, runs: _Runs, is_frequent: np.ndarray, lengths: np.ndarray
) -> pa.Array:
    """Return the packed sums of the frequent totals. `lengths` is given for those alone."""
    offsets = offsets_of(lengths)
    total_of_row = np.cumsum(runs.opens_total) - 1
    is_wanted = is_frequent[total_of_row]
    place_among_frequent = np.cumsum(is_frequent) - 1
    targets = offsets[place_among_frequent[total_of_row[is_wanted]]]
    sums = np.zeros(offsets[-1])
    values, row_offsets = unpacked(_arrow(row_sums), "f8")
    pattern_kernels.sum_rows(values, row_offsets, runs.order[is_wanted], targets, sums)
    return packed(sums, offsets)


def _highest_other(values: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Return for each row the highest value among the other rows of its run, or 0."""
    starts = np.flatnonzero(is_first)
    run = np.cumsum(is_first) - 1
    highest = np.maximum.reduceat(values, starts)[run]
    at_top = values == highest
    alone = at_top & (np.add.reduceat(at_top.astype(int), starts)[run] == 1)
    second = np.maximum.reduceat(np.where(at_top, 0, values), starts)[run]
    return np.where(alone, second, highest)


def _describe(
    frequent: pd.DataFrame,
    options: MineOptions,
    encoding: str,
    names: tuple[tuple[str, ...], tuple[str, ...]],
) -> pd.DataFrame:
    if frequent.empty:
        return empty_table(MOTIF_COLUMNS)
    channels = pa.array(names[0], pa.large_string())
    groups = pa.array(names[1], pa.large_string())
    table = pa.table({name: _arrow(frequent[name]) for name in _FREQUENT})
    table = table.sort_by([(name, "ascending") for name in ("channel", "length", "key", "group")])
    column = {name: table[name].combine_chunks() for name in _FREQUENT}
    patterns = Patterns.from_keys(column["key"])
    rule = rule_of(encoding, options.ties)
    _warn_at_ceiling(patterns, options, encoding)
    sums, offsets = unpacked(column["sums"], "f8")
    waveforms = sums / np.repeat(column["frequency"].to_numpy(), patterns.lengths)
    scope = column["channel"].to_numpy() * np.int64(len(groups)) + column["group"].to_numpy()
    # The shape features of the other encoding stay NaN.
    out: dict[str, Any] = {name: np.full(len(table), np.nan) for name in MOTIF_COLUMNS}
    out |= column
    out |= {
        "channel": channels.take(column["channel"]),
        "encoding": pa.repeat(pa.scalar(encoding, pa.large_string()), len(table)),
        "pattern": patterns.texts(rule),
        "group": groups.take(column["group"]),
        "support": column["n_subjects"].to_numpy() / column["group_size"].to_numpy(),
        "maximal": _is_maximal(patterns, scope, rule)
        if options.compares_lengths(encoding)
        else np.ones(len(table), bool),
        "mean_waveform": ragged(waveforms, offsets),
        **gradient_features(waveforms, offsets),
        **shape_features(patterns, encoding),
    }
    return _frame(out, MOTIF_COLUMNS)


def _warn_at_ceiling(patterns: Patterns, options: MineOptions, encoding: str) -> None:
    longest = options.longest_for(encoding)
    if patterns.lengths.max() < longest:
        return
    if options.compares_lengths(encoding):
        warn(ceiling_warning(encoding, longest))
    elif not options.max_length:
        warn(f"Some {encoding} motifs are still frequent at the limit of {longest} samples.")


def ceiling_warning(encoding: str, longest: int) -> str:
    limit = "the ceiling" if longest == LONGEST else "max_length"
    return (
        f"Some {encoding} motifs are still frequent at {limit} of {longest} samples. "
        "They count as maximal, although longer ones may be frequent."
    )


def _is_maximal(patterns: Patterns, scope: np.ndarray, rule: int) -> np.ndarray:
    """Return whether no pattern of the same scope has this one as its prefix or suffix."""
    prefixes = patterns.trimmed(rule, drop_first=False).keys()
    suffixes = patterns.trimmed(rule, drop_first=True).keys()
    keys = [patterns.keys(), prefixes, suffixes]
    ids = pc.dictionary_encode(pa.concat_arrays(keys)).indices.to_numpy()
    scoped = ids * np.int64(scope.max() + 1) + np.tile(scope, 3)
    contained = pc.is_in(scoped[: len(patterns)], pa.array(scoped[len(patterns) :]))
    return ~contained.to_numpy(zero_copy_only=False)


def _arrow(column: pd.Series) -> pa.Array:
    array = pa.array(column)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _frame(columns: dict[str, Any], dtypes: dict[str, Any]) -> pd.DataFrame:
    def converted(values: Any, dtype: Any) -> Any:
        if dtype is TEXT or isinstance(dtype, pd.ArrowDtype):
            return dtype.__from_arrow__(values)
        if not isinstance(values, np.ndarray):
            values = values.to_numpy(zero_copy_only=False)
        return values.astype(dtype, copy=False)

    return pd.DataFrame({name: converted(columns[name], dtype) for name, dtype in dtypes.items()})
