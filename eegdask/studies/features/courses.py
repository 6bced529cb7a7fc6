"""Each measure over time, under the hypnogram or the conditions, for the first few recordings."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import later
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.store import logs
from eegdask.errors import InputError, suggest
from eegdask.report.style import COLOURS, Figure, figure_function, panels, short
from eegdask.results.tables import ResultTables, Tables
from eegdask.studies.features.tables import OWN_TABLES, in_one_task, table_rows, without_labels

MOST_RECORDINGS = 6
_LABELS = ("recording", "epoch", "onset", "seconds")
_MOST_ROWS = 12  # of the hypnogram
_AWAKE_FIRST = (r"wake|\bw\b", r"\br(em)?\b")


def course_tables(features: xr.Dataset) -> Tables:
    """A recording's conditions come together again, and its channels are averaged."""
    kinds = [kind for kind in features if kind not in OWN_TABLES]
    if "epoch" not in features.dims or len(kinds) < 2:
        return {}
    table = recording_table(features)
    entries = logs(features)
    is_cut = ["whole" in log for log in entries]
    files = table["recording"].mask(
        is_cut, table["recording"].str.replace(r"[#/][^#/]*$", "", regex=True)
    )
    shown = files.isin(files.unique()[:MOST_RECORDINGS])
    labels = []
    for row in np.flatnonzero(shown):
        spans = [(*span, table["condition"][row]) for span in entries[row].get("spans", [])]
        labels += [(files[row], *span) for span in spans or entries[row].get("states", [])]
    chosen = without_labels(features[kinds].isel(recording=np.flatnonzero(shown)))
    return {
        "feature_courses": later(_courses, in_one_task(chosen), files[shown].to_frame()),
        "course_labels": pd.DataFrame(labels, columns=["recording", "start", "stop", "label"]),
    }


def _courses(features: xr.Dataset, names: pd.DataFrame) -> pd.DataFrame:
    """An epoch that two conditions share is shown as the one that has more of it."""
    rows = table_rows(features, names, ("epoch", "channel"))
    rows["row"] = np.cumsum(rows["epoch"].diff() < 0)
    means = rows.drop(columns="channel").groupby(["recording", "epoch", "row"], sort=False).mean()
    fullest = means.reset_index().sort_values("seconds", kind="stable")
    fullest = fullest.drop_duplicates(["recording", "epoch"], keep="last")
    return fullest.drop(columns="row").sort_values(["recording", "epoch"], ignore_index=True)


def course_columns(results: ResultTables) -> list[str]:
    return [name for name in results.table("feature_courses") if name not in _LABELS]


@figure_function("features", "`features`, with `features.epoch`")
def feature_courses(
    results: ResultTables, measures: str | list[str] | None = None, recording: str | None = None
) -> Figure:
    """Draw measures of one recording over time, under its hypnogram or its conditions.

    Parameters
    ----------
    measures : str or list of str, optional
        Columns of its table `features`, such as "band_power_delta". By default it is the first.
        Each is the mean over channels.
    recording : str, optional
        One of the first six recordings. By default it is the first.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([ed.simulate_eeg(["O1"], seconds=60)], sfreq=128)
    >>> results = ed.run("features", data=corpus, out="night", settings={"features.epoch": 10})
    >>> ed.figures.feature_courses(results, "band_power_alpha").savefig("figure.png")
    """
    courses, labels = results.table("feature_courses"), results.table("course_labels")
    columns, names = course_columns(results), courses["recording"].unique().tolist()
    measures = [measures] if isinstance(measures, str) else measures or columns[:1]
    recording = recording or names[0]
    for name, known in [(recording, names), *((measure, columns) for measure in measures)]:
        if name not in known:
            raise InputError(f"The courses have no {name!r}. {suggest(name, known)}")
    course = courses[courses["recording"] == recording].set_index("epoch")
    course = course.reindex(range(course.index.max() + 1))  # so that a line breaks at a gap
    labels = labels[labels["recording"] == recording]
    unit, seconds = ("h", 3600) if course["onset"].max() > 7200 else ("min", 60)
    middles = (course["onset"] + results.settings["features"]["epoch"] / 2) / seconds

    figure, axes = panels(len(measures) + (not labels.empty), 1, 1.15, sharex=True)
    if not labels.empty:
        _draw_labels(axes[0], labels, seconds)
    for axis, measure in zip(axes[-len(measures) :], measures, strict=True):
        axis.plot(middles, course[measure], ".-", ms=2, lw=0.7, color="0.15")
        axis.set_title(measure, loc="left")
        if measure.startswith("band_power") and (course[measure] > 0).any():
            axis.set_yscale("log")
    axes[0].set_title(short(recording, 60), loc="right")
    axes[-1].set_xlabel(f"Time ({unit})")
    return figure


def _draw_labels(axis: Any, labels: pd.DataFrame, seconds: float) -> None:
    def depth(name: str) -> tuple[list[bool], str]:
        return [not re.search(word, name, re.I) for word in _AWAKE_FIRST], name

    names = sorted(labels["label"].value_counts().index[:_MOST_ROWS], key=depth)
    for row, name in enumerate(names):
        spans = labels.loc[labels["label"] == name, ["start", "stop"]].to_numpy() / seconds
        bars = [(start, stop - start) for start, stop in spans]
        axis.broken_barh(bars, (-row - 0.45, 0.9), color=COLOURS[row % len(COLOURS)], lw=0)
    axis.set_yticks(-np.arange(len(names)), [short(name, 16) for name in names], size=7)
