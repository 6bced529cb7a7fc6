"""Small files in the formats of Neuroscan, Nihon Kohden, Persyst, Neuroelectrics and EGI."""

import struct
from datetime import datetime, timedelta

import numpy as np

NAMES = ["Fz", "Cz", "FCC1h"]
COUNTS = np.random.default_rng(0).integers(-500, 500, (3, 400))
NOON = datetime(2020, 1, 2, 12)


def neuroscan(path, counts=COUNTS, width=2, stated=0, block=1, marks=(), kind=2, bad=()):
    """A count is half a microvolt, above a baseline of 10. Marks are (sample, code, flags)."""
    data = (counts + 10).reshape(3, -1, block).transpose(1, 0, 2).astype(f"<i{width}").tobytes()
    header = bytearray(900 + 75 * 3)
    header[:11] = b"Version 3.0"
    struct.pack_into("<H4xH", header, 370, 3, 100)
    struct.pack_into("<i", header, 864, stated)
    struct.pack_into("<I4xi", header, 886, len(header) + len(data), block * width * (block > 1))
    for row, name in enumerate(NAMES):
        fields = (name.encode(), 1, name in bad, 10, 51.2, 2.0)
        struct.pack_into("<10s3xBB32xh10xf8xf", header, 900 + 75 * row, *fields)
    table = b""
    for sample, code, flags in marks:
        position = sample + 1 if kind == 3 else len(header) + (sample + 1) * 3 * width
        table += struct.pack("<HBBI", code, 0, flags, position) + bytes(0 if kind == 1 else 11)
    path.write_bytes(header + data + struct.pack("<BII", kind, len(table), 0) + table)
    return path


def _clock(second):
    return f"{NOON + timedelta(seconds=second):%y%m%d%H%M%S}"


def nihon_kohden(path, starts=(0,), rates=(100, 100), events=()):
    """Each block holds COUNTS. Events are (name, seconds from noon)."""
    signature = b"EEG-1100C V01.00"
    content = bytearray(signature.ljust(0x17FE, b"\0"))
    content[0x81:0x91] = signature
    struct.pack_into("<BI", content, 0x91, 1, 0x100)
    content[0x111] = len(starts)
    for number, (start, rate) in enumerate(zip(starts, rates, strict=False)):
        struct.pack_into("<I", content, 0x112 + 20 * number, len(content))
        clock = bytes.fromhex(_clock(start))
        content += struct.pack("<B19x6sHI6xB", 1, clock, rate | 0xC000, 4000 // rate, 3)
        content += struct.pack("<B9xB9xB9x", 0, 1, 2)
        content += (np.vstack([COUNTS, np.zeros(400)]).T + 2**15).astype("<u2").tobytes()
    path.write_bytes(content)
    path.with_suffix(".21e").write_text("[ELECTRODE]\n0000=Fz\n0001=Cz\n0002=O1\n")
    log = bytearray(signature.ljust(0x414, b"\0"))
    struct.pack_into("<BI", log, 0x91, 1, 0x400)
    log[0x412] = len(events)
    for name, second in events:
        log += struct.pack("20s25s", name.encode(), f"{second:06}({_clock(second)})".encode())
    path.with_suffix(".log").write_bytes(log)
    return path


def persyst(path, more="", **changed):
    fields = {"File": rf"C:\eeg\{path.stem}.dat", "FileType": "Interleaved", "SamplingRate": 100}
    fields |= {"HeaderLength": 0, "Calibration": 0.5, "WaveformCount": 3, "DataType": 0} | changed
    lines = "".join(f"{key}={value}\n" for key, value in fields.items())
    path.write_text(f"[FileInfo]\n{lines}[ChannelMap]\nCz=2\nFz=1\nO1=3\n{more}")
    path.with_suffix(".dat").write_bytes(COUNTS.T.astype("<i2").tobytes())
    return path


def nedf(path, lost=(), prolog=""):
    montage = "".join(f"<Channel>{name}</Channel>" for name in NAMES)
    header = (
        f"{prolog}<nedf><NEDFversion>1.4</NEDFversion><EEGSettings>"
        "<TotalNumberOfChannels>3</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate>"
        "<NumberOfRecordsOfEEG>398</NumberOfRecordsOfEEG>"
        f"<NumberOfPacketsLost>{len(lost)}</NumberOfPacketsLost>"
        f"<EEGMontage>{montage}</EEGMontage></EEGSettings>"
        "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer></nedf>"
    )
    content = header.encode().ljust(10_240, b"\0")
    for sample, counts in enumerate(COUNTS.T[:398].tolist()):
        content += bytes(6 if sample % 5 == 0 else 0)
        content += b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
        content += struct.pack(">i", 255 if sample in lost else 0)
    path.write_bytes(content)
    return path


def _xml(path, root, space, body):
    path.write_text(f'<{root} xmlns="http://www.egi.com/{space}_mff">{body}</{root}>')


def _tags(**texts):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in texts.items())


