"""What is measured in each subject, against slow and independent ways to measure it."""

from collections import Counter
from types import SimpleNamespace

import dask
import numpy as np
import oracle
import pandas as pd
import pytest
from dask.sizeof import sizeof
from scipy import signal
from spectral_cohorts import gaussian_eeg

import eegdask as ed
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.simulate import phase_randomised
from eegdask.engine.matrix import SubjectCounts
from eegdask.engine.smoothing import smoothed
from eegdask.features.dataset import lazy_features
from eegdask.features.gaussian import gaussian_rates
from eegdask.features.recipe import Recipe
from eegdask.features.scales import Scales
from eegdask.features.settings import ScaleOptions
from eegdask.features.vocabulary import vocabulary
from eegdask.stats.designs.subject_rows import subject_rows
from eegdask.studies.discover.tally import KINDS, pool_tallies

MOTIFS = vocabulary(5, "opm")
SCALES = Scales.of(ed.from_arrays([np.zeros((1, 9))], sfreq=128, groups=["A"]), ScaleOptions())


def eeg_like(seed, n):
    noise = np.random.default_rng(seed).normal(size=n)
    return signal.lfilter([1], [1, -1.5, 0.8], noise).astype(np.float32)


@pytest.mark.parametrize("delay", [1, 3, 8])
def test_smoothing_is_a_convolution_that_widens_breaks(delay):
    x = eeg_like(0, 2500)
    x[1100] = np.nan
    taps = signal.firwin(8 * delay + 1, 128 / (3 * delay), fs=128)
    np.testing.assert_allclose(smoothed(x, delay), np.convolve(x, taps, "valid"), atol=1e-5)
    assert len(smoothed(x[: 8 * delay], delay)) == 0


def tally_of(rows):
    """`rows` has each subject's recordings, of one channel."""
    arrays = [x[None] for row in rows for x in row]
    subjects = [f"{number:05}" for number, row in enumerate(rows) for _ in row]
    corpus = ed.from_arrays(arrays, sfreq=128, subjects=subjects)
    features = lazy_features(corpus, Recipe.of(corpus, ScaleOptions(), KINDS))
    pooling = subject_rows(recording_table(corpus), None, None, by_person=False)
    return pool_tallies(features, SimpleNamespace(design=SimpleNamespace(rows=pooling))).gather()[0]


def test_counts_equal_the_oracle_with_breaks_flat_stretches_and_two_recordings():
    first = eeg_like(1, 2300)
    first[[300, 2040]] = np.nan
    first[900:1100] = 7
    recordings = [first, eeg_like(2, 200), eeg_like(3, 5)]
    tally = tally_of([recordings])
    for scale, delay in enumerate(SCALES.delays):
        seen = Counter()
        for series in recordings:
            for length in (3, 4, 5):
                windows = oracle.windows(smoothed(series, delay), length, delay)
                seen.update(oracle.text(oracle.pattern(window)) for _, window in windows)
        assert seen["1 1 1"] > 0
        assert tally.counts[0, scale].tolist() == [seen[text] for text in MOTIFS.texts]


def test_gaussian_rates_are_those_of_phase_randomised_copies():
    rng = np.random.default_rng(0)
    x = eeg_like(4, 6000) ** 3  # far from Gaussian itself
    tally = tally_of([[x]])
    copies = [[phase_randomised(rng, x).astype(np.float32)] for _ in range(150)]
    of_copies = tally_of(copies)
    known = MOTIFS.gaussian
    for scale in range(4):
        expected = gaussian_rates(
            tally.step_products[:, scale], [ranks for (ranks,) in MOTIFS.orders[: len(known)]]
        )[0]
        mean = of_copies.rates(MOTIFS, scale)[:, known].mean(axis=0)
        np.testing.assert_allclose(expected, mean, atol=0.003)
        assert expected.sum() == pytest.approx(2)  # one for each length
    assert np.abs(tally.rates(MOTIFS, 0)[0, known] - mean).max() > 0.02


