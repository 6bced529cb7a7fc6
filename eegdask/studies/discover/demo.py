"""The demo of discover: one difference that the spectrum shows, and one that it cannot."""

import numpy as np

from eegdask.core.paths import PathLike
from eegdask.corpus.results import Results
from eegdask.corpus.simulate import phase_randomised, sawtooth_rhythm, simulate_recording
from eegdask.errors import listing
from eegdask.running.demo import CARRIERS, CHANNELS, SFREQ, demo_run
from eegdask.running.run import Run
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.questions import BEYOND, SPECTRUM

PLANTED_IN = {BEYOND: ["C3", "C4"], SPECTRUM: ["O1", "O2"]}
_WORDS = {BEYOND: "beyond the spectrum", SPECTRUM: "in the spectrum"}
_MICROVOLTS = 8


def prepare(out: PathLike) -> Run:
    return demo_run(out, "discover", "simulated-rhythms", _recording)


def _recording(rng: np.random.Generator, group: str) -> np.ndarray:
    signal = simulate_recording(rng, CHANNELS, rng.uniform(50, 70), SFREQ)
    n = signal.shape[1]
    for channel in PLANTED_IN[BEYOND]:
        rhythm = sawtooth_rhythm(rng, n, SFREQ, hz=6)
        if group != CARRIERS:
            rhythm = phase_randomised(rng, rhythm)
        signal[CHANNELS.index(channel)] += _MICROVOLTS * rhythm
    if group == CARRIERS:
        for channel in PLANTED_IN[SPECTRUM]:
            beta = phase_randomised(rng, sawtooth_rhythm(rng, n, SFREQ, hz=20))
            signal[CHANNELS.index(channel)] += rng.uniform(0.1, 0.4) * _MICROVOLTS * beta
    return signal


def verdict(results: Results) -> list[str]:
    places = results.table("place_tests")
    passing = places[places["p_fwer"] <= ALPHA]
    lines = [
        f"Planted in the group {CARRIERS}: a sawtooth in {listing(PLANTED_IN[BEYOND])}, where the "
        f"others have noise of the same spectrum, and more beta in {listing(PLANTED_IN[SPECTRUM])}."
    ]
    channels = {}
    for question, words in _WORDS.items():
        channels[question] = sorted(set(passing.loc[passing["question"] == question, "channel"]))
        lines.append(f"Found {words}: {listing(channels[question]) or 'nothing'}.")
    if channels == PLANTED_IN:
        return [*lines, "Both were found in their channels, and nowhere else."]
    return [*lines, "That is not what was planted."]
