"""EDF, BDF and GDF: their headers, status bits, triggers, annotations and tables of events."""

from contextlib import suppress

import mne
import numpy as np
import pytest
from ingesting import DATA, NAMES, by_label, read, said
from record_writers import edf, gdf, timed

import eegdask as ed
from eegdask.core.input_options import InputOptions
from eegdask.formats import open_file
from eegdask.formats.common.records import layout

CMS = 1 << 20
EPOCH = 1 << 16


def opened(path, **settings):
    return open_file(str(path), InputOptions(**settings))[0]


def samples(recording):
    return recording.trace.read(0, recording.trace.n_samples)


def events(recording):
    return [event[:3] for event in recording.events]


def notes(recording):
    return " ".join(recording.notes)


def with_status(tmp_path, words, data=DATA):
    ranges = {3: (-262144, 262143, -8388608, 8388607)}
    return edf(tmp_path / "a.bdf", [*data, words], [*NAMES, "Status"], ranges=ranges)


@pytest.mark.parametrize(
    "name",
    [
        "MB0400FU.EDF",
        "chtypes_edf.edf",
        "subsecond_starttime.edf",
        "test_utf8_annotations.edf",
        "test_bdf_stim_channel.bdf",
        "test_1ch.gdf",
    ],
)
def test_real_files_agree_with_mne(outside_data, name):
    path = outside_data / "data/formats" / name
    raw = mne.io.read_raw(path, verbose="error")
    recording = opened(path, channels=raw.ch_names[:1])
    assert (recording.labels, recording.sfreq) == (raw.ch_names, raw.info["sfreq"])
    rows = [row for row, label in enumerate(raw.ch_names) if label != "Status"]
    np.testing.assert_allclose(samples(recording)[rows], raw.get_data(rows) * 1e6, atol=1e-6)
    assert not recording.breaks and not recording.bad_stretches
    if name == "MB0400FU.EDF":  # MNE takes the times of its unended entries for texts
        assert events(recording)[1] == (228, 228, "A1+A2 OFF")
    elif name.endswith(".bdf"):
        triggers = mne.find_events(raw, shortest_event=1, verbose="error").tolist()
        assert events(recording) == [(at, at, str(code)) for at, _, code in triggers]
    else:
        starts = np.rint(raw.annotations.onset * recording.sfreq)
        expected = sorted(zip(starts, raw.annotations.description, strict=True))
        assert sorted((start, text) for start, _, text in events(recording)) == expected


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_any_piece_can_be_read(tmp_path, monkeypatch, name):
    monkeypatch.setattr(layout, "_BLOCK_BYTES", 2500)
    codes = np.repeat([0, 5], 640)
    recording = opened(edf(tmp_path / name, [*DATA, codes], [*NAMES, "Trigger"]))
    for start, stop in [(0, 1), (127, 129), (128, 256), (300, 1280), (1280, 1280)]:
        np.testing.assert_array_equal(recording.trace.read(start, stop)[:3], DATA[:, start:stop])
    assert events(recording) == [(640, 640, "5")]


def test_a_biosemi_pause_is_a_break_and_does_not_ring(tmp_path):
    words = np.full(1280, CMS)
    words[:128] |= EPOCH
    words[640:768] |= EPOCH
    path = with_status(tmp_path, words, DATA + 3000 * (np.arange(1280) >= 640))
    recording = opened(path)
    assert (recording.breaks, recording.events, recording.device) == ([640], [], "BioSemi")
    cleaned = ed.preprocess(read(path), ica=False)
    assert np.nanmax(np.abs(cleaned["signal"].values)) < 150


@pytest.mark.parametrize("hardware", [0, 0x880000])
def test_cms_out_of_range_is_blanked_and_a_low_battery_named(tmp_path, hardware):
    words = np.full(1280, hardware | CMS)
    words[300:400] ^= CMS
    words[900:] |= 1 << 22
    words[500:505] |= 200
    recording = opened(with_status(tmp_path, words))
    assert recording.bad_stretches == [(300, 400, None)]
    assert events(recording) == [(500, 500, "200")] and "battery" in notes(recording)


