"""Classifying independent components with ICLabel, from the optional mne-icalabel."""

from collections.abc import Sequence

import mne
import numpy as np

from eegdask.cleaning.plan import CleaningPlan
from eegdask.corpus.montage import directions
from eegdask.corpus.trace import Trace

CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
ARTEFACTS = slice(1, 6)
MOST_SECONDS = 300
_FEWEST_SECONDS = 6
_HEAD_RADIUS = 0.095  # m
# With all of the mean gone, as many maps as channels could not be inverted, as ICLabel needs.
_SHARE_OF_MEAN = 0.999


def class_probabilities(
    trace: Trace,
    used: np.ndarray,
    unmixing: np.ndarray,
    mixing: np.ndarray,
    channels: Sequence[str],
    plan: CleaningPlan,
) -> np.ndarray | None:
    """Return ICLabel's probabilities as (component, class), or None if the signal is too short.

    `used` are the decomposed rows.
    """
    from mne_icalabel.iclabel import iclabel_label_components

    data = consecutive(trace, used, round(MOST_SECONDS * plan.rate))
    if data.shape[1] < _FEWEST_SECONDS * plan.rate:
        return None
    sources = unmixing @ (data - data.mean(axis=1, keepdims=True))  # (component, time)
    # ICLabel learnt from maps against the average, whatever our reference is.
    maps = mixing - _SHARE_OF_MEAN * mixing.mean(axis=0)  # (channel, component)
    names = [channels[row] for row in used]
    info = mne.create_info(names, round(plan.rate), "eeg")  # its windows are whole seconds
    places = dict(zip(names, _HEAD_RADIUS * directions(channels, plan.cap)[used], strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    raw = mne.io.RawArray(maps @ sources * 1e-6, info, verbose="error")
    return iclabel_label_components(raw, _as_fitted(maps, info), inplace=False, backend="onnx")


def consecutive(trace: Trace, used: np.ndarray, most: int) -> np.ndarray:
    """Return the first samples that all `used` rows have. A spectrum needs consecutive ones."""
    parts = []
    for piece in trace.pieces():
        rows = piece[used]
        parts.append(rows[:, ~np.isnan(rows).any(axis=0)])
        if sum(part.shape[1] for part in parts) >= most:
            break
    return np.hstack(parts)[:, :most].astype(np.float64)


def _as_fitted(maps: np.ndarray, info: mne.Info) -> mne.preprocessing.ICA:
    """Put our decomposition into the object that mne-icalabel reads."""
    n_components = maps.shape[1]
    ica = mne.preprocessing.ICA(n_components, verbose="error")
    ica.current_fit = "raw"
    ica.info = info
    ica.ch_names = info["ch_names"]
    ica.n_components_ = n_components
    ica.pca_components_ = np.linalg.pinv(maps)
    ica.pca_explained_variance_ = np.ones(n_components)
    ica.unmixing_matrix_ = np.eye(n_components)
    return ica
