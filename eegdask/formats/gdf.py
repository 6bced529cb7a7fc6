"""GDF. MNE knows only some of its units, and upsamples every channel to the fastest."""

import os
import struct

import numpy as np

from eegdask.errors import InputError, listing
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened, check_complete, check_size
from eegdask.formats.common.records import from_records, text_field, usual_rate
from eegdask.formats.common.settings import InputOptions

# Codes of ISO/IEEE 11073. 0 is unknown, and 512 has no dimension.
_UNITS = {0: "", 512: "", 4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}


def open_gdf(path: str, options: InputOptions) -> list[Opened]:
    import mne

    with open(path, "rb") as file:
        fixed = file.read(256)
        if len(fixed) < 256 or not fixed.startswith(b"GDF"):
            raise InputError("it has no valid GDF header.")
        n_records, _, n_channels = struct.unpack_from("<qqH", fixed, 236)
        check_size(n_channels, n_records)
        check_complete(os.path.getsize(path), 256 * (n_channels + 1) + n_records * n_channels)
        units = _units(file.read(256 * n_channels), n_channels, version=float(fixed[4:8]))
    raw = mne.io.read_raw_gdf(path, verbose="error")
    extras = raw._raw_extras[0]
    check_complete(os.path.getsize(path), extras["data_offset"] + n_records * extras["bytes_tot"])
    samples = extras["n_samps"].tolist()
    rate = usual_rate(raw.ch_names, units, samples, options)
    channel_rates = list(zip(raw.ch_names, samples, strict=True))
    if faster := [name for name, channel_rate in channel_rates if channel_rate > rate]:
        raise InputError(
            f"it has channels that are faster than its EEG ({listing(faster)}), and MNE would "
            "invent EEG samples to match them. Convert it to EDF."
        )
    slower = [name for name, channel_rate in channel_rates if channel_rate < rate]
    kept = np.flatnonzero(np.equal(samples, rate))
    applied = extras["units"][kept]
    units = [units[row] for row in kept]
    return [from_records(raw.drop_channels(slower), units, applied, slower, options)]


def _units(fields: bytes, n_channels: int, version: float) -> list[str]:
    if version < 1.9:
        return text_field(fields, n_channels, offset=96, width=8)
    codes = struct.unpack_from(f"<{n_channels}H", fields, 102 * n_channels)
    return [_UNITS.get(code, "other") for code in codes]


FORMAT = Format((".gdf",), open_gdf)
