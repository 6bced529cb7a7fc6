"""The study of a derived series. It returns its tables by name, as its pipeline writes them."""

from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.results import Tables
from eegdask.corpus.store import logs
from eegdask.engine.columns import empty_table
from eegdask.errors import counted, listing, warn
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.durations import matched_sets, valid_by_recording
from eegdask.stats.family import ALPHA
from eegdask.stats.permutations import Permutations, person_strata, threshold, upper_p
from eegdask.stats.testing import Shuffling
from eegdask.studies._series.gaps import PATTERN_COLUMNS, Rule, SelectOptions, select
from eegdask.studies._series.rates import rate_tests
from eegdask.studies._series.series import POOLED, Series, derive

_PATTERN_KEY = ["configuration", "channel", "pattern", "labels", "group"]


def patterns_of(
    corpus: xr.Dataset, kind: type[Series], n_permutations: int, seed: int, settings: dict[str, Any]
) -> Tables:
    """From a function's arguments: `settings` are those of the series, [select] and [subjects]."""
    options = SelectOptions.taken_from(settings, min_support=kind.min_support)
    wishes = DesignOptions.taken_from(settings)
    shuffling = Shuffling(n_permutations, seed)
    return find_patterns(corpus, kind.checked(settings), options, wishes, shuffling)


def find_patterns(
    corpus: xr.Dataset,
    series: Series,
    options: SelectOptions,
    wishes: DesignOptions,
    shuffling: Shuffling,
) -> Tables:
    cohort = Cohort(corpus)
    design = Design.of_corpus(cohort.corpus, wishes)
    configurations = series.configurations(corpus.attrs["sfreq"])
    series.check_cleaning(any("unmixing" in log for log in logs(cohort.corpus)))
    corpora, extras, n_windows = derive(cohort, series)
    tables = {}
    if len(cohort.groups) > 1:
        tables = _gap_tables(cohort, series, corpora, options, shuffling)
    patterns = tables.get("patterns", empty_table(PATTERN_COLUMNS))
    return {
        **tables,
        "windows": _windows(n_windows),
        **series.more_tables(cohort, extras, patterns),
        **rate_tests(corpora, configurations, design, shuffling),
    }


def _gap_tables(
    cohort: Cohort,
    series: Series,
    recorded: dict[str, xr.Dataset],
    options: SelectOptions,
    shuffling: Shuffling,
) -> Tables:
    """The published selection, and its best gap under shuffled labels."""
    configurations = series.configurations(cohort.corpus.attrs["sfreq"])
    valid = valid_by_recording(cohort)
    persons = person_strata(cohort.subjects)
    present = cohort.summed(valid) > 0
    sets, budgets = _matched_budgets(cohort, valid.max(axis=1), persons)
    cases = {"recorded": (recorded, persons), "matched": (derive(cohort, series, budgets)[0], sets)}
    jobs = {}
    for durations, (corpora, strata) in cases.items():
        permutations = Permutations(strata, shuffling.n, shuffling.seed)
        rule = Rule(options, cohort.labels, cohort.groups, permutations)
        for one in configurations:
            tables, best = zip(*select(corpora[one.name], one, present, rule), strict=True)
            jobs[durations, one.name] = dask.delayed(_gathered)(list(tables), list(best))
    found = dict(zip(jobs, dask.compute(*jobs.values()), strict=True))
    tests, nulls = _gap_tests(found)

    listed = {}
    for durations in cases:
        table = pd.concat([found[durations, one.name][0] for one in configurations])
        null = nulls.query("durations == @durations and configuration == @POOLED")["gap"]
        listed[durations] = table.assign(p_fwer=upper_p(table["gap"].to_numpy(), null.to_numpy()))
    matched = listed["matched"][[*_PATTERN_KEY, "p_fwer"]].rename(columns={"p_fwer": "p_matched"})
    patterns = listed["recorded"].merge(matched, "left", _PATTERN_KEY).fillna({"p_matched": 1.0})
    return {
        "patterns": patterns,
        "gap_tests": tests,
        "gap_nulls": nulls,
        "channel_ranking": _ranking(patterns),
    }


def _matched_budgets(
    cohort: Cohort, valid: np.ndarray, persons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's matched set, and the samples that each row of the corpus may then use."""
    sets, shortest = matched_sets(cohort.summed(valid), cohort.labels, persons)
    subject = np.repeat(np.arange(len(sets)), cohort.subjects["n_recordings"])
    samples = pd.Series(valid, cohort.table.index)
    before = samples.groupby(subject).cumsum() - samples
    return sets, (shortest[subject] - before).clip(lower=0).sort_index().to_numpy(float)


def _gathered(
    tables: list[pd.DataFrame], best: list[np.ndarray]
) -> tuple[pd.DataFrame, np.ndarray]:
    table = pd.concat(tables, ignore_index=True).sort_values("gap", ascending=False, kind="stable")
    return table, np.max(best, axis=0)


def _gap_tests(found: dict[tuple[str, str], Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, nulls = [], []
    for durations in ("recorded", "matched"):
        own = {name: value for (kind, name), value in found.items() if kind == durations}
        own[POOLED] = _gathered([t.head(1) for t, _ in own.values()], [b for _, b in own.values()])
        for name, (table, null) in own.items():
            names = {"configuration": name, "durations": durations}
            (best,) = table.query("gap > 0").head(1).to_dict("records") or [{}]
            row = {**names, "gap": null[0]}
            row |= {key: best.get(key, "") for key in ("group", "channel", "pattern", "labels")}
            row |= {"null_median": np.median(null[1:]), "null_high": np.quantile(null[1:], 0.975)}
            row["p"] = float(upper_p(null[0], null))
            row["p_fwer"] = float(upper_p(null[0], own[POOLED][1]))
            rows.append(row | {"needed_gap": threshold(own[POOLED][1], ALPHA)})
            nulls.append(pd.DataFrame({**names, "permutation": range(len(null)), "gap": null}))
    return pd.DataFrame(rows), pd.concat(nulls, ignore_index=True)


def _ranking(patterns: pd.DataFrame) -> pd.DataFrame:
    """Channels by their specific patterns, and then by their best gap."""
    key = ["configuration", "group"]
    table = patterns.groupby([*key, "channel"], as_index=False).agg(
        specific=("specific", "sum"), best_gap=("gap", "max")
    )
    table = table.sort_values([*key, "specific", "best_gap"], ascending=[True, True, False, False])
    return table.assign(rank=table.groupby(key).cumcount() + 1).reset_index(drop=True)


def _windows(n_windows: pd.DataFrame) -> pd.DataFrame:
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name, own in n_windows.items():
        lacking.setdefault(tuple(own.index[own == 0]), []).append(str(name))
    for recordings, names in lacking.items():
        if recordings:
            warn(
                f"No window in {counted(len(recordings), 'recording')} ({listing(recordings, 5)}) "
                f"for: {'; '.join(names)}. They count as showing no pattern."
            )
    return n_windows.reset_index().melt("recording", var_name="configuration", value_name="windows")
