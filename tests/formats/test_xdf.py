import gzip
import struct
from contextlib import suppress

import numpy as np
import pytest
from ingesting import by_label, read

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats import open_file
from eegdask.formats import xdf_chunks as chunks

VALUES = np.random.default_rng(0).integers(-50, 50, (600, 2))
SECONDS = 50 + np.arange(600) / 100
TYPES = {"float32": "<f4", "int16": "<i2", "int32": "<i4"}


def length(number):
    return b"\x04" + struct.pack("<I", number)


def chunk(tag, number, content):
    return length(len(content) + 6) + struct.pack("<HI", tag, number) + content


def described(*channels):
    fields = ["".join(f"<{key}>{text}</{key}>" for key, text in row.items()) for row in channels]
    return "<channels>" + "".join(f"<channel>{text}</channel>" for text in fields) + "</channels>"


PLAIN = described({"label": "Fz", "unit": "microvolts"}, {"label": "Cz", "unit": "microvolts"})


def stream(
    number=1, name="Amp", kind="EEG", rate=100, form="float32", values=VALUES, seconds=SECONDS,
    desc=PLAIN, offsets=((50, 0), (55, 0)),
):  # fmt: skip
    """Its chunks. A second that is NaN is left for the reader to work out."""
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(values[0])}"
        f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>{form}"
        f"</channel_format><desc>{desc}</desc></info>"
    )
    samples = []
    for second, row in zip(seconds, values, strict=True):
        stamp = b"\x00" if np.isnan(second) else b"\x08" + struct.pack("<d", second)
        if form == "string":
            samples.append(stamp + b"".join(length(len(t.encode())) + t.encode() for t in row))
        else:
            samples.append(stamp + np.array(row, TYPES[form]).tobytes())
    parts = [chunk(2, number, header.encode())]
    for start in range(0, len(samples), 100):
        packet = samples[start : start + 100]
        parts.append(chunk(3, number, length(len(packet)) + b"".join(packet)))
    parts += [chunk(4, number, struct.pack("<2d", *offset)) for offset in offsets]
    footer = f"<info><sample_count>{len(samples)}</sample_count></info>"
    return [*parts, chunk(6, number, footer.encode())]


def markers(times, form="string", **fields):
    values = [[name] for name in times.values()]
    return stream(9, "Task", "Markers", 0, form, values, list(times), "", **fields)


def content(parts):
    header = b"<info><version>1.0</version></info>"
    return b"XDF:" + length(len(header) + 2) + b"\x01\x00" + header + b"".join(parts)


@pytest.fixture
def opened(tmp_path):
    def write_and_open(parts, name="a.xdf", **settings):
        (tmp_path / name).write_bytes(parts if isinstance(parts, bytes) else content(parts))
        return open_file(str(tmp_path / name), InputOptions(**settings))[0]

    return write_and_open


def events(recording):
    return [(event.start, event.name) for event in recording.events]


@pytest.mark.parametrize("name", ["a.xdf", "a.xdfz", "a.b.xdf.gz"])
def test_a_plain_file_has_no_note(opened, name):
    written = content(stream(seconds=np.where(np.arange(600) % 100, np.nan, SECONDS)))
    recording = opened(written if name == "a.xdf" else gzip.compress(written), name)
    assert (recording.sfreq, recording.labels) == (100, ["Fz", "Cz"])
    assert not recording.notes and not recording.breaks
    np.testing.assert_array_equal(recording.trace.read(0, 600), VALUES.T)


