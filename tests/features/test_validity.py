"""A measure is given only where it is valid, and else it is NaN with the reason."""

import numpy as np
import pytest
import writers
import xarray as xr
from test_known_values import power_law

import eegdask as ed

FITTED = ["aperiodic_exponent", "peak_frequency"]


def status_of(features):
    names = features["fit_status"].attrs["flag_meanings"].split()
    return {names[int(code)] for code in np.unique(features["fit_status"])}


def low_passed(hz=30):
    raw = writers.raw_of(power_law(0, 120, sfreq=256, n_channels=2), ["C3", "C4"], 256)
    return raw.filter(None, hz, verbose="error")


@pytest.mark.parametrize("way", ["header", "mne"])
def test_a_stated_low_pass_is_not_taken_for_the_brain(way, request, tmp_path):
    if way == "mne":
        corpus = ed.from_mne(low_passed())
    else:
        folder = request.getfixturevalue("outside_data") / "data/faults/stated-low-pass"
        corpus = ed.ingest(folder, tmp_path / "store")
    for own in (corpus, ed.preprocess(corpus)):
        with pytest.warns(ed.AnalysisWarning, match="to 30 Hz.*band_power in gamma"):
            features = ed.extract_features(own).compute().isel(recording=0)
        np.testing.assert_allclose(features["aperiodic_exponent"], 1.5, atol=0.15)
        assert features["peak_frequency"].isnull().all()
        assert (
            features["power"].notnull().all("channel").values.tolist() == [True] * 30 + [False] * 10
        )
        assert features["band_power"].notnull().all("channel").values.tolist() == [True] * 4 + [
            False
        ]
    beyond = ed.extract_features(corpus, kinds=FITTED, fit_range=(2, 40)).compute()
    assert beyond[FITTED].to_array().isnull().all() and status_of(beyond) == {"outside_filters"}


def test_a_low_pass_that_is_not_stated_gives_no_exponent():
    corpus = ed.from_arrays([1e6 * low_passed().get_data()], sfreq=256)
    features = ed.extract_features(corpus, kinds=FITTED).compute()
    assert features[FITTED].to_array().isnull().all() and status_of(features) == {"no_power_law"}
    within = ed.extract_features(corpus, kinds=FITTED, fit_range=(2, 28))
    np.testing.assert_allclose(within["aperiodic_exponent"], 1.5, atol=0.15)


def test_all_recordings_share_one_range_unless_their_filters_leave_none():
    raws = [low_passed(hz) for hz in (100, 30, 6)]
    features = ed.extract_features(ed.from_mne(raws)).compute()
    alone = ed.extract_features(ed.from_mne(raws[0]), fit_range=(2, 24))
    np.testing.assert_allclose(features["aperiodic_exponent"][0], alone["aperiodic_exponent"][0])
    assert features["fit_status"].values[:, 0].tolist() == [0, 0, 2]


@pytest.mark.parametrize("band", [(None, 15), (4, None)])
def test_one_recording_with_narrow_filters_changes_no_other(band):
    raws = [low_passed(hz) for hz in (100, 110, 120, 90)]
    raws[3].filter(*band, verbose="error")
    features = ed.extract_features(ed.from_mne(raws)).compute()
    alone = ed.extract_features(ed.from_mne(raws[:3]))
    np.testing.assert_allclose(features["aperiodic_exponent"][:3], alone["aperiodic_exponent"])
    assert status_of(features.isel(recording=[3])) == {"outside_filters"}


def test_a_store_that_grows_by_another_filter_equals_a_new_one(tmp_path):
    raws = [low_passed(hz) for hz in (100, 35)]
    ed.extract_features(ed.from_mne(raws[:1]), store=tmp_path / "features")
    grown = ed.extract_features(ed.from_mne(raws), store=tmp_path / "features")
    new = ed.extract_features(ed.from_mne(raws), fit_range=(2, 28))
    np.testing.assert_allclose(grown["aperiodic_exponent"], new["aperiodic_exponent"])


@pytest.mark.parametrize("hum", [0, 30])
def test_a_range_beyond_40_hz_is_fitted_whole(hum):
    hz = np.fft.rfftfreq(256 * 300, 1 / 256).clip(1)
    density = hz**-2 / (1 + (hz / 42) ** 6)
    data = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=256 * 300)) * density**0.5)
    data = 300 * data + hum * np.sin(2 * np.pi * 50 * np.arange(len(data)) / 256)
    corpus = ed.from_arrays([data[None]], sfreq=256)
    whole_hz = np.arange(30, 51)
    truth = -np.polyfit(np.log(whole_hz), np.log(np.interp(whole_hz, hz, density)), 1)[0]
    features = ed.extract_features(corpus, fit_range=(30, 50)).compute()
    assert features["aperiodic_exponent"].item() == pytest.approx(truth, abs=0.2)
    with pytest.raises(ed.InputError, match="higher `rate`"):
        ed.extract_features(corpus, fit_range=(30, 80))


def test_a_band_that_the_rate_or_our_filter_cuts_into_is_nan():
    slow = ed.from_arrays([power_law(0, 30, sfreq=64)], sfreq=64)
    narrow = ed.preprocess(ed.from_arrays([power_law(0, 30, 1, 10)], sfreq=128), bandpass=(2, 12))
    for corpus, whole in ((slow, ["delta", "theta", "alpha"]), (narrow, ["theta", "alpha"])):
        with pytest.warns(ed.AnalysisWarning, match="band_power in .*beta"):
            power = ed.extract_features(corpus)["band_power"].compute()
        assert power.dropna("band")["band"].values.tolist() == whole
    assert ed.extract_features(narrow)["alpha_frequency"].isnull().all()
    shares = ed.measure_complexity(slow, n_surrogates=0)
    assert shares["gamma"].isnull().all() and shares["theta_beta_ratio"].notnull().all()


