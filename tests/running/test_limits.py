"""What is absurd is refused before any work."""

import numpy as np
import pytest
import writers
from helpers import corpus_of, random_cohort
from ingesting import DATA, NAMES

import eegdask as ed

CORPUS = corpus_of(random_cohort(n=4, samples=(3000, 3001)), 128)


@pytest.mark.parametrize(
    ("study", "key", "value"),
    [
        ("motifs", "preprocess.bandpass", [1e-7, 40]),
        ("discover", "preprocess.bandpass", [1e-7, 40]),
        ("motifs", "preprocess.bandpass", [1, 63.9999999]),
        ("motifs", "preprocess.notch", 1e-7),
        ("motifs", "preprocess.resample", 1280000),
        ("motifs", "preprocess.resample", 1e308),
        ("motifs", "preprocess.resample", 1e-300),
        ("discover", "discover.scales_ms", [1e308]),
        ("discover", "input.event_window", [0, 1e308]),
        ("discover", "input.bins", 10**12),
        ("band-power", "band_power.seconds", 1e7),
        ("band-sequences", "sequences.seconds", [1e308]),
        ("segments", "segments.seconds", [1e308]),
        ("complexity", "complexity.delay", 10**9),
        ("theta-bursts", "bursts.band", [1e-7, 8]),
    ],
)
def test_an_absurd_setting_is_named_and_nothing_is_written(study, key, value, tmp_path):
    with pytest.raises(ed.InputError, match=key.partition(".")[2]):
        ed.run(study, data=CORPUS, out=tmp_path / "out", settings={key: value})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("record_seconds", "words"),
    [(b"10000", "states a sampling rate of 0.0128 Hz"), (b"100", "64 times the recorded rate")],
)
def test_a_file_at_an_absurd_rate_is_not_upsampled(record_seconds, words, tmp_path):
    (tmp_path / "in").mkdir()
    writers.edf(file := tmp_path / "in/slow.edf", DATA, NAMES)
    content = file.read_bytes()
    file.write_bytes(content[:244] + record_seconds.ljust(8) + content[252:])
    with pytest.raises(ed.InputError, match=f"slow.edf: .*{words}"):
        ed.ingest(tmp_path / "in", tmp_path / "store", resample=128)
    assert not (tmp_path / "store").exists()


def test_the_functions_have_the_same_limits():
    with pytest.raises(ed.InputError, match="would be too long"):
        ed.preprocess(CORPUS, bandpass=(1e-7, 40))
    with pytest.raises(ed.InputError, match="beyond the limit"):
        ed.from_arrays([DATA], sfreq=1e12)
    with pytest.raises(ed.InputError, match="64 times"):
        ed.discover(corpus_of(random_cohort(), 2), rate=2048, scales_ms=[1000])
    assert np.isnan(ed.permutation_entropy(DATA[0], delay=10**12))
