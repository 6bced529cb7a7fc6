"""Permutation p-values for the published statistics, and their sensitivity to min_support."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Lazy, gather, hold, later
from eegdask.compute.planning import plan_blocks
from eegdask.compute.tables import join_tables
from eegdask.core.docs import SHUFFLING, shared_parameters
from eegdask.core.options import refuse_unknown
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.identity.settling import check_identity
from eegdask.engine.candidates import Search, candidates
from eegdask.engine.columns import features_of
from eegdask.engine.matrix import SUBJECTS_A_PART, subject_waveforms, subjects_showing
from eegdask.engine.patterns import rule_of
from eegdask.engine.settings import (
    SWEEP,
    Encoding,
    Maximality,
    MineOptions,
    Ties,
    required_subjects,
)
from eegdask.errors import InputError, listing, warn
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.counts.count_tests import list_encodings
from eegdask.stats.designs.design import require_groups
from eegdask.stats.durations import matched_sets, valid_by_recording
from eegdask.stats.permutations import Permutations, person_strata, two_sided_p, upper_p
from eegdask.studies.motifs import page
from eegdask.studies.motifs.reselection import COUNTED, Relabelling, reselect, retest, summed
from eegdask.studies.motifs.settings import SelectionSettings
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.results import Results
from eegdask.study.runner import run_function

DURATIONS = ("recorded", "matched")


class TooFewSubjects(InputError):
    """A single subject makes a motif frequent, so every window would be a candidate."""


def permuted_tables(context: Context) -> Tables:
    """Redo the selection of each encoding under permuted labels."""
    settings = context.settings
    cohort = Cohort(context.cleaned)
    check_identity(cohort.table, cohort.corpus.attrs)
    sweep, within_sets = settings.permutations.sweep, settings.permutations.within_sets
    job = _Job(cohort, settings.mine, sweep, settings.n_permutations, settings.seed, within_sets)
    cases: list[Tables] = []
    for encoding in settings.mine.chosen:
        cases += job.computed(encoding, settings.features.alpha)
    return {name: join_tables([case[name] for case in cases]) for name in cases[0]}


STUDY = Study(
    name="selection",
    title="The published selection of motifs under permuted labels",
    chapter=Chapter(template("motifs"), page.step_findings, page.step_sections, "count_tests"),
    settings=SelectionSettings,
    stages=(Stage("permutations", permuted_tables),),
)


@shared_parameters(*SHUFFLING)
def permute_selection(
    corpus: xr.Dataset,
    encoding: Encoding | Sequence[Encoding] = "opm",
    *,
    alpha: float = 0.05,
    sweep: Sequence[float] = SWEEP,
    within_sets: bool = True,
    min_support: float = 0.9,
    min_length: int = 3,
    max_length: int | None = None,
    ties: Ties = "exact",
    maximality: Maximality = "across_lengths",
    **settings: Any,
) -> Results:
    """Test the published method's counts of motifs against permuted labels.

    Frequent, unique and maximal motifs and their feature tests are redone under every labelling.
    That is done as recorded, and with the groups' durations matched. Report the second, since a
    group with longer recordings has more unique motifs even in noise.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    encoding : {"opm", "ctm", "ctm-merged"} or a list of them
        Whether windows match by the order of all their points, or by their Cartesian trees.
    alpha : float
        The false discovery rate of the feature tests that are counted.
    sweep : list of float
        Further values of `min_support` at which the counts are tested.
    within_sets : bool
        Whether labels are permuted among subjects of matched duration. False permutes freely,
        which gives larger p-values than the data warrant.
    min_support, min_length, max_length, ties, maximality
        As for `mine`.
    {shared}

    Returns
    -------
    Results
        `count_tests` has `count_a`, `count_b` and `p` for each `statistic`, with `durations`
        "recorded" or "matched". `support_sweep` repeats it at each support of `sweep`.
        `feature_permutations` has each feature's `p_fwer`, and `count_nulls` has the permutations.

    References
    ----------
    :cite:t:`DahanGhazawi2026`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(20, 1, 500))
    >>> noise[:8] = noise[:8].cumsum(axis=2)  # these wander slowly
    >>> groups = ["slow"] * 8 + ["fast"] * 12
    >>> corpus = ed.from_arrays(noise, sfreq=32, channels=["Cz"], groups=groups)
    >>> tests = ed.permute_selection(corpus, n_permutations=199, sweep=[])["count_tests"]
    >>> matched = tests[tests["durations"] == "matched"].set_index("statistic")
    >>> bool(matched.loc["unique", "p"] < 0.05)
    True
    """
    refuse_unknown(settings, SHUFFLING)
    keywords = {"encodings": list_encodings(encoding), "alpha": alpha, "audit": False, **settings}
    keywords |= {"sweep": list(sweep), "within_sets": within_sets, "min_support": min_support}
    keywords |= {"min_length": min_length, "max_length": max_length, "ties": ties}
    keywords["maximality"] = maximality
    return run_function(STUDY, corpus, keywords, "mine", "features", "permutations")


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
        self.cohort = cohort
        self.options = options
        self.is_large = len(cohort.subjects) > SUBJECTS_A_PART
        persons = person_strata(cohort.subjects)
        free = Permutations(persons, n_permutations, seed)
        valid = cohort.summed(valid_by_recording(cohort))
        self._plan_supports(valid > 0, sweep)
        sets, shortest = matched_sets(valid.max(axis=1), cohort.labels, persons)
        slabs = cohort.slabs(self._search("opm").fewest_subjects, pooled=True)
        # Swapping labels only within matched sets keeps the durations equal under every one.
        matched = Permutations(sets, n_permutations, seed) if within_sets else free
        self.cases = {"recorded": (slabs, free), "matched": (slabs.cropped(shortest), matched)}

    def _plan_supports(self, present: np.ndarray, sweep: Sequence[float]) -> None:
        """By channel, the share of all subjects that a motif needs to be frequent in any group."""
        # By channel, of the subjects that have it: the size of each group, and the smallest.
        sizes = [np.bincount(self.cohort.labels[has_channel]) for has_channel in present.T]
        smallest = [int(by_group[by_group > 0].min(initial=len(present))) for by_group in sizes]
        asked = {self.options.min_support, *sweep}
        usable = [support for support in asked if required_subjects(support, min(smallest)) > 1]
        self.supports = tuple(sorted(usable))
        if self.options.min_support not in self.supports:
            raise TooFewSubjects(
                "The selection cannot be redone under permuted labels: a single subject makes a "
                f"motif frequent in {self.cohort.channels[np.argmin(smallest)]}."
            )
        skipped = sorted(asked - set(self.supports))
        if skipped:
            warn(f"The sweep leaves out {listing(skipped)}, where a single subject would suffice.")
        shares = []
        for n_smallest, by_group in zip(smallest, sizes, strict=True):
            required = required_subjects(self.supports[0], n_smallest)
            shares.append(Fraction(required, max(n_smallest, int(by_group.sum()))))
        self.shares = tuple(shares)

    def _search(self, encoding: str) -> Search:
        rule = rule_of(encoding, self.options.ties)
        return Search(rule, min(self.shares), self.options.longest_for(encoding), self.shares)

    def computed(self, encoding: str, alpha: float) -> list[Tables]:
        """For each of DURATIONS. Cropping only takes windows away, so they share candidates."""
        proposed = candidates(self.cases["recorded"][0], self._search(encoding))
        if not self.is_large:
            outcomes = gather([self._outcomes(encoding, one, proposed) for one in DURATIONS])
        else:  # in turn, so that the workers hold half the counts
            proposed = hold(proposed)
            outcomes = [gather(self._outcomes(encoding, one, proposed)) for one in DURATIONS]

        groups = tuple(self.cohort.groups)
        tables = []
        for durations, pairs in zip(DURATIONS, outcomes, strict=True):
            case = _Case(encoding, durations, self.supports, self.options.min_support, groups)
            totals, tests = zip(*pairs, strict=True)
            tables.append(_all_tables(case, totals, tests, self.cohort.channels, alpha))
        return tables

    def _outcomes(self, encoding: str, durations: str, proposed: Lazy) -> list[tuple[Lazy, Lazy]]:
        """For each channel, `Selection.totals` and what `retest` gives."""
        slabs, permutations = self.cases[durations]
        search = self._search(encoding)
        cohort = self.cohort
        min_support = self.options.min_support
        rule = search.rule if self.options.compares_lengths(encoding) else None
        plan = Relabelling(cohort.labels, permutations, self.supports, min_support, encoding, rule)
        (shared,) = Blocks.of([plan])
        shown = subjects_showing(slabs, search, self.options.min_length, proposed)
        selections = {channel: later(reselect, shown[channel], shared) for channel in sorted(shown)}
        if self.is_large:  # or the graph of each block's waveforms would repeat that of all counts
            selections = hold(selections)
        patterns = {channel: selection.patterns for channel, selection in selections.items()}
        waves = subject_waveforms(slabs, search.rule, patterns)
        outcomes = []
        for channel, selection in selections.items():
            subjects = [slab.subjects for slab in slabs.layout if channel in slab.channels]
            tests = _retested(selection, encoding, subjects, list(waves[channel]))
            outcomes.append((selection.totals, tests))
        return outcomes


def _retested(selection: Lazy, encoding: str, subjects: list[range], waves: list[Lazy]) -> Lazy:
    """One part of the blocks after another, so that no task holds every subject's waveforms."""
    parts = []
    for part in plan_blocks(list(map(len, subjects)), SUBJECTS_A_PART):
        parts.append((subjects[part.start].start, *waves[part.start : part.stop]))
    earlier = None
    for blocks in parts[:-1]:
        earlier = later(summed, selection, earlier, *blocks)
    return later(retest, selection, encoding, earlier, *parts[-1])


