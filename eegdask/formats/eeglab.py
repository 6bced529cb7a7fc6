"""EEGLAB datasets, with the samples inside or in a file beside them."""

import os

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.mat_headers import check_mat
from eegdask.formats.common.opened import Opened, check_complete, check_loadable, check_size
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import check_suffix, from_epochs, from_raw

_REQUIRED = ("nbchan", "pnts", "trials", "data")


def open_eeglab(path: str, options: InputOptions) -> list[Opened]:
    import mne
    from pymatreader import read_mat

    check_suffix(path)
    check_mat(path)
    content = read_mat(path, variable_names=["EEG", *_REQUIRED])
    content = content.get("EEG", content)
    if not all(name in content for name in _REQUIRED):
        raise InputError("it is not an EEGLAB dataset, or is cut short.")
    n_channels = int(content["nbchan"])
    n_samples = int(content["pnts"])
    n_trials = int(content["trials"])
    check_size(n_channels, n_samples * n_trials)
    n_values = n_channels * n_samples * n_trials
    if isinstance(content["data"], str):
        data_file = _data_file(path, content["data"])
        what = f"its data file {os.path.basename(data_file)}"
        check_complete(os.path.getsize(data_file), 4 * n_values, what)
    else:
        check_complete(4 * np.size(content["data"]), 4 * n_values, "its data")
    del content  # MNE loads it again
    if n_trials > 1:
        check_loadable(n_values)
        return [from_epochs(mne.read_epochs_eeglab(path, verbose="error"))]
    raw = mne.io.read_raw_eeglab(path, verbose="error")
    # Where event types are numbers, EEGLAB writes a boundary as -99.
    numeric = {"-99", "-99.0"}.intersection(raw.annotations.description)
    raw.annotations.rename(dict.fromkeys(numeric, "boundary"), verbose="error")
    return [from_raw(raw, options)]


def _data_file(path: str, stated: str) -> str:
    """The file that the dataset names, or after a renaming, the one with its stem."""
    name = os.path.basename(stated.replace("\\", "/"))
    places = [os.path.join(os.path.dirname(path), name), os.path.splitext(path)[0] + ".fdt"]
    for place in places:
        if os.path.isfile(place):
            return place
    names = " or ".join(dict.fromkeys(map(os.path.basename, places)))
    raise InputError(f"its data file {names} is missing.")


FORMAT = Format((".set",), open_eeglab, companion_suffixes=(".fdt", ".dat"))
