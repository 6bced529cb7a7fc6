"""Multivariate transfer entropy by greedy selection (Novelli et al. 2019)."""

from functools import lru_cache
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, Each, Lazy, gather, later, map_blocks
from eegdask.corpus.trace import unbroken_windows
from eegdask.engine.columns import TEXT
from eegdask.errors import InputError, checked_seed
from eegdask.stats.permutations import benjamini_hochberg
from eegdask.studies.networks.gaussian import SharedShuffles, SharingGaussian
from eegdask.studies.networks.information import estimator_of
from eegdask.studies.networks.settings import SearchOptions

EDGE_COLUMNS = {
    **dict.fromkeys(["source", "target", "lag"], "int64"),
    **dict.fromkeys(["te", "p", "omnibus_p"], "float64"),
    "lags": TEXT,
}
FEWEST_SAMPLES = 30
_MOST_CELLS = {"gaussian": 2**26, "ksg": 2**22}  # samples times lagged variables and permutations
_MOST_SHARED = 2**24  # permuted covariances that one task keeps, in single precision
_MOST_SHARED_WORK = 2**36  # these times the samples: a few seconds


class _Selected(NamedTuple):
    """A lagged source that survived pruning."""

    information: float  # given all else that was selected
    p: float  # the larger of those from its selection and from pruning


