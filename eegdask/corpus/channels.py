"""Channel names in one form, which of them are EEG, and where on the scalp they lie."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from eegdask.errors import InputError, listing

REGIONS = ("frontal", "central", "temporal", "parietal", "occipital", "other")
_ROWS = {
    "frontal": ("Fp", "AFp", "AF", "AFF", "F", "FFC"),
    "central": ("FC", "FCC", "C", "CCP", "CP"),
    "temporal": ("FFT", "FT", "FTT", "T", "TTP", "TP"),
    "parietal": ("CPP", "TPP", "P", "PPO"),
    "occipital": ("PO", "POO", "O", "OI", "I"),
    "other": ("A", "M", "N"),
}
_ROW_OF = {row.upper(): (row, region) for region, rows in _ROWS.items() for row in rows}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(r"([A-Z]+?)(Z|[1-9]|10)(H?)")
_COMMON_REFERENCE = re.compile(r"\s*[-:_]\s*(ref|le|ar|av|avg|car)$", re.I)
_EYE = re.compile(r"eog|^(loc|roc|[vh]eo[a-z]?)\b|^e[12][-:][ma][12]$", re.I)
_NOT_EEG = re.compile(
    r"e[ck]g|emg|^(pol|resp\w*|s[ap]o2|temp(erature)?|event\w*|mark\w*|mkr?|trig\w*|sti(m\w*)?"
    r"|status|ergo?|gsr|eda|ppg|pleth?|photic|acc\w*|gyro\w*|misc|exg|dc|light|sound|chin"
    r"|[a-z]* ?annotations|label|class|target|epoch|trial|bip|bipolar|mot|pow|pm|mag[xyz]?"
    r"|[xyz]_dir|hr|heart\w*|pulse ?rate|not used|analog|digital|saw|diode|photo\w*"
    # Of polysomnography: breathing, sound, the body's position, the legs and the scorer's stages.
    r"|naf|naf2p|nasal\w*|oro-?nasal|(new )?air\w*|[a-z]?flow\w*|cann?ula\w*|canul\w*|therm\w*|ptaf"
    r"|thor\w*|tho|chest|abd\w*|vth|vab|vtot|rip|ribcage|effort|sum|p?[cb]i?pap|c? ?pres\w*|leak"
    r"|tidal\w*|(et|tc)?co2|ox ?stat\w*|oxim\w*|pulse|pr|h\.r|phono\w*|snor\w*|mic|micro\w*|pos"
    r"|position|body\w*|(l|r|left|right)?[ _-]?(leg|tib)s?|tibial\w*|[lr]at|subment\w*|hypno\w*"
    r"|torace|addome|flusso|[ds]x\d?|stat|dhr|hrate|plethwv|(sleep[ _-]?)?stag\w*)(?![a-z])"
    # These count anywhere in a name, as in `Right AUX`, `CQ.AF3` and `Fz-imp`.
    r"|(?<![a-z])(aux|quality|cq|rawcq|eq|hsi|imp|impedance|battery\w*|counter|packet\w*|rssi"
    r"|interpolated|time_?stamp\w*|marker\w*|trigger|accel\w*|gyro\w*|magnetometer|quaternion"
    r"|validation|off)(?![a-z])",
    re.I,
)
_REFERENCES = {"le": "linked ears", "ar": "average", "av": "average", "avg": "average"}
_REFERENCES |= {"car": "average", "averef": "average", "common average": "average", "ref": "REF"}
_LOOKS_LIKE_ELECTRODE = re.compile(r"[a-z]{0,4} ?(\d+|z)h?([-:].*)?", re.I)


def _electrode(text: str) -> tuple[str, str] | None:
    """The standard spelling and the region of a 10-05 name."""
    match = _ELECTRODE.fullmatch(text.upper())
    if not match or match[1] not in _ROW_OF:
        return None
    row, region = _ROW_OF[match[1]]
    name = row + (match[2] + match[3]).lower()
    if name in _OLD_NAMES:
        name = _OLD_NAMES[name]
        _, region = _ROW_OF[name[0]]  # T5 and T6 are parietal by their new names
    return name, region


def region_of(channel: str) -> str:
    electrode = _electrode(channel)
    return electrode[1] if electrode else "other"


def plain_name(label: str) -> str:
    """`EEG Fp1-REF`, `FP1` and `Fp1.` are Fp1, and T3 is T7. `FP1-F7` stays the pair Fp1-F7."""
    text = " ".join(label.split())
    name = re.sub(r"^(EEG[ ._-]*(?=[a-z])|EOG (?=.*EOG))", "", text, flags=re.I)
    name = _COMMON_REFERENCE.sub("", name.rstrip(". ")) or text
    spellings = []
    for part in re.split("[-:]", name):
        electrode = _electrode(part.strip(". "))
        if electrode is None:
            return name
        spellings.append(electrode[0])
    return "-".join(spellings)


def channel_key(label: str) -> str:
    """The same for every spelling of a channel."""
    return plain_name(label).casefold()


def reference_name(text: str) -> str:
    """`LE` and `Linked ears` are one reference, as are `CZ` and `Cz`."""
    words = " ".join(text.casefold().split())
    name = plain_name(text)
    return _REFERENCES.get(words) or (name if is_standard(name) else words[:60])


def reference_in(labels: Sequence[str]) -> str | None:
    """The reference that labels such as `Fp1-LE` name."""
    matches = [_COMMON_REFERENCE.search(label.rstrip(". ")) for label in labels]
    names = {reference_name(match[1]) for match in matches if match}
    return " and ".join(sorted(names)) or None


def is_standard(name: str) -> bool:
    return all(_electrode(part) for part in name.split("-"))


def bipolar(names: Sequence[str]) -> list[bool]:
    """Which are derivations such as F7-T7, unless those all have one reference, or the ears."""
    second = [name.partition("-")[2] if is_standard(name) else "" for name in names]
    on_scalp = [bool(name) and region_of(name) != "other" for name in second]
    return on_scalp if len(set(second)) > 1 else [False] * len(names)


@dataclass(frozen=True)
class Choice:
    """Names with their row in the file."""

    eeg: dict[str, int]
    eog: dict[str, int]
    left_out: list[str]


def choose(
    labels: Sequence[str], kinds: Sequence[str | None], wanted: Sequence[str] | None
) -> Choice:
    """Sort a file's channels. `kinds` holds "eeg", "eog" or "other" where the file states it."""
    names = plain_names(labels)
    guessed = guessed_kinds(labels)
    asked = {channel_key(name) for name in wanted or ()}
    chosen: dict[str, dict[str, int]] = {"eeg": {}, "eog": {}}
    left_out = []
    for row, (label, name, stated) in enumerate(zip(labels, names, kinds, strict=True)):
        kind = stated or guessed[row]
        if name.casefold() in asked:
            kind = "eeg"
        elif asked and kind == "eeg":
            continue
        if kind == "other":
            left_out.append(label.strip())
        elif not name:
            raise InputError("a channel has no name.")
        elif name in chosen[kind]:
            raise InputError(f"more than one channel is named {name!r}.")
        else:
            chosen[kind][name] = row
    if not chosen["eeg"] and asked:
        raise InputError(f"it has none of the channels asked for, only {listing(names)}.")
    if not chosen["eeg"]:
        raise InputError(f"it holds no EEG, only {listing(names)}. --channels can ask for those.")
    return Choice(chosen["eeg"], chosen["eog"], left_out)


