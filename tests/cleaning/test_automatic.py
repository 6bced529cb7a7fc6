"""The steps that adapt to the recordings: they find planted faults, and leave clean data alone."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import methods_of_cleaning
from scipy import signal

import eegdask as ed
from eegdask.cleaning import filters, settings
from eegdask.cleaning.losses import losses_by_group
from eegdask.cleaning.mains import find_hum
from eegdask.cleaning.plan import plan_for
from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.input_options import PRESETS
from eegdask.corpus import trace
from eegdask.corpus.describe import signal_seconds
from eegdask.corpus.identity.hashes import content_keys
from eegdask.corpus.simulate import simulate_recording
from eegdask.corpus.storage.manifest import Memo
from eegdask.corpus.store import logs
from eegdask.corpus.trace import Trace
from eegdask.errors import AnalysisWarning

CHANNELS = PRESETS["adhd-children"]["channels"]
# By size, which leaves noise alone. test_evidence.py has the default rule.
AUTOMATIC = {
    "notch": "auto", "bad_channels": True, "bad_stretches": True, "artefacts": "size",
    "ica_kurtosis": 10, "padding": "odd", "resample": 128, "fit_to_rate": True,
}  # fmt: skip


def eeg(seed=0, seconds=60):
    return simulate_recording(np.random.default_rng(seed), CHANNELS, seconds, 128)


def noise(n_channels, seconds=30, sfreq=128, seed=0):
    return 10 * np.random.default_rng(seed).normal(size=(n_channels, round(seconds * sfreq)))


def tone(hz, seconds=30, sfreq=128):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * sfreq)) / sfreq)


def corpus_of(arrays, sfreq=128, channels=None, **more):
    n_channels = len(arrays[0])
    names = CHANNELS[:n_channels] if n_channels <= 19 else [f"n{i}" for i in range(n_channels)]
    return ed.from_arrays(arrays, sfreq=sfreq, channels=channels or names, **more)


def cleaned(data, sfreq=128, channels=None, **changes):
    result = ed.preprocess(corpus_of([data], sfreq, channels), **AUTOMATIC | changes)
    return result["signal"][0].to_numpy(), logs(result)[0]


def amplitude(series, hz, sfreq):
    return 2 * abs(np.mean(series * np.exp(2j * np.pi * hz * np.arange(len(series)) / sfreq)))


@pytest.mark.parametrize(
    ("sfreq", "hz", "mains"),
    [
        (128, 50, 50), (128, 60, 60), (1000, 59.9, 60), (173.61, 50, 50), (100, 60, 60),
        (80, 50, 50), (128, 45, None), (64, 50, None), (80, 60, None), (32, 50, None),
    ],
)  # fmt: skip
def test_the_mains_is_found_but_never_among_the_rhythms(sfreq, hz, mains):
    data = noise(2, 30, sfreq) + 10 * tone(hz, 30, sfreq)
    hum = find_hum(Trace.of(data), sfreq, 30)
    assert (hum and hum.mains) == mains


def test_noise_has_no_mains():
    for seed in range(30):
        assert find_hum(Trace.of(noise(1, 20, seed=seed)), 128, 20) is None


def test_a_notch_in_the_pass_band_is_applied_to_every_recording():
    plain = noise(2, 30, 80)
    arrays = [plain + 30 * tone(50, 30, 80), plain]
    result = ed.preprocess(corpus_of(arrays, 80), **AUTOMATIC)
    assert [(log["mains"], log["notched"]) for log in logs(result)] == [(50, [30]), (None, [30])]
    with_hum, without = result["signal"].to_numpy()[:, :, 400:-400]
    np.testing.assert_allclose(with_hum, without, atol=0.3)


def test_a_notch_in_the_stop_band_is_applied_only_where_hum_is_left():
    arrays = [noise(1) + size * tone(hz) for size, hz in [(10, 50), (3000, 50), (10, 60)]]
    with pytest.warns(AnalysisWarning, match="50 Hz in a; 60 Hz in b"):
        result = ed.preprocess(corpus_of(arrays, groups=["a", "a", "b"]), **AUTOMATIC)
    assert [log["mains"] for log in logs(result)] == [50, 50, 60]
    assert [log["notched"] for log in logs(result)] == [[], [50], []]
    assert amplitude(result["signal"][1, 0, 640:-640].to_numpy(), 50, 128) < 0.1


def test_mains_at_half_the_rate_is_removed():
    data = noise(1, 30, 100) + 50 * (-1) ** np.arange(3000)
    got, log = cleaned(data, 100, bandpass=(1, 0))
    assert log["notched"] == [50]
    assert amplitude(got[0, 500:-500], 50, 100) < 1


def test_bad_channels_are_named_and_stay_out_of_the_reference():
    data = eeg() + noise(1, 60, seed=1) * 3
    data[4] *= 0.01
    data[7] = noise(1, 60, seed=2) * 30
    data[12] = noise(1, 60, seed=3) * 3
    with pytest.warns(AnalysisWarning, match="1 of 1 recording: C3 in 1, P4 in 1, T7 in 1"):
        got, log = cleaned(data, reference="average")
    assert log["bad_channels"] == {"C3": "flat", "P4": "large", "T7": "uncorrelated"}
    assert np.flatnonzero(np.isnan(got).all(axis=1)).tolist() == [4, 7, 12]
    assert log["components"] == 15
    assert np.nanstd(got, axis=None) < 12


def test_a_bad_reference_is_kept_and_at_most_a_quarter_is_blanked():
    data = noise(12)
    data[:5] *= np.array([20, 30, 40, 50, 60])[:, None]
    _, log = cleaned(data, reference="C3")
    assert list(log["bad_channels"]) == ["Fp2", "F3", "F4"]
    assert "reference C3 looks bad" in log["notes"][0]
    assert "More than 25%" in log["notes"][1]


def clean_signals():
    times = np.arange(30 * 128) / 128
    strong_alpha = noise(19)
    strong_alpha[8:10] += 80 * tone(10)
    return {
        "independent": noise(256),
        "bipolar": np.diff(noise(17) + 5 * noise(1, seed=1), axis=0),
        "headset": noise(4) * np.array([1, 1, 20, 0.05])[:, None],
        "one channel": noise(1),
        "sawtooth": noise(3) / 10 + 50 * signal.sawtooth(2 * np.pi * 6 * times),
        "bursts": noise(3) + 90 * tone(10) * (times % 5 < 0.8),
        "strong alpha": strong_alpha,
        "tiny unit": noise(8) * 1e-7,
    }


@pytest.mark.parametrize("name", clean_signals())
def test_clean_signals_lose_nothing(name):
    got, log = cleaned(clean_signals()[name])
    assert not np.isnan(got).any()
    assert (log["bad_channels"], log["blanked_share"], log["seconds"]) == ({}, 0, 30)
    assert (log.get("removed", []), log["notes"]) == ([], [])


def test_a_bipolar_derivation_need_resemble_no_other():
    data = noise(9) + 3 * noise(1, seed=1)
    data[8] = 3 * noise(1, seed=2)
    assert cleaned(data)[1]["bad_channels"] == {"O1": "uncorrelated"}
    assert cleaned(data, channels=[f"{name}-Cz" for name in CHANNELS[:9]])[1]["bad_channels"] == {}


def test_a_stretch_is_blanked_in_its_channel_or_in_all():
    data = noise(19)
    data[3, 1000] = 200
    data[5:7, 2000] = 200
    got, log = cleaned(data, bandpass=False, ica=False)
    expected = np.zeros(data.shape, bool)
    expected[3, 968:1033] = True
    expected[:, 1968:2033] = True
    np.testing.assert_array_equal(np.isnan(got), expected)
    assert log["seconds"] == 30 - 65 / 128
    assert log["blanked_share"] == pytest.approx(expected.mean(), abs=1e-6)


def test_blinks_cost_a_component_and_only_movements_cost_time():
    assert cleaned(eeg(), ica=False)[1]["blanked_share"] > 0.03
    _, log = cleaned(eeg())
    assert (log["bad_channels"], len(log["removed"]), log["blanked_share"]) == ({}, 1, 0)
    data = eeg()
    data[:, 3000:3128] += 100 * noise(19, 1)
    got, log = cleaned(data)
    assert len(log["removed"]) == 1
    assert np.isnan(got[:, 3000:3128]).all()
    assert 57 < log["seconds"] < 58.6


def test_long_recordings_with_breaks_are_blanked_in_pieces_alike(monkeypatch):
    data = noise(12, 60, 250)
    data[2] = np.nan
    data[4] *= 50
    data[:, 5000:6000] = np.nan
    data[7, [1773, 3470, 9000]] = 2000
    whole, log = cleaned(data, 250)
    monkeypatch.setattr(trace, "PIECE_VALUES", 12 * 1777)
    in_pieces, same_log = cleaned(data, 250)
    np.testing.assert_allclose(in_pieces, whole, atol=0.05)
    assert log["seconds_before"] == pytest.approx(56, abs=0.02)
    assert same_log["seconds"] == log["seconds"] < 55


@pytest.mark.parametrize(
    ("n_channels", "seconds", "n_components"),
    [(19, [40, 120], 16), (19, [120, 120], 19), (64, [200], 32), (19, [20, 60], 11), (8, [60], 8)],
)
def test_ica_is_sized_once_for_the_corpus(n_channels, seconds, n_components):
    corpus = corpus_of([noise(n_channels, length) for length in seconds])
    plan = plan_for(corpus, CleaningOptions(), content_keys(corpus), Memo(None, ""))
    assert plan.n_components == n_components
    assert bool(plan.options.ica) == (n_components >= 12)


def test_a_sized_ica_keeps_what_it_did_not_decompose():
    result = ed.preprocess(corpus_of([eeg(0, 40), eeg(1, 120)]), **AUTOMATIC)
    assert [(log["components"], len(log["removed"])) for log in logs(result)] == [(16, 1)] * 2
    assert np.linalg.matrix_rank(np.cov(result["signal"][1].to_numpy()), rtol=1e-8) == 18


def test_the_same_signal_comes_out_of_any_rate():
    fast = mne.filter.filter_data(noise(2, 30, 4000), 4000, None, 45, verbose="error")
    by_rate = {
        rate: cleaned(signal.resample_poly(fast, rate, 4000, axis=1), rate)[0][:, 256:-256]
        for rate in (128, 250, 1000)
    }
    for rate in (250, 1000):
        assert np.std(by_rate[rate] - by_rate[128]) < 0.01 * np.std(by_rate[128])


@pytest.mark.parametrize(
    ("sfreq", "rate", "band"),
    [(173.61, 128, [1, 40]), (160, 128, [1, 40]), (100, 100, [1, 40]), (84, 84, [1, 37.8]),
     (64, 64, [1, 0]), (32, 32, [1, 0])],
)  # fmt: skip
def test_settings_are_fitted_to_the_rate(sfreq, rate, band):
    result = ed.preprocess(corpus_of([500 + 20 * tone(7, 30, sfreq)[None]], sfreq), **AUTOMATIC)
    assert result.attrs["sfreq"] == CleaningOptions.checked(AUTOMATIC).final_rate(sfreq) == rate
    assert result.attrs["cleaning_applied"]["0"]["bandpass"] == band
    assert signal_seconds(result) == pytest.approx([30], abs=0.01)
    got = result["signal"][0, 0].to_numpy()[2 * rate : 28 * rate]
    np.testing.assert_allclose(got, 20 * tone(7, 30, rate)[2 * rate : 28 * rate], atol=0.2)


def test_the_filter_of_each_stretch_is_that_of_mne():
    data = noise(2)
    data[:, [1, 4, 100, 400, 1000]] = np.nan
    got = filters.bandpassed(Trace.of(data), 128, (1, 40), "fir", "odd").read(0, 3840)
    expected = np.full(data.shape, np.nan)
    for start, stop in [(0, 1), (2, 4), (5, 100), (101, 400), (401, 1000), (1001, 3840)]:
        stretch = data[:, start:stop].astype(float)
        stretch -= stretch.mean(axis=1, keepdims=True)
        expected[:, start:stop] = mne.filter.filter_data(stretch, 128, 1, 40, verbose="error")
    np.testing.assert_allclose(got, expected, atol=1e-10)


def test_an_emptied_recording_or_group_is_explained():
    data = noise(1)
    data[0, ::50] = 1000
    _, log = cleaned(data, bandpass=False)
    assert (log["seconds"], log["blanked_share"]) == pytest.approx((0, 1), abs=0.1)
    assert "less than a second" in log["notes"][0]
    columns = {"seconds_before": 30, "seconds_kept": [30, 0], "blanked_share": [0, 1]}
    with pytest.raises(ed.InputError, match="no signal in the group 'b'"):
        losses_by_group(pd.DataFrame({"group": ["a", "b"], **columns}))


@pytest.mark.slow
def test_a_run_reports_what_each_group_lost(tmp_path):
    arrays = [noise(6, 20, 250, seed) + 20 * tone(60, 20, 250) for seed in range(8)]
    for data in arrays[4:]:
        data[0] *= 100
        data[1:, 2000:2250] *= 100
    corpus = corpus_of(arrays, 250, groups=[*"aaaabbbb"])
    chosen = {"preprocess": AUTOMATIC | {"ica_kurtosis": False}, "n_permutations": 20}
    results = ed.run("band-power", data=corpus, out=tmp_path, settings=chosen)
    losses = results.table("losses").set_index("group")
    assert losses.loc["a"].tolist() == [4, 80, 80, 0, 0, 0]
    assert losses.loc["b"].tolist() == pytest.approx([4, 80, 73.6, 0.08, 1, 0], rel=0.1)
    flagged = results.table("confounds").query("flagged")["confound"]
    assert {"blanked_share", "bad_channels"} <= set(flagged)
    assert "Bad channels were blanked in 4 of 8 recordings: Fp1 in 4." in results.record["warnings"]
    page = (tmp_path / "report.html").read_text()
    steps = ["blanked was 0.0% in a", "at 60 Hz in 8", "resampled to 128", "band-pass filtered"]
    steps += ["no notch filter", "not to interpolate", "supported 6 components", "8 robust SDs"]
    places = [page.index(text) for text in steps]
    assert places == sorted(places)


def test_settings_from_before_the_automatic_steps_are_described_as_then():
    new = {"artefacts", "bad_channels", "bad_stretches", "ica_sized", "ica_label", "fit_to_rate"}
    old = CleaningOptions(notch=50, resample=32, ica_kurtosis=10).model_dump(
        mode="json", exclude=new
    )
    sentences = methods_of_cleaning(old, pd.DataFrame())
    steps = ["band-pass filtered", "notch filter", "1999) at the rank of each", "resampled"]
    assert all(step in text for step, text in zip(steps, sentences, strict=True))
    assert not CleaningOptions(bandpass=False, ica=False, bad_stretches=True).changes_nothing


@pytest.mark.slow
def test_iclabel_removes_the_blinks():
    pytest.importorskip("mne_icalabel")
    got, log = cleaned(eeg(), ica_label=0.8, ica_kurtosis=False, bad_stretches=False)
    assert log["labels"][np.argmax(log["kurtosis"])] == "eye"
    assert np.argmax(log["kurtosis"]) in log["removed"]
    assert np.abs(got[0]).max() < 70 < np.abs(eeg()[0]).max()


def test_iclabel_says_what_it_lacks(monkeypatch):
    monkeypatch.setattr(settings, "find_spec", lambda name: name)
    with pytest.raises(ed.InputError, match="none is known for left"):
        cleaned(noise(2), channels=["Cz", "left"], ica_label=0.8)
    monkeypatch.setattr(settings, "find_spec", lambda name: None)
    with pytest.raises(ed.InputError, match="pip install mne-icalabel onnxruntime"):
        cleaned(noise(2), ica_label=0.8)
