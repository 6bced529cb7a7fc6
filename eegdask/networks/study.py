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
from eegdask.networks import transfer_entropy as te
from eegdask.networks.settings import NetworkOptions
from eegdask.networks.simbrainnet import simbrainnet
from eegdask.stats.columns import compare_columns, differs_from_zero
from eegdask.stats.design import comparisons

HALVES = ("first half", "second half")
_RATIO_CHANNELS = ("Fp1", "F1", "Fp2")
_GROUP_PERMUTATIONS = 1000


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
            jobs[number, condition] = edges, dask.delayed(_n_usable)(signal, options.max_lag)
    found, ratios = dask.compute(jobs, ratios)
    networks = {
        key: te.named(edges, channels)
        for key, (edges, n) in found.items()
        if n >= te.FEWEST_SAMPLES
    }
    if lacking := [
        f"{cohort.subjects['subject'][n]} ({c})" for n, c in found if (n, c) not in networks
    ]:
        warn(f"Too few unbroken samples for a network, so no score: {listing(lacking)}.")
    if not networks:
        raise InputError("No subject has enough unbroken samples for a network.")
    who = cohort.subjects[["subject", "group"]]
    edges = pd.concat(
        [table.assign(**who.loc[n], condition=c) for (n, c), table in networks.items()],
        ignore_index=True,
    )
    edges = edges[["subject", "group", "condition", *te.EDGE_COLUMNS]]
    sizes = pd.DataFrame(
        [(who["group"][n], c) for n, c in networks], columns=["group", "condition"]
    ).value_counts()
    means = edges.groupby(["group", "condition", "source", "target"])["te"].agg(
        te="sum", share="size"
    )
    means = means.div(sizes.reindex(means.index.droplevel([2, 3])).to_numpy(), axis=0).reset_index()
    scores, operations = _scores(who, networks, compared, channels)
    scores["theta_beta_ratio"] = ratios
    measures = ["score", "jaccard", "edges", "theta_beta_ratio"]
    tests = compare_columns(
        scores[measures].to_numpy(float), comparisons(cohort), _GROUP_PERMUTATIONS, seed
    )
    tests.insert(0, "measure", np.array(measures)[tests.pop("column")])
    return {
        "edges": edges,
        "mean_networks": means.assign(common=means["share"] >= options.common - 1e-9),
        "scores": scores,
        "operations": operations,
        "score_tests": tests,
        "edge_changes": _changes(who, networks, compared, channels, seed),
    }


def plan(cohort: Cohort, options: NetworkOptions) -> tuple[list[int], list[str], tuple[str, str]]:
    """The channels' rows, all conditions, and the two that are scored."""
    names = [
        n if n in cohort.channels else plain_name(n) for n in options.channels or cohort.channels
    ]
    rows = channel_numbers(list(dict.fromkeys(names)), cohort.channels)
    if len(rows) < 2:
        raise InputError("A network needs at least two channels.")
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
        middle, trace = recording.n_samples // 2, recording.trace()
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


def _n_usable(signal: np.ndarray, max_lag: int) -> int:
    live, times = te.usable_times(signal, max_lag)
    return len(times) if len(live) > 1 else 0


def _theta_beta(source: list[Recording], rows: list[int], sfreq: float) -> float:
    traces = (Trace.of(one.read(range(row, row + 1))) for one in source for row in rows)
    ratios = [
        relative_power(*mean_spectrum(trace, sfreq))["theta_beta_ratio"][0] for trace in traces
    ]
    return float(pd.Series(ratios, dtype=float).mean())


def _scores(
    who: pd.DataFrame,
    networks: dict[Any, pd.DataFrame],
    compared: tuple[str, str],
    channels: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    pairs = {
        n: [networks[n, c] for c in compared]
        for n in who.index
        if all((n, c) in networks for c in compared)
    }
    jobs = (
        dask.delayed(simbrainnet)(*dask.delayed(pair, traverse=False, nout=2), channels)
        for pair in pairs.values()
    )
    found = dict(zip(pairs, dask.compute(*jobs), strict=True))
    rows = [(one.score, one.jaccard, sum(map(len, pairs[n])) / 2) for n, one in found.items()]
    scores = who.assign(first=compared[0], second=compared[1])
    scores = scores.join(pd.DataFrame(rows, list(found), ["score", "jaccard", "edges"], float))
    steps = [one.operations.assign(**who.loc[n]) for n, one in found.items()]
    columns = ["subject", "group", "operation", "node", "partner", "cost"]
    return scores, pd.concat(steps, ignore_index=True)[columns] if steps else pd.DataFrame(
        columns=columns
    )


def _changes(
    who: pd.DataFrame,
    networks: dict[Any, pd.DataFrame],
    compared: tuple[str, str],
    channels: list[str],
    seed: int,
) -> pd.DataFrame:
    """Each edge's change from the first condition to the second, tested within each group."""
    ends = pd.MultiIndex.from_tuples(
        [(a, b) for a in channels for b in channels if a != b], names=["source", "target"]
    )
    values = np.full((2, len(who), len(ends)), np.nan)
    for (number, condition), table in networks.items():
        if condition in compared:
            values[compared.index(condition), number] = table.set_index(["source", "target"])[
                "te"
            ].reindex(ends, fill_value=0)
    tables = [
        ends.to_frame(index=False)
        .assign(group=group)
        .join(differs_from_zero((values[1] - values[0])[rows.index], _GROUP_PERMUTATIONS, seed))
        for group, rows in who.groupby("group")
    ]
    table = pd.concat(tables, ignore_index=True).rename(columns={"mean": "change"})
    return table.assign(p_fwer=np.minimum(1, table["p_fwer"] * len(tables)))
