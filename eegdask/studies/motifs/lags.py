"""Do motifs in one channel follow motifs in another?"""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.compute.planning import BUDGET, plan_blocks
from eegdask.compute.recordings import ship
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.records import in_memory, keeping_warnings
from eegdask.corpus.results import Results
from eegdask.corpus.trace import unbroken_windows
from eegdask.engine.search import Wanted, look_up
from eegdask.engine.settings import Ties
from eegdask.errors import InputError
from eegdask.stats.columns import compare_columns, differs_from_zero
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling

_MOST_TESTS = 20_000

# The motifs by channel, their lengths, their pairs as (pair, leader or follower), and max_lag.
_Plan = tuple[dict[int, list[Wanted]], np.ndarray, np.ndarray, int]


@keeping_warnings
def lagged_cooccurrence(
    corpus: xr.Dataset,
    motifs: Any,
    *,
    max_lag: int = 16,
    n_permutations: int = 1000,
    seed: int = 0,
    ties: Ties = "exact",
    covariates: Sequence[str] = (),
    outcome: str | None = None,
    strata: str | Sequence[str] | None = None,
    change: tuple[str, str] | None = None,
    repeated: str | None = None,
    related: str | None = None,
) -> Results:
    """Test whether one motif tends to start a fixed time after another, in another channel.

    For each subject, z compares the co-occurrences with those under every circular shift. Choose
    the motifs beforehand: those picked for a group difference in the same data bias the test.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    motifs : DataFrame, dict or list of dict
        Each has a `channel`, a `pattern` such as "1 3 2", and an `encoding` unless it is "opm".
        Rows from `mine` or `compare_subjects` serve as they are.
    max_lag : int
        The longest lag, in samples.
    n_permutations : int
        How often the labels are permuted. The smallest possible p is 1 / (n_permutations + 1).
    seed : int
        The seed of everything random.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    covariates, outcome, strata, change, repeated, related
        The design, as for `compare_subjects`.

    Returns
    -------
    Results
        `lags` has a row for each `leader`, `follower`, `lag` and group, with the `p_fwer` of the
        subjects' z against 0. With several groups or a design, `lag_tests` compares the subjects.

    Examples
    --------
    Cz repeats Fz five samples later.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(12, 505))
    >>> arrays = [[series[5:], series[:-5]] for series in noise]
    >>> corpus = ed.from_arrays(arrays, sfreq=32, channels=["Fz", "Cz"])
    >>> motifs = [{"channel": name, "pattern": "1 3 2"} for name in ("Fz", "Cz")]
    >>> lags = ed.lagged_cooccurrence(corpus, motifs, max_lag=8)["lags"]
    >>> int(lags.loc[lags["z"].idxmax(), "lag"])
    5
    """
    cohort = Cohort(corpus)
    shuffling = Shuffling(n_permutations, seed)
    wishes = DesignOptions.of(
        covariates=covariates,
        outcome=outcome,
        strata=strata,
        change=change,
        repeated=repeated,
        related=related,
    )
    is_compared = len(cohort.groups) > 1 or not wishes.is_plain
    design = Design.of_corpus(cohort.corpus, wishes) if is_compared else None
    table, wanted, pairs = motif_pairs(motifs, cohort.corpus, ties, max_lag)
    sums = _sums_by_recording(cohort, (wanted, table["length"].to_numpy(), pairs, max_lag))
    within = _test_within_groups(cohort, sums, shuffling)
    keys = _test_keys(table, pairs, max_lag, corpus.attrs["sfreq"])
    between = None
    if design:
        between = _test_between_subjects(cohort, sums, keys, design, shuffling)
    within, between = dask.compute(within, between)

    tables = {"lags": _lag_table(keys, cohort.groups, within)}
    if between is not None:
        tested = keys.loc[between.pop("column")].reset_index(drop=True)
        tables["lag_tests"] = tested.join(between)
    used = {**shuffling.settings, "subjects": wishes, "lags": {"max_lag": int(max_lag)}}
    return in_memory("lags", cohort.corpus, tables, used)


def _sums_by_recording(cohort: Cohort, plan: _Plan) -> Delayed:
    """What `_correlate` gives, for the recordings in the order of `cohort.table`."""
    _, _, pairs, _ = plan
    shared = dask.delayed(plan, traverse=False)
    sources = recordings(cohort.corpus)
    ordered = [sources[row] for row in cohort.table.index]
    costs = [recording.n_samples * len(pairs) for recording in ordered]
    parts = []
    for batch in plan_blocks(costs, BUDGET.block_values):
        source = ship([ordered[batch.start : batch.stop]])[0]
        parts.append(dask.delayed(_correlate)(source, shared))
    return dask.delayed(np.concatenate)(parts)


def _test_within_groups(cohort: Cohort, sums: Delayed, shuffling: Shuffling) -> list[Delayed]:
    subject_of = np.repeat(np.arange(len(cohort.labels)), cohort.subjects["n_recordings"])
    z = dask.delayed(_pooled_z)(sums, subject_of)  # (subject, pair and lag)
    return [
        dask.delayed(differs_from_zero)(z[cohort.labels == label], group, shuffling)
        for label, group in enumerate(cohort.groups)
    ]


