"""Tests of each motif's rate, with subjects as the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, warn
from eegdask.io.results import Tables
from eegdask.motifs.blocks import Cohort
from eegdask.motifs.candidates import Search
from eegdask.motifs.columns import TEXT, empty_table
from eegdask.motifs.matrix import SubjectCounts, subject_counts
from eegdask.motifs.patterns import rule_of
from eegdask.motifs.settings import MineOptions, exact_share
from eegdask.stats.contrasts import Contrast, Welch
from eegdask.stats.design import Comparison, comparisons
from eegdask.stats.multiple import benjamini_hochberg
from eegdask.stats.permutations import Permutations, upper_p
from eegdask.stats.skew import Skew

_ESTIMATES = (
    "rate_a", "rate_b", "difference", "difference_low", "difference_high",
    "hedges_g", "hedges_g_low", "hedges_g_high", "t", "p",
)  # fmt: skip
SUBJECT_TEST_COLUMNS = {
    **dict.fromkeys(["channel", "encoding"], TEXT),
    "length": "int64",
    **dict.fromkeys(["pattern", "group_a", "group_b"], TEXT),
    **dict.fromkeys(["n_a", "n_b"], "int64"),
    **dict.fromkeys([*_ESTIMATES, "p_fwer", "q"], "float64"),
}
_COLUMNS_AT_ONCE = 128
_UNEQUAL = 1.5


def compare_subjects(
    corpus: xr.Dataset,
    encoding: str | Sequence[str] = "opm",
    *,
    n_permutations: int = 1000,
    seed: int = 0,
    covariates: Sequence[str] = (),
    pooled_support: float | None = None,
    min_length: int = 3,
    max_length: int | None = None,
    ties: str = "exact",
) -> dd.DataFrame:
    """Compare each motif's rate between the groups, over subjects.

    Tests the motifs that `pooled_support` of all subjects show, whatever their group. Returns
    a lazy table with Welch's `t` and `p`, the family-wise `p_fwer` from label permutations,
    the Benjamini-Hochberg `q`, and effect sizes with 95% intervals. Several encodings form
    one family. `covariates` names participant columns, or "duration".
    """
    options = MineOptions.of(min_length=min_length, max_length=max_length, ties=ties)
    arguments = options, n_permutations, seed, covariates, pooled_support
    return subject_tests(Cohort(corpus), encodings_of(encoding), *arguments)["subject_tests"]


def encodings_of(encoding: str | Sequence[str]) -> list[str]:
    if not len(encoding):
        raise InputError('encoding must be "opm", "ctm" or a list of them.')
    return [encoding] if isinstance(encoding, str) else list(dict.fromkeys(encoding))


def candidate_share(cohort: Cohort, pooled_support: float | None) -> Fraction:
    """By default, low enough for a motif that only 90% of the smallest group show."""
    n = len(cohort.labels)
    if pooled_support is None:
        smallest = Fraction(int(np.bincount(cohort.labels).min()), n)
        share = max(Fraction(9, 10) * smallest, Fraction(1, 10))
    elif 0 < pooled_support <= 1:
        share = exact_share(pooled_support)
    else:
        raise InputError(f"pooled_support must be in (0, 1], not {pooled_support!r}.")
    return share


def subject_tests(
    cohort: Cohort,
    encodings: Sequence[str],
    options: MineOptions,
    n_permutations: int,
    seed: int,
    covariates: Sequence[str],
    pooled_support: float | None,
) -> Tables:
    """The lazy tests, the largest |t| under every labelling, and a summary by channel."""
    pairs = comparisons(cohort, covariates)
    durations = pd.Series(cohort.durations()).groupby(cohort.labels).median()
    if durations.max() > _UNEQUAL * durations.min():
        warn(
            f"The groups' durations differ more than {_UNEQUAL:g}-fold. In the tests over subjects "
            "that makes p and q too small; p_fwer allows for it."
        )
    permutations = [Permutations(pair.strata, n_permutations, seed) for pair in pairs]
    share, tested = candidate_share(cohort, pooled_support), []
    plan = dask.delayed(_Plan(pairs, permutations, share), traverse=False)
    searches = [
        Search(rule_of(e, options.ties), share, options.longest, fewest=2) for e in encodings
    ]
    slabs = cohort.slabs(searches[0].fewest_subjects, pooled=True)
    for encoding, search in zip(encodings, searches, strict=True):
        for channel, counts in subject_counts(slabs, search, options.min_length).items():
            names = cohort.channels[channel], encoding
            tested.append(dask.delayed(_test_channel, nout=3)(counts, plan, names))
    family = dask.delayed(_Family.of)([one[1] for one in tested], [one[2] for one in tested])
    parts = [dask.delayed(_corrected)(one[0], family, part) for part, one in enumerate(tested)]
    table = dd.from_delayed(parts, meta=empty_table(SUBJECT_TEST_COLUMNS), verify_meta=False)
    summary = dask.delayed(pd.concat)(list(map(dask.delayed(_summary), parts)), ignore_index=True)
    null = dask.delayed(_null_table)(family, plan)
    return {"subject_tests": table, "subject_null": null, "subject_summary": summary}


@dataclass(frozen=True)
class _Plan:
    pairs: list[Comparison]
    permutations: list[Permutations]  # for each pair
    share: Fraction


def _test_channel(
    counts: SubjectCounts, plan: _Plan, names: tuple[str, str]
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    counts = _visible_in_short_recordings(counts, plan.share)
    lengths, texts = counts.patterns.lengths, TEXT.__from_arrow__(counts.patterns.texts())
    largest = np.zeros((len(plan.pairs), plan.permutations[0].n + 1))
    # A subject takes part in the motifs that are no longer than its longest unbroken stretch.
    n_present = np.count_nonzero(counts.windows, axis=0)[lengths]
    tables = []
    for number, pair in enumerate(plan.pairs):
        estimates = np.full((len(_ESTIMATES), len(lengths)), np.nan)
        sizes = np.zeros((2, len(lengths)), np.int64)
        for n in np.unique(n_present):
            motifs = np.flatnonzero(n_present == n)
            rows, contrast = pair.among(counts.windows[:, lengths[motifs[0]]] > 0)
            in_a = pair.in_a[rows]
            sizes[:, motifs] = [[in_a.sum()], [(~in_a).sum()]]
            if not contrast.testable:
                continue
            blocks = np.array_split(motifs, -(-len(motifs) // _COLUMNS_AT_ONCE))
            least = _least_error(counts.windows[rows, 1], in_a)
            for block in blocks:
                estimates[:, block] = _estimates(counts.rates(block)[rows], in_a, contrast, least)
            shuffles = plan.permutations[number]
            found = _largest_t(counts, blocks, rows, in_a, contrast, least, shuffles)
            np.maximum(largest[number], found, out=largest[number])
        largest[number, 0] = np.nan_to_num(np.abs(estimates[_ESTIMATES.index("t")])).max(initial=0)
        columns: dict[str, Any] = dict(zip(("channel", "encoding"), names, strict=True))
        columns |= {"length": lengths, "pattern": texts, "pair": number}
        columns |= dict(zip(("group_a", "group_b"), pair.groups, strict=True))
        columns |= dict(zip(("n_a", "n_b", *_ESTIMATES), (*sizes, *estimates), strict=True))
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True)
    return table, table["p"].to_numpy(), largest


def _visible_in_short_recordings(counts: SubjectCounts, share: Fraction) -> SubjectCounts:
    """Drop motifs that are common only because some recordings are long. Blind to the groups."""
    samples = counts.windows[counts.windows[:, 1] > 0, 1]
    if not len(samples):
        return counts
    expected = counts.occurrences.sum(axis=0) * (np.quantile(samples, 0.25) / samples.sum())
    kept = np.flatnonzero(expected >= float(share) - 1e-9)
    return SubjectCounts(counts.patterns.take(kept), counts.occurrences[:, kept], counts.windows)


def _least_error(samples: np.ndarray, in_a: np.ndarray) -> float:
    """The standard error that a single occurrence more, in one subject, would give.

    In small groups some of thousands of motifs occur once in each subject of one group and never
    in the other. Their t would be infinite under any labelling, and hide every real difference.
    """
    return 1 / float(samples.max() * max(in_a.sum(), (~in_a).sum()))


def _floor(least_error: float, scale: np.ndarray) -> np.ndarray:
    """As a variance of scaled columns. A constant one has no difference, so any will do."""
    return (least_error / np.where(scale > 0, scale, least_error)) ** 2


def _largest_t(
    counts: SubjectCounts,
    blocks: list[np.ndarray],
    rows: np.ndarray,
    in_a: np.ndarray,
    contrast: Contrast,
    least_error: float,
    permutations: Permutations,
) -> np.ndarray:
    # Small groups repeat labellings, and only full precision finds those ties.
    is_large = isinstance(contrast, Welch) and min(in_a.sum(), (~in_a).sum()) >= 20
    skew = Skew.of(counts.windows[rows, 1], in_a)
    largest = np.zeros(permutations.n + 1)
    for labellings, donors in permutations.batches(rows):
        estimate, own = contrast.relabelled(donors), largest[labellings]
        # A labelling that keeps or swaps whole groups has the skew already.
        unmixed = np.flatnonzero(np.isin((in_a[donors] == in_a).sum(axis=1), (0, len(rows))))
        for block in blocks:
            rates = counts.rates(block)[rows]
            values, scale = _scaled(rates, contrast)
            difference, plain = estimate(values.astype(np.float32 if is_large else np.float64))
            means = rates.mean(axis=0) * scale
            variance = skew.applied(
                difference, plain, rates.var(axis=0) / np.where(means, means, np.inf)
            )
            variance[unmixed] = plain[unmixed]
            np.square(difference, out=difference)
            difference /= np.maximum(
                variance, _floor(least_error, scale).astype(plain.dtype), out=variance
            )
            np.maximum(own, np.sqrt(difference.max(axis=1)), out=own)
    return largest


def _scaled(rates: np.ndarray, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
    values = contrast.prepare(rates)
    scale = np.sqrt((values**2).mean(axis=0))
    varies = scale > 1e-12 * rates.max(axis=0)
    return values * np.divide(1, scale, out=np.zeros_like(scale), where=varies), scale * varies


def _estimates(
    rates: np.ndarray, in_a: np.ndarray, contrast: Contrast, least_error: float
) -> list[np.ndarray]:
    from scipy.special import stdtr, stdtrit

    values, scale = _scaled(rates, contrast)
    (difference,), (variance,) = contrast.relabelled(np.arange(len(rates))[None])(values)
    error = np.sqrt(np.maximum(variance, _floor(least_error, scale)))
    t, dof = difference / error, contrast.degrees_of_freedom(values)
    difference, error = difference * scale, error * scale
    margin = stdtrit(dof, 0.975) * error
    a, b, n = rates[in_a], rates[~in_a], len(rates)
    spread = np.sqrt((a.var(axis=0) * len(a) + b.var(axis=0) * len(b)) / (n - 2))
    unit = (1 - 3 / (4 * n - 9)) / np.where(spread > 1e-12 * rates.max(axis=0), spread, np.nan)
    g = difference * unit
    g_margin = 1.96 * np.sqrt((error * unit) ** 2 + g**2 / (2 * n))
    return [
        a.mean(axis=0), b.mean(axis=0), difference, difference - margin, difference + margin,
        g, g - g_margin, g + g_margin, t, 2 * stdtr(dof, -np.abs(t)),
    ]  # fmt: skip


@dataclass(frozen=True)
class _Family:
    q: list[np.ndarray]
    largest: np.ndarray  # (pair, labelling)

    @classmethod
    def of(cls, p: list[np.ndarray], largest: list[np.ndarray]) -> "_Family":
        q = benjamini_hochberg(np.concatenate(p))
        return cls(np.split(q, np.cumsum([len(part) for part in p])[:-1]), np.max(largest, axis=0))


def _corrected(table: pd.DataFrame, family: _Family, part: int) -> pd.DataFrame:
    size, p_fwer = table["t"].abs().to_numpy(), np.empty(len(table))
    for number, null in enumerate(family.largest):
        own = (table["pair"] == number).to_numpy()
        # Each pair is permuted on its own, which stays valid where a third group differs.
        p_fwer[own] = np.minimum(1, len(family.largest) * upper_p(size[own], null))
    table = table.assign(p_fwer=p_fwer, q=family.q[part])
    return table[list(SUBJECT_TEST_COLUMNS)].astype(SUBJECT_TEST_COLUMNS)


def _summary(tests: pd.DataFrame) -> pd.DataFrame:
    tests = tests.assign(size=tests["t"].abs(), passes=tests["p_fwer"] <= 0.05)
    return tests.groupby(["encoding", "channel", "group_a", "group_b"], as_index=False).agg(
        tested=("p", "count"),
        significant=("passes", "sum"),
        max_t=("size", "max"),
        min_p_fwer=("p_fwer", "min"),
    )


def _null_table(family: _Family, plan: _Plan) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"permutation": range(len(null)), "max_t": null}).assign(
            group_a=pair.groups[0], group_b=pair.groups[1]
        )
        for pair, null in zip(plan.pairs, family.largest, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)
