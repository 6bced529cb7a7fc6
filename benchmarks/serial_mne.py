"""The peer of a whole run: load, filter and run FastICA with MNE, in one process."""

import sys
from pathlib import Path

import mne
import numpy as np
from scipy.io import loadmat
from scipy.stats import kurtosis

mne.set_log_level("error")
for path in sorted(Path(sys.argv[1]).glob("*/*.mat")):
    data = loadmat(path)[path.stem].T * 1e-6
    raw = mne.io.RawArray(data, mne.create_info(len(data), 128, "eeg")).filter(1, 40)
    ica = mne.preprocessing.ICA(method="fastica", max_iter=200, random_state=0).fit(raw)
    peaked = kurtosis(ica.get_sources(raw).get_data(), axis=1)
    worst = [i for i in np.argsort(-peaked) if peaked[i] > 10]
    ica.apply(raw, exclude=worst[: len(peaked) // 4])
