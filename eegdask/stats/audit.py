"""The confound audit: does anything but the EEG's content differ between the groups?

Each recording's confounds are pooled to subjects, and tested against the groups or an outcome.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.confounds import CONFOUNDS, GAUGES, MEASURED_SUFFIX, Audited, find_confound
from eegdask.cleaning.quality import measure_quality, select_channels, unread_gauges
from eegdask.compute.recordings import map_recordings
from eegdask.core.labels import as_list, label_text
from eegdask.core.roles import names_levels
from eegdask.corpus.access import recordings
from eegdask.corpus.dataset import channel_names, checked, participant_columns, recording_table
from eegdask.corpus.describe import ORIGINS, cap_in, origins
from eegdask.corpus.identifiers import could_be_dates, identifies, printable_levels
from eegdask.corpus.origins import require_microvolts, stated_in
from eegdask.corpus.store import logs
from eegdask.errors import InputError, counted, listing, suggest, warn
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.designs.subject_rows import SubjectRows, subject_rows
from eegdask.stats.designs.variables import (
    holds_codes,
    joined_by,
    joined_texts,
    outcome_values,
    stratum_names,
)

_MOST_SPECTRA = 2000

LABELS = ["recording", "subject", "group"]

_MOST_LEVELS = 20
_Row = tuple[str, float, float, str]  # test, p, auc, by_group


def check_recorded(recorded: xr.Dataset, corpus: xr.Dataset, argument: str = "recorded") -> None:
    if not recording_table(checked(recorded))[LABELS].equals(recording_table(corpus)[LABELS]):
        raise InputError(
            f"`{argument}` must hold the analysed recordings, in the same order and groups."
        )


def can_audit(corpus: xr.Dataset, design: DesignOptions) -> bool:
    return not design.needs_groups or len(set(corpus["group"].to_numpy())) > 1


def confound_tables(
    corpus: xr.Dataset,
    cleaned: xr.Dataset | None,
    design: DesignOptions,
    alpha: float,
    ignored: Sequence[str] = (),
) -> dict[str, pd.DataFrame]:
    """Return the audit's tables. `corpus` comes from `with_quality`, and no signal is read."""
    table = recording_table(corpus)
    by_recording = recording_values(corpus, cleaned)
    rows = subject_rows(table, None, None, by_person=False)
    values = subject_values(by_recording, rows)
    for name in set(ignored) - {*values.columns[2:], *rows.columns}:
        raise InputError(f"audit.ignore names {name!r}. {suggest(name, values.columns[2:])}")
    left_out = [*ignored, *filter(None, [design.related])]
    for name in corpus.attrs.get("group_by", []):
        left_out.append(f"{name}_column" if name in by_recording else name)
    values = values.drop(columns=set(left_out) - set(LABELS), errors="ignore")

    tables = {}
    if rows.groups.nunique() > 1 or design.outcome:
        tables = {"confounds": _against_groups(values, rows, design), "confound_values": values}
    if design.outcome:
        tables["outcome_confounds"] = _against_outcome(values, rows, design.outcome)
    elif design.change:
        rows = subject_rows(table, design.change, None, by_person=False, repeated=design.repeated)
        changes = subject_values(by_recording, rows)
        sides = [name for name in rows.columns if _names_the_change(table[name], rows)]
        changes = changes.drop(columns={*left_out, *sides} - set(LABELS), errors="ignore")
        tables["change_confounds"] = _against_groups(changes, rows, design)
    mixed = _mixed(corpus)
    for tests in (tables[name] for name in tables if name != "confound_values"):
        tests.insert(3, "flagged", (tests["p"] <= alpha) | tests["confound"].isin(mixed))
    spectra = _spectra(by_recording, recorded_spectra(corpus))
    return tables | {"recording_confounds": by_recording, "recording_spectra": spectra}


def _mixed(corpus: xr.Dataset) -> list[str]:
    """Return the origins that differ between recordings, which matters in however few subjects."""
    entries = logs(corpus)
    return [name for name in ORIGINS if len(set(origins(entries, name)) - {None}) > 1]


def _names_the_change(column: pd.Series, rows: SubjectRows) -> bool:
    """Whether a column has one value before the change, and another after it."""
    row_of = rows.row_of_recording
    is_used = row_of >= 0
    states = row_of[is_used] % 2 if rows.rows_each == 2 else rows.groups.to_numpy()[row_of[is_used]]
    by_state = column[is_used].groupby(states).nunique()
    return bool((by_state == 1).all() and column[is_used].nunique() == 2)


