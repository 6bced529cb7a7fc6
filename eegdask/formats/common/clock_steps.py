"""The line that timestamps follow, and the lasting steps away from it.

Lateness is a stamp's distance from the line, in samples. A loss raises it for good; jitter and
late packets raise it for a while. Since a loss never lowers it, its falls measure the noise.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from eegdask.corpus.trace import runs

_WIDTHS = (4, 16, 64, 256)  # stamps in a block; wider blocks show smaller losses
_MOST_BLOCKS = 8  # a rise that takes longer is drift
_LONGEST_JITTER = 25  # samples; a few falls of more are the ends of delays
_LEAST_LOSS = 0.55  # samples
_CATCH_UP_SECONDS = 4  # and ten times the delay, but no more than the longest
_LONGEST_CATCH_UP_SECONDS = 120


@dataclass(frozen=True)
class Stamps:
    """One for each packet, or for each sample that has its own. All arrays are (stamps,)."""

    seconds: np.ndarray
    samples: np.ndarray  # that they time
    starts: np.ndarray  # the first samples of their packets
    is_coarse: bool  # so that a step of one sample may be rounding

    @property
    def spacing(self) -> float:
        return float(self.samples[-1] - self.samples[0]) / (len(self.samples) - 1)

    def lateness(self, period: float) -> np.ndarray:
        return self.seconds / period - self.samples


@dataclass(frozen=True)
class Line:
    period: float
    doubt: float  # of the period, as a share of it
    places: np.ndarray  # the first stamp after each step
    sizes: np.ndarray  # in samples; below zero where the clock was set back


def find_stamps(seconds: np.ndarray) -> Stamps | None:
    """Return the distinct stamps among the samples' times, or None if time never passes."""
    samples = np.flatnonzero(np.isfinite(seconds))
    if len(samples) < 2:
        return None
    seconds = seconds[samples] - seconds[samples[0]]
    steps = np.diff(seconds)
    is_new = np.abs(steps) > _burst_step(seconds, steps)
    if not (is_new & (steps > 0)).any():
        return None
    if is_new.all():
        return Stamps(seconds, samples, samples, False)
    firsts = np.flatnonzero(np.r_[True, is_new])
    lasts = np.flatnonzero(np.r_[is_new, True])
    is_coarse = np.count_nonzero(lasts > firsts) > 2
    # Where packets differ in size, it matters which of their samples the stamp times.
    timed = firsts
    if _unevenness(seconds, samples, lasts) < 0.7 * _unevenness(seconds, samples, firsts):
        timed = lasts
    return Stamps(seconds[timed], samples[timed], samples[firsts], bool(is_coarse))


def _thinned(values: np.ndarray) -> np.ndarray:
    """Return enough of the values for a quantile. The stride is no multiple of a packet's size."""
    return values[:: 101 if len(values) > 2_000_000 else 1]


