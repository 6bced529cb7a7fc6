"""What is measured in each pair of channels: joint patterns, and the cross-spectrum."""

import numpy as np

from eegdask.corpus.spectra import band_masks, segment_starts
from eegdask.engine.smoothing import lead, smoothed
from eegdask.features.declaration import Stretch, shared
from eegdask.features.pair_kernels import N_PATTERNS, add_pieces, three_point_codes

THREE_POINTS = ["1 2 3", "1 3 2", "2 1 3", "2 3 1", "3 1 2", "3 2 1"]
_VALUES_AT_ONCE = 2**22
_FILLED_SHARE = 0.9  # of a piece's windows, that a pair needs for its wSMI there


class JointPatterns:
    """Of one time scale. Each piece has equally many windows, however breaks lie between them."""

    def __init__(self, n_channels: int, delay: int, piece_samples: int) -> None:
        n_pairs = n_channels * (n_channels - 1) // 2
        self.reach = 2 * lead(delay) + 2 * delay  # the samples after its start that a window needs
        self._delay = delay
        self._size = max(piece_samples - self.reach, 1)
        self._fewest = max(int(_FILLED_SHARE * self._size), N_PATTERNS**2)
        self._counts = np.zeros((n_pairs, N_PATTERNS**2), np.int64)
        self._wsmi = np.zeros((n_pairs, 2))
        self._waiting = np.zeros((n_channels, 0), np.uint8)

    def add(self, signal: np.ndarray, n_starts: int) -> None:
        """The windows that start at the first samples of a (channel, time) array."""
        codes = np.empty((len(signal), n_starts), np.uint8)
        for series, own in zip(signal, codes, strict=True):
            three_point_codes(smoothed(series, self._delay), self._delay, own)
        codes = np.hstack([self._waiting, codes.compress(_mostly(codes < N_PATTERNS), axis=1)])
        n_whole = codes.shape[1] // self._size * self._size
        self._count(codes[:, :n_whole])
        self._waiting = codes[:, n_whole:]

    def _count(self, codes: np.ndarray) -> None:
        add_pieces(np.ascontiguousarray(codes), self._size, self._fewest, self._counts, self._wsmi)

    def finished(self) -> dict[str, np.ndarray]:
        self._count(self._waiting)
        counts = self._counts.reshape(-1, N_PATTERNS, N_PATTERNS)
        with np.errstate(invalid="ignore"):
            shares = counts / counts.sum(axis=(1, 2), keepdims=True)
            wsmi = self._wsmi[:, 0] / self._wsmi[:, 1]
        by_chance = shares.sum(axis=2, keepdims=True) * shares.sum(axis=1, keepdims=True)
        return {"excess": shares - by_chance, "wsmi": wsmi}


def _mostly(is_valid: np.ndarray) -> np.ndarray:
    """Mark the times at which at least half of the channels that have any signal have it."""
    n_valid = is_valid.sum(axis=0, dtype=np.uint16)
    return 2 * n_valid >= max(1, int(is_valid.any(axis=1).sum()))


class CrossSpectrum:
    """Welch's, over Hann segments of 1 s that lie half a second apart."""

    def __init__(self, n_channels: int, rate: float, hz: np.ndarray) -> None:
        self._size = round(rate)
        self._hz = hz
        self._sums = np.zeros((len(hz), n_channels, n_channels), complex)

    def add(self, signal: np.ndarray, n_starts: int) -> None:
        from scipy.fft import rfft

        starts = segment_starts(_mostly(~np.isnan(signal)), self._size)
        segments = signal[:, starts[starts < n_starts, None] + np.arange(self._size)]
        segments -= segments.mean(axis=2, keepdims=True)
        segments *= np.hanning(self._size).astype(np.float32)
        segments[np.isnan(segments[:, :, 0])] = 0  # a channel's own break adds nothing
        spectra = rfft(segments)[:, :, self._hz].transpose(2, 0, 1).copy()
        self._sums += spectra @ spectra.conj().swapaxes(1, 2)

    def finished(self) -> dict[str, np.ndarray]:
        """Coherency is scaled at each frequency, so that no filter of all channels changes it."""
        first, second = np.triu_indices(self._sums.shape[1], 1)

        def scaled(sums: np.ndarray) -> np.ndarray:
            power = np.einsum("fcc->fc", sums).real
            with np.errstate(invalid="ignore", divide="ignore"):
                return sums[:, first, second] / np.sqrt(power[:, first] * power[:, second])

        masks = list(band_masks(self._hz).values())
        by_frequency = scaled(self._sums)
        by_band = {
            "coherency": np.array([by_frequency[band].mean(axis=0) for band in masks]),
            "band_correlation": scaled(np.array([self._sums[band].sum(axis=0) for band in masks])),
        }
        return {kind: np.stack([of.real.T, of.imag.T], axis=2) for kind, of in by_band.items()}


@shared
def measure_pairs(stretch: Stretch) -> dict[str, np.ndarray]:
    """Return the wanted measures of pairs as (pair, ...), from one pass over a long recording."""
    setup, n_samples = stretch.setup, stretch.n_samples
    n_channels, scales = len(setup.channels), setup.scales
    delays = scales.delays if setup.wants("excess", "wsmi") else ()
    joint = [JointPatterns(n_channels, delay, setup.piece_samples) for delay in delays]
    wants_cross = setup.wants("coherency", "band_correlation")
    cross = [CrossSpectrum(n_channels, scales.rate, scales.hz)] if wants_cross else []
    second = round(scales.rate)
    step = second * max(1, _VALUES_AT_ONCE // (n_channels * second))
    reach = max([second, *(scale.reach for scale in joint)])
    for start in range(0, n_samples, step):
        signal = stretch.read(start, min(n_samples, start + step + reach))
        n_starts = min(step, signal.shape[1])
        for scale in joint:
            scale.add(signal, n_starts)
        if cross and scales.has_spectrum:
            cross[0].add(signal, n_starts)
    values = cross[0].finished() if cross else {}
    by_scale = [scale.finished() for scale in joint]
    for kind in ("excess", "wsmi") if joint else ():
        values[kind] = np.stack([measured[kind] for measured in by_scale], axis=1)
    return values
