"""Approximate, sample and permutation entropy of one series.

No template spans a NaN. With fewer than two templates the result is NaN, and a flat series gives 0.
"""

import math
from typing import Any, Literal

import numpy as np

from eegdask.corpus.trace import unbroken_windows
from eegdask.errors import InputError
from eegdask.features import entropy_kernels as kernels

Delay = int | Literal["auto"]
_BINS = 16
_LONGEST_DELAY = 64


def approximate_entropy(x: Any, m: int = 3, r: float = 0.2, delay: Delay = 1) -> float:
    """Measure how irregular one series is, by approximate entropy.

    It asks how often templates of `m` points that match still match with one point more. Distance
    is the maximum norm, and a template matches itself.

    Parameters
    ----------
    x : array of shape (time,)
        One series, in any unit. NaN marks a break, which no template spans.
    m : int
        The points in a template.
    r : float
        The distance within which two templates match, in standard deviations of `x`.
    delay : int or "auto"
        The samples between the points of a template. "auto" takes the first minimum of the
        average mutual information.

    Returns
    -------
    float
        The entropy in nats. It is 0 for a flat series, and NaN with fewer than two templates.

    References
    ----------
    :cite:t:`Pincus1991`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> wave = np.sin(np.arange(1000) / 5)
    >>> ed.approximate_entropy(wave) < ed.approximate_entropy(rng.normal(size=1000))
    True
    """
    shorter, longer = _matches(x, m, r, delay, whole_only=False)
    longer = longer[longer > 0]
    if len(longer) < 2:
        return math.nan
    return float(np.log(shorter / len(shorter)).mean() - np.log(longer / len(longer)).mean())


def sample_entropy(x: Any, m: int = 3, r: float = 0.2, delay: Delay = 1) -> float:
    """Measure how irregular one series is, by sample entropy.

    Unlike approximate entropy it counts no template as its own match, and so depends less on the
    length of the series.

    Parameters
    ----------
    x : array of shape (time,)
        One series, in any unit. NaN marks a break, which no template spans.
    m : int
        The points in a template.
    r : float
        The distance within which two templates match, in standard deviations of `x`.
    delay : int or "auto"
        The samples between the points of a template. "auto" takes the first minimum of the
        average mutual information.

    Returns
    -------
    float
        The entropy in nats. It is infinite if no longer template matches, and NaN if none does.

    References
    ----------
    :cite:t:`RichmanMoorman2000`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> round(ed.sample_entropy(rng.normal(size=5000), m=2), 1)
    2.2
    """
    shorter, longer = (_matches(x, m, r, delay, whole_only=True) - 1).sum(axis=1)
    if longer:
        return math.log(shorter / longer)
    return math.inf if shorter else math.nan


def permutation_entropy(x: Any, m: int = 3, delay: Delay = 1, *, normalize: bool = False) -> float:
    """Measure how evenly one series uses the motifs of `m` points.

    Of two equal values, the earlier counts as the smaller.

    Parameters
    ----------
    x : array of shape (time,)
        One series, in any unit. NaN marks a break, which no template spans.
    m : int
        The points in a motif.
    delay : int or "auto"
        The samples between those points, as for `approximate_entropy`.
    normalize : bool
        Whether to give the entropy as a share of its maximum.

    Returns
    -------
    float
        The entropy in bits, or a share from 0 to 1.

    References
    ----------
    :cite:t:`BandtPompe2002`.

    Examples
    --------
    >>> import eegdask as ed
    >>> round(ed.permutation_entropy([4, 7, 9, 10, 6, 11, 3]), 3)
    1.522
    """
    from eegdask.engine.encoding import rolling_codes

    series, step = _checked(x, m, delay)
    codes = np.empty(len(series), np.int64)
    for phase in range(step):
        codes[phase::step] = rolling_codes(series[phase::step], [m], ties="position")[0]
    codes[~_unbroken(series, (m - 1) * step)] = -1
    counts = np.unique(codes[codes >= 0], return_counts=True)[1]
    if counts.sum() < 2:
        return math.nan
    bits = float((counts * np.log2(counts.sum() / counts)).sum() / counts.sum())
    return bits / math.log2(math.factorial(m)) if normalize else bits


def first_minimum_delay(x: np.ndarray) -> int:
    """Return the first minimum of the average mutual information, in 16 bins, up to 64 samples."""
    if np.isnan(x).all() or not (span := np.nanmax(x) - np.nanmin(x)):
        return 1
    bins = np.minimum((x - np.nanmin(x)) / span * _BINS, _BINS - 1) // 1
    previous = math.inf
    longest = max(1, min(_LONGEST_DELAY, len(x) // 10))
    for delay in range(1, longest + 1):
        cells = (bins[:-delay] * _BINS + bins[delay:])[_unbroken(x, delay)[:-delay]].astype(int)
        joint = np.bincount(cells, minlength=_BINS**2).reshape(_BINS, _BINS) / max(1, len(cells))
        independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        information = (joint[joint > 0] * np.log(joint[joint > 0] / independent[joint > 0])).sum()
        if information >= previous:
            return delay - 1
        previous = information
    return longest


def _checked(x: Any, m: int, delay: Delay) -> tuple[np.ndarray, int]:
    series = np.asarray(x)
    if series.ndim != 1 or series.dtype.kind not in "iuf" or np.isinf(series).any():
        raise InputError(
            f"Expected one series of finite numbers or NaN, not {series.dtype} {series.shape}."
        )
    series = series.astype(float)
    step = first_minimum_delay(series) if delay == "auto" else delay
    if not all(isinstance(value, int | np.integer) and value >= 1 for value in (m, step)):
        raise InputError(
            f'm and delay must be whole numbers from 1 (or delay "auto"), not {m!r} and {delay!r}.'
        )
    return series, min(int(step), len(series) + 1)  # a longer one has no template either


def _unbroken(series: np.ndarray, span: int) -> np.ndarray:
    return unbroken_windows(np.isnan(series), span + 1)


def _matches(x: Any, m: int, r: float, delay: Delay, whole_only: bool) -> np.ndarray:
    """Count each template's matches at m and m + 1 samples, with 0 where there is no longer one."""
    series, step = _checked(x, m, delay)
    if not 0 <= r < math.inf:
        raise InputError(f"r is in standard deviations and cannot be {r!r}.")
    n = len(series) - int(np.isnan(series).sum())
    order = np.argsort(series)[:n]  # NaN sorts last
    is_whole = _unbroken(series, m * step)
    can_start = is_whole if whole_only else _unbroken(series, (m - 1) * step)
    starts = order[can_start[order]]
    counts = np.zeros((2, len(starts)), np.int64)
    if not len(starts):
        return counts
    rank = np.uint16 if n < 2**16 - 1 else np.uint32
    ranks = np.full(len(series) + m * step, n, rank)  # the rank n matches nothing
    ranges = np.zeros((2, n + 1), np.uint32)
    ranks[order] = np.arange(n)
    ordered = series[order]
    kernels.rank_ranges(ordered, r * float(ordered.std()), ranges)
    # The kernel needs three coordinates before the last, and repeating the first changes no match.
    lags = list(range(m))
    while len(lags) < 3:
        lags.append(0)
    lags.append(m)
    templates = np.full((len(lags) + 1, len(starts) + kernels.STRIDE), n, rank)
    for row, lag in zip(templates[:-1], lags, strict=True):
        row[: len(starts)] = ranks[lag * step :].take(starts)
    templates[-2, np.flatnonzero(~is_whole[starts])] = n
    kernels.COUNT_NEIGHBOURS[rank](templates, ranges.astype(rank), counts)
    return counts
