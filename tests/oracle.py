"""The motif method, written straight from its definition. Shares no code with eegdask."""

import math
import statistics
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd


def pattern(window, encoding="opm", ties="exact"):
    window = list(window)
    if encoding == "ctm-merged":
        return brackets(tree(window))
    if encoding == "ctm":
        return tuple(
            next((i - j for j in reversed(range(i)) if window[j] <= value), 0)
            for i, value in enumerate(window)
        )
    keys = window if ties == "exact" else [(value, i) for i, value in enumerate(window)]
    ordered = sorted(set(keys))
    return tuple(ordered.index(key) + 1 for key in keys)


def text(numbers):
    return numbers if isinstance(numbers, str) else " ".join(map(str, numbers))


def brackets(node):
    return "({}{})".format(*map(brackets, node)) if node else ""


def windows(series, length, delay=1):
    series = [float(value) for value in series]
    span = (length - 1) * delay + 1
    for start in range(len(series) - span + 1):
        stretch = series[start : start + span]
        if not any(map(math.isnan, stretch)):
            yield start, stretch[::delay]


def tree(window):
    if not window:
        return None
    root = window.index(min(window))
    return tree(window[:root]), tree(window[root + 1 :])


def fold(node, combine):
    return combine(*(fold(child, combine) for child in node)) if node else 0


def gradient_features(wave):
    jumps = [abs(b - a) for a, b in pairwise(wave)]
    spread = max(wave) - min(wave)
    return {
        "max_jump": max(jumps),
        "mean_jump": statistics.fmean(jumps),
        "std_jump": float(np.std(jumps)),
        "normalized_jump": statistics.fmean(jumps) / spread if spread else 0.0,
    }


def shape_features(window, encoding, ties):
    if encoding != "opm":
        root = tree(window)
        left, right = (fold(child, lambda a, b: a + b + 1) for child in root)
        leaves = fold(root, lambda a, b: a + b or 1)
        return {
            "tree_depth": fold(root, lambda a, b: max(a, b) + 1),
            "tree_leaves": leaves,
            "tree_branches": len(window) - leaves,
            "tree_balance": 1 - abs(left - right) / (left + right),
        }
    ranks = pattern(window, "opm", ties)
    steps = [b - a for a, b in pairwise(ranks)]
    midranks = [sum(r < own for r in ranks) + ranks.count(own) / 2 for own in ranks]
    return {
        "rank_diff_mean": statistics.fmean(map(abs, steps)),
        "rank_diff_max": max(map(abs, steps)),
        "rank_correlation": (
            statistics.correlation(midranks, list(range(len(ranks)))) if any(steps) else math.nan
        ),
        "rank_turning_points": sum(a * b < 0 for a, b in pairwise(s for s in steps if s)),
    }


def members_of(series):
    """Each group's subjects, of those who have the channel."""
    members = defaultdict(set)
    for values, group, subject in series:
        if not np.isnan(values).all():
            members[group].add(subject)
    return members


def occurrences(series, length, encoding, ties, delay=1):
    """{pattern: {group: [(subject, window)]}}"""
    seen = defaultdict(lambda: defaultdict(list))
    for values, group, subject in series:
        for _, window in windows(values, length, delay):
            seen[pattern(window, encoding, ties)][group].append((subject, window))
    return seen


def frequent_motifs(series, length, encoding, ties, min_support, delay=1):
    """The row of each pattern in each group where it is frequent, with one of its windows."""
    members = members_of(series)
    for key, by_group in occurrences(series, length, encoding, ties, delay).items():
        shown = {g: len({s for s, _ in hits}) for g, hits in by_group.items()}
        support = {g: Fraction(n, len(members[g])) for g, n in shown.items()}
        frequent = [g for g in support if support[g] >= Fraction(str(min_support))]
        for group in frequent:
            examples = [window for _, window in by_group[group]]
            wave = np.mean(examples, axis=0).tolist()
            others = [share for g, share in support.items() if g != group]
            row = {
                "encoding": encoding, "length": length,
                "pattern": text(key), "group": group, "n_subjects": shown[group],
                "support": float(support[group]), "frequency": len(examples),
                "other_support": float(max(others, default=0)),
                "maximal": True, "unique": len(frequent) == 1, "mean_waveform": wave,
                **gradient_features(wave), **shape_features(examples[0], encoding, ties),
            }  # fmt: skip
            yield row, examples[0]


def mine(
    arrays, channels, groups, subjects=None, *,
    encoding="opm", min_support=0.9, min_length=3, max_length=None, ties="exact", delay=1,
    maximality="across_lengths",
):  # fmt: skip
    subjects = list(range(len(arrays))) if subjects is None else subjects
    rows = []
    for number, channel in enumerate(channels):
        series = list(zip([a[number] for a in arrays], groups, subjects, strict=True))
        found = {}
        for length in range(min_length, (max_length or 256) + 1):
            motifs = list(frequent_motifs(series, length, encoding, ties, min_support, delay))
            within = maximality == "within_length" or encoding == "ctm-merged"
            if not motifs and not within:
                break
            for row, example in motifs:
                found[row["pattern"], row["group"]] = {"channel": channel} | row
                for part in (
                    (example[1:], example[:-1]) if length > min_length and not within else ()
                ):
                    found[text(pattern(part, encoding, ties)), row["group"]]["maximal"] = False
        rows += found.values()
    return pd.DataFrame(rows)
