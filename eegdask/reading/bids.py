"""BIDS: the entities in file names, and the sidecars that apply to a file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

# In its place below a dataset's root, a file counts even if its entities are misspelled.
RECORDING = re.compile(r"sub-[^/]+/(ses-[^/]+/)?eeg/sub-[^/]+_eeg\.\w+")
# MNE's pipelines end the names of what they derive in _raw and _epo.
_FILE_NAME = re.compile(r"sub-[^_/]+(_[a-z]+-[^_/]+)*_(eeg\.\w+|(raw|epo)\.fif)")
_COLUMNS = {"ses": "session", "task": "task", "acq": "acquisition", "run": "run"}
# Files that differ in these entities alone are versions of one recording.
VERSIONS = ("desc", "proc", "rec", "space")
_COLUMNS |= {entity: entity for entity in VERSIONS}
_SIDECAR = re.compile(
    r"(?:^|[_/])((?:channels|events|electrodes)\.tsv|(?:events|eeg|coordsystem)\.json)$"
)
_VISIT_TABLE = re.compile(
    r"sessions\.tsv|(.*/)?sub-[^/_]+_sessions\.tsv|(.*/)?sub-[^/_]+(_ses-[^/_]+)?_scans\.tsv"
)


def entities(name: str) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", PurePosixPath(name).name))


def is_named(name: str) -> bool:
    """Whether a file is named as in BIDS, wherever the dataset's root is."""
    return bool(RECORDING.fullmatch(name) or _FILE_NAME.fullmatch(PurePosixPath(name).name))


def is_derived(name: str) -> bool:
    is_below = not {"derivatives", "sourcedata"}.isdisjoint(name.split("/"))
    return is_below and is_named(name) and "_eeg." in name


def is_visit_table(name: str) -> bool:
    return bool(_VISIT_TABLE.fullmatch(name))


def columns_of(name: str) -> dict[str, str]:
    stated = entities(name)
    columns = {column: stated[key] for key, column in _COLUMNS.items() if key in stated}
    return {"subject": f"sub-{stated['sub']}", **columns, "condition": stated.get("task", "")}


def sidecars(name: str, by_folder: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Return a recording's sidecars by kind, the nearest last, as BIDS's inheritance has it."""
    stated = _entity_keys(name)
    by_kind: dict[str, list[str]] = {}
    for folder in PurePosixPath(name).parents[::-1]:
        for path in sorted(by_folder.get(str(folder), ()), key=len):
            match = _SIDECAR.search(path)
            # Positions have a space, which a recording lacks.
            is_of_positions = match and match[1] in ("electrodes.tsv", "coordsystem.json")
            own = {key for key in _entity_keys(path) if not (is_of_positions and key[0] == "space")}
            if match and own <= stated:
                by_kind.setdefault(match[1], []).append(path)
    return by_kind


def _entity_keys(name: str) -> set[tuple[str, str]]:
    """Return a name's entities. `run-01` and `run-1` are one, and letter case does not count."""
    keys = set()
    for entity, label in entities(name).items():
        keys.add((entity, label.lstrip("0") if entity == "run" else label.casefold()))
    return keys
