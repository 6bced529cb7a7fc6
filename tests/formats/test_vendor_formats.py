"""Neuroscan, ANT, Nihon Kohden, EGI, Curry, Neuroelectrics and Persyst."""

import shutil
from contextlib import suppress

import mne
import numpy as np
import pytest
import vendor_writers as write
from ingesting import by_label
from numpy.testing import assert_allclose
from vendor_writers import COUNTS

import eegdask as ed
from eegdask.core.input_options import InputOptions
from eegdask.corpus.channels import choose
from eegdask.formats import format_of, open_file
from eegdask.formats.cnt import _mark_amplifier_states
from eegdask.formats.common.opened import Event

DEVICES = {
    "neuroscan-cnt": ("*.cnt", 400, 3070, "Neuroscan"),
    "ant-cnt": ("*.cnt", 1000, 4025, "ANT eego EE_225"),
    "nihonkohden": ("*.EEG", 200, 5800, "Nihon Kohden EEG-1100C"),
    "egi-mff": ("*.mff", 250, 3488, "EGI HydroCel GSN 256 1.0"),
    "curry": ("*.cdt", 500, 5000, "Curry"),
    "nedf": ("*.nedf", 500, 32538, "Neuroelectrics STARSTIM"),
    "persyst": ("*.lay", 200, 847, "Persyst"),
}


def opened_from(path, **settings):
    (opened,) = open_file(str(path), InputOptions(**settings))
    return opened


def samples(opened):
    return opened.trace.read(0, opened.trace.n_samples)


def eeg(opened):
    rows = choose(opened.labels, opened.kinds, None).eeg
    return list(rows), samples(opened)[list(rows.values())]


def events(opened):
    return [event[:3] for event in opened.events]


def refused(path, cause, **settings):
    with pytest.raises(ed.InputError, match=cause):
        opened_from(path, **settings)


def cut(path, n_bytes):
    path.write_bytes(path.read_bytes()[:-n_bytes])


@pytest.fixture
def device(outside_data):
    return lambda name: next((outside_data / "data/devices" / name).glob(DEVICES[name][0]))


@pytest.fixture
def copy_of(device, tmp_path):
    def copy(name):
        for path in device(name).parent.iterdir():
            shutil.copyfile(path, tmp_path / path.name)
        return tmp_path / device(name).name

    return copy


@pytest.mark.parametrize("name", DEVICES)
def test_device_files_give_their_rate_and_length_in_any_pieces(device, name, capsys):
    opened = opened_from(device(name))
    assert (opened.sfreq, opened.trace.n_samples, opened.device) == DEVICES[name][1:]
    assert (opened.notes, opened.breaks, [*by_label(opened, "is_bad")], opened.bad_stretches) == (
        [],
        [],
        [],
        [],
    )
    assert np.array_equal(opened.trace.read(103, 308), samples(opened)[:, 103:308])
    assert capsys.readouterr().out == ""


def test_device_files_are_ingested_from_their_folders(device, tmp_path):
    for name in ("nihonkohden", "egi-mff"):
        corpus = ed.ingest(device(name).parent, tmp_path / name)
        assert corpus["n_samples"].values.tolist() == [DEVICES[name][2]]


