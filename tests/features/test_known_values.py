"""Each measure on signals whose true value is known, and at several lengths."""

from collections import Counter
from itertools import permutations

import numpy as np
import oracle
import pytest
from scipy import signal, spatial, special
from scipy.io import loadmat
from specparam import SpectralModel

import eegdask as ed
from eegdask.corpus.simulate import sawtooth_rhythm
from eegdask.engine.smoothing import smoothed
from eegdask.features.registry import OFFERED_KINDS

KINDS = list(OFFERED_KINDS)
LENGTHS = (10, 60, 300)


def power_law(seed, seconds, exponent=1.5, peak=None, height=0.8, sfreq=128, n_channels=1):
    """Gaussian, with a density of 100 / f ** exponent and perhaps a peak on it."""
    n = seconds * sfreq
    hz = np.fft.rfftfreq(2 * n, 1 / sfreq).clip(0.5)
    bump = 0 if peak is None else height * np.exp(-0.5 * ((hz - peak) / 1.2) ** 2)
    gain = np.sqrt(100 * hz**-exponent * 10**bump * sfreq / 2)
    white = np.random.default_rng([seed, seconds]).normal(size=(n_channels, 2 * n))
    return np.fft.irfft(np.fft.rfft(white) * gain)[:, :n]


def measured(arrays, kinds, **options):
    corpus = ed.from_arrays(arrays, sfreq=128)
    return ed.extract_features(corpus, kinds=kinds, max_length=3, **options).compute()


@pytest.mark.parametrize("seconds", LENGTHS)
def test_the_spectral_measures_are_the_true_ones(seconds):
    kinds = ["power", "band_power", "aperiodic_exponent", "peak_frequency", "alpha_frequency"]
    found = measured([power_law(0, seconds, 1.5, 9.3, n_channels=40)], kinds).mean("channel")
    assert found["aperiodic_exponent"].item() == pytest.approx(1.5, abs=0.08)
    assert found["peak_frequency"].item() == pytest.approx(9.3, abs=0.15)
    assert found["alpha_frequency"].item() == pytest.approx(9.3, abs=0.15)
    hz = np.arange(15.0, 41)
    np.testing.assert_allclose(found["power"][0, 14:], 100 * hz**-1.5, rtol=0.12)
    gamma = (100 * hz[hz >= 30] ** -1.5).sum()
    assert found["band_power"].sel(band="gamma").item() == pytest.approx(gamma, rel=0.04)


@pytest.mark.parametrize("exponent", [0, 1.5, 2.5])
@pytest.mark.parametrize("seconds", [2, 30, 60, 300])
def test_a_power_law_has_no_peak(seconds, exponent):
    noise = power_law(1, seconds, exponent, n_channels=200 if seconds < 300 else 30)
    found = measured([noise], ["peak_frequency", "alpha_frequency"])
    assert found["peak_frequency"].notnull().mean() <= 0.1
    assert found["alpha_frequency"].notnull().mean() <= 0.05
    assert (found["fit_status"] == 0).all()


def test_the_alpha_peak_is_found_beside_a_taller_one():
    data = power_law(2, 120, 1.5, 8.5, 0.5) + power_law(3, 120, 1.5, 22, 1.5) / 2
    found = measured([data], ["peak_frequency", "alpha_frequency"])
    assert found["peak_frequency"].item() == pytest.approx(22, abs=0.4)
    assert found["alpha_frequency"].item() == pytest.approx(8.5, abs=0.4)


def test_a_theta_peak_is_no_alpha_peak():
    found = measured([power_law(4, 60, 1.5, 6.5, n_channels=40)], ["alpha_frequency"])
    assert not (found["alpha_frequency"] < 7).any()