def _against_groups(values: pd.DataFrame, rows: SubjectRows, design: DesignOptions) -> pd.DataFrame:
    """Test each confound between groups, within persons if most are in several, or in strata."""
    blocks, within = None, ""
    if rows.persons.duplicated(keep=False).mean() > 0.5:
        blocks, within = rows.persons, "persons"
    elif design.strata:
        blocks, within = stratum_names(rows.columns, as_list(design.strata), rows.persons), "strata"
    tests = []
    for name in values.columns[2:]:
        test, p, auc, by_group = between_groups(values[name], values["group"], rows.persons)
        if blocks is not None and not np.isnan(p):
            test, p = within_blocks(values[name], values["group"], blocks)
            test += f", within {within}"
        tests.append((name, test, p, auc, by_group))
    return pd.DataFrame(tests, columns=["confound", "test", "p", "auc", "by_group"])


def _against_outcome(values: pd.DataFrame, rows: SubjectRows, outcome: str) -> pd.DataFrame:
    """Test each confound against the outcome. A person who is in several groups counts once."""
    known = rows.columns.assign(duration=rows.columns.get("duration", values.get("duration")))
    persons = values["subject"]
    scores = pd.Series(outcome_values(known, outcome, persons))
    scores = scores.groupby(persons).mean()
    tests = []
    for name in values.columns[2:].drop(outcome, errors="ignore"):
        is_number = values[name].dtype.kind in "iuf"
        by_person = values[name].groupby(persons).agg("mean" if is_number else joined_texts)
        has_both = by_person.notna() & scores.notna()
        tests.append((name, *with_outcome(by_person[has_both], scores[has_both], is_number)))
    return pd.DataFrame(tests, columns=["confound", "test", "p", "rho"])


