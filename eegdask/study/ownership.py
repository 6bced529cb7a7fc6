"""What in an output folder a run has made. Nothing else there is replaced or removed."""

from eegdask.core.paths import Location, not_ours
from eegdask.corpus.private_names import TABLE
from eegdask.corpus.storage.root import known_attrs
from eegdask.results.record import Record, StageRecord

# The stages that make a store, with its name.
STORES = {"ingest": "corpus.zarr", "clean": "cleaned.zarr", "measure": "features.zarr"}


def made_store(out: Location, stage: str, earlier: Record | None) -> bool:
    """Whether the stage's store is the one that the run of the record `earlier` left."""
    store = out / STORES[stage]
    attrs = known_attrs(store) or {}
    if earlier is None or stage not in earlier["stages"]:
        # Earlier releases entered a stage only once its store was whole.
        return attrs.get("complete") is False and not (earlier and earlier["complete"])
    key = earlier["stages"][stage]["key"]
    if key is None or not attrs.get("complete"):  # it was interrupted, or is damaged
        return key is None or (store / "progress").exists()
    return attrs["eegdask_format"] == 1 or attrs["fingerprint"] == key


def check_stores(out: Location, stages: list[str], earlier: Record | None) -> None:
    """Refuse if a store of these stages would replace something of the user's."""
    for stage in stages:
        if not ((out / STORES[stage]).is_empty() or made_store(out, stage, earlier)):
            raise not_ours(out / STORES[stage])


def check_table_of_names(out: Location) -> None:
    """Refuse if a file of the user's has the name of the table of private names."""
    content = (out / f"{TABLE}.csv").read_bytes()
    if content is not None and b"number,name,subject\r\n" not in content[:30]:
        raise not_ours(out / f"{TABLE}.csv")


def files_of(stage: StageRecord) -> dict[str, str | None]:
    """Return the files of a stage in run.json, each with its hash where that is known."""
    # run.json can be edited; never follow it elsewhere.
    tables = filter(str.isidentifier, stage["tables"])
    possible = [f"{name}.{suffix}" for name in tables for suffix in ("parquet", "csv")]
    listed = stage.get("files", dict.fromkeys(possible))  # the first releases listed none
    return {name: listed[name] for name in possible if name in listed}


def was_edited(file: Location, digest: str | None) -> bool:
    """Whether the user has saved over a CSV file. A Parquet file that differs is damaged."""
    return file.url.endswith(".csv") and bool(digest) and file.digest() not in (None, digest)
