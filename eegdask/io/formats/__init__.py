"""Opening a file of any format, as one or more recordings in microvolts."""

import os
from contextlib import suppress
from importlib import import_module

from eegdask.errors import InputError
from eegdask.io.formats.opened import Opened
from eegdask.io.settings import InputOptions

_READERS = {
    ".edf": "edf.open_edf",
    ".bdf": "edf.open_edf",
    ".gdf": "gdf.open_gdf",
    ".vhdr": "through_mne.open_brainvision",
    ".set": "through_mne.open_eeglab",
    ".fif": "through_mne.open_fif",
    ".fif.gz": "through_mne.open_fif",
    **dict.fromkeys([".cnt", ".nedf", ".cdt", ".lay"], "through_mne.open_other"),
    ".mat": "matrices.open_mat",
    ".npy": "matrices.open_npy",
    ".npz": "matrices.open_npz",
    ".csv": "delimited.open_delimited",
    ".tsv": "delimited.open_delimited",
}
SUFFIXES = tuple(_READERS)
_RETRIES = 5


def suffix_of(name: str) -> str | None:
    return next((suffix for suffix in SUFFIXES if name.lower().endswith(suffix)), None)


def open_file(path: str, options: InputOptions) -> list[Opened]:
    """Errors speak of the file as "it". An empty list means a table that is no recording."""
    if not os.path.exists(path):
        raise InputError("it is missing, or a link to a file that is missing.")
    if not os.path.isfile(path) or not os.path.getsize(path):
        raise InputError("it is empty.")
    module, function = _READERS[suffix_of(path) or ""].split(".")

    def read() -> list[Opened]:
        return getattr(import_module(f"{__name__}.{module}"), function)(path, options)

    # Early Python 3.11 and 3.12 can fail when two threads parse code at once, as they do for .npy
    # headers and MNE's imports (python/cpython#106905). That says nothing about the file.
    for _ in range(_RETRIES):
        with suppress(SystemError):
            return read()
    return read()
