"""BrainVision, EEGLAB, FIF and MATLAB files, field by field."""

import random
from contextlib import suppress

import mne
import numpy as np
import pytest
import writers
from ingesting import DATA, NAMES, by_label, read
from scipy.io import savemat
from writers import raw_of

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats import open_file
from eegdask.formats.common.codes import trigger_events
from eegdask.formats.common.mat_headers import check_mat
from eegdask.formats.common.opened import Event
from eegdask.formats.common.through_mne import from_epochs, from_raw

PLAIN = DATA.T.astype("<i2").tobytes()
LABELS = np.array(NAMES, object)


def opened(path, **settings):
    return open_file(str(path), InputOptions(**settings))[0]


def samples(recording):
    """Read in uneven pieces."""
    trace = recording.trace
    return np.hstack([trace.read(start, stop) for start, stop in trace.spans(129)])


def kept(corpus, condition):
    row = corpus["condition"].values.tolist().index(condition)
    values = corpus["signal"].sel(channel="Fz")[row].values
    return values[~np.isnan(values)]


def vhdr(folder, content=PLAIN, markers=(), channels=None, stem="a", encoding="utf-8", **keys):
    keys = {
        "DataFile": "$b.eeg",
        "MarkerFile": "$b.vmrk",
        "NumberOfChannels": 3,
        "SamplingInterval": 7812.5,
    } | keys
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    lines += [f"{key}={value}" for key, value in keys.items()]
    lines += ["[Channel Infos]"]
    lines += [f"Ch{row + 1}={entry}" for row, entry in enumerate(channels or NAMES)]
    (folder / f"{stem}.vhdr").write_text("\n".join(lines), encoding)
    lines = [f"Mk{row + 1}={entry}" for row, entry in enumerate(["New Segment,,1,1,0", *markers])]
    (folder / f"{stem}.vmrk").write_text("\n".join(["[Marker Infos]", *lines]))
    (folder / f"{stem}.eeg").write_bytes(content)
    return folder / f"{stem}.vhdr"


def as_text(rows):
    return "\n".join(" ".join(map(str, row)) for row in rows)


LAYOUTS = [
    ({"UseBigEndianOrder": "YES"}, DATA.T.astype(">i2").tobytes()),
    ({"UseBigEndianOrder": "YES", "BinaryFormat": "IEEE_FLOAT_32"}, DATA.T.astype(">f4").tobytes()),
    ({"UseBigEndianOrder": "YES", "BinaryFormat": "IEEE_FLOAT_32"}, DATA.T.astype("<f4").tobytes()),
    ({"DataOrientation": "VECTORIZED", "BinaryFormat": "INT_32"}, DATA.astype("<i4").tobytes()),
    ({"DataOffset": 7, "TrailerSize": 12}, b"x" * 7 + PLAIN + b"y" * 12),
    (
        {"SegmentHeaderSize": 5, "SegmentDataPoints": 640},
        b"x" * 5 + PLAIN[:3840] + b"x" * 5 + PLAIN[3840:],
    ),
    ({"DataFormat": "ASCII", "SkipLines": 1}, as_text([NAMES, *DATA.T]).encode()),
    (
        {"DataFormat": "ASCII", "DataOrientation": "VECTORIZED"}
        | {"SkipColumns": 1, "DecimalSymbol": ","},
        as_text(["name", *row] for row in DATA).replace(".", ",").encode(),
    ),
]


@pytest.mark.parametrize("layout", range(len(LAYOUTS)))
def test_brainvision_layouts(tmp_path, layout):
    keys, content = LAYOUTS[layout]
    recording = opened(vhdr(tmp_path, content, **keys))
    np.testing.assert_array_equal(samples(recording), DATA)
    assert (recording.sfreq, recording.notes, recording.breaks) == (128, [], [])


