"""Text as headsets and labs save it, and Parquet."""

import gzip
import io
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from ingesting import by_label, read

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats import open_file, parquet
from eegdask.formats.common import opened as limits
from eegdask.formats.tables import rewriting
from eegdask.reading.prepare import prepared

N = 600
ROWS = np.arange(N)
SIGNAL = np.random.default_rng(0).integers(-5000, 5000, (16, N)) / 100
NAMES = ["Fz", "Cz", "O1"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]
START = 1_700_000_000


def opened(tmp_path, name, content, **settings):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    recordings = open_file(str(tmp_path / name), InputOptions(**settings))
    return recordings[0] if recordings else None


def eeg(recording):
    rows = [n for n, kind in enumerate(recording.kinds) if kind != "other"]
    values = recording.trace.read(0, recording.trace.n_samples)
    return [recording.labels[row] for row in rows], values[rows]


def assert_signal(recording, n_channels, expected=SIGNAL):
    np.testing.assert_allclose(eeg(recording)[1], expected[:n_channels], atol=1e-3)


def events(recording):
    return [event[:3] for event in recording.events]


def as_text(columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def frame(**columns):
    return pd.DataFrame(SIGNAL[:3].T, columns=NAMES).assign(**columns)


def as_csv(**columns):
    return frame(**columns).to_csv(index=False)


def dates(rate, start="2024-01-18 23:59:59"):
    return pd.Timestamp(start) + pd.to_timedelta(ROWS / rate, "s")


def without_lines(text, start, stop):
    lines = text.splitlines(keepends=True)
    return "".join(lines[:start] + lines[stop:])


def openbci(n_channels=8, board="CytonSerial", rate=250, counter=ROWS % 256, signal=SIGNAL):
    inputs = ", ".join(f"EXG Channel {number}" for number in range(n_channels))
    title = f"%OpenBCI Raw EXG Data\n%Number of channels = {n_channels}\n%Sample Rate = {rate} Hz\n"
    title += f"%Board = OpenBCI_GUI$Board{board}\nSample Index, {inputs}, Accel Channel 0, Other, "
    title += "Other, Timestamp, Marker Channel, Timestamp (Formatted)\n"
    stamps = START + ROWS // 10 * 10 / rate
    rest = [*SIGNAL[:3], stamps, 4.0 * (ROWS == 50), dates(rate).strftime("%F %T.%f")]
    return title + as_text([counter, *signal[:n_channels], *rest], ", ")


def old_openbci(n_channels, rate, stamps):
    title = f"%OpenBCI Raw EEG Data\n%\n%Sample Rate = {rate}.0 Hz\n%First Column = SampleIndex\n"
    title += "%Other Columns = EEG data in microvolts followed by Accel Data (in G)\n"
    times = [dates(rate).strftime("%T.%f"), 1000 * START + ROWS * 1000 // rate][:stamps]
    counter = ROWS % (201 if rate == 200 else 256)
    return title + as_text([counter, *SIGNAL[:n_channels], *SIGNAL[:3] / 50, *times], ", ")


def mind_monitor(rate=256):
    header = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,HeadBandOn,Elements\n"
    stamps = dates(rate)[ROWS // 12 * 12].strftime("%F %T.%f").str[:-3]
    columns = [stamps, SIGNAL[5], *(SIGNAL[:4] + 800), SIGNAL[6], 1 * (ROWS < 590)]
    lines = as_text(columns).splitlines(keepends=True)
    for row, name in [(400, "/Marker/2"), (200, "/muse/elements/blink"), (0, "/Marker/1")]:
        lines.insert(row, f"{stamps[row]},,,,,,,,{name}\n")
    return header + "".join(lines)


def emotiv():
    table = pd.DataFrame({"Timestamp": START + ROWS / 128, "EEG.Counter": (ROWS + 9) % 128})
    table["EEG.Interpolated"] = 1 * (ROWS // 10 == 30)
    table[["EEG.AF3", "EEG.T7", "EEG.RawCq", "CQ.AF3", "MOT.Q0", "PM.Stress.Raw"]] = SIGNAL[:6].T
    markers = ["MarkerIndex", "MarkerType", "MarkerValueInt"]
    table[markers] = np.nan
    table.loc[[20, 40, 90], markers] = [[1, 2, 7], [2, 1, 3], [-1, 2, 7]]
    table["EEG.MarkerHardware"] = 1 * (ROWS == 500)
    title = f"title:a, headset type:INSIGHT, sampling rate:mot_64;eeg_128, samples:{N}  , \n"
    return title + table.to_csv(index=False)


def old_emotiv():
    title = "title:a, recorded:01.02.17 10.00.00, sampling:128, subject:b, labels:COUNTER "
    title += "INTERPOLATED AF3 F7 RAW_CQ GYROX MARKER TIME_STAMP_s TIME_STAMP_ms CQ_AF3, chan:10\n"
    counter = np.where(ROWS % 129 == 128, 240, ROWS % 129)
    stamps = [ROWS // 128, ROWS % 128 * 1000 // 128]
    columns = [counter, 1 * (ROWS == 7), *SIGNAL[:4], 5 * (ROWS == 9), *stamps, SIGNAL[4]]
    return title + as_text(columns, ", ")


def easy(n_auxiliary=0, trigger=2 * (ROWS == 30)):
    nanovolts = np.round(SIGNAL * 1000).astype(int)
    return as_text([*nanovolts[: 8 + n_auxiliary], trigger, 1000 * START + 2 * ROWS], "\t")


MONTAGE = ["P7", "P4", "Cz", "Pz", "P3", "P8", "O1", "O2"]
INFO = f"Device class: Enobio8\nNumber of EEG channels: 8\nNumber of records of EEG: {N}\n"
INFO += "Number of packets lost: 1(0.1%)\nEEG sampling rate: 500 Samples/second\nEEG units: nV\n"
INFO += "".join(f"\tChannel {number}: {name}\n" for number, name in enumerate(MONTAGE, 1))
INFO += "Trigger information:\n\tCode\tDescription\n\t1\t\n\t2\tEyes closed\nUser notes:\n3 a\n"


@pytest.mark.parametrize(
    ("name", "rate", "n_samples", "n_channels", "first", "device"),
    [
        ("muse-lsl/recording.csv", 256, 30732, 4, ("TP9", 38.086), "Muse"),
        ("emotiv/recording.csv", 128, 1280, 14, ("AF3", 4260.5127), "Emotiv EPOCX"),
        ("openbci/recording.txt", 250, 7500, 8, ("EXG Channel 0", 61379.36), "OpenBCI Cyton"),
        ("enobio/recording.easy", 500, 11101, 8, ("Ch1", 24134.638), "Enobio8"),
        ("one-column/recording.eea", 128, 7680, 16, ("F7", 347.78), None),
    ],
)
def test_real_files(outside_data, name, rate, n_samples, n_channels, first, device):
    [recording] = open_file(str(outside_data / "data/devices" / name), InputOptions())
    assert (recording.sfreq, recording.breaks, recording.device) == (rate, [], device)
    trace, survey = prepared(recording, InputOptions())
    assert (len(survey.eeg), survey.n_samples) == (n_channels, n_samples)
    assert (survey.eeg[0], trace.read(0, 1)[0, 0]) == pytest.approx(first)


def test_real_files_that_are_no_raw_eeg_or_have_no_header(outside_data):
    data = outside_data / "data"
    for options in (InputOptions(), InputOptions(sfreq=256)):
        with pytest.raises(InputError, match="too slow to be raw EEG"):
            open_file(str(data / "devices/mind-monitor/recording.csv"), options)
    assert open_file(str(data / "arithmetic/subject-info.csv"), InputOptions()) == []
    segment = data / "bonn/eyes-open/Z001.txt"
    [recording] = open_file(str(segment), InputOptions(sfreq=173.61))
    assert_signal(recording, 1, np.loadtxt(segment)[None])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", as_text(SIGNAL[:3], "   ").replace("\n", " \r\n ")),
        ("a.asc", "Exported on 3 May\nFz (uV)  Cz  O1\n" + as_text(SIGNAL[:3], " ")),
        ("a.txt", as_text(SIGNAL[:3], " ").replace(".", ",")),
        ("a.txt", as_text([NAMES, *SIGNAL[:3].T], " ")),
        ("a.txt.gz", as_text([ROWS % 256, *SIGNAL[:3]], "\t")),
        ("a.tsv.gz", as_text([dates(250).strftime("%T.%f"), *SIGNAL[:3]], "\t")),
        ("a.CSV.GZ", as_csv()),
    ],
    ids=["spaces", "title", "commas", "by rows", "counter", "times", "gzip"],
)
def test_forms_of_text(tmp_path, name, text):
    content = gzip.compress(text.encode()) if name.lower().endswith("gz") else text
    recording = opened(tmp_path, name, content)
    assert_signal(recording, 3)
    assert recording.breaks == [] and (recording.labels == NAMES) == ("Fz" in text)


@pytest.mark.parametrize(
    "text",
    [
        "Recorded in 2019, at 128 Hz.",
        "Notes\n\nAge 21\nWeight 70\nSession 2\n" * 9,
        "".join(f"{number * 7919:032x}  s{number}.edf\n" for number in range(900)),
        "".join(f"E{number} 1.5 -2.5 {number}\n" for number in range(64)),
        "128\n",
        "\u041e\u043c\u0441\u043a \u041e\u043c\u0441\u043a\n".encode("cp1251"),
    ],
    ids=["prose", "notes", "checksums", "positions", "a number", "another code page"],
)
def test_other_text_is_no_recording(tmp_path, text):
    assert opened(tmp_path, "a.txt", text) is None


def test_gzip_that_is_cut_damaged_or_too_large(tmp_path, monkeypatch):
    packed = gzip.compress(as_csv().encode())
    with pytest.raises(InputError, match="cut short"):
        opened(tmp_path, "a.csv.gz", packed[:-9], allow_cut=True)
    with pytest.raises(InputError, match="damaged"):
        opened(tmp_path, "a.csv.gz", packed[:-8] + bytes(8))
    with pytest.raises(InputError, match="limit of 100 times its size"):
        opened(tmp_path, "a.csv.gz", gzip.compress(b"0\n" * 2**19) * 4000)
    monkeypatch.setattr(rewriting, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        opened(tmp_path, "a.csv.gz", packed)


def test_one_column(tmp_path):
    text = as_text([SIGNAL[:3].ravel()])
    in_turn = {"channels": NAMES, "layout": "channel after channel"}
    assert_signal(opened(tmp_path, "a.txt", text, **in_turn), 3)
    assert_signal(opened(tmp_path, "a.eea", text.replace(".", ","), **in_turn), 3)
    assert_signal(opened(tmp_path, "a.txt", text.replace(".", ",")), 1, SIGNAL[:3].reshape(1, -1))
    mixed = as_text([SIGNAL[:3].T.ravel()])
    assert_signal(opened(tmp_path, "a.txt", mixed, channels=NAMES, layout="sample after sample"), 3)
    lacking = opened(tmp_path, "a.txt", "nan\n" * 3 + without_lines(text, 0, 3), **in_turn)
    np.testing.assert_allclose(eeg(lacking)[1][1:], SIGNAL[1:3])
    for name, settings in [("a.txt", {"channels": NAMES}), ("a.eea", {})]:
        with pytest.raises(InputError, match=r"input\.layout"):
            opened(tmp_path, name, text, **settings)
    with pytest.raises(InputError, match="1,801 values do not divide"):
        opened(tmp_path, "a.txt", text + "1\n", **in_turn)


@pytest.mark.parametrize(
    ("text", "n_channels", "rate", "device"),
    [
        (openbci(), 8, 250, "Cyton"),
        (openbci(16, "CytonSerialDaisy", 125, 2 * ROWS % 256), 16, 125, "Cyton with Daisy"),
        (openbci(4, "GanglionBLE", 200, 101 + ROWS // 2 % 100), 4, 200, "Ganglion"),
        (old_openbci(8, 250, stamps=0), 8, 250, "Cyton"),
        (old_openbci(16, 125, stamps=1), 16, 125, "Cyton with Daisy"),
        (old_openbci(4, 200, stamps=2), 4, 200, "Ganglion"),
    ],
    ids=["cyton", "daisy", "ganglion", "v2", "v3", "v4"],
)
def test_openbci(tmp_path, text, n_channels, rate, device):
    recording = opened(tmp_path, "a.txt", text)
    assert_signal(recording, n_channels)
    assert (recording.sfreq, recording.breaks, recording.device) == (rate, [], f"OpenBCI {device}")
    assert opened(tmp_path, "a.txt", without_lines(text, 105, 109)).breaks == [100]


def test_openbci_rails_markers_names_and_a_whole_turn_of_its_counter(tmp_path):
    text = openbci(signal=np.where(ROWS < 100, -187500.02, SIGNAL))
    recording = opened(tmp_path, "a.txt", text, channels=MONTAGE)
    assert eeg(recording)[0] == MONTAGE and by_label(recording, "limits")["Cz"] == (
        -187500.02,
        187500,
    )
    assert events(recording) == [(50, 51, "4")]
    assert opened(tmp_path, "a.txt", without_lines(text, 205, 461)).breaks == [200]
    with pytest.raises(InputError, match="decimal mark"):
        opened(tmp_path, "a.txt", old_openbci(8, 250, stamps=0).replace(".", ","))
    with pytest.raises(InputError, match="BrainFlow"):
        opened(
            tmp_path, "a.csv", as_text([ROWS % 256, *SIGNAL, START + ROWS / 250, 0 * ROWS], "\t")
        )


def test_mind_monitor_at_its_full_rate(tmp_path):
    recording = opened(tmp_path, "a.csv", mind_monitor())
    assert (eeg(recording)[0], recording.sfreq, recording.breaks) == (MUSE, 256, [])
    assert_signal(recording, 4, SIGNAL + 800)
    blink = (200, 201, "/muse/elements/blink")
    assert events(recording) == [(0, 400, "/Marker/1"), blink, (400, N, "/Marker/2")]
    assert recording.bad_stretches == [(590, N, None)]


def test_emotiv(tmp_path):
    recording = opened(tmp_path, "a.csv", emotiv())
    assert eeg(recording)[0] == ["EEG.AF3", "EEG.T7"] and recording.device == "Emotiv INSIGHT"
    assert (recording.sfreq, recording.bad_stretches) == (128, [(300, 310, None)])
    assert sorted(events(recording)) == [(20, 90, "7"), (40, 41, "3"), (500, 501, "hardware")]
    with pytest.raises(InputError, match=r"590 samples of the 600.*input\.allow_cut"):
        opened(tmp_path, "a.csv", without_lines(emotiv(), N - 8, N + 2))
    older = opened(tmp_path, "a.csv", old_emotiv())
    assert_signal(older, 2)
    assert (eeg(older)[0], older.sfreq, older.breaks) == (["AF3", "F7"], 128, [])
    assert (events(older), older.bad_stretches) == ([(9, 10, "5")], [(7, 8, None)])


@pytest.mark.parametrize("n_auxiliary", [0, 1, 3, 4])
def test_enobio(tmp_path, n_auxiliary):
    alone = opened(tmp_path, "a.easy", easy(n_auxiliary))
    assert_signal(alone, 8)
    assert alone.sfreq == 500 and "no .info file" in alone.notes[0]
    (tmp_path / "a.info").write_text(INFO)
    recording = opened(tmp_path, "a.easy", easy(n_auxiliary))
    assert_signal(recording, 8)
    assert eeg(recording)[0] == MONTAGE and events(recording) == [(30, 31, "2/Eyes closed")]


def test_enobio_losses(tmp_path):
    (tmp_path / "a.info").write_text(INFO)
    assert opened(tmp_path, "a.easy", without_lines(easy(), 100, 110)).breaks == [100]
    filled = opened(tmp_path, "a.easy", easy(trigger=255 * (ROWS // 5 == 9)))
    assert (filled.bad_stretches, filled.events) == ([(45, 50, None)], [])
    with pytest.raises(InputError, match="cut short"):
        opened(tmp_path, "a.easy", without_lines(easy(), 500, N))
    with pytest.raises(InputError, match="do not fit the 8 channels"):
        opened(tmp_path, "a.easy", easy(2))


@pytest.mark.parametrize(
    ("name", "marks", "codes"),
    [
        ("Trigger", np.select([ROWS // 3 == 10, ROWS == 300], [1.0, 2.0]), ["1", "2"]),
        ("event", np.select([ROWS == 30, ROWS == 300], ["go", "stop"], ""), ["go", "stop"]),
    ],
)
def test_conditions_from_a_column_of_markers(tmp_path, name, marks, codes):
    (tmp_path / "a.csv").write_text(as_csv(**{name: marks}))
    corpus = read(tmp_path / "a.csv", sfreq=100, conditions=dict(zip("ab", codes, strict=True)))
    assert corpus["channel"].values.tolist() == NAMES
    assert corpus["signal"][:, 0].count("time").values.tolist() == [270, 300]


def test_columns_that_are_no_eeg(tmp_path):
    others = ["Fz quality", "CQ_Cz", "AccX", "Gyroscope Y", "Right AUX", "Battery Level"]
    text = as_csv(**dict(zip(others, SIGNAL[3:], strict=False)), Counter=ROWS % 100)
    recording = opened(tmp_path, "a.csv", without_lines(text, 51, 53))
    assert (eeg(recording)[0], recording.breaks) == (NAMES, [50])
    assert opened(tmp_path, "a.csv", as_csv(sample=ROWS % 250)).breaks == [250, 500]
    with pytest.raises(InputError, match=r"no column of signal\. Its only numbers: trial"):
        opened(tmp_path, "a.csv", "trial,word\n1,a\n1,b\n2,c\n")


@pytest.mark.parametrize(
    "stamps",
    [
        dates(256).strftime("%FT%T.%f+01:00"),
        dates(256).strftime("%d/%m/%Y %I:%M:%S.%f %p"),
        START + ROWS / 256 + np.random.default_rng(0).normal(0, 1e-3, N),
    ],
    ids=["iso", "local", "jitter"],
)
def test_clocks(tmp_path, stamps):
    recording = opened(tmp_path, "a.csv", as_csv(timestamps=stamps))
    assert (recording.labels, recording.sfreq, recording.breaks) == (NAMES, 256, [])
    gapped = opened(tmp_path, "a.csv", without_lines(as_csv(timestamps=stamps), 201, 301))
    assert (gapped.sfreq, gapped.breaks) == (256, [200])
    assert np.interp(400 / 256, *gapped.time_base) == pytest.approx(300, abs=1)


@pytest.mark.parametrize("column", [{"time_s": ROWS / 10}, {"timestamp": START + ROWS}])
def test_a_slow_clock_is_refused(tmp_path, column):
    with pytest.raises(InputError, match="too slow to be raw EEG"):
        opened(tmp_path, "a.csv", as_csv(**column))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_only_a_last_row_may_be_cut(tmp_path, encoding):
    content = (as_csv() + "1.5,2").encode(encoding)
    with pytest.raises(InputError, match=r"input\.allow_cut"):
        opened(tmp_path, "a.csv", content)
    recording = opened(tmp_path, "a.csv", content, allow_cut=True)
    assert_signal(recording, 3)
    assert "cut short" in recording.notes[0]
    with pytest.raises(InputError, match="2 fields instead of 3"):
        opened(tmp_path, "a.csv", as_csv() + "1.5,2\n1,2,3\n", allow_cut=True)


@pytest.mark.parametrize(
    ("above", "message"),
    [
        ("#DIV/0!,8.53,12.14\n", "'#DIV/0!' in column 1, row 1"),
        ("Fz,Cz,O1\n8.53,12.14\n", "row 2 has 2 fields"),
    ],
)
def test_a_damaged_first_row_is_no_header(tmp_path, above, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, "a.csv", above + as_text(SIGNAL[:3]))


def test_parquet(tmp_path, monkeypatch):
    wide = frame(marker=pd.Categorical(np.where(ROWS == 5, "go", None))).set_index(dates(250))
    recording = opened(tmp_path, "a.parquet", wide.to_parquet())
    assert_signal(recording, 3)
    assert (recording.labels, recording.sfreq, events(recording)) == (NAMES, 250, [(5, 6, "go")])
    bare = pd.DataFrame(SIGNAL[:3].T).rename(columns=str).to_parquet()
    assert opened(tmp_path, "a.pq", bare, channels=NAMES).labels == NAMES
    long = frame(subject=ROWS // 300, group=np.where(ROWS < 300, "a", "b"), time=ROWS % 300 / 100)
    long.set_index(["subject", "time"]).to_parquet(tmp_path / "b.pq", row_group_size=250)
    _, second = open_file(str(tmp_path / "b.pq"), InputOptions())
    assert (second.columns, second.sfreq) == ({"subject": "1", "group": "b"}, 100)
    assert_signal(second, 3, SIGNAL[:, 300:])
    with pytest.raises(InputError, match="cut short"):
        opened(tmp_path, "a.pq", bare[:-20])
    with pytest.raises(InputError, match="lists or records in Fz"):
        opened(tmp_path, "a.pq", pd.DataFrame({"Fz": [[1.0, 2.0]]}).to_parquet())
    monkeypatch.setattr(parquet, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="limit of 100 bytes"):
        opened(tmp_path, "a.pq", bare)
    monkeypatch.setattr(limits, "MOST_LOADED_VALUES", 100)
    with pytest.raises(InputError, match="1,800 values"):
        opened(tmp_path, "a.pq", bare)


def damaged(content, chance):
    pieces = [b",", b"\n", b" ", b'"', b"\0", b"\xff", b"nan", b"inf", b"-", b"1e308", b"0", b":"]
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(len(content), chance.choice([400, 10**6])) + 1)
        rest = content[at + chance.choice([0, 1, 1, 5, 40, 10**6]) :]
        content = content[:at] + chance.choice([b"", *pieces]) + rest
    return content


def fuzz_samples():
    texts = [
        ("a.txt", openbci()),
        ("a.txt", old_openbci(4, 200, stamps=2)),
        ("a.csv", mind_monitor()),
        ("a.csv", emotiv().replace(f"samples:{N}", "samples:9")),
        ("a.csv", old_emotiv()),
        ("a.easy", easy(3)),
        ("a.asc", as_text([ROWS, *SIGNAL[:3]], "  ")),
        ("a.txt", as_text(SIGNAL[:1])),
        ("a.csv", as_csv(subject=ROWS // 20, trial=ROWS // 9, time=dates(250), event="a")),
    ]
    samples = [(name, without_lines(text, 45, 2 * N).encode()) for name, text in texts]
    stored = io.BytesIO()
    frame(subject="a", time=dates(250), marker=ROWS // 9)[:40].to_parquet(stored, compression=None)
    return [*samples, ("a.pq", stored.getvalue()), ("a.csv.gz", gzip.compress(samples[2][1]))]


def test_damage_ends_in_a_result_or_a_message(tmp_path):
    chance = random.Random(0)
    cases = fuzz_samples() * 24
    info = INFO.replace(f"EEG: {N}", "EEG: 45").encode()
    opened_names = []
    for name, content in cases:
        (tmp_path / "a.info").write_bytes(damaged(info, chance) if chance.random() < 0.5 else info)
        with suppress(InputError):
            opened(tmp_path, name, damaged(content, chance), allow_cut=chance.random() < 0.5)
            opened_names.append(name)
    # Parquet and gzip have checks of their own, which hardly any damage passes.
    assert set(opened_names) >= {"a.txt", "a.csv", "a.easy", "a.asc"}
    assert len(opened_names) < len(cases)


def test_a_column_of_conditions_labels_just_its_rows(tmp_path):
    labels = np.select([ROWS < 50, ROWS >= 400], ["go", "0"], "")
    (tmp_path / "a.csv").write_text(as_csv(condition=labels))
    corpus = read(tmp_path / "a.csv", sfreq=100, conditions={"a": "go", "b": 0})
    assert corpus["signal"][:, 0].count("time").values.tolist() == [50, N - 400]
