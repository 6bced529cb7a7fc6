"""What cleaning does with no settings, by every way in, and what it takes from a recording."""

import json

import mne
import numpy as np
import pytest
import writers
from changes import around, bump, onsets, robust_sd, train
from scipy.io import loadmat, savemat

import eegdask as ed
from eegdask.core.input_options import PRESETS
from eegdask.corpus.describe import cap_in
from eegdask.corpus.montage import directions
from eegdask.corpus.origins import stated_in
from eegdask.corpus.store import logs
from eegdask.running.pipelines import load_pipeline

CHANNELS = PRESETS["adhd-children"]["channels"]
T7 = CHANNELS.index("T7")
AS_RECORDED = {"notch": False, "bad_channels": False, "bad_stretches": False, "ica": False}
WITH_ICA = ["motifs", "motifs-authors", "segments", "band-power", "band-sequences", "networks"]


def noise(*shape, seed=0):
    return 10 * np.random.default_rng(seed).normal(size=shape)


def spikes_kept(arrays, settings):
    """For each recording, the share that is left of the height of spikes of 8 SDs at T7."""
    times = onsets(np.random.default_rng(0), 7680, 128, 30)
    wave = around(["T7"], CHANNELS, 0.4) * train(times, 7680, 128, lambda t: -bump(t, 0.015))
    arrays = [x[:, :7680] + 8 * robust_sd(x[T7], 128) * wave for x in arrays]
    corpus = ed.from_arrays(arrays, sfreq=128, channels=CHANNELS)
    settings = settings | {"decimate": 1, "normalize": False}
    before, after = (
        ed.preprocess(corpus, **own)["signal"].to_numpy()[:, T7, times]
        for own in (settings | AS_RECORDED, settings)
    )
    return np.nan_to_num(after).mean(axis=1) / before.mean(axis=1)


def cleaning_of(pipeline):
    return load_pipeline(pipeline, {})[1].preprocess.model_dump() if pipeline else {}


@pytest.mark.parametrize("pipeline", [None, *WITH_ICA])
def test_spikes_stay_in_real_eeg(pipeline, outside_data):
    paths = sorted(outside_data.glob("data/adhd-children/*/*.mat"))[::16]
    arrays = [loadmat(path)[path.stem].T.astype(float) for path in paths]
    assert len(arrays) == 8 and spikes_kept(arrays, cleaning_of(pipeline)).min() > 0.8
    if pipeline is None:
        by_kurtosis = {"artefacts": "size", "ica_kurtosis": 10, "bad_stretches": False}
        assert spikes_kept(arrays, by_kurtosis | {"ica_max_removed": 0.5}).min() < 0.2


def test_spikes_stay_in_simulated_eeg():
    assert spikes_kept([ed.simulate_eeg(CHANNELS, seconds=60)], {}) > 0.9


def test_seizures_stay(outside_data):
    def segments(name):
        paths = sorted(outside_data.glob(f"data/seizures/{name}/*.mat"))
        return [loadmat(path)[name].ravel().astype(float) for path in paths]

    calm = np.concatenate([part - part.mean() for part in segments("interictal")[:12]])
    arrays = [np.r_[calm[:6000], fit - fit.mean(), calm[6000:]][None] for fit in segments("ictal")]
    corpus = ed.from_arrays(arrays, sfreq=200)
    cleaned = ed.preprocess(corpus, bandpass=(1, 40), ica=False, bad_stretches=True)
    assert cleaned["signal"][:, 0, 6000:7024].isnull().mean() < 0.02


def test_hum_leaves_short_epochs():
    times = np.arange(60 * 512).reshape(60, 1, 512) / 256
    hum = 50e-6 * np.sin(2 * np.pi * 50.03 * times + np.arange(60)[:, None, None])
    info = mne.create_info(["Cz"], 256, "eeg")
    with_hum, without = (
        ed.preprocess(ed.from_mne(mne.EpochsArray(1e-6 * noise(60, 1, 512) + more, info)))
        for more in (hum, 0)
    )
    assert np.nanstd(with_hum["signal"] - without["signal"]) < 5


@pytest.mark.parametrize("sfreq", [64, 128, 250])
def test_the_function_cleans_as_discover_does_and_keeps_the_rate(sfreq, tmp_path):
    arrays = [
        ed.simulate_eeg(CHANNELS, seconds=30, sfreq=2 * sfreq, seed=seed)[:, ::2]
        for seed in range(4)
    ]
    corpus = ed.from_arrays(arrays, sfreq=sfreq, channels=CHANNELS, groups=list("ABAB"))
    quick = {"n_permutations": 9, "predict": False, "discover.max_length": 3}
    ed.run("discover", data=corpus, out=tmp_path / "run", settings=quick)
    ours = ed.preprocess(corpus, **({"resample": 128} if sfreq > 128 else {}))
    np.testing.assert_array_equal(
        ours["signal"], ed.open_corpus(tmp_path / "run/cleaned.zarr")["signal"]
    )
    at_its_rate = ed.preprocess(corpus)
    assert at_its_rate.attrs["sfreq"] == sfreq
    assert ed.run("discover", data=at_its_rate, out=tmp_path / "again", settings=quick).has(
        "verdicts"
    )


