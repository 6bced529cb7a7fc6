"""The demo: the motif study on a simulated cohort whose answer is known."""

import numpy as np

from eegdask.core.paths import PathLike
from eegdask.corpus.results import Results
from eegdask.corpus.simulate import plant, simulate_recording
from eegdask.errors import listing
from eegdask.running.demo import CARRIERS, CHANNELS, SFREQ, demo_run
from eegdask.running.run import Run

PATTERN = "2 7 4 8 1 6 3 5"
PLANTED_IN = ("Fz", "Cz")


def prepare(out: PathLike) -> Run:
    return demo_run(out, "motifs", "simulated", _recording)


def _recording(rng: np.random.Generator, group: str) -> np.ndarray:
    signal = simulate_recording(rng, CHANNELS, rng.uniform(50, 70), SFREQ)
    if group == CARRIERS:
        ranks = [int(rank) for rank in PATTERN.split()]
        for channel in PLANTED_IN:
            plant(rng, signal[CHANNELS.index(channel)], ranks, times=20, stride=4)
    return signal


def verdict(results: Results) -> list[str]:
    rows = results.table("motifs", filters=[("pattern", "==", PATTERN), ("unique", "==", True)])
    lines = [f'Planted: "{PATTERN}" in {listing(PLANTED_IN)} of the group {CARRIERS}.']
    lines += [
        f'Found: "{PATTERN}" in {row.channel} of the group {row.group}, in {row.support:.0%} of '
        f"its subjects against {row.other_support:.0%} of the others."
        for row in rows.itertuples()
    ]
    tests = results.table("subject_tests", filters=[("pattern", "==", PATTERN)])
    lines += [
        f"Over subjects, its rate in {row.channel} differs with family-wise p = {row.p_fwer:.3f}."
        for row in tests.itertuples()
    ]
    unique_in = sorted(zip(rows["channel"], rows["group"], strict=True))
    planted_in = sorted((channel, CARRIERS) for channel in PLANTED_IN)
    if unique_in == planted_in:
        return [*lines, "The planted motif was found in its channels, and nowhere else."]
    return [*lines, "That is not what was planted."]
