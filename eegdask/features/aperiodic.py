"""The aperiodic exponent, the tallest peak and the alpha peak of spectra.

The model is that of Donoghue et al. (2020): a line in log power over log frequency, with
Gaussian peaks on it. All spectra are fitted together, since a night has tens of thousands.
"""

from dataclasses import dataclass, replace

import numpy as np

from eegdask.core.quantiles import median
from eegdask.corpus.spectra import MAINS

USUAL_RANGE = (2.0, 40.0)  # 1 Hz loses power with the mean of a one-second segment
ALPHA_RANGE = (7.0, 14.0)  # in which its peak may lie
BELOW_FILTERS = (2.0, 24.0)  # which hardly any recording's low-pass bends
_MOST_PEAKS = 4
_PEAK_SDS = 2  # of the flattened spectrum, that a peak must rise to be set aside
_LEAST_HEIGHT = 0.1  # in log10, so 1 dB
_ASIDE_SDS = 2.5  # of chance, likewise. Setting noise aside would steepen short recordings.
_CHANCE_SDS = 2.7  # that a peak must rise to be reported,
_TILT = 0.04  # beyond this much, by which leakage from the slowest waves can tilt the line
_WIDTHS = (1.0, 6.0)  # Hz: the narrowest and the widest SD of a peak
_AROUND_A_TOP = np.linspace(-2, 2, 17)  # Hz
_SD_OF_HALF_WIDTH = 1 / np.sqrt(2 * np.log(2))
_STEEPEST = 6.5  # the exponent of the top quarter of a range, beyond which a filter must be there
_MOST_SAG = 0.5  # in log10, of the range's end under the line of the rest
_HUM = 0.3  # in log10, from which the mains or its notch is left out of the fit


def chance_sd(densities: np.ndarray) -> float:
    """Return the SD that chance gives to the log10 of a mean over (segment, frequency).

    A few loud segments make the mean less sure than their number says.
    """
    from scipy.special import zeta

    relative = densities / np.maximum(densities.mean(axis=0), 1e-30)
    n = len(densities) / 1.06  # segments that overlap by half share a little
    n *= min(1, 2 / max(float(median((relative**2).mean(axis=0))), 1))
    return float(np.sqrt(zeta(2, max(n, 1))) / np.log(10))


