"""The demos: two simulated groups, written as files and run like a user's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eegdask.compute.progress import Reporter
from eegdask.core.input_options import PRESETS
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.corpus.simulate import phase_randomised, plant, sawtooth_rhythm, simulate_recording
from eegdask.errors import InputError, listing
from eegdask.results.record import new_record
from eegdask.results.tables import ResultTables
from eegdask.running.pipelines import load_pipeline
from eegdask.running.run import Run
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.questions import BEYOND, SPECTRUM
from eegdask.study.ledger import Ledger, earlier_record

CARRIERS = "Planted"
OTHERS = "Control"
_SUBJECTS = 20
_LAYOUT = PRESETS["adhd-children"]
CHANNELS = _LAYOUT["channels"]
SFREQ = _LAYOUT["sfreq"]
PATTERN = "2 7 4 8 1 6 3 5"
MOTIF_IN = ("Fz", "Cz")
RHYTHMS_IN = {BEYOND: ["C3", "C4"], SPECTRUM: ["O1", "O2"]}
_WORDS = {BEYOND: "beyond the spectrum", SPECTRUM: "in the spectrum"}
_MICROVOLTS = 8


def _motif_recording(rng: np.random.Generator, group: str) -> np.ndarray:
    signal = simulate_recording(rng, CHANNELS, rng.uniform(50, 70), SFREQ)
    if group == CARRIERS:
        ranks = [int(rank) for rank in PATTERN.split()]
        for channel in MOTIF_IN:
            plant(rng, signal[CHANNELS.index(channel)], ranks, times=20, stride=4)
    return signal


def _motif_verdict(results: ResultTables) -> list[str]:
    rows = results.table("motifs", filters=[("pattern", "==", PATTERN), ("unique", "==", True)])
    lines = [f'Planted: "{PATTERN}" in {listing(MOTIF_IN)} of the group {CARRIERS}.']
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
    planted_in = sorted((channel, CARRIERS) for channel in MOTIF_IN)
    if unique_in == planted_in:
        return [*lines, "The planted motif was found in its channels, and nowhere else."]
    return [*lines, "That is not what was planted."]


def _rhythm_recording(rng: np.random.Generator, group: str) -> np.ndarray:
    signal = simulate_recording(rng, CHANNELS, rng.uniform(50, 70), SFREQ)
    n = signal.shape[1]
    for channel in RHYTHMS_IN[BEYOND]:
        rhythm = sawtooth_rhythm(rng, n, SFREQ, hz=6)
        if group != CARRIERS:
            rhythm = phase_randomised(rng, rhythm)
        signal[CHANNELS.index(channel)] += _MICROVOLTS * rhythm
    if group == CARRIERS:
        for channel in RHYTHMS_IN[SPECTRUM]:
            beta = phase_randomised(rng, sawtooth_rhythm(rng, n, SFREQ, hz=20))
            signal[CHANNELS.index(channel)] += rng.uniform(0.1, 0.4) * _MICROVOLTS * beta
    return signal


def _rhythm_verdict(results: ResultTables) -> list[str]:
    places = results.table("place_tests")
    passing = places[places["p_fwer"] <= ALPHA]
    lines = [
        f"Planted in the group {CARRIERS}: a sawtooth in {listing(RHYTHMS_IN[BEYOND])}, where the "
        f"others have noise of the same spectrum, and more beta in {listing(RHYTHMS_IN[SPECTRUM])}."
    ]
    channels = {}
    for question, words in _WORDS.items():
        channels[question] = sorted(set(passing.loc[passing["question"] == question, "channel"]))
        lines.append(f"Found {words}: {listing(channels[question]) or 'nothing'}.")
    if channels == RHYTHMS_IN:
        return [*lines, "Both were found in their channels, and nowhere else."]
    return [*lines, "That is not what was planted."]


class Demo(NamedTuple):
    data_name: str  # of the folder of its recordings
    recording: Callable[[np.random.Generator, str], np.ndarray]  # of a subject of this group
    verdict: Callable[[ResultTables], list[str]]  # on whether what was planted was found


DEMOS = {
    "motifs": Demo("simulated", _motif_recording, _motif_verdict),
    "discover": Demo("simulated-rhythms", _rhythm_recording, _rhythm_verdict),
}


def demo_run(out: PathLike, pipeline: str) -> Run:
    """Write a demo's cohort into `out`, and return the run that studies it."""
    data_name, recording, _ = DEMOS[pipeline]
    folder = Location.of(out)
    data = folder / data_name
    record = earlier_record(folder)
    if record and record["data"] != data.url:
        raise InputError(f"{folder} holds a study of other recordings. Choose another --out.")
    if not record:  # the record marks the folder as a run's, before it has other files
        with locked(folder) as confirm_lock:
            Ledger(folder, new_record(pipeline, data.url, {}), Reporter(), confirm_lock).save()
    for number in range(2 * _SUBJECTS):
        group = CARRIERS if number < _SUBJECTS else OTHERS
        path = data / group / f"s{number + 1:02}.npy"
        if not path.exists():
            with path.replacing() as file:
                np.save(file, recording(np.random.default_rng(number), group).astype(np.float32))
    overrides = {f"input.{name}": value for name, value in _LAYOUT.items()}
    study, settings = load_pipeline(pipeline, overrides)
    return Run(study, settings, data.url, folder.url)