def test_the_description_is_honoured(opened):
    desc = described(
        {"label": "Fz", "type": "EEG", "unit": "millivolts", "scaling_factor": 0.5},
        {"label": "Up", "type": "EOG"},
        {"label": "Line", "type": "Trigger"},
    )
    desc += "<reference><label>Cz</label></reference>"
    desc += "<acquisition><manufacturer>Acme</manufacturer><model>A8</model></acquisition>"
    values = np.column_stack([VALUES, 7 * (np.arange(600) // 10 == 3)])
    recording = opened(stream(form="int16", values=values, desc=desc), unit="nV")
    np.testing.assert_allclose(recording.trace.read(0, 600)[:2].T, VALUES * [500, 1e-3], 1e-6)
    assert by_label(recording, "kind") == {"Up": "eog", "Line": "other"} and events(recording) == [
        (30, "7")
    ]
    assert (recording.reference, recording.device) == ("Cz", "Acme A8")
    assert by_label(recording, "limits")["Fz"] == (-32_768 * 500, 32_767 * 500)
    assert "no unit, which was taken as nV" in recording.notes[0]


def test_choosing_the_stream(opened):
    two = stream() + stream(2, "Other", values=-VALUES)
    with pytest.raises(InputError, match=r"'Amp', 'Other'\. input.variable"):
        opened(two)
    assert opened(two, variable="other").trace.read(0, 1)[0] == -VALUES[0, 0]
    namesakes = stream() + stream(2, values=-VALUES)
    with pytest.raises(InputError, match="'Amp#1', 'Amp#2'"):
        opened(namesakes)
    assert opened(namesakes, variable="Amp#2").trace.read(0, 1)[0] == -VALUES[0, 0]
    with pytest.raises(InputError, match=r"of type EEG, only in 'Amp' \(Gaze\)"):
        opened(stream(kind="Gaze"))
    with pytest.raises(InputError, match="irregular"):
        opened(stream(rate=0))


def test_a_nominal_rate_that_the_stamps_contradict(opened):
    recording = opened(stream(rate=200))
    assert recording.sfreq == 200 and "about 100 Hz" in recording.notes[0] and not recording.breaks
    assert opened(stream(rate=200), sfreq=100).sfreq == 100


def test_markers_land_on_their_samples_across_clocks_and_gaps(opened):
    jitter = np.random.default_rng(0).normal(0, 0.004, 600)
    parts = stream(seconds=SECONDS + 10 * (np.arange(600) >= 300) + jitter)
    times = {1051: "a", 1056: "early", 1058: "late", 1064: "\N{DEGREE SIGN}", 1099: "after"}
    parts += markers(times, offsets=[(1050, -1000), (1055, -1000)])
    recording = opened(parts)
    assert recording.breaks == [300] and "were left out" in recording.notes[0]
    assert events(recording) == [(100, "a"), (300, "late"), (400, "\N{DEGREE SIGN}")]
    assert [start for start, _ in events(opened(parts, event_window=(0, 1)))] == [100, 400]


def test_markers_after_a_clock_reset(opened):
    seconds = np.r_[SECONDS[:300] + 5000, SECONDS[300:] - 30]
    offsets = [(5040 + 5 * n, -5000) for n in range(4)] + [(20 + 5 * n, 60) for n in range(4)]
    parts = stream(seconds=seconds, offsets=offsets) + markers({51: 1, 84: 20}, "int32")
    recording = opened(parts)
    assert recording.breaks == [300] and events(recording) == [(100, "1"), (400, "20")]


def test_a_regular_stream_of_codes_and_a_stated_lag(opened):
    lag = "<synchronization><offset_mean>0.05</offset_mean></synchronization>"
    codes = 3 * (np.arange(600)[:, None] // 50 == 2)
    parts = stream(desc=PLAIN + lag) + stream(2, "Port", "Markers", values=codes, desc="")
    assert events(opened(parts)) == [(105, "3")]


def test_conditions_come_from_markers(tmp_path):
    (tmp_path / "a.xdf").write_bytes(content(stream() + markers({51: "rest", 53: "task"})))
    corpus = read(tmp_path / "a.xdf", conditions={"rest": "rest"})
    assert np.isfinite(corpus["signal"].values[0, 0]).sum() == 200


@pytest.mark.parametrize("fault", ["cut", "count", "length", "missing", "packed"])
def test_damage_is_never_a_shorter_recording(opened, fault):
    parts = stream()
    if fault == "cut":
        parts[6:] = [parts[6][:-3]]
    elif fault == "count":
        parts[6] = chunk(3, 1, length(2**32 - 1) + parts[6][16:])
    elif fault == "length":
        parts[6] = b"\x07" + parts[6][1:]
    elif fault == "missing":
        del parts[6]
    else:
        parts = gzip.compress(content(parts), 0)[:-1000]
    with pytest.raises(InputError, match="allow_cut"):
        opened(parts)
    recording = opened(parts, allow_cut=True)
    assert recording.trace.n_samples == 500 and recording.notes


def test_the_size_limit_holds_when_unpacked(opened, monkeypatch):
    monkeypatch.setattr(chunks, "MOST_BYTES", 9000)
    packed = gzip.compress(content(stream()))
    for written in (content(stream()), packed, packed + gzip.compress(b"")):
        with pytest.raises(InputError, match="limit for XDF is 9,000"):
            opened(written)


@pytest.mark.parametrize("seed", range(2))
def test_fuzzed_files_give_a_result_or_a_message(opened, seed):
    rng = np.random.default_rng(seed)
    parts = stream(values=VALUES[:30], seconds=SECONDS[:30], offsets=[(50, 0)])
    whole = content(parts + markers({50.1: "a", 50.2: "b"}, offsets=[(50, 0)]))
    for trial in range(150):
        written = bytearray(whole)
        for position in rng.integers(0, len(whole), rng.integers(1, 4)):
            written[position] = rng.choice([0, 1, 8, 57, 127, 255, rng.integers(256)])
        with suppress(InputError):
            recording = opened(bytes(written), allow_cut=trial % 2)
            assert all(0 <= event.start < 30 for event in recording.events)


def test_a_real_recording_with_a_clock_reset(outside_data):
    path = outside_data / "data/devices/xdf/clock_resets.xdf"
    (recording,) = open_file(str(path), InputOptions())
    assert (recording.trace.n_channels, recording.trace.n_samples) == (8, 27_815)
    assert (recording.sfreq, recording.breaks, len(recording.events)) == (100, [12_876], 175)
    assert np.diff(recording.time_base[0])[1] == pytest.approx(274, abs=0.5)