def test_neuroscan_and_persyst_agree_with_mne(device):
    raws = {
        "neuroscan-cnt": mne.io.read_raw_cnt(
            device("neuroscan-cnt"), data_format="int16", verbose="error"
        ),
        "persyst": mne.io.read_raw_persyst(device("persyst"), verbose="error"),
    }
    for name, raw in raws.items():
        opened = opened_from(device(name))
        assert_allclose(samples(opened), raw.get_data() * 1e6, rtol=1e-6)
        marks = [mark for mark in raw.annotations if mark["description"] != "0"]
        expected = [(round(mark["onset"] * opened.sfreq), mark["description"]) for mark in marks]
        assert sorted((event.start, event.name) for event in opened.events) == sorted(expected)


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("stated", [0, 400])
@pytest.mark.parametrize("block", [1, 40])
def test_neuroscan_of_either_width_and_storage(tmp_path, width, stated, block):
    path = write.neuroscan(tmp_path / "a.CNT", width=width, stated=stated, block=block)
    opened = opened_from(path)
    assert_allclose(samples(opened), COUNTS / 2, rtol=1e-6)
    assert_allclose(opened.trace.read(39, 82), COUNTS[:, 39:82] / 2, rtol=1e-6)
    assert_allclose(opened.trace.read(15, 50), COUNTS[:, 15:50] / 2, rtol=1e-6)
    assert (opened.labels, [*by_label(opened, "is_bad")], opened.notes) == (write.NAMES, [], [])
    assert by_label(opened, "limits")["Fz"][1] == pytest.approx((2 ** (8 * width - 1) - 11) / 2)
    assert not format_of(path.name).may_crash(str(path))


def test_neuroscan_of_unknown_width_is_refused(tmp_path):
    refused(write.neuroscan(tmp_path / "a.cnt", COUNTS * 4_000_037, width=4), "16 or 32 bits")
    (tmp_path / "b.cnt").write_bytes(b"a table of contents " * 100)
    refused(tmp_path / "b.cnt", "neither a Neuroscan nor an ANT")


def test_neuroscan_with_a_name_that_is_not_ascii_is_refused(tmp_path):
    path = write.neuroscan(tmp_path / "a.cnt")
    path.write_bytes(path.read_bytes().replace(b"FCC1h", b"FCC1\xe4"))
    refused(path, "not ASCII")


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_neuroscan_marks(tmp_path, kind):
    marks = [(10, 7, 0), (20, 0, 2), (50, 0, 0xC0), (60, 0, 0xD0), (99, 0, 0xE0)]
    opened = opened_from(write.neuroscan(tmp_path / "a.cnt", marks=marks, kind=kind, bad=["Cz"]))
    assert events(opened) == [(10, 10, "7"), (20, 20, "KeyPad Response 2")]
    assert opened.bad_stretches == [(50, 60, None)]
    assert (opened.breaks, [*by_label(opened, "is_bad")]) == ([100], ["Cz"])
    refused(write.neuroscan(tmp_path / "a.cnt", marks=marks[:3], kind=kind), "reject and accept")


def test_ant_equals_its_brainvision_export(device, outside_data):
    opened = opened_from(device("ant-cnt"))
    names, data = eeg(opened)
    export = opened_from(outside_data / "data/devices/ant-brainvision/test_CA_208.vhdr")
    assert names == eeg(export)[0]
    assert len(names) == 63
    assert_allclose(data, eeg(export)[1], atol=0.01)
    assert opened.reference == "CPz"
    assert format_of("a.cnt").may_crash(str(device("ant-cnt")))


def test_ant_interruptions_are_breaks(tmp_path):
    opened = opened_from(write.neuroscan(tmp_path / "a.cnt"))
    opened.events = [
        Event(0, 0, "impedance"),
        Event(50, 50, "impedance"),
        Event(70, 70, "5"),
        Event(100, 120, "BAD_disconnection"),
        Event(300, 300, "Amplifier disconnected"),
    ]
    _mark_amplifier_states(opened)
    assert (opened.breaks, events(opened)) == ([50], [(70, 70, "5")])
    assert opened.bad_stretches == [(100, 120, None), (300, 400, None)]


def test_nihon_kohden_equals_its_edf_export_in_either_case(copy_of, outside_data, tmp_path):
    copy_of("nihonkohden")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_suffix(path.suffix.lower()))
    opened = opened_from(tmp_path / "MB0400FU.eeg")
    names, data = eeg(opened_from(outside_data / "data/formats/MB0400FU.EDF"))
    assert eeg(opened)[0] == names
    assert_allclose(eeg(opened)[1], data, atol=0.01)
    assert events(opened) == [(0, 0, "REC START ALLE EEG"), (228, 228, "A1+A2 OFF")]
    assert (opened.reference, opened.notes) == ("C3+C4", [])