def test_step_products_pass_over_breaks():
    x = eeg_like(5, 400)
    x[150] = np.nan
    delay = SCALES.delays[1]
    steps = np.array(
        [np.diff(window) for _, window in oracle.windows(smoothed(x, delay), 4, delay)]
    )
    products = steps.T @ steps
    expected = [np.diagonal(products, lag).mean() for lag in range(3)]
    halves = tally_of([[x]]).step_products[0, 1]
    np.testing.assert_allclose(halves.sum(axis=0), expected, 1e-5)
    assert halves[0, 0] == pytest.approx((steps[: len(steps) // 2] ** 2).sum() / 3, 1e-5)


@pytest.mark.slow
def test_short_gaussian_recordings_leave_no_bias_beyond_the_spectrum():
    rng = np.random.default_rng(0)
    rows = [[gaussian_eeg(rng, 200, 1.1, 8.5, 1.5).astype(np.float32)] for _ in range(1500)]
    tally = tally_of(rows)
    monotone = tally.rates(MOTIFS, 0)[:, [0, 5]].mean(axis=1)
    halves = tally.step_products[:, 0]
    without_halves = np.repeat(halves.sum(axis=1, keepdims=True), 2, axis=1)
    biases = []
    for products in (halves, without_halves):
        residuals = monotone - gaussian_rates(products, [(1, 2, 3)])[:, 0]
        biases.append(residuals.mean() / residuals.std())
    assert abs(biases[0]) < 0.08 and biases[1] > 0.15


def test_the_spectrum_is_the_mean_over_runs_of_scipys_segments():
    x = eeg_like(6, 3000) + 500
    x[1000:1010] = np.nan
    x[2000:] = np.nan
    x[2200:2600] = 3  # flat, so it has no logarithm
    parts = [signal.spectrogram(part, 128, "hann", 128, 64)[2] for part in (x[:1000], x[1010:2000])]
    segments = np.hstack(parts)[1:41].T
    runs = [segments[start : start + 16].mean(axis=0) for start in range(len(segments) - 15)]
    expected = 10 * np.log10(runs).mean(axis=0) + 0.137
    tally = tally_of([[x]])
    np.testing.assert_allclose(tally.decibels[0], expected, atol=0.01)
    overall = 10 * np.log10(segments.mean(axis=0)) + 0.078
    np.testing.assert_allclose(tally.overall_decibels[0], overall, atol=0.01)


def test_dask_knows_how_much_memory_the_counts_take():
    rows = np.random.default_rng(0).normal(size=(50, 1, 300)).astype("f4")
    tally = tally_of(list(rows))
    assert tally.counts.nbytes < sizeof(tally) < 3 * tally.counts.nbytes
    counts = SubjectCounts(MOTIFS.patterns, tally.counts[:, 0], np.ones((50, 6), "u1"), None)
    assert 0 <= sizeof(counts) - (tally.counts[:, 0].nbytes + 300) < 100


@pytest.mark.slow
def test_a_tally_for_each_scale_gives_the_same_tables(monkeypatch):
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(2, 1500 + 200 * (n % 2))) for n in range(24)]
    for array in arrays[::2]:
        array[1] = 2 * array[1] + np.arange(array.shape[1]) % 16 / 3
    corpus = ed.from_arrays(arrays, sfreq=128, channels=["Fp1", "Cz"], groups=["A", "B"] * 12)
    whole = ed.discover(corpus, n_permutations=99, audit=True, predict=True)
    monkeypatch.setattr("eegdask.studies.discover.tally.MOST_ROWS_A_CHANNEL", 10)
    monkeypatch.setattr("eegdask.studies.discover.subjects.MOST_ROWS_IN_CSV", 10)
    monkeypatch.setattr("eegdask.studies.discover.questions._ROWS_AT_ONCE", 7)
    monkeypatch.setattr("eegdask.features.gaussian._ROWS_AT_ONCE", 7)
    monkeypatch.setattr("eegdask.stats.columns._VALUES_A_PART", 240)
    split = ed.discover(corpus, n_permutations=99, audit=True, predict=True)
    assert len(whole["confound_survival"]) and set(split) == set(whole)
    for name in whole.keys() - {"signatures", "roc"}:  # whose rows rounding can add or drop
        tables = [whole[name], dask.compute(split[name])[0]]
        keys = [column for column in tables[0] if tables[0][column].dtype.kind != "f"]
        keys += list(tables[0].filter(["scale_ms", "hz", "seconds"]))
        ordered = [table.sort_values(keys, ignore_index=True) for table in tables]
        pd.testing.assert_frame_equal(*ordered, rtol=1e-3, atol=1e-4, obj=name)
