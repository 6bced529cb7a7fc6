"""The demo: the motif study on a simulated cohort whose answer is known."""

import numpy as np

from eegdask.core.paths import Location, PathLike
from eegdask.corpus.results import RESULT_FORMAT, Results
from eegdask.errors import InputError, listing
from eegdask.formats.common.settings import PRESETS
from eegdask.running.ledger import earlier_record
from eegdask.running.run import Run
from eegdask.studies.motifs.simulate import plant, simulate_recording

PATTERN = "2 7 4 8 1 6 3 5"
PLANTED_IN = ("Fz", "Cz")
CARRIERS = "Planted"
OTHERS = "Control"
_SUBJECTS = 20
_LAYOUT = PRESETS["adhd-children"]


def prepare(out: PathLike) -> Run:
    """Write the cohort into `out`, and return the run that studies it."""
    folder = Location.of(out)
    data = folder / "simulated"
    record = earlier_record(folder)
    if record.get("data", data.url) != data.url:
        raise InputError(f"{folder} holds a study of other recordings. Choose another --out.")
    record |= {"eegdask_result_format": RESULT_FORMAT, "complete": False, "data": data.url}
    (folder / "run.json").write_json(record)
    for number in range(2 * _SUBJECTS):
        group = CARRIERS if number < _SUBJECTS else OTHERS
        path = data / group / f"s{number + 1:02}.npy"
        if not path.exists():
            with path.replacing() as file:
                np.save(file, _recording(number, group).astype(np.float32))
    settings = {f"input.{name}": value for name, value in _LAYOUT.items()}
    return Run("motifs", data.url, folder.url, settings)


def _recording(number: int, group: str) -> np.ndarray:
    rng = np.random.default_rng(number)
    channels = _LAYOUT["channels"]
    signal = simulate_recording(rng, channels, rng.uniform(50, 70), _LAYOUT["sfreq"])
    if group == CARRIERS:
        ranks = [int(rank) for rank in PATTERN.split()]
        for channel in PLANTED_IN:
            plant(rng, signal[channels.index(channel)], ranks, times=20, stride=4)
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