@dataclass(frozen=True)
class Fit:
    """The model of some spectra, in log10 of their power."""

    hz: np.ndarray  # (frequency,)
    power: np.ndarray  # (spectrum, frequency)
    exponents: np.ndarray  # (spectrum,)
    offsets: np.ndarray

    @classmethod
    def of(
        cls, hz: np.ndarray, power: np.ndarray, between: tuple[float, float], sds: np.ndarray
    ) -> "Fit":
        """`power` is (spectrum, frequency) at steps of 1 Hz and above 0, with its `chance_sd`."""
        is_fitted = (hz >= between[0]) & (hz <= between[1])
        log_power = _without_mains(hz, np.log10(power), between)[:, is_fitted]
        hz = hz[is_fitted].astype(float)
        # Peaks pull a first line up, so the second is fitted to the points that lie under it.
        fit = cls._line(hz, log_power)
        fit = cls._line(hz, log_power, (fit.flattened <= 0) + 1e-9)
        # That one lies the lower, the noisier the spectrum is, and so the peaks are sought twice.
        for _ in range(2):
            flattened = fit.flattened
            rest = flattened.copy()
            for _ in range(_MOST_PEAKS):
                rest -= _tallest_gaussian(hz, rest, sds)
            fit = replace(cls._line(hz, log_power - (flattened - rest)), power=log_power)
        return fit

    @classmethod
    def _line(cls, hz: np.ndarray, power: np.ndarray, weights: np.ndarray | None = None) -> "Fit":
        """Fit each spectrum by weighted least squares."""
        weights = np.ones_like(power) if weights is None else weights
        weights = weights / weights.sum(axis=1, keepdims=True)
        middle = weights @ np.log10(hz)
        centred = np.log10(hz) - middle[:, None]
        slopes = (weights * centred * power).sum(axis=1) / (weights * centred**2).sum(axis=1)
        return cls(hz, power, -slopes, (weights * power).sum(axis=1) - slopes * middle)

    def line_at(self, hz: np.ndarray) -> np.ndarray:
        return self.offsets[:, None] - self.exponents[:, None] * np.log10(hz)

    @property
    def flattened(self) -> np.ndarray:
        return self.power - self.line_at(self.hz)

    def _lower_line(self, sds: np.ndarray) -> np.ndarray:
        """Return the line that the lower three fifths of the range would have by themselves."""
        between = (self.hz[0], BELOW_FILTERS[1] / USUAL_RANGE[1] * self.hz[-1])
        if between[1] < 4 * between[0]:  # too little to tell a line from a peak
            return self.line_at(self.hz)
        return self.of(self.hz, 10**self.power, between, sds).line_at(self.hz)

    def judged(self, sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each spectrum falls off as behind a low-pass, and its tallest peak.

        Where a spectrum bends down, its shoulder rises above one straight line without being a
        rhythm. So a peak must also rise above the line of the lower frequencies.
        """
        lower = self._lower_line(sds)
        is_top = self.hz >= min(0.75 * self.hz[-1], self.hz[-3])
        top = self._line(self.hz[is_top], self.power[:, is_top])
        chance = 2 * sds / np.log10(top.hz).std() / np.sqrt(len(top.hz) / 2)
        sag = (lower - self.power)[:, -3:].mean(axis=1)
        is_cut_off = (top.exponents > _STEEPEST + chance) & (sag > _MOST_SAG)
        return is_cut_off, self.peaks(sds, over=np.maximum(lower, self.line_at(self.hz)))

    def peaks(
        self,
        sds: np.ndarray,
        within: tuple[float, float] = (0, np.inf),
        over: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the centre of each spectrum's tallest peak that chance cannot explain, or NaN."""
        heights = self.flattened if over is None else self.power - over
        smooth = (heights[:, :-2] + 2 * heights[:, 1:-1] + heights[:, 2:]) / 4
        is_clear = smooth > np.maximum(_CHANCE_SDS * sds[:, None] + _TILT, _LEAST_HEIGHT)
        is_clear &= (self.hz[1:-1] >= within[0]) & (self.hz[1:-1] <= within[1])
        flattened = self.flattened
        tops, height = _tallest(self.hz, flattened, np.where(is_clear, smooth, -np.inf))
        # As the centre of a fitted Gaussian does, this weighs the whole of a peak's upper half.
        around = np.clip(
            np.nan_to_num(tops)[:, None] + _AROUND_A_TOP, self.hz[0], self.hz[-1] - 1e-9
        )
        below, share = np.divmod(around - self.hz[0], 1)
        low, high = (np.take_along_axis(flattened, below.astype(int) + n, 1) for n in (0, 1))
        weights = np.maximum(low + share * (high - low) - height[:, None] / 2, 1e-9)
        centres = (weights * around).sum(axis=1) / weights.sum(axis=1)
        return np.where((centres >= within[0]) & (centres <= within[1]), centres, np.nan)


def _without_mains(hz: np.ndarray, power: np.ndarray, between: tuple[float, float]) -> np.ndarray:
    """Where hum or a notch shows in log10 power, continue the line of the frequencies below it."""
    for mains in MAINS:
        is_near, is_below = np.abs(hz - mains) <= 2, (hz >= mains - 10) & (hz < mains - 2)
        if between[1] >= mains - 2 and is_near.any():
            below = Fit._line(hz[is_below], power[:, is_below])
            line = below.line_at(hz[is_near])
            is_odd = (np.abs(power[:, is_near] - line) > _HUM).any(axis=1, keepdims=True)
            power[:, is_near] = np.where(is_odd, line, power[:, is_near])
    return power


def _tallest(
    hz: np.ndarray, flattened: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the height of the local maximum whose one of `heights` is largest.

    `heights` leaves out the first and the last frequency. Both results are NaN if there is none.
    """
    inner = flattened[:, 1:-1]
    is_top = (inner >= flattened[:, :-2]) & (inner > flattened[:, 2:]) & (heights > -np.inf)
    top = np.where(is_top, heights, -np.inf).argmax(axis=1) + 1
    before, height, after = (flattened[np.arange(len(top)), top + step] for step in (-1, 0, 1))
    # The vertex of the parabola through the top and its neighbours.
    bend = np.minimum(before - 2 * height + after, -1e-12)
    centres = hz[top] + np.clip((before - after) / (2 * bend), -0.5, 0.5)
    centres, height = np.where(is_top.any(axis=1), [centres, height], np.nan)
    return centres, height


def _tallest_gaussian(hz: np.ndarray, flattened: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Return the tallest peak as (spectrum, frequency), with zeros where there is none."""
    centres, height = _tallest(hz, flattened, flattened[:, 1:-1])
    is_peak = height > np.maximum(_PEAK_SDS * flattened.std(axis=1), _LEAST_HEIGHT)
    is_peak &= height > _ASIDE_SDS * sds
    distances = np.abs(hz - centres[:, None])
    half_widths = np.where(flattened <= height[:, None] / 2, distances, np.inf).min(axis=1)
    widths = np.clip(half_widths * _SD_OF_HALF_WIDTH, *_WIDTHS)
    gaussians = height[:, None] * np.exp(-0.5 * (distances / widths[:, None]) ** 2)
    return np.where(is_peak[:, None], gaussians, 0)
