"""The record of how results were made, which a folder keeps as run.json."""

import functools
import platform
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, ParamSpec

import xarray as xr

import eegdask
from eegdask.core.options import Options
from eegdask.corpus.describe import describe, warnings_about
from eegdask.corpus.results import RESULT_FORMAT, Results, Tables
from eegdask.errors import collected_warnings

_PACKAGES = (
    "dask", "distributed", "mne", "numba", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy",
    "statsmodels", "xarray", "zarr",
)  # fmt: skip
Arguments = ParamSpec("Arguments")


def new_record(study: str, data: str | None, settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "eegdask_result_format": RESULT_FORMAT,
        "complete": False,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": study,
        "data": data,
        "settings": settings,
        "versions": dict(_versions()),
        "stages": {},
    }


@functools.cache
def _versions() -> dict[str, str]:
    ours = {"eegdask": eegdask.__version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _PACKAGES}


def in_memory(
    study: str,
    corpus: xr.Dataset,
    tables: Tables,
    settings: Mapping[str, Any],
    *,
    summary: Sequence[str] = (),
    beside: Tables | None = None,
) -> Results:
    """The results of a function, with the record that a run of its study would have.

    `corpus` needs no signals. `beside` are tables for the report, which are no keys of the dict.
    """
    known = corpus.attrs if "n_samples" in corpus else {}
    corpus = _labels_of(corpus)
    description = describe(corpus)
    if "sfreq" not in known:
        description["sfreq"] = None
    cleanings = description["cleaning"] or [{"bandpass": False, "ica": False, "normalize": False}]
    usual = {
        "seed": 0,
        "input": {"select": {}},
        "preprocess": cleanings[-1],
        "audit": {"enabled": "confounds" in tables, "alpha": 0.05},
        "subjects": {},
    }
    plain = {
        name: value.model_dump(mode="json") if isinstance(value, Options) else value
        for name, value in settings.items()
    }
    record = new_record(study, None, usual | plain) | {
        "complete": True,
        "input_fingerprint": None,
        "skipped": corpus.attrs.get("skipped", []),
        "corpus": description,
        "warnings": warnings_about(corpus),
        "summary": list(summary),
    }
    return Results(tables, record, beside, corpus)


def _labels_of(corpus: xr.Dataset) -> xr.Dataset:
    """With stand-ins for what anyone's table of numbers does not say."""
    signals = [name for name, array in corpus.data_vars.items() if array.dims != ("recording",)]
    labels = corpus.drop_vars(signals)
    if "time" in corpus.sizes:
        labels["n_samples"] = labels["n_samples"].clip(max=corpus.sizes["time"])
    n_recordings = corpus.sizes["recording"]
    usual = {"channel": [], "n_samples": ("recording", [0] * n_recordings)}
    labels = labels.assign_coords({name: v for name, v in usual.items() if name not in labels})
    return labels.assign_attrs(sfreq=corpus.attrs.get("sfreq", 1.0))


def keeping_warnings(function: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    """What the function warns of also goes into its results, and so into their report."""

    @functools.wraps(function)
    def keeping(*arguments: Arguments.args, **options: Arguments.kwargs) -> Results:
        with collected_warnings() as said:
            results = function(*arguments, **options)
        results.record["warnings"] = list(dict.fromkeys([*results.record["warnings"], *said]))
        return results

    return keeping
