"""Corpora from MNE's objects, and occurrences back as MNE's annotations."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import dask.dataframe as dd
import mne
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.threads import muted
from eegdask.corpus.dataset import from_arrays
from eegdask.corpus.describe import warnings_about
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing, warn
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import from_epochs, from_raw
from eegdask.reading.prepare import Survey, aligned, all_names, final_log, surveyed


def from_mne(
    recordings: Any,
    *,
    groups: Sequence[Any] | None = None,
    subjects: Sequence[Any] | None = None,
    covariates: Mapping[str, Sequence[Any]] | None = None,
    channels: Sequence[str] | None = None,
    find_dropouts: bool = True,
) -> xr.Dataset:
    """Make a corpus from `Raw` or `Epochs` objects, treating them as `ingest` treats files.

    The other arguments are those of `from_arrays`; `channels` selects by name. Padding,
    dropouts and saturation become breaks, unless `find_dropouts` is false.
    """
    options = InputOptions.checked({"channels": channels, "find_dropouts": find_dropouts})
    with muted():
        inspected = _inspected(recordings, options)
    rates = sorted({survey.sfreq for _, survey in inspected})
    if len(rates) != 1:
        raise InputError(f"The recordings need one sampling rate, not [{listing(rates)}] Hz.")
    eeg = all_names([survey.eeg for _, survey in inspected])
    eog = all_names([survey.eog for _, survey in inspected])
    # (recordings, EEG and then eye channels, samples)
    both = from_arrays(
        [aligned(trace, survey, eeg, eog).read(0, trace.n_samples) for trace, survey in inspected],
        sfreq=rates[0],
        groups=groups,
        subjects=subjects,
        covariates=covariates,
    )["signal"]
    logs = np.array([json.dumps(final_log(survey, eeg)) for _, survey in inspected], object)
    signal = both[:, : len(eeg)].assign_coords(
        channel=np.array(eeg, object), log=("recording", logs)
    )
    corpus = xr.Dataset({"signal": signal}, attrs={"sfreq": rates[0]})
    if eog:
        corpus["eog"] = ("recording", "eog_channel", "time"), both.data[:, len(eeg) :]
        corpus.coords["eog_channel"] = np.array(eog, object)
    for text in warnings_about(corpus):
        warn(text)
    return corpus


def _inspected(recordings: Any, options: InputOptions) -> list[tuple[Trace, Survey]]:
    if isinstance(recordings, mne.io.BaseRaw | mne.BaseEpochs):
        recordings = [recordings]
    inspected = []
    for number, recording in enumerate(recordings):
        try:
            if isinstance(recording, mne.io.BaseRaw):
                opened = from_raw(recording, options)
            elif isinstance(recording, mne.BaseEpochs):
                opened = from_epochs(recording)
            else:
                raise InputError(f"it is a {type(recording).__name__}, not Raw or Epochs.")
            trace, survey = surveyed(opened, options)[0]  # the only one, without conditions
            if survey.problem:
                raise InputError(survey.problem)
        except InputError as error:
            raise InputError(f"Recording {number}: {error}") from None
        inspected.append((trace, survey))
    return inspected


def to_annotations(occurrences: pd.DataFrame | dd.DataFrame, recording: str | None = None) -> Any:
    """One recording's rows from `find` as `mne.Annotations`, for `raw.set_annotations`."""
    if recording is not None:
        occurrences = occurrences[occurrences["recording"] == recording]
    rows = occurrences.compute() if isinstance(occurrences, dd.DataFrame) else occurrences
    if len(names := rows["recording"].unique()) > 1:
        raise InputError(
            f"Annotations are of one recording. Choose among {listing(names.tolist())}."
        )
    # The channel is in the text, since the Raw may spell its name otherwise.
    names = (rows["encoding"] + "/" + rows["channel"] + "/" + rows["pattern"]).tolist()
    return mne.Annotations(rows["onset"].to_numpy(), rows["duration"].to_numpy(), names)
