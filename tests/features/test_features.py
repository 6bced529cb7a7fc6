"""Features against slow and independent ways to measure them."""

from collections import Counter

import antropy
import mne
import numpy as np
import oracle
import ordpy
import pytest
import xarray as xr
from clusters import forked_to_its_end
from scipy import signal
from specparam import SpectralModel

import eegdask as ed
from eegdask.engine.smoothing import smoothed  # which has its own oracle

DELAYS = (1, 2, 4, 8)
ORDINAL = ["permutation_entropy", "statistical_complexity", "irreversibility"]


def eeg_like(seed, n, n_channels=1):
    noise = np.random.default_rng(seed).normal(size=(n_channels, n))
    return signal.lfilter([1], [1, -1.5, 0.8], noise).astype(np.float32)


def damaged(seed, n):
    """With breaks, and a flat stretch whose windows are all ties."""
    x = eeg_like(seed, n)
    x[0, [300, n - 260]] = np.nan
    x[0, 600:800] = 7
    return x


def features_of(arrays, sfreq=128, **options):
    return ed.extract_features(ed.from_arrays(arrays, sfreq=sfreq), **options).compute()


@pytest.mark.parametrize("encoding", ["opm", "ctm"])
def test_motif_rates_equal_the_oracle(encoding):
    x = damaged(0, 1500)
    rates = features_of([x], encoding=encoding)["motif_rate"][0, 0]
    for scale, delay in enumerate(DELAYS):
        expected = {}
        for length in (3, 4, 5):
            windows = [w for _, w in oracle.windows(smoothed(x[0], delay), length, delay)]
            if encoding == "opm":
                windows = [window for window in windows if len(set(window)) == length]
            seen = Counter(oracle.text(oracle.pattern(window, encoding)) for window in windows)
            expected |= {text: n / len(windows) for text, n in seen.items()}
        assert set(expected) <= set(rates["pattern"].values)
        wanted = [expected.get(text, 0) for text in rates["pattern"].values]
        np.testing.assert_allclose(rates[scale], wanted, atol=1e-6)


def test_ordinal_measures_of_an_epoch_equal_ordpys():
    x = eeg_like(1, 2000) ** 2
    features = features_of([x], epoch=7).isel(recording=0, epoch=1, channel=0)
    for scale, delay in enumerate(DELAYS):
        seen = smoothed(x[0, 896:1792], delay).astype(float)
        entropy, complexity = ordpy.complexity_entropy(seen, dx=4, taux=delay)
        got = [features[name][scale].item() for name in ORDINAL[:2]]
        assert got == pytest.approx([entropy, complexity])


def test_a_recordings_entropy_is_the_mean_over_pieces_of_unbroken_windows_without_ties():
    x = damaged(2, 2600)
    got = features_of([x])["permutation_entropy"][0, 0]
    for scale, delay in enumerate(DELAYS):
        windows = oracle.windows(smoothed(x[0], delay), 4, delay)
        patterns = [oracle.pattern(window) for _, window in windows if len(set(window)) == 4]
        size = 512 - 11 * delay
        entropies = []
        for start in range(0, len(patterns) - size + 1, size):
            shares = np.array(list(Counter(patterns[start : start + size]).values())) / size
            entropies.append(-(shares * np.log(shares)).sum() / np.log(24))
        assert got[scale].item() == pytest.approx(np.mean(entropies))


def test_approximate_and_sample_entropy_are_antropys_on_pieces():
    x = eeg_like(3, 1200)
    features = features_of([x], kinds=["approximate_entropy", "sample_entropy"])
    pieces = x[0, :1024].astype(float).reshape(2, 512)
    for name, peer in (("approximate", antropy.app_entropy), ("sample", antropy.sample_entropy)):
        expected = np.mean([peer(piece, order=3) for piece in pieces])
        assert features[f"{name}_entropy"].item() == pytest.approx(expected, abs=2e-3)


def test_the_spectrum_is_welchs_and_bands_are_its_sums():
    x = eeg_like(4, 3000) + 100
    features = features_of([x]).isel(recording=0, channel=0)
    hz, density = signal.welch(x[0].astype(float), 128, nperseg=128)
    np.testing.assert_allclose(features["power"], density[1:41], rtol=1e-3)
    alpha = density[(hz >= 8) & (hz < 13)].sum()
    assert features["band_power"].sel(band="alpha").item() == pytest.approx(alpha, rel=1e-3)


def test_the_exponent_and_the_peak_are_the_true_ones_and_specparams():
    rng = np.random.default_rng(0)
    hz = np.fft.rfftfreq(2**14, 1 / 128).clip(0.5)
    truths = np.column_stack([rng.uniform(0.8, 2, 8), rng.uniform(8, 12, 8)])
    arrays = []
    for exponent, peak in truths:
        power = hz**-exponent * 10 ** (0.8 * np.exp(-0.5 * ((hz - peak) / 1.2) ** 2))
        arrays.append(np.fft.irfft(np.fft.rfft(rng.normal(0, 50, 2**14)) * power**0.5)[None])
    features = features_of(arrays).isel(channel=0)
    ours = np.column_stack([features["aperiodic_exponent"], features["peak_frequency"]])
    theirs = []
    for power in features["power"].values:
        model = SpectralModel(peak_width_limits=(2, 12), max_n_peaks=1, verbose=False)
        model.fit(features["frequency"].values, power, [2, 40])
        peaks = np.atleast_2d(model.get_params("peak"))
        theirs.append([model.get_params("aperiodic", "exponent"), peaks[0, 0]])
    for expected in (truths, theirs):
        assert (np.abs(ours - expected) < [0.12, 0.5]).all()


