"""Decoding text files and finding their delimiter: the one place where that happens."""

import codecs
import csv
import re
import unicodedata
from collections import Counter

from eegdask.core.clones import check_fetched, check_no_pointer
from eegdask.core.paths import Location
from eegdask.errors import InputError

MISSING = ("", "n/a", "N/A", "NA", "na", "NaN", "nan", "null", "NULL", "#N/A", "-", ".")
# The minus sign and the dashes that word processors and some locales put before a number.
ODD_MINUS = re.compile(r"(?:(?<!\w)|(?<=\d[eE]))[\u2010-\u2014\u2212\ufe63\uff0d](?=[.,]?\d)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_DELIMITERS = ("\t", ";", "|", ",")


def decode(head: bytes, stated: str | None, whole: bool = True) -> tuple[str, str, list[str]]:
    """The text, its encoding, and a note if that had to be assumed."""
    encoding = _evident_encoding(head)
    try:
        return _as_text(head, encoding or "utf-8", whole), encoding or "utf-8", []
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"it is not valid {encoding}, or is cut short.") from None
        line = head.count(b"\n", 0, error.start) + 1
    code_page = stated or "cp1252"
    try:
        text = _as_text(head, code_page, whole)
    except UnicodeDecodeError:
        text = None
    # Western text has an accent here and there. Runs of them are another script.
    if text is None or (not stated and re.search("[^\0-\x7f]{3}", text)):
        raise InputError(
            f"line {line} is neither UTF-8 nor {code_page}. Save it as UTF-8, or for a "
            "table name its code page in input.encoding."
        )
    if stated:
        return text, code_page, []
    words = re.findall(r"[^\s,;]+", text + " \xff")  # the added word ensures an example
    odd = next(word for word in words if not word.isascii())
    note = f"Text that is not UTF-8 was read as cp1252, as in {odd!r}; input.encoding changes that."
    return text, code_page, [note]


def _evident_encoding(head: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes that UTF-16 puts beside ASCII."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 4 * head.count(0) <= len(head):
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _as_text(head: bytes, encoding: str, whole: bool) -> str:
    decoder = codecs.getincrementaldecoder(encoding)()
    text = decoder.decode(head, final=whole)
    if "\0" in text:
        raise InputError("it is not a text file.")
    return text.lstrip("\ufeff")


def read_small(location: Location, most: int) -> bytes:
    if location.is_local:
        check_fetched(location.url, "it")
    try:
        with location.open() as file:
            content = file.read(most + 1)
    except OSError as error:
        raise InputError(f"it cannot be opened: {error.strerror or 'not found'}.") from None
    if len(content) > most:
        raise InputError(f"it is larger than the limit of {most:,} bytes.")
    check_no_pointer(content, "it")
    return content


def lines_of(text: str) -> list[str]:
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


def find_delimiter(lines: list[str]) -> str:
    """The one that splits most lines alike. A comma comes last, since it may be a decimal mark."""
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
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [list(map(tidy, row)) for row in rows]
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}.") from None


def split_table(lines: list[str], delimiter: str) -> list[list[str]]:
    """As `split`, but a stray quotation mark is text, and swallows neither cells nor rows."""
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
    cell = unicodedata.normalize("NFKC", re.sub("[\u200b\u200e\u200f\ufeff]", "", cell))
    return " ".join(cell.split())


def composed(text: str) -> str:
    """macOS stores a name's accents apart from their letters. They are the same name."""
    return unicodedata.normalize("NFC", text)


def column_key(header: str) -> str:
    """`Participant ID`, `participant_id` and ` PARTICIPANT-ID ` are one column."""
    return re.sub(r"[\W_]+", "_", tidy(header).casefold()).strip("_")[:100]