def test_brainvision_channels(tmp_path):
    channels = ["Fz,FCz,0.5,\N{MICRO SIGN}V", "C\\1z,FCz,2,mV", "Skin,,1,\N{MICRO SIGN}S"]
    content = (DATA.T + 40_000).astype("<u2").tobytes()
    keys = {"BinaryFormat": "UINT_16", "Codepage": "ANSI", "encoding": "cp1252"}
    recording = opened(vhdr(tmp_path, content, channels=channels, **keys))
    np.testing.assert_array_equal(samples(recording)[:2], (DATA[:2] + 40_000) * [[0.5], [2000]])
    assert by_label(recording, "limits") == {"Fz": (0, 32767.5), "C,z": (0, 65535 * 2000)}
    assert (by_label(recording, "kind"), recording.reference) == ({"Skin": "other"}, "FCz")


@pytest.mark.parametrize(
    "keys",
    [
        {"DataType": "FREQUENCYDOMAIN"},
        {"BinaryFormat": "INT_8"},
        {"ChannelOffset": 4},
        {"Layers": 2},
        {"SegmentHeaderSize": 4},
        {"SamplingInterval": 0},
        {"NumberOfChannels": 2},
    ],
)
def test_brainvision_refuses_a_field_by_name(tmp_path, keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        opened(vhdr(tmp_path, **keys))


def test_brainvision_markers(tmp_path):
    markers = ["Stimulus,S\\1 1,11,1,0", "Bad Interval,,101,20,2", "DC Correction,,201,1,0"]
    markers += ["New Segment,LostSamples: 4,301,1,0", "Comment,Buffer Overflow,401,1,0"]
    recording = opened(vhdr(tmp_path, markers=markers))
    assert recording.breaks == [200, 300, 400]
    assert recording.events == [
        Event(10, 11, "Stimulus/S, 1"),
        Event(100, 120, "Bad Interval/", ("Cz",)),
    ]
    (tmp_path / "a.vmrk").unlink()
    assert "marker file is missing" in opened(tmp_path / "a.vhdr").notes[0]


def test_brainvision_segments_are_epochs(tmp_path):
    markers = ["Time 0,,129,1,0", "Stimulus,S1,129,1,0", "Response,R1,601,99,0"]
    markers += ["New Segment,,641,1,0", "Time 0,,769,1,0"]
    keys = {"SegmentationType": "MARKERBASED", "SegmentDataPoints": 640}
    recording = opened(vhdr(tmp_path, markers=markers, **keys))
    np.testing.assert_array_equal(samples(recording), np.insert(DATA, 640, np.nan, axis=1))
    assert recording.events == [
        Event(0, 640, "Stimulus/S1", zero=128),
        Event(600, 640, "Response/R1"),
        Event(641, 1281, "Time 0", zero=769),
    ]


def test_renamed_brainvision_files_keep_their_own_data_and_markers(tmp_path):
    path = vhdr(tmp_path, markers=["S,1,5,1,0"], DataFile="b.eeg", MarkerFile="b.vmrk")
    for _ in ("the old files are gone", "they are another recording's"):
        recording = opened(path)
        np.testing.assert_array_equal(samples(recording), DATA)
        assert len(recording.events) == 1 and "renaming" in recording.notes[0]
        vhdr(tmp_path, bytes(600), stem="b")


def test_upper_case_brainvision(tmp_path):
    vhdr(tmp_path)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_suffix(path.suffix.upper()))
    assert opened(tmp_path / "a.VHDR").notes == []


@pytest.mark.parametrize("form", ["a.vhdr", "fdt.set", "raw.fif"])
def test_what_is_whole_of_a_cut_file_can_be_kept(tmp_path, form):
    writers.WRITERS[form](tmp_path / form, DATA, NAMES)
    victim = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    victim.write_bytes(victim.read_bytes()[:-1001])
    with pytest.raises(InputError, match="allow_cut"):
        opened(tmp_path / form)
    recording = opened(tmp_path / form, allow_cut=True)
    data = samples(recording)
    assert 1152 <= data.shape[1] < 1280 and "cut short" in recording.notes[0]
    np.testing.assert_allclose(data, DATA[:, : data.shape[1]], atol=1e-4)


