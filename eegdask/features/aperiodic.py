"""The aperiodic exponent and the peak frequency of spectra.

The model is that of Donoghue et al. (2020): a line in log power over log frequency, with
Gaussian peaks on it. All spectra are fitted together, since a night has tens of thousands.
"""

import numpy as np

USUAL_RANGE = (2.0, 40.0)  # 1 Hz loses power with the mean of a one-second segment
_MOST_PEAKS = 4
_FEWEST_FREQUENCIES = 5
_PEAK_SDS = 2  # of the flattened spectrum, that a peak must rise
_LEAST_HEIGHT = 0.1  # in log10, so 1 dB
_WIDTHS = (1.0, 6.0)  # Hz: the narrowest and the widest SD of a peak
_SD_OF_HALF_WIDTH = 1 / np.sqrt(2 * np.log(2))


def exponents_and_peaks(
    hz: np.ndarray, power: np.ndarray, between: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """From (spectrum, frequency) at steps of 1 Hz. The peak is the tallest, or NaN for none."""
    exponents, peaks = np.full((2, len(power)), np.nan)
    fitted = (hz >= between[0]) & (hz <= between[1])
    usable = (power[:, fitted] > 0).all(axis=1)
    if fitted.sum() < _FEWEST_FREQUENCIES or not usable.any():
        return exponents, peaks
    hz = hz[fitted].astype(float)
    log_hz = np.log10(hz)
    log_power = np.log10(power[usable][:, fitted])

    # Peaks pull a first line up, so the second is fitted to the points that lie under it.
    _, line = _line(log_hz, log_power, np.ones_like(log_power))
    _, line = _line(log_hz, log_power, (log_power <= line) + 1e-9)
    flattened = log_power - line
    rest = flattened.copy()
    for number in range(_MOST_PEAKS):
        centres, peak = _tallest_peak(hz, rest)
        rest -= peak
        if number == 0:
            peaks[usable] = centres
    slopes, _ = _line(log_hz, log_power - (flattened - rest), np.ones_like(log_power))
    exponents[usable] = -slopes
    return exponents, peaks


def _line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's slope by weighted least squares, and its fitted values."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centred = x - (weights @ x)[:, None]
    slopes = (weights * centred * y).sum(axis=1) / (weights * centred**2).sum(axis=1)
    return slopes, (weights * y).sum(axis=1, keepdims=True) + slopes[:, None] * centred


def _tallest_peak(hz: np.ndarray, flattened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its centre, and its Gaussian as (spectrum, frequency). NaN and zeros where there is none."""
    rows = np.arange(len(flattened))
    inner = flattened[:, 1:-1]
    is_top = (inner >= flattened[:, :-2]) & (inner > flattened[:, 2:])
    top = np.where(is_top, inner, -np.inf).argmax(axis=1) + 1
    before, height, after = (flattened[rows, top + step] for step in (-1, 0, 1))
    needed = np.maximum(_PEAK_SDS * flattened.std(axis=1), _LEAST_HEIGHT)
    is_peak = is_top.any(axis=1) & (height > needed)

    # The vertex of the parabola through the top and its neighbours.
    bend = np.minimum(before - 2 * height + after, -1e-12)
    centres = hz[top] + np.clip((before - after) / (2 * bend), -0.5, 0.5)
    distances = np.abs(hz - centres[:, None])
    half_widths = np.where(flattened <= height[:, None] / 2, distances, np.inf).min(axis=1)
    widths = np.clip(half_widths * _SD_OF_HALF_WIDTH, *_WIDTHS)
    gaussians = height[:, None] * np.exp(-0.5 * (distances / widths[:, None]) ** 2)
    return np.where(is_peak, centres, np.nan), gaussians * is_peak[:, None]
