"""What the demos share: two simulated groups, written as files and run like a user's."""

from collections.abc import Callable

import numpy as np

from eegdask.compute.progress import Reporter
from eegdask.core.input_options import PRESETS
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.corpus.records import new_record
from eegdask.errors import InputError
from eegdask.running.ledger import Ledger, earlier_record
from eegdask.running.run import Run
from eegdask.running.settings import load_pipeline

CARRIERS = "Planted"
OTHERS = "Control"
_SUBJECTS = 20
_LAYOUT = PRESETS["adhd-children"]
CHANNELS = _LAYOUT["channels"]
SFREQ = _LAYOUT["sfreq"]


def demo_run(
    out: PathLike,
    pipeline: str,
    data_name: str,
    recording: Callable[[np.random.Generator, str], np.ndarray],
) -> Run:
    """Write the cohort into the folder `data_name` of `out`, and return the run that studies it."""
    folder = Location.of(out)
    data = folder / data_name
    record = earlier_record(folder)
    if record.get("data", data.url) != data.url:
        raise InputError(f"{folder} holds a study of other recordings. Choose another --out.")
    if "data" not in record:  # the record marks the folder as a run's, before it has other files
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