def test_damaged_brainvision_text_gives_a_result_or_a_message(tmp_path):
    keys = {"SegmentationType": "FIXTIME", "SegmentDataPoints": 640, "DataPoints": 1280}
    path = vhdr(tmp_path, markers=["Time 0,,9,1,0", "Bad Interval,,101,20,2"], **keys)
    rng = random.Random(0)
    for victim in (path, path.with_suffix(".vmrk")):
        content = victim.read_bytes()
        n_opened = 0
        for _ in range(150):
            damaged = bytearray(content)
            damaged[rng.randrange(len(content))] = rng.choice(b"0199,-=e\n\0\xff")
            victim.write_bytes(damaged)
            with suppress(InputError):
                samples(opened(path))
                n_opened += 1
        assert 0 < n_opened < 150, victim.name
        victim.write_bytes(content)


def struct_array(fields, rows):
    return np.array(rows, [(field, object) for field in fields.split()])


def dataset(**fields):
    header = {"nbchan": 3, "pnts": 1280, "trials": 1, "srate": 128.0, "xmin": 0.0, "data": DATA}
    return header | {"chanlocs": struct_array("labels", [(name,) for name in NAMES])} | fields


def test_eeglab_events_types_and_reference(tmp_path):
    rows = [(1.0, 129.0, 64.0), (-99, 300.5, 900), (2.0, 641.0, []), (3, [], [])]
    chanlocs = struct_array("labels type", [("Fz", []), ("Cz", "EMG"), ("O1", "VEOG")])
    events = struct_array("type latency duration", rows)
    savemat(tmp_path / "a.set", dataset(event=events, chanlocs=chanlocs, ref="averef"))
    recording = opened(tmp_path / "a.set")
    assert recording.events == [Event(128, 192, "1"), Event(640, 640, "2")]
    assert (recording.breaks, recording.reference) == ([300], "average")
    assert by_label(recording, "kind") == {"Cz": "other", "O1": "eog"}
    savemat(tmp_path / "a.set", dataset(event=events, ref="common"))
    assert opened(tmp_path / "a.set").reference is None
    corpus = read(tmp_path / "a.set", conditions={"a": 1, "b": 2})
    assert [len(kept(corpus, name)) for name in "ab"] == [64, 640]


def test_eeglab_prefers_the_data_file_of_its_own_stem(tmp_path):
    savemat(tmp_path / "s1.set", dataset(data="s2.fdt"))
    (DATA + 100).T.astype("<f4").tofile(tmp_path / "s1.fdt")
    (DATA + 200).T.astype("<f4").tofile(tmp_path / "s2.fdt")
    recording = opened(tmp_path / "s1.set")
    np.testing.assert_array_equal(samples(recording), DATA + 100)
    assert "renaming" in recording.notes[0]


def test_eeglabs_dat_file_is_transposed(tmp_path):
    savemat(tmp_path / "a.set", dataset(data="a.dat"))
    DATA.astype("<f4").tofile(tmp_path / "a.dat")
    np.testing.assert_array_equal(samples(opened(tmp_path / "a.set")), DATA)


