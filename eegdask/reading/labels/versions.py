"""One recording that was saved at several steps of its processing, or in several formats."""

import re

import pandas as pd

from eegdask.corpus.identity.sketches import number_signals
from eegdask.errors import InputError, listing
from eegdask.formats import suffix_of
from eegdask.reading import bids
from eegdask.reading.entry import without_suffix
from eegdask.reading.survey import Part

VERSION = "file_version"  # a column for input.select alone
_STEP = re.compile(
    rf"_(?:{'|'.join(bids.VERSIONS)})-[^_/]+|[-_. ]?(?<![^\W_])(?:raw|eeg|epo|epochs|epoched"
    r"|clean|cleaned|filt|filtered|ica|pruned|reref|resampled|processed|preprocessed|preproc|copy"
    r"|backup)(?![^\W_])",
    re.I,
)


def version_of(name: str) -> str:
    """Return the parts of a path that name its processing and format, such as `clean.set`."""
    steps = [step.strip("-_. ") for step in _STEP.findall(without_suffix(name).rpartition("/")[2])]
    folders = [folder for folder in name.split("/")[:-1] if _STEP.fullmatch(folder)]
    return "_".join([*(folder for folder in folders if folder != "eeg"), *steps]) + (
        suffix_of(name) or ""
    )


def refuse_versions(table: pd.DataFrame, parts: list[Part]) -> None:
    """Refuse to count a recording once for each version. `table` has a row for each part."""
    by_original: dict[tuple[str, str, str], list[Part]] = {}
    for group, part in zip(table["group"], parts, strict=True):
        name = part.entry.name
        original = re.sub("/+", "/", _STEP.sub("", without_suffix(name))).strip("-_/ ")
        by_original.setdefault((group, original, part.name.removeprefix(name)), []).append(part)
    for versions in by_original.values():
        # Plain copies need no choice, since one of them is left out later.
        if len(versions) > 1 and number_signals([part.survey.log for part in versions]).max():
            raise InputError(
                f"{listing([part.name for part in versions])} are versions of one recording, which "
                f"would be counted more than once. Choose one, as with --set {_choice(versions)}"
            )


def _choice(versions: list[Part]) -> str:
    for entity in bids.VERSIONS:
        labels = {part.entry.columns.get(entity, "") for part in versions}
        if len(labels) == len(versions):
            return f"input.select.{entity}={max(labels)}"
    return f"input.select.{VERSION}={max(version_of(part.entry.name) for part in versions)}"
