"""Identity is settled as data comes in, and checked once more before any test."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdask.corpus.identity.copies import refuse_shared_signals
from eegdask.corpus.identity.people import (
    PAIRED,
    NamesakesError,
    are_paired,
    has_namesakes,
    identify_people,
)
from eegdask.corpus.identity.visits import STATED, refuse_visits_as_people
from eegdask.errors import InputError, listing

# What a corpus and its features carry with them of who is who.
IDENTITY_ATTRS = ("group_by", PAIRED, STATED)


def identity_attrs(table: pd.DataFrame, are_stated: bool = False) -> dict[str, bool]:
    """Return what to remember of a table in which `identify_people` has named everyone."""
    facts = {PAIRED: has_namesakes(table), STATED: are_stated}
    return {name: True for name, holds in facts.items() if holds}


def identify_in_memory(
    table: pd.DataFrame, numbered_within_groups: bool | None
) -> tuple[list[str], dict[str, bool]]:
    """Name each person, in place, and return the notes and the attributes to remember.

    Namesakes that stay in doubt are refused only by a test, since counting and mining motifs give
    the same whether or not they are one person.
    """
    try:
        return identify_people(table, numbered_within_groups), identity_attrs(table)
    except NamesakesError:
        if are_paired(table, {}):  # the test would not ask again
            raise
        return [], {}


def check_identity(table: pd.DataFrame, attrs: Mapping[str, Any]) -> None:
    """Refuse to test recordings whose subjects are not one person each.

    A corpus may have been joined or relabelled in xarray, or stored by an earlier release.
    """
    if not are_paired(table, attrs):
        raise InputError(
            f"The groups {listing(sorted(set(table['group'])))} share subjects' names. Make the "
            "corpus with numbered_within_groups=True if each group numbers its own people, or "
            "False if they are the same. In a corpus that you joined, give each person their own "
            f"`subject`, or use assign_attrs({PAIRED}=True)."
        )
    refuse_visits_as_people(table, attrs)
    refuse_shared_signals(table)
