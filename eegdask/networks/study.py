"""A network for each subject and condition, and what groups have in common."""

from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, listing, suggest, warn
from eegdask.io.access import Recording, recordings, shipped
from eegdask.io.channels import plain_name
from eegdask.io.corpus import channel_numbers
from eegdask.io.paths import fingerprint
from eegdask.io.trace import Trace
from eegdask.measures.spectra import mean_spectrum, relative_power
from eegdask.motifs.blocks import Cohort
from eegdask.networks import groups
from eegdask.networks import transfer_entropy as te
from eegdask.networks.settings import NetworkOptions
from eegdask.stats.columns import compare_columns
from eegdask.stats.design import comparisons

HALVES = ("first half", "second half")
_RATIO_CHANNELS = ("Fp1", "F1", "Fp2")


def compare_networks(
    corpus: xr.Dataset, *, seed: int = 0, **settings: Any
) -> dict[str, pd.DataFrame]:
    """Networks by subject and condition, their SimBrainNet scores, and the tests between groups.

    `settings` are those of [networks]. With a single condition, the two halves of each recording
    are compared. Returns the pipeline's tables by name.
    """
    options, cohort = NetworkOptions.checked(settings), Cohort(corpus)
    rows, conditions, compared = plan(cohort, options)
    channels, sources = [cohort.channels[row] for row in rows], recordings(cohort.corpus)
    if compared == HALVES:
        warn("There is a single condition, so the two halves of each recording are compared.")
    ratio_rows = [
        cohort.channels.index(name) for name in _RATIO_CHANNELS if name in cohort.channels
    ]
    jobs, ratios = {}, []
    for number, subject in enumerate(cohort.subjects["subject"]):
        own = cohort.rows_of(range(number, number + 1))
        source = shipped([sources[row] for row in own.index])
        ratios.append(dask.delayed(_theta_beta)(source, ratio_rows, corpus.attrs["sfreq"]))
        for place, condition in enumerate(conditions):
            half = place if compared == HALVES else None
            parts = (
                list(range(len(own)))
                if compared == HALVES
                else np.flatnonzero(own["condition"] == condition).tolist()
            )
            signal = dask.delayed(_load)(source, parts, half, rows, options)
            edges = te.network(signal, len(rows), options, int(fingerprint(seed, subject)[:8], 16))
            jobs[number, condition] = edges, dask.delayed(_usable)(signal, options.max_lag)
    found, ratios = dask.compute(jobs, ratios)
    who, networks = cohort.subjects[["subject", "group"]], {}
    for key, (edges, (live, n)) in found.items():
        if n >= te.FEWEST_SAMPLES and len(live) > 1:
            networks[key] = groups.Network(
                te.named(edges, channels), [channels[c] for c in live], n
            )
    if not networks:
        raise InputError("No subject has enough unbroken samples for a network.")
    short = [key for key, own in networks.items() if own.n_samples < options.max_samples]
    for text, keys in (
        (
            "Too few unbroken samples for a network, so no score",
            [key for key in found if key not in networks],
        ),
        (f"Fewer than {options.max_samples:,} samples, which find fewer links", short),
    ):
        if names := [f"{who['subject'][row]} ({condition})" for row, condition in keys]:
            warn(f"{text}: {listing(names)}.")
    tables = [own.edges.assign(**who.loc[row], condition=c) for (row, c), own in networks.items()]
    means = groups.mean_networks(networks, who, channels)
    scores, operations = groups.scores(networks, who, channels, compared)
    scores["theta_beta_ratio"] = ratios
    measures = ["score", "jaccard", "edges", "theta_beta_ratio"]
    tests = compare_columns(
        scores[measures].to_numpy(float), comparisons(cohort), groups.GROUP_PERMUTATIONS, seed
    )
    tests.insert(0, "measure", np.array(measures)[tests.pop("column")])
    return {
        "edges": pd.concat(tables, ignore_index=True)[
            ["subject", "group", "condition", *te.EDGE_COLUMNS]
        ],
        "mean_networks": means.assign(common=means["share"] >= options.common - 1e-9),
        "scores": scores,
        "operations": operations,
        "score_tests": tests,
        "edge_changes": groups.edge_changes(networks, who, channels, compared, seed),
    }


def plan(cohort: Cohort, options: NetworkOptions) -> tuple[list[int], list[str], tuple[str, str]]:
    """The channels' rows, all conditions, and the two that are scored."""
    names = [
        n if n in cohort.channels else plain_name(n) for n in options.channels or cohort.channels
    ]
    rows = channel_numbers(list(dict.fromkeys(names)), cohort.channels)
    if len(rows) < 2:
        raise InputError("A network needs at least two channels.")
    if options.n_permutations < 99:
        raise InputError("SimBrainNet needs links at p <= 0.01, and so at least 99 permutations.")
    te.check_size(len(rows), options.max_samples, options)
    is_usable = "condition" in cohort.table and "condition" not in cohort.corpus.attrs.get(
        "group_by", []
    )
    conditions = sorted(set(cohort.table["condition"]) - {""}) if is_usable else []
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
    parts: list[int],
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
        first, last = {None: (0, trace.n_samples), 0: (0, middle), 1: (middle, trace.n_samples)}[
            half
        ]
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
