"""Permutation p-values for the published statistics, and their sensitivity to min_support."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.corpus.cohort import Cohort, crop
from eegdask.corpus.results import Tables
from eegdask.engine.candidates import Search
from eegdask.engine.columns import features_of
from eegdask.engine.matrix import subject_counts, subject_waveforms
from eegdask.engine.patterns import rule_of
from eegdask.engine.settings import SWEEP, MineOptions, required_subjects
from eegdask.errors import InputError, listing, warn
from eegdask.stats.counts.subjects import encodings_of
from eegdask.stats.designs.design import require_groups
from eegdask.stats.durations import matched_sets, valid_by_recording
from eegdask.stats.permutations import Permutations, person_strata, two_sided_p, upper_p
from eegdask.studies.motifs.reselection import COUNTED, Relabelling, reselect, retest

DURATIONS = ("recorded", "matched")


class TooFewSubjects(InputError):
    """A single subject makes a motif frequent, so every window would be a candidate."""


def permute_selection(
    corpus: xr.Dataset,
    encoding: str | Sequence[str] = "opm",
    *,
    n_permutations: int = 1000,
    seed: int = 0,
    alpha: float = 0.05,
    sweep: Sequence[float] = SWEEP,
    within_sets: bool = True,
    min_support: float = 0.9,
    min_length: int = 3,
    max_length: int | None = None,
    ties: str = "exact",
) -> Tables:
    """Test the counts of unique motifs, and their features, against shuffled labels.

    The selection is redone under every labelling, as recorded and with matched durations, and
    its counts also at each support of `sweep`. `within_sets=False` shuffles the matched subjects
    freely, which is conservative. The last four arguments are those of `mine`.
    Returns `count_tests`, `feature_permutations`, `count_nulls` and `support_sweep`.
    """
    if len(sweep) > 100 or not all(0 < support <= 1 for support in sweep):
        raise InputError(f"sweep must be at most 100 shares in (0, 1], not {sweep!r}.")
    options = MineOptions.of(
        min_support=min_support, min_length=min_length, max_length=max_length, ties=ties
    )
    job = _Job(Cohort(corpus), options, sweep, n_permutations, seed, within_sets)
    parts = [job.tables(*case, alpha) for case in product(encodings_of(encoding), DURATIONS)]
    cases = dask.compute(*parts)
    return {name: pd.concat([case[name] for case in cases], ignore_index=True) for name in cases[0]}


class _Job:
    def __init__(
        self,
        cohort: Cohort,
        options: MineOptions,
        sweep: Sequence[float],
        n_permutations: int,
        seed: int,
        within_sets: bool,
    ) -> None:
        require_groups(cohort.groups)
        self.cohort, self.options = cohort, options
        persons = person_strata(cohort.subjects)
        free = Permutations(persons, n_permutations, seed)
        valid = cohort.summed(valid_by_recording(cohort))
        self._plan_supports(valid > 0, sweep)
        sets, shortest = matched_sets(valid.max(axis=1), cohort.labels, persons)
        slabs = cohort.slabs(self._search("opm").fewest_subjects, pooled=True)
        # Swapping labels only within matched sets keeps the durations equal under every one.
        matched = Permutations(sets, n_permutations, seed) if within_sets else free
        self.cases = {"recorded": (slabs, free), "matched": (crop(slabs, shortest), matched)}

    def _plan_supports(self, present: np.ndarray, sweep: Sequence[float]) -> None:
        """By channel, the share of all subjects that a motif needs to be frequent in any group."""
        sizes = [np.bincount(self.cohort.labels[own]) for own in present.T]
        smallest = [int(own[own > 0].min(initial=len(present))) for own in sizes]
        asked = {self.options.min_support, *sweep}
        self.supports = tuple(sorted(s for s in asked if required_subjects(s, min(smallest)) > 1))
        if self.options.min_support not in self.supports:
            raise TooFewSubjects(
                "The selection cannot be redone under shuffled labels: a single subject makes a "
                f"motif frequent in {self.cohort.channels[np.argmin(smallest)]}."
            )
        if skipped := sorted(asked - set(self.supports)):
            warn(f"The sweep leaves out {listing(skipped)}, where a single subject would suffice.")
        self.shares = tuple(
            Fraction(required_subjects(self.supports[0], n), max(n, int(own.sum())))
            for n, own in zip(smallest, sizes, strict=True)
        )

    def _search(self, encoding: str) -> Search:
        rule = rule_of(encoding, self.options.ties)
        return Search(rule, min(self.shares), self.options.longest, self.shares)

    def tables(self, encoding: str, durations: str, alpha: float) -> Delayed:
        (slabs, permutations), search = self.cases[durations], self._search(encoding)
        cohort, supports = self.cohort, (self.supports, self.options.min_support)
        plan = Relabelling(cohort.labels, permutations, *supports, encoding, search.rule)
        shared = dask.delayed(plan, traverse=False)
        matrices = subject_counts(slabs, search, self.options.min_length)
        selections = {c: dask.delayed(reselect)(matrices[c], shared) for c in sorted(matrices)}
        patterns = {channel: selection.patterns for channel, selection in selections.items()}
        waves = subject_waveforms(slabs, search.rule, patterns)
        tests = [dask.delayed(retest)(own, waves[c], shared) for c, own in selections.items()]
        totals = [selection.totals for selection in selections.values()]
        case = _Case(encoding, durations, *supports, tuple(cohort.groups))
        return dask.delayed(_all_tables)(case, totals, tests, cohort.channels, alpha)


class _Case(NamedTuple):
    encoding: str
    durations: str
    supports: tuple[float, ...]
    min_support: float
    groups: tuple[str, ...]

    def pairs(self) -> list[tuple[int, int, dict[str, str]]]:
        own = {"encoding": self.encoding, "durations": self.durations}
        return [
            (a, b, own | {"group_a": self.groups[a], "group_b": self.groups[b]})
            for a, b in combinations(range(len(self.groups)), 2)
        ]


def _summarised(
    names: dict[str, Any], null: np.ndarray, p: float
) -> tuple[dict[str, Any], pd.DataFrame]:
    low, middle, high = np.quantile(null[1:], [0.025, 0.5, 0.975])
    row = {"observed": int(null[0]), "null_low": low, "null_median": middle, "null_high": high}
    values = pd.DataFrame(
        {**names, "permutation": range(len(null)), "value": null.astype(np.int64)}
    )
    return {**names, "count_a": np.nan, "count_b": np.nan, **row, "p": p}, values


def _count_tables(case: _Case, by_channel: list[np.ndarray]) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, nulls = [], []
    for support, totals in zip(case.supports, np.sum(by_channel, axis=0), strict=True):
        for (a, b, names), (statistic, counts) in product(
            case.pairs(), zip(COUNTED, totals, strict=True)
        ):
            null = counts[a] - counts[b]
            own = names | {"min_support": support, "statistic": statistic}
            row, values = _summarised(own, null, two_sided_p(null))
            rows.append(row | {"count_a": float(counts[a, 0]), "count_b": float(counts[b, 0])})
            nulls += [values] if support == case.min_support else []
    return pd.DataFrame(rows), pd.concat(nulls, ignore_index=True)


def _all_tables(
    case: _Case,
    totals: list[np.ndarray],
    tests: list[np.ndarray],
    channels: list[str],
    alpha: float,
) -> Tables:
    from scipy.special import ndtr

    sweep, nulls = _count_tables(case, totals)
    counts = sweep[sweep["min_support"] == case.min_support]
    # Each is (pair, channel and feature, labelling).
    z, corrected, medians = np.moveaxis(np.concatenate(tests, axis=1), -1, 0)
    p = 2 * ndtr(-corrected)
    ordered = np.sort(p.reshape(-1, p.shape[-1]), axis=0)
    ranks = np.arange(1, len(ordered) + 1)[:, None]
    passes = ordered * (~np.isnan(ordered)).sum(axis=0) <= alpha * ranks
    significant = p <= np.where(passes, ordered, -1).max(axis=0)
    size = np.nan_to_num(np.abs(z))
    rows, extra, features = [], [], []
    for number, (_, _, names) in enumerate(case.pairs()):
        null = significant[number].sum(axis=0)
        own = names | {"min_support": case.min_support, "statistic": "significant_features"}
        row, values = _summarised(own, null, float(upper_p(null[0], null)))
        rows.append(row)
        extra.append(values)
        table = pd.DataFrame(
            product(channels, features_of(case.encoding)), columns=["channel", "feature"]
        )
        observed = np.abs(z[number, :, 0])
        table = table.assign(
            median_difference=medians[number, :, 0],
            z=z[number, :, 0],
            p=[float(upper_p(*own)) for own in zip(observed, size[number], strict=True)],
            p_fwer=upper_p(observed, size.max(axis=(0, 1))),
        )
        features.append(pd.DataFrame({**names, **table}))
    return {
        "count_tests": pd.concat([counts, pd.DataFrame(rows)], ignore_index=True),
        "feature_permutations": pd.concat(features, ignore_index=True),
        "count_nulls": pd.concat([nulls, *extra], ignore_index=True),
        "support_sweep": sweep,
    }