def plain_names(labels: Sequence[str]) -> list[str]:
    """Plain names, but for labels that would then be alike: those stay as the file has them."""
    names = [plain_name(label) for label in labels]
    times = Counter(name.casefold() for name in names)
    for row, label in enumerate(labels):
        if times[names[row].casefold()] > 1:
            names[row] = label.strip()
    return names


def guessed_kinds(labels: Sequence[str]) -> list[str]:
    """For each label "eeg", "eog" or "other"."""
    names = plain_names(labels)
    possible = [name for name in names if not (_NOT_EEG.search(name) or _EYE.search(name))]
    mostly_standard = 2 * sum(map(is_standard, possible)) > len(possible)
    pairs = zip(labels, names, strict=True)
    kinds = [_guess(label, name, mostly_standard) for label, name in pairs]
    # In an EGI net E1 and E2 are two of many. Alone among scalp electrodes they are the eyes.
    numbered = [row for row, name in enumerate(names) if re.match(r"E\d+($|[-:])", name, re.I)]
    has_scalp = any(is_standard(name) and name != "Cz" for name in names)
    if has_scalp and all(re.match(r"E[12]($|[-:])", names[row], re.I) for row in numbered):
        kinds = ["eog" if row in numbered else kind for row, kind in enumerate(kinds)]
    to_an_ear = [name for name in names if is_standard(name) and re.search("-[AM][12]$", name)]
    if to_an_ear and len(possible) < len(names):  # polysomnography, whose X1 or 24 is no electrode
        for row, (label, name) in enumerate(zip(labels, names, strict=True)):
            if kinds[row] == "eeg" and not (is_standard(name) or label.upper().startswith("EEG")):
                kinds[row] = "other"
    return kinds


def _guess(label: str, name: str, mostly_standard: bool) -> str:
    if _EYE.search(name) or _EYE.search(label):
        return "eog"
    if _NOT_EEG.search(name):
        return "other"
    known = label.upper().startswith("EEG") or _LOOKS_LIKE_ELECTRODE.fullmatch(name)
    return "other" if mostly_standard and not known else "eeg"
