"""The cleaning of discover removes eye, muscle and heart, and keeps what the brain does."""

import mne
import numpy as np
import pytest
from changes import around, band_passed, bump, cleaning, muscle, onsets, robust_sd, train
from scipy.io import loadmat

import eegdask as ed
from eegdask.cleaning import transients
from eegdask.cleaning.ica.fastica import fastica
from eegdask.cleaning.ica.fastica_kernels import tanh_in_place
from eegdask.core.input_options import PRESETS
from eegdask.core.quantiles import quantiles
from eegdask.corpus import trace
from eegdask.corpus.montage import directions
from eegdask.corpus.store import logs
from eegdask.errors import AnalysisWarning

CHANNELS = PRESETS["adhd-children"]["channels"]
N = 60 * 128
SECONDS = np.arange(N) / 128
BY_SIZE = {"artefacts": "size", "ica_kurtosis": 10}


def eeg(seed=0):
    """With a blink every eight seconds."""
    return ed.simulate_eeg(CHANNELS, seconds=60, seed=seed)


def cleaned(data, channels=CHANNELS, sfreq=128, **changed):
    corpus = ed.from_arrays([data], sfreq=sfreq, channels=channels)
    result = ed.preprocess(corpus, **cleaning(**changed))
    return result["signal"][0].to_numpy(), logs(result)[0]


def filtered(data, channels=CHANNELS):
    return cleaned(data, channels, ica=False, bad_stretches=False)[0]


def removed(log):
    return sorted(log["labels"][number] for number in log["removed"])


def test_moving_means_and_marks_equal_a_loop():
    data = np.random.default_rng(0).normal(size=200)
    data[[40, 41, 90]] = np.nan
    means = transients.moving_mean(data, 1, 11)
    expected = [np.nanmean(data[at - 5 : at + 6]) + 0 * data[at] for at in range(5, 195)]
    np.testing.assert_allclose(means[5:195], expected)
    for before, after in ((2, 6), (6, 2), (3, 4)):
        marks = transients.widened(np.arange(40) == 20, before, after, 1)
        assert np.flatnonzero(marks).tolist() == list(range(20 - before, 21 + after))


@pytest.mark.parametrize("ica", ["fastica", False])
def test_blinks_are_removed_or_else_blanked(ica):
    data = eeg()
    before = filtered(data)
    blinks = before[0] > 90
    after, log = cleaned(data, ica=ica)
    assert blinks.sum() > 50 and np.nan_to_num(after[0, blinks]).mean() < 15
    assert log["blanked_share"] < (0.04 if ica else 0.12)
    assert removed(log) == ["eye"] if ica else np.isnan(after[:, blinks]).all()


@pytest.mark.parametrize("site", [["C3"], ["Fz"], ["Fp1"], ["Fp1", "Fp2"]])
def test_spike_waves_keep_their_size(site):
    data = eeg(1)
    row = CHANNELS.index(site[0])
    times = onsets(np.random.default_rng(0), N, 128, 30)
    wave = train(times, N, 128, lambda t: -bump(t, 0.015) - 0.5 * bump(t - 0.18, 0.07))
    data += 8 * robust_sd(data[row], 128) * around(site, CHANNELS, 0.4) * wave
    size = np.median(filtered(data)[row, times])
    assert np.median(np.nan_to_num(cleaned(data)[0][row, times])) / size > 0.85


def test_muscle_and_heart_are_removed_and_a_beta_burst_stays():
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.normal(110, 3, 69)).astype(int)
    heart = 50 * directions(CHANNELS)[:, :1] * train(beats, N, 128, lambda t: bump(t, 0.012))
    bursts = train(onsets(rng, N, 128, 10), N, 128, lambda t: bump(t, 0.15))
    beta = 60 * around(["C3"], CHANNELS, 0.3) * bursts * np.sin(2 * np.pi * 21 * SECONDS)
    tense = muscle(rng, eeg(), CHANNELS, 128, size=6, a_minute=20, at=["T8"])
    after, log = cleaned(tense + heart + beta)
    assert {"eye", "heart", "muscle"} == set(removed(log))
    assert np.nanmean(after[4] * beta[4]) / np.mean(beta[4] ** 2) > 0.85
    assert abs(np.nanmedian(after[12, beats])) < 12 < abs(np.median(heart[12, beats])) / 3