def _burst_step(seconds: np.ndarray, steps: np.ndarray) -> float:
    """Return the longest step within a burst of samples that were stamped as they were unpacked."""
    lag = min(1024, len(steps) // 2 + 1)
    period = float(np.median(_thinned(seconds[lag:] - seconds[:-lag]))) / lag
    usual_step = np.median(np.abs(_thinned(steps)))
    if not 0 < usual_step < min(period / 4, 9e-4):
        return 0.0
    pauses = steps[steps > period / 2]
    return period / 2 if len(pauses) > 3 and np.median(pauses) < 2 else 0.0


def _unevenness(seconds: np.ndarray, samples: np.ndarray, chosen: np.ndarray) -> float:
    periods = _thinned(np.diff(seconds[chosen]) / np.diff(samples[chosen]))
    return float(np.median(np.abs(periods - np.median(periods))))


def first_period(stamps: Stamps) -> float:
    """Estimate the seconds between two samples.

    It uses the shortest lag that jitter allows, since few spans of that lag hold a loss.
    """
    lag = 1
    while True:
        seconds = _thinned(stamps.seconds[lag:] - stamps.seconds[:-lag])
        samples = _thinned(stamps.samples[lag:] - stamps.samples[:-lag])
        periods = seconds / samples
        low, usual = np.quantile(periods, [0.1, 0.5], method="lower")
        if low > 0.85 * usual > 0 or 8 * lag > len(stamps.seconds):
            break
        lag *= 2
    if usual <= 0:  # time runs back more often than on
        return float(np.median(np.abs(np.diff(stamps.seconds))))
    reach = max(4 * (usual - low), 0.55 * usual / np.median(samples))
    is_plain = np.abs(periods - usual) <= min(reach, 0.7 * usual)
    return float(seconds[is_plain].sum() / samples[is_plain].sum())


def steady_line(stamps: Stamps) -> Line:
    """Fit a line that ignores recurring steps, such as those of a sawtooth.

    A step counts as jitter if most stretches of 512 samples show one of its size.
    """
    lag = int(np.clip(512 / stamps.spacing, 1, len(stamps.samples) // 2))
    seconds = _thinned(stamps.seconds[lag:] - stamps.seconds[:-lag])
    samples = _thinned(stamps.samples[lag:] - stamps.samples[:-lag])
    period = float(np.median(seconds / samples))
    if period <= 0:
        period = first_period(stamps)
    lateness = stamps.lateness(period)
    stretches = lateness[: len(lateness) // lag * lag].reshape(-1, lag)  # (stretch, lag)
    return fit_line(stamps, period, 1.5 * float(np.median(np.ptp(stretches, axis=1))))


def fit_line(stamps: Stamps, period: float, least: float = 0.0) -> Line:
    """Fit the period and the lasting steps. Steps of under `least` samples are noise."""
    least = max(least, 1.5 if stamps.is_coarse else _LEAST_LOSS)
    for _ in range(5):
        line = _refined(stamps, period, least)
        has_settled = abs(line.period / period - 1) < 2e-5
        period = line.period
        if has_settled:
            break
    return line


def _refined(stamps: Stamps, period: float, least: float) -> Line:
    """Return the steps that show under this period, and the period that they leave."""
    lateness = stamps.lateness(period)
    search = _Search(stamps, period, lateness, least)
    search.take_resets()
    limit = search.take_single_steps()
    best = (limit, 1)
    for width in _WIDTHS:
        if len(lateness) < 12 * width or (best[0] <= least and best[1] < width / 4):
            break
        limit = search.take_block_steps(width)
        best = min(best, (limit, width))
    slope, doubt = search.slope(*best)
    places = np.flatnonzero(search.sizes)
    return Line(period * (1 + max(slope, -0.5)), doubt, places, search.sizes[places])


class _Search:
    """Each step that is found is taken out of the lateness, so that smaller ones show."""

    def __init__(self, stamps: Stamps, period: float, lateness: np.ndarray, least: float) -> None:
        self.stamps = stamps
        self.period = period
        self.lateness = lateness
        self.least = least
        self.sizes = np.zeros(len(lateness))

    def _take(self, places: np.ndarray, sizes: np.ndarray) -> None:
        if len(places):
            self.sizes[places] += sizes
            lengths = np.diff(places, prepend=0, append=len(self.lateness))
            self.lateness -= np.repeat(np.r_[0, np.cumsum(sizes)], lengths)

    def _horizon(self, sizes: np.ndarray, width: int) -> np.ndarray:
        """Return how many blocks a delay of each size may take to pass."""
        seconds = _CATCH_UP_SECONDS + 10 * np.abs(sizes) * self.period
        samples = np.minimum(seconds, _LONGEST_CATCH_UP_SECONDS) / self.period
        blocks = np.minimum(samples / (self.stamps.spacing * width), 100_000)
        return np.maximum(blocks, 8).astype(int)

    def take_resets(self) -> None:
        """Take out the steps at which the clock was set back.

        There the lateness falls below all its recent values, which it never does after a delay.
        """
        places = np.flatnonzero(np.diff(self.stamps.seconds) < 0) + 1
        if not len(places):
            return
        rises = np.diff(self.lateness)
        low, usual = np.quantile(_thinned(rises), [0.2, 0.5])
        limit = max(12 * (usual - low), 3 * self.least)
        places = places[rises[places - 1] < -limit]
        levels = _without_spikes(self.lateness)
        sizes = levels[places] - levels[places - 1]
        starts = np.maximum(places - self._horizon(sizes, 1), 0)
        depths = _lowest(levels, starts, places) - levels[places]
        is_reset = depths > np.maximum(limit, -sizes / 2)
        is_reset &= self._can_be_told(places, sizes, limit <= 3 * self.least)
        # Where stamps often run back for a while, a like step is more of the same.
        passing = -sizes[~is_reset]
        if len(passing) > 3:
            is_reset &= -sizes > 2 * np.quantile(passing, 0.9)
        self._take(places[is_reset], rises[places[is_reset] - 1])

    def _can_be_told(self, places: np.ndarray, sizes: np.ndarray, is_exact: bool) -> np.ndarray:
        """Say which steps are sure. Near the ends, too few stamps show whether one lasts."""
        is_inside = (places > 3) & (places < len(self.lateness) - 3)
        is_large = np.abs(sizes) > max(1 / self.period, 2 * self.stamps.spacing)
        return is_inside | is_large | (is_exact and not self.stamps.is_coarse)

    def take_single_steps(self) -> float:
        """Take out losses between one stamp and the next. Returns the least size that shows."""
        rises = np.diff(self.lateness)
        limit = max(self.least, _noise_limit(rises))
        places = np.flatnonzero(rises > limit + _ramp(rises)) + 1
        if len(places):
            levels = _without_spikes(self.lateness)
            sizes = self._lasting(levels, places - 1, places, rises[places - 1], limit, 1)
            is_loss = (sizes > 0) & self._can_be_told(places, sizes, limit <= self.least)
            self._take(places[is_loss], sizes[is_loss])
        return limit

    def take_block_steps(self, width: int) -> float:
        """Take out losses that show between the medians of blocks, one block apart.

        Returns the least size that shows.
        """
        self._measure_again(width)
        levels = _block_medians(self.lateness, width)
        rises = levels[2:] - levels[:-2]
        is_free = _without_steps(np.flatnonzero(self.sizes), width, len(rises))
        if np.count_nonzero(is_free) < 10:
            return np.inf
        limit = max(self.least, _noise_limit(rises[is_free]))
        befores, stops = runs((rises > limit + _ramp(rises[is_free])) & is_free).T
        afters = stops + 1
        sizes = self._lasting(
            levels, befores, afters, levels[afters] - levels[befores], limit, width
        )
        places = {}
        for before, after, size in zip(befores, afters, sizes, strict=True):
            if size > 0 and after - before <= _MOST_BLOCKS:
                window = self.lateness[before * width : (after + 1) * width] - levels[before]
                places[before * width + _step_in(window, size)] = size
        ordered = np.array(sorted(places), int)
        self._take(ordered, np.array([places[place] for place in ordered]))
        return limit

    def _measure_again(self, width: int) -> None:
        """Correct the sizes of the steps found so far, by the medians on either side.

        Noise helped a small step to be found, and its excess would hide the losses near it.
        """
        places = np.flatnonzero(self.sizes)
        places = places[(places >= width) & (places <= len(self.sizes) - width)]
        if 0 < len(places) * width <= len(self.sizes):
            afters = places[:, None] + np.arange(width)  # (step, width)
            errors = np.median(self.lateness[afters], axis=1)
            errors -= np.median(self.lateness[afters - width], axis=1)
            most = 0.7 * np.abs(self.sizes[places])
            self._take(places, np.clip(errors, -most, most))

    def _lasting(
        self,
        levels: np.ndarray,
        befores: np.ndarray,
        afters: np.ndarray,
        sizes: np.ndarray,
        limit: float,
        width: int,
    ) -> np.ndarray:
        """Return how much of each rise stays, or zero."""
        stops = np.minimum(afters + self._horizon(sizes, width), len(levels))
        staying = _lowest(levels, afters, stops) - levels[befores]
        is_whole = (staying > sizes - limit) & (staying > limit / 2)
        # After a long delay, the line itself is less sure.
        is_part = staying > limit + 0.02 * sizes
        return np.where(is_whole, sizes, np.where(is_part, np.minimum(staying, sizes), 0))

    def slope(self, limit: float, width: int) -> tuple[float, float]:
        """Return the slope of the lateness, pooled between its jumps, and its uncertainty."""
        levels = _block_medians(self.lateness, width)
        samples = self.stamps.samples[: len(levels) * width].reshape(-1, width).mean(axis=1)
        rises = np.diff(levels)
        is_jump = np.abs(rises - np.median(_thinned(rises))) > limit
        is_jump |= _catching_up(levels, max(1, 16 // width), 2 * self.least)
        holding = np.flatnonzero(self.sizes) // width
        is_jump[holding[(holding > 0) & (holding <= len(is_jump))] - 1] = True
        if width > 1:
            is_jump[holding[holding < len(is_jump)]] = True
        starts = np.flatnonzero(np.r_[True, is_jump])
        levels = _centred(levels, starts)
        samples = _centred(samples, starts)
        spread = samples @ samples
        if not spread:
            return 0.0, 0.0
        slope = (samples @ levels) / spread
        scatter = np.std(_thinned(levels) - slope * _thinned(samples))
        # Neighbouring stamps err alike, so they count as a few.
        return float(slope), float(scatter / np.sqrt(spread / len(samples)))


def wander(stamps: Stamps, line: Line) -> float:
    """Return by how many samples the clock commonly leaves the line within 512 of them."""
    width = max(1, round(256 / stamps.spacing))
    levels = _block_medians(stamps.lateness(line.period), width)
    rises = levels[2:] - levels[:-2]
    rises = rises[_without_steps(line.places, width, len(rises))]
    return float(np.median(np.abs(rises))) if len(rises) > 7 else 0.0


def _ramp(rises: np.ndarray) -> float:
    """Return the part of every rise that comes from a period that is still too short."""
    return max(0.0, float(np.median(_thinned(rises)))) if len(rises) > 2 else 0.0


def _noise_limit(rises: np.ndarray) -> float:
    """Return a rise that noise does not reach."""
    n_rises = len(rises)
    if n_rises < 4:
        return 0.0
    rank = min(4, n_rises // 4)
    falls = np.median(_thinned(rises)) - np.partition(rises, rank - 1)[:rank]
    deviation = falls.min() / -NormalDist().inv_cdf(rank / (n_rises + 1))
    if_normal = deviation * (4.5 + 15 / np.sqrt(n_rises))
    if_heavy_tailed = min(1.8 * falls.max(), max(4 * falls.min(), _LONGEST_JITTER))
    if n_rises > 100 and falls.max() < 0.53:  # rounding, such as to 1 ms at 500 Hz
        return min(0.75, float(max(if_normal, if_heavy_tailed)))
    return float(max(if_normal, if_heavy_tailed))


def _catching_up(levels: np.ndarray, lag: int, least: float) -> np.ndarray:
    """Say, for each step between levels, whether they run plainly faster or slower than usual."""
    is_unusual = np.zeros(len(levels) - 1, bool)
    if len(levels) > 8 * lag:
        rises = levels[lag:] - levels[:-lag]
        distances = np.abs(rises - np.median(_thinned(rises)))
        limit = max(least, 9 * np.median(_thinned(distances)))
        is_unusual[lag // 2 : lag // 2 + len(rises)] = distances > limit
    return is_unusual


def _without_steps(places: np.ndarray, width: int, n_spans: int) -> np.ndarray:
    """Say, for each span of three blocks, whether no step lies in it."""
    starts = np.arange(n_spans) * width
    return np.searchsorted(places, starts, "right") == np.searchsorted(places, starts + 3 * width)


def _block_medians(values: np.ndarray, width: int) -> np.ndarray:
    if width == 1:
        return values
    blocks = np.sort(values[: len(values) // width * width].reshape(-1, width))  # (block, width)
    return (blocks[:, (width - 1) // 2] + blocks[:, width // 2]) / 2


def _without_spikes(values: np.ndarray) -> np.ndarray:
    """Return the running median of three, which leaves a staircase as it is."""
    medians = values.copy()
    lower = np.minimum(values[:-2], values[2:])
    upper = np.maximum(values[:-2], values[2:])
    np.clip(values[1:-1], lower, upper, out=medians[1:-1])
    return medians


def _lowest(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    if not len(starts):
        return np.zeros(0)
    bounds = np.column_stack([starts, stops]).ravel()
    return np.minimum.reduceat(np.append(values, np.inf), bounds)[::2]


def _step_in(window: np.ndarray, size: float) -> int:
    """Return where the values most likely go from around zero to around `size`."""
    evidence = np.clip(window - size / 2, -size, size)
    return int(np.argmin(np.cumsum(evidence)[:-1])) + 1


def _centred(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    lengths = np.diff(starts, append=len(values))
    return values - np.repeat(np.add.reduceat(values, starts) / lengths, lengths)
