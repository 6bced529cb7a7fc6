"""Arrays of trials, whose three axes the file does not name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.epochs import name_epoch, separate_epochs
from eegdask.formats.common.matrices import from_matrix
from eegdask.formats.common.opened import Opened, check_loadable
from eegdask.formats.common.settings import InputOptions

_SHORTEST_TRIAL = 0.5  # seconds. A shorter axis is taken for the trials, if the samples agree.


def from_trials(
    array: np.ndarray,
    options: InputOptions,
    labels: list[str] | None = None,
    sfreq: float | None = None,
    times: Sequence[Any] = (),
) -> Opened:
    """Return one recording with a break after each trial. `times` may hold a trial's time axis."""
    array = array.squeeze()
    if array.ndim != 3 or array.dtype.kind not in "iuf":
        raise InputError(
            f"it holds {array.dtype} of shape {array.shape}, not real 2-D or 3-D data."
        )
    check_loadable(array.size)
    sfreq = sfreq or options.sfreq
    axis = next((time.ravel() for time in times if isinstance(time, np.ndarray)), np.zeros(0))
    if options.axes:
        order = [options.axes.index(name) for name in ("channels", "trials", "samples")]
    else:
        order = _certain_order(array, labels or options.channels or [], len(axis), sfreq)
    array = array.transpose(order)
    n_channels, n_trials, n_samples = array.shape
    opened = from_matrix(array.reshape(n_channels, -1), options, labels, is_channels_first=True)
    lead = int(np.count_nonzero(axis < 0)) if len(axis) == n_samples else 0
    separate_epochs(opened, n_samples, lead)
    for number in range(n_trials):
        name_epoch(opened, number, "trial")
    return opened


def _certain_order(
    array: np.ndarray, names: list[str], n_times: int, sfreq: float | None
) -> list[int]:
    """Return the axes of the channels, the trials and the samples, or refuse to guess them."""
    if array.shape.count(len(names)) == 1:
        channels = array.shape.index(len(names))
        short, long = sorted({0, 1, 2} - {channels}, key=array.shape.__getitem__)
        if array.shape[short] == n_times != array.shape[long]:
            return [channels, long, short]
        # EEG changes less from one sample to the next than from one trial to the next.
        probe = array[:64, :64, :64].astype(float)
        along_short, along_long = (np.nanvar(np.diff(probe, axis=at)) for at in (short, long))
        is_no_trial = array.shape[short] < _SHORTEST_TRIAL * (sfreq or 0) <= array.shape[long]
        is_stated = array.shape[long] == n_times != array.shape[short]
        if is_stated or along_long < (2 if is_no_trial else 0.5) * along_short:
            return [channels, short, long]
    raise InputError(
        f"it holds an array of shape {array.shape}, and does not say which axes are channels, "
        "samples and trials. Give their order, as in --set input.axes=channels,samples,trials"
    )
