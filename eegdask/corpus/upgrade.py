"""Filling in what the results and the stores of earlier releases do not record."""

from typing import Any

# What a cleaning did about the settings that were added after it.
SETTINGS_ADDED_LATER = {
    "padding": "odd",
    "artefacts": "size",
    "notch": False,
    "bad_channels": False,
    "bad_stretches": False,
    "ica_sized": False,
    "ica_label": False,
    "ica_stable": False,
    "ica_extra_iter": 0,
    "fit_to_rate": False,
}


def upgrade_cleaning(corpus: dict[str, Any]) -> None:
    """Complete in place what a corpus's description says of each cleaning.

    All that is added goes into `cleaning_applied`, so the settings stay as they were recorded.
    """
    corpus.setdefault("cap", None)
    applied = dict(corpus.get("cleaning_applied", {}))
    for number, options in enumerate(corpus["cleaning"]):
        lacking = {key: value for key, value in SETTINGS_ADDED_LATER.items() if key not in options}
        notch = options.get("notch")
        notches = notch if isinstance(notch, list) else [notch]
        decided = {
            "visible_mains": [50, 60],
            "notches": notches if notch and notch != "auto" else [],
            "ica_components": None,
            "resampled_first": options.get("fit_to_rate", False),
            "unshared": [],
            "channels": corpus["channels"],
        }
        applied[str(number)] = lacking | decided | applied.get(str(number), {})
    corpus["cleaning_applied"] = applied
