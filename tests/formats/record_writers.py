"""EDF, BDF and GDF field by field, so that any field can be odd. Rows hold stored numbers."""

import struct

import numpy as np

GDF_TYPES = {"i1": 1, "i2": 3, "u2": 4, "i3": 279, "i4": 5, "f4": 16, "f8": 17}


def stored(numbers, dtype):
    if dtype == "i3":
        return np.asarray(numbers).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    return np.asarray(numbers).astype("<" + dtype).tobytes()


def field(value, width):
    return str(value).encode("latin-1").ljust(width)


def edf(path, rows, names, n_records=10, ranges=None, texts=None, **header):
    """`ranges` gives, by row, the physical and then the digital ends. `texts` is by record."""
    dtype = "i3" if path.suffix == ".bdf" else "i2"
    half = 256 ** int(dtype[1]) // 2
    sizes = [len(row) // n_records for row in rows] + [60] * bool(texts)
    names = [*names, *["EDF Annotations"] * bool(texts)]
    n = len(names)
    ends = [(ranges or {}).get(row, (-half, half - 1) * 2) for row in range(n)]
    parts = [b"\xffBIOSEMI" if dtype == "i3" else field(0, 8), field("X", 80)]
    parts += [field(header.get("recording", "X"), 80), b"01.01.2000.00.00"]
    parts += [field(header.get("size", 256 * (n + 1)), 8), field(header.get("kind", ""), 44)]
    parts += [field(header.get("stated", n_records), 8), field(header.get("seconds", 1), 8)]
    parts += [field(n, 4), *(field(name, 16) for name in names), b" " * 80 * n, field("uV", 8) * n]
    parts += [field(four[end], 8) for end in range(4) for four in ends]
    parts += [b" " * 80 * n, *(field(size, 8) for size in sizes), b" " * 32 * n]
    parts.append(header.get("filler", b""))
    for record in range(n_records):
        parts += [stored(row.reshape(n_records, -1)[record], dtype) for row in rows]
        if texts:
            parts.append(texts[record].encode().ljust(60 * int(dtype[1]), b"\0"))
    path.write_bytes(b"".join(parts))
    return path


def timed(onsets, annotations=None):
    annotations = annotations or {}
    return [f"+{at}\x14\x14\0{annotations.get(record, '')}" for record, at in enumerate(onsets)]


def gdf(path, rows, names, dtypes=None, events=(), mode=3, event_rate=128, **header):
    """Ten records. An event is its position from 1, its code, its channel and its length."""
    n = len(names)
    version = header.get("version", 2.1)
    dtypes = dtypes or ["i2"] * n
    filler = header.get("filler", b"")
    is_old = version < 1.9
    fixed = bytearray(f"GDF {version:.2f}".encode().ljust(256, b"\0"))
    struct.pack_into("<q", fixed, 184, (n + 1 + len(filler) // 256) * (256 if is_old else 1))
    struct.pack_into("<qIII", fixed, 236, header.get("stated", 10), 1, 1, n)
    if version >= 2.21:
        struct.pack_into("<d", fixed, 244, header.get("seconds", 1))
    parts = [fixed, *(field(name, 16) for name in names), b" " * 80 * n]
    parts.append(field("uV", 8) * n if is_old else b" " * 6 * n + stored([4275] * n, "u2"))
    ends = np.repeat([-32768, 32767], n)
    parts += [stored(ends, "f8"), stored(ends, "i8" if is_old else "f8"), b"\0" * 80 * n]
    parts += [stored([len(row) // 10 for row in rows], "u4")]
    parts += [stored([GDF_TYPES[dtype] for dtype in dtypes], "u4"), b"\0" * 32 * n, filler]
    for record in range(10):
        for row, dtype in zip(rows, dtypes, strict=True):
            parts.append(stored(row.reshape(10, -1)[record], dtype))
    if events:
        if is_old:
            parts.append(struct.pack("<II", mode + (event_rate << 8), len(events)))
        else:
            parts.append(struct.pack("<If", mode + (len(events) << 8), event_rate))
        columns = list(map(stored, np.transpose(events), ["u4", "u2", "u2", "u4"]))
        parts += [*columns[: 4 if mode & 2 else 2], b"\0" * 8 * len(events) * (mode > 4)]
    path.write_bytes(b"".join(parts))
    return path