def in_the_middle(event):
    """The share of it that is blanked, by evidence and by size."""
    data = ed.simulate_eeg(["Cz"], seconds=60)
    data[0, N // 2 : N // 2 + len(event)] += robust_sd(data[0], 128) * event
    span = slice(N // 2, N // 2 + len(event))
    return [np.isnan(cleaned(data, ["Cz"], **how)[0][0, span]).mean() for how in ({}, BY_SIZE)]


@pytest.mark.parametrize(
    "event",
    [
        14 * np.sin(2 * np.pi * 1 * SECONDS[:512]),  # slow waves
        30 * np.sin(2 * np.pi * 4 * SECONDS[:512]) * np.hanning(512) ** 0.3,  # a seizure
        15 * np.sin(2 * np.pi * 13 * SECONDS[:128]) * np.hanning(128),  # a spindle
        -15 * bump(SECONDS[:32] - 0.125, 0.015),  # a spike
    ],
)
def test_what_may_be_brain_is_kept_though_it_is_large(event):
    by_evidence, by_size = in_the_middle(event)
    assert by_evidence == 0 and by_size > 0.7


@pytest.mark.parametrize(
    "event",
    [
        12 * np.random.default_rng(0).normal(size=128),  # muscle
        80 * bump(SECONDS[:64] - 0.25, 0.1),  # a movement
        300 * np.sin(2 * np.pi * 5 * SECONDS[:256]),  # a loose cable
    ],
)
def test_gross_artefacts_are_still_blanked(event):
    assert in_the_middle(event)[0] > 0.9


def test_a_step_of_the_baseline_is_blanked():
    data = ed.simulate_eeg(["Cz"], seconds=60)
    data[0, N // 2 :] += 24 * robust_sd(data[0], 128)
    blanked = np.flatnonzero(np.isnan(cleaned(data, ["Cz"])[0][0]))
    assert N // 2 in blanked and len(blanked) < 128


def test_a_frontal_k_complex_is_no_blink():
    channels = ["Fp1", "Fp2", "F3", "Fz", "Cz", "O1"]
    data = ed.simulate_eeg(["Cz"] * 6, seconds=60)
    wave = train([N // 2], N, 128, lambda t: -150 * bump(t, 0.12))
    sleep, blink = np.array([[0.8, 0.8, 1, 1.1, 0.9, 0.2], [1, 1, 0.4, 0.4, 0.2, 0]])[:, :, None]
    assert not np.isnan(cleaned(data + sleep * wave, channels)[0][:, N // 2]).any()
    assert np.isnan(cleaned(data + blink * wave, channels)[0][:, N // 2]).all()


def test_pieces_and_polarity_change_nothing(monkeypatch):
    data = eeg(2)[:6]
    data[:, 3000:3100] = np.nan
    data[4, 5000:5100] += 200 * np.random.default_rng(0).normal(size=100)
    whole, log = cleaned(data, CHANNELS[:6])
    assert log["blanked_share"] > 0.05
    np.testing.assert_allclose(-cleaned(-data, CHANNELS[:6])[0], whole, atol=1e-3)
    monkeypatch.setattr(trace, "PIECE_VALUES", 6 * 1777)
    np.testing.assert_allclose(cleaned(data, CHANNELS[:6])[0], whole, atol=0.05)


@pytest.mark.parametrize(("sfreq", "hz"), [(128, 50), (250, 50), (256, 60), (500, 50)])
def test_hum_in_short_epochs_turns_into_no_slow_waves(sfreq, hz):
    rng = np.random.default_rng(0)
    size = 2 * sfreq
    brain = band_passed(rng.normal(size=(1, 30 * size)), sfreq, (2, 30))
    brain *= 10 / brain.std()
    phases = np.repeat(rng.uniform(0, 2 * np.pi, 30), size)
    hum = 50 * np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(30 * size) / sfreq + phases)
    brain[:, ::size] = np.nan
    quiet, humming = (cleaned(data, ["Cz"], sfreq)[0] for data in (brain, brain + hum))
    assert np.sqrt(np.nanmean((humming - quiet) ** 2)) < 5


@pytest.mark.parametrize("seed", range(3))
def test_a_dead_channel_under_common_noise_is_not_averaged_in(seed):
    rng = np.random.default_rng(seed)
    data = 5 * rng.normal(size=(19, 4)) @ rng.normal(size=(4, N)) + 3 * rng.normal(size=(19, N))
    common = 30 * rng.normal(size=N)
    options = {"reference": "average", "ica": False, "bad_stretches": False, "artefacts": "size"}
    assert cleaned(data + common, **options)[1]["bad_channels"] == {}
    data[4] = 10 * rng.normal(size=N)
    with pytest.warns(AnalysisWarning, match="C3"):
        assert cleaned(data + common, **options)[1]["bad_channels"] == {"C3": "uncorrelated"}


def test_a_bipolar_montage_is_not_referenced_again(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/faults/bipolar-montage", tmp_path / "store")
    with pytest.warns(AnalysisWarning, match="Bipolar, so not re-referenced"):
        result = ed.preprocess(corpus, reference="average", bandpass=False, ica=False)
    np.testing.assert_array_equal(result["signal"], corpus["signal"])


@pytest.mark.parametrize("names", [["F3-Cz", "F4-Cz", "O1-Cz"], ["F3-A1", "F4-A2", "O1-A1"]])
def test_channels_against_one_reference_or_the_ears_are_no_bipolar_montage(names):
    corpus = ed.from_arrays([eeg()[:3]], sfreq=128, channels=names)
    result = ed.preprocess(corpus, reference="average", bandpass=False, ica=False)
    np.testing.assert_allclose(result["signal"].sum("channel"), 0, atol=1e-3)


def test_real_seizures_are_kept(outside_data):
    def segments(kind, n):
        files = sorted((outside_data / "data/seizures" / kind).glob("*.mat"))[:n]
        return [(x := loadmat(file)[kind].T) - x.mean() for file in files]

    between = segments("interictal", 12)
    arrays = [np.hstack([*between[:6], part, *between[6:]]) for part in segments("ictal", 20)]
    result = ed.preprocess(ed.from_arrays(arrays, sfreq=200), **cleaning())
    assert result["signal"][..., 6 * 655 : 7 * 655].isnull().mean() < 0.02


@pytest.mark.parametrize("seconds", [0.03, 0.5, 9])
def test_a_moving_mean_passes_over_breaks_and_mirrors_the_ends(seconds):
    data = np.random.default_rng(0).normal(size=(2, 200))
    data[0, [0, 50, 51, 120]] = np.nan
    half = int(seconds * 100 / 2)
    padded = np.pad(data, ((0, 0), (half, half)), mode="symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=1)
    expected = np.where(np.isnan(data), np.nan, np.nanmean(windows, axis=2))
    np.testing.assert_allclose(transients.moving_mean(data, seconds, 100), expected, atol=1e-12)


def test_quantiles_by_sorting_are_those_of_numpy():
    values = np.random.default_rng(1).normal(size=(3, 4, 25))
    values[0, 0, 1:] = values[1, :, ::3] = np.nan
    shares = [0, 0.2, 0.5, 0.9, 1]
    np.testing.assert_allclose(quantiles(values, shares), np.nanquantile(values, shares, axis=2))
    assert np.isnan(quantiles(np.full((2, 3), np.nan), shares)).all()


@pytest.mark.parametrize("rank", [5, 8, 19])
def test_fastica_finds_the_components_of_mne(rank):
    rng = np.random.default_rng(2)
    data = rng.normal(size=(rank, rank)) @ rng.laplace(size=(rank, 3000))
    data -= data.mean(axis=1, keepdims=True)
    raw = mne.io.RawArray(data * 1e-6, mne.create_info(rank, 128, "eeg"), verbose="error")
    ica = mne.preprocessing.ICA(rank, max_iter=200, rng=0, verbose="error")
    expected = ica.fit(raw, verbose="error").get_sources(raw).get_data()
    unmixing, _, converged = fastica(data, rank, 200, 0)
    assert converged
    np.testing.assert_allclose(unmixing @ data, expected, atol=1e-3)


def test_the_fast_tanh_has_single_precision():
    x = np.r_[np.linspace(-12, 12, 100_001), 1e-20, -1e30, 1e30].astype(np.float32)
    quick = x[None].copy()
    tanh_in_place(quick)
    np.testing.assert_allclose(quick[0], np.tanh(x.astype(float)), rtol=5e-7)