def _spectra(by_recording: pd.DataFrame, spectra: np.ndarray) -> pd.DataFrame:
    """Return a row for each recording and frequency. A large corpus gives every n-th recording."""
    labels = by_recording[LABELS].sort_values(["group", "subject", "recording"])
    labels = labels.iloc[:: -(-len(labels) // _MOST_SPECTRA)]
    hz = np.arange(1.0, spectra.shape[1] + 1)
    table = labels.loc[labels.index.repeat(len(hz))].reset_index(drop=True)
    decibels = spectra[labels.index].ravel()
    return table.assign(hz=np.tile(hz, len(labels)), decibels=decibels)


def has_quality(corpus: xr.Dataset) -> bool:
    """Return whether every recording's log has a reading of every gauge from before cleaning."""
    return all("quality" in log and not unread_gauges(log["quality"]) for log in logs(corpus))


def with_quality(corpus: xr.Dataset) -> xr.Dataset:
    """Return the corpus with the gauges' readings in its logs, measuring those that it lacks."""
    require_microvolts(corpus)
    entries = logs(corpus)
    rows = [row for row, log in enumerate(entries) if "quality" not in log]
    unread = {
        row: names
        for row, log in enumerate(entries)
        if "quality" in log and (names := unread_gauges(log["quality"]))
    }
    if not corpus.attrs.get("cleaning"):
        rows += unread
    elif unread:  # Readings from before and after cleaning cannot be compared.
        names = sorted({name for own in unread.values() for name in own})
        warn(
            f"The audit could not compare {listing(names)} in {counted(len(unread), 'recording')}, "
            "as an earlier release cleaned them without measuring that. Give the corpus from "
            "before cleaning, in Python as `recorded`."
        )
    if not rows:
        return corpus
    if corpus.attrs.get("cleaning"):
        warn(
            "The audit saw only cleaned signals, in which blinks and filters hardly show. Give the "
            "corpus from before cleaning, in Python as `recorded`."
        )
    sources, stated, cap = recordings(corpus), stated_in(corpus), cap_in(corpus)
    alike = ([value] * len(rows) for value in (channel_names(corpus), corpus.attrs["sfreq"]))
    caps = [stated[row].cap or cap for row in rows]
    measured = map_recordings(measure_quality, [sources[row] for row in rows], *alike, caps)
    for row, quality in zip(rows, measured, strict=True):
        entries[row]["quality"] = quality
    return corpus.assign_coords(log=("recording", np.array(list(map(json.dumps, entries)), object)))


def recorded_spectra(corpus: xr.Dataset) -> np.ndarray:
    """Return (recording, Hz from 1) in decibels, from the logs of `with_quality`."""
    texts = [log["quality"]["spectrum"].split() for log in logs(corpus)]
    spectra = np.full((len(texts), max(map(len, texts))), np.nan, np.float32)
    for row, own in enumerate(texts):  # they differ in length if the recorded rates did
        spectra[row, : len(own)] = own
    return spectra


def recording_values(corpus: xr.Dataset, cleaned: xr.Dataset | None) -> pd.DataFrame:
    """Return each recording's LABELS and confounds. `corpus` comes from `with_quality`."""
    recordings = recording_table(corpus)
    entries = cleaned_logs = logs(corpus)
    if cleaned is not None and cleaned is not corpus:
        by_name = dict(zip(cleaned["recording"].to_numpy().astype(str), logs(cleaned), strict=True))
        cleaned_logs = [by_name.get(name, {}) for name in recordings["recording"]]
    channels = channel_names(corpus)
    readings = pd.DataFrame([select_channels(log["quality"], channels) for log in entries])
    audited = Audited(
        readings=readings.reindex(columns=list(GAUGES)),
        spectra=recorded_spectra(corpus),
        seconds=(recordings["n_samples"] + 1) / corpus.attrs["sfreq"],
        logs=entries,
        cleaned_logs=cleaned_logs,
    )
    table = recordings[LABELS].copy()
    yielding: dict[str, Any] = {}
    for confound in CONFOUNDS:
        if (values := confound.values(audited)) is not None:
            (yielding if confound.yields_name else table)[confound.name] = values
    for name in ORIGINS:
        stated = pd.Series(origins(entries, name)).fillna("not stated")
        if stated.nunique() > 1:
            table[name] = stated
    taken = {*table, *participant_columns(recordings)}
    for name, values in yielding.items():
        table[name + MEASURED_SUFFIX if name in taken else name] = values
    return table


def subject_values(by_recording: pd.DataFrame, rows: SubjectRows) -> pd.DataFrame:
    """Return `all_subject_values` without the participant columns that only identify people."""
    columns = [name for name in rows.columns if not identifies(rows.columns[name], rows.persons)]
    known = rows.columns[columns]
    # Sites 1, 2 and 3 are levels, and have no median.
    codes = [name for name in known if names_levels(name) and holds_codes(name, known[name])]
    known = known.assign(
        **{name: known[name].map(label_text, na_action="ignore") for name in codes}
    )
    return all_subject_values(by_recording, replace(rows, columns=known))


def all_subject_values(by_recording: pd.DataFrame, rows: SubjectRows) -> pd.DataFrame:
    """Return `subject`, `group`, the recordings' values and the participant columns.

    In a change, a measured number is the second condition's less the first's.
    """
    used = by_recording.drop(columns=LABELS)[rows.row_of_recording >= 0]
    row_of = rows.row_of_recording[rows.row_of_recording >= 0]
    values = pd.DataFrame({"subject": rows.persons, "group": rows.groups})
    for name, column in used.items():
        if column.dtype.kind in "iuf":
            by_row = column.groupby(row_of).agg("sum" if find_confound(name).is_summed else "mean")
            values[name] = rows.by_subject(by_row.to_numpy(float))
        else:
            values[name] = joined_by(column, row_of // rows.rows_each)
    # A participant column may have the name of something that was measured.
    return values.join(rows.columns.rename(columns={name: f"{name}_column" for name in values}))


def with_outcome(values: pd.Series, scores: pd.Series, is_number: bool) -> tuple[str, float, float]:
    from scipy import stats

    if len(values) < 3 or min(values.nunique(), scores.nunique()) < 2:
        return "not run: does not vary", np.nan, np.nan
    if is_number:
        rho, p = stats.spearmanr(values, scores)
        return "Spearman", p, rho
    if values.nunique() > _MOST_LEVELS:
        return f"not run: more than {_MOST_LEVELS} levels", np.nan, np.nan
    levels = [level for _, level in scores.groupby(values)]
    return "Kruskal-Wallis", stats.kruskal(*levels).pvalue, np.nan


def between_groups(values: pd.Series, groups: pd.Series, persons: pd.Series) -> _Row:
    """Test one confound. The text that describes it shows no value that could identify anyone."""
    from scipy import stats

    sides = dict(iter(values.dropna().groupby(groups)))
    if groups.nunique() < 2:
        return "not run: one group", np.nan, np.nan, ""
    if len(sides) < 2:
        return "not run: no values", np.nan, np.nan, ""
    if values.dtype.kind not in "iuf":
        return _compare_levels(values, groups, printable_levels(values, persons))
    medians = "; ".join(f"{group}: {side.median():.3g}" for group, side in sides.items())
    if could_be_dates(values):
        medians = ""
    test = "Mann-Whitney" if len(sides) == 2 else "Kruskal-Wallis"
    if values.nunique() == 1:
        auc = 0.5 if len(sides) == 2 else np.nan
        return test, 1.0, auc, medians
    if len(sides) > 2:
        return test, stats.kruskal(*sides.values()).pvalue, np.nan, medians
    a, b = sides.values()
    u, p = stats.mannwhitneyu(a, b)
    return test, p, u / (len(a) * len(b)), medians


def _compare_levels(values: pd.Series, groups: pd.Series, printable: set[str]) -> _Row:
    from scipy import stats

    table = pd.crosstab(groups, values)
    if table.shape[1] > _MOST_LEVELS:
        return f"not run: more than {_MOST_LEVELS} levels", np.nan, np.nan, ""
    commonest = table.sum().nlargest(4).index
    shown = {
        level: level if str(level) in printable else f"value {number}"
        for number, level in enumerate(commonest, 1)
    }
    by_group = []
    for group, counts in table.iterrows():
        parts = [f"{counts[level] / counts.sum():.0%} {shown[level]}" for level in commonest]
        by_group.append(f"{group}: {', '.join(parts)}")
    shares = "; ".join(by_group)
    if table.shape[1] == 1:
        return "Fisher", 1.0, np.nan, shares
    # Exact for 2 x 2. Larger tables are sampled, since their cells are often nearly empty.
    sampled = stats.MonteCarloMethod(n_resamples=9999, rng=np.random.default_rng(0))
    method = None if table.size == 4 else sampled
    p = stats.fisher_exact(table.to_numpy(), method=method).pvalue
    return "Fisher", np.asarray(p).item(), np.nan, shares


def within_blocks(values: pd.Series, groups: pd.Series, blocks: pd.Series) -> tuple[str, float]:
    """Return the name and the p of a test that compares only within persons, or within strata.

    Levels get the test of Cochran, Mantel and Haenszel. Numbers get the same on their aligned
    ranks (Hodges and Lehmann 1962), which for pairs is close to Wilcoxon's signed-rank test.
    """
    is_known = values.notna()
    values, groups, blocks = values[is_known], groups[is_known], blocks[is_known].to_numpy()

    def centred(columns: pd.DataFrame) -> np.ndarray:
        return (columns - columns.groupby(blocks).transform("mean")).to_numpy()

    if values.dtype.kind in "iuf":
        name = "aligned ranks"
        aligned = centred(values.to_frame()) / max(values.abs().max(), 1e-300)
        scores = centred(pd.DataFrame(aligned.round(12)).rank())
    else:
        name = "Cochran-Mantel-Haenszel"
        scores = centred(pd.get_dummies(values, dtype=float))
    labels = centred(pd.get_dummies(groups, dtype=float))
    return name, _p_within(labels, scores, pd.factorize(blocks)[0])


def _p_within(labels: np.ndarray, scores: np.ndarray, block_of: np.ndarray) -> float:
    """Return the p of labels against scores, by their covariance under permutation in blocks."""
    from scipy.special import chdtrc

    freedom = np.maximum(np.bincount(block_of) - 1, 1)
    of_labels, of_scores = (_products_by_block(part, block_of) for part in (labels, scores))
    covariance = np.einsum("bij,bkl->ikjl", of_labels / freedom[:, None, None], of_scores)
    sums = (labels.T @ scores).ravel()
    variances, axes = np.linalg.eigh(covariance.reshape(len(sums), -1))
    varies = variances > 1e-9 * max(variances.max(), 1)
    statistic = ((sums @ axes[:, varies]) ** 2 / variances[varies]).sum()
    return float(chdtrc(varies.sum(), statistic)) if varies.any() else 1.0


def _products_by_block(columns: np.ndarray, block_of: np.ndarray) -> np.ndarray:
    products = np.zeros((block_of.max() + 1, columns.shape[1], columns.shape[1]))
    np.add.at(products, block_of, columns[:, :, None] * columns[:, None, :])
    return products
