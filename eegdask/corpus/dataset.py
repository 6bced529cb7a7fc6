"""The corpus: an xarray Dataset with signal(recording, channel, time)."""

import json
from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.arrays import stack_padded
from eegdask.core.paths import fingerprint
from eegdask.corpus.channels import channel_key
from eegdask.corpus.rates import HIGHEST_RATE
from eegdask.errors import InputError, checked_seed, listing, suggest

DIMS = ("recording", "channel", "time")
_MARKERS = ("recording_sfreq", "recording_cleaning")
_STEPS = (
    "bandpass", "bandpass_by_condition", "notch", "bad_channels", "reference", "ica",
    "bad_stretches", "normalize",
)  # fmt: skip
_OF_THE_RATE = ("resample", "fit_to_rate", "decimate")
# Any other variable along `recording` is a participant column, such as age.
OWN_VARIABLES = (
    "recording", "subject", "group", "condition", "n_samples", "log", "signal", "channel", "time",
    "eog", "eog_channel", "time_index", *_MARKERS, "signal_between", "eog_between",
)  # fmt: skip


def assemble(
    signals: Sequence[Any], table: pd.DataFrame, channels: Sequence[str], attrs: dict[str, Any]
) -> xr.Dataset:
    """Make a corpus of arrays or Dask futures, one for each row of `table`."""
    array = stack_padded(signals, len(channels), table["n_samples"].to_numpy())
    coords = {key: ("recording", plain_array(column)) for key, column in table.items()}
    coords["channel"] = "channel", np.array(channels, object)
    return with_markers(xr.Dataset({"signal": (DIMS, array)}, coords, attrs))


def with_markers(corpus: xr.Dataset) -> xr.Dataset:
    """Add coordinates that later show what a user did along `time`, and what was joined."""
    n = corpus.sizes["recording"]
    return _with_time_index(corpus).assign_coords(
        recording_sfreq=("recording", np.full(n, corpus.attrs["sfreq"], float)),
        recording_cleaning=("recording", np.full(n, _cleaning_number(corpus))),
    )


def _cleaning_number(corpus: xr.Dataset) -> int:
    """Return a hash of how it was cleaned, apart from the way to its rate."""
    cleanings = [
        {name: value for name, value in sorted(settings.items()) if name not in _OF_THE_RATE}
        for settings in corpus.attrs.get("cleaning", [])
        if any(map(settings.get, _STEPS))
    ]
    return int(fingerprint(cleanings)[:7], 16) if cleanings else 0


def _with_time_index(corpus: xr.Dataset) -> xr.Dataset:
    return corpus.assign_coords(time_index=("time", _counting(corpus.sizes["time"])))


def _counting(n: int) -> Any:
    return da.arange(n, chunks=2**22)


def _from_its_first_sample(corpus: xr.Dataset) -> xr.Dataset:
    """Make `n_samples` and the logs count from the start of a slice in time."""
    index = corpus.coords.get("time_index")
    n_times = corpus.sizes["time"]
    if index is None and corpus["n_samples"].max() > n_times:
        raise InputError(
            "The corpus was cut in time, and nothing says how. Slice one from `open_corpus`."
        )
    if index is None or getattr(index.data, "name", None) == _counting(n_times).name:
        return corpus
    if index.ndim != 1 or (index.diff("time") != 1).any():
        raise InputError(
            "The corpus was thinned, reversed or joined in time, so its rate and lengths no longer "
            "hold. Only a plain slice is safe; `preprocess` resamples and decimates."
        )
    first, sfreq = int(index[0]), corpus.attrs["sfreq"]
    moved = {"n_samples": (corpus["n_samples"].to_numpy() - first).clip(0, n_times)}
    if "log" in corpus:
        entries = map(json.loads, corpus["log"].to_numpy())
        cut = [_within(log, first / sfreq, n_times / sfreq) for log in entries]
        moved["log"] = np.array(list(map(json.dumps, cut)), object)
    along = {name: ("recording", values) for name, values in moved.items()}
    return _with_time_index(corpus.assign_coords(along))