@pytest.mark.parametrize("step", [None, 1.5, 5])
def test_an_epoch_is_measured_as_a_recording_across_blocks(step, monkeypatch):
    monkeypatch.setattr("eegdask.features.recipe._MOST_EPOCHS_A_BLOCK", 2)
    arrays = [eeg_like(5, 2700, 2), eeg_like(6, 700, 2), eeg_like(7, 100, 2)]
    arrays[0][1, 1000] = np.nan
    features = features_of(arrays, epoch=4, step=step)
    hop = round(128 * (step or 4))
    assert features["onset"].values.tolist() == [s / 128 for s in range(0, 2700 - 511, hop)]
    for row, x in enumerate(arrays):
        pieces = [x[:, start : start + 512] for start in range(0, x.shape[1] - 511, hop)]
        alone = features_of(pieces or [x])
        for name, array in features.items():
            assert array[row, len(pieces) :].isnull().all()
            is_known = alone[name].notnull().values[: len(pieces)]
            got = array.values[row, : len(pieces)][is_known]
            np.testing.assert_allclose(got, alone[name].values[: len(pieces)][is_known], 1e-5)


def test_epochs_at_another_rate_do_not_depend_on_blocks_or_chunks(tmp_path, monkeypatch):
    corpus = ed.from_arrays([eeg_like(8, 9000, 2)], sfreq=250)
    expected = ed.extract_features(corpus, epoch=5).compute()
    monkeypatch.setattr("eegdask.features.recipe._MOST_EPOCHS_A_BLOCK", 3)
    got = ed.extract_features(corpus.chunk(time=777), epoch=5).compute()
    xr.testing.assert_allclose(got, expected, atol=1e-4)


@pytest.mark.parametrize("epoch", [None, 3])
def test_a_store_grows_with_its_corpus_on_a_cluster(epoch, client, tmp_path):
    arrays = [eeg_like(seed, 900 + 500 * seed, 2) for seed in range(4)]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=list("ABAB"), covariates={"age": range(4)})
    store = tmp_path / "features.zarr"
    ed.extract_features(corpus.isel(recording=[0, 1]), epoch, store=store)
    chunks = list((store / "power").glob("c.*"))
    written = [path.stat().st_mtime_ns for path in chunks]
    grown = ed.extract_features(corpus, epoch, store=store)
    assert chunks and written == [path.stat().st_mtime_ns for path in chunks]
    expected = ed.extract_features(corpus, epoch).compute()
    xr.testing.assert_equal(grown.compute(), expected)
    np.testing.assert_array_equal(xr.open_zarr(store)["power"], expected["power"])
    chunks[0].unlink()
    with pytest.raises(ed.InputError, match="missing"):
        ed.open_features(store)["power"].compute()


@pytest.mark.slow
def test_info_describes_a_store_of_features(tmp_path):
    features_of([eeg_like(0, 900)], store=tmp_path / "store")
    assert (
        "power by 1 recording, 1 channel, 40 frequency"
        in forked_to_its_end("info", tmp_path / "store").stdout
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epoch": 60}, "holds no epoch of 60 s"),
        ({"step": 2}, "step needs epoch"),
        ({"kinds": "entropy"}, "kinds = 'entropy' is wrong"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ed.InputError, match=message):
        features_of([eeg_like(0, 900)], **options)


@pytest.mark.parametrize(("sfreq", "n_samples"), [(128, 256), (128, 257), (250, 500)])
def test_each_trial_of_mnes_epochs_is_an_epoch(sfreq, n_samples):
    trials = np.random.default_rng(0).normal(size=(300, 1, n_samples))
    trials[1::2] += 9 * np.sin(2 * np.pi * 10 * np.arange(n_samples) / sfreq)
    corpus = ed.from_mne(mne.EpochsArray(1e-6 * trials, mne.create_info(["O1"], sfreq, "eeg")))
    alpha = ed.extract_features(corpus, epoch=2)["band_power"].sel(band="alpha").values.ravel()
    assert (alpha > 20).tolist() == [False, True] * 150 and (alpha[::2] < 1).all()
    with pytest.warns(ed.AnalysisWarning, match="do not keep to those"):
        ed.extract_features(corpus, epoch=3)


def test_a_filters_slope_is_not_taken_for_the_exponent():
    hz = np.fft.rfftfreq(2**14).clip(1e-3)
    pink = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=2**14)) / hz**0.5)
    cleaned = ed.preprocess(ed.from_arrays([pink[None]], sfreq=128), bandpass=(1, 20), ica=False)
    ours = ed.extract_features(cleaned).compute()
    theirs = features_of(cleaned["signal"].values, fit_range=(2, 20))
    for features in (ours, theirs):
        assert features["aperiodic_exponent"].item() == pytest.approx(1, abs=0.12)


def test_a_store_is_never_replaced_by_something_else(tmp_path):
    arrays = [eeg_like(seed, 900) for seed in range(4)]
    features_of(arrays[:2], store=tmp_path)
    for others, options in ((arrays[:1], {}), (arrays[2:], {}), (arrays, {"kinds": "power"})):
        with pytest.raises(ed.InputError, match="another path"):
            features_of(others, store=tmp_path, **options)
    xr.testing.assert_equal(ed.open_features(tmp_path).compute(), features_of(arrays[:2]))
