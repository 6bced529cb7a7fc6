"""Reading small files, turning bytes into text, and splitting text into cells."""

import csv
import os
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from charset_normalizer import from_bytes

from eegdask.core.paths import Location
from eegdask.errors import InputError

_LONGEST_POINTER = 1024  # bytes
_LFS = re.compile(rb"version https://(git-lfs|hawser)\.github\.com/spec/")
# An unlocked file, and a link that was checked out as text, as on Windows.
_ANNEX = re.compile(rb"(/|(\.\./)*\.git/)annex/objects/")
_ANNEX_REMEDY = "Fetch it with `datalad get` or `git annex get`."

MISSING = ("", "n/a", "N/A", "NA", "na", "NaN", "nan", "null", "NULL", "#N/A", "-", ".")
# The minus sign and the dashes that word processors and some locales put before a number.
ODD_MINUS = re.compile(r"(?:(?<!\w)|(?<=\d[eE]))[\u2010-\u2014\u2212\ufe63\uff0d](?=[.,]?\d)")
MOST_BYTES = 2**26  # of a header, a sidecar or a small table
_HEAD_BYTES = 2**20
_LONGEST_LINE = 2**24
_UNICODE = ["utf_8", "utf_16", "utf_32"]
_WESTERN = ["cp1252", "latin_1"]  # the second also has the five bytes that the first lacks
_DELIMITERS = ("\t", ";", "|", ",")


class NotFetchedError(InputError):
    """A clone by DataLad, git-annex or Git LFS has not fetched the file, which is no stray one."""


def check_fetched(path: str, what: str) -> None:
    if os.path.islink(path) and not os.path.exists(path):
        raise NotFetchedError(f"{what} is a link to a file that is missing. {_ANNEX_REMEDY}")
    head = b""
    with suppress(OSError):  # its reader has the words for that
        if os.path.isfile(path):
            with open(path, "rb") as file:
                head = file.read(_LONGEST_POINTER + 1)
    check_no_pointer(head, what)


def check_no_pointer(content: bytes, what: str) -> None:
    if len(content) > _LONGEST_POINTER:
        return
    if _LFS.match(content):
        raise NotFetchedError(f"{what} is only a Git LFS pointer. Fetch it with `git lfs pull`.")
    if _ANNEX.match(content):
        raise NotFetchedError(f"{what} is only a git-annex pointer. {_ANNEX_REMEDY}")


class Decoded(NamedTuple):
    text: str
    encoding: str  # as `open` names it
    notes: list[str]  # one if the code page had to be assumed


def decode(content: bytes, code_page: str | None = None, what: str = "it") -> Decoded:
    """Turn bytes into text: as Unicode, or else in `code_page`, which is Western by default."""
    # Only validity counts, so no sample is judged for how it looks (chunk_size=0). That judgement
    # takes some UTF-8 tables for cp1252, and refuses short fields such as "°C".
    match = from_bytes(
        content,
        steps=1,
        chunk_size=0,
        cp_isolation=_UNICODE + ([code_page] if code_page else _WESTERN),
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise InputError(
            f"{what} is neither Unicode nor {code_page}. Save it as UTF-8, or name its code page "
            "in input.encoding."
        )
    text = str(match).lstrip("\ufeff")
    if match.encoding in _UNICODE or code_page:
        has_mark = match.bom and match.encoding == "utf_8"
        return Decoded(text, "utf-8-sig" if has_mark else match.encoding, [])
    words = re.findall(r"[^\s,;]+", text + " \xff")  # the added word ensures an example
    odd = next(word for word in words if not word.isascii())
    note = f"Text that is not UTF-8 was read as cp1252, as in {odd!r}; input.encoding changes that."
    return Decoded(text, match.encoding, [note])


@lru_cache(4096)  # a header repeats its fields for every channel
def decode_field(field: bytes, code_page: str | None = None) -> str:
    """Return the text in a field of a binary file, without the spaces and zeros that pad it."""
    return decode(field.lstrip(b" \0").partition(b"\0")[0].strip(), code_page, "a text in it").text


def read_small(file: Location | str, what: str = "it", most: int = MOST_BYTES) -> bytes:
    """Return the content of a file of at most `most` bytes. Errors speak of it as `what`."""
    location = Location.of(file)
    if location.is_local:
        check_fetched(location.url, what)
    try:
        with location.open() as stream:
            content = stream.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"{what} is missing.") from None
    except OSError as error:
        raise InputError(f"{what} cannot be opened: {error.strerror or 'not found'}.") from None
    if len(content) > most:
        raise InputError(f"{what} is larger than the limit of {most:,} bytes.")
    check_no_pointer(content, what)
    return content


