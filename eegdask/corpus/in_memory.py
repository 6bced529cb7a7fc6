"""A corpus from a user's arrays."""

import json
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.labels import label_text
from eegdask.core.text import composed
from eegdask.corpus.by_name import Recordings, in_channel_order, split_covariates
from eegdask.corpus.channels import plain_names
from eegdask.corpus.dataset import (
    OWN_VARIABLES,
    as_signal,
    assemble,
    checked_rate,
    unique_names,
)
from eegdask.corpus.identity.copies import copies_by_logs
from eegdask.corpus.identity.settling import identify_in_memory
from eegdask.corpus.identity.sketches import Sketch
from eegdask.corpus.origins import MICROVOLTS, WRONG_UNIT, Stated, can_be_microvolts
from eegdask.errors import InputError, counted, listing, warn

_USUAL_CHANNELS = 32
Labels: TypeAlias = Sequence[Any] | Mapping[Any, Any] | pd.Series  # in order, or by subject
Covariates: TypeAlias = Mapping[str, Labels] | pd.DataFrame


def from_arrays(
    arrays: Sequence[Any] | Mapping[Any, Any],
    *,
    sfreq: float,
    channels: Sequence[str] | None = None,
    groups: Labels | None = None,
    subjects: Labels | None = None,
    covariates: Covariates | None = None,
    numbered_within_groups: bool | None = None,
    unit: Literal["V", "mV", "uV", "nV"] | None = None,
) -> xr.Dataset:
    """Make a corpus from arrays in memory.

    A corpus is what every analysis takes: the recordings of a study, with their labels.
    Whatever carries names is matched by them: a dict, or a pandas object with subjects or
    channels in its index. Only lists and plain arrays go by position. A signal that is given twice
    is kept once.

    Parameters
    ----------
    arrays : list of arrays of shape (channel, time), or a dict of them by subject
        The recordings. Their lengths may differ. NaN marks a break, which no filter or window
        reaches across.
    sfreq : float
        The sampling rate in Hz.
    channels : list of str, optional
        The name of each row. They are spelt as those of files are, so "EEG FP1-REF" becomes "Fp1".
        10-05 names also give the report its scalp maps.
    groups, subjects : list, dict or pandas.Series, optional
        A label for each recording, or a group for each subject. By default each recording is a
        subject of its own, and all are in one group named "all". Give a person the same name in
        two groups for a paired design.
    covariates : dict or pandas.DataFrame, optional
        Participant columns, such as `{"age": [9, 11]}`, each of which is given as `groups` is.
    numbered_within_groups : bool, optional
        True says that subject 1 of one group is not subject 1 of another, and False that they are
        one person. By default the groups' names decide, and tests are refused if they cannot.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit of the arrays, which are converted to microvolts. By default they are taken as
        microvolts, and amplitudes and powers are refused if no EEG is of that size.

    Returns
    -------
    xarray.Dataset
        `signal(recording, channel, time)`, with the coordinates `subject`, `group`, `n_samples`
        and the covariates. The attribute `sfreq` holds the rate.

    See Also
    --------
    from_mne, ingest

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> arrays = [rng.normal(size=(2, n)) for n in (500, 800, 650)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["Fz", "Cz"], groups=["A", "A", "B"])
    >>> corpus["n_samples"].values.tolist()
    [500, 800, 650]
    """
    named, rate = Recordings(arrays, subjects), checked_rate(sfreq)
    signals, names, table = matched(
        named, channels, groups, covariates, unit_in_microvolts(unit or "uV")
    )
    is_wrong = [not (unit or can_be_microvolts(signal, rate)) for signal in signals]
    logs = [
        Sketch().add(signal).as_log() | Stated(has_wrong_unit=wrong).as_log()
        for signal, wrong in zip(signals, is_wrong, strict=True)
    ]
    corpus = build_corpus(signals, table, names, logs, rate, numbered_within_groups)
    if odd := np.flatnonzero(is_wrong).tolist():
        arrays_named = f"{counted(len(odd), 'array')}: {listing(odd, 5)}"
        warn(f'{WRONG_UNIT} Give the unit, such as unit="V" for those of MNE. ({arrays_named})')
    for text in corpus.attrs.get("notes", []):
        warn(text)
    return corpus


