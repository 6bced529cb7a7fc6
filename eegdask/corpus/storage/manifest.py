"""What a store says that it holds: each recording's labels, and the receipt for its chunks."""

import json
import sys
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.core.paths import Location, digest_of
from eegdask.corpus.dataset import plain_array
from eegdask.corpus.storage.chunks import Seal

PREFIX = "manifest-"


class Seals(Mapping[str, dict[str, Seal]]):
    """One recording's, by variable and index. As dicts, a large store's would fill the client."""

    __slots__ = ("_numbers", "_places")

    def __init__(self, seals: Mapping[str, Mapping[str, Seal]]) -> None:
        self._places = _places_of(tuple((name, *own) for name, own in seals.items()))
        self._numbers = array("q")
        for own in seals.values():
            for seal in own.values():
                self._numbers.extend(seal)

    def __getitem__(self, variable: str) -> dict[str, Seal]:
        places = self._places[variable].items()
        return {index: self._numbers[at : at + 2].tolist() for index, at in places}

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    @property
    def n_bytes(self) -> int:
        return sum(self._numbers[::2])


@lru_cache(maxsize=256)  # recordings with the same chunks share one
def _places_of(indices: tuple[tuple[str, ...], ...]) -> dict[str, dict[str, int]]:
    """Return where each seal begins among all numbers, from each variable's name and indices."""
    starts = count(step=2)
    return {name: {index: next(starts) for index in own} for name, *own in indices}


class Receipt(NamedTuple):
    """Only a claim, until the chunks in its row are found to fit it."""

    key: str  # a hash of all that the recording's samples were made from
    seals: Seals  # any other chunk is all NaN
    log: dict[str, Any]  # what making it recorded

    @classmethod
    def of(cls, key: str, seals: Mapping[str, Mapping[str, Seal]], log: Any) -> "Receipt":
        return cls(key, Seals(seals), {sys.intern(name): value for name, value in log.items()})

    @property
    def n_values(self) -> int:
        """The size of its chunks, in the planner's values of four bytes."""
        return self.seals.n_bytes // 4


@dataclass(frozen=True)
class Manifest:
    columns: dict[str, list[Any]]  # along `recording`. `log` is as before the signal was made.
    coordinates: dict[str, list[Any]]  # the others, such as `channel`
    receipts: list[Receipt]

    @classmethod
    def read(cls, store: Location, digest: str | None) -> "Manifest | None":
        """Read the manifest that the root names. Returns None if it is lost or damaged."""
        content = manifest_file(store, digest).read_bytes() if digest else None
        if content is None or digest_of(content) != digest:
            return None
        # As `content` wrote it, and one receipt at a time, so that few are ever dicts.
        text = content.decode()
        decode = json.JSONDecoder().raw_decode
        columns, end = decode(text, len("["))
        coordinates, end = decode(text, end + len(", "))
        receipts = []
        end += len("[")
        while text[end] != "]":
            fields, end = decode(text, end + len(", "))
            receipts.append(Receipt.of(*fields))
        return cls(columns, coordinates, receipts)

    @property
    def variables(self) -> list[str]:
        """The large arrays."""
        return list(dict.fromkeys(name for receipt in self.receipts for name in receipt.seals))

    def content(self) -> bytes:
        return json.dumps([self.columns, self.coordinates, self.receipts], default=dict).encode()

    def arrays(self) -> dict[str, tuple[str, np.ndarray]]:
        """Return the store's small arrays by name, each with its dimension."""
        earlier = map(json.loads, self.columns.get("log", ["{}"] * len(self.receipts)))
        logs = map(merged_log, earlier, [receipt.log for receipt in self.receipts])
        columns = self.columns | {"log": list(map(json.dumps, logs))}
        arrays = {name: ("recording", plain_array(pd.Series(columns[name]))) for name in columns}
        for name, values in self.coordinates.items():
            arrays[name] = (dimension_of(name), plain_array(pd.Series(values)))
        return arrays


def dimension_of(coordinate: str) -> str:
    along = {
        "length": "pattern",
        "onset": "epoch",
        "channel_a": "channel_pair",
        "channel_b": "channel_pair",
    }
    return along.get(coordinate, coordinate)


def merged_log(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    if not later:
        return earlier
    return earlier | later | {"notes": [*earlier.get("notes", []), *later.get("notes", [])]}


def manifest_file(store: Location, digest: str) -> Location:
    """Return a manifest's file. It is named by its content, so that a new one replaces no other."""
    return store / f"progress/{PREFIX}{digest}.json"


def write_journal(store: Location, row: int, receipt: Receipt) -> None:
    """Note that a row is written, so that an interrupted attempt's work is not lost."""
    (store / f"progress/journal/{row}").write_unconfirmed(_sealed_json(receipt))


def read_journal(store: Location, row: int) -> Receipt | None:
    fields = _unsealed_json((store / f"progress/journal/{row}").read_bytes())
    return None if fields is None else Receipt.of(*fields)


def journal_rows(store: Location) -> list[int]:
    return sorted(int(name) for name in (store / "progress/journal").names() if name.isdecimal())


class Memo:
    """What was found out about single recordings, by keys that say all that it depends on.

    It is never out of date, and losing it costs only time.
    """

    def __init__(self, store: Location | None, name: str) -> None:
        self._file = store and store / f"progress/{name}.json"
        self._saved = (self._file and _unsealed_json(self._file.read_bytes())) or {}
        self._used: dict[str, Any] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._used or key in self._saved

    def __getitem__(self, key: str) -> Any:
        if key not in self._used:
            self._used[key] = self._saved[key]
        return self._used[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._used[key] = value

    def save(self) -> None:
        """Keep what was used, and forget the rest."""
        if self._file and self._used.keys() != self._saved.keys():
            self._file.write_unconfirmed(_sealed_json(self._used))
            self._saved = dict(self._used)


def _sealed_json(value: Any) -> bytes:
    content = json.dumps(value, default=dict).encode()
    return b'["%s", %s]' % (digest_of(content).encode(), content)


def _unsealed_json(sealed: bytes | None) -> Any:
    """Return the value that `_sealed_json` was given, or None if it is missing or damaged."""
    head, _, rest = (sealed or b"").partition(b", ")
    content = rest[:-1]
    return json.loads(content) if head == b'["%s"' % digest_of(content).encode() else None