def _test_between_subjects(
    cohort: Cohort, sums: Delayed, keys: pd.DataFrame, design: Design, shuffling: Shuffling
) -> Delayed:
    row_of_recording = design.rows.row_of_recording[cohort.table.index]
    z = dask.delayed(_pooled_z)(sums, row_of_recording)  # (row of the design, pair and lag)
    pair_names = keys["leader"].to_numpy() + " then " + keys["follower"].to_numpy()
    settings = dask.delayed((pair_names, design, shuffling), traverse=False, nout=3)
    return dask.delayed(compare_columns)(z, *settings)


def _test_keys(motifs: pd.DataFrame, pairs: np.ndarray, max_lag: int, sfreq: float) -> pd.DataFrame:
    """A row for each pair and lag, in the order of the columns of `_pooled_z`."""
    names = (motifs["channel"] + " " + motifs["encoding"] + " " + motifs["pattern"]).to_numpy()
    for column, words in (("delay", " at delay {:g}"), ("scale_ms", " at {:.3g} ms")):
        if column in motifs:
            names = names + motifs[column].map(words.format, "ignore").fillna("").to_numpy(object)
    leader, follower = np.repeat(names[pairs], max_lag, axis=0).T
    lags = np.tile(np.arange(1, max_lag + 1), len(pairs))
    keys = pd.DataFrame({"leader": leader, "follower": follower, "lag": lags})
    keys["seconds"] = lags / sfreq
    return keys


def _lag_table(
    keys: pd.DataFrame, groups: Sequence[str], tests_by_group: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    parts = []
    for group, tests in zip(groups, tests_by_group, strict=True):
        parts.append(keys.assign(group=group).join(tests))
    table = pd.concat(parts, ignore_index=True).rename(columns={"mean": "z"})
    # Each group was corrected by itself, so Bonferroni's bound joins them into one family.
    table["p_fwer"] = np.minimum(1, table["p_fwer"] * len(groups))
    return table


def motif_pairs(
    motifs: Any, corpus: xr.Dataset, ties: str, max_lag: int
) -> tuple[pd.DataFrame, dict[int, list[Wanted]], np.ndarray]:
    """What `look_up` gives, and the (pair, 2) rows of the motifs in different channels."""
    table, wanted = look_up(motifs, corpus, ties)
    channel_of = table["channel"].to_numpy()
    n_pairs = len(channel_of) ** 2 - (table["channel"].value_counts() ** 2).sum()
    if not 0 < n_pairs * max_lag <= _MOST_TESTS:
        raise InputError(
            "Lags need motifs in at least two channels, a max_lag from 1, and at most "
            f"{_MOST_TESTS:,} pairs times lags."
        )
    return table, wanted, np.argwhere(channel_of[:, None] != channel_of)


def _correlate(source: list[Recording], plan: _Plan) -> np.ndarray:
    """(recording, 2, pair, lag): the excess of co-occurrences, and its variance over shifts."""
    from scipy.fft import irfft, rfft

    wanted, lengths, pairs, max_lag = plan
    out = np.zeros((len(source), 2, len(pairs), max_lag))
    for recording, (excess, variance) in zip(source, out, strict=True):
        if recording.n_samples <= 4 * max_lag:
            continue
        spectra = rfft(_centred_starts(recording, wanted, lengths))
        for number, (leader, follower) in enumerate(pairs):
            shifts = irfft(spectra[leader].conj() * spectra[follower], recording.n_samples)
            excess[number] = shifts[1 : max_lag + 1]
            variance[number] = shifts.var()
    return out


def _centred_starts(
    recording: Recording, wanted: dict[int, list[Wanted]], lengths: np.ndarray
) -> np.ndarray:
    """(motif, time): 1 where the motif starts and 0 elsewhere, less its rate."""
    starts = np.zeros((len(lengths), recording.n_samples))
    for channel, by_encoding in wanted.items():
        (series,) = recording.read(range(channel, channel + 1))
        for motifs in by_encoding:
            samples, rows = motifs.occurrences(motifs.matcher(), series)
            starts[rows, np.rint(samples).astype(int)] = 1
            is_break = np.isnan(motifs.spacing.seen(series))
            # Centred where it could occur, so that shared breaks add nothing.
            for row in motifs.rows:
                fits = unbroken_windows(is_break, (lengths[row] - 1) * motifs.spacing.delay + 1)
                possible = np.zeros(len(series), bool)
                possible[np.rint(motifs.spacing.in_corpus(np.flatnonzero(fits))).astype(int)] = True
                starts[row] -= possible * starts[row].sum() / max(1, possible.sum())
    return starts


def _pooled_z(sums: np.ndarray, row_of_recording: np.ndarray) -> np.ndarray:
    """(row, pair and lag), from `_correlate`'s sums. A recording of row -1 is left out."""
    used = row_of_recording >= 0
    pooled = np.zeros((row_of_recording.max() + 1, *sums.shape[1:]))
    np.add.at(pooled, row_of_recording[used], sums[used])
    excess, variance = pooled.swapaxes(0, 1)
    z = excess / np.sqrt(np.where(variance > 1e-18, variance, np.nan))
    return z.reshape(len(pooled), -1)
