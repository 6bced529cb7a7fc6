"""The sentences of a report's methods that say how the recordings were cleaned."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.cleaning import thresholds
from eegdask.cleaning.settings import STABLE_STEPS
from eegdask.corpus.montage import Scalp
from eegdask.errors import counted, listing
from eegdask.report.page import joined, joined_numbers

_ICA_NAMES = {
    "fastica": "FastICA (Hyvärinen 1999)",
    "picard": "Picard (Ablin et al. 2018)",
    "amica": "AMICA (Palmer et al. 2008)",
}


def cleaning_methods(
    options: dict[str, Any], corpus: dict[str, Any], cleaning: pd.DataFrame
) -> list[str]:
    """A sentence for each step of one cleaning.

    `options` are as they were applied, and lack the keys that are newer than the run. `corpus` is
    from the run's record, and `cleaning` is its table.
    """
    if "channels" in options:  # those that were cleaned, of which the analysis may have fewer
        corpus = corpus | {"channels": options["channels"]}
    sentences = _mains(options, cleaning) if options["notch"] == "auto" else []
    resamples_first = options.get("resampled_first", options.get("fit_to_rate"))
    if resamples_first:
        sentences += _resampling(options)
    sentences += _filters(options, corpus)
    sentences += _notches(options, cleaning)
    sentences += _artefacts(options, corpus, cleaning)
    if not resamples_first:
        sentences += _resampling(options)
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
        if condition.casefold() not in present:
            continue
        if high:
            done = f"the pass band was {low:g}\N{EN DASH}{high:g} Hz"
        else:
            done = f"signals were {_pass_band(low, high)} Hz" if low else "no band was filtered"
        sentences.append(f"In the condition {condition} {done}.")
    return sentences


def _resampling(options: dict[str, Any]) -> list[str]:
    rate = options["resample"]
    return [f"Signals were resampled to {rate:g} Hz with anti-aliasing."] if rate else []


def _mains(options: dict[str, Any], cleaning: pd.DataFrame) -> list[str]:
    visible = options.get("visible_mains", [50, 60])
    if not visible:
        return ["The sampling rate was too low to tell line noise from brain rhythms."]
    counts = cleaning["mains"].value_counts().sort_index() if "mains" in cleaning else {}
    parts = [f"at {hz:g} Hz in {counted(n, 'recording')}" for hz, n in counts.items()]
    if not parts:
        return [
            f"The unfiltered spectra were searched for line noise at {joined_numbers(visible)} Hz, "
            "and had none."
        ]
    return [f"Line noise was found in the unfiltered spectra {joined(parts)}."]


def _notches(options: dict[str, Any], cleaning: pd.DataFrame) -> list[str]:
    notch = options.get("notches", options["notch"])
    sentences = []
    frequencies = []
    if notch and notch != "auto":
        frequencies = notch if isinstance(notch, list) else [notch]
        where = " from all recordings" if options["notch"] == "auto" else ""
        sentences.append(f"A notch filter removed {joined_numbers(frequencies)} Hz{where}.")
    if options["notch"] != "auto" or "mains" not in cleaning:
        return sentences
    n_notches = cleaning["notched"].fillna("").str.split().str.len()
    if n_strong := int((n_notches > len(frequencies)).sum()):
        sentences.append(
            f"In {counted(n_strong, 'recording')}, a notch filter removed what the pass band's "
            "filter had left of the line noise."
        )
    elif not frequencies and cleaning["mains"].notna().any():
        sentences.append("That removed the line noise too, so no notch filter was applied.")
    return sentences


def _artefacts(
    options: dict[str, Any], corpus: dict[str, Any], cleaning: pd.DataFrame
) -> list[str]:
    sentences = []
    if options.get("bad_channels"):
        sentences.append(_bad_channels(len(corpus["channels"]), cleaning))
    by_evidence = options.get("artefacts") == "evidence"
    if options.get("bad_stretches") and options["ica"]:
        clause = " with the signs of an artefact" if by_evidence else ""
        sentences.append(
            f"Movements, in which {thresholds.MOVEMENT_SHARE:.0%} of the channels exceeded "
            f"{thresholds.ARTEFACT_SDS} robust SDs{clause} or one exceeded "
            f"{thresholds.MOVEMENT_SDS}, were blanked in all channels, with "
            f"{thresholds.MARGIN_SECONDS:g} s on each side."
        )
    if options["reference"]:
        sentences.append(_reference(options["reference"]))
    if unshared := options.get("unshared"):
        sentences.append(
            f"The channels that some group mostly lacked ({listing(unshared, 12)}) had no part in "
            "the cleaning or the reference of the others."
        )
    if options["ica"]:
        sentences.append(_ica(options))
        sentences += _stable_fits(options, cleaning)
        sentences += _sized_fits(options, cleaning)
    elif options.get("ica_components") is not None:
        sentences.append(
            "ICA was not run, because the channels and the length of the recordings supported "
            f"{counted(options['ica_components'], 'component')}, and it needs "
            f"{thresholds.FEWEST_COMPONENTS}."
        )
    if options.get("bad_stretches") and by_evidence:
        sentences += _by_evidence(corpus)
    elif options.get("bad_stretches"):
        sentences.append(
            f"Samples that {'still ' if options['ica'] else ''}lay beyond "
            f"{thresholds.ARTEFACT_SDS} robust SDs of their channel were blanked with "
            f"{thresholds.MARGIN_SECONDS:g} s on each side, in all channels where at least "
            f"{thresholds.WIDESPREAD_SHARE:.0%} of them did so at once."
        )
    return sentences


def _by_evidence(corpus: dict[str, Any]) -> list[str]:
    stretches = (
        f"Samples beyond {thresholds.ARTEFACT_SDS} robust SDs of their channel were blanked, with "
        f"{thresholds.MARGIN_SECONDS:g} s on each side, if they were faster than "
        f"{thresholds.MUSCLE_HZ} Hz, lay on a step of the baseline, or exceeded "
        f"{thresholds.LONE_SDS} SDs outside a lasting rhythm."
    )
    if not Scalp.of(corpus["channels"], corpus.get("cap")).by_the_eyes.any():
        return [stretches, "No channel lay close enough to the eyes for blinks to be blanked."]
    blinks = (
        f"Blinks that kept {thresholds.BLINK_LEFT:.0%} of their height were blanked in all "
        f"channels, with {thresholds.BLINK_SECONDS:g} s on each side."
    )
    return [stretches, blinks]


def _bad_channels(n_channels: int, cleaning: pd.DataFrame) -> str:
    if n_channels < thresholds.FEWEST_CHANNELS and not np.any(cleaning.get("bad_channels", 0)):
        return "There were too few channels to find bad ones by comparison."
    return (
        "The rule was to blank a channel, and not to interpolate it, if its robust SD was below "
        f"1/{thresholds.FLAT_RATIO} or above {thresholds.HUGE_RATIO} times that of the recording's "
        f"median channel ({thresholds.LARGE_RATIO} times if it correlated with no other at "
        f"{thresholds.SHARED:g}), or if it correlated with no other at {thresholds.UNRELATED:g} "
        "in a recording whose channels were generally correlated; at most "
        f"{thresholds.MOST_BAD_SHARE:.0%} of a recording's channels could be blanked."
    )


def _stable_fits(options: dict[str, Any], cleaning: pd.DataFrame) -> list[str]:
    """AMICA's stop rule, and which fits met it."""
    if not options.get("ica_stable") or "ica_steps" not in cleaning:
        return []
    fits = cleaning.dropna(subset="ica_steps")
    stable_steps = fits["ica_steps"][fits["converged"]]
    sentences = [
        "A fit counted as converged once every component had kept a correlation of at least "
        f"{options['ica_stable']} with itself over {STABLE_STEPS} steps."
    ]
    if len(stable_steps):
        sentences.append(
            f"That was so in {len(stable_steps):,} of {counted(len(fits), 'recording')}, after a "
            f"median of {stable_steps.median():,.0f} steps."
        )
    if n_stopped := len(fits) - len(stable_steps):
        sentences.append(
            f"In {counted(n_stopped, 'recording')} the fit was stopped after "
            f"{options['ica_max_iter'] + options['ica_extra_iter']:,} steps without converging, "
            "and was used as it was."
        )
    return sentences