def test_what_is_asked_for_is_done_and_nothing_else_without_filter_and_ica():
    data = ed.simulate_eeg(CHANNELS[:8]).astype(np.float32)
    corpus = ed.from_arrays([data], sfreq=128, channels=CHANNELS[:8])
    thinned = ed.preprocess(corpus, bandpass=False, ica=False, decimate=4)
    np.testing.assert_array_equal(thinned["signal"][0], data[:, ::4])
    assert ed.preprocess(corpus, resample=256).attrs["sfreq"] == 256
    assert "components" not in logs(ed.preprocess(corpus))[0]
    assert logs(ed.preprocess(corpus, ica_eye_channels=["Fp1"]))[0]["components"] == 8


@pytest.mark.parametrize("reference", ["average", False])
def test_channels_that_one_group_lacks_change_no_other(reference):
    arrays = [ed.simulate_eeg(CHANNELS, seconds=40, seed=seed) for seed in range(4)]
    for array in arrays:
        array[-2:] += 4 * noise(2, array.shape[1])
        array[-2:, 1000:1100] *= 50
    extra = [CHANNELS, CHANNELS, CHANNELS[:-2], CHANNELS[:-2]]
    both, shared = (
        ed.from_mne(
            [writers.raw_of(x[: len(own)], own) for x, own in zip(arrays, names, strict=True)],
            groups=list("AABB"),
        )
        for names in (extra, [CHANNELS[:-2]] * 4)
    )
    cleaned = ed.preprocess(both, reference=reference)["signal"]
    expected = ed.preprocess(shared, reference=reference)["signal"]
    np.testing.assert_allclose(cleaned[:, :-2], expected, atol=1e-3)
    assert cleaned[:2, -2:].notnull().mean() > 0.8


def test_the_average_is_of_the_shared_channels(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/faults/unshared-channels", tmp_path / "store")
    cleaned = ed.preprocess(corpus, reference="average").sel(channel=["C3", "O1"])
    a, b = cleaned["signal"].var("time").mean("channel").groupby("group").mean().to_numpy()
    assert a / b == pytest.approx(1, abs=0.05)


def egi_net():
    """With a blink every four seconds, and the place of each electrode."""
    montage = mne.channels.make_standard_montage("GSN-HydroCel-128")
    places = np.array(list(montage.get_positions()["ch_pos"].values()))
    eyes = places[[montage.ch_names.index(name) for name in ("E25", "E8")]]
    reach = np.exp(-np.linalg.norm(places[:, None] - eyes, axis=2).min(axis=1) / 0.04)
    reach *= np.where(places[:, 2] < eyes[0, 2] - 0.02, -0.5, 1)
    times = np.arange(256, 7500, 512)
    blinks = 200 * reach[:, None] * train(times, 7680, 128, lambda t: bump(t, 0.08))
    shared = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.03) @ noise(128, 7680)
    raw = writers.raw_of(shared / 2 + blinks, montage.ch_names)
    return raw.set_montage(montage), times


def save_bids(raw, folder):
    (own := folder / "sub-1/eeg").mkdir(parents=True)
    writers.edf(own / "sub-1_task-a_eeg.edf", raw.get_data() * 1e6, raw.ch_names)
    rows = [
        "\t".join([one["ch_name"], *map(str, [one["loc"][1], -one["loc"][0], one["loc"][2]])])
        for one in raw.info["chs"]
    ]
    (own / "sub-1_space-CTF_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    (own / "sub-1_space-CTF_coordsystem.json").write_text(
        json.dumps({"EEGCoordinateSystem": "CTF"})
    )


def save_brainvision(raw, folder):
    writers.brainvision(folder / "a.vhdr", raw.get_data() * 1e6, raw.ch_names)
    lines = ["", "[Coordinates]"]
    for number, one in enumerate(raw.info["chs"], 1):
        x, y, z = one["loc"][:3] - [0, 0, 0.035]
        theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        lines.append(f"Ch{number}=1,{theta:.0f},{phi:.0f}")
    with open(folder / "a.vhdr", "a") as header:
        header.write("\n".join(lines))


SAVERS = {
    "fif": lambda raw, folder: raw.save(folder / "a_raw.fif"),
    "set": lambda raw, folder: raw.export(folder / "a.set"),
    "vhdr": save_brainvision,
    "bids": save_bids,
}


