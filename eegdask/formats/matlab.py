"""MATLAB files that hold a matrix, bare or in a struct, such as EEGLAB's and FieldTrip's."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.origins import MICROVOLTS
from eegdask.errors import InputError, listing
from eegdask.formats.common.arrays import from_matrix, from_variables
from eegdask.formats.common.epochs import name_epoch, separate_epochs
from eegdask.formats.common.format import Format
from eegdask.formats.common.mat_headers import check_mat
from eegdask.formats.common.opened import Channel, Event, Opened
from eegdask.formats.eeglab import from_dataset, is_dataset
from eegdask.formats.eeglab_fields import as_name, as_number, read_labels


def open_mat(path: str, options: InputOptions) -> list[Opened]:
    content = _content(path)
    structs = dict(_known_structs(content))
    if options.variable:
        structs = {name: structs[name] for name in structs if _is_chosen(name, options.variable)}
    if len(structs) > 1:
        raise InputError(
            f"it holds several matrices ({listing([*structs])}). Name the signal in input.variable."
        )
    if not structs:
        return [from_variables(dict(_flattened(content)), path, options)]
    struct = structs.popitem()[1]
    if is_dataset(struct):
        return [_from_eeglab(struct, path, options)]
    return [_from_fieldtrip(struct, options)]


def variables_in(path: str) -> dict[str, Any]:
    """Return all variables, with those in a struct named as in `struct.field`."""
    return dict(_flattened(_content(path)))


def _content(path: str) -> dict[str, Any]:
    from pymatreader import read_mat

    check_mat(path)
    return read_mat(path)


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if name == "chanlocs" and isinstance(value, dict):
            yield f"{prefix}labels", value.get("labels")
        elif isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _known_structs(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the structs of EEGLAB and FieldTrip, each under the name of its signal."""
    if is_dataset(struct) and "srate" in struct:
        yield f"{prefix}data", struct
    elif {"trial", "time", "label"} <= struct.keys() and "dimord" not in struct:
        yield f"{prefix}trial", struct
    else:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from _known_structs(value, f"{prefix}{name}.")


def _is_chosen(signal: str, variable: str) -> bool:
    return variable in (signal, signal.rpartition(".")[0])


def _from_eeglab(dataset: dict[str, Any], path: str, options: InputOptions) -> Opened:
    """Open an EEGLAB struct. As for any matrix, the settings give the unit and missing names."""
    opened = from_dataset(dataset, path, options)
    n_channels = opened.trace.n_channels
    if not read_labels(dataset, n_channels):
        names = options.channels or [f"ch{row + 1}" for row in range(n_channels)]
        if len(names) != n_channels:
            raise InputError(f"it has {n_channels} channels, but {len(names)} were named.")
        opened.channels = list(map(Channel, names))
        opened.is_selected = True
    scale = MICROVOLTS[options.unit]
    opened.trace = opened.trace.mapped(lambda data: data * scale)
    return opened


def _cells(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _from_fieldtrip(struct: dict[str, Any], options: InputOptions) -> Opened:
    labels = [as_name(label) for label in _cells(struct["label"])]
    trials = [np.atleast_2d(trial) for trial in _cells(struct["trial"])]  # (channels, samples)
    times = [np.ravel(time) for time in _cells(struct["time"])]
    shapes = [(len(labels), len(time)) for time in times]
    if not trials or [trial.shape for trial in trials] != shapes or min(map(len, times)) < 2:
        raise InputError("its FieldTrip trials are not matrices that fit its label and time.")
    opened = from_matrix(np.concatenate(trials, axis=1), options, labels)
    sfreq = as_number(struct.get("fsample"))
    if math.isnan(sfreq) and times[0][-1] > times[0][0]:
        sfreq = round((len(times[0]) - 1) / float(times[0][-1] - times[0][0]), 6)
    if not 0 < sfreq < math.inf:
        raise InputError("neither its fsample nor its time gives a sampling rate.")
    opened.sfreq = sfreq
    if len(trials) > 1:
        _add_trials(opened, times, struct.get("trialinfo"), sfreq)
    return opened


def _add_trials(opened: Opened, times: list[np.ndarray], trialinfo: Any, sfreq: float) -> None:
    """Separate the trials, and name each by the first column of trialinfo, its trigger code."""
    names = ["trial"] * len(times)
    if (
        isinstance(trialinfo, np.ndarray)
        and trialinfo.size
        and trialinfo.shape[:1] == (len(times),)
    ):
        names = [as_name(code) for code in trialinfo.reshape(len(times), -1)[:, 0]]
    lengths = [len(time) for time in times]
    leads = [round(-float(time[0]) * sfreq) for time in times]
    if len(set(lengths)) == len(set(leads)) == 1:
        separate_epochs(opened, lengths[0], leads[0])
        for number, name in enumerate(names):
            name_epoch(opened, number, name)
        return
    start = 0
    for name, length, lead in zip(names, lengths, leads, strict=True):
        if start:
            opened.breaks.append(start)
        # Pieces of one long recording keep its time, and have no time zero of their own.
        zero = start + lead if 0 <= lead < length else None
        opened.events.append(Event(start, start + length, name, zero=zero))
        start += length


FORMAT = Format((".mat",), open_mat)