def _within(log: dict[str, Any], start: float, seconds: float) -> dict[str, Any]:
    """Return the log of a slice, whose times count from its `start`."""
    of_events = "spans" if "spans" in log else "stretches"
    for name in log.keys() & {"spans", "states", "stretches"}:
        times = (np.reshape([span[:2] for span in log[name]], (-1, 2)) - start).clip(0, seconds)
        kept = np.flatnonzero(times[:, 1] > times[:, 0])
        log[name] = [[*times[number].tolist(), *log[name][number][2:]] for number in kept]
        if name == of_events and "event_quality" in log:
            log["event_quality"] = [log["event_quality"][number] for number in kept]
    return log


def plain_array(column: pd.Series) -> np.ndarray:
    """Return numbers as they are, anything else as text with "" for what is missing."""
    if column.dtype.kind in "iuf":
        return column.to_numpy()
    texts = np.array(list(map(str, column.to_numpy(object))), object)
    texts[column.isna().to_numpy()] = ""
    return texts


def as_signal(array: Any, what: str, factor: float = 1) -> np.ndarray:
    """Return a float32 (channel, time) copy of `array`, times `factor`."""
    try:
        values = np.asanyarray(array)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths.") from None
    if values.dtype.kind not in "iuf" or values.ndim != 2:
        raise InputError(
            f"{what} must be a (channel, time) array of real numbers, "
            f"not {values.dtype} of shape {values.shape}."
        )
    with np.errstate(over="ignore"):
        values = values if factor == 1 else values * factor
        signal = np.asarray(np.ma.filled(values.astype(np.float32, order="C"), np.nan))
    if np.isinf(signal).any():
        raise InputError(f"{what} holds infinite values. Mark missing samples with NaN.")
    return signal


def checked_rate(sfreq: Any) -> float:
    if isinstance(sfreq, bool) or not isinstance(sfreq, Real) or not 0 < float(sfreq) < np.inf:
        raise InputError(f"The sampling rate must be a positive number of Hz, not {sfreq!r}.")
    if float(sfreq) > HIGHEST_RATE:
        raise InputError(
            f"A sampling rate of {sfreq:g} Hz is beyond the limit of {HIGHEST_RATE:,}."
        )
    return float(sfreq)


def unique_names(names: Sequence[Any], kind: str) -> list[str]:
    texts = [names] if isinstance(names, str) else [str(name) for name in names]
    repeated = [name for name, times in Counter(texts).items() if times > 1]
    if repeated:
        raise InputError(f"More than one {kind} is named {listing(repeated)}.")
    if "" in texts:
        raise InputError(f"A {kind} has an empty name.")
    return texts


def checked(corpus: xr.Dataset) -> xr.Dataset:
    """Return the corpus with all three dimensions, also after `sel` picked a single label."""
    needed = ("signal", "channel", "subject", "group", "n_samples")
    if not isinstance(corpus, xr.Dataset) or any(name not in corpus for name in needed):
        raise InputError(
            "Expected a corpus, as from_arrays, from_mne, ingest and open_corpus return: "
            f"an xarray Dataset with {listing(needed)}."
        )
    corpus = _with_text_as_objects(corpus)
    corpus = _with_all_dimensions(corpus)
    if not all(corpus.sizes.get(name) for name in DIMS):
        raise InputError("The corpus has no recordings, no channels or no samples.")
    _check_one_rate(corpus)
    _check_one_cleaning(corpus)
    for name in ("recording", "channel"):
        unique_names(corpus[name].to_numpy().tolist(), name)
    return _from_its_first_sample(corpus.transpose("recording", "channel", ..., "time"))


def _with_text_as_objects(corpus: xr.Dataset) -> xr.Dataset:
    """Turn NumPy's own string type, which plain `xarray.open_zarr` gives, into objects."""
    texts = {}
    for name, variable in corpus.variables.items():
        if variable.dtype.kind == "T":
            texts[name] = (variable.dims, variable.values.astype(object))
    return corpus.assign_coords(texts) if texts else corpus