def read_text(
    file: Location | str, code_page: str | None = None, what: str = "it", most: int = MOST_BYTES
) -> str:
    """Return the text of a small file."""
    return decode(read_small(file, what, most), code_page, what).text


def read_first_lines(path: str, code_page: str | None) -> tuple[list[str], str, list[str]]:
    """Return the lines at the start of a long file, their encoding, and notes on it."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        if b"\n" not in head and b"\r" not in head:
            head += file.readline(_LONGEST_LINE)
            if len(head) >= _HEAD_BYTES + _LONGEST_LINE:
                raise InputError(f"its first line is beyond the limit of {_LONGEST_LINE:,} bytes.")
            head += file.read(64 - len(head) % 4)
        is_whole = not file.read(1)
    # The head must not end within a character. Steps of four keep those of UTF-16 and 32 whole.
    while not is_whole and not head[-1:].isascii():
        head = head[:-4]
    text, encoding, notes = decode(head, code_page)
    lines = split_lines(text)
    if not is_whole and len(lines) > 1:
        lines = lines[:-1]  # it may be cut
    return lines, encoding, notes


def split_lines(text: str) -> list[str]:
    """Return the lines of a table with their ends. Refuses what is no text."""
    if "\0" in text:
        raise InputError(
            "it is not a text file, or is UTF-16 without a byte-order mark. Save it as UTF-8."
        )
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


def find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits most lines alike. A comma comes last: it may be decimal."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I | re.S)):
        return hint[1]
    filled = [line for line in lines[:300] if line.strip() and not line.startswith("#")]

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in split(filled, delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    for delimiter, score in scores.items():
        if 2 * score > best:
            return delimiter
    return ","


def split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return the tidied cells of each line."""
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [list(map(tidy, row)) for row in rows]
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}.") from None


def split_table(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return the cells of each line. A stray quotation mark swallows neither cells nor rows."""
    if not any('"' in line for line in lines):
        return split(lines, delimiter)
    starts = [split([line], delimiter)[0] for line in lines[:50]]
    widths = [len(row) for row in starts if len(row) > 1]
    width = widths[0] if widths else 1
    rows = []
    for line in lines:
        (quoted,) = split([line], delimiter)
        literal = [tidy(cell) for cell in line.split(delimiter)]
        is_paired = line.count('"') % 2 == 0
        if is_paired and (len(quoted) == width or len(literal) != width):
            rows.append(quoted)
        elif len(literal) == width:
            rows.append(literal)
        else:
            return split(lines, delimiter)  # a cell does go on in the next line
    return rows


def tidy(cell: str) -> str:
    """Return a cell without invisible characters, and with single plain spaces."""
    cell = unicodedata.normalize("NFKC", re.sub("[\u200b\u200e\u200f\ufeff]", "", cell))
    return " ".join(cell.split())


def composed(text: str) -> str:
    """Return the text with its accents joined to their letters, which macOS stores apart."""
    return unicodedata.normalize("NFC", text)


def column_key(header: str) -> str:
    """Return a header's key, which is the same for `Participant ID` and `participant_id`."""
    return re.sub(r"[\W_]+", "_", tidy(header).casefold()).strip("_")[:100]
