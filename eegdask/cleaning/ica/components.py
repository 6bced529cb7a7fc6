"""Which independent components are eye, muscle or heart, by their maps and their activity."""

import numpy as np
from scipy.signal import find_peaks

from eegdask.cleaning.transients import blink_peaks, moving_mean, near_spikes
from eegdask.core.quantiles import median
from eegdask.corpus.montage import Scalp
from eegdask.corpus.spectra import mean_spectrum
from eegdask.corpus.trace import Trace

EYE, MUSCLE, HEART = "eye", "muscle", "heart"
_FEWEST_BLINKS_A_MINUTE = 2
_BLINK_SDS = 4.5  # a component that has the blinks to itself shows them clearly
_SLOW_HZ = 6
_MAIN_CHANNELS = 2
_MUSCLE_BANDS = ((20, 30), (30, 39))
_BRAIN_BAND = (7, 16)
_BEAT_SECONDS = (0.4, 1.35)  # 150 to 45 a minute
_BEAT_SDS = 3
_REGULAR_SHARE = 0.8
_FOCAL = 0.3  # the share of a map's power in its strongest channel


def artefact_classes(
    sources: np.ndarray, maps: np.ndarray, scalp: Scalp, sfreq: float
) -> list[str]:
    """Return each component's class, or "". `sources` is (component, consecutive time).

    `maps` is (channel, component), with zeros for channels that were not decomposed.
    """
    hz, densities = mean_spectrum(Trace.of(sources), sfreq, 1)
    classes = []
    for source, weights, density in zip(sources, maps.T, densities, strict=True):
        is_slow = density[hz <= _SLOW_HZ].sum() > density[hz > _SLOW_HZ].sum()
        is_focal = (weights**2).max() > _FOCAL * (weights**2).sum()
        if is_slow and _lies_at_the_eyes(weights, scalp) and _blinks(source, sfreq):
            classes.append(EYE)
        elif is_focal and scalp.is_rim[np.abs(weights).argmax()] and _is_broadband(hz, density):
            classes.append(MUSCLE)
        elif not is_focal and _beats(source, sfreq):
            classes.append(HEART)
        else:
            classes.append("")
    return classes


def without_spikes(
    sources: np.ndarray, maps: np.ndarray, data: np.ndarray, sfreq: float
) -> np.ndarray:
    """Return the part of these components to remove: none while their main channels have a spike.

    ICA cannot part a frontal spike from the blinks whose map it shares.
    """
    main = np.argsort(-np.abs(maps), axis=0)[:_MAIN_CHANNELS]  # (rank, component)
    rows, places = np.unique(main, return_inverse=True)
    is_near = near_spikes(data[rows], sfreq)[places.reshape(main.shape)].any(axis=0)
    return sources * (1 - moving_mean(is_near.astype(float), 0.1, sfreq))


def _lies_at_the_eyes(weights: np.ndarray, scalp: Scalp) -> bool:
    """Return whether a map is strongest at the front, or has opposite signs at the temples."""
    strongest = np.abs(weights).argmax()
    if scalp.frontmost[strongest]:
        return True
    opposite = weights[scalp.side == -scalp.side[strongest]] / weights[strongest]
    return bool(scalp.side[strongest] and (opposite < -0.5).any())


def _blinks(source: np.ndarray, sfreq: float) -> bool:
    minutes = np.count_nonzero(~np.isnan(source)) / sfreq / 60
    return blink_peaks(source, sfreq, _BLINK_SDS).sum() >= max(2, _FEWEST_BLINKS_A_MINUTE * minutes)


def _is_broadband(hz: np.ndarray, density: np.ndarray) -> bool:
    """Return whether fast activity outweighs that of the brain, whose power falls with frequency.

    Medians pass over a rhythm and over the mains.
    """
    bands = [density[(hz >= low) & (hz < high)] for low, high in (_BRAIN_BAND, *_MUSCLE_BANDS)]
    if not all(map(len, bands)):
        return False
    brain, *muscle = map(np.median, bands)
    return bool(min(muscle) > brain)


def _beats(source: np.ndarray, sfreq: float) -> bool:
    """Return whether a component has sharp peaks of one sign at a heart's pace, all the time."""
    valid = ~np.isnan(source)
    sharp = np.where(valid, source - moving_mean(source, 0.15, sfreq), 0)
    if not valid.any():
        return False
    sharp *= np.sign(sharp**2 @ sharp)
    sd = median(np.abs(sharp[valid])) / 0.6745
    shortest, longest = np.multiply(_BEAT_SECONDS, sfreq)
    peaks, _ = find_peaks(sharp, height=_BEAT_SDS * sd, distance=max(1, 0.75 * shortest))
    if len(peaks) < 10:
        return False
    intervals = np.diff(peaks)
    usual = np.median(intervals)
    regular = intervals[np.abs(intervals - usual) < 0.2 * usual]
    return bool(shortest < usual < longest and regular.sum() > _REGULAR_SHARE * valid.sum())
