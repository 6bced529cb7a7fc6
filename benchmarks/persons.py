"""Studies of one person on real EEG with made-up blocks, and the cost of a night's stages.

Name parts to run only those: blocks, night.
"""

import sys
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import changes
import edfio
import numpy as np
from calibration import shares
from changes import cleaning, people
from common import cohort_folder, python, seconds, serial, show

import eegdask as ed

N_PEOPLE = 100
ORDERS = {
    "alternating": lambda rng, n: np.arange(n) % 2,
    "random, a third against two": lambda rng, n: (rng.permutation(n) % 3 > 0).astype(int),
    "halves": lambda rng, n: (np.arange(n) >= n / 2).astype(int),
}
STAGES = ["W", "N1", "N2", "N3", "REM"]


def one_person(rng):
    """Three channels of a child in blocks of 4 s, or ten minutes of a sleeper in blocks of 20 s."""
    if rng.random() < 0.7:
        cohort = people("adhd-children")
        rows = rng.choice(19, 3, replace=False)
        array = cohort.arrays[rng.integers(len(cohort.arrays))][rows, : 120 * 128]
        return array, [cohort.channels[row] for row in rows], 128, 4
    files = sorted(cohort_folder().with_name("sleep").glob("excerpt*.txt"))
    first = 1 + rng.integers(240_000)
    return np.loadtxt(rng.choice(files), skiprows=first, max_rows=120_000)[None], ["Cz"], 200, 20


def in_blocks(seed, order, is_planted=False):
    """Each question's finding, and then each one's verdict "differs"."""
    rng = np.random.default_rng(seed)
    array, channels, sfreq, length = one_person(rng)
    labels = ORDERS[order](rng, array.shape[1] // (sfreq * length))
    array = array[:, : len(labels) * sfreq * length]
    if is_planted:
        slowed = changes.slowing(rng, array, channels, sfreq, 1.4)
        array = np.where(np.repeat(labels, sfreq * length), slowed, array)
    with TemporaryDirectory() as folder:
        np.save(Path(folder, "me.npy"), array)
        # Without a gap, a run of blocks would be one event, and two halves would be refused.
        rows = [f"{at * length},{length - 0.25},{label}\n" for at, label in enumerate(labels)]
        Path(folder, "me.csv").write_text("onset,duration,label\n" + "".join(rows))
        reading = {"events": "{stem}.csv", "conditions": {"a": 0, "b": 1}, "channels": channels}
        recorded = ed.ingest(folder, Path(folder, "store.zarr"), sfreq=sfreq, **reading)
        cleaned = ed.preprocess(recorded, **cleaning())
        options = {"recorded": recorded, "n_permutations": 199, "seed": seed}
        tests = ed.discover(cleaned, unit="event", **options)["person_tests"]
    return [*(tests["p"] <= 0.05), *(tests["verdict"] == "differs")]


def blocks():
    serial()
    people("adhd-children")
    print('Shares are of findings in the three questions, and then of the verdict "differs".')
    with get_context("fork").Pool(2) as pool:
        for order, is_planted in [*((order, False) for order in ORDERS), ("alternating", True)]:
            n = N_PEOPLE // (3 if is_planted or order == "halves" else 1)
            rates = shares(pool, in_blocks, n, order, is_planted)
            show(
                f"{order}{', with a slowing' * is_planted} ({n})",
                " ".join(f"{r:.0%}" for r in rates),
            )


def write_night(folder):
    """Eight hours of six channels, with a stage for each 30 s in cycles of 90 minutes."""
    channels = ["F3", "F4", "C3", "C4", "O1", "O2"]
    hours = [ed.simulate_eeg(channels, seconds=3600, sfreq=256, seed=seed) for seed in range(8)]
    pairs = zip(np.hstack(hours), channels, strict=True)
    signals = [
        edfio.EdfSignal(row, 256, label=name, physical_dimension="uV") for row, name in pairs
    ]
    edfio.Edf(signals).write(folder / "night.edf")
    rng = np.random.default_rng(0)
    cycle = np.repeat([0, 1, 2, 3, 2, 4], [6, 12, 50, 40, 32, 40])
    stages = np.where(rng.random(960) < 0.05, rng.integers(5, size=960), np.resize(cycle, 960))
    (folder / "night.txt").write_text("\n".join(STAGES[stage] for stage in stages))


def night():
    conditions = ",".join(f'{stage}="{stage}"' for stage in STAGES)
    staged = ["--set", "input.events={stem}.txt", "--set", "input.event_seconds=30"]
    staged += ["--set", f"input.conditions={{{conditions}}}"]
    with TemporaryDirectory() as scratch:
        write_night(Path(scratch))
        costs = []
        for number, options in enumerate([[], [], staged]):  # the first compiles the kernels
            out = Path(scratch, f"out{number}")
            words = ["--data", Path(scratch, "night.edf"), "--out", out, "--workers", 1, *options]
            taken = seconds(lambda words=words: python("-m", "eegdask", "run", "features", *words))
            costs.append(
                (taken, sum(file.stat().st_size for file in out.rglob("*") if file.is_file()))
            )
            stages = ed.open_results(out).record["stages"]
            print({name: round(stage["seconds"], 1) for name, stage in stages.items()})
    (time, disk), (staged_time, staged_disk) = costs[1:]
    show(
        f"time with stages ({staged_time:.0f} s) over without ({time:.0f} s)",
        f"{staged_time / time:.2f}x",
        "1.3x",
    )
    show(
        f"disk with stages over without ({disk / 1e6:.0f} MB)", f"{staged_disk / disk:.2f}x", "1.3x"
    )


if __name__ == "__main__":
    parts = {"night": night, "blocks": blocks}
    for name in sys.argv[1:] or parts:
        parts[name]()
