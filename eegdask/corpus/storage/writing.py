"""The tasks that write, move and check a store's recordings."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eegdask.core.paths import Location
from eegdask.corpus.storage.chunks import BETWEEN, ChunkError, Grid, Seal
from eegdask.corpus.storage.manifest import Receipt, write_journal
from eegdask.corpus.storage.root import confirm_attempt
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError

_CONFIRMED_SECONDS = 1.0  # for which a task trusts that it is still its attempt's turn
Grids = Mapping[str, Grid]  # by variable
# One recording: its signal, with the EEG and then the eye channels; that and what lies between the
# conditions; or else what gives its chunks.
Made = Trace | tuple[Trace, Trace] | Callable[[Grids], Iterator[tuple[Grid, str, bytes]]]
# What a task makes of a batch of recordings, with what to record about each.
Produce = Callable[..., Iterator[tuple[Any, dict[str, Any]]]]


def write_recordings(
    grids: Grids,
    attempt: str,
    n_eeg: int,
    produce: Produce,
    targets: Sequence[tuple[int, str]],
    *inputs: Any,
) -> list[Receipt]:
    """Write what `produce(*inputs)` yields. `targets` holds each recording's row and key."""
    store = _store_of(grids)
    confirm_attempt(store, attempt)  # this task may have outlived its client
    receipts = []
    for (row, key), (made, log) in zip(targets, produce(*inputs), strict=True):
        seals: dict[str, dict[str, Seal]] = {name: {} for name in grids}
        confirmed = -math.inf
        for grid, index, content in _chunks(made, grids, n_eeg):
            if time.monotonic() - confirmed > _CONFIRMED_SECONDS:
                confirm_attempt(store, attempt)
                confirmed = time.monotonic()
            (store / grid.name(row, index)).write_unconfirmed(content)
            seals[grid.variable][index] = grid.seal(key, index, content)
        receipts.append(Receipt.of(key, seals, log))
        write_journal(store, row, receipts[-1])
    return receipts


def _store_of(grids: Grids) -> Location:
    return next(iter(grids.values())).store


def _chunks(made: Made, grids: Grids, n_eeg: int) -> Iterator[tuple[Grid, str, bytes]]:
    if callable(made):
        yield from made(grids)
        return
    for number, trace in enumerate(made if isinstance(made, tuple) else [made]):
        own = {name: grid for name, grid in grids.items() if name.endswith(BETWEEN) == bool(number)}
        yield from _signal_chunks(trace, own, n_eeg)


def _signal_chunks(trace: Trace, grids: Grids, n_eeg: int) -> Iterator[tuple[Grid, str, bytes]]:
    """Encode a trace, in one pass for all arrays whose chunks are equally long."""
    for samples in {grid.chunk_samples for grid in grids.values()}:
        alike = [grid for grid in grids.values() if grid.chunk_samples == samples]
        for start, piece in _pieces(trace, samples):
            for grid in alike:
                signal = piece[n_eeg:] if grid.variable.startswith("eog") else piece[:n_eeg]
                yield from ((grid, *chunk) for chunk in grid.encoded(signal, start))


def _pieces(trace: Trace, chunk_samples: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the trace in pieces that each begin at a chunk's edge, with their first samples."""
    chunks_at_once = max(1, trace.piece_samples // chunk_samples)
    for start, stop in trace.spans(chunks_at_once * chunk_samples):
        piece = np.empty((trace.n_channels, stop - start), np.float32)
        for at in range(start, stop, trace.piece_samples):
            until = min(stop, at + trace.piece_samples)
            piece[:, at - start : until - start] = trace.read(at, until)
        yield start, piece


def move_recording(move: tuple[int, int, Receipt], grids: Grids, attempt: str) -> None:
    """Copy a recording's chunks from one row to another."""
    source, target, receipt = move
    store = _store_of(grids)
    confirm_attempt(store, attempt)
    try:
        for grid, index, content in _contents(grids, source, receipt):
            (store / grid.name(target, index)).write_unconfirmed(content)
    except ChunkError:
        raise changed_meanwhile(store) from None
    write_journal(store, target, receipt)


def fits_receipt(claim: tuple[int, Receipt], grids: Grids) -> bool:
    """Return whether a row's chunks fit a receipt."""
    try:
        for _ in _contents(grids, *claim):
            pass
    except ChunkError:
        return False
    return True


def _contents(grids: Grids, row: int, receipt: Receipt) -> Iterator[tuple[Grid, str, bytes]]:
    for name, seals in receipt.seals.items():
        for index, seal in seals.items():
            if name not in grids:
                raise ChunkError(f"its array {name} is missing")
            yield grids[name], index, grids[name].sealed(row, index, receipt.key, seal)


def changed_meanwhile(store: Location) -> InputError:
    return InputError(
        f"{store} does not hold what was just written there: something else changed it, or the "
        "storage lost a write. Run again."
    )
