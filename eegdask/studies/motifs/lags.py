"""Do motifs in one channel follow motifs in another?"""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.access import Recording, batches, recordings, shipped
from eegdask.corpus.cohort import BLOCK_VALUES, Cohort
from eegdask.corpus.results import Tables
from eegdask.corpus.trace import unbroken_windows
from eegdask.engine.search import Wanted, look_up
from eegdask.engine.trie import Matcher
from eegdask.errors import InputError
from eegdask.stats.columns import compare_columns, differs_from_zero
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.testing import Shuffling

_MOST_TESTS = 20_000


def lagged_cooccurrence(
    corpus: xr.Dataset,
    motifs: Any,
    *,
    max_lag: int = 16,
    n_permutations: int = 1000,
    seed: int = 0,
    ties: str = "exact",
    covariates: Sequence[str] = (),
    outcome: str | None = None,
    strata: str | Sequence[str] | None = None,
    change: tuple[str, str] | None = None,
) -> Tables:
    """How much more often one motif starts `lag` samples after another than by chance.

    For each subject and each ordered pair of `motifs` (as for `count`) in different channels,
    z compares the co-occurrences with those of all circular shifts. The table `lags` tests z
    against 0 in each group, and `lag_tests` compares it between the groups, if there are several.
    `covariates`, `outcome`, `strata` and `change` are for the second, as in `compare_subjects`.
    """
    cohort = Cohort(corpus)
    shuffling = Shuffling(n_permutations, seed)
    wishes = DesignOptions.of(covariates=covariates, outcome=outcome, strata=strata, change=change)
    is_compared = len(cohort.groups) > 1 or not wishes.is_plain
    design = Design.of_corpus(cohort.corpus, wishes) if is_compared else None
    table, wanted, pairs = motif_pairs(motifs, cohort.channels, ties, max_lag)
    plan = dask.delayed((wanted, table["length"].to_numpy(), pairs, max_lag), traverse=False)
    sources = recordings(cohort.corpus)
    ordered = [sources[row] for row in cohort.table.index]
    groups = batches([one.n_samples * len(pairs) for one in ordered], BLOCK_VALUES)
    parts = [dask.delayed(_correlate)(shipped(ordered[g.start : g.stop]), plan) for g in groups]
    sums = dask.delayed(np.concatenate)(parts)
    subject_of = np.repeat(np.arange(len(cohort.labels)), cohort.subjects["n_recordings"])
    z = dask.delayed(_pooled_z)(sums, subject_of)
    within = [
        dask.delayed(differs_from_zero)(z[cohort.labels == label], group, n_permutations, seed)
        for label, group in enumerate(cohort.groups)
    ]

    names = (table["channel"] + " " + table["encoding"] + " " + table["pattern"]).to_numpy()
    leader, follower = np.repeat(names[pairs], max_lag, axis=0).T
    lags = np.tile(np.arange(1, max_lag + 1), len(pairs))
    keys = pd.DataFrame({"leader": leader, "follower": follower, "lag": lags})
    keys["seconds"] = lags / corpus.attrs["sfreq"]
    between = None
    if design:
        z_by_row = dask.delayed(_pooled_z)(sums, design.rows.row_of_recording[cohort.table.index])
        settings = (leader + " then " + follower, design, shuffling)
        between = dask.delayed(compare_columns)(
            z_by_row, *dask.delayed(settings, traverse=False, nout=3)
        )
    within, between = dask.compute(within, between)
    sides = (keys.assign(group=g).join(own) for g, own in zip(cohort.groups, within, strict=True))
    following = pd.concat(sides, ignore_index=True).rename(columns={"mean": "z"})
    following["p_fwer"] = np.minimum(1, following["p_fwer"] * len(cohort.groups))
    if between is None:
        return {"lags": following}
    tests = keys.loc[between.pop("column")].reset_index(drop=True).join(between)
    return {"lags": following, "lag_tests": tests}


def motif_pairs(
    motifs: Any, channels: Sequence[str], ties: str, max_lag: int
) -> tuple[pd.DataFrame, dict[int, list[Wanted]], np.ndarray]:
    table, wanted = look_up(motifs, channels, ties)
    where = table["channel"].to_numpy()
    n_pairs = len(where) ** 2 - (table["channel"].value_counts() ** 2).sum()
    if not 0 < n_pairs * max_lag <= _MOST_TESTS:
        raise InputError(
            "Lags need motifs in at least two channels, a max_lag from 1, and at most "
            f"{_MOST_TESTS:,} pairs times lags."
        )
    return table, wanted, np.argwhere(where[:, None] != where)


def _correlate(source: list[Recording], plan: Any) -> np.ndarray:
    """(recording, 2, pair, lag): the excess of co-occurrences, and its variance over shifts."""
    from scipy.fft import irfft, rfft

    wanted, lengths, pairs, max_lag = plan
    out = np.zeros((len(source), 2, len(pairs), max_lag))
    for recording, own in zip(source, out, strict=True):
        if (n := recording.n_samples) <= 4 * max_lag:
            continue
        starts = np.zeros((len(lengths), n))
        for channel, groups in wanted.items():
            (series,) = recording.read(range(channel, channel + 1))
            for motifs in groups:
                samples, rows = motifs.occurrences(Matcher(motifs.trie), series)
                starts[rows, samples] = 1
                # Centred where it could occur, so that shared breaks add nothing.
                for row in motifs.rows:
                    possible = unbroken_windows(np.isnan(series), lengths[row])
                    starts[row] -= possible * starts[row].sum() / max(1, possible.sum())
        spectra = rfft(starts)
        for number, (leader, follower) in enumerate(pairs):
            shifts = irfft(spectra[leader].conj() * spectra[follower], n)
            own[0, number], own[1, number] = shifts[1 : max_lag + 1], shifts.var()
    return out


def _pooled_z(sums: np.ndarray, row_of_recording: np.ndarray) -> np.ndarray:
    """(row, pair and lag), from `_correlate`'s sums. A recording of row -1 is left out."""
    used = row_of_recording >= 0
    pooled = np.zeros((row_of_recording.max() + 1, *sums.shape[1:]))
    np.add.at(pooled, row_of_recording[used], sums[used])
    excess, variance = pooled.swapaxes(0, 1)
    z = excess / np.sqrt(np.where(variance > 1e-18, variance, np.nan))
    return z.reshape(len(pooled), -1)
