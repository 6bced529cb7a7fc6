"""Multivariate transfer entropy by greedy selection (Lizier and Rubinov 2012)."""

from functools import lru_cache
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from eegdask.corpus.trace import unbroken_windows
from eegdask.engine.columns import TEXT
from eegdask.errors import InputError, checked_seed
from eegdask.stats.multiple import benjamini_hochberg
from eegdask.studies.networks.information import estimator_of
from eegdask.studies.networks.settings import SearchOptions

EDGE_COLUMNS = {
    **dict.fromkeys(["source", "target", "lag"], "int64"),
    **dict.fromkeys(["te", "p", "omnibus_p"], "float64"),
    "lags": TEXT,
}
FEWEST_SAMPLES = 30
_MOST_CELLS = {"gaussian": 2**26, "ksg": 2**22}  # samples times lagged variables and shuffles


def transfer_entropy_network(
    data: Any,
    estimator: str = "gaussian",
    *,
    max_lag: int = 5,
    n_permutations: int = 200,
    alpha: float = 0.05,
    seed: int = 0,
    fdr: bool = False,
) -> pd.DataFrame:
    """The directed links of a (channel, time) or (epoch, channel, time) array.

    A row for each link: `source` and `target` (row numbers), its strongest `lag` and all its
    `lags`, its information `te` in nats given all else that was selected, and `p`. No lag
    crosses NaN or the end of an epoch. `alpha` bounds each target's chance of a false link.
    """
    options = SearchOptions.of(
        estimator=estimator, max_lag=max_lag, n_permutations=n_permutations, alpha=alpha, fdr=fdr
    )
    signal = np.asarray(data)
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "iuf" or np.isinf(signal).any():
        raise InputError(
            f"Expected (channel, time) finite numbers or NaN, not {signal.dtype} {signal.shape}."
        )
    signal = signal.astype(float)
    if signal.ndim == 3:
        signal = np.hstack(list(np.pad(signal, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)))
    n = len(usable_times(signal, max_lag)[1])
    if n < FEWEST_SAMPLES:
        raise InputError(
            f"Only {n} samples have {max_lag} unbroken ones before them. Is it (channel, time)?"
        )
    check_size(len(signal), n, options)
    return network(
        dask.delayed(signal, traverse=False), len(signal), options, checked_seed(seed)
    ).compute()


def check_size(n_channels: int, n_samples: int, options: SearchOptions) -> None:
    if 1 / (options.n_permutations + 1) > options.alpha:
        raise InputError(
            f"{options.n_permutations} permutations cannot reach alpha = {options.alpha:g}."
        )
    most = _MOST_CELLS[options.estimator] // (n_channels * options.max_lag + options.n_permutations)
    if n_samples > most:
        raise InputError(
            f"With these settings a network takes at most {most:,} samples, not {n_samples:,}."
        )


