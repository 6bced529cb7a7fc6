"""Which texts and participant columns could identify someone, and so must not be printed.

A code such as sub-01 is a pseudonym already.
"""

import re
from collections.abc import Collection

import pandas as pd

from eegdask.core.roles import names_levels, words_in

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

_FEWEST_SHARING = 3  # people, since twins share a surname and a birth date
_LARGE = 5000  # a spreadsheet counts a date in days since 1900
_BIRTH_SERIALS = (10_000, 55_000)  # the years 1927 to 2050
# The values decide. A heading only adds the cases in which they look like any others.
_NAME = (
    r"(sur|fore|vor|voor|nach|achter|efter|etter|familien|f[oö]r|etu|suku)?(name|naam|navn|namn|nimi)"
    r"|(pr[eé]|cog|sobre)?nome?|nombre|apellidos?|nazwisko|imi[eę]|jm[eé]no|soyad\w?|initials"
    r"|имя|фамилия|фио|姓|名|姓名|名前|氏名|이름"
)
_WHOSE = (
    r"first|last|given|family|middle|full|maiden|patient|participant|subject|child|mother|father"
)
_OF_A_PERSONS_NAME = re.compile(rf"(({_WHOSE})s?)?({_NAME})")
_OF_ANY_NAME = re.compile(rf"name|family|\b({_NAME})\b")  # a site's too
_OF_A_BIRTH = re.compile(
    r"birth|born|dob|geb|naiss|nacim|nasc|f[öø]d|syntym|urodz|naroz|do[gğ]um|рожд|生|생년"
)
_OF_A_NUMBER = ("id", "mrn", "nhs", "ssn", "phone")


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


def identifies(values: pd.Series, persons: pd.Series) -> bool:
    """Whether a column only tells people apart, as names, birth dates and hospital numbers do.

    `persons` has the subject of each value. Text identifies unless most people share theirs.
    """
    words = words_in(str(values.name))
    if values.dtype.kind not in "iuf":
        if _OF_A_PERSONS_NAME.fullmatch("".join(words)):
            return True
        pairs = _pairs(values, persons)
        n_sharing = pairs.groupby("value")["person"].transform("size")
        return bool((n_sharing < _FEWEST_SHARING).mean() > 0.5)
    numbers = _pairs(values, persons)["value"]
    if words[-1] in _OF_A_NUMBER and numbers.is_unique:
        return True
    if not could_be_dates(numbers):
        return False
    digits = numbers.map("{:08.0f}".format)
    orders = ("%Y%m%d", "%d%m%Y", "%m%d%Y")
    years = (pd.to_datetime(digits, format=order, errors="coerce").dt.year for order in orders)
    are_dates = any(year.between(1900, 2100).mean() > 0.9 for year in years)
    # Amounts of this size, such as incomes, are mostly round or say what they are.
    are_serials = (
        _BIRTH_SERIALS[0] <= numbers.median() <= numbers.max() <= _BIRTH_SERIALS[1]
        and (numbers % 1 == 0).all()
        and (numbers % 10 > 0).mean() > 0.5
        and names_levels(str(values.name)) is not False
    )
    return are_dates or are_serials or bool(_OF_A_BIRTH.search(" ".join(words)))


def could_be_dates(numbers: pd.Series) -> bool:
    """Whether numbers are so large that they could be dates, and so must not be shown."""
    return bool(len(known := numbers.dropna()) and known.abs().median() >= _LARGE)


def printable_levels(values: pd.Series, persons: pd.Series) -> set[str]:
    """Return the levels of a text column that are codes, or that several people share."""
    heading = " ".join(words_in(str(values.name)))
    is_personal = _OF_ANY_NAME.search(heading) or _OF_A_BIRTH.search(heading)
    return {
        str(level)
        for level, n_people in _pairs(values, persons)["value"].value_counts().items()
        if is_code(str(level))
        or not (is_personal or n_people < _FEWEST_SHARING or _looks_personal(str(level)))
    }


def _looks_personal(level: str) -> bool:
    """Whether a level looks like a full name, a date, a path or an address."""
    is_like_one = FULL_NAME.search(level) or re.search(r"(19|20)\d\d|[/\\].*[/\\]|@", level)
    return holds_a_date(level) or bool(is_like_one)


def _pairs(values: pd.Series, persons: pd.Series) -> pd.DataFrame:
    """Return each distinct pair of a `person` and a known `value`."""
    pairs = pd.DataFrame({"person": persons.to_numpy(), "value": values.to_numpy()}).dropna()
    return pairs[pairs["value"] != ""].drop_duplicates()