def test_exponent_and_alpha_agree_with_specparam_in_real_eeg(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/arithmetic", tmp_path / "store", channels=["O1"])
    ours = ed.extract_features(ed.preprocess(corpus)).compute().isel(channel=0)
    theirs = []
    for power in ours["power"].to_numpy():
        model = SpectralModel(peak_width_limits=(2, 12), max_n_peaks=4, verbose=False)
        model.fit(
            ours["frequency"].to_numpy(), power, [2, 36]
        )  # the files state a low-pass at 45 Hz
        peaks = np.atleast_2d(model.get_params("peak"))
        peaks = peaks[(peaks[:, 0] >= 7) & (peaks[:, 0] <= 14)]
        alpha = peaks[peaks[:, 1].argmax(), 0] if len(peaks) else np.nan
        theirs.append([model.get_params("aperiodic", "exponent"), alpha])
    apart = np.abs(ours[["aperiodic_exponent", "alpha_frequency"]].to_array().T - np.array(theirs))
    assert (apart.notnull().mean("recording") > 0.9).all()
    assert (np.nanmedian(apart, axis=0) < [0.07, 0.25]).all()
    assert ((apart < [0.2, 1]).mean("recording") > 0.85).all()


def shares_of(series, delay):
    seen = Counter(oracle.pattern(window) for _, window in oracle.windows(series, 4, delay))
    return np.array([seen[ranks] for ranks in permutations((1, 2, 3, 4))]) / seen.total()


def test_irreversibility_equals_a_loop_over_the_pairs_of_parts():
    data = (power_law(4, 10) ** 2).astype(np.float32)
    data[0, 400] = np.nan
    got = measured([data], "irreversibility")["irreversibility"][0, 0]
    for scale, (delay, size) in enumerate([(1, 48), (2, 48), (4, 64), (8, 128)]):
        found = [oracle.pattern(w) for _, w in oracle.windows(smoothed(data[0], delay), 4, delay)]
        parts = [found[start : start + size] for start in range(0, len(found), size)]
        pairs = [(one, other) for at, one in enumerate(parts) for other in parts[at + 2 :]]
        expected = 0
        for ranks in set(found) | {ranks[::-1] for ranks in found}:
            leads = [[own.count(ranks) - own.count(ranks[::-1]) for own in pair] for pair in pairs]
            square = np.prod(leads, axis=1).sum() / sum(len(a) * len(b) for a, b in pairs)
            both = (found.count(ranks) + found.count(ranks[::-1])) / len(found)
            forwards = (1 + min(1, np.sqrt(abs(square)) / both)) / 2
            entropy = special.entr([forwards, 1 - forwards]).sum() / np.log(2)
            expected += np.sign(square) * both / 2 * (1 - entropy)
        assert got[scale].item() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seconds", [5, 20, 120])
def test_irreversibility_is_the_divergence_of_an_endless_recording(seconds):
    rng = np.random.default_rng(0)
    wave = sawtooth_rhythm(rng, 2**17, 128, 6) + 0.5 * rng.normal(size=2**17)
    seen = smoothed(wave[: 2**16].astype(np.float32), 1)
    truth = spatial.distance.jensenshannon(shares_of(seen, 1), shares_of(seen[::-1], 1), 2) ** 2
    pieces = wave[: 2**17 // (128 * seconds) * 128 * seconds].reshape(-1, 1, 128 * seconds)
    got = measured(list(pieces), "irreversibility")["irreversibility"][:, 0, 0]
    assert truth > 0.03 and got.mean().item() == pytest.approx(truth, rel=0.08)


@pytest.mark.parametrize("seconds", [10, 60])
def test_gaussian_signals_are_reversible_whatever_their_alpha(seconds):
    for height in (0, 1.5):
        data = power_law(5, seconds, 1, 10, height, n_channels=300)
        values = measured([data], "irreversibility")["irreversibility"][0]
        assert (abs(values.mean("channel")) < 0.2 * values.std("channel")).all()
        assert abs(values.mean()) < 1e-3


@pytest.mark.parametrize("seconds", [10, 120])
def test_the_ordinal_and_coupling_measures_are_the_true_ones(seconds):
    """In Gaussian noise, the correlation of two steps gives the rate of two rises in a row."""
    data = power_law(6, seconds, 0, n_channels=24).astype(np.float32)
    found = measured([data], ["motif_rate", "excess", "sample_entropy"])
    steps = np.diff(smoothed(power_law(7, 3000, 0)[0].astype(np.float32), 1))[50:-50]
    rises = 0.25 + np.arcsin(np.corrcoef(steps[1:], steps[:-1])[0, 1]) / (2 * np.pi)
    rate = found["motif_rate"].sel(pattern="1 2 3")[0, :, 0].mean().item()
    assert rate == pytest.approx(rises, abs=0.005)
    assert abs(found["excess"].mean("channel_pair")).max() < 2e-3
    # Two independent values lie within 0.2 SD with a chance of erf(0.1).
    assert found["sample_entropy"].mean().item() == pytest.approx(
        -np.log(special.erf(0.1)), abs=0.1
    )

    ramps = signal.sawtooth(2 * np.pi * np.arange(128 * seconds) / 128, 0.5)[None]
    slow = measured([ramps + np.arange(128 * seconds)], KINDS[1:3]).isel(scale_ms=0)
    assert slow["permutation_entropy"].item() == slow["statistical_complexity"].item() == 0


def assert_no_mean_moves(long):
    """`long` is (recording, channel, 60 s). The short ones are its sixths."""
    short = np.concatenate(np.split(long, 6, axis=2))
    of_long, of_short = (measured(list(arrays), KINDS) for arrays in (long, short))
    for kind in KINDS:
        over = [
            dim for dim in ("recording", "channel", "channel_pair") if dim in of_long[kind].dims
        ]
        moved = (of_short[kind].mean(over) - of_long[kind].mean(over)) / of_short[kind].std(over)
        assert moved.notnull().all() and abs(moved).max() < 0.2, kind


def test_no_measure_moves_with_the_length_of_noise():
    arrays = [power_law(seed, 60, 1.5, 8 + seed / 10, n_channels=3) for seed in range(40)]
    assert_no_mean_moves(np.array(arrays))


def test_no_measure_moves_with_the_length_of_real_eeg(outside_data):
    paths = sorted(outside_data.glob("data/adhd-children/*/*.mat"))
    arrays = [loadmat(path)[path.stem].T[[4, 8, 18], :7680] for path in paths]
    corpus = ed.from_arrays(arrays, sfreq=128, channels=["C3", "O1", "Pz"])
    assert_no_mean_moves(ed.preprocess(corpus)["signal"].to_numpy())
