"""Identity is settled as data comes in, and checked once more before any test.

The check also refuses names that hold a visit, which would turn one person's nights into people.
"""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdask.core.roles import PART_WORDS, VISIT_WORDS
from eegdask.corpus.identity.copies import refuse_shared_signals
from eegdask.corpus.identity.people import (
    PAIRED,
    STATES,
    NamesakesError,
    are_paired,
    has_namesakes,
    identify_people,
)
from eegdask.errors import InputError, listing

# The attribute of a corpus whose subjects came from a name pattern or a participant table.
STATED = "subjects_stated"
# What a corpus and its features carry with them of who is who.
IDENTITY_ATTRS = ("group_by", PAIRED, STATED)
# Sleep-EDF's SC4ssN and ST7ssN are night N of subject ss.
_SLEEP_EDF = re.compile(r"(?P<subject>S(C4|T7)\d\d)(?P<session>\d)([A-Z]\w?)?(-PSG)?", re.I)
_WORD = re.compile(r"\d+|[A-Z]?[a-z]+|[^\W\d_]+")
_COUNTED = {*VISIT_WORDS, *PART_WORDS, "segment"}
_NO_PERSON = (STATES | _COUNTED) - {"w", "up"}
_DATE = r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d"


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


def night_in(name: str) -> dict[str, str]:
    """Return the subject and the session of a name from Sleep-EDF, and nothing for another."""
    match = _SLEEP_EDF.fullmatch(name)
    return match.groupdict() if match else {}


def refuse_visits_as_people(table: pd.DataFrame, attrs: Mapping[str, Any]) -> None:
    """Refuse subjects of one group whose names say that they are one person."""
    if attrs.get(STATED):
        return
    subjects = table.drop_duplicates(["group", "subject"])
    names = subjects["subject"].str.rpartition("/")[2]
    files = subjects.get("recording", names).astype(str).str.rpartition("/")[2]
    are_files = all(file.startswith(f"{name}.") for file, name in zip(files, names, strict=True))
    if are_files:
        _refuse_folders_of_people(table)
    persons = subjects["subject"].map(_without_visit)
    if not names.str.contains(_DATE).any():
        numbered = persons.groupby(subjects["group"]).transform(_up_to_the_first_number)
        n_visits = numbered.groupby([subjects["group"], numbered]).size()
        # A site's number may come first too, but there are fewer sites than people at each.
        persons = numbered if are_files or len(n_visits) > n_visits.max() else persons
    shared = subjects.assign(subject=persons).duplicated(["group", "subject"], keep=False)
    if not shared.any():
        return
    first = shared & (persons == persons[shared].iloc[0])
    remedy = (
        "Give each person one `subject`, and put the visit in a column `session`. If they are "
        "relatives, give `related`."
    )
    if are_files:
        remedy = (
            'Say which part of a name is the person with input.name_pattern, as in "{subject}_'
            '{session}" or "{subject:4}{run}". With "{subject}", each file is a person.'
        )
    raise InputError(
        f"{listing(sorted(subjects['subject'][first]), 3)} seem to be one person, who would count "
        f"as several. {remedy}"
    )


def _refuse_folders_of_people(table: pd.DataFrame) -> None:
    """Refuse files that were taken for people, where it may be their folders that are."""
    paths = table["recording"].str.split("#").str[0]
    nested = table.assign(folder=paths.str.rpartition("/")[0])[paths.str.count("/") > 1]
    if nested.empty:
        return
    last = nested["folder"].str.rpartition("/")[2]
    nested = nested[~last.isin([name for name in last.unique() if _names_a_visit(name)])]
    sizes = nested.groupby(["group", "folder"])["subject"].nunique().groupby("group")
    is_spread = (nested.groupby(["group", "subject"])["folder"].nunique() > 1).any()
    if is_spread or ((sizes.size() > sizes.median()) & (sizes.max() > 1)).any():
        raise InputError(
            f"The folders {listing(sorted(set(nested['folder'])), 3)} may each be one person's. If "
            'so, set input.name_pattern to "{group}/{subject}/{session}". If each file is named '
            'after its person, set it to "{subject}".'
        )


def _names_a_visit(folder: str) -> bool:
    words = {word.casefold() for word in _WORD.findall(folder) if not word.isdigit()}
    return bool(words and words <= _NO_PERSON | {"t", "v", "eeg"}) or bool(re.search(_DATE, folder))


def _without_visit(name: str) -> str:
    """Return a name without its visit, as `p 01` for `p01_night2`, unless nothing would remain."""
    if night := night_in(name):
        return night["subject"]
    words = [word.casefold() for word in _WORD.findall(name)]
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word not in _NO_PERSON and not (word.isdigit() and before in _COUNTED)
    ]
    return " ".join(kept) if kept and kept != words else name


def _up_to_the_first_number(names: pd.Series) -> pd.Series:
    """Return each name up to the first number that differs among them: `S 001` for `S001R03`."""
    split = [_WORD.findall(name) for name in names]
    for place, words in enumerate(zip(*split, strict=False)):
        if len(set(words)) > 1 and all(word.isdigit() for word in words):
            return pd.Series([" ".join(of[: place + 1]) for of in split], names.index)
    return names
