"""The selection rule of these studies: share and gap in support, with the best gap's p-value."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from eegdask.core.options import Options
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab
from eegdask.engine.candidates import Search
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import SubjectCounts, by_channel, subject_counts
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


def select(
    derived: xr.Dataset, configuration: Configuration, present: np.ndarray, rule: Rule
) -> list[tuple[Any, Any]]:
    """For each channel, delayed: its patterns, and its best gap under every labelling.

    `present` is (subject, channel). Whoever has the channel counts, with or without a window.
    """
    cohort = Cohort(derived)
    present = present.max(axis=1, keepdims=True) if configuration.pooled else present
    lowest, shares = min(rule.options.min_support, rule.options.specific_support), []
    for own in present.T:
        sizes = np.bincount(rule.labels[own])
        smallest = int(sizes[sizes > 0].min(initial=len(own)))
        shares.append(Fraction(required_subjects(lowest, smallest), max(smallest, int(own.sum()))))
    search = Search(
        EXACT, min(shares), configuration.max_length, tuple(shares), configuration.anchored, 2
    )
    slabs = cohort.slabs(search.fewest_subjects, pooled=True)
    counts = subject_counts(slabs, search, configuration.min_length)
    shared, loose = dask.delayed((configuration, rule), traverse=False), {}
    if configuration.matches_loosely:
        match = dask.delayed(_loosely_shown)
        found = [
            match(source, slab, shared, [counts[c].patterns for c in slab.channels])
            for slab, source in slabs
        ]
        loose = {c: dask.delayed(np.vstack)(parts) for c, parts in by_channel(slabs, found).items()}
    work = dask.delayed(_select_in_channel, nout=2)
    return [
        tuple(work(own, loose.get(c), present[:, c], cohort.channels[c], shared))
        for c, own in counts.items()
    ]


def _loosely_shown(
    source: list[Recording], slab: Slab, shared: Any, patterns: list[Any]
) -> dict[int, Any]:
    series = zip(patterns, slab.series(source), strict=True)
    return {channel: shared[0].loosely_shown(own, subjects) for own, (channel, subjects) in series}


def _select_in_channel(
    counts: SubjectCounts,
    loose: np.ndarray | None,
    present: np.ndarray,
    channel: str,
    shared: tuple[Configuration, Rule],
) -> tuple[pd.DataFrame, np.ndarray]:
    (configuration, rule), rows = shared, np.flatnonzero(present)
    names = configuration.spelled(counts.patterns)
    cells = np.ix_(rows, names.index.to_numpy(int))
    occurrences, labels = counts.occurrences[cells], rule.labels[rows]
    exact = (occurrences > 0).astype(np.float32)
    near = exact if loose is None else loose[cells].astype(np.float32)
    best = np.zeros(rule.permutations.n + 1)
    if len(groups := np.unique(labels)) < 2 or names.empty:
        return empty_table(PATTERN_COLUMNS), best
    sizes = np.bincount(labels)[groups]
    required = np.array(
        [required_subjects(rule.options.min_support, size) for size in sizes.tolist()]
    )
    for labellings, donors in rule.permutations.batches(rows):
        members = (labels[donors] == groups[:, None, None]).astype(np.float32)
        step = max(1, _CELLS_AT_ONCE // members[..., 0].size)
        for at in range(0, len(names), step):
            shown = members @ exact[:, at : at + step]
            others = shown if loose is None else members @ near[:, at : at + step]
            gaps = shown / sizes[:, None, None] - _highest_other(others / sizes[:, None, None])
            gaps[shown < required[:, None, None]] = 0
            best[labellings] = np.maximum(best[labellings], gaps.max(axis=(0, 2)))

    members = (labels == groups[:, None]).astype(float)
    shown, frequency, sizes = members @ exact, members @ occurrences, sizes[:, None]
    support, false_alarms = shown / sizes, shown.sum(axis=0) - shown
    rejected, share = sizes.sum() - sizes - false_alarms, exact_share(rule.options.specific_share)
    needed = np.array(
        [[required_subjects(rule.options.specific_support, int(n))] for n in sizes.flat]
    )
    with np.errstate(invalid="ignore"):
        columns = {
            "n_subjects": shown,
            "frequency": frequency,
            "other_frequency": frequency.sum(axis=0) - frequency,
            "support": support,
            "other_support": (other := _highest_other(members @ near / sizes)),
            "gap": support - other,
            "exact_gap": support - _highest_other(support),
            "share": frequency / frequency.sum(axis=0),
            "sensitivity": support,
            "specificity": rejected / (rejected + false_alarms),
            "ppv": shown / (shown + false_alarms),
            "npv": rejected / (rejected + sizes - shown),
            "specific": (frequency * share.denominator > frequency.sum(axis=0) * share.numerator)
            & (shown >= needed),
        }
    pattern, group = np.nonzero(((shown >= required[:, None]) | columns["specific"]).T)
    table = names.iloc[pattern].assign(
        **{name: own[group, pattern] for name, own in columns.items()}
    )
    table = table.assign(
        configuration=configuration.name,
        channel=channel,
        group=np.array(rule.groups, object)[groups[group]],
        labels=table.get("labels", ""),
    )
    return table[list(PATTERN_COLUMNS)].astype(PATTERN_COLUMNS), best


def _highest_other(values: np.ndarray) -> np.ndarray:
    if len(values) == 2:
        return values[::-1]
    return np.array([np.delete(values, own, axis=0).max(axis=0) for own in range(len(values))])
