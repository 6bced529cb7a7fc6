"""Keeping a run that was taken over, and its workers, from changing its successor's store.

Workers hold no lock, and a lock can lapse unseen. So the store itself says what is being written.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from eegdask.core.lock import taken_over
from eegdask.core.paths import Location, guarded
from eegdask.corpus.backends import attributes

_LATE_WRITE = "progress/late_write.json"


@dataclass(frozen=True)
class Attempt:
    """Two with the same key write the same values, so neither can harm the other."""

    store: Location
    key: list[str]

    def is_current(self) -> bool:
        return attributes(self.store / "progress").get("key") == self.key

    def confirm(self) -> None:
        if not self.is_current():
            raise taken_over(self.store)
        self.store.confirm_ours()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A process can stall for any time between `confirm` and its write.

        That cannot be prevented, so it is found out afterwards, and the store is marked.
        """
        try:
            yield
        finally:
            if not self.is_current():
                with guarded(None):
                    _mark_late_write(self.store)
                raise taken_over(self.store)


def has_late_write(store: Location) -> bool:
    """Whether a run may have written here after it was taken over."""
    return (store / _LATE_WRITE).read_json() is not None


def _mark_late_write(store: Location) -> None:
    if "eegdask_format" not in attributes(store):
        return  # it was removed
    (store / _LATE_WRITE).write_json({})
    if not attributes(store).get("complete"):  # read again: it may have been published just now
        return
    for name in ("signal", "eog"):
        file = store / name / "zarr.json"
        if metadata := file.read_json():
            metadata["attributes"]["id"] = uuid.uuid4().hex  # stops those who have it open
            file.write_json(metadata)