def build_corpus(
    signals: list[np.ndarray],
    table: pd.DataFrame,
    channels: list[str],
    logs: list[dict[str, Any]],
    sfreq: float,
    numbered_within_groups: bool | None,
) -> xr.Dataset:
    """Return a corpus in which each person has one name, and each signal stands once."""
    notes, settled = identify_in_memory(table, numbered_within_groups)
    names = [f"number {row} (subject {subject})" for row, subject in enumerate(table["subject"])]
    copies = copies_by_logs(table, logs, names)
    copies.refuse_conflicts(names)
    table = table.assign(log=list(map(json.dumps, logs)))[copies.is_kept]
    attrs: dict[str, Any] = {"sfreq": sfreq, **settled}
    if notes := notes + copies.notes:
        attrs["notes"] = notes
    return assemble(list(compress(signals, copies.is_kept)), table, channels, attrs)


def matched(
    recordings: Recordings,
    channels: Sequence[str] | None,
    groups: Labels | None,
    covariates: Covariates | None,
    factor: float = 1,
) -> tuple[list[np.ndarray], list[str], pd.DataFrame]:
    """The signals, the names of their rows, and a row of labels for each."""
    arrays, channels = in_channel_order(recordings.items, channels)
    signals = [as_signal(array, f"Array {number}", factor) for number, array in enumerate(arrays)]
    if not signals:
        raise InputError("A corpus needs at least one array.")
    names = plain_names(_names_of_rows(signals, channels))
    table = _table_of_arrays(recordings, groups, covariates)
    table["n_samples"] = [signal.shape[1] for signal in signals]
    return signals, names, table


def unit_in_microvolts(unit: str) -> float:
    if unit not in MICROVOLTS:
        raise InputError(f"unit = {unit!r} is wrong. It is one of {listing(list(MICROVOLTS))}.")
    return MICROVOLTS[unit]


def _names_of_rows(signals: list[np.ndarray], channels: Sequence[str] | None) -> list[str]:
    """The channel names, which must fit every (channel, time) array."""
    if channels is None:
        n_rows = len(signals[0])
        longest = max(signal.shape[1] for signal in signals)
        if n_rows > max(_USUAL_CHANNELS, longest):
            raise InputError(
                f"Array 0 has shape {signals[0].shape}, and arrays must be (channel, time). "
                "Transpose them, or name the channels if there are that many."
            )
        channels = [f"ch{row + 1}" for row in range(n_rows)]
    names = unique_names(channels, "channel")
    for number, signal in enumerate(signals):
        if len(signal) != len(names):
            raise InputError(
                f"Array {number} has shape {signal.shape}, but there are {len(names)} channels. "
                "Arrays must be (channel, time)."
            )
    return names


def _table_of_arrays(
    recordings: Recordings, groups: Labels | None, covariates: Covariates | None
) -> pd.DataFrame:
    n_arrays = len(recordings.items)
    n_digits = len(str(n_arrays - 1))  # leading zeros make the names sort as the numbers do
    table = pd.DataFrame({"recording": [f"{row:0{n_digits}}" for row in range(n_arrays)]})
    table["subject"] = table["recording"]
    table["group"] = "all"
    given = None if groups is None else recordings.column(groups, "groups")
    for name, values in (("subject", recordings.subjects), ("group", given)):
        if values is not None:
            column = pd.Series(values)
            if column.isna().any():
                raise InputError(f"Array {column.isna().idxmax()} has no {name}.")
            table[name] = column.astype(object).map(label_text).map(composed)
    for name, values in split_covariates(covariates).items():
        if name in OWN_VARIABLES and name != "condition":
            raise InputError(f"A covariate cannot be named {name!r}.")
        table[name] = pd.Series(recordings.column(values, f"covariate {name!r}"))
    return table
