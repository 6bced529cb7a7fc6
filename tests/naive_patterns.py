"""The selection of the series studies by brute force, and signals that several tests use."""

from collections import Counter

import numpy as np
import oracle

N = {"n_permutations": 19}


def naive_rows(found, groups, min_support, near=None):
    """`found` has a list of patterns for each subject. Gives {(pattern, group): measures}."""
    counts, rows = [Counter(own) for own in found], {}
    for pattern in {pattern for own in found for pattern in own}:
        shows = np.array([pattern in own for own in counts])
        loosely = (
            shows
            if near is None
            else np.array([any(near(pattern, w) for w in own) for own in counts])
        )
        frequency = np.array([own[pattern] for own in counts])
        for group in set(groups) if shows.sum() > 1 else ():
            own = np.array(groups) == group
            if shows[own].mean() >= min_support:
                others = [np.array(groups) == other for other in set(groups) - {group}]
                rows[pattern, group] = (
                    frequency[own].sum() / frequency.sum(),
                    shows[own].mean() - max(loosely[other].mean() for other in others),
                    shows[own].mean() - max(shows[other].mean() for other in others),
                    1 - shows[~own].mean(),
                    own[shows].mean(),
                    (~own)[~shows].mean() if not shows.all() else np.nan,
                )
    return rows


def assert_equals_oracle(tables, configuration, channel, expected):
    table = tables["patterns"]
    table = table[(table["configuration"] == configuration) & (table["channel"] == channel)]
    keys = list(
        zip((table["labels"] + " " + table["pattern"]).str.strip(), table["group"], strict=True)
    )
    assert len(expected) > 3 and sorted(keys) == sorted(expected)
    got = table[["share", "gap", "exact_gap", "specificity", "ppv", "npv"]]
    np.testing.assert_allclose(got, [expected[key] for key in keys], atol=1e-6)


def sliding(series, lengths):
    return [oracle.text(oracle.pattern(w)) for n in lengths for _, w in oracle.windows(series, n)]


def with_bursts(seed, cycles, seconds=20, n_channels=1):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(n_channels, 128 * seconds))
    for number, n in enumerate(cycles):
        for row in data:
            wave = 10 * np.sin(
                2 * np.pi * 6 * np.arange(round(n * 128 / 6)) / 128 + rng.uniform(0, 6)
            )
            row[256 + 512 * number :][: len(wave)] += wave
    return data
