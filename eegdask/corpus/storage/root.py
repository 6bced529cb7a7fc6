"""The root of a store, whose one write publishes it, and the mark of the attempt to change it."""

from typing import Any

from eegdask.core.lock import taken_over
from eegdask.core.paths import Location
from eegdask.errors import InputError

FORMAT_VERSION = 2
_GROUP: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}


def attributes(group: Location) -> dict[str, Any]:
    """Read the attributes of a zarr group. They are empty if there is no group."""
    metadata = (group / "zarr.json").read_json() or {}
    return metadata.get("attributes", {})


def known_attrs(store: Location) -> dict[str, Any] | None:
    """Read the attributes that eegdask wrote here, or None. A newer format is refused."""
    attrs = attributes(store)
    if "eegdask_format" not in attrs:
        return None
    if attrs["eegdask_format"] > FORMAT_VERSION:
        raise InputError(
            f"{store} has store format {attrs['eegdask_format']}, and this eegdask reads "
            f"up to {FORMAT_VERSION}. Upgrade eegdask."
        )
    return attrs


def published_arrays(store: Location) -> dict[str, Any]:
    """Read the metadata of the arrays that readers see, by name."""
    root = (store / "zarr.json").read_json() or {}
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def write_root(store: Location, attrs: dict[str, Any], arrays: dict[str, Any] | None) -> None:
    """Write the root, which publishes `arrays`. Without them it marks the store as incomplete."""
    attrs = attrs | {"eegdask_format": FORMAT_VERSION, "complete": arrays is not None}
    root = _GROUP | {"attributes": attrs}
    if arrays is not None:
        listed = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root["consolidated_metadata"] = listed
    (store / "zarr.json").write_json(root)


def current_attempt(store: Location) -> str | None:
    """Read the name of the attempt that is writing, or was interrupted."""
    return attributes(store / "progress").get("key")


def begin_attempt(store: Location, key: str | None) -> None:
    (store / "progress/zarr.json").write_json(_GROUP | {"attributes": {"key": key}})


def confirm_attempt(store: Location, key: str) -> None:
    """Raise unless the store says that it is this attempt's turn to write.

    Workers hold no lock, and a lock can lapse unseen.
    """
    if current_attempt(store) == key:
        return
    if attributes(store):
        raise taken_over(store)
    raise InputError(
        f"A worker cannot see {store}, or it was removed. The client and all workers need the "
        "same folder at the same path, or an address such as s3://."
    )
