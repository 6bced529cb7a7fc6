"""The samples of a file that its epochs or trials hold more than once."""

from itertools import pairwise

from eegdask.corpus.identity.overlaps import own_parts, sum_steps
from eegdask.corpus.spans import Span, without
from eegdask.corpus.trace import Trace
from eegdask.formats.common.opened import Opened

_LONGEST_PIECE = 120  # seconds. Longer stretches between breaks are a paused recording.


def find_repeats(opened: Opened, eeg: Trace, sfreq: float) -> tuple[list[Span], list[str]]:
    """Return the stretches to blank so that each sample counts once, and a note on them."""
    pieces = _pieces(opened, sfreq)
    if len(pieces) < 2:
        return [], []
    steps = [sum_steps(eeg.read(start, stop)) for start, stop in pieces]
    by_start = {event.start: event.name for event in opened.events if event.zero is not None}
    names = [by_start.get(start, "") for start, _ in pieces]
    parts = own_parts(steps, names, max(opened.epoch_lead, 0), opened.epoch_shifts)
    kept = [
        (first + start, first + stop)
        for (first, _), own in zip(pieces, parts, strict=True)
        for start, stop in own
    ]
    repeats = without(pieces, kept)
    if not repeats:
        return [], []
    share = sum(stop - start for start, stop in repeats) / sum(len(own) + 1 for own in steps)
    return repeats, [
        f"Its epochs overlap, so {share:.0%} of its samples were repeats. These were blanked, and "
        "each sample counts once."
    ]


def _pieces(opened: Opened, sfreq: float) -> list[Span]:
    n_samples = opened.trace.n_samples
    if length := opened.epoch_samples:
        return [(start, start + length) for start in range(0, n_samples, length + 1)]
    edges = sorted({0, n_samples, *(at for at in opened.breaks if 0 < at < n_samples)})
    return [
        (start, stop) for start, stop in pairwise(edges) if stop - start <= _LONGEST_PIECE * sfreq
    ]
