"""Identity is settled as data comes in, and checked once more before any test."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdask.corpus.identity.copies import refuse_shared_signals
from eegdask.corpus.identity.people import PAIRED, has_namesakes, refuse_namesakes
from eegdask.corpus.identity.visits import STATED, refuse_visits_as_people

# What a corpus and its features carry with them of who is who.
IDENTITY_ATTRS = ("group_by", PAIRED, STATED)


def identity_attrs(table: pd.DataFrame, are_stated: bool = False) -> dict[str, bool]:
    """Return what to remember of a table in which `identify_people` has named everyone."""
    facts = {PAIRED: has_namesakes(table), STATED: are_stated}
    return {name: True for name, holds in facts.items() if holds}


def check_identity(table: pd.DataFrame, attrs: Mapping[str, Any]) -> None:
    """Refuse to test recordings whose subjects are not one person each.

    A corpus may have been joined or relabelled in xarray, or stored by an earlier release.
    """
    refuse_namesakes(table, attrs)
    refuse_visits_as_people(table, attrs)
    refuse_shared_signals(table)
