"""The selection rule of these studies: share and gap in support, with the best gap's p-value."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from eegdask.compute.blocks import Blocks, Each
from eegdask.core.options import Options
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab
from eegdask.engine.candidates import Search
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import SubjectCounts, subject_counts
from eegdask.engine.settings import exact_share, required_subjects
from eegdask.engine.window_kernels import EXACT
from eegdask.stats.permutations import Permutations
from eegdask.studies._series.series import Configuration

PATTERN_COLUMNS = {
    **dict.fromkeys(["configuration", "channel", "pattern", "labels", "group"], TEXT),
    **dict.fromkeys(["length", "n_subjects", "frequency", "other_frequency"], "int64"),
    **dict.fromkeys(["support", "other_support", "gap", "exact_gap", "share"], "float64"),
    **dict.fromkeys(["sensitivity", "specificity", "ppv", "npv"], "float64"),
    "specific": "bool",
}
_CELLS_AT_ONCE = 2**22


class SelectOptions(Options):
    min_support: float = Field(
        0.1, gt=0, le=1, description="the share of a group that a listed pattern needs, in (0, 1]."
    )
    specific_share: float = Field(
        0.9, ge=0, lt=1, description="a specific pattern has over this share of occurrences."
    )
    specific_support: float = Field(
        0.9, gt=0, le=1, description="the support that a specific pattern needs too, in (0, 1]."
    )


@dataclass(frozen=True)
class Rule:
    options: SelectOptions
    labels: np.ndarray
    groups: list[str]
    permutations: Permutations


@dataclass(frozen=True)
class _Evidence:
    """What the subjects who have one channel show in it."""

    labels: np.ndarray  # (subject,)
    groups: np.ndarray  # (group,): the labels that occur
    sizes: np.ndarray  # (group,)
    occurrences: np.ndarray  # (subject, pattern)
    exact: np.ndarray  # (subject, pattern): 1 where the subject shows the pattern
    near: np.ndarray | None  # the same for loose matches, where those count

    def required(self, support: float) -> np.ndarray:
        """(group, 1): how many subjects give a pattern this support."""
        return np.array([[required_subjects(support, size)] for size in self.sizes.tolist()])


def select(
    derived: xr.Dataset, configuration: Configuration, present: np.ndarray, rule: Rule
) -> Blocks[tuple[pd.DataFrame, np.ndarray]]:
    """Return each channel's patterns, and its best gap under every labelling.

    `present` is (subject, channel). Whoever has the channel counts, with or without a window.
    """
    cohort = Cohort(derived)
    present = present.max(axis=1, keepdims=True) if configuration.pooled else present
    shares = tuple(_pooled_share(has_channel, rule) for has_channel in present.T)
    search = Search(EXACT, min(shares), configuration.max_length, shares, configuration.anchored, 2)
    slabs = cohort.slabs(search.fewest_subjects, pooled=True)
    counts = subject_counts(slabs, search, configuration.min_length)
    shared = (configuration, rule)
    loose = {}
    if configuration.matches_loosely:
        patterns = {channel: own.patterns for channel, own in counts.items()}
        by_slab = slabs.map_with_channels(_loosely_shown, patterns, shared)
        for channel, parts in slabs.by_channel(by_slab).items():
            loose[channel] = parts.combine(np.vstack)
    near = Blocks.of(loose.get(channel) for channel in counts)
    has_channel = Each([present[:, channel] for channel in counts])
    names = Each([cohort.channels[channel] for channel in counts])
    return Blocks.of(counts.values()).map(_select_in_channel, near, has_channel, names, shared)


def _pooled_share(has_channel: np.ndarray, rule: Rule) -> Fraction:
    """The least share of all subjects that a pattern needs to be listed under any labelling."""
    support = min(rule.options.min_support, rule.options.specific_support)
    sizes = np.bincount(rule.labels[has_channel])
    smallest = int(sizes[sizes > 0].min(initial=len(has_channel)))
    return Fraction(required_subjects(support, smallest), max(smallest, int(has_channel.sum())))


def _loosely_shown(
    source: list[Recording], slab: Slab, patterns: list[Any], shared: tuple[Configuration, Rule]
) -> dict[int, Any]:
    configuration, _ = shared
    shown = {}
    for candidates, (channel, subjects) in zip(patterns, slab.series(source), strict=True):
        shown[channel] = configuration.loosely_shown(candidates, subjects)
    return shown


def _select_in_channel(
    counts: SubjectCounts,
    loose: np.ndarray | None,
    present: np.ndarray,
    channel: str,
    shared: tuple[Configuration, Rule],
) -> tuple[pd.DataFrame, np.ndarray]:
    configuration, rule = shared
    rows = np.flatnonzero(present)
    names = configuration.spelled(counts.patterns)
    labels = rule.labels[rows]
    groups, sizes = np.unique(labels, return_counts=True)
    if len(groups) < 2 or names.empty:
        return empty_table(PATTERN_COLUMNS), np.zeros(rule.permutations.n + 1)

    cells = np.ix_(rows, names.index.to_numpy(int))
    occurrences = counts.occurrences[cells]
    exact = (occurrences > 0).astype(np.float32)
    near = None if loose is None else loose[cells].astype(np.float32)
    evidence = _Evidence(labels, groups, sizes, occurrences, exact, near)
    best = _best_gaps(evidence, rows, rule)
    table = _listed(names, evidence, rule)
    table = table.assign(
        configuration=configuration.name,
        channel=channel,
        labels=table.get("labels", ""),
    )
    return table[list(PATTERN_COLUMNS)].astype(PATTERN_COLUMNS), best


def _best_gaps(evidence: _Evidence, rows: np.ndarray, rule: Rule) -> np.ndarray:
    """(labelling,): the widest gap of any pattern that is common enough in any group."""
    sizes = evidence.sizes[:, None, None]
    required = evidence.required(rule.options.min_support)[:, None]
    best = np.zeros(rule.permutations.n + 1)
    for labellings, masks in rule.permutations.members(
        rule.labels, evidence.groups, rows, len(best)
    ):
        members = masks.astype(np.float32)
        step = max(1, _CELLS_AT_ONCE // members[..., 0].size)
        for start in range(0, evidence.exact.shape[1], step):
            block = slice(start, start + step)
            shown = members @ evidence.exact[:, block]  # (group, labelling, pattern)
            others = shown if evidence.near is None else members @ evidence.near[:, block]
            gaps = shown / sizes - _highest_other(others / sizes)
            gaps[shown < required] = 0
            best[labellings] = np.maximum(best[labellings], gaps.max(axis=(0, 2)))
    return best


def _listed(names: pd.DataFrame, evidence: _Evidence, rule: Rule) -> pd.DataFrame:
    """A row for each pattern and each group in which it is common enough, or specific."""
    measures = _measures(evidence, rule.options)
    is_common = measures["n_subjects"] >= evidence.required(rule.options.min_support)
    pattern, group = np.nonzero((is_common | measures["specific"]).T)
    columns = {name: values[group, pattern] for name, values in measures.items()}
    columns["group"] = np.array(rule.groups, object)[evidence.groups[group]]
    return names.iloc[pattern].assign(**columns)


def _measures(evidence: _Evidence, options: SelectOptions) -> dict[str, np.ndarray]:
    """The table's numbers under the true labels, each as (group, pattern)."""
    members = (evidence.labels == evidence.groups[:, None]).astype(float)  # (group, subject)
    sizes = evidence.sizes[:, None]
    shown = members @ evidence.exact
    nearly_shown = shown if evidence.near is None else members @ evidence.near
    support = shown / sizes
    other_support = _highest_other(nearly_shown / sizes)
    false_alarms = shown.sum(axis=0) - shown
    rejected = sizes.sum() - sizes - false_alarms

    frequency = members @ evidence.occurrences
    total = frequency.sum(axis=0)
    share = exact_share(options.specific_share)
    has_share = frequency * share.denominator > total * share.numerator
    with np.errstate(invalid="ignore"):
        return {
            "n_subjects": shown,
            "frequency": frequency,
            "other_frequency": total - frequency,
            "support": support,
            "other_support": other_support,
            "gap": support - other_support,
            "exact_gap": support - _highest_other(support),
            "share": frequency / total,
            "sensitivity": support,
            "specificity": rejected / (rejected + false_alarms),
            "ppv": shown / (shown + false_alarms),
            "npv": rejected / (rejected + sizes - shown),
            "specific": has_share & (shown >= evidence.required(options.specific_support)),
        }


def _highest_other(values: np.ndarray) -> np.ndarray:
    """For each group, along the first axis, the highest value among the other groups."""
    if len(values) == 2:
        return values[::-1]
    return np.array([np.delete(values, group, axis=0).max(axis=0) for group in range(len(values))])
