"""One recording in microvolts, saved in every format that can be written here."""

import struct

import edfio
import hdf5storage
import mne
import numpy as np
import pandas as pd
import pybv
from eeglabio.raw import export_set
from scipy.io import savemat


def raw_of(data, names, sfreq=128, kinds="eeg"):
    info = mne.create_info(list(names), sfreq, kinds)
    return mne.io.RawArray(np.asarray(data) * 1e-6, info, verbose="error")


def edf(path, data, names, sfreq=128, unit="uV", annotations=None):
    is_bdf = path.suffix == ".bdf"
    signal, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    limits = {"physical_range": (-32768, 32767), "digital_range": (-32768, 32767)}
    signals = [
        signal(np.asarray(row, float), sfreq, label=name, physical_dimension=unit, **limits)
        for row, name in zip(data, names, strict=True)
    ]
    file(signals, annotations=annotations).write(path)


def records(path, rows, names, onsets, annotations=None, padding=b" "):
    """EDF+D by hand, as edfio writes only valid, continuous files. A record lasts a second."""

    def field(value, width, fill=b" "):
        return str(value).encode("latin-1").ljust(width, fill)

    n, sizes = len(names) + 1, [len(row) // len(onsets) for row in rows]
    parts = [field(0, 8), field("X X X X", 80), field("Startdate X X X X", 80), b"01.01.2000.00.00"]
    parts += [field(256 * (n + 1), 8), field("EDF+D", 44), field(len(onsets), 8), field(1, 8)]
    parts += [field(n, 4), *(field(name, 16, padding) for name in names), b"EDF Annotations "]
    parts += [b" " * 80 * n, field("uV", 8) * n, (field(-32768, 8) * n + field(32767, 8) * n) * 2]
    parts += [b" " * 80 * n, *(field(size, 8) for size in [*sizes, 60]), b" " * 32 * n]
    for number, onset in enumerate(onsets):
        parts += [row.reshape(len(onsets), -1)[number].astype("<i2").tobytes() for row in rows]
        parts.append(field(f"+{onset}\x14\x14\0{(annotations or {}).get(number, '')}", 120, b"\0"))
    path.write_bytes(b"".join(parts))


def gdf(path, rows, names, units=None, seconds=None):
    """Version 1 with units as text, or 2 with codes."""
    n, units, seconds = len(names), units or ["uV"] * len(names), seconds or len(rows[0]) // 128
    is_old = isinstance(units[0], str)
    fixed = bytearray((b"GDF 1.25" if is_old else b"GDF 2.10").ljust(256, b"\0"))
    struct.pack_into("<q" if is_old else "<H", fixed, 184, (n + 1) * (256 if is_old else 1))
    struct.pack_into("<qIII", fixed, 236, seconds, 1, 1, n)
    parts = [fixed, *(name.encode().ljust(16) for name in names), b" " * 80 * n]
    if is_old:
        parts += [unit.encode("latin-1").ljust(8) for unit in units]
    else:
        parts += [b" " * 6 * n, np.array(units, "<u2")]
    limits = np.repeat([-1024, 1024], n)
    parts += [limits.astype("<f8"), limits.astype("<i8" if is_old else "<f8"), b"\0" * 80 * n]
    parts += [np.array([len(row) // seconds for row in rows] + [16] * n, "<i4"), b"\0" * 32 * n]
    for number in range(seconds):
        parts += [row.reshape(seconds, -1)[number].astype("<f4") for row in rows]
    path.write_bytes(b"".join(map(bytes, parts)) + b"\0" * 8 * is_old)


def brainvision(path, data, names, **options):
    place = {"fname_base": path.stem, "folder_out": path.parent}
    pybv.write_brainvision(data=data * 1e-6, sfreq=128, ch_names=list(names), **place, **options)


def mat73(path, data, names):
    hdf5storage.savemat(str(path), {"data": data.T}, format="7.3", store_python_metadata=False)


def eeglab_with_fdt(path, data, names):
    data.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    places = np.array([(name,) for name in names], [("labels", object)])
    header = {"nbchan": len(data), "pnts": data.shape[1], "trials": 1, "srate": 128.0, "xmin": 0.0}
    savemat(path, {"EEG": header | {"data": path.stem + ".fdt", "chanlocs": places, "event": []}})


def table(data, names):
    return pd.DataFrame(data.T, columns=names)


WRITERS = {
    "a.edf": edf,
    "a.bdf": edf,
    "a.gdf": gdf,
    "a.vhdr": brainvision,
    "a.set": lambda path, data, names: export_set(str(path), data * 1e-6, 128, names),
    "v73.set": lambda path, data, names: export_set(str(path), data * 1e-6, 128, names, fmt="v7.3"),
    "fdt.set": eeglab_with_fdt,
    "raw.fif": lambda path, data, names: raw_of(data, names).save(path, verbose="error"),
    "raw.fif.gz": lambda path, data, names: raw_of(data, names).save(path, verbose="error"),
    "wide.mat": lambda path, data, names: savemat(path, {"x": data}, do_compression=True),
    "tall.mat": lambda path, data, names: savemat(path, {"x": data.T.astype("i2")}),
    "named.mat": lambda path, data, names: savemat(
        path, {"eeg": {"data": data[::-1], "fs": 128, "labels": np.array(names[::-1], object)}}
    ),
    "v73.mat": mat73,
    "a.npy": lambda path, data, names: np.save(path, data.T),
    "a.npz": lambda path, data, names: np.savez(
        path, x=data[::-1], sfreq=128, channels=names[::-1]
    ),
    "a.csv": lambda path, data, names: table(data, names).iloc[:, ::-1].to_csv(path),
    "a.tsv": lambda path, data, names: table(data, names).to_csv(path, sep="\t", index=False),
    "bare.csv": lambda path, data, names: np.savetxt(path, data.T, delimiter=","),
    "wide.csv": lambda path, data, names: np.savetxt(path, data, delimiter=","),
}
