"""The corpus: an xarray Dataset with signal(recording, channel, time)."""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import Task, TaskRef

from eegdask.core.paths import fingerprint
from eegdask.corpus.channels import channel_key
from eegdask.errors import InputError, checked_seed, listing, suggest

DIMS = ("recording", "channel", "time")
_USUAL_CHANNELS = 32
# Any other variable along `recording` is a participant column, such as age.
OWN_VARIABLES = (
    "recording", "subject", "group", "condition", "n_samples", "log", "signal", "channel", "time",
    "eog", "eog_channel", "time_index", "recording_sfreq",
)  # fmt: skip


def from_arrays(
    arrays: Sequence[Any],
    *,
    sfreq: float,
    channels: Sequence[str] | None = None,
    groups: Sequence[Any] | None = None,
    subjects: Sequence[Any] | None = None,
    covariates: Mapping[str, Sequence[Any]] | None = None,
) -> xr.Dataset:
    """Make a corpus from arrays in memory.

    A corpus is what every analysis takes: the recordings of a study, with their labels.

    Parameters
    ----------
    arrays : list of arrays of shape (channel, time)
        The recordings, in microvolts. Their lengths may differ. NaN marks a break, which no filter
        or window reaches across.
    sfreq : float
        The sampling rate in Hz.
    channels : list of str, optional
        The name of each row. 10-05 names, such as "Fz", also give the report its scalp maps.
    groups, subjects : list, optional
        A label for each recording. By default each recording is a subject of its own, and all are
        in one group named "all". Give a person the same name in two groups for a paired design.
    covariates : dict of list, optional
        Participant columns, such as `{"age": [9, 11]}`, each with a value for each recording.

    Returns
    -------
    xarray.Dataset
        `signal(recording, channel, time)`, with the coordinates `subject`, `group`, `n_samples`
        and the covariates. The attribute `sfreq` holds the rate.

    See Also
    --------
    from_mne, ingest

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> arrays = [rng.normal(size=(2, n)) for n in (500, 800, 650)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["Fz", "Cz"], groups=["A", "A", "B"])
    >>> corpus["n_samples"].values.tolist()
    [500, 800, 650]
    """
    signals = [as_signal(array, f"Array {number}") for number, array in enumerate(arrays)]
    if not signals:
        raise InputError("A corpus needs at least one array.")
    names = _names_of_rows(signals, channels)
    table = _table_of_arrays(len(signals), subjects, groups, covariates or {})
    table["n_samples"] = [signal.shape[1] for signal in signals]
    return assemble(signals, table, names, {"sfreq": checked_rate(sfreq)})


def _names_of_rows(signals: list[np.ndarray], channels: Sequence[str] | None) -> list[str]:
    """The channel names, which must fit every (channel, time) array."""
    if channels is None:
        n_rows = len(signals[0])
        longest = max(signal.shape[1] for signal in signals)
        if n_rows > max(_USUAL_CHANNELS, longest):
            raise InputError(
                f"Array 0 has shape {signals[0].shape}, and arrays must be (channel, time). "
                "Transpose them, or name the channels if there are that many."
            )
        channels = [f"ch{row + 1}" for row in range(n_rows)]
    names = unique_names(channels, "channel")
    for number, signal in enumerate(signals):
        if len(signal) != len(names):
            raise InputError(
                f"Array {number} has shape {signal.shape}, but there are {len(names)} channels. "
                "Arrays must be (channel, time)."
            )
    return names


def _table_of_arrays(
    n_arrays: int,
    subjects: Sequence[Any] | None,
    groups: Sequence[Any] | None,
    covariates: Mapping[str, Sequence[Any]],
) -> pd.DataFrame:
    n_digits = len(str(n_arrays - 1))  # leading zeros make the names sort as the numbers do
    table = pd.DataFrame({"recording": [f"{row:0{n_digits}}" for row in range(n_arrays)]})
    table["subject"] = table["recording"]
    table["group"] = "all"
    for name, values in (("subject", subjects), ("group", groups)):
        if values is not None:
            column = _column(values, f"{name}s", len(table))
            if column.isna().any():
                raise InputError(f"Array {column.isna().idxmax()} has no {name}.")
            table[name] = column.astype(str)
    for name, values in covariates.items():
        if name in OWN_VARIABLES and name != "condition":
            raise InputError(f"A covariate cannot be named {name!r}.")
        table[name] = _column(values, f"covariate {name!r}", len(table))
    return table


def assemble(
    signals: Sequence[Any], table: pd.DataFrame, channels: Sequence[str], attrs: dict[str, Any]
) -> xr.Dataset:
    """A corpus over arrays or Dask futures, one for each row of `table`."""
    lengths = table["n_samples"].to_numpy()
    # Chunks double in size, so one very long recording adds few padding chunks to the others.
    edges = [0, max(1, int(np.quantile(lengths, 0.9, method="higher")))]
    while edges[-1] < lengths.max():
        edges.append(min(2 * edges[-1], int(lengths.max())))
    name = f"signal-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    for row, signal in enumerate(signals):
        data_key = (f"{name}-data", row)
        graph[data_key] = signal
        for column, span in enumerate(pairwise(edges)):
            key = (name, row, 0, column)
            graph[key] = Task(key, _padded, TaskRef(data_key), *span)
    chunks = ((1,) * len(signals), (len(channels),), tuple(np.diff(edges).tolist()))
    array = da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))
    coords = {key: ("recording", plain_array(column)) for key, column in table.items()}
    coords["channel"] = "channel", np.array(channels, object)
    return with_markers(xr.Dataset({"signal": (DIMS, array)}, coords, attrs))


