"""Corpora from MNE's objects, and occurrences back as MNE's annotations."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import dask.dataframe as dd
import mne
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import from_arrays
from eegdask.corpus.describe import warnings_about
from eegdask.errors import InputError, listing, warn
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import from_epochs, from_raw
from eegdask.reading.prepare import aligned, all_names, final_log, inspect, prepared


def from_mne(
    recordings: Any,
    *,
    groups: Sequence[Any] | None = None,
    subjects: Sequence[Any] | None = None,
    covariates: Mapping[str, Sequence[Any]] | None = None,
    channels: Sequence[str] | None = None,
) -> xr.Dataset:
    """Make a corpus from `Raw` or `Epochs` objects, treating them as `ingest` treats files.

    The other arguments are those of `from_arrays`; `channels` selects by name.
    """
    options, found = InputOptions.checked({"channels": channels}), []
    is_single = isinstance(recordings, mne.io.BaseRaw | mne.BaseEpochs)
    for number, one in enumerate([recordings] if is_single else recordings):
        try:
            if not isinstance(one, mne.io.BaseRaw | mne.BaseEpochs):
                raise InputError(f"it is a {type(one).__name__}, not Raw or Epochs.")
            opened = from_raw(one, options) if isinstance(one, mne.io.BaseRaw) else from_epochs(one)
            found += prepared(opened, options)
            inspect(*found[-1])
            if problem := found[-1][1].problem:
                raise InputError(problem)
        except InputError as error:
            raise InputError(f"Recording {number}: {error}") from None
    if len(rates := sorted({survey.sfreq for _, survey in found})) != 1:
        raise InputError(f"The recordings need one sampling rate, not [{listing(rates)}] Hz.")
    eeg, eog = (
        all_names([getattr(survey, kind) for _, survey in found]) for kind in ("eeg", "eog")
    )
    both = from_arrays(
        [aligned(trace, survey, eeg, eog).read(0, trace.n_samples) for trace, survey in found],
        sfreq=rates[0], groups=groups, subjects=subjects, covariates=covariates,
    )["signal"]  # fmt: skip
    logs = np.array([json.dumps(final_log(survey, eeg)) for _, survey in found], object)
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