@pytest.mark.parametrize("way", ["mne", *SAVERS])
def test_stated_positions_let_the_blinks_be_removed(way, tmp_path):
    raw, times = egi_net()
    if way == "mne":
        corpus = ed.from_mne(raw)
    else:
        (tmp_path / "data").mkdir()
        SAVERS[way](raw, tmp_path / "data")
        corpus = ed.ingest(tmp_path / "data", tmp_path / "store")
    # By the maker's table, these are the electrodes at Fp1, O2 and T7.
    ours = directions(["E22", "E83", "E45"], cap_in(corpus))
    assert ((ours * directions(["Fp1", "O2", "T7"])).sum(axis=1) > 0.95).all()
    before, after = (
        one["signal"].sel(channel="E22")[0, times] for one in (corpus, ed.preprocess(corpus))
    )
    assert abs(after.fillna(0).mean()) < 0.15 * before.mean()


def alpha_power(corpus):
    return ed.extract_features(corpus, kinds="band_power")["band_power"].sel(band="alpha").values


@pytest.mark.parametrize(("unit", "factor"), [("V", 1e-6), ("mV", 1e-3), ("nV", 1e3)])
def test_a_wrong_unit_gives_no_power_and_the_true_one_the_right_power(unit, factor, tmp_path):
    data = noise(2, 2560)
    info = mne.create_info(["C3", "C4"], 128, "eeg")
    ways = [
        lambda **more: ed.from_arrays([data * factor], sfreq=128, **more),
        lambda **more: ed.from_mne(mne.io.RawArray(data * factor * 1e3, info), **more),
    ]
    expected = alpha_power(ed.from_arrays([data], sfreq=128))
    np.testing.assert_allclose(alpha_power(ways[0](unit=unit)), expected, rtol=1e-4)
    for way in ways:
        with pytest.warns(ed.AnalysisWarning, match="implausible"):
            wrong = way()
        with pytest.raises(ed.InputError, match="unit="):
            alpha_power(ed.preprocess(wrong))
        assert ed.extract_features(wrong, kinds="motif_rate")["motif_rate"].notnull().all()
    with pytest.raises(ed.InputError, match="unit="):
        ed.run("features", data=wrong, out=tmp_path)
    in_microvolts = ed.from_mne(mne.io.RawArray(data, info), unit="uV")
    np.testing.assert_allclose(alpha_power(in_microvolts), expected, rtol=1e-4)


def test_a_header_with_the_wrong_unit_can_be_overruled(outside_data, tmp_path):
    folder = outside_data / "data/faults/millivolts-misstated"
    with pytest.raises(ed.InputError, match=r"s0\.edf.*input\.unit_overrides"):
        ed.run("features", data=folder, out=tmp_path / "run")
    power = alpha_power(ed.ingest(folder, tmp_path / "store", unit="uV", unit_overrides=True))
    assert power.max() / power.min() < 2


@pytest.mark.parametrize("field", ["rejmanual", "rejthresh", "icarejkurt"])
def test_epochs_that_eeglab_marks_as_rejected_are_breaks(field, tmp_path):
    dataset = {"nbchan": 2, "pnts": 128, "trials": 4, "srate": 128, "xmin": 0}
    dataset |= {"data": noise(2, 128, 4), "reject": {field: [0, 1, 0, 1], "rejjp": np.zeros(0)}}
    savemat(tmp_path / "a.set", {"EEG": dataset})
    signal = ed.ingest(tmp_path / "a.set", tmp_path / "store")["signal"][0, 0].to_numpy()
    by_epoch = np.isnan(np.r_[signal, np.nan]).reshape(4, 129)[:, :128]
    assert by_epoch.mean(axis=1).tolist() == [0, 1, 0, 1]


def test_millivolts_are_refused_also_with_a_drift():
    millivolts = (ed.simulate_eeg(["Cz", "Pz"], seconds=30) + np.linspace(0, 1500, 3840)) / 1e3
    with pytest.raises(ed.InputError, match="unit="):
        ed.extract_features(ed.from_arrays([millivolts], sfreq=128))


def test_a_table_of_electrodes_is_read_as_spreadsheets_save_it_or_refused(tmp_path):
    save_bids(egi_net()[0], tmp_path / "bids")
    (table,) = tmp_path.rglob("*electrodes.tsv")
    text = table.read_text()
    caps = []
    for number, saved in enumerate((text, text.replace(".", ",").replace("-", "\u2212"))):
        table.write_text(saved)
        caps.append(stated_in(ed.ingest(tmp_path / "bids", tmp_path / str(number)))[0].cap)
    assert caps[0] == caps[1] and len(caps[0]) > 100
    table.write_text("Positions\n" + text)
    with pytest.raises(ed.InputError, match=r"electrodes\.tsv"):
        ed.ingest(tmp_path / "bids", tmp_path / "titled")
