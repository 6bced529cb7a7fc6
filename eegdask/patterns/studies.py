"""The four studies. Each returns its tables by name, as its pipeline writes them."""

from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, counted, listing, warn
from eegdask.io.store import logs
from eegdask.motifs.blocks import Cohort
from eegdask.motifs.columns import empty_table
from eegdask.patterns import bursts
from eegdask.patterns.gaps import Rule, SelectOptions, select
from eegdask.patterns.segments import BandPower, Segments
from eegdask.patterns.sequences import Sequences
from eegdask.patterns.series import POOLED, Series, derive, loaders
from eegdask.stats.design import require_groups
from eegdask.stats.durations import matched_sets, valid_by_recording
from eegdask.stats.permutations import Permutations, person_strata, upper_p

Tables = dict[str, Any]
_EXAMPLES_A_GROUP = 2


def segment_patterns(corpus: xr.Dataset, *, seed: int = 0, **settings: Any) -> Tables:
    """Each segment as one pattern. `settings` are those of [segments] and [select]."""
    return _study(corpus, Segments, seed, {"min_support": 0.02} | settings)


def band_power_patterns(corpus: xr.Dataset, *, seed: int = 0, **settings: Any) -> Tables:
    """Patterns of each band's power. `settings` are those of [band_power] and [select]."""
    return _study(corpus, BandPower, seed, settings)


def theta_burst_patterns(corpus: xr.Dataset, *, seed: int = 0, **settings: Any) -> Tables:
    """Patterns within theta bursts. `settings` are those of [bursts] and [select].

    Components need a corpus from `preprocess(..., ica_keep=True)`.
    """
    return _study(corpus, bursts.Bursts, seed, settings)


def band_sequence_patterns(corpus: xr.Dataset, *, seed: int = 0, **settings: Any) -> Tables:
    """Patterns of dominant frequencies. `settings` are those of [sequences] and [select]."""
    return _study(corpus, Sequences, seed, {"min_support": 0.8} | settings)


def _study(corpus: xr.Dataset, kind: type[Series], seed: int, settings: dict[str, Any]) -> Tables:
    own = {name: settings.pop(name) for name in SelectOptions.model_fields if name in settings}
    return find_patterns(corpus, kind.checked(settings), SelectOptions.checked(own), seed)


def find_patterns(corpus: xr.Dataset, series: Series, options: SelectOptions, seed: int) -> Tables:
    cohort = Cohort(corpus)
    require_groups(cohort)
    configurations = series.configurations(corpus.attrs["sfreq"])
    needs_ica = isinstance(series, bursts.Bursts) and "components" in series.sources
    if needs_ica and not any("unmixing" in log for log in logs(cohort.corpus)):
        raise InputError(
            'Components need cleaning with ICA and ica_keep, or set sources to ["channels"].'
        )
    valid, persons = valid_by_recording(cohort), person_strata(cohort.subjects)
    present, samples = cohort.summed(valid) > 0, pd.Series(valid.max(axis=1), cohort.table.index)
    sets, shortest = matched_sets(cohort.summed(samples.to_numpy()), cohort.labels, persons)
    subject = np.repeat(np.arange(len(sets)), cohort.subjects["n_recordings"])
    before = samples.groupby(subject).cumsum() - samples
    budgets = (shortest[subject] - before).clip(lower=0).sort_index().to_numpy(float)
    jobs, derived = {}, {}
    for durations, strata, most in (("recorded", persons, None), ("matched", sets, budgets)):
        derived[durations] = derive(cohort, series, most)
        rule = Rule(
            options,
            cohort.labels,
            cohort.groups,
            Permutations(strata, options.n_permutations, seed),
        )
        for one in configurations:
            parts = zip(*select(derived[durations][0][one.name], one, present, rule), strict=True)
            jobs[durations, one.name] = dask.delayed(_gathered)(
                *map(list, parts), durations == "recorded"
            )
    found = dict(zip(jobs, dask.compute(*jobs.values()), strict=True))
    _, extras, n_windows = derived["recorded"]
    patterns = pd.concat(
        [found["recorded", one.name][0] for one in configurations], ignore_index=True
    )
    tests, nulls = _gap_tests(found)
    null = nulls.query("durations == 'recorded' and configuration == @POOLED")["gap"].to_numpy()
    patterns["p_fwer"] = upper_p(patterns["gap"].to_numpy(), null)
    tables = {"patterns": patterns, "gap_tests": tests, "gap_nulls": nulls}
    tables |= {"channel_ranking": _ranking(patterns), "windows": _windows(n_windows)}
    if isinstance(series, bursts.Bursts):
        tables |= _burst_tables(cohort, series, extras)
    if isinstance(series, Sequences):
        tables["dominant_frequencies"] = _sequence_examples(cohort, series, extras, patterns)
    return tables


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
            best = table.query("gap > 0").head(1).to_dict("records") or [{}]
            rows.append(
                {
                    **names,
                    "gap": null[0],
                    **{
                        key: best[0].get(key, "")
                        for key in ("group", "channel", "pattern", "labels")
                    },
                    "null_median": np.median(null[1:]),
                    "null_95": np.quantile(null[1:], 0.95),
                    "p": float(upper_p(null[0], null)),
                    "p_fwer": float(upper_p(null[0], own[POOLED][1])),
                }
            )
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


def _examples(cohort: Cohort) -> list[tuple[int, dict[str, str]]]:
    rows = cohort.table.groupby("group").head(_EXAMPLES_A_GROUP).head(12)
    return list(rows[["recording", "group"]].to_dict("index").items())


def _burst_tables(cohort: Cohort, options: bursts.Bursts, extras: list[Any]) -> Tables:
    names, loaded = cohort.table.sort_index()["recording"], loaders(cohort)
    shared = dask.delayed(options, traverse=False)

    def lazy(function: Any, columns: dict[str, Any], *first: Any) -> dd.DataFrame:
        parts = [dask.delayed(function)(*first, *own) for own in zip(extras, names, strict=True)]
        return dd.from_delayed(parts, meta=empty_table(columns), verify_meta=False)

    excerpts = [
        dask.delayed(bursts.excerpt)(loaded[row], shared, own) for row, own in _examples(cohort)
    ]
    return {
        "bursts": lazy(bursts.burst_table, bursts.BURST_COLUMNS),
        "appearances": lazy(bursts.Bursts.appearances, bursts.APPEARANCE_COLUMNS, shared),
        "burst_examples": pd.concat(dask.compute(*excerpts), ignore_index=True),
    }


def _sequence_examples(
    cohort: Cohort, options: Sequences, extras: list[Any], patterns: pd.DataFrame
) -> pd.DataFrame:
    """The first windows of a few recordings, in the channel with the best gap."""
    channel = (
        patterns.loc[patterns["gap"].idxmax(), "channel"] if len(patterns) else cohort.channels[0]
    )
    seconds, tables = options.windows[0], []
    for row, names in _examples(cohort):
        hz = extras[row][f"{seconds:g} s"][cohort.channels.index(channel), :120].compute()
        times = np.arange(len(hz)) * seconds * (1 - options.overlap)
        tables.append(pd.DataFrame({**names, "channel": channel, "seconds": times, "hz": hz}))
    return pd.concat(tables, ignore_index=True)
