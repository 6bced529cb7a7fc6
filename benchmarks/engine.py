"""Mining and rolling codes on one core, warm, beside ordpy and numpy."""

import dask
import mne
import numpy as np
import ordpy
from common import cohort_folder, one_core, seconds, show
from scipy.io import loadmat

import eegdask as ed
from eegdask.engine.encoding import rolling_codes

LENGTHS = range(4, 10)


def count_with_numpy(series, length):
    order = np.lib.stride_tricks.sliding_window_view(series, length).argsort(axis=1)
    return np.unique(order @ length ** np.arange(length), return_counts=True)


def main():
    one_core()
    dask.config.set(scheduler="synchronous")
    files = sorted(cohort_folder().glob("*/*.mat"))
    recorded = (loadmat(path)[path.stem].T.astype(float) for path in files)
    arrays = [
        mne.filter.filter_data(x, 128, 1, 40, verbose="error")[:, ::4].copy() for x in recorded
    ]
    corpus = ed.from_arrays(arrays, sfreq=32, groups=[path.parent.name for path in files])

    def every_series(count):
        for series in (series for array in arrays for series in array):
            for length in LENGTHS:
                count(series, length)

    opm = seconds(lambda: ed.mine(corpus, "opm").compute(), 7)
    ctm = seconds(lambda: ed.mine(corpus, "ctm").compute(), 7)
    show("mine, OPM, 19 channels", f"{opm:.2f} s")
    show("CTM over OPM", f"{ctm / opm:.2f}x", "at most 2x")
    plain = seconds(lambda: every_series(count_with_numpy), 2)
    show(
        f"numpy argsort and unique ({plain:.1f} s) over mine", f"{plain / opm:.1f}x", "at least 5x"
    )

    x = np.concatenate([array[0] for array in arrays]).astype(np.float32)
    fill = seconds(lambda: np.full((10, len(x)), 1, np.int64), 30)
    for encoding in ("opm", "ctm"):
        codes = seconds(lambda e=encoding: rolling_codes(x, range(3, 13), e), 30)
        what = f"{encoding.upper()} codes 3-12 ({codes * 1e3:.1f} ms) over filling their array"
        show(what, f"{codes / fill:.1f}x", "at most 5x")

    peer = seconds(lambda: every_series(lambda x, n: ordpy.ordinal_distribution(x, dx=n)))
    show(f"ordpy ({peer:.0f} s) over mine", f"{peer / opm:.0f}x", "at least 300x")


if __name__ == "__main__":
    main()
