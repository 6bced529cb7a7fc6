"""The four studies. Each returns its tables by name, as its pipeline writes them."""

from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import counted, listing, warn
from eegdask.io.results import Tables
from eegdask.io.store import logs
from eegdask.motifs.blocks import Cohort
from eegdask.patterns.bursts import Bursts
from eegdask.patterns.gaps import Rule, SelectOptions, select
from eegdask.patterns.segments import BandPower, Segments
from eegdask.patterns.sequences import Sequences
from eegdask.patterns.series import POOLED, Series, derive
from eegdask.stats.design import require_groups
from eegdask.stats.durations import matched_sets, valid_by_recording
from eegdask.stats.permutations import Permutations, person_strata, upper_p


def segment_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Each segment as one pattern. `settings` are those of [segments] and [select]."""
    return _study(corpus, Segments, n_permutations, seed, settings)


def band_power_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Patterns of each band's power. `settings` are those of [band_power] and [select]."""
    return _study(corpus, BandPower, n_permutations, seed, settings)


def theta_burst_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Patterns within theta bursts. `settings` are those of [bursts] and [select].

    Components need a corpus from `preprocess(..., ica_keep=True)`.
    """
    return _study(corpus, Bursts, n_permutations, seed, settings)


def band_sequence_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Patterns of dominant frequencies. `settings` are those of [sequences] and [select]."""
    return _study(corpus, Sequences, n_permutations, seed, settings)


def _study(
    corpus: xr.Dataset, kind: type[Series], n_permutations: int, seed: int, settings: dict[str, Any]
) -> Tables:
    own = {name: settings.pop(name) for name in SelectOptions.model_fields if name in settings}
    options = SelectOptions.checked({"min_support": kind.min_support} | own)
    return find_patterns(corpus, kind.checked(settings), options, n_permutations, seed)


def find_patterns(
    corpus: xr.Dataset, series: Series, options: SelectOptions, n_permutations: int, seed: int
) -> Tables:
    cohort = Cohort(corpus)
    require_groups(cohort)
    configurations = series.configurations(corpus.attrs["sfreq"])
    series.check_cleaning(any("unmixing" in log for log in logs(cohort.corpus)))
    valid, persons = valid_by_recording(cohort), person_strata(cohort.subjects)
    present = cohort.summed(valid) > 0
    sets, budgets = _matched_budgets(cohort, valid.max(axis=1), persons)
    jobs, derived = {}, {}
    for durations, strata, most in (("recorded", persons, None), ("matched", sets, budgets)):
        permutations = Permutations(strata, n_permutations, seed)
        rule = Rule(options, cohort.labels, cohort.groups, permutations)
        corpora, _, _ = derived[durations] = derive(cohort, series, most)
        for one in configurations:
            tables, best = map(
                list, zip(*select(corpora[one.name], one, present, rule), strict=True)
            )
            jobs[durations, one.name] = dask.delayed(_gathered)(tables, best, most is None)
    found = dict(zip(jobs, dask.compute(*jobs.values()), strict=True))
    _, extras, n_windows = derived["recorded"]
    listed = [found["recorded", one.name][0] for one in configurations]
    patterns, (tests, nulls) = pd.concat(listed, ignore_index=True), _gap_tests(found)
    null = nulls.query("durations == 'recorded' and configuration == @POOLED")["gap"].to_numpy()
    patterns["p_fwer"] = upper_p(patterns["gap"].to_numpy(), null)
    return {
        "patterns": patterns,
        "gap_tests": tests,
        "gap_nulls": nulls,
        "channel_ranking": _ranking(patterns),
        "windows": _windows(n_windows),
        **series.more_tables(cohort, extras, patterns),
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
    tables: list[pd.DataFrame], best: list[np.ndarray], whole: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    table = pd.concat(tables, ignore_index=True).sort_values("gap", ascending=False, kind="stable")
    return table if whole else table.head(1), np.max(best, axis=0)


def _gap_tests(found: dict[tuple[str, str], Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, nulls = [], []
    for durations in ("recorded", "matched"):
        own = {name: value for (kind, name), value in found.items() if kind == durations}
        own[POOLED] = _gathered(
            [t.head(1) for t, _ in own.values()], [b for _, b in own.values()], False
        )
        for name, (table, null) in own.items():
            names = {"configuration": name, "durations": durations}
            (best,) = table.query("gap > 0").head(1).to_dict("records") or [{}]
            row = {**names, "gap": null[0]}
            row |= {key: best.get(key, "") for key in ("group", "channel", "pattern", "labels")}
            row |= {"null_median": np.median(null[1:]), "null_high": np.quantile(null[1:], 0.975)}
            row["p"] = float(upper_p(null[0], null))
            rows.append(row | {"p_fwer": float(upper_p(null[0], own[POOLED][1]))})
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
