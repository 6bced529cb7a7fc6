"""The published selection of a series' patterns, and its best gap under permuted labels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import gather
from eegdask.corpus.cohort import Cohort
from eegdask.engine.columns import empty_table
from eegdask.errors import counted, listing, warn
from eegdask.results.tables import Tables
from eegdask.stats.durations import matched_budgets, valid_by_recording
from eegdask.stats.labellings import ALPHA, Shuffling
from eegdask.stats.permutations import Permutations, person_strata, threshold, upper_p
from eegdask.studies._series.gaps import PATTERN_COLUMNS, Rule, SelectOptions, select
from eegdask.studies._series.series import POOLED, Derived, Series, derive_series

_PATTERN_KEY = ["configuration", "channel", "pattern", "labels", "group"]
# Patterns, the widest gap first; and the best gap under each labelling, the true one first.
_Selection = tuple[pd.DataFrame, np.ndarray]


def pattern_tables(
    cohort: Cohort, series: Series, derived: Derived, options: SelectOptions, shuffling: Shuffling
) -> Tables:
    tables = {}
    if len(cohort.groups) > 1:
        tables = _gap_tables(cohort, series, derived.corpora, options, shuffling)
    patterns = tables.get("patterns", empty_table(PATTERN_COLUMNS))
    own = series.more_tables(cohort, derived.extras, patterns)
    return {**tables, "windows": _windows(derived.n_windows), **own}


def _gap_tables(
    cohort: Cohort,
    series: Series,
    recorded: dict[str, xr.Dataset],
    options: SelectOptions,
    shuffling: Shuffling,
) -> Tables:
    selections = _selections(cohort, series, recorded, options, shuffling)
    tests, nulls = _gap_tests(selections)
    matched = _with_p_fwer(selections["matched"])[[*_PATTERN_KEY, "p_fwer"]]
    matched = matched.rename(columns={"p_fwer": "p_matched"})
    patterns = _with_p_fwer(selections["recorded"]).merge(matched, "left", _PATTERN_KEY)
    patterns = patterns.fillna({"p_matched": 1.0})
    return {
        "patterns": patterns,
        "gap_tests": tests,
        "gap_nulls": nulls,
        "channel_ranking": _ranking(patterns),
    }


def _selections(
    cohort: Cohort,
    series: Series,
    recorded: dict[str, xr.Dataset],
    options: SelectOptions,
    shuffling: Shuffling,
) -> dict[str, dict[str, _Selection]]:
    """By durations, "recorded" or "matched", and then by configuration."""
    configurations = series.configurations(cohort.corpus.attrs["sfreq"])
    valid = valid_by_recording(cohort)  # (recording, channel)
    persons = person_strata(cohort.subjects)
    present = cohort.summed(valid) > 0
    sets, budgets = _matched_budgets(cohort, valid.max(axis=1), persons)
    matched = derive_series(cohort, series, budgets).corpora

    def jobs(corpora: dict[str, xr.Dataset], strata: np.ndarray) -> dict[str, Any]:
        permutations = Permutations(strata, shuffling.n, shuffling.seed)
        rule = Rule(options, cohort.labels, cohort.groups, permutations)
        by_name = {}
        for configuration in configurations:
            by_channel = select(corpora[configuration.name], configuration, present, rule)
            by_name[configuration.name] = by_channel.combine(_joined)
        return by_name

    return gather({"recorded": jobs(recorded, persons), "matched": jobs(matched, sets)})


def _with_p_fwer(selections: dict[str, _Selection]) -> pd.DataFrame:
    """All configurations' patterns, each tested against the best gap of any of them."""
    tables, nulls = zip(*selections.values(), strict=True)
    table = pd.concat(tables)
    return table.assign(p_fwer=upper_p(table["gap"].to_numpy(), np.max(nulls, axis=0)))


def _matched_budgets(
    cohort: Cohort, valid: np.ndarray, persons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's matched set, and the samples that each row of the corpus may then use."""
    subject_of = np.repeat(np.arange(len(persons)), cohort.subjects["n_recordings"])
    sets, budgets = matched_budgets(valid, subject_of, cohort.labels, persons)
    return sets, budgets[np.argsort(cohort.table.index)].astype(float)


def _joined(selections: list[_Selection]) -> _Selection:
    tables, best = zip(*selections, strict=True)
    table = pd.concat(tables, ignore_index=True).sort_values("gap", ascending=False, kind="stable")
    return table, np.max(best, axis=0)


def _gap_tests(selections: dict[str, dict[str, _Selection]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The test of each configuration's best gap and of the best of all; and their nulls."""
    rows = []
    nulls = []
    for durations, by_configuration in selections.items():
        overall = _joined([(table.head(1), best) for table, best in by_configuration.values()])
        for name, (table, null) in (by_configuration | {POOLED: overall}).items():
            names = {"configuration": name, "durations": durations}
            rows.append(names | _gap_test(table, null, overall[1]))
            nulls.append(pd.DataFrame({**names, "permutation": range(len(null)), "gap": null}))
    return pd.DataFrame(rows), pd.concat(nulls, ignore_index=True)


def _gap_test(table: pd.DataFrame, null: np.ndarray, overall_null: np.ndarray) -> dict[str, Any]:
    leaders = table.query("gap > 0").head(1).to_dict("records")
    best = leaders[0] if leaders else {}
    return {
        "gap": null[0],
        **{key: best.get(key, "") for key in ("group", "channel", "pattern", "labels")},
        "null_median": np.median(null[1:]),
        "null_high": np.quantile(null[1:], 0.975),
        "p": float(upper_p(null[0], null)),
        "p_fwer": float(upper_p(null[0], overall_null)),
        "needed_gap": threshold(overall_null, ALPHA),
    }


def _ranking(patterns: pd.DataFrame) -> pd.DataFrame:
    """Channels by their specific patterns, and then by their best gap."""
    key = ["configuration", "group"]
    table = patterns.groupby([*key, "channel"], as_index=False).agg(
        specific=("specific", "sum"), best_gap=("gap", "max")
    )
    table = table.sort_values([*key, "specific", "best_gap"], ascending=[True, True, False, False])
    return table.assign(rank=table.groupby(key).cumcount() + 1).reset_index(drop=True)


def _windows(n_windows: pd.DataFrame) -> pd.DataFrame:
    # One warning serves all the configurations that the same recordings lack.
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name, counts in n_windows.items():
        lacking.setdefault(tuple(counts.index[counts == 0]), []).append(str(name))
    for recordings, names in lacking.items():
        if recordings:
            warn(
                f"No window in {counted(len(recordings), 'recording')} ({listing(recordings, 5)}) "
                f"for: {'; '.join(names)}. They count as showing no pattern."
            )
    return n_windows.reset_index().melt("recording", var_name="configuration", value_name="windows")