def _sized_fits(options: dict[str, Any], cleaning: pd.DataFrame) -> list[str]:
    """Where the recordings departed from what was decided for the corpus."""
    if not options.get("ica_components"):
        return []
    components = cleaning["components"]
    sentences = []
    if n_fewer := int((components < options["ica_components"]).sum()):
        sentences.append(
            f"{counted(n_fewer, 'recording')} had a lower rank and so fewer components, down to "
            f"{components.min():g}."
        )
    if n_skipped := int(components.isna().sum()):
        sentences.append(f"{counted(n_skipped, 'recording')} had too little signal for ICA.")
    n_stopped = int(components.notna().sum() - np.sum(cleaning.get("converged", 0)))
    if n_stopped and not options.get("ica_stable"):
        sentences.append(
            f"In {counted(n_stopped, 'recording')} the fit was stopped after "
            f"{options['ica_max_iter']} steps, before all components had converged."
        )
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
    if probability := options.get("ica_label"):
        rules.append(
            f"an ICLabel probability of at least {probability:g} for eye, muscle, heart, line "
            "noise or channel noise (Pion-Tonachini et al. 2019)"
        )
    if options.get("artefacts") == "evidence":
        rules.append("the map and the activity of the eyes, a muscle or the heart")
    if options["ica_kurtosis"]:
        rules.append(f"an excess kurtosis above {options['ica_kurtosis']:g}")

    method = _ICA_NAMES[options["ica"]]
    if not rules or not options["ica_max_removed"]:
        return f"Each recording was decomposed by {method}, and no component was removed."
    size = "at the rank of each recording"
    if n_components := options.get("ica_components"):
        size = f"with {n_components} components for each recording"
    return (
        f"After {method} {size}, components with "
        f"{' or '.join(rules)} were removed, worst first and at most "
        f"{options['ica_max_removed']:.0%} of them."
    )