def assembled_signals(array: da.Array, lengths: Sequence[int]) -> list[np.ndarray]:
    """The arrays in memory that `assemble` was given, if nothing has been done to them since."""
    graph = array.dask.layers.get(array.name, {})
    if not isinstance(graph, MaterializedLayer):
        return []
    signals = []
    for row, length in enumerate(lengths):
        signal = graph.get((f"{array.name}-data", row))
        if not isinstance(signal, np.ndarray) or signal.shape[1] < length:
            return []
        signals.append(signal)
    return signals


def with_markers(corpus: xr.Dataset) -> xr.Dataset:
    """Coordinates that later show what a user did along `time`, and which rates were joined."""
    rates = np.full(corpus.sizes["recording"], corpus.attrs["sfreq"], float)
    return _with_time_index(corpus).assign_coords(recording_sfreq=("recording", rates))


def _with_time_index(corpus: xr.Dataset) -> xr.Dataset:
    return corpus.assign_coords(time_index=("time", _counting(corpus.sizes["time"])))


def _counting(n: int) -> Any:
    return da.arange(n, chunks=2**22)


def _from_its_first_sample(corpus: xr.Dataset) -> xr.Dataset:
    """After a slice in time, `n_samples` counts from the slice's start."""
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
    lengths = (corpus["n_samples"] - int(index[0])).clip(0, n_times)
    return _with_time_index(corpus.assign_coords(n_samples=lengths))


def _padded(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    out = np.full((1, len(signal), stop - start), np.nan, np.float32)
    part = signal[:, start:stop]
    out[0, :, : part.shape[1]] = part
    return out


def _column(values: Any, what: str, n: int) -> pd.Series:
    values = [values] if isinstance(values, str) else list(values)
    if len(values) != n:
        raise InputError(f"There are {n} arrays, but {len(values)} values in {what}.")
    return pd.Series(values)


def plain_array(column: pd.Series) -> np.ndarray:
    """Numbers as they are, anything else as text with "" for what is missing."""
    if column.dtype.kind in "iuf":
        return column.to_numpy()
    return np.array(["" if pd.isna(value) else str(value) for value in column], object)


def as_signal(array: Any, what: str) -> np.ndarray:
    """A float32 (channel, time) copy of `array`."""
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
        signal = np.asarray(np.ma.filled(values.astype(np.float32, order="C"), np.nan))
    if np.isinf(signal).any():
        raise InputError(f"{what} holds infinite values. Mark missing samples with NaN.")
    return signal


def checked_rate(sfreq: Any) -> float:
    if isinstance(sfreq, bool) or not isinstance(sfreq, Real) or not 0 < float(sfreq) < np.inf:
        raise InputError(f"The sampling rate must be a positive number of Hz, not {sfreq!r}.")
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
    """The corpus with all three dimensions, also after `sel` picked a single label."""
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
    for name in ("recording", "channel"):
        unique_names(corpus[name].to_numpy().tolist(), name)
    return _from_its_first_sample(corpus.transpose("recording", "channel", ..., "time"))


def _with_text_as_objects(corpus: xr.Dataset) -> xr.Dataset:
    """Plain `xarray.open_zarr` gives text in NumPy's own string type."""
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
    """`xarray.concat` keeps the attributes of its first corpus, and so only that one's rate."""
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


def channel_names(corpus: xr.Dataset) -> list[str]:
    return [str(name) for name in corpus["channel"].to_numpy()]


def eye_names(corpus: xr.Dataset) -> list[str]:
    return [str(name) for name in corpus["eog_channel"].to_numpy()] if "eog" in corpus else []


def channel_numbers(names: Sequence[str], channels: Sequence[str]) -> list[int]:
    """Where each of `names` stands in `channels`. `FP1` finds Fp1, and `T3` finds T7."""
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
    """Whether recordings have conditions that are not their groups already."""
    return "condition" in corpus and bool((corpus["condition"] != corpus["group"]).any())


def subject_seed(seed: int, subject: str) -> int:
    """By subject, so that neither the order nor the folder of the files matters."""
    return int(fingerprint(checked_seed(seed), subject)[:8], 16)


def recording_table(corpus: xr.Dataset) -> pd.DataFrame:
    """Everything that is known along `recording`, a row for each."""
    along = [name for name, value in corpus.variables.items() if value.dims == ("recording",)]
    names = [name for name in ("recording", *along) if name != "recording_sfreq"]
    table = pd.DataFrame({name: corpus[name].to_numpy() for name in names})
    for name in ("recording", "subject", "group"):
        table[name] = table[name].astype(str)
    table["n_samples"] = table["n_samples"].clip(upper=corpus.sizes["time"]).astype(np.int64)
    return table


def participant_columns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name in table if name not in OWN_VARIABLES]