def test_nihon_kohden_gains_do_not_depend_on_names(tmp_path):
    path = write.nihon_kohden(tmp_path / "a.EEG", (0, 30))
    path.with_suffix(".21e").unlink()
    path.with_suffix(".21E").write_text("[ELECTRODE]\n0000=Fz\n0001=Fz\n0002=Mark1\n")
    assert_allclose(samples(opened_from(path)), np.tile(COUNTS, 2) * 3200 / 2**15, atol=0.01)
    cut(path, 3300)
    refused(path, "cut short", allow_cut=True)


def test_nihon_kohden_with_two_control_blocks_is_refused(tmp_path):
    path = write.nihon_kohden(tmp_path / "a.EEG")
    content = bytearray(path.read_bytes())
    content[0x91] = 2
    path.write_bytes(content)
    refused(path, "2 control blocks")


def test_nihon_kohden_blocks_have_breaks_between_them(tmp_path):
    path = write.nihon_kohden(tmp_path / "a.EEG", (0, 30), events=[("one", 1), ("two", 32)])
    opened = opened_from(path)
    expected = np.tile(COUNTS, 2)[:, 390:410] * 3200 / 2**15
    assert_allclose(opened.trace.read(390, 410), expected, atol=1e-3)
    assert opened.breaks == [400]
    assert opened.time_base.tolist() == [[0, 4, 30, 34], [0, 400, 400, 800]]
    assert events(opened) == [(100, 100, "one"), (600, 600, "two")]
    path.with_suffix(".21e").unlink()
    assert "left and right" in opened_from(path).notes[0]
    refused(write.nihon_kohden(path, (0, 30), rates=(100, 200)), "differ in their channels or rate")


def test_an_eeg_file_is_told_from_brainvision_data(tmp_path):
    is_recording = format_of("a.eeg").is_recording
    assert is_recording("x/a.EEG", ["x/a.EEG"])
    assert is_recording("x/a.EEG", ["x/a.21e", "x/b.vhdr"])
    assert not is_recording("x/a.eeg", ["x/b.vhdr"])
    assert not is_recording("x/a.eeg", ["x/a.vhdr", "x/a.log"])
    (tmp_path / "a.eeg").write_bytes(COUNTS.tobytes())
    refused(tmp_path / "a.eeg", r"BrainVision.*\.vhdr")


def test_egi_device_file_has_its_net_and_no_body_sensors(device):
    opened = opened_from(device("egi-mff"))
    assert eeg(opened)[0] == [f"E{number}" for number in range(1, 257)] + ["Cz"]
    assert (opened.reference, events(opened)) == ("Cz", [(274, 274, "sync")])


def test_egi_pauses_gains_and_events(tmp_path):
    marks = [("DIN1", 0.5, 0.001), ("rest", 1, 10), ("DIN2", 11.5, 0.001)]
    opened = opened_from(write.egi(tmp_path / "a.mff", events=marks))
    assert_allclose(opened.trace.read(3, 399)[:2], 2 * COUNTS[:2, 3:399])
    assert (opened.labels, opened.breaks, opened.notes) == (["E1", "E2", "Cz"], [200], [])
    assert opened.time_base.tolist() == [[0, 2, 10, 12], [0, 200, 200, 400]]
    assert events(opened) == [(50, 50, "DIN1"), (100, 300, "rest"), (350, 350, "DIN2")]


