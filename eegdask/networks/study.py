"""A network for each subject and condition, and what groups have in common."""

from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, listing, suggest, warn
from eegdask.io.access import Recording, recordings, shipped
from eegdask.io.corpus import channel_numbers, has_conditions, subject_seed
from eegdask.io.results import Tables
from eegdask.io.trace import Trace
from eegdask.measures.spectra import mean_spectrum, relative_power
from eegdask.motifs.blocks import Cohort
from eegdask.networks import groups
from eegdask.networks import transfer_entropy as te
from eegdask.networks.settings import NetworkOptions
from eegdask.stats.columns import compare_columns
from eegdask.stats.design import comparisons
from eegdask.stats.permutations import check_shuffling

HALVES = ("first half", "second half")
_TESTED = ["score", "jaccard", "edges", "theta_beta_ratio"]
_RATIO_CHANNELS = ("Fp1", "F1", "Fp2")


def compare_networks(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Networks by subject and condition, their SimBrainNet scores, and the tests between groups.

    `settings` are those of [networks]. With a single condition, the two halves of each recording
    are compared. Returns the pipeline's tables by name.
    """
    options, cohort = NetworkOptions.checked(settings), Cohort(corpus)
    rows, conditions, compared = plan(cohort, options)
    check_shuffling(n_permutations, seed)
    pairs, who = comparisons(cohort), cohort.subjects[["subject", "group"]]
    if compared == HALVES:
        warn("There is a single condition, so the two halves of each recording are compared.")
    channels = [cohort.channels[row] for row in rows]
    found, ratios = dask.compute(*_jobs(cohort, rows, conditions, options, seed))
    networks = _usable_networks(found, who, channels, options.max_samples)
    scores, operations = groups.scores(networks, who, channels, compared)
    scores["theta_beta_ratio"] = ratios
    tests = compare_columns(scores[_TESTED].to_numpy(float), pairs, n_permutations, seed)
    tests.insert(0, "measure", np.array(_TESTED)[tests.pop("column")])
    edges = [own.edges.assign(**who.loc[row], condition=c) for (row, c), own in networks.items()]
    means = groups.mean_networks(networks, who, channels)
    changes = groups.edge_changes(networks, who, channels, compared, n_permutations, seed)
    return {
        "edges": pd.concat(edges, ignore_index=True)[[*who, "condition", *te.EDGE_COLUMNS]],
        "mean_networks": means.assign(common=means["support"] >= options.min_support - 1e-9),
        "scores": scores,
        "operations": operations,
        "score_tests": tests,
        "edge_changes": changes,
    }


def _jobs(
    cohort: Cohort, rows: list[int], conditions: list[str], options: NetworkOptions, seed: int
) -> tuple[dict[tuple[int, str], Any], list[Any]]:
    """Delayed: each subject's network in each condition, and its theta/beta ratio."""
    sources, sfreq = recordings(cohort.corpus), cohort.corpus.attrs["sfreq"]
    ratio_rows = [row for row, name in enumerate(cohort.channels) if name in _RATIO_CHANNELS]
    networks, ratios = {}, []
    for number, subject in enumerate(cohort.subjects["subject"]):
        own = cohort.rows_of(range(number, number + 1))
        source = shipped([sources[row] for row in own.index])
        ratios.append(dask.delayed(_theta_beta)(source, ratio_rows, sfreq))
        for place, condition in enumerate(conditions):
            half = place if tuple(conditions) == HALVES else None
            wanted = own["condition"] == condition if half is None else np.ones(len(own))
            signal = dask.delayed(_load)(source, np.flatnonzero(wanted), half, rows, options)
            edges = te.network(signal, len(rows), options.search, subject_seed(seed, subject))
            networks[number, condition] = edges, dask.delayed(_usable)(signal, options.max_lag)
    return networks, ratios


def _usable_networks(
    found: dict[tuple[int, str], Any], who: pd.DataFrame, channels: list[str], wanted: int
) -> groups.Networks:
    networks = {
        key: groups.Network(te.named(edges, channels), [channels[row] for row in live], n)
        for key, (edges, (live, n)) in found.items()
        if n >= te.FEWEST_SAMPLES and len(live) > 1
    }
    if not networks:
        raise InputError("No subject has enough unbroken samples for a network.")
    none = [key for key in found if key not in networks]
    short = [key for key, own in networks.items() if own.n_samples < wanted]
    for text, keys in (
        ("Too few unbroken samples for a network, so no score", none),
        (f"Fewer than {wanted:,} samples, which find fewer links", short),
    ):
        if names := [f"{who['subject'][row]} ({condition})" for row, condition in keys]:
            warn(f"{text}: {listing(names)}.")
    return networks


def plan(cohort: Cohort, options: NetworkOptions) -> tuple[list[int], list[str], tuple[str, str]]:
    """The channels' rows, all conditions, and the two that are scored."""
    rows = list(
        dict.fromkeys(channel_numbers(options.channels or cohort.channels, cohort.channels))
    )
    if len(rows) < 2:
        raise InputError("A network needs at least two channels.")
    te.check_size(len(rows), options.max_samples, options.search)
    named = set(cohort.table["condition"]) if has_conditions(cohort.corpus) else set()
    conditions = sorted(named - {""})
    for name in options.compare or ():
        if name not in conditions:
            raise InputError(
                f"networks.compare: there is no condition {name!r}. {suggest(name, conditions)}"
            )
    if len(conditions) < 2:
        return rows, list(HALVES), HALVES
    if len(conditions) > 2 and not options.compare:
        raise InputError(f"Name two of the conditions {listing(conditions)} in networks.compare.")
    return rows, conditions, options.compare or (conditions[0], conditions[1])


def _load(
    source: list[Recording],
    parts: np.ndarray,
    half: int | None,
    rows: list[int],
    options: NetworkOptions,
) -> np.ndarray:
    """The first `max_samples` usable samples, with a break between recordings."""
    gap = np.full((len(rows), 1), np.nan, np.float32)
    signal = gap
    for recording in (source[part] for part in parts):
        trace = recording.trace().settled()
        middle = 0 if half is None else _middle(trace)
        first, last = (0, middle) if half == 0 else (middle, trace.n_samples)
        for start in range(first, last, trace.piece_samples):
            signal = np.hstack(
                [signal, trace.read(start, min(last, start + trace.piece_samples))[rows]]
            )
            empty = np.asarray(np.isnan(signal).all(axis=0))
            signal = signal[:, ~(empty & np.r_[False, empty[:-1]])]  # one NaN is break enough
            if len(times := te.usable_times(signal, options.max_lag)[1]) >= options.max_samples:
                return signal[:, : times[options.max_samples - 1] + 1].copy()
        signal = np.hstack([signal, gap])
    return signal


def _middle(trace: Trace) -> int:
    """The sample that halves the signal, which may fill only part of the recording."""
    has_signal = [np.count_nonzero(~np.isnan(piece), axis=0) > 0 for piece in trace.pieces()]
    samples = np.flatnonzero(np.concatenate([[], *has_signal]))
    return int(samples[len(samples) // 2]) if len(samples) else 0


def _usable(signal: np.ndarray, max_lag: int) -> tuple[np.ndarray, int]:
    live, times = te.usable_times(signal, max_lag)
    return live, len(times)


def _theta_beta(source: list[Recording], rows: list[int], sfreq: float) -> float:
    traces = (Trace.of(one.read(range(row, row + 1))) for one in source for row in rows)
    ratios = [
        relative_power(*mean_spectrum(trace, sfreq))["theta_beta_ratio"][0] for trace in traces
    ]
    return float(pd.Series(ratios, dtype=float).mean())