def _with_all_dimensions(corpus: xr.Dataset) -> xr.Dataset:
    if "channel" not in corpus.dims:
        corpus = corpus.assign(signal=corpus["signal"].expand_dims("channel"))
    if "recording" not in corpus.dims:
        # As data variables, the recording's subject, group and so on get the dimension too.
        scalars = [name for name, value in corpus.coords.items() if value.ndim == 0]
        corpus = corpus.reset_coords([name for name in scalars if name != "recording"])
        corpus = corpus.expand_dims("recording")
    return corpus


def _check_one_rate(corpus: xr.Dataset) -> None:
    """Raise if corpora of different rates were joined.

    `xarray.concat` keeps the attributes of its first corpus, and so only that one's rate.
    """
    stated = checked_rate(corpus.attrs.get("sfreq"))
    rates = np.unique(corpus.get("recording_sfreq", stated))
    if len(rates) > 1:
        raise InputError(
            f"The corpus joins recordings at {listing([f'{rate:g}' for rate in rates])} Hz. "
            "Bring them to one rate with `preprocess` before joining them."
        )
    if rates[0] != stated:
        raise InputError(
            f"The recordings are at {rates[0]:g} Hz, but the corpus says {stated:g} Hz. Select "
            "them from the corpus that they came from. If you corrected the rate yourself, drop "
            "the coordinate recording_sfreq."
        )


def _check_one_cleaning(corpus: xr.Dataset) -> None:
    """Raise if corpora of different cleanings were joined.

    A joined corpus would be measured and audited as if all had the first one's cleaning.
    """
    if (
        "recording_cleaning" in corpus
        and (corpus["recording_cleaning"] != _cleaning_number(corpus)).any()
    ):
        raise InputError(
            "The corpus joins recordings that were cleaned differently, which would itself make a "
            "difference. Clean them all with the same settings."
        )


def channel_names(corpus: xr.Dataset) -> list[str]:
    return [str(name) for name in corpus["channel"].to_numpy()]


def eye_names(corpus: xr.Dataset) -> list[str]:
    return [str(name) for name in corpus["eog_channel"].to_numpy()] if "eog" in corpus else []


def channel_numbers(names: Sequence[str], channels: Sequence[str]) -> list[int]:
    """Return where each of `names` stands in `channels`. `FP1` finds Fp1, and `T3` finds T7."""
    exact = {channel: number for number, channel in enumerate(channels)}
    numbers = []
    for name in names:
        fits = [exact[name]] if name in exact else _spelled_alike(str(name), channels)
        if len(fits) != 1:
            raise InputError(f"There is no channel {name!r}. {suggest(str(name), channels)}")
        numbers += fits
    return numbers


def _spelled_alike(name: str, channels: Sequence[str]) -> list[int]:
    wanted = channel_key(name)
    return [number for number, channel in enumerate(channels) if channel_key(channel) == wanted]


def has_conditions(corpus: xr.Dataset) -> bool:
    """Return whether recordings have conditions that are not their groups already."""
    return "condition" in corpus and bool((corpus["condition"] != corpus["group"]).any())


def subject_seed(seed: int, subject: str) -> int:
    """Derive a subject's seed from its name, so that the files' order and folder do not matter."""
    return int(fingerprint(checked_seed(seed), subject)[:8], 16)


def recording_table(corpus: xr.Dataset) -> pd.DataFrame:
    """Return everything that is known along `recording`, a row for each."""
    along = [name for name, value in corpus.variables.items() if value.dims == ("recording",)]
    names = [name for name in ("recording", *along) if name not in _MARKERS]
    columns = {name: corpus[name].to_numpy() for name in names}
    for name in ("recording", "subject", "group"):
        columns[name] = pd.Series(columns[name]).astype(str)
    if "time" in corpus.sizes:  # Features have a corpus's labels, and no time.
        columns["n_samples"] = np.minimum(columns["n_samples"], corpus.sizes["time"])
    return pd.DataFrame(columns | {"n_samples": columns["n_samples"].astype(np.int64)})


def participant_columns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name in table if name not in OWN_VARIABLES]