@pytest.mark.parametrize("pulse", [3, -1, CMS | 3])
def test_status_bits_that_are_not_in_use_blank_nothing(tmp_path, pulse):
    words = np.zeros(1280, int)
    words[500:505] = pulse
    recording = opened(with_status(tmp_path, words))
    assert (recording.bad_stretches, recording.breaks, recording.device) == ([], [], None)


@pytest.mark.parametrize(
    ("name", "label", "rate", "ends", "is_scaled"),
    [
        ("a.edf", "Trigger", 128, (0, 7, -32768, 32767), True),
        ("a.edf", "MARKER", 512, (-3200, 3200, -32768, 32767), True),
        ("a.edf", "Event", 32, (255, 0, -2048, 2047), True),
        ("a.edf", "STI 014", 128, (-3276.8, 3276.7, -32768, 32767), False),
        ("a.edf", "Status", 128, (0, 0, 0, 0), False),
        ("a.bdf", "Status", 128, (0, 7, -8388608, 8388607), True),
        ("a.bdf", "Trigger", 256, (-187470, 187470, -8388608, 8388607), False),
    ],
)
def test_trigger_codes_whatever_their_scale_and_rate(tmp_path, name, label, rate, ends, is_scaled):
    codes = np.zeros(10 * rate)
    codes[[rate, 4 * rate, 7 * rate]] = [1, 2, 3]
    if is_scaled:
        codes = np.rint((codes - ends[0]) / (ends[1] - ends[0]) * (ends[3] - ends[2]) + ends[2])
    recording = opened(edf(tmp_path / name, [*DATA, codes], [*NAMES, label], ranges={3: ends}))
    assert events(recording) == [(128, 128, "1"), (512, 512, "2"), (896, 896, "3")]
    assert recording.sfreq == 128 and not recording.breaks and not recording.bad_stretches


def test_conditions_from_scaled_triggers_get_their_own_data(tmp_path):
    blocks = np.repeat([1, 2, 3, 7], 320)
    codes = np.rint(blocks * (np.arange(1280) % 320 < 3) / 7 * 65535 - 32768)
    rows = [*(DATA + 100 * blocks), codes]
    path = edf(tmp_path / "a.edf", rows, [*NAMES, "Trigger"], ranges={3: (0, 7, -32768, 32767)})
    corpus = read(path, conditions={"a": 1, "b": 2, "c": 3})
    means = np.nanmean(corpus["signal"].values, axis=(1, 2))
    np.testing.assert_allclose(means, [100, 200, 300], atol=5)


def test_a_second_trigger_counts_only_for_a_code_of_its_own(tmp_path):
    rows = [*DATA, np.repeat([0, 9], 640), np.repeat([0, 1, 0, 0], 320), DATA[0]]
    path = edf(tmp_path / "a.edf", rows, [*NAMES, "Marker", "Status", "Event"])
    assert events(opened(path)) == [(320, 320, "1")]
    assert events(opened(path, conditions={"a": 9})) == [(320, 320, "1"), (640, 640, "9")]


def test_repeated_labels_and_placeholders(tmp_path):
    names = ["T8-P8", "-", "FZ-CZ", "T8-P8", "-", "FZ-CZ", ".", "ECG", "ECG"]
    corpus = read(edf(tmp_path / "a.edf", DATA[[0, 1, 1, 0, 2, 2, 0, 0, 1]], names))
    assert corpus["channel"].values.tolist() == ["T8-P8", "Fz-Cz", "Fz-Cz (2)"]
    np.testing.assert_array_equal(corpus["signal"][0], DATA)
    assert "taken once: T8-P8" in said(corpus) and "now named: Fz-Cz (2)" in said(corpus)


@pytest.mark.parametrize(("name", "write"), [("a.edf", edf), ("a.bdf", edf), ("a.gdf", gdf)])
def test_a_cut_last_record_needs_the_setting(tmp_path, name, write):
    path = write(tmp_path / name, DATA, NAMES)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ed.InputError, match=r"input\.allow_cut"):
        opened(path)
    recording = opened(path, allow_cut=True)
    np.testing.assert_array_equal(samples(recording), DATA[:, : 9 * 128])
    assert "cut short" in notes(recording)
    unfinished = opened(write(path, DATA, NAMES, stated=-1))
    assert unfinished.trace.n_samples == 1280 and "file's size" in notes(unfinished)