@pytest.mark.parametrize("name", ["a.set", "listed.set", "a.mat"])
def test_every_event_of_an_eeglab_epoch(tmp_path, name):
    rows = [("cue", 65, 0), ("A", 129, 0), ("rt", 577, 500), ("B", 769, 0)]
    fields = {"pnts": 640, "trials": 2, "xmin": -1.0, "data": DATA.reshape(3, 640, 2, order="F")}
    fields["event"] = struct_array("type latency duration", rows)
    if name == "listed.set":
        first = (np.array(["cue", "A", "rt"], object), np.array([-500, 0, 3500], object))
        fields["epoch"] = struct_array("eventtype eventlatency", [first, ("B", 0)])
    savemat(tmp_path / name, {"EEG": dataset(**fields)})
    recording = opened(tmp_path / name)
    np.testing.assert_array_equal(samples(recording), np.insert(DATA, 640, np.nan, axis=1))
    assert (recording.epoch_samples, recording.epoch_lead) == (640, 128)
    assert sorted(recording.events) == [
        Event(0, 640, "A", zero=128),
        Event(64, 64, "cue"),
        Event(576, 640, "rt"),
        Event(641, 1281, "B", zero=769),
    ]


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_an_event_window_counts_from_an_epochs_time_zero(tmp_path, name):
    levels = np.repeat([[0, 100], [200, 300]], 128, axis=1)[:, None]
    events = np.array([[1000, 0, 1], [3000, 0, 2]])
    data = (levels + DATA[:, :256] / 50) * 1e-6
    info = mne.create_info(NAMES, 128, "eeg")
    epochs = mne.EpochsArray(data, info, events, -1, {"A": 1, "B": 2}, verbose="error")
    (epochs.save if "fif" in name else epochs.export)(tmp_path / name, verbose="error")
    corpus = read(tmp_path / name, conditions={"a": "A", "b": "B"}, event_window=(0, 1))
    np.testing.assert_allclose(kept(corpus, "a"), np.full(128, 100), atol=1.1)
    np.testing.assert_allclose(kept(corpus, "b"), np.full(128, 300), atol=1.1)


def test_annotations_of_epochs_keep_their_channel_and_stay_inside():
    raw = raw_of(DATA, NAMES)
    names = ["A", "BAD_x", "rt"]
    raw.set_annotations(mne.Annotations([2, 2.5, 2.75], [0, 3, 0], names, None, [[], ["Cz"], []]))
    settings = {"baseline": None, "reject_by_annotation": False, "verbose": "error"}
    epochs = mne.Epochs(raw, [[256, 0, 1]], {"A": 1}, -0.5, 127 / 128, preload=True, **settings)
    assert from_epochs(epochs).events == [
        Event(0, 192, "A", zero=64),
        Event(128, 192, "BAD_x", ("Cz",)),
        Event(160, 160, "rt"),
    ]


def test_trigger_codes_are_rounded_and_noise_gives_none():
    codes = np.zeros(1280)
    codes[[100, 400]] = [0.99998, 1.99997]
    rows = [*DATA, 1e6 * codes, 1e6 * DATA[0]]
    raw = raw_of(rows, [*NAMES, "Trigger", "Loose"], kinds=["eeg"] * 3 + ["stim"] * 2)
    recording = from_raw(raw, InputOptions())
    assert recording.events == [Event(100, 100, "1"), Event(400, 400, "2")]
    assert "Loose changes too often" in recording.notes[0]
    assert trigger_events(np.array([], int), 128, InputOptions()) == []


def test_fif_start_skips_reference_and_device(tmp_path):
    info = mne.create_info(NAMES, 128, "eeg")
    info["device_info"] = {"type": "Maker", "model": "M1", "serial": "123"}
    raw = mne.io.RawArray(DATA * 1e-6, info, first_samp=1280, verbose="error")
    raw.set_annotations(mne.Annotations([1, 4], [0, 2], ["go", "BAD_ACQ_SKIP"]))
    raw.set_eeg_reference(projection=True, verbose="error").apply_proj(verbose="error")
    raw.save(tmp_path / "a.fif", verbose="error")
    recording = opened(tmp_path / "a.fif")
    assert set(recording.events) == {Event(128, 128, "go"), Event(512, 768, "BAD_ACQ_SKIP")}
    assert (recording.reference, recording.device, recording.notes) == ("average", "Maker M1", [])


def test_intracranial_channels_count_only_without_scalp_eeg():
    for kinds, expected in ((["seeg"] * 3, "eeg"), (["eeg", "ecog", "ecog"], "other")):
        assert from_raw(raw_of(DATA, NAMES, kinds=kinds), InputOptions()).kinds[1] == expected


def test_an_evoked_fif_file_is_refused_by_name(tmp_path):
    mne.EvokedArray(DATA, mne.create_info(NAMES, 128, "eeg")).save(tmp_path / "a-ave.fif")
    with pytest.raises(InputError, match="evoked responses"):
        opened(tmp_path / "a-ave.fif")


