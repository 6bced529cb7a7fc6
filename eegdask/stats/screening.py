"""Choosing the motifs that separate the groups best, from training subjects alone."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, Each
from eegdask.corpus.cohort import Cohort
from eegdask.engine.candidates import Search
from eegdask.engine.matrix import SubjectCounts, counts_by_part
from eegdask.engine.patterns import rule_of
from eegdask.engine.settings import MineOptions, required_subjects
from eegdask.stats.counts.count_tests import candidate_share

_CELLS_AT_ONCE = 2**20


def screen(
    cohort: Cohort,
    labels: np.ndarray,
    encodings: Sequence[str],
    options: MineOptions,
    trainings: Sequence[np.ndarray],
    n_motifs: int,
) -> list[pd.DataFrame]:
    """Return the motifs with the largest Welch's |t| within each mask of training subjects."""
    share = candidate_share(np.bincount(labels), None)
    # Whatever has that share among some training subjects has at least this one among all.
    superset = share * min(Fraction(int(mask.sum()), len(mask)) for mask in trainings)
    plan = (labels, list(trainings), share, n_motifs)
    by_part: list[list[pd.DataFrame]] = []
    for encoding in encodings:  # one at a time, so that the workers hold half the counts
        rule = rule_of(encoding, options.ties)
        search = Search(rule, superset, options.longest_for(encoding), fewest=2)
        slabs = cohort.slabs(search.fewest_subjects, pooled=True)
        counted = counts_by_part(slabs, search, options.min_length, with_halves=False)
        parts = Blocks.of(part for own in counted.values() for part in own)
        channels = Each([cohort.channels[at] for at, own in counted.items() for _ in own])
        by_part += parts.map(_screen_part, plan, channels, encoding).gather()
    return [_best(of_fold, n_motifs) for of_fold in zip(*by_part, strict=True)]


def _screen_part(
    counts: SubjectCounts,
    plan: tuple[np.ndarray, list[np.ndarray], Fraction, int],
    channel: str,
    encoding: str,
) -> list[pd.DataFrame]:
    labels, trainings, share, n_motifs = plan
    chosen = []
    for score in _scores(counts, labels, trainings, share):
        n_chosen = min(n_motifs, np.count_nonzero(score))
        best = np.argsort(-score, kind="stable")[:n_chosen]
        texts = counts.patterns.take(best).texts(rule_of(encoding, "exact"))
        table = pd.DataFrame({"pattern": texts.to_pylist()}, dtype=str)
        chosen.append(table.assign(channel=channel, encoding=encoding, score=score[best]))
    return chosen


def _scores(
    counts: SubjectCounts, labels: np.ndarray, trainings: list[np.ndarray], share: Fraction
) -> np.ndarray:
    """Score as (fold, motif). A motif that too few of the training subjects show gets 0."""
    motifs = np.arange(len(counts.patterns))
    is_member = labels == np.unique(labels)[:, None]  # (group, subject)
    members = (np.array(trainings)[:, None] & is_member).astype(float)  # (fold, group, subject)
    needed = [max(2, required_subjects(share, int(training.sum()))) for training in trainings]
    scores = np.zeros((len(trainings), len(motifs)))
    for block in np.array_split(motifs, len(motifs) * len(labels) // _CELLS_AT_ONCE + 1):
        sums = _sums(counts, block, members)
        common = sums[0].sum(axis=1) >= np.array(needed)[:, None]
        scores[:, block] = common * _largest_t(sums[1:])
    return scores


def _sums(counts: SubjectCounts, motifs: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Sum who shows each motif, who has a rate, the rates, and their squares.

    The result is (4, fold, group, motif).
    """
    lengths = counts.patterns.lengths[motifs]
    occurrences = counts.occurrences.take(motifs, axis=1)
    rates = occurrences / np.maximum(counts.windows, 1.0).take(lengths, axis=1)
    rows = members.reshape(-1, len(rates))
    n_known = (rows @ (counts.windows > 0))[:, lengths]
    sums = [rows @ (occurrences > 0), n_known, rows @ rates, rows @ rates**2]
    return np.reshape(sums, (4, *members.shape[:2], len(motifs)))


def _largest_t(in_group: np.ndarray) -> np.ndarray:
    """Return Welch's |t| of the group that differs most from the rest, or 0, as (fold, motif)."""
    in_rest = in_group.sum(axis=2, keepdims=True) - in_group
    with np.errstate(all="ignore"):
        group_mean, group_variance = _mean_and_its_variance(*in_group)
        rest_mean, rest_variance = _mean_and_its_variance(*in_rest)
        t = np.abs(group_mean - rest_mean) / np.sqrt(group_variance + rest_variance)
    return np.nan_to_num(t).max(axis=1)


def _mean_and_its_variance(
    n: np.ndarray, total: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean rate and its variance, from the rates' number, sum and sum of squares."""
    centred_squares = np.maximum(squares - total**2 / n, 1e-24)
    return total / n, centred_squares / np.where(n > 1, n * (n - 1), np.nan)


def _best(parts: Sequence[pd.DataFrame], n_motifs: int) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    best = np.argsort(-table["score"].to_numpy(), kind="stable")[:n_motifs]
    return table.loc[best, ["channel", "encoding", "pattern", "score"]].reset_index(drop=True)