def test_limits_of_inverted_untrue_and_empty_ranges(tmp_path):
    ranges = {0: ("204,8", "-204,7", -2048, 2047), 1: (0, 10, 0, 10), 2: (5, 5, -100, 100)}
    recording = opened(edf(tmp_path / "a.edf", DATA, NAMES, ranges=ranges))
    np.testing.assert_allclose(samples(recording)[0], -DATA[0] / 10, atol=1e-9)
    assert by_label(recording, "limits") == {
        "Fz": pytest.approx((-204.7, 204.8)),
        "Cz": (-32768, 32767),
    }
    assert [*by_label(recording, "is_bad")] == ["O1"] and "unknown scale: O1" in notes(recording)
    with pytest.raises(ed.InputError, match="minimum and maximum are equal"):
        opened(edf(tmp_path / "a.edf", DATA[:1], ["Fz"], ranges={0: (-1, 1, 0, 0)}))


def test_a_header_size_that_disagrees(tmp_path):
    for header in ({"size": 256}, {"size": 2048}, {"size": 1536, "filler": b" " * 512}):
        recording = opened(edf(tmp_path / "a.edf", DATA, NAMES, **header))
        np.testing.assert_array_equal(samples(recording), DATA)
    with pytest.raises(ed.InputError, match="where the samples start"):
        opened(edf(tmp_path / "a.edf", DATA, NAMES, size=1536, filler=b" " * 100))


@pytest.mark.parametrize(
    ("seconds", "sfreq"), [("0,5", 256), ("0.333333", 384), ("0.737285", 128 / 0.737285)]
)
def test_odd_record_durations(tmp_path, seconds, sfreq):
    assert opened(edf(tmp_path / "a.edf", DATA, NAMES, seconds=seconds)).sfreq == sfreq


@pytest.mark.parametrize(("name", "kind"), [("a.bdf", "BDF+D"), ("a.edf", "EDF+C")])
def test_gaps_after_a_start_within_a_second(tmp_path, name, kind):
    marks = {1: "+1.25\x152\x14before\x14\0+8\x151\x14paused\x14", 6: "+26.75\x14after\x14"}
    onsets = np.r_[0:5, 25:30] + 0.25
    recording = opened(edf(tmp_path / name, DATA, NAMES, texts=timed(onsets, marks), kind=kind))
    assert recording.breaks == [640] and ("times jump" in notes(recording)) == (kind == "EDF+C")
    assert recording.time_base.tolist() == [[0, 5, 25, 30], [0, 640, 640, 1280]]
    assert events(recording) == [(128, 384, "before"), (832, 832, "after")]


def test_record_times_that_are_rounded_unset_or_start_again(tmp_path):
    def with_times(onsets, marks=None, **header):
        return opened(edf(tmp_path / "a.edf", DATA, NAMES, texts=timed(onsets, marks), **header))

    rounded = with_times(np.round(np.arange(10) / 8, 2), seconds=0.125)
    assert not rounded.breaks and not rounded.notes
    assert not with_times([0] * 10).breaks
    joined = with_times(np.r_[0:5, 0:5], {6: "+1.5\x14again\x14"})
    assert joined.breaks == [640] and events(joined) == [(832, 832, "again")]


def test_annotations_outside_the_data_and_of_padding(tmp_path):
    marks = {
        0: "-3\x14early\x14\0-1\x152\x14across\x14\0+12\x14late\x14",
        8: "+9.5\x150.4921875\x14BAD_ACQ_SKIP\x14",
        9: "+9.75\x14Recording ends\x14",
    }
    recording = opened(edf(tmp_path / "a.edf", DATA, NAMES, texts=timed(range(10), marks)))
    assert events(recording)[:2] == [(0, 128, "across"), (1216, 1280, "BAD_ACQ_SKIP")]
    assert recording.bad_stretches == [(1248, 1280, None)] and "outside" in notes(recording)