def cells(*arrays):
    cell = np.empty(len(arrays), object)
    for index, array in enumerate(arrays):
        cell[index] = array
    return cell


@pytest.mark.parametrize(("cut", "are_epochs"), [(640, True), (500, False)])
def test_fieldtrip_trials_have_breaks_between_them(tmp_path, cut, are_epochs):
    times = cells(np.arange(cut) / 128 - 1, np.arange(1280 - cut) / 128 - 1)
    data = {"trial": cells(DATA[:, :cut], DATA[:, cut:]), "time": times, "label": LABELS}
    savemat(tmp_path / "a.mat", {"data": data | {"trialinfo": [[7, 1], [8, 1]]}})
    recording = opened(tmp_path / "a.mat")
    assert (recording.sfreq, recording.labels) == (128, NAMES)
    # Trials of one length are epochs, with a NaN between them. Others keep their samples' places.
    expected = np.insert(DATA, cut, np.nan, axis=1) if are_epochs else DATA
    np.testing.assert_allclose(samples(recording), expected)
    assert recording.breaks == ([] if are_epochs else [cut])
    assert recording.events[0] == Event(0, cut, "7", zero=128)


def test_epochs_without_a_header_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", DATA.reshape(3, 10, 128))
    savemat(tmp_path / "a.mat", {"x": DATA.reshape(3, 10, 128)})
    savemat(tmp_path / "b.mat", {"x": cells(DATA, DATA), "table": DATA[:2, :9]})
    for name, cause in (("a.npy", "which axes"), ("a.mat", "which axes"), ("b.mat", "several")):
        with pytest.raises(InputError, match=cause):
            opened(tmp_path / name)


def test_an_unknown_type_in_a_mat_file_never_reaches_scipy(tmp_path):
    for content in ({"x": DATA[:, :5]}, {"s": {"labels": LABELS, "x": DATA[:, :5]}}):
        savemat(tmp_path / "a.mat", content)
        whole = (tmp_path / "a.mat").read_bytes()
        (tmp_path / "a.mat").write_bytes(whole[:-128] + b"\xff" + whole[-127:])
        with pytest.raises(InputError, match="damaged"):
            check_mat(str(tmp_path / "a.mat"))


def test_real_fieldtrip_and_ant_files(outside_data):
    recording = opened(outside_data / "data/devices/fieldtrip/raw_v7.mat")
    assert (recording.sfreq, recording.trace.n_samples) == (400, 2001)
    path = outside_data / "data/devices/ant-brainvision/test_CA_208.vhdr"
    recording = opened(path)
    assert (recording.sfreq, recording.trace.n_samples, recording.notes) == (1000, 4025, [])
    expected = mne.io.read_raw_brainvision(path, verbose="error").get_data() * 1e6
    np.testing.assert_allclose(samples(recording), expected, rtol=1e-6)


def test_a_name_that_comes_twice_is_one_channel_if_the_samples_agree(tmp_path):
    channels = ["Fz", "Cz", "Cz"]
    assert opened(vhdr(tmp_path, channels=channels)).labels == ["Fz", "Cz-0", "Cz-1"]
    content = DATA[[0, 1, 1]].T.astype("<i2").tobytes()
    recording = opened(vhdr(tmp_path, content, ["Bad Interval,,1,9,3"], channels))
    np.testing.assert_array_equal(samples(recording), DATA[:2])
    assert (recording.labels, recording.events[0].labels) == (["Fz", "Cz"], ("Cz",))


def test_one_of_several_eeglab_structs_must_be_named(tmp_path):
    savemat(tmp_path / "a.mat", {"before": dataset(), "after": dataset(srate=64.0)})
    with pytest.raises(InputError, match=r"before\.data"):
        opened(tmp_path / "a.mat")
    assert opened(tmp_path / "a.mat", variable="after.data").sfreq == 64
