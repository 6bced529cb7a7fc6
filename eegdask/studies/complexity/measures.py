"""The measures of Sohn et al. (2010), for every recording and channel."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from eegdask.compute.blocks import Each
from eegdask.compute.recordings import ship
from eegdask.core.options import Options
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import (
    channel_names,
    checked,
    plain_array,
    recording_table,
    subject_seed,
)
from eegdask.corpus.origins import PassBand, pass_bands
from eegdask.corpus.spectra import RELATIVE_BANDS, mean_spectrum, relative_power
from eegdask.corpus.trace import Trace
from eegdask.errors import counted, listing, warn
from eegdask.features import entropy
from eegdask.features.dataset import encoded_attrs, kept_attrs
from eegdask.studies.complexity.surrogates import surrogate_test

MEASURES = ("apen", "sampen", "permen", *RELATIVE_BANDS, "theta_beta_ratio")
_FLAT = 0.05  # of a channel's usual range in a second
_VARIABLES = (*MEASURES, "delay", "surrogate_sigma", "surrogate_p")


class ComplexityOptions(Options):
    seconds: int = Field(20, ge=2, le=600, description="the clean segment, 2 to 600 whole seconds.")
    m: int = Field(3, ge=2, le=10, description="the template's length, from 2 to 10.")
    r: float = Field(0.2, gt=0, description="the tolerance in standard deviations, above 0.")
    delay: Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)] = Field(
        1,
        description='samples between coordinates, up to 10,000, or "auto" to choose by '
        "mutual information.",
    )
    n_surrogates: int = Field(20, ge=0, le=1000, description="surrogates a series; 0 for none.")


def measure_complexity(corpus: xr.Dataset, *, seed: int = 0, **settings: Any) -> xr.Dataset:
    """Measure entropies and relative band power in the cleanest segment of each recording.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    seed : int
        The seed of the surrogates.
    **settings
        `seconds` is the segment's duration, 20 by default. `m`, `r` and `delay` are as for
        `approximate_entropy`. `n_surrogates=0` leaves out the surrogate tests, which take longest.

    Returns
    -------
    xarray.Dataset
        Variables of (recording, channel): the entropies `apen`, `sampen` and `permen`; the `delay`
        in samples; `surrogate_sigma` and `surrogate_p`; the shares of power `theta`, `alpha`,
        `beta` and `gamma`; and `theta_beta_ratio`. `segment_start` is in seconds. What cannot be
        measured is NaN, with a warning.

    See Also
    --------
    compare_measures : Test these between the groups.

    References
    ----------
    :cite:t:`Sohn2010`.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([ed.simulate_eeg(["Fz", "O1"])], sfreq=128, channels=["Fz", "O1"])
    >>> measures = ed.measure_complexity(corpus, n_surrogates=0)
    >>> measures["alpha"].idxmax("channel").item()
    'O1'
    """
    options = ComplexityOptions.checked(settings)
    corpus = checked(corpus)
    table = recording_table(corpus)
    sfreq = corpus.attrs["sfreq"]
    seeds = [subject_seed(seed, subject) for subject in table["subject"]]
    sources = ship([source] for source in recordings(corpus))  # Each is slow enough for a task.
    measured = sources.map(_measure, sfreq, options, Each(seeds), Each(pass_bands(corpus))).gather()
    starts, values = map(np.array, zip(*measured, strict=True))
    _warn_of_unmeasured(table["recording"], starts, values, options.seconds)
    variables: dict[str, Any] = {}
    for number, name in enumerate(_VARIABLES):
        variables[name] = (("recording", "channel"), values[:, number])
    variables["segment_start"] = ("recording", starts / sfreq)
    coords = {name: ("recording", plain_array(column)) for name, column in table.items()}
    return xr.Dataset(
        variables,
        {**coords, "channel": np.array(channel_names(corpus), object)},
        encoded_attrs(kept_attrs(corpus)) | {"complexity": options.model_dump_json()},
    )


def _warn_of_unmeasured(
    recording_names: pd.Series, starts: np.ndarray, values: np.ndarray, seconds: int
) -> None:
    """`starts` is (recording,), and `values` (recording, variable, channel)."""
    problems = {
        f"No {seconds} s without a break or a flat second": np.isnan(starts),
        "Flat or absent channels": ~np.isnan(starts) & np.isnan(values[:, 0]).any(axis=1),
    }
    bands = values[:, [_VARIABLES.index(name) for name in RELATIVE_BANDS]]
    is_cut = (np.isnan(bands) & ~np.isnan(values[:, :1])).any(axis=(1, 2))
    if names := recording_names[is_cut].tolist():
        warn(
            f"The filters or the rate cut into some bands of {counted(len(names), 'recording')} "
            f"({listing(names, 5)}), whose power there is NaN."
        )
    for problem, concerned in problems.items():
        if names := recording_names[concerned].tolist():
            warn(
                f"{problem} in {counted(len(names), 'recording')} ({listing(names, 5)}); their "
                "measures are NaN."
            )


def cleanest_segment(trace: Trace, second: int, seconds: int) -> tuple[int, np.ndarray] | None:
    """The start, on a whole second, with the smallest range in its widest channel; and the
    channels with signal. None of those may be broken, or flat for a second, within it."""
    if trace.n_samples < second * seconds:
        return None
    lows = []
    highs = []
    for start, stop in trace.spans(max(1, trace.piece_samples // second) * second):
        whole = (stop - start) // second
        blocks = trace.read(start, stop)[:, : whole * second].reshape(
            trace.n_channels, whole, second
        )
        lows.append(blocks.min(axis=2))
        highs.append(blocks.max(axis=2))
    low = np.hstack(lows)  # (channel, second)
    high = np.hstack(highs)
    live = np.count_nonzero(high > low, axis=1) > 0
    # Filtering leaves a dropout nearly flat, and it must not pass for the cleanest stretch.
    usual = pd.DataFrame((high - low).T).quantile(0.75).to_numpy()[:, None]
    high = np.where(high - low > _FLAT * usual, high, np.nan)
    # (live channel, start, second)
    high = np.lib.stride_tricks.sliding_window_view(high[live], seconds, axis=1)
    low = np.lib.stride_tricks.sliding_window_view(low[live], seconds, axis=1)
    ranges = (high.max(axis=2) - low.min(axis=2)).max(axis=0, initial=0)
    if np.isnan(ranges).all() or not live.any():
        return None
    return int(np.nanargmin(ranges)) * second, live


def _measure(
    source: list[Recording], sfreq: float, options: ComplexityOptions, seed: int, band: PassBand
) -> tuple[float, np.ndarray]:
    """The segment's first sample, and its measures as (variable, channel)."""
    trace = source[0].trace().settled()
    second = max(2, round(sfreq))
    out = np.full((len(_VARIABLES), trace.n_channels), np.nan)
    cleanest = cleanest_segment(trace, second, options.seconds)
    if cleanest is None:
        return np.nan, out
    start, live = cleanest
    segment = trace.read(start, start + second * options.seconds).astype(float)
    spectrum = mean_spectrum(Trace.of(segment[live]), sfreq, 2 * second / sfreq, overlapping=True)
    powers = relative_power(*spectrum, band)
    for place, row in enumerate(np.flatnonzero(live)):
        values = _entropies(segment[row], options, seed)
        values |= {name: by_channel[place] for name, by_channel in powers.items()}
        out[:, row] = [values[name] for name in _VARIABLES]
    return start, np.where(np.isfinite(out), out, np.nan)


def _entropies(x: np.ndarray, options: ComplexityOptions, seed: int) -> dict[str, Any]:
    delay = entropy.first_minimum_delay(x) if options.delay == "auto" else options.delay
    test = surrogate_test(x, options.n_surrogates, m=options.m, r=options.r, delay=delay, seed=seed)
    return {
        "apen": test.apen,
        "sampen": entropy.sample_entropy(x, options.m, options.r, delay),
        "permen": entropy.permutation_entropy(x, options.m, delay, normalize=True),
        "delay": delay,
        "surrogate_sigma": test.sigma,
        "surrogate_p": test.p,
    }
