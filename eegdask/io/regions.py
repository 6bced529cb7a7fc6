"""The scalp region of a channel, by its 10-20, 10-10 or 10-5 name."""

import re

REGIONS = ("frontal", "central", "temporal", "parietal", "occipital", "other")
_PREFIXES = {
    "frontal": ("FP", "AFP", "AF", "AFF", "F", "FFC"),
    "central": ("FC", "FCC", "C", "CCP", "CP"),
    "temporal": ("FFT", "FT", "FTT", "T", "TTP", "TP"),
    "parietal": ("CPP", "TPP", "P", "PPO"),
    "occipital": ("PO", "POO", "O", "OI", "I"),
}


def region_of(channel: str) -> str:
    match = re.fullmatch(r"([A-Z]+?)(Z|[1-9]|10)H?", channel.upper())
    prefix = match[1] if match else ""
    return next((region for region, own in _PREFIXES.items() if prefix in own), "other")