class _Case(NamedTuple):
    encoding: str
    durations: str
    supports: tuple[float, ...]
    min_support: float
    groups: tuple[str, ...]

    def pairs(self) -> list[tuple[int, int, dict[str, str]]]:
        names = {"encoding": self.encoding, "durations": self.durations}
        return [
            (a, b, names | {"group_a": self.groups[a], "group_b": self.groups[b]})
            for a, b in combinations(range(len(self.groups)), 2)
        ]


def _summarised(
    names: dict[str, Any], null: np.ndarray, p: float
) -> tuple[dict[str, Any], pd.DataFrame]:
    """A row of `count_tests`, and its rows of `count_nulls`. null[0] is the observed value."""
    low, middle, high = np.quantile(null[1:], [0.025, 0.5, 0.975])
    row = {"observed": int(null[0]), "null_low": low, "null_median": middle, "null_high": high}
    values = pd.DataFrame(
        {**names, "permutation": range(len(null)), "value": null.astype(np.int64)}
    )
    return {**names, "count_a": np.nan, "count_b": np.nan, **row, "p": p}, values


def _count_tables(
    case: _Case, by_channel: Sequence[np.ndarray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tests of the counts at every support, and their nulls at min_support alone."""
    rows = []
    nulls = []
    for support, totals in zip(case.supports, np.sum(by_channel, axis=0), strict=True):
        for a, b, pair_names in case.pairs():
            for statistic, counts in zip(COUNTED, totals, strict=True):
                null = counts[a] - counts[b]  # (labelling,)
                names = pair_names | {"min_support": support, "statistic": statistic}
                row, values = _summarised(names, null, two_sided_p(null))
                rows.append(row | {"count_a": float(counts[a, 0]), "count_b": float(counts[b, 0])})
                if support == case.min_support:
                    nulls.append(values)
    return pd.DataFrame(rows), pd.concat(nulls, ignore_index=True)


def _passes_fdr(p: np.ndarray, alpha: float) -> np.ndarray:
    """Benjamini-Hochberg within each labelling, which is the last axis. NaN is no test."""
    # Not the one of statsmodels or SciPy: this is vectorised over permutations, with gaps in each.
    ordered = np.sort(p.reshape(-1, p.shape[-1]), axis=0)
    ranks = np.arange(1, len(ordered) + 1)[:, None]
    n_tests = (~np.isnan(ordered)).sum(axis=0)
    passes = ordered * n_tests <= alpha * ranks
    threshold = np.where(passes, ordered, -1).max(axis=0)
    return p <= threshold


def _significant_count_tables(
    case: _Case, corrected_z: np.ndarray, alpha: float
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """For each pair, the test of how many feature tests pass FDR, and its null."""
    from scipy.special import ndtr

    significant = _passes_fdr(2 * ndtr(-corrected_z), alpha)
    rows = []
    nulls = []
    for number, (_, _, pair_names) in enumerate(case.pairs()):
        null = significant[number].sum(axis=0)  # (labelling,)
        names = pair_names | {"min_support": case.min_support, "statistic": "significant_features"}
        row, values = _summarised(names, null, float(upper_p(null[0], null)))
        rows.append(row)
        nulls.append(values)
    return pd.DataFrame(rows), nulls


def _feature_table(
    case: _Case, channels: list[str], z: np.ndarray, medians: np.ndarray
) -> pd.DataFrame:
    """Each feature test against its own permutations, and against the largest |z| of each."""
    sizes = np.nan_to_num(np.abs(z))
    largest = sizes.max(axis=(0, 1))  # (labelling,)
    keys = pd.DataFrame(
        product(channels, features_of(case.encoding)), columns=["channel", "feature"]
    )
    tables = []
    for number, (_, _, pair_names) in enumerate(case.pairs()):
        observed = np.abs(z[number, :, 0])
        p = [float(upper_p(size, null)) for size, null in zip(observed, sizes[number], strict=True)]
        table = keys.assign(
            median_difference=medians[number, :, 0],
            z=z[number, :, 0],
            p=p,
            p_fwer=upper_p(observed, largest),
        )
        tables.append(pd.DataFrame({**pair_names, **table}))
    return pd.concat(tables, ignore_index=True)


def _all_tables(
    case: _Case,
    totals: Sequence[np.ndarray],
    tests: Sequence[np.ndarray],
    channels: list[str],
    alpha: float,
) -> Tables:
    sweep, count_nulls = _count_tables(case, totals)
    count_tests = sweep[sweep["min_support"] == case.min_support]
    # Each is (pair, channel and feature, labelling).
    z, corrected_z, medians = np.moveaxis(np.concatenate(tests, axis=1), -1, 0)
    significant_tests, significant_nulls = _significant_count_tables(case, corrected_z, alpha)
    return {
        "count_tests": pd.concat([count_tests, significant_tests], ignore_index=True),
        "feature_permutations": _feature_table(case, channels, z, medians),
        "count_nulls": pd.concat([count_nulls, *significant_nulls], ignore_index=True),
        "support_sweep": sweep,
    }
