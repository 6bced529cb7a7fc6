"""EEGLAB datasets, with the samples inside or in a file beside them.

They are read here because MNE keeps one event of an epoch, and trusts a stale file name.
"""

import math
import ntpath
import os
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import (
    BinarySamples,
    file_beside,
    find_companion,
    renamed_note,
)
from eegdask.formats.common.format import Format
from eegdask.formats.common.mat_headers import check_mat
from eegdask.formats.common.namesakes import settle_namesakes
from eegdask.formats.common.opened import Opened, check_complete, check_cut, check_size
from eegdask.formats.eeglab_fields import as_number, describe_dataset, read_labels

_REQUIRED = ("nbchan", "pnts", "trials", "data")
_OPTIONAL = ("srate", "xmin", "chanlocs", "ref", "event", "epoch", "reject", "chaninfo")


def open_eeglab(path: str, options: InputOptions) -> list[Opened]:
    from pymatreader import read_mat

    check_mat(path)
    dataset = read_mat(path, variable_names=["EEG", *_REQUIRED, *_OPTIONAL])
    while isinstance(dataset.get("EEG"), dict):
        dataset = dataset["EEG"]
    if not is_dataset(dataset):
        raise InputError("it is not one EEGLAB dataset, or is cut short.")
    return [from_dataset(dataset, path, options)]


def is_dataset(struct: dict[str, Any]) -> bool:
    if not all(name in struct for name in _REQUIRED):
        return False
    return all(math.isfinite(as_number(struct[name])) for name in ("nbchan", "pnts", "trials"))


def from_dataset(dataset: dict[str, Any], path: str, options: InputOptions) -> Opened:
    n_channels = int(as_number(dataset["nbchan"]))
    n_samples = int(as_number(dataset["pnts"]))
    n_trials = int(as_number(dataset["trials"]))
    check_size(n_channels, n_samples)
    check_size(n_channels, n_samples * n_trials)
    sfreq = as_number(dataset.get("srate"))
    if not 0 < sfreq < math.inf:
        raise InputError("its srate is no sampling rate.")
    names = read_labels(dataset, n_channels) or [f"EEG {row:03d}" for row in range(n_channels)]
    notes: list[str] = []
    shape = (n_channels, n_samples, n_trials)
    if isinstance(dataset["data"], str):
        trace = _from_file(_data_file(path, dataset["data"], notes), shape, options, notes)
    else:
        trace = _from_array(np.asarray(dataset["data"]), shape)
    opened = Opened(trace, names, sfreq, notes=notes)
    describe_dataset(opened, dataset, n_samples)
    settle_namesakes(opened)
    return opened


def _from_array(data: np.ndarray, shape: tuple[int, int, int]) -> Trace:
    check_complete(4 * data.size, 4 * math.prod(shape), "its data")
    flat_shape = (shape[0], shape[1] * shape[2])
    fitting = [tuple(size for size in sizes if size > 1) for sizes in (shape, flat_shape)]
    if data.dtype.kind not in "iuf" or data.squeeze().shape not in fitting:
        raise InputError(
            f"its data are {data.dtype} of shape {data.shape}, but it states real numbers in "
            f"{shape[0]} channels, {shape[1]:,} samples and {shape[2]:,} trials."
        )
    packed = data.reshape(flat_shape, order="F")
    return Trace.of(packed).mapped(lambda piece: piece.astype(float))


def _from_file(
    path: str, shape: tuple[int, int, int], options: InputOptions, notes: list[str]
) -> Trace:
    n_channels, n_samples, n_trials = shape
    what = f"its data file {os.path.basename(path)}"
    size = os.path.getsize(path)
    expected = 4 * math.prod(shape)
    is_multiplexed = not path.lower().endswith(".dat")
    whole_samples = n_samples if n_trials > 1 else 1  # a cut epoch is not kept
    n_kept = min(size, expected) // (4 * n_channels * whole_samples) * whole_samples
    if is_multiplexed and n_kept:
        notes += check_cut(size, expected, options, what)
    else:
        check_complete(size, expected, what)
    if size > expected and (n_trials > 1 or not is_multiplexed or size % (4 * n_channels)):
        raise InputError(f"{what} has {size:,} bytes, not {expected:,}, and may be another's.")
    if size > expected:
        notes.append("The data file is longer than the dataset states. The rest is left out.")
    samples = BinarySamples(path, np.dtype("<f4"), n_channels, n_kept, is_multiplexed)
    return Trace(n_channels, n_kept, samples.read)


def _data_file(path: str, stated: str, notes: list[str]) -> str:
    """Return the data file. As in EEGLAB, that of the same stem comes before the one named."""
    name = ntpath.basename(stated)
    suffix = ".dat" if name.lower().endswith(".dat") else ".fdt"
    named = file_beside(path, name) if name.lower().endswith(suffix) else None
    namesake = find_companion(path, suffix)
    if namesake and namesake != named:
        notes.append(renamed_note("data file"))
    if data_file := namesake or named:
        return data_file
    names = dict.fromkeys([name, os.path.splitext(os.path.basename(path))[0] + suffix])
    raise InputError(f"its data file {' or '.join(names)} is missing.")


FORMAT = Format((".set",), open_eeglab, companion_suffixes=(".fdt", ".dat"))
