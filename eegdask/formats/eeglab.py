"""EEGLAB datasets, with the samples inside or in a file beside them."""

import os

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.mat_headers import check_mat
from eegdask.formats.common.opened import Opened, check_complete, check_loadable, check_size
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import check_suffix, from_epochs, from_raw


def open_eeglab(path: str, options: InputOptions) -> list[Opened]:
    import mne
    from pymatreader import read_mat

    check_suffix(path)
    check_mat(path)
    content = read_mat(path, variable_names=["EEG", "nbchan", "pnts", "trials", "data"])
    content = content.get("EEG", content)
    if not all(name in content for name in ("nbchan", "pnts", "trials", "data")):
        raise InputError("it is not an EEGLAB dataset, or is cut short.")
    n_channels, n, trials = (int(content[name]) for name in ("nbchan", "pnts", "trials"))
    check_size(n_channels, n * trials)
    if isinstance(content["data"], str):
        named = os.path.basename(content["data"].replace("\\", "/"))
        places = [os.path.join(os.path.dirname(path), named), os.path.splitext(path)[0] + ".fdt"]
        if (found := next(filter(os.path.isfile, places), None)) is None:
            names = " or ".join(dict.fromkeys(map(os.path.basename, places)))
            raise InputError(f"its data file {names} is missing.")
        size = os.path.getsize(found)
        check_complete(
            size, 4 * n_channels * n * trials, f"its data file {os.path.basename(found)}"
        )
    else:
        check_complete(4 * np.size(content["data"]), 4 * n_channels * n * trials, "its data")
    del content
    if trials > 1:
        check_loadable(n_channels * n * trials)
        return [from_epochs(mne.read_epochs_eeglab(path, verbose="error"))]
    raw = mne.io.read_raw_eeglab(path, verbose="error")
    # Where event types are numbers, EEGLAB writes a boundary as -99.
    numeric = {"-99", "-99.0"}.intersection(raw.annotations.description)
    raw.annotations.rename(dict.fromkeys(numeric, "boundary"), verbose="error")
    return [from_raw(raw, options)]


FORMAT = Format((".set",), open_eeglab, companion_suffixes=(".fdt", ".dat"))