def transfer_entropy_network(
    data: Any,
    estimator: Literal["gaussian", "ksg"] = "gaussian",
    *,
    max_lag: int = 5,
    n_permutations: int = 200,
    alpha: float = 0.05,
    seed: int = 0,
    fdr: bool = False,
) -> pd.DataFrame:
    """Find which channels' past helps to predict which others, in one recording.

    For each target, lags of other channels are added while they beat permuted data, given all
    that was chosen before. That keeps out indirect links, and those of a recorded common driver.

    Parameters
    ----------
    data : array of shape (channel, time) or (epoch, channel, time)
        The cleaned signal. No lag crosses NaN or the end of an epoch.
    estimator : {"gaussian", "ksg"}
        As for `conditional_mutual_information`.
    max_lag : int
        The longest lag, in samples.
    n_permutations : int
        The permutations in time for each test.
    alpha : float
        Each target's chance of a false link. It is not that of the whole network.
    seed : int
        The seed of the permutations.
    fdr : bool
        Whether the targets' omnibus tests are also corrected for each other.

    Returns
    -------
    pandas.DataFrame
        A row for each link. `source` and `target` are row numbers. `lag` is the strongest of its
        `lags`, in samples. `te` is its information in nats, given all else that was chosen.
        `p` is the link's, and `omnibus_p` that of all links into the target.

    References
    ----------
    :cite:t:`Novelli2019`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> data = rng.normal(size=(3, 1000))
    >>> data[2, 4:] += data[0, :-4]
    >>> ed.transfer_entropy_network(data, alpha=0.01)[["source", "target", "lag"]]
       source  target  lag
    0       0       2    4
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
    (shared,) = Blocks.of([signal])
    return gather(network(shared, len(signal), n, options, checked_seed(seed)))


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
    low = np.fmin.reduce(signal, axis=1, initial=np.nan)
    high = np.fmax.reduce(signal, axis=1, initial=np.nan)
    live = np.flatnonzero(high > low)
    whole = unbroken_windows(np.isnan(signal[live]).any(axis=0), max_lag + 1)
    return live, np.flatnonzero(whole) + max_lag


def network(
    signal: Lazy, n_channels: int, n_samples: int, options: SearchOptions, seed: int
) -> Lazy:
    """Infer the edges lazily, in one task if the targets can share shuffles, else one each."""
    n_lagged = n_channels * options.max_lag
    cells = (n_lagged + n_channels) * n_lagged * options.n_permutations
    is_small = cells <= _MOST_SHARED and cells * n_samples <= _MOST_SHARED_WORK
    by_target: Any
    if options.estimator == "gaussian" and is_small:
        by_target = later(links_into_all, signal, options, seed)
    else:
        by_target = map_blocks(links_into, signal, Each(range(n_channels)), options, seed)
    return later(_table, by_target, options)


def _table(by_target: list[tuple[float, list[Any]]], options: SearchOptions) -> pd.DataFrame:
    p = np.array([omnibus for omnibus, _ in by_target])
    if options.fdr:
        p = benjamini_hochberg(p)
    rows = []
    for (_, links), passes in zip(by_target, p <= options.alpha, strict=True):
        if passes:
            rows += links
    return pd.DataFrame(rows, columns=list(EDGE_COLUMNS)).astype(EDGE_COLUMNS)


def links_into(
    signal: np.ndarray, target: int, options: SearchOptions, seed: int, estimator_type: Any = None
) -> tuple[float, list[Any]]:
    """The omnibus p of one target, and its rows of the table."""
    live, times = usable_times(signal, options.max_lag)
    if target not in live or len(times) < FEWEST_SAMPLES:
        return np.nan, []
    variables = _lagged(live, options.max_lag)
    rows = _rows(signal, times, [*variables, (target, 0)])
    shuffles = _shuffles(len(times), options.n_permutations, seed)
    estimator = (estimator_type or estimator_of(options.estimator))(rows, shuffles)
    return _search(estimator, variables, target, len(times), options)


def links_into_all(
    signal: np.ndarray, options: SearchOptions, seed: int
) -> list[tuple[float, list[Any]]]:
    """`links_into` for each target in turn, by the Gaussian estimator."""
    by_target: list[tuple[float, list[Any]]] = [(np.nan, [])] * len(signal)
    live, times = usable_times(signal, options.max_lag)
    if not len(live) or len(times) < FEWEST_SAMPLES:
        return by_target
    variables = _lagged(live, options.max_lag)
    rows = _rows(signal, times, variables + [(target, 0) for target in live])
    shuffles = _shuffles(len(times), options.n_permutations, seed)
    shared = SharedShuffles(rows, len(variables), shuffles)
    for number, target in enumerate(live.tolist()):
        estimator = SharingGaussian(shared, number)
        by_target[target] = _search(estimator, variables, target, len(times), options)
    return by_target


def _lagged(channels: np.ndarray, max_lag: int) -> list[tuple[int, int]]:
    """The channel and lag of each row of an estimator, but for its target."""
    return list(product(channels.tolist(), range(1, max_lag + 1)))


def _rows(signal: np.ndarray, times: np.ndarray, variables: list[tuple[int, int]]) -> np.ndarray:
    return np.array([signal[channel, times - lag] for channel, lag in variables], float)


def _search(
    estimator: Any,
    variables: list[tuple[int, int]],
    target: int,
    n_samples: int,
    options: SearchOptions,
) -> tuple[float, list[Any]]:
    most = n_samples // 5  # more variables than this would fit noise
    of_target = [row for row, (channel, _) in enumerate(variables) if channel == target]
    of_sources = [row for row in range(len(variables)) if row not in of_target]
    past = list(_grow(estimator, of_target, [], options, most))
    grown = _grow(estimator, of_sources, past, options, most)
    selected = _pruned(estimator, grown, past, options.alpha)
    if not selected:
        return 1.0, []
    return _links(estimator, selected, past, variables, target)


def _pruned(
    estimator: Any, grown: dict[int, float], past: list[int], alpha: float
) -> dict[int, _Selected]:
    """Drop the weakest variable until each one tells something beyond the rest."""
    chosen = list(grown)
    while chosen:
        values, null = estimator.each_given_the_rest(chosen, past)  # null: (shuffle, variable)
        p_alone = _p(values, null)
        if _p(values.min(), null.min(axis=1)) > alpha:
            del chosen[values.argmin()]
        elif p_alone.max() > alpha:
            del chosen[p_alone.argmax()]
        else:
            return {
                row: _Selected(value, max(grown[row], p))
                for row, value, p in zip(chosen, values, p_alone, strict=True)
            }
    return {}


def _links(
    estimator: Any,
    selected: dict[int, _Selected],
    past: list[int],
    variables: list[tuple[int, int]],
    target: int,
) -> tuple[float, list[Any]]:
    """The omnibus p of all the selected variables, and the EDGE_COLUMNS of each source."""
    chosen = list(selected)
    omnibus = float(_p(estimator.information(chosen, past), estimator.joint_null(chosen, past)))
    lags_of: dict[int, dict[int, int]] = {}  # by source, and then by row
    for row in sorted(chosen):
        source, lag = variables[row]
        lags_of.setdefault(source, {})[row] = lag
    links = []
    for source, lags in lags_of.items():
        others = [row for row in chosen if row not in lags]
        te = estimator.information(list(lags), past + others)
        strongest = max(lags, key=lambda row: selected[row].information)
        p = min(selected[row].p for row in lags)
        spelled = " ".join(map(str, lags.values()))
        links.append((source, target, lags[strongest], te, p, omnibus, spelled))
    return omnibus, links


@lru_cache(maxsize=2)
def _shuffles(n: int, n_permutations: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permuted(np.tile(np.arange(n), (n_permutations, 1)), axis=1)


def _grow(
    estimator: Any, candidates: list[int], given: list[int], options: SearchOptions, most: int
) -> dict[int, float]:
    """Add the best candidate while it beats the best of the shuffles. Gives each one's p."""
    chosen: dict[int, float] = {}
    n = options.n_permutations
    batches = [slice(0, n)]
    if estimator.first_batch and estimator.first_batch < n:
        batches = [slice(0, estimator.first_batch), slice(estimator.first_batch, n)]
    for _ in range(min(len(candidates), most - len(given))):
        left = [row for row in candidates if row not in chosen]
        values = estimator.candidates(left, [*given, *chosen])
        reached = 1  # the unshuffled data count too
        for part in batches:
            null = estimator.strongest_null(left, [*given, *chosen], part)
            reached += (null >= values.max()).sum()
            if reached / (n + 1) > options.alpha or values.max() < 1e-9:
                return chosen
        chosen[left[values.argmax()]] = reached / (n + 1)
    return chosen


def _p(observed: Any, null: np.ndarray) -> Any:
    return (1 + (null >= observed).sum(axis=0)) / (len(null) + 1)


def to_networkx(edges: pd.DataFrame, channels: list[str] | None = None) -> Any:
    """Turn the links of one network into a graph, for NetworkX to draw and measure.

    Parameters
    ----------
    edges : pandas.DataFrame
        The table of `transfer_entropy_network`, or one network's rows from `compare_networks`.
    channels : list of str, optional
        The name of each row number. Channels without a link then become nodes too.

    Returns
    -------
    networkx.DiGraph
        Each edge has the table's columns as attributes, and its `te` as `weight`.

    Examples
    --------
    >>> import pandas as pd
    >>> import eegdask as ed
    >>> edges = pd.DataFrame({"source": [0], "target": [2], "te": [0.3]})
    >>> list(ed.to_networkx(edges, ["Fz", "Cz", "Pz"]).edges(data="weight"))
    [('Fz', 'Pz', 0.3)]
    """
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
