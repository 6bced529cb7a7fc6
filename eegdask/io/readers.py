"""Opening one file as a trace in microvolts."""

from dataclasses import dataclass

import numpy as np

from eegdask.errors import InputError
from eegdask.io.corpus import as_signal
from eegdask.io.settings import InputOptions
from eegdask.io.trace import Trace


@dataclass(frozen=True)
class Opened:
    trace: Trace
    channels: list[str]
    sfreq: float


def open_file(path: str, options: InputOptions) -> Opened:
    if path.lower().endswith(".npy"):
        return _from_matrix(np.load(path, allow_pickle=False), options)
    if path.lower().endswith(".mat"):
        from pymatreader import read_mat

        found = [v for v in read_mat(path).values() if isinstance(v, np.ndarray) and v.ndim]
        if len(found) != 1:
            raise InputError(f"it holds {len(found)} matrices, and exactly one is needed.")
        return _from_matrix(found[0], options)
    import mne

    raw = mne.io.read_raw(path, verbose="error").pick(options.channels or "eeg")
    trace = Trace(len(raw.ch_names), raw.n_times, lambda a, b: raw.get_data(None, a, b) * 1e6)
    return Opened(trace, raw.ch_names, raw.info["sfreq"])


def _from_matrix(matrix: np.ndarray, options: InputOptions) -> Opened:
    if options.sfreq is None:
        raise InputError("its sampling rate is unknown. Give --sfreq or --preset.")
    signal = as_signal(np.atleast_2d(matrix), "it")
    n_channels = len(options.channels) if options.channels else min(signal.shape)
    if n_channels not in signal.shape:
        raise InputError(f"its shape is {signal.shape}, but {n_channels} channels were named.")
    signal = signal if len(signal) == n_channels else signal.T
    names = options.channels or [f"ch{i + 1}" for i in range(n_channels)]
    return Opened(Trace.of(signal), names, options.sfreq)
