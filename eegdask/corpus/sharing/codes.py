"""Telling a code such as sub-01, which is a pseudonym already, from what may be a name."""

import re
from collections.abc import Collection

_NEUTRAL_WORDS = frozenset(
    re.findall(
        r"\w+",
        """
        sub subj subject subjects participant participants people patient patients pat control
        controls ctl con healthy case cases group all id no nr ses session sessions visit night
        day run task acq proc desc split part block trial rec record recording recordings file data
        raw clean epo eeg ieeg psg rest resting eyes open closed eo ec pre post before after
        baseline sleep wake awake rem seizure hypnogram events channels scans notes log readme
        copy old new test train bad broken empty table site batch not stated yes true false male
        female left right hz average ecg ekg emg eog heog veog resp chin status trigger stim ref
        uv mv aux bip pol accel marker markers channel electrode annot stage stages condition stem
        fp fpz af afz fz fcz cz cpz pz po poz oz iz edf bdf gdf fif gz set fdt vhdr vmrk mat npy
        npz csv tsv txt xlsx xdf cnt cdt mff dat lay eea asc nedf easy parquet json xml pdf zarr
        """,
    )
)
_LETTERS = re.compile(r"[^\W\d_]+")
_ABBREVIATION = re.compile(r"(?!ng$)[b-df-hj-np-tv-xz]{2,4}")  # no vowel, as in chb01 or SC4001
FULL_NAME = re.compile(r"[A-Z][a-z]+[ _][A-Z][a-z]+")  # Pat Day is made of neutral words
_TAG = re.compile(r"\w+ #[0-9a-f]{4}")  # what a reader makes of a header's free text
_ABSOLUTE = re.compile(r"(^|[\s='\"])([/\\~]|[A-Za-z]:[/\\])|://")
# Five digits can be a spreadsheet's date, and more can be any date or a hospital's number.
_DATE = re.compile(r"\d{6}|(?<!sub-)[1-9]\d{4}|\d[-./_ ]\d\d?[-./_ ]\d\d|\d{4}[-./_ ]\d[-./_ ]\d")


def words_of(text: str) -> list[str]:
    """Return the runs of letters in a text, in lower case."""
    return _LETTERS.findall(text.casefold())


def is_absolute(text: str) -> bool:
    """Whether the text holds an absolute path or an address."""
    return bool(_ABSOLUTE.search(text))


def holds_a_date(text: str) -> bool:
    """Whether the text holds digits that could be a date, or a long personal number."""
    return bool(_DATE.search(text))


def is_code(text: str, known_words: Collection[str] = ()) -> bool:
    """Whether the text is made only of short numbers, single letters and neutral words.

    `known_words` are neutral too. They are those of a study's groups, conditions and channels.
    """
    if _TAG.fullmatch(text):
        return True
    if is_absolute(text) or holds_a_date(text):
        return False
    is_numbered = any(map(str.isdigit, text))
    if FULL_NAME.search(text) and not is_numbered:
        return False
    return all(
        word in _NEUTRAL_WORDS
        or word in known_words
        or (len(word) == 1 and word.isascii())
        or (is_numbered and _ABBREVIATION.fullmatch(word))
        for word in words_of(re.sub(r"\btask-[^\W_]+|(?<=_)task-[^\W_]+", "", text))
    )