def test_egi_segments_are_events_and_averages_are_refused(tmp_path):
    status = '<channelStatus><channels signalBin="1" exclusion="badChannels">2</channels>'
    segments = [("A", "good", status + "</channelStatus>"), ("B", "bad", "")]
    opened = opened_from(write.egi(tmp_path / "a.mff", (0, 2), segments=segments))
    assert opened.events == [Event(0, 200, "A", zero=50), Event(200, 400, "B", zero=250)]
    assert opened.bad_stretches == [(0, 200, "E2"), (200, 400, None)]
    assert (opened.breaks, [*by_label(opened, "is_bad")]) == ([200], [])
    averages = [("A", "unedited", "<name>Average</name>")]
    refused(write.egi(tmp_path / "b.mff", segments=averages), "averages")
    refused(write.egi(tmp_path / "c.mff", (0, 10**8)), "limit")


def test_xml_with_entities_is_refused(tmp_path):
    prolog = '<!DOCTYPE a [<!ENTITY b "c">]>'
    refused(write.nedf(tmp_path / "a.nedf", prolog=prolog), "unsafe XML")
    path = write.egi(tmp_path / "a.mff")
    (path / "subject.xml").write_text(prolog + "<a>&b;</a>")
    refused(path, "subject.xml is damaged or unsafe")


def test_curry_equals_the_bdf_it_was_made_from(device, outside_data):
    opened = opened_from(device("curry"))
    source = opened_from(outside_data / "data/formats/test_bdf_stim_channel.bdf")
    assert eeg(opened)[0] == eeg(source)[0]
    assert_allclose(samples(opened), eeg(source)[1], atol=0.1)
    assert events(opened)[0] == (242, 242, "4")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= SAMP", "= CHAN", "DataSampOrder"),
        ("= INTEL", "= MOTOROLA", "DataByteOrder"),
        ("NumTrials            =  1", "NumTrials = 5", "NumTrials"),
        ("CommonScale          =  1", "CommonScale = 2", "CommonScale"),
        ("= uV", "= counts", "DataUnit"),
        ("=  5000", "= 2000000000", "limit"),
        ("=  5000", "= 5001", "cut short"),
        ("= uV", "= mV", None),
    ],
)
def test_curry_fields_are_honoured_or_refused(copy_of, old, new, cause):
    path = copy_of("curry")
    header = path.with_suffix(".cdt.dpa")
    header.write_bytes(header.read_bytes().replace(old.encode(), new.encode()))
    if cause:
        refused(path, cause)
    else:
        assert samples(opened_from(path))[0, 0] == pytest.approx(1000 * np.fromfile(path, "<f4")[0])


def test_nedf_units_and_lost_packets(tmp_path):
    opened = opened_from(write.nedf(tmp_path / "a.nedf", lost=(7, 8)))
    assert_allclose(opened.trace.read(3, 398)[:3], COUNTS[:, 3:398] * 4e5 / (2**23 - 1), rtol=1e-6)
    assert (opened.bad_stretches, opened.events) == ([(7, 9, None)], [])


def test_persyst_order_pauses_and_comments(tmp_path):
    times = "[SampleTimes]\n0=86398.5\n100=86399.5\n200=0.5\n300=11.5\n"
    opened = opened_from(write.persyst(tmp_path / "a.LAY", times + "[Comments]\n3.5,9,0,0,a, b"))
    assert opened.labels == ["FZ", "CZ", "O1"]
    assert_allclose(samples(opened), COUNTS / 2)
    assert (opened.breaks, events(opened), opened.notes) == ([300], [(350, 400, "a, b")], [])
    assert opened.time_base.tolist() == [[0, 3, 13, 14], [0, 300, 300, 400]]
    assert (
        "another data file" in opened_from(write.persyst(tmp_path / "b.lay", File="a.dat")).notes[0]
    )
    refused(write.persyst(tmp_path / "c.lay", FileType="EDF"), "FileType")
    refused(write.persyst(tmp_path / "c.lay", DataType=4), "DataType")
    refused(write.persyst(tmp_path / "c.lay", HeaderLength=8), "HeaderLength")


