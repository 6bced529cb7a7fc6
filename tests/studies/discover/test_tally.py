"""What is measured in each subject, against slow and independent ways to measure it."""

from collections import Counter

import numpy as np
import oracle
import ordpy
import pytest
from dask.sizeof import sizeof
from scipy import signal
from spectral_cohorts import gaussian_eeg

import eegdask as ed
from eegdask.corpus.simulate import phase_randomised
from eegdask.engine.matrix import SubjectCounts
from eegdask.studies.discover.gaussian import gaussian_rates
from eegdask.studies.discover.scales import Scales, smoothed
from eegdask.studies.discover.settings import DiscoverOptions
from eegdask.studies.discover.tally import tally_of
from eegdask.studies.discover.vocabulary import vocabulary

MOTIFS = vocabulary(5)
SCALES = Scales.of(ed.from_arrays([np.zeros((1, 9))], sfreq=128, groups=["A"]), DiscoverOptions())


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


def test_counts_equal_the_oracle_with_breaks_flat_stretches_and_two_recordings():
    first = eeg_like(1, 2300)
    first[[300, 2040]] = np.nan
    first[900:1100] = 7
    recordings = [first, eeg_like(2, 200), eeg_like(3, 5)]
    tally = tally_of([recordings], SCALES, MOTIFS)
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
    tally = tally_of([[x]], SCALES, MOTIFS)
    copies = [[phase_randomised(rng, x).astype(np.float32)] for _ in range(150)]
    of_copies = tally_of(copies, SCALES, MOTIFS)
    known = MOTIFS.gaussian
    for scale in range(4):
        expected = gaussian_rates(tally.step_products[:, scale], MOTIFS.ranks[: len(known)])[0]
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
    halves = tally_of([[x]], SCALES, MOTIFS).step_products[0, 1]
    np.testing.assert_allclose(halves.sum(axis=0), expected, 1e-5)
    assert halves[0, 0] == pytest.approx((steps[: len(steps) // 2] ** 2).sum() / 3, 1e-5)


def test_short_gaussian_recordings_leave_no_bias_beyond_the_spectrum():
    rng = np.random.default_rng(0)
    rows = [[gaussian_eeg(rng, 200, 1.1, 8.5, 1.5).astype(np.float32)] for _ in range(1500)]
    tally = tally_of(rows, SCALES, MOTIFS)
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
    tally = tally_of([[x]], SCALES, MOTIFS)
    np.testing.assert_allclose(tally.decibels[0], expected, atol=0.01)
    overall = 10 * np.log10(segments.mean(axis=0)) + 0.078
    np.testing.assert_allclose(tally.overall_decibels[0], overall, atol=0.01)


def test_the_measures_equal_ordpys():
    arrays = [eeg_like(seed, 900)[None] ** 2 for seed in range(4)]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=list("AABB"), subjects=list("wxyz"))
    table = ed.discover(corpus, n_permutations=9)["pattern_measures"]
    assert len(table) == 16
    for row in table[table["subject"] == "y"].itertuples():
        delay = round(row.scale_ms * 128 / 1000)
        x = smoothed(arrays[2][0], delay).astype(float)
        entropy, complexity = ordpy.complexity_entropy(x, dx=4, taux=delay)
        distance = ordpy.permutation_js_distance([x, x[::-1]], dx=4, taux=delay)
        assert row.windows == len(x) - 3 * delay
        assert row.permutation_entropy == pytest.approx(entropy)
        assert row.statistical_complexity == pytest.approx(complexity)
        assert row.irreversibility == pytest.approx(distance)


def test_dask_knows_how_much_memory_the_counts_take():
    rows = np.random.default_rng(0).normal(size=(50, 1, 300)).astype("f4")
    tally = tally_of(list(rows), SCALES, MOTIFS)
    assert tally.counts.nbytes < sizeof(tally) < 3 * tally.counts.nbytes
    counts = SubjectCounts(MOTIFS.patterns, tally.counts[:, 0], np.ones((50, 6), "u1"), None)
    assert sizeof(counts) == tally.counts[:, 0].nbytes + 300