def test_hum_above_the_pass_band_is_no_dominant_frequency():
    hum = 60 * np.sin(2 * np.pi * 50 * np.arange(2560) / 128)
    arrays = [power_law(seed, 20, 1, 10, 2) + hum * (seed % 2) for seed in range(8)]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=list("AB" * 4))
    cleaned = ed.preprocess(corpus, bandpass=(1, 45), notch=False)
    found = ed.band_sequence_patterns(cleaned, seconds=[1], max_length=3, n_permutations=9)
    assert found["dominant_frequencies"]["hz"].max() < 14


def test_epochs_are_the_scorers(outside_data, tmp_path):
    folder = outside_data / "data/faults/stages-off-the-grid"
    stages = {"N2": "Sleep stage N2", "N3": "Sleep stage N3"}
    cut = ed.extract_features(ed.ingest(folder, tmp_path / "cut", conditions=stages), epoch=30)
    deep = cut.isel(recording=1, channel=0, scale_ms=0, band=0).compute()
    for name in ("permutation_entropy", "band_power"):
        assert deep["onset"][deep[name].notnull()].values.tolist() == [135, 195, 225]
    corpus = ed.open_corpus(tmp_path / "cut")
    rate = int(corpus.attrs["sfreq"])
    later = ed.extract_features(corpus.isel(time=slice(15 * rate, None)), epoch=30)
    deep = later.isel(recording=1, channel=0, band=0).compute()
    assert deep["onset"][deep["band_power"].notnull()].values.tolist() == [120, 180, 210]
    early = ed.preprocess(corpus.isel(time=slice(0, 100 * rate)))
    assert early["signal"].notnull().any(["channel", "time"]).values.tolist() == [True, False]
    whole = ed.extract_features(ed.ingest(folder, tmp_path / "whole"), epoch=30)
    assert whole["onset"].values.tolist() == list(range(15, 300, 30))


@pytest.mark.parametrize("store", [None, "features.zarr"])
def test_each_night_has_its_own_epochs_also_after_a_pause(store, tmp_path):
    starts = {"a": [0, 30, 60], "b": [17.5, 47.5, 97, 127]}
    for seed, (name, own) in enumerate(starts.items()):
        writers.edf(tmp_path / f"{name}.edf", power_law(seed, 160), ["Cz"])
        rows = "".join(f"{start},30,N2\n" for start in own)
        (tmp_path / f"{name}.csv").write_text("onset,duration,label\n" + rows)
    corpus = ed.ingest(tmp_path, tmp_path / "x/store", events="{stem}.csv", conditions={"N2": "N2"})
    features = ed.extract_features(
        corpus, epoch=30, store=store and tmp_path / "x" / store
    ).compute()
    for row, own in enumerate(starts.values()):
        night = features.isel(recording=row, channel=0)
        night = night.isel(epoch=night["seconds"] > 0)
        assert night["onset"].values.tolist() == own and (night["seconds"] == 30).all()
        signal = corpus["signal"][row].to_numpy()
        pieces = [signal[:, round(128 * start) :][:, :3840] for start in own]
        expected = ed.extract_features(ed.from_arrays(pieces, sfreq=128))["power"][:, 0]
        np.testing.assert_allclose(night["power"], expected, rtol=1e-5)
    settings = {"features.epoch": 30, "preprocess": False}
    table = ed.run("features", data=corpus, out=tmp_path / "x/run", settings=settings)["features"]
    assert table["onset"].tolist() == [*starts["a"], *starts["b"]]
    assert set(table["fit_status"]) == {"fitted"}


def cohort():
    channels = ["Fp1", "Fp2", "C3", "C4", "O1"]
    arrays = [ed.simulate_eeg(channels, seconds=12, seed=seed) for seed in range(8)]
    return ed.preprocess(
        ed.from_arrays(arrays, sfreq=128, channels=channels, groups=list("AB" * 4))
    )


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("epoch", [None, 4])
def test_features_go_to_netcdf_and_come_back(epoch, stored, tmp_path):
    features = ed.extract_features(cohort(), epoch, store=tmp_path / "store" if stored else None)
    features.to_netcdf(tmp_path / "features.nc")
    back = xr.load_dataset(tmp_path / "features.nc")
    np.testing.assert_array_equal(back["band_power"], features["band_power"])
    ours, theirs = (ed.compare(one["band_power"], n_permutations=19) for one in (features, back))
    assert ours["tests"].equals(theirs["tests"])
    assert ours.record["corpus"] == theirs.record["corpus"]


def test_the_reason_is_never_tested_as_a_measure():
    features = ed.extract_features(cohort(), kinds=FITTED).compute()
    features["fit_status"][0, 0] = 3
    table = features.to_dataframe().reset_index()
    for data in (
        features,
        table,
        table.assign(fit_status=np.where(table["fit_status"], "no_power_law", "fitted")),
    ):
        assert set(ed.compare(data, n_permutations=19)["tests"]["measure"]) == set(FITTED)


def test_the_methods_say_how_all_channels_were_cleaned(tmp_path):
    power = ed.extract_features(cohort())["band_power"].compute()
    methods = []
    for number, data in enumerate([power, power.mean("channel", keep_attrs=True), power[:, -1:]]):
        ed.compare(data, n_permutations=19).save(tmp_path / str(number))
        text = (tmp_path / str(number) / "report.html").read_text()
        assert " 0 channels" not in text
        methods.append(text[text.index("Signals were band") : text.index("The analysed signals")])
    assert methods[0] == methods[1] == methods[2] and "Blinks" in methods[0]
