"""The names of a store's small arrays. A participant column's name is any text, and no path."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from eegdask.core.paths import fingerprint
from eegdask.corpus.dataset import OWN_VARIABLES

REAL_NAME = "eegdask_column"  # the attribute of an array that is stored under another name
# What every file system takes for one folder. zarr reserves two underscores at the start.
_ORDINARY = re.compile(r"(?!__)\w[\w .,()+%&=-]*(?<![ .])")
_RESERVED = re.compile(r"progress|zarr\.json|(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
_MOST_BYTES = 100


def array_names(names: Collection[str], large: Collection[str]) -> dict[str, str]:
    """Return the name under which each small array is stored, which is usually its own."""
    n_alike = Counter(map(_folded, {*names, *large, *OWN_VARIABLES}))

    def is_ordinary(name: str) -> bool:
        if not _ORDINARY.fullmatch(name) or len(name.encode()) > _MOST_BYTES:
            return False
        # Some file systems ignore case. Of names that are then equal, the lower-case one stays.
        is_distinct = n_alike[_folded(name)] == 1 or name == _folded(name)
        return is_distinct and not _RESERVED.fullmatch(_folded(name))

    return {name: name if is_ordinary(name) else f"column_{fingerprint(name)}" for name in names}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