@pytest.mark.parametrize(
    ("writer", "name", "data_name", "n_whole"),
    [
        (write.nihon_kohden, "a.eeg", "a.eeg", 387),
        (write.nedf, "a.nedf", "a.nedf", 390),
        (write.persyst, "a.lay", "a.dat", 383),
    ],
)
def test_cut_files_are_kept_only_when_allowed(tmp_path, writer, name, data_name, n_whole):
    path = writer(tmp_path / name)
    whole = samples(opened_from(path))
    cut(tmp_path / data_name, 101)
    refused(path, "cut short.*allow_cut")
    opened = opened_from(path, allow_cut=True)
    assert np.array_equal(samples(opened), whole[:, :n_whole])
    assert "cut short" in opened.notes[0]


def test_cut_cnt_and_egi_files_are_refused(copy_of, tmp_path):
    cut(write.neuroscan(tmp_path / "a.cnt"), 101)
    refused(tmp_path / "a.cnt", "cut short", allow_cut=True)
    path = copy_of("ant-cnt")
    cut(path, 100)
    refused(path, "cut short")
    cut(write.egi(tmp_path / "a.mff") / "signal1.bin", 100)
    refused(tmp_path / "a.mff", "signal1.bin is cut short")


def test_a_missing_package_is_named(device, monkeypatch):
    monkeypatch.setattr("eegdask.formats.common.opened.find_spec", lambda module: None)
    needs = {"ant-cnt": "antio", "egi-mff": "mffpy", "curry": "curryreader", "nedf": "defusedxml"}
    for name in DEVICES:
        if name in needs:
            refused(device(name), f"pip install {needs[name]}")
        else:
            opened_from(device(name))


def fuzz(path, target, n_header_bytes, n_rounds):
    """Return how many damaged copies opened, and how many were refused."""
    rng = np.random.default_rng(0)
    original = np.frombuffer(target.read_bytes(), np.uint8)
    used = np.flatnonzero(original[:n_header_bytes])
    digits = used[np.isin(original[used], list(b"0123456789"))]
    n_opened = 0
    for _ in range(n_rounds):
        content = original.copy()
        places = np.minimum(rng.choice(used, 2) + rng.integers(0, 3, 2), len(content) - 1)
        content[places] = rng.choice([0, 255, *b"9-e", *rng.integers(0, 256, 3)], 2)
        if len(digits) and rng.random() < 0.3:  # text stays well formed, with other numbers
            content = original.copy()
            content[rng.choice(digits, 2)] = rng.choice(list(b"019"), 2)
        length = rng.integers(len(content)) if rng.random() < 0.2 else None
        target.write_bytes(content[:length].tobytes())
        with suppress(ed.InputError):
            opened = opened_from(path, allow_cut=True)
            assert samples(opened).shape == (len(opened.labels), opened.trace.n_samples)
            n_opened += 1
    target.write_bytes(original.tobytes())
    return np.array([n_opened, n_rounds - n_opened])


def test_damaged_headers_give_a_result_or_an_input_error(tmp_path, n_rounds=10):
    path = write.neuroscan(tmp_path / "a.cnt", marks=[(10, 7, 0)])
    assert fuzz(path, path, 1125, 8 * n_rounds).all()
    path = write.nihon_kohden(tmp_path / "a.eeg", (0, 30), events=[("one", 1)])
    parts = ((".eeg", 0x1843), (".log", None), (".21e", None))
    assert sum(fuzz(path, path.with_suffix(end), size, 4 * n_rounds) for end, size in parts).all()
    path = write.persyst(tmp_path / "a.lay", "[SampleTimes]\n0=1\n99=7\n[Comments]\n1,2,0,0,a")
    assert fuzz(path, path, None, 8 * n_rounds).all()
    path = write.nedf(tmp_path / "a.nedf")
    assert fuzz(path, path, 10_240, 4 * n_rounds).all()
    path = write.egi(tmp_path / "a.mff", events=[("DIN1", 0.5, 1)])
    parts = {"signal1.bin": 44, "epochs.xml": None, "info.xml": None, "Events_Track.xml": None}
    assert sum(fuzz(path, path / name, size, n_rounds) for name, size in parts.items()).all()