def egi(path, starts=(0, 10), events=(), segments=()):
    """Two epochs of 2 s, and gains of 2. Events are (code, second, seconds)."""
    path.mkdir()
    start = _tags(mffVersion=3, recordTime=f"{NOON:%Y-%m-%dT%H:%M:%S.%f}+01:00")
    _xml(path / "info.xml", "fileInfo", "info", start)
    gains = "".join(f'<ch n="{number}">2</ch>' for number in (1, 2, 3))
    calibration = _tags(calibration=_tags(beginTime=0, type="GCAL", channels=gains))
    kind = _tags(fileDataType=_tags(EEG=_tags(sensorLayoutName="Net")))
    body = _tags(generalInformation=kind, calibrations=calibration)
    _xml(path / "info1.xml", "dataInfo", "info_n", body)
    sensors = ""
    for number, name in enumerate(["", "", "VREF"], 1):
        sensor = _tags(name=name, number=number, type=int(bool(name)), x=number, y=1, z=5)
        sensors += _tags(sensor=sensor)
    layout = _tags(name="Net", sensors=sensors)
    _xml(path / "sensorLayout.xml", "sensorLayout", "sensorLayout", layout)
    _xml(path / "coordinates.xml", "coordinates", "coordinates", _tags(sensorLayout=layout))
    epochs = ""
    signal = b""
    for number, second in enumerate(starts):
        times = _tags(beginTime=second * 10**6, endTime=(second + 2) * 10**6)
        epochs += _tags(epoch=times + _tags(firstBlock=number + 1, lastBlock=number + 1))
        header = struct.pack("<11I", 1, 44, 2400, 3, 0, 800, 1600, *[100 * 256 + 32] * 3, 0)
        data = COUNTS[:, 200 * number : 200 * number + 200] * [[1], [1], [0]]
        signal += (bytes(4) if number else header) + data.astype("<f4").tobytes()
    _xml(path / "epochs.xml", "epochs", "epochs", epochs)
    (path / "signal1.bin").write_bytes(signal)
    track = _tags(name="Track", trackType="STIM")
    for code, second, seconds in events:
        moment = f"{NOON + timedelta(seconds=second):%Y-%m-%dT%H:%M:%S.%f}+01:00"
        track += _tags(event=_tags(beginTime=moment, duration=int(seconds * 1e6), code=code))
    _xml(path / "Events_Track.xml", "eventTrack", "event", track)
    categories = ""
    for second, (name, status, more) in zip(starts, segments, strict=False):
        zero = second * 10**6 + 500_000
        times = _tags(beginTime=second * 10**6, endTime=(second + 2) * 10**6)
        body = times + _tags(evtBegin=zero, evtEnd=zero) + more
        categories += _tags(cat=_tags(name=name, segments=f'<seg status="{status}">{body}</seg>'))
    if categories:
        _xml(path / "categories.xml", "categories", "categories", categories)
    return path