def usable_times(signal: np.ndarray, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The channels that vary, and the times at which all of them have an unbroken past."""
    low, high = (f.reduce(signal, axis=1, initial=np.nan) for f in (np.fmin, np.fmax))
    live = np.flatnonzero(high > low)
    whole = unbroken_windows(np.isnan(signal[live]).any(axis=0), max_lag + 1)
    return live, np.flatnonzero(whole) + max_lag


def network(signal: Delayed, n_channels: int, options: SearchOptions, seed: int) -> Delayed:
    """A task for each target."""
    found = [
        dask.delayed(links_into)(signal, target, options, seed) for target in range(n_channels)
    ]
    return dask.delayed(_table)(found, options)


def _table(found: list[tuple[float, list[Any]]], options: SearchOptions) -> pd.DataFrame:
    p = np.array([omnibus for omnibus, _ in found])
    passes = (benjamini_hochberg(p) if options.fdr else p) <= options.alpha
    rows = [row for (_, own), keep in zip(found, passes, strict=True) if keep for row in own]
    return pd.DataFrame(rows, columns=list(EDGE_COLUMNS)).astype(EDGE_COLUMNS)


def links_into(
    signal: np.ndarray, target: int, options: SearchOptions, seed: int, estimator_type: Any = None
) -> tuple[float, list[Any]]:
    """The omnibus p of one target, and its rows of the table."""
    live, times = usable_times(signal, options.max_lag)
    if target not in live or len(times) < FEWEST_SAMPLES:
        return np.nan, []
    names = [(int(channel), lag) for channel in live for lag in range(1, options.max_lag + 1)]
    rows = np.array([signal[channel, times - lag] for channel, lag in (*names, (target, 0))], float)
    shuffles = _shuffles(len(times), options.n_permutations, seed)
    estimator = (estimator_type or estimator_of(options.estimator))(rows, shuffles)
    own = [row for row, (channel, _) in enumerate(names) if channel == target]
    most = len(times) // 5  # more variables than this would fit noise
    past = list(_grow(estimator, own, [], options, most))
    p_of = _grow(
        estimator, [row for row in range(len(names)) if row not in own], past, options, most
    )
    while p_of:
        chosen = list(p_of)
        values, null = estimator.each_given_the_rest(chosen, past)
        alone = dict(zip(chosen, _p(values, null), strict=True))
        if _p(values.min(), null.min(axis=1)) > options.alpha:
            del p_of[chosen[values.argmin()]]
        elif max(alone.values()) > options.alpha:
            del p_of[max(alone, key=lambda row: alone[row])]
        else:
            break
    if not p_of:
        return 1.0, []
    omnibus = float(_p(estimator.information(chosen, past), estimator.joint_null(chosen, past)))
    links = []
    for source in sorted({names[row][0] for row in chosen}):
        lags = sorted(row for row in chosen if names[row][0] == source)
        te = estimator.information(lags, past + [row for row in chosen if row not in lags])
        strongest = max(lags, key=lambda row: values[chosen.index(row)])
        p = min(max(p_of[row], alone[row]) for row in lags)
        spelled = " ".join(str(names[row][1]) for row in lags)
        links.append((source, target, names[strongest][1], te, p, omnibus, spelled))
    return omnibus, links


@lru_cache(maxsize=2)
def _shuffles(n: int, n_permutations: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permuted(np.tile(np.arange(n), (n_permutations, 1)), axis=1)


def _grow(
    estimator: Any, candidates: list[int], given: list[int], options: SearchOptions, most: int
) -> dict[int, float]:
    """Add the best candidate while it beats the best of the shuffles. Gives each one's p."""
    chosen: dict[int, float] = {}
    n, split = options.n_permutations, min(estimator.first_batch or 10**9, options.n_permutations)
    for _ in range(min(len(candidates), most - len(given))):
        left = [row for row in candidates if row not in chosen]
        values, reached = estimator.candidates(left, [*given, *chosen]), 1
        for part in (slice(0, split), slice(split, n))[: 1 + (split < n)]:
            null = estimator.candidates_null(left, [*given, *chosen], part)
            reached += (null.max(axis=1) >= values.max()).sum()
            if reached / (n + 1) > options.alpha or values.max() < 1e-9:
                return chosen
        chosen[left[values.argmax()]] = reached / (n + 1)
    return chosen


def _p(observed: Any, null: np.ndarray) -> Any:
    return (1 + (null >= observed).sum(axis=0)) / (len(null) + 1)


def to_networkx(edges: pd.DataFrame, channels: list[str] | None = None) -> Any:
    """One network as a `networkx.DiGraph`. `channels` names row numbers, and adds lone nodes."""
    import networkx

    if edges.duplicated(["source", "target"]).any():
        raise InputError("The table holds several networks. Choose the rows of one.")
    graph = networkx.DiGraph()
    graph.add_nodes_from(channels or [])
    for row in named(edges, channels).to_dict("records"):
        graph.add_edge(row.pop("source"), row.pop("target"), weight=row["te"], **row)
    return graph


def named(edges: pd.DataFrame, channels: list[str] | None) -> pd.DataFrame:
    if channels is None or edges["source"].dtype.kind not in "iu":
        return edges
    return edges.assign(
        **{end: pd.array(channels, TEXT).take(edges[end]) for end in ("source", "target")}
    )
