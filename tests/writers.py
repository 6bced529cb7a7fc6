"""One recording in microvolts, saved in every format that can be written here."""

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
