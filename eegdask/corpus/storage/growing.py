"""A store that a user has named may grow, but never loses a recording or a channel."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from eegdask.corpus.identity.sketches import number_signals
from eegdask.corpus.storage.manifest import Manifest
from eegdask.corpus.storage.root import published_arrays
from eegdask.corpus.storage.update import Layout, Update
from eegdask.errors import InputError, listing, warn

_Columns = Mapping[str, Sequence[Any]]


@contextmanager
def only_growing(update: Update, is_explained: bool = False) -> Iterator[None]:
    """Refuse an update that would lose anything, and warn of what it makes again."""
    remarks = update.remarks()
    _refuse_a_loss(update, is_explained or bool(remarks))
    for remark in remarks:
        warn(remark)
    yield


def _refuse_a_loss(update: Update, is_explained: bool) -> None:
    """Raise unless the update keeps everything that the store holds.

    An update that makes every recording again would replace the store. That is allowed only if it
    `is_explained` by the corpus having grown or by damage, or follows new names of the subjects or
    a new release.
    """
    store, earlier, n_kept = update.store, update.earlier, update.n_kept
    if earlier is None:  # the store is new, is of format 1, or has lost its manifest
        is_replaced = n_kept < published_arrays(store).get("recording", {"shape": [0]})["shape"][0]
    else:
        lost, is_outdated = _compare(earlier, update.layout)
        channels = set(earlier.coordinates.get("channel", []))
        if lost := lost or sorted(channels - set(update.layout.channels)):
            remedy = "Give the whole corpus, or choose another path."
            if not any({"sketch", "digest"} & log.keys() for log in _logs(earlier.columns)):
                remedy = "It has no sketches by which to recognise them, so choose another path."
            raise InputError(
                f"{store} holds recordings or channels that this corpus lacks: "
                f"{listing(lost, 3)}. {remedy}"
            )
        is_resumed = not update.earlier_attrs["complete"]
        is_replaced = not (n_kept or is_explained or is_outdated or is_resumed)
    if is_replaced:
        raise InputError(
            f"{store} was made from other signals, of another corpus. Choose another path."
        )


def _compare(earlier: Manifest, layout: Layout) -> tuple[list[str], bool]:
    """Return the store's recordings that the layout lacks, and whether all may be made again.

    Recordings are told apart by their signals, since those from memory are named by their places.
    """
    held, given = earlier.columns, layout.columns()
    logs = [_logs(held), _logs(given)]
    numbers = number_signals([*logs[0], *logs[1]]).tolist()
    old = _paired(numbers[: len(earlier.receipts)], held, "condition")
    new = _paired(numbers[len(earlier.receipts) :], given, "condition")
    keys = [receipt.key for receipt in earlier.receipts]
    remade = _unmatched(keys, Counter(layout.keys))
    offered = Counter(new[row] for row in _unmatched(layout.keys, Counter(keys)))
    absent = [remade[place] for place in _unmatched([old[row] for row in remade], offered)]
    lost = [f"{held['recording'][row]} (subject {held['subject'][row]})" for row in absent]
    # A subject's name seeds its ICA, and a store without sketches is of an earlier release.
    is_renamed = not set(_paired(old, held, "subject")) <= set(_paired(new, given, "subject"))
    return lost, is_renamed or len({any("sketch" in log for log in own) for own in logs}) > 1


def _logs(columns: _Columns) -> list[dict[str, Any]]:
    return list(map(json.loads, columns.get("log", ["{}"] * len(columns["recording"]))))


def _paired(values: list[Any], columns: _Columns, name: str) -> list[tuple[Any, Any]]:
    return list(zip(values, columns.get(name, [""] * len(values)), strict=True))


def _unmatched(values: Sequence[Any], partners: Counter[Any]) -> list[int]:
    """Return the places of the values for which no equal partner is left."""
    places = []
    for place, value in enumerate(values):
        partners[value] -= 1
        if partners[value] < 0:
            places.append(place)
    return places
