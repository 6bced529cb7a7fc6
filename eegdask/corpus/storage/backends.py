"""zarr's access to a location, for reading. Our own writes go through `Location`."""

from typing import Any

from zarr.storage import FsspecStore, LocalStore

from eegdask.core.nfs import look_again
from eegdask.core.paths import Location
from eegdask.core.remote import reaching, storage_options


def backend(location: Location) -> Any:
    if location.is_local:
        return _Local(location.url, read_only=True)
    with reaching(location.url):
        return _Remote.from_url(location.url, storage_options(location.url), read_only=True)


class _Local(LocalStore):
    """zarr fills in a chunk that seems to be missing, although another node may have written it."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None:
            look_again(self.root / key)
            content = await super().get(key, prototype, byte_range)
        return content


class _Remote(FsspecStore):
    """Its failures name their place."""

    def _url(self, key: str) -> str:
        return self.fs.unstrip_protocol(f"{self.path}/{key}")

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with reaching(self._url(key)):
            return await super().get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        with reaching(self._url(key)):
            return await super().exists(key)
