"""A signal array of a store, as it was when the store was opened."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegdask.core.paths import Location, fingerprint
from eegdask.corpus.local_chunks import LocalChunks
from eegdask.errors import InputError

_ENCODING_KEY = "eegdask_stored_as"


class Stored:
    """zarr reads a chunk that is gone as NaN, so each read confirms that the array is the same."""

    def __init__(self, array: Any, location: Location) -> None:
        self._array = array
        self._location = location
        self._files = LocalChunks.of(array, location)
        self._id = array.attrs.get("id")
        self.shape = array.shape
        self.dtype = array.dtype
        self.ndim = array.ndim

    def __getitem__(self, where: Any) -> np.ndarray:
        values = self._files.read(where) if self._files else None
        if values is None:
            values = self._array[where]
        metadata = (self._location / "zarr.json").read_json()
        if metadata is None or metadata["attributes"].get("id") != self._id:
            raise InputError(
                f"{self._location} was removed or replaced after it was opened, or a worker "
                "cannot see it. Open the store again."
            )
        return values

    def variable(self, dimensions: tuple[str, ...]) -> xr.Variable:
        # Named by its content. Dask would take another array at the same address for this one.
        name = f"stored-{fingerprint(self._location.url, self._id, self.shape)}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        lazy = da.from_array(self, self._array.chunks, name=name, meta=meta)
        return xr.Variable(dimensions, lazy, {"units": "uV"}, {_ENCODING_KEY: (name, self)})


def untouched_source(signal: xr.DataArray) -> Stored | None:
    """The stored array, if `signal` has been neither changed nor persisted since it was opened."""
    name, stored = signal.encoding.get(_ENCODING_KEY, (None, None))
    is_same = name == signal.data.name and f"original-{name}" in signal.data.dask.layers
    return stored if is_same else None
