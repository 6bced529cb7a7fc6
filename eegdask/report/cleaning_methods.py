"""The sentences of a report's methods that say how the recordings were cleaned."""

from typing import Any

from eegdask.errors import listing
from eegdask.report.page import joined_numbers

_ICA_NAMES = {"fastica": "FastICA", "picard": "Picard", "amica": "AMICA"}


def cleaning_methods(options: dict[str, Any], corpus: dict[str, Any]) -> list[str]:
    """A sentence for each step of one cleaning. Both arguments are from the run's record."""
    sentences = _filters(options, corpus)
    if options["reference"]:
        sentences.append(_reference(options["reference"]))
    if options["ica"]:
        sentences.append(_ica(options))
    if options["resample"]:
        rate = options["resample"]
        sentences.append(f"Signals were resampled to {rate:g} Hz with anti-aliasing.")
    if options["decimate"] > 1:
        sentences.append(f"One sample in {options['decimate']} was kept, with no further filter.")
    if options["normalize"]:
        scale = "z-scored" if options["normalize"] == "zscore" else "scaled to [0, 1]"
        sentences.append(f"Each channel of each recording was {scale}.")
    return sentences


def _filters(options: dict[str, Any], corpus: dict[str, Any]) -> list[str]:
    sentences = []
    if options["bandpass"]:
        design = "FIR" if options["filter"] == "fir" else "fourth-order Butterworth"
        band = _pass_band(*options["bandpass"])
        sentences.append(f"Signals were {band} Hz (zero-phase {design}).")

    present = {name.casefold() for name in (*corpus["conditions"], *corpus["groups"])}
    for condition, (low, high) in options["bandpass_by_condition"].items():
        if condition.casefold() in present:
            sentences.append(
                f"In the condition {condition} the pass band was {low:g}\N{EN DASH}{high:g} Hz."
            )

    if notch := options["notch"]:
        frequencies = notch if isinstance(notch, list) else [notch]
        sentences.append(f"A notch filter removed {joined_numbers(frequencies)} Hz.")
    return sentences


def _pass_band(low: float | None, high: float | None) -> str:
    if low and high:
        return f"band-pass filtered at {low:g}\N{EN DASH}{high:g}"
    if low:
        return f"high-pass filtered at {low:g}"
    return f"low-pass filtered at {high:g}"


def _reference(reference: str | list[str]) -> str:
    channels = [reference] if isinstance(reference, str) else reference
    target = listing(channels, 99)
    if target == "average":
        target = "the average"
    return f"They were referenced to {target}."


def _ica(options: dict[str, Any]) -> str:
    rules = []
    if eyes := options["ica_eye_channels"]:
        limit = options["ica_eye_correlation"]
        rules.append(f"an absolute correlation of at least {limit:g} with {listing(eyes, 99)}")
    if options["ica_kurtosis"]:
        rules.append(f"an excess kurtosis above {options['ica_kurtosis']:g}")

    method = _ICA_NAMES[options["ica"]]
    if not rules:
        return f"Each recording was decomposed by {method}, and no component was removed."
    return (
        f"After {method} at the rank of each recording, components with "
        f"{' or '.join(rules)} were removed, worst first and at most "
        f"{options['ica_max_removed']:.0%} of them."
    )