@pytest.mark.parametrize(
    ("code", "device"), [("NKC-EEG-1200A_V01.00", "NKC EEG"), ("SN_0412", None), ("X", None)]
)
def test_the_device_is_never_a_serial_number(tmp_path, code, device):
    path = edf(tmp_path / "a.edf", DATA, NAMES, recording=f"Startdate X X X {code}")
    assert opened(path).device == device


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_gdf_missing_values(tmp_path, dtype):
    data = DATA.copy()
    data[0, 200:300] = -32768
    data[1, 700] = -32768
    recording = opened(gdf(tmp_path / "a.gdf", data, NAMES, [dtype] * 3))
    np.testing.assert_array_equal(samples(recording), np.where(data == -32768, np.nan, data))
    assert "missing" in notes(recording)


def test_gdf_with_mixed_types_a_faster_channel_free_fields_and_a_float_duration(tmp_path):
    header = {"version": 2.51, "seconds": 0.5, "filler": b"\0" * 512}
    rows = [*DATA, DATA[0].repeat(2)]
    path = gdf(tmp_path / "a.gdf", rows, [*NAMES, "EMG"], ["i1", "i3", "f8", "i4"], **header)
    recording = opened(path)
    np.testing.assert_array_equal(samples(recording), DATA)
    assert recording.notes == ["Left out, not sampled at 256 Hz: EMG."]


@pytest.mark.parametrize(("version", "mode"), [(1.25, 3), (2.1, 3), (2.51, 7)])
def test_gdf_events_at_their_own_rate(tmp_path, version, mode):
    table = [
        (1, 0x7FFE, 0, 0), (257, 769, 0, 512), (513, 0x0103, 2, 256), (1025, 0x7FFE, 0, 0),
        (1281, 768, 0, 0), (1281, 1023, 0, 0), (1400, 0x7FFF, 1, 99), (1537, 768, 0, 1),
    ]  # fmt: skip
    path = gdf(tmp_path / "a.gdf", DATA, NAMES, None, table, mode, 256, version=version)
    recording = opened(path)
    assert events(recording) == [(128, 384, "769"), (640, 640, "768"), (768, 768, "768")]
    assert recording.breaks == [0, 512]
    assert recording.bad_stretches == [(256, 384, "Cz"), (640, 768, None)]
    assert opened(path, conditions={"muscle": 0x0103}).bad_stretches == [(640, 768, None)]
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(ed.InputError, match=r"input\.allow_cut"):
        opened(path)
    assert "events is lost" in notes(opened(path, allow_cut=True))


def test_gdf_end_codes_give_lengths(tmp_path):
    table = [(11, 769, 0, 0), (51, 0x8101, 0, 0), (101, 0x8000 + 769, 0, 0)]
    recording = opened(gdf(tmp_path / "a.gdf", DATA, NAMES, events=table, mode=1))
    assert events(recording) == [(10, 100, "769"), (50, 50, "33025")]


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.gdf"])
def test_damage_ends_in_a_result_or_an_input_error(tmp_path, name):
    path = tmp_path / name
    rows = [*DATA[:2, :40], np.repeat([0, 1], 20)]
    names = ["Fz", "Cz", "Status"]
    if name == "a.gdf":
        gdf(path, rows, names, ["i2", "f4", "i3"], [(3, 769, 1, 5), (9, 1023, 0, 4)], version=2.51)
    else:
        edf(path, rows, names, texts=timed(range(10), {2: "+2\x151\x14a\x14"}), kind="EDF+D")
    content = np.frombuffer(path.read_bytes(), np.uint8)
    places = np.flatnonzero((content != 0) & (content != 32))
    random = np.random.default_rng(0)
    n_opened = 0
    for _ in range(150):
        damaged = content.copy()
        hit = (random.choice(places, 3) + random.integers(0, 3, 3)) % len(content)
        damaged[hit] = random.choice(list(b"\0\x7f\xff\x14 -.,e0199"), 3)
        path.write_bytes(damaged.tobytes())
        with suppress(ed.InputError):
            samples(opened(path, allow_cut=True))
            n_opened += 1
    assert 0 < n_opened < 150
