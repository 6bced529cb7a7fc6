"""What describes each subject and each side of a comparison, without a test."""

import numpy as np
import pandas as pd

from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.tally import Tally

MEASURES = ("permutation_entropy", "statistical_complexity", "irreversibility")
_MEASURED_LENGTH = 4  # 24 patterns, which a few seconds of signal already fill


def row_names(plan: Plan) -> pd.DataFrame:
    """`subject`, `group` and `side` of each row. The side is what a figure tells apart."""
    rows = plan.design.rows
    comparison = plan.design.comparisons[0]
    sides = rows.groups.to_numpy(object)
    if comparison.kind == "outcome":
        sides = np.where(comparison.in_a, *comparison.sides).astype(object)
        sides[~comparison.included] = "not tested"
    names = pd.DataFrame({"subject": rows.persons, "group": rows.groups, "side": sides})
    names = names.loc[names.index.repeat(rows.rows_each)].reset_index(drop=True)
    if plan.options.change and rows.rows_each == 2:
        names["side"] += [f", {state}" for state in plan.options.change] * len(rows.persons)
    return names.astype(str)


def pattern_measures(tally: Tally, channel: str, plan: Plan) -> pd.DataFrame:
    motifs = plan.motifs
    length = min(_MEASURED_LENGTH, plan.max_length)
    chosen = np.flatnonzero(motifs.lengths == length)
    counts = tally.counts[:, :, chosen].reshape(-1, len(chosen))  # (row and scale, motif)
    windows = counts.sum(axis=1, dtype=np.int64)
    shares = counts / np.where(windows > 0, windows, np.nan)[:, None]
    measures = measures_of(shares, motifs.backwards[chosen] - chosen[0])

    names = row_names(plan)
    table = names.loc[names.index.repeat(len(plan.scales.ms))].reset_index(drop=True)
    scales = np.tile(plan.scales.ms, len(names))
    return table.assign(
        channel=channel, scale_ms=scales, length=length, windows=windows, **measures
    )


def measures_of(shares: np.ndarray, backwards: np.ndarray) -> dict[str, np.ndarray]:
    """`shares` is (row, motif of one length). Each measure lies between 0 and 1."""
    n_motifs = shares.shape[1]
    uniform = np.full(n_motifs, 1 / n_motifs)
    entropy = _entropy(shares) / np.log(n_motifs)
    disequilibrium = _divergence(shares, uniform) / _divergence(np.eye(n_motifs)[0], uniform)
    irreversibility = np.sqrt(_divergence(shares, shares[:, backwards]) / np.log(2))
    return dict(zip(MEASURES, (entropy, entropy * disequilibrium, irreversibility), strict=True))


def _entropy(shares: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    return entr(shares).sum(axis=-1)


def _divergence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Jensen and Shannon's."""
    mixed = _entropy((first + second) / 2)
    return np.maximum(mixed - (_entropy(first) + _entropy(second)) / 2, 0)


def spectra(tally: Tally, channel: str, plan: Plan) -> pd.DataFrame:
    """Each side's mean over subjects, and its standard error."""
    decibels = pd.DataFrame(tally.decibels.astype(float))
    by_side = decibels.groupby(row_names(plan)["side"], sort=False)
    means = by_side.mean()
    columns = {
        "side": means.index.repeat(len(plan.scales.hz)),
        "channel": channel,
        "hz": np.tile(plan.scales.hz, len(means)),
        "decibels": means.to_numpy().ravel(),
        "standard_error": by_side.sem().to_numpy().ravel(),
        "n_subjects": by_side.count().to_numpy().ravel(),
    }
    return pd.DataFrame(columns)
