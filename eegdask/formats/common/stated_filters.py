"""The filters that a header says its channels went through, as (high-pass, low-pass) in Hz."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from eegdask.core.numbers import parse_number

Edges = tuple[float | None, float | None]  # 0 is a stated lack of that filter, and None unknown
_EDGE = r"\b{}F?\s*[:=]?\s*(DC|\d+(?:[.,]\d*)?|[.,]\d+)\s*(kHz|Hz|s\b)?"


def cutoff(value: Any) -> float | None:
    """Return a stated cutoff in Hz, to three digits. DC is 0, and anything else unknown."""
    hz = 0.0 if str(value).upper() == "DC" else parse_number(str(value))
    return float(f"{hz:.3g}") if 0 <= hz < math.inf else None


def time_constant_to_hz(seconds: Any) -> float | None:
    """Return the cutoff in Hz of a high-pass with this time constant."""
    constant = cutoff(seconds)
    return cutoff(1 / (2 * math.pi * constant)) if constant else constant


def in_prefiltering(text: str) -> Edges:
    """Return the edges in EDF's field of filters, such as "HP:0.1Hz LP:75Hz N:50Hz"."""
    edges = []
    for name in ("HP", "LP"):
        number, unit = (re.findall(_EDGE.format(name), text, re.I) or [("", "")])[0]
        hz = time_constant_to_hz(number) if unit.lower() == "s" else cutoff(number)
        edges.append(hz and hz * (1000 if unit.lower() == "khz" else 1))
    return edges[0], edges[1]


def commonest_edges(by_channel: Iterable[Edges]) -> Edges:
    """Return the commonest edges among the channels that state any."""
    stated = Counter(edges for edges in by_channel if edges != (None, None))
    high_pass, low_pass = stated.most_common(1)[0][0] if stated else (None, None)
    if high_pass and low_pass and high_pass > low_pass:  # writers do confuse the two
        return low_pass, high_pass
    return high_pass, low_pass
