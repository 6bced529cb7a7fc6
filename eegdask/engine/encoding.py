"""The pattern of every window of one series."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from eegdask.engine import window_kernels
from eegdask.engine.candidates import Search
from eegdask.engine.patterns import rule_of
from eegdask.engine.settings import LONGEST, LONGEST_MERGED, Encoding, Ties, checked_delay
from eegdask.errors import InputError

# The longest windows whose symbols fit in 63 bits.
_LONGEST_CODE = {window_kernels.EXACT: 17, window_kernels.POSITION: 20, window_kernels.TREE: 20}


def encode(
    x: Any,
    length: int | None = None,
    encoding: Encoding = "opm",
    *,
    ties: Ties = "exact",
    delay: int = 1,
) -> np.ndarray:
    """Write each window of one series as its motif.

    Parameters
    ----------
    x : array of shape (time,)
        One series, in any unit. It is compared in single precision.
    length : int, optional
        The points in a window, from 2 to 256. By default all of `x` is one window.
    encoding : {"opm", "ctm", "ctm-merged"}
        Whether windows match by the order of all their points, or by their Cartesian trees.
        "ctm-merged" ignores the side of an only child, and takes at most 12 points.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    delay : int
        The samples from one point of a motif to the next. A window still starts at every sample.

    Returns
    -------
    numpy.ndarray of str
        A pattern for each window. "opm" gives the rank of each point, from 1. "ctm" gives each
        point's distance back to the nearest that is not larger, or 0. "ctm-merged" gives a pair of
        brackets for each point, around its subtrees. A window with NaN gives "".

    References
    ----------
    :cite:t:`Kim2014` for OPM, :cite:t:`Park2019` for CTM, and :cite:t:`DahanGhazawi2026` for EEG.

    Examples
    --------
    >>> import eegdask as ed
    >>> ed.encode([30, 10, 40, 20, 25], 4).tolist()
    ['3 1 4 2', '1 4 2 3']
    >>> ed.encode([30, 10, 40, 20], encoding="ctm").tolist()
    ['0 0 1 2']
    >>> ed.encode([30, 10, 40, 20], encoding="ctm-merged").tolist()
    ['(()(()))']
    """
    series = _series(x)
    rule = rule_of(encoding, ties)
    delay = checked_delay(delay)
    length = -(-len(series) // delay) if length is None else length
    _check_length(length, LONGEST_MERGED if rule == window_kernels.MERGED else LONGEST)
    search = Search(rule, Fraction(0), length, delay=delay)
    reach = (length - 1) * delay
    out = np.full(max(0, len(series) - reach), "", object)
    step = 2**22 // length**2  # windows whose trie stays small
    for start in range(0, len(out), step):
        part = series[start : start + step + reach]
        trie = search.census([[part]])
        nodes = next(trie.matcher(delay=delay).matches(part), np.zeros(0, np.uint32))
        whole = np.flatnonzero(trie.lengths[nodes] == length)
        distinct, which = np.unique(nodes[whole], return_inverse=True)
        texts = trie.patterns().take(distinct).texts(rule).to_numpy(zero_copy_only=False)
        out[start + whole] = texts[which]
    return out


def rolling_codes(
    x: Any, lengths: Sequence[int], encoding: Literal["opm", "ctm"] = "opm", *, ties: Ties = "exact"
) -> np.ndarray:
    """Return int64 codes as (length, start), which are equal exactly where windows match.

    A window that holds NaN or passes the end gives -1. Lengths go up to 17 for OPM with exact
    ties, and to 20 otherwise.
    """
    series = _series(x)
    rule = rule_of(encoding, ties)
    lengths = list(lengths)
    for length in lengths:
        _check_length(length, _LONGEST_CODE[rule])
    if not lengths or len(set(lengths)) < len(lengths):
        raise InputError(f"Give at least one length, and each only once, not {lengths}.")
    row_of_length = np.full(max(lengths) + 1, -1, np.int64)
    row_of_length[lengths] = np.arange(len(lengths))
    out = np.empty((len(lengths), len(series)), np.int64)
    window_kernels.roll_codes(series, rule, row_of_length, out)
    return out


def _check_length(length: Any, longest: int) -> None:
    if not isinstance(length, int | np.integer) or not 2 <= length <= longest:
        raise InputError(f"A window has 2 to {longest} samples here, not {length!r}.")


def _series(x: Any) -> np.ndarray:
    """Return float32 values that compare exactly as those of x do."""
    values = np.asarray(x)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(f"Expected one series of numbers, not {values.dtype} {values.shape}.")
    if np.can_cast(values.dtype, np.float32):
        return np.ascontiguousarray(values, np.float32)
    # Rounding could make ties. Positive floats are ordered as their bits, so ranks can stand in.
    ranks = np.unique(values, return_inverse=True)[1]
    stand_ins = (ranks + 2**23).astype(np.int32).view(np.float32)
    return np.where(np.isnan(values), np.nan, stand_ins)
