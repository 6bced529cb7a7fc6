"""Corpora from MNE's objects, and occurrences back as MNE's annotations."""

from collections.abc import Sequence
from typing import Any, Literal

import dask.dataframe as dd
import mne
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.input_options import InputOptions
from eegdask.core.threads import muted
from eegdask.corpus.by_name import Recordings
from eegdask.corpus.describe import warnings_about
from eegdask.corpus.in_memory import Covariates, Labels, build_corpus, matched, unit_in_microvolts
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing, warn
from eegdask.formats.common.through_mne import from_epochs, from_raw
from eegdask.reading.alignment import aligned, all_names, final_log
from eegdask.reading.prepare import Survey, surveyed


def from_mne(
    recordings: Any,
    *,
    groups: Labels | None = None,
    subjects: Labels | None = None,
    covariates: Covariates | None = None,
    channels: Sequence[str] | None = None,
    find_dropouts: bool = True,
    numbered_within_groups: bool | None = None,
    unit: Literal["V", "mV", "uV", "nV"] | None = None,
) -> xr.Dataset:
    """Make a corpus from MNE's `Raw` or `Epochs` objects.

    They are treated as `ingest` treats files. Only EEG channels are analysed, volts become
    microvolts, and `BAD` annotations and the joins of epochs become breaks.

    Parameters
    ----------
    recordings : list of mne.io.Raw or mne.Epochs, or a dict of them by subject
        The recordings, all at one sampling rate.
    groups, subjects, covariates : optional
        The labels and participant columns, as for `from_arrays`: lists in the order of the
        recordings, or dicts and pandas objects by subject.
    channels : list of str, optional
        The channels to use. By default they are all EEG channels.
    find_dropouts : bool
        Whether padding, dropouts and saturation become breaks.
    numbered_within_groups : bool, optional
        Whether subject 1 of one group is another person than subject 1 of the next, as for
        `from_arrays`.
    unit : {"V", "mV", "uV", "nV"}, optional
        The true unit of the data, for objects that do not hold volts as MNE expects.

    Returns
    -------
    xarray.Dataset
        A corpus, as from `from_arrays`.

    See Also
    --------
    to_annotations : Take the occurrences of a motif back to MNE.

    Examples
    --------
    >>> import mne
    >>> import eegdask as ed
    >>> info = mne.create_info(["Fz", "Cz"], sfreq=128, ch_types="eeg")
    >>> volts = [1e-6 * ed.simulate_eeg(["Fz", "Cz"], seed=seed) for seed in (0, 1)]
    >>> raws = [mne.io.RawArray(array, info, verbose=False) for array in volts]
    >>> corpus = ed.from_mne(raws, groups=["patient", "control"])
    >>> corpus["channel"].values.tolist()
    ['Fz', 'Cz']
    """
    options = InputOptions.of(
        channels=channels, find_dropouts=find_dropouts, unit_overrides=unit is not None
    )
    if isinstance(recordings, mne.io.BaseRaw | mne.BaseEpochs):
        recordings = [recordings]
    named = Recordings(recordings, subjects)
    with muted():
        inspected = _inspected(named.items, options, unit_in_microvolts(unit or "V"))
    rates = sorted({survey.sfreq for _, survey in inspected})
    if len(rates) != 1:
        raise InputError(f"The recordings need one sampling rate, not [{listing(rates)}] Hz.")
    eeg = all_names([survey.eeg for _, survey in inspected])
    eog = all_names([survey.eog for _, survey in inspected])
    named.items = [
        aligned(trace, survey, eeg, eog).read(0, trace.n_samples) for trace, survey in inspected
    ]
    signals, rows, table = matched(named, None, groups, covariates)
    logs = [final_log(survey, eeg) for _, survey in inspected]
    whole = build_corpus(signals, table, rows, logs, rates[0], numbered_within_groups)
    both = whole["signal"]  # EEG, then eye channels
    signal = both[:, : len(eeg)].assign_coords(channel=np.array(eeg, object))
    corpus = xr.Dataset({"signal": signal}, attrs=whole.attrs)
    if eog:
        corpus["eog"] = ("recording", "eog_channel", "time"), both.data[:, len(eeg) :]
        corpus.coords["eog_channel"] = np.array(eog, object)
    for text in warnings_about(corpus):
        warn(text)
    return corpus


def _inspected(
    recordings: list[Any], options: InputOptions, scale: float
) -> list[tuple[Trace, Survey]]:
    inspected = []
    for number, recording in enumerate(recordings):
        try:
            if isinstance(recording, mne.io.BaseRaw):
                opened = from_raw(recording, options, scale)
            elif isinstance(recording, mne.BaseEpochs):
                opened = from_epochs(recording, scale)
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
    """Turn the occurrences of motifs in one recording into MNE's annotations.

    Give them to `raw.set_annotations` to see the motifs on the trace, or to cut epochs at them.

    Parameters
    ----------
    occurrences : DataFrame
        Rows from `find`.
    recording : str, optional
        The recording whose rows to take. It is needed where the table holds several.

    Returns
    -------
    mne.Annotations
        Onsets and durations are in seconds from the recording's first sample. A description is
        the encoding, the channel and the pattern, joined by slashes.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([[[5, 1, 2, 3, 0]]], sfreq=2, channels=["Cz"])
    >>> annotations = ed.to_annotations(ed.find(corpus, {"channel": "Cz", "pattern": "1 2 3"}))
    >>> annotations.onset.tolist(), annotations.description.tolist()
    ([0.5], ['opm/Cz/1 2 3'])
    """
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
