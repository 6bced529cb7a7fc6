"""A header's free text about the device or the reference, in a form that is safe to share.

People type anything into such fields, also their own name or the patient's. So only words that we
know are kept, and a short tag stands for the rest. Texts that differ still get different names.
"""

import re
from collections.abc import Collection

from eegdask.core.paths import fingerprint
from eegdask.corpus.channels import channel_key, is_standard, reference_name

_MAKERS = {
    "actichamp", "activetwo", "alice", "ant", "bci", "biopac", "biosemi", "bitbrain", "brainamp",
    "brainproducts", "brainvision", "cadwell", "cognionics", "compumedics", "curry", "deymed",
    "easycap", "eego", "egi", "elekta", "embla", "emotiv", "enobio", "gtec", "interaxon", "kohden",
    "liveamp", "magstim", "mbraintrain", "megin", "micromed", "mitsar", "muse", "natus", "neuracle",
    "neuroelectrics", "neuromag", "neuroscan", "neurosky", "neurosoft", "nicolet", "nihon", "nkc",
    "nox", "openbci", "persyst", "philips", "respironics", "smarting", "somnomedics", "starstim",
    "synamps", "tmsi", "triux", "unicorn", "vectorview", "xltek", "geodesic", "geodesics",
    "hydrocel", "gsn", "hiamp", "usbamp", "nautilus", "nuamps", "grael", "epoc", "epocplus",
    "epocx", "epocflex", "insight", "cyton", "daisy", "ganglion", "products",
}  # fmt: skip
_OF_DEVICES = _MAKERS | {
    "active", "amp", "amplifier", "amps", "brain", "cap", "dc", "eeg", "ee", "electrical", "flex",
    "gmbh", "inc", "ltd", "mr", "net", "neuro", "plus", "pro", "sensor", "system", "systems", "tec",
    "two", "vision",
}  # fmt: skip
_OF_REFERENCES = {
    "all", "and", "at", "average", "averaged", "between", "bipolar", "both", "central", "channels",
    "cms", "common", "contralateral", "custom", "drl", "ear", "earlobe", "earlobes", "ears",
    "electrode", "electrodes", "forehead", "free", "ground", "infinity", "left", "linked", "lm",
    "lobe", "lpa", "mastoid", "mastoids", "mean", "nasion", "near", "nose", "of", "on", "online",
    "placed", "ref", "reference", "referenced", "rest", "right", "rm", "rpa", "the", "tip", "to",
    "unknown", "vertex", "vref", "with",
}  # fmt: skip
# Such as 32, R40 or 1100C. A longer number may be a date, or the serial number.
_CODE = re.compile(r"[a-z]|[a-z]?(?!19\d\d|20[0-3]\d)\d{1,4}[a-z]?")


def shareable_device(text: str | None) -> str | None:
    """Return a device's name, with a tag in place of any words that are not known."""
    if not text:
        return None
    words = re.findall(r"[^\W_]+", text)
    makers = [word for word in words if _stem(word) in _MAKERS]
    is_plain = all(_is_known(word, _OF_DEVICES) for word in words)
    return text if makers and is_plain else _tagged(makers, text)


def shareable_reference(text: str, labels: Collection[str]) -> str:
    """Return a reference's name without free text. Any of the recording's `labels` may be it."""
    name = reference_name(text)
    words = re.findall(r"[^\W_]+", name)
    known = [word for word in words if is_standard(word) or _is_known(word, _OF_REFERENCES)]
    if known == words or channel_key(name) in map(channel_key, labels):
        return name
    return _tagged([word for word in known if is_standard(word) or len(word) > 4], name)


def _stem(word: str) -> str:
    return re.sub(r"\d{1,3}$", "", word.casefold())


def _is_known(word: str, known: Collection[str]) -> bool:
    return _stem(word) in known or bool(_CODE.fullmatch(word.casefold()))


def _tagged(words: list[str], text: str) -> str:
    return f"{' '.join(words) or 'other'} #{fingerprint(text.casefold())[:4]}"
