"""Who is one person: the rule for files, arrays, MNE objects and tables alike.

Every table here has a row for each recording, with at least `subject` and `group`.
"""

import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import pandas as pd

from eegdask.core.labels import folded, subject_key, usual_spellings
from eegdask.core.roles import SEX, STATE_WORDS, VISIT_WORDS, VISITS, words_in
from eegdask.core.text import column_key
from eegdask.errors import InputError, listing

# The attribute of a corpus in which a subject's name is known to mean one person in every group.
PAIRED = "paired_by_name"
# Words in the names of groups. Nobody is in two kinds of people.
_PEOPLE = {
    "patient", "patients", "pat", "controls", "healthy", "hc", "case", "cases", "td", "typical",
    "adhd", "asd", "autism", "mdd", "depression", "epilepsy", "schizophrenia", "sz", "scz",
    "ptsd", "ocd", "alzheimer", "alzheimers", "ad", "mci", "ftd", "dementia", "parkinson",
    "parkinsons", "pd", "stroke", "tbi", "insomnia", "dyslexia",
}  # fmt: skip
# As conditions, these would name what a person saw or heard.
_DEMOGRAPHIC = {"young", "elderly", "children", "adults", "male", "female", "men", "women"}
# A control may be a person or a condition.
_CONTROL = {"control", "ctrl", "ctl", "norm", "normal"}
# The same people go through these.
STATES = {
    *STATE_WORDS, *VISIT_WORDS, "pre", "post", "before", "after", "baseline", "followup", "follow",
    "up", "test", "retest", "resting", "eyes", "on", "off", "morning", "evening", "first", "second",
    "time", "move", "movement", "imagery", "face", "faces", "house", "houses", "target", "standard",
    "congruent", "incongruent", "cond",
}  # fmt: skip
# These may be the arms of a trial, or the periods of a crossover.
_TREATMENTS = {
    "drug", "placebo", "sham", "active", "stim", "stimulation", "exercise",
    "condition", "deprived", "deprivation",
    "caffeine", "alcohol", "music", "meditation", "stress", "fatigue", "training",
}  # fmt: skip
_NEARLY_ALL = 0.8  # of the names. So many in several groups are a paired design with dropouts.


class NamesakesError(InputError):
    """Nothing says whether subjects of one name in several groups are one person."""


def unify_spellings(table: pd.DataFrame) -> list[str]:
    """Give labels that `folded` takes for one a single spelling, in place. Returns notes."""
    notes = []
    for name in table.columns.difference(["recording", "log"]):
        if table[name].dtype.kind in "biuf":
            continue
        usual = usual_spellings(table[name], subject_key if name == "subject" else folded)
        changed = usual[usual != usual.index].to_dict()
        if not changed:
            continue
        table[name] = table[name].replace(changed)
        pairs = [f"{old!r} as {new!r}" for old, new in changed.items()]
        notes.append(f"In the column {name}, read {listing(pairs)}.")
    return notes


def identify_people(
    table: pd.DataFrame, numbered_within_groups: bool | None, *, are_visits: bool = False
) -> list[str]:
    """Give each person one name of their own, in place. Returns notes.

    Where patient 1 is not control 1, they become `patients/1` and `controls/1`. `are_visits` says
    that the groups were made from conditions or sessions, which the same people go through.
    """
    as_given = table["subject"].copy()
    notes = unify_spellings(table)
    if not has_namesakes(table) or numbered_within_groups is False:
        return notes
    kinds = {group: str(group) for group in table["group"].dropna().unique()}
    if not numbered_within_groups:
        is_by_spelling = not has_namesakes(table.assign(subject=as_given))
        kinds = _kinds_of_people(table, are_visits, is_by_spelling)
    if kinds:
        prefixes = (table["group"].map(kinds) + "/").fillna("")
        table["subject"] = (prefixes + table["subject"]).astype(object)
    if kinds and not numbered_within_groups:
        notes.append(
            "Subjects of one name in several groups were taken for different people. If they are "
            "the same, set numbered_within_groups to false."
        )
    return notes


def has_namesakes(table: pd.DataFrame) -> bool:
    """Whether some subject's name is in several groups."""
    is_labelled = pd.notna(table["subject"].to_numpy()) & pd.notna(table["group"].to_numpy())
    subjects, groups = (table[name].to_numpy()[is_labelled] for name in ("subject", "group"))
    return len(set(zip(subjects, groups, strict=True))) > len(set(subjects))


def stated_numbering(stated: bool | None, attrs: Mapping[str, Any]) -> bool | None:
    """Return what the user says of the numbering, or else what was settled for this corpus."""
    return False if stated is None and attrs.get(PAIRED) else stated


def names_visits(group_by: Iterable[str]) -> bool:
    """Whether groups that are made from these columns hold the same people."""
    return any(column_key(name) in (*VISITS, "task") for name in group_by)


