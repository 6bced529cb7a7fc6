"""A 10-hour, 64-channel, 256 Hz EDF: ingested, cleaned, measured and mined on 2 GB workers."""

import tempfile
from pathlib import Path

import edfio
import numpy as np
from common import capped_cluster, peak_megabytes, seconds, show, worker_peak

import eegdask as ed

HOURS, CHANNELS, SFREQ = 10, 64, 256


def write_edf(path):
    """edfio writes the header and a first second; the rest is appended a minute at a time."""
    limits = {"physical_range": (-3276.8, 3276.7), "physical_dimension": "uV"}
    signals = [
        edfio.EdfSignal(np.zeros(SFREQ), SFREQ, label=f"E{i}", **limits) for i in range(CHANNELS)
    ]
    edfio.Edf(signals).write(path)
    rng = np.random.default_rng(0)
    with open(path, "r+b") as file:
        file.seek(236)
        file.write(f"{HOURS * 3600:<8}".encode())
        file.seek(256 * (CHANNELS + 1))
        for _ in range(HOURS * 60):
            minute = rng.integers(-300, 300, (60, CHANNELS, SFREQ), np.int16)
            minute[::20, :8, :30] += 3000  # blinks, for ICA to remove
            file.write(minute.tobytes())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, capped_cluster(2) as client:
        edf, recorded, cleaned = (
            Path(scratch, name) for name in ("night.edf", "recorded", "cleaned")
        )
        write_edf(edf)
        steps = {
            "ingest": lambda: ed.ingest(edf, recorded),
            "filter and ICA, at 256 Hz": lambda: ed.preprocess(
                ed.open_corpus(recorded), store=cleaned
            ),
            "features by 30 s epoch": lambda: ed.extract_features(
                ed.open_corpus(cleaned), epoch=30, store=Path(scratch, "features")
            ),
            "mine lengths 3-7": lambda: len(ed.mine(ed.open_corpus(cleaned), max_length=7)),
        }
        workers = set(client.nthreads())
        for name, step in steps.items():
            show(
                f"{name} ({seconds(step):.0f} s): peak of a worker",
                f"{worker_peak(client):.0f} MB",
                "2 GB",
            )
        assert set(client.nthreads()) == workers, "a worker was restarted"
        show("peak of the client", f"{peak_megabytes():.0f} MB")
