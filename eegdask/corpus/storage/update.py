"""Making a store hold a corpus, with the least work: a recording that it holds is kept.

A recording stays in its row, so that adding one moves no other. Nothing that is found in the store
is believed before its chunks are read and fit their checksums.
"""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, map_blocks, map_items
from eegdask.compute.planning import batched, equal_sizes, plan_tasks
from eegdask.compute.recordings import Recording, ship
from eegdask.core.paths import LOCK_NAME, OUR_PARTIAL, Location, digest_of, fingerprint
from eegdask.corpus.dataset import plain_array
from eegdask.corpus.storage import arrays, chunks, root, writing
from eegdask.corpus.storage.arrays import Array, array_names
from eegdask.corpus.storage.chunks import BETWEEN, Grid, dimensions, usual_samples
from eegdask.corpus.storage.manifest import (
    PREFIX,
    Manifest,
    Memo,
    Receipt,
    journal_rows,
    manifest_file,
    read_journal,
)
from eegdask.corpus.storage.writing import Grids, Produce
from eegdask.errors import listing

_FEWEST_WRITERS = 48  # tasks, so that a small corpus keeps all workers busy too
_JOURNALS_A_TASK = 256
Claim = tuple[int, Receipt]  # with its row


@dataclass(frozen=True)
class Layout:
    """All that is known of a store before its signals are written."""

    table: pd.DataFrame
    channels: list[str]
    attrs: dict[str, Any]
    keys: list[str]  # for each recording, a hash of all that its samples are made from
    eyes: list[str] = field(default_factory=list)
    # Of a store that is added to, and must stay readable: its first rows. None is made again.
    held: Sequence[Receipt | None] = ()
    has_between: bool = False  # whether the samples between conditions are stored too

    @property
    def fingerprint(self) -> str:
        """A hash of all that an analysis could depend on."""
        described = [self.attrs.get(name) for name in ("sfreq", "group_by")]
        return fingerprint(self.columns(), self.keys, self.channels, self.eyes, described)

    def columns(self) -> dict[str, list[Any]]:
        return {str(name): plain_array(column).tolist() for name, column in self.table.items()}

    def coordinates(self) -> dict[str, list[Any]]:
        return {"channel": self.channels} | ({"eog_channel": self.eyes} if self.eyes else {})

    def arrays(self, kept: Grids) -> dict[str, Array]:
        """Describe the large arrays. Their chunks keep the shape that they have in `kept`."""
        lengths = self.table["n_samples"]
        samples = kept["signal"].chunk_samples if "signal" in kept else usual_samples(lengths)
        large = {}
        rows = {"signal": self.channels, "eog": self.eyes}
        if self.has_between:
            rows |= {name + BETWEEN: channels for name, channels in rows.items()}
        for name, channels in rows.items():
            chunk: tuple[int, ...] = (min(len(channels), chunks.CHUNK_VALUES // samples), samples)
            chunk = kept[name].chunk if name in kept else chunk
            shape = (len(channels), int(lengths.max()))
            if channels:
                large[name] = Array(dimensions(name), shape, chunk, "float32", {"units": "uV"})
        return large

    def outline(self) -> xr.Dataset:
        """Return a corpus with this description and no signal, to check settings against."""
        coords = {name: ("recording", plain_array(column)) for name, column in self.table.items()}
        longest = self.table["n_samples"].max()
        variables = {}
        for name, channels in (("signal", self.channels), ("eog", self.eyes)):
            shape = (len(self.table), len(channels), longest)
            variables[name] = (dimensions(name), np.broadcast_to(np.float32("nan"), shape))
        names = {"channel": self.channels, "eog_channel": self.eyes}
        return xr.Dataset(variables, {**coords, **names}, self.attrs)


@dataclass(frozen=True)
class Job:
    """The recordings that a store is to hold, and how to make each.

    A task calls `produce(items, *sources)`, each argument with only its own recordings' entries.
    """

    layout: Layout
    produce: Produce
    items: Sequence[Any] | Mapping[int, Any]  # by the recording's number in the layout
    sources: Sequence[Sequence[Recording]] = ()  # for each array that they are made from
    # Neighbours with the same value here go to one task.
    together: Mapping[int, str] | None = None
    memo: Memo = field(default_factory=lambda: Memo(None, ""))
    # Says why recordings are made again although nothing of their own has changed.
    explain: Callable[["Update"], list[str]] = lambda update: []

    def inputs(self, batches: Sequence[Sequence[int]]) -> list[Each | Blocks[Any]]:
        """Return the arguments of `produce`, with a block for each batch of numbers."""
        sources = [ship(batched(recordings, batches)) for recordings in self.sources]
        return [Each(batched(self.items, batches)), *sources]


def update_store(
    store: Location,
    job: Job,
    around: Callable[["Update"], AbstractContextManager[Any]] = nullcontext,
    checking: AbstractContextManager[Any] | None = None,
) -> list[int]:
    """Make a store hold a job's recordings, and return the row of each. The caller holds the lock.

    `checking` is entered while the store is read to see what is left to do. `around` is then told
    of that, may refuse it, and is entered while it is done.
    """
    with checking or nullcontext():
        update = Update(store, job)
    with around(update):
        if update.is_needed:
            update.apply()
    job.memo.save()
    return update.rows


class Update:
    """What is left to do for a store to hold a job's recordings. Making one reads the store.

    A `number` is a recording's place in the layout, and a `row` its place in the store.
    """

    def __init__(self, store: Location, job: Job) -> None:
        self.store = store
        self.job = job
        self.layout = layout = job.layout
        self.earlier_attrs = root.known_attrs(store) or {}
        self.earlier = Manifest.read(store, self.earlier_attrs.get("manifest"))
        self._grids = _grids_in(store, layout.arrays({}))
        self._kept = self._find_kept()  # by number
        self._arrays = layout.arrays(self._grids if self._kept else {})
        self._grids = {
            name: Grid(store, name, array.chunk, array.dtype, array.separator)
            for name, array in self._arrays.items()
        }
        self.rows = self._assign_rows()  # by number
        self.pending = [number for number in range(len(layout.keys)) if number not in self._kept]
        self.n_kept = len(self._kept)
        self.is_needed = self._changes_anything()

    def remarks(self) -> list[str]:
        """Say why recordings that the store held are made again, if the cause is not their own."""
        return [*self.job.explain(self), *self._note_repairs()]

    def _note_repairs(self) -> list[str]:
        if not (self.earlier and self.earlier_attrs["complete"]):
            return []
        keys = [receipt.key for receipt in self.earlier.receipts]
        claimed = set(zip(self.earlier.columns["recording"], keys, strict=True))
        wanted = list(zip(self.layout.table["recording"], self.layout.keys, strict=True))
        damaged = [wanted[number][0] for number in self.pending if wanted[number] in claimed]
        return [repair_note(self.store, damaged)] if damaged else []

    def _changes_anything(self) -> bool:
        if self.pending or self._moves() or self.earlier is None:
            return True
        manifest = self._manifest({})
        attrs = self._attrs(digest_of(manifest.content())) | {"complete": True}
        is_same = all(self.earlier_attrs.get(name) == value for name, value in attrs.items())
        is_same &= bool(root.published_arrays(self.store))
        return not is_same or bool(arrays.faults_beside_chunks(self.store, manifest))

    def apply(self) -> None:
        """Move the kept recordings into their rows, make the others, and publish the store."""
        attempt = uuid.uuid4().hex
        self._lay_out(attempt)
        self.job.memo.save()
        batches = self._plan_writers()
        targets = Each(batched(list(zip(self.rows, self.layout.keys, strict=True)), batches))
        shared = (self._grids, attempt, len(self.layout.channels), self.job.produce)
        writes = map_blocks(writing.write_recordings, *shared, targets, *self.job.inputs(batches))
        moves = self._moves()
        sizes = [receipt.n_values for *_, receipt in moves]
        map_items(writing.move_recording, moves, self._grids, attempt, sizes=sizes)
        receipts = chain.from_iterable(writes.gather())
        self._commit(attempt, dict(zip(self.pending, receipts, strict=True)))

    def _plan_writers(self) -> list[list[int]]:
        """Return the numbers of the pending recordings that each task makes."""
        sizes = self.layout.table["n_samples"].to_numpy()[self.pending] * len(self.layout.channels)
        if self.job.together and self.pending:
            # A file's first recording takes its whole size. The others, at 0, then stay with it.
            files = pd.Series([self.job.together[number] for number in self.pending])
            file_sizes = pd.Series(sizes).groupby(files).transform("sum")
            sizes = file_sizes.where(~files.duplicated(), 0).to_numpy()
        return batched(self.pending, plan_tasks(sizes.tolist(), fewest=_FEWEST_WRITERS))

    def _find_kept(self) -> dict[int, Claim]:
        """Return the recordings whose chunks are in the store already, by number."""
        if self.layout.held:
            return {row: (row, held) for row, held in enumerate(self.layout.held) if held}
        wanted = set(self.layout.keys)
        claims = [claim for claim in self._read_claims() if claim[1].key in wanted]
        sizes = [receipt.n_values for _, receipt in claims]
        verdicts = map_items(writing.fits_receipt, claims, self._grids, sizes=sizes)
        by_key: dict[str, list[Claim]] = {}
        for claim in dict(compress(claims, verdicts)).items():  # one for each row
            by_key.setdefault(claim[1].key, []).append(claim)
        found = {}
        for number, key in enumerate(self.layout.keys):
            if by_key.get(key):
                found[number] = by_key[key].pop(0)
        return found

    def _read_claims(self) -> list[Claim]:
        published = dict(enumerate(self.earlier.receipts if self.earlier else []))
        claims = list(published.items())
        if self.earlier is None or root.current_attempt(self.store):
            rows = journal_rows(self.store)
            sizes = equal_sizes(len(rows), _JOURNALS_A_TASK)
            journal = map_items(partial(read_journal, self.store), rows, sizes=sizes)
            for row, receipt in zip(rows, journal, strict=True):
                if receipt and receipt != published.get(row):
                    claims.append((row, receipt))
        return claims

    def _assign_rows(self) -> list[int]:
        """Give each recording a row. Those that removed ones left are filled, to leave no gap."""
        n_rows = len(self.layout.keys)
        staying = {number: row for number, (row, _) in self._kept.items() if row < n_rows}
        free = iter(sorted(set(range(n_rows)) - set(staying.values())))
        return [staying[number] if number in staying else next(free) for number in range(n_rows)]

    def _moves(self) -> list[tuple[int, int, Receipt]]:
        moves = [(row, self.rows[number], receipt) for number, (row, receipt) in self._kept.items()]
        return [move for move in moves if move[0] != move[1]]

    def _manifest(self, made: dict[int, Receipt]) -> Manifest:
        receipts = {number: receipt for number, (_, receipt) in self._kept.items()} | made
        numbers = np.argsort(self.rows).tolist()  # by row
        columns = self.layout.columns()
        return Manifest(
            {name: [values[number] for number in numbers] for name, values in columns.items()},
            self.layout.coordinates(),
            [receipts[number] for number in numbers],
        )

    def _attrs(self, manifest: str) -> dict[str, Any]:
        content = self.layout.fingerprint
        attrs = {"key": content, **self.layout.attrs, "fingerprint": content, "manifest": manifest}
        return attrs | {"eegdask_format": root.FORMAT_VERSION}

    def _lay_out(self, attempt: str) -> None:
        if not self.layout.held:
            # The mark comes first and stays, so that an interrupted attempt is still known as ours.
            root.write_root(self.store, self.earlier_attrs, None)
            self._write_metadata()  # the journal is of no use without the shape of the chunks
        root.begin_attempt(self.store, attempt)

    def _write_metadata(self) -> dict[str, Any]:
        n_rows = len(self.rows)
        large = self._arrays.items()
        return {name: arrays.write_metadata(self.store / name, a, n_rows) for name, a in large}

    def _commit(self, attempt: str, made: dict[int, Receipt]) -> None:
        """Publish the store. Until the one write of its root, it is as it was, or incomplete."""
        root.confirm_attempt(self.store, attempt)
        manifest = self._manifest(made)
        self._settle_chunks(manifest)
        content = manifest.content()
        digest = digest_of(content)
        manifest_file(self.store, digest).write_bytes(content)
        published = self._write_metadata()
        small = manifest.arrays()
        for name, stored in array_names(small, self._arrays).items():
            published[stored] = arrays.write_small_array(self.store / stored, name, *small[name])
        for name in set(self.store.content()) - {*published, "progress", "zarr.json", LOCK_NAME}:
            node = (self.store / name / "zarr.json").read_json() or {}
            if node.get("node_type") == "array":  # a column that is no more
                (self.store / name).remove()
        (self.store / "progress/late_write.json").remove()  # a mark of format 1
        root.confirm_attempt(self.store, attempt)
        root.write_root(self.store, self._attrs(digest), published)
        root.begin_attempt(self.store, None)
        self._tidy(digest)

    def _settle_chunks(self, manifest: Manifest) -> None:
        """Confirm that every chunk arrived, and remove those that plain xarray would add."""
        receipts = dict(enumerate(manifest.receipts))
        unchecked = {row: receipts.pop(row) for row, held in enumerate(self.layout.held) if held}
        for grid in self._grids.values():
            found = grid.files()
            written = arrays.sealed_sizes(receipts, grid)
            if not written.items() <= found.items():
                raise writing.changed_meanwhile(self.store)
            for stray in found.keys() - written - arrays.sealed_sizes(unchecked, grid).keys():
                (self.store / stray).remove()

    def _tidy(self, digest: str) -> None:
        progress = self.store / "progress"
        for name in progress.names():
            if OUR_PARTIAL.fullmatch(name) or (name.startswith(PREFIX) and digest not in name):
                (progress / name).tidy_away()
        for name in (progress / "journal").names():
            # The others are of removed recordings, of killed writes, or of format 1.
            if not (name.isdecimal() and int(name) < len(self.rows)):
                (progress / "journal" / name).tidy_away()


def repair_note(store: Location, names: Sequence[str]) -> str:
    return f"Found damaged in {store.split()[1]}, and made again: {listing(names)}."


def _grids_in(store: Location, names: Iterable[str]) -> dict[str, Grid]:
    published = root.published_arrays(store)
    grids = {}
    for name in names:
        if metadata := published.get(name) or (store / name / "zarr.json").read_json():
            grids[name] = Grid.of(store, name, metadata)
    return grids