def names_people(groups: Iterable[str]) -> bool:
    """Whether these are named as patients and controls are, and not as a person's conditions."""
    words = _words_of(groups)
    return bool(words & _PEOPLE or (words & _CONTROL and not words & (STATES | _TREATMENTS)))


def _words_of(groups: Iterable[str]) -> set[str]:
    words = {word for group in set(groups) for word in words_in(str(group))}
    return words | {word.rstrip("0123456789") for word in words}


def _kinds_of_people(table: pd.DataFrame, are_visits: bool, is_by_spelling: bool) -> dict[str, str]:
    """Return each group's kind of people, or nothing if a name is one person in all groups."""
    members = table[["subject", "group"]].dropna().drop_duplicates()
    groups = sorted(members["group"][members["subject"].duplicated(keep=False)].unique())
    members = members[members["group"].isin(groups)]
    # "patients_pre" and "patients_post" are one kind of people, in two states.
    kinds = {group: _without_states(group) for group in groups}
    is_a_slip = members["group"].value_counts().min() == 1 and any(
        words_in(one) == words_in(other) for one, other in combinations(groups, 2)
    )
    if is_a_slip:
        raise InputError(
            f"The groups {listing(groups)} differ only in punctuation, and one has a single "
            "subject, who is in the other too. Spell them alike."
        )
    if len(set(kinds.values())) == 1:
        return {}
    if len(set(kinds.values())) == len(groups) or not all(kinds.values()):
        kinds = {group: group for group in groups}
    telling = _PEOPLE if are_visits else _PEOPLE | _DEMOGRAPHIC
    if len({frozenset(_words_of([group]) & telling) for group in groups}) > 1:
        return kinds
    if are_visits:
        return {}
    n_groups = members["subject"].value_counts()
    share_in_several = (n_groups > 1).mean()
    has_controls = names_people(groups) and _words_of(groups) & _CONTROL
    if has_controls and share_in_several < _NEARLY_ALL:
        return kinds
    is_complete = (n_groups == len(groups)).all()
    is_paired = (is_complete and _may_be_states(groups)) or not _may_be_counts(
        members, share_in_several
    )
    if is_paired and not (names_people(groups) or is_by_spelling or _differ_as_people(table)):
        return {}
    raise NamesakesError(
        f"The groups {listing(groups)} share the subjects "
        f"{listing(sorted(n_groups.index[n_groups > 1]), 3)}. If each group numbers its own "
        "people, set numbered_within_groups to true. If these are the same people, who are to be "
        "compared with themselves, set it to false."
    )


def _without_states(group: str) -> str:
    words = words_in(group)
    kept = [word for word in words if not STATES & _words_of([word])]
    return "_".join(word for word in kept if not word.isdigit() or kept == words)


def _may_be_states(groups: list[str]) -> bool:
    """Whether some group is named as a state or a treatment is, or all only as A, B or T1 are."""
    are_letters = all(re.fullmatch(r"[^\W\d]?[-_ ]?\d*", group) for group in groups)
    return are_letters or bool(_words_of(groups) & (STATES | _TREATMENTS))


def _may_be_counts(members: pd.DataFrame, share_in_several: float) -> bool:
    """Whether the groups may each have counted their own people."""
    digits = members["subject"].str.extract(r"(\d{1,15})\D*$", expand=False)
    if digits.isna().any():
        return False
    spans = digits.astype("int64").groupby(members["group"]).agg(["min", "max", "size"])
    is_unbroken = (spans["max"] - spans["min"] + 1 == spans["size"]).all()
    return share_in_several < _NEARLY_ALL or bool(is_unbroken and spans["min"].nunique() == 1)


def _differ_as_people(table: pd.DataFrame) -> bool:
    """Whether namesakes differ in sex, or in age by more than one order of the visits explains."""
    for name in table:
        by_group = table.groupby(["subject", "group"])[name]
        if column_key(name) in SEX and (table.groupby("subject")[name].nunique() > 1).any():
            return True
        if column_key(name) == "age" and table[name].dtype.kind in "iuf":
            steps = by_group.mean().unstack().diff(axis=1)
            if ((steps.min() < -1) & (steps.max() > 1)).any():
                return True
    return False


def are_paired(table: pd.DataFrame, attrs: Mapping[str, Any]) -> bool:
    """Whether every name of a corpus is known to be one person, in all its groups."""
    if attrs.get(PAIRED) or not has_namesakes(table):
        return True
    is_by_condition = "condition" in table and (table["condition"] == table["group"]).all()
    are_visits = is_by_condition or names_visits(attrs.get("group_by", []))
    try:
        return not _kinds_of_people(table, are_visits, is_by_spelling=False)
    except NamesakesError:
        return False
