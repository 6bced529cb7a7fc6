"""Choosing the recordings from which a report shows a few seconds."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from eegdask.compute.recordings import Recording, map_recordings
from eegdask.corpus.access import recordings
from eegdask.corpus.dataset import recording_table
from eegdask.stats.designs.subject_rows import SubjectRows

_MOST_SIDES = 4


def typical_excerpts(
    corpus: xr.Dataset,
    rows: SubjectRows,
    subjects: pd.DataFrame,
    key: list[str],
    excerpt: Callable[[Recording, dict[str, Any]], pd.DataFrame],
) -> list[pd.DataFrame]:
    """Return an excerpt of the subject with the median value, for each finding and side.

    `subjects` has the columns `key`, which name a finding, and each `row` of the design with its
    `side` and `value`. `excerpt` gets that subject's longest recording, and those names.
    """
    sources = recordings(corpus)
    table = recording_table(corpus).assign(row=rows.row_of_recording).sort_values("recording")
    shown = subjects[subjects["side"].isin(subjects["side"].unique()[:_MOST_SIDES])]
    chosen, names = [], []
    for _, own in shown.dropna(subset="value").groupby([*key, "side"], sort=False):
        typical = own.sort_values("value", kind="stable").iloc[len(own) // 2]
        number = table.loc[table["row"] == typical["row"], "n_samples"].idxmax()
        chosen.append(sources[number])
        names.append(typical[[*key, "side"]].to_dict() | {"recording": table["recording"][number]})
    # In tasks, since a corpus may be in the memory of the workers.
    return map_recordings(excerpt, chosen, names)
