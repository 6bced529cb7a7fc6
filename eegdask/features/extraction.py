"""From a corpus to its features."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import xarray as xr

from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.corpus.dataset import checked
from eegdask.corpus.identity.hashes import content_keys
from eegdask.corpus.storage.growing import only_growing
from eegdask.corpus.storage.update import update_store
from eegdask.corpus.store import finished_store_at
from eegdask.errors import InputError, listing
from eegdask.features.dataset import lazy_features
from eegdask.features.recipe import DEFINITIONS, Recipe
from eegdask.features.registry import USUAL_KINDS, FeatureOptions
from eegdask.features.settings import SCALES_MS
from eegdask.features.store import open_rows, plan_extraction


def extract_features(
    corpus: xr.Dataset,
    epoch: float | None = None,
    *,
    step: float | None = None,
    kinds: str | Sequence[str] = USUAL_KINDS,
    scales_ms: Sequence[float] = SCALES_MS,
    encoding: Literal["opm", "ctm"] = "opm",
    max_length: int = 5,
    rate: float = 128.0,
    piece: float | None = None,
    fit_range: tuple[float, float] | None = None,
    store: PathLike | None = None,
) -> xr.Dataset:
    """Measure motif rates, entropies and spectra in each recording, or in each of its epochs.

    All measures come from one pass over the signals, and none depends on how long a recording
    is. Without a `store` the result is lazy, and each use of it makes that pass, so call
    `.compute()` or `.persist()` on it first if you will use it more than once.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, at any sampling rate.
    epoch : float, optional
        The seconds of an epoch, such as 30. Each is measured as if it were a recording. Where the
        stages or conditions come in such epochs, those are the ones that are measured.
    step : float, optional
        The seconds from one epoch's onset to the next. By default epochs do not overlap.
    kinds : str or list of str
        The variables to measure. "approximate_entropy" and "sample_entropy" are slower, and
        are measured only if you name them, as are "excess" and "wsmi", for up to 300 channels.
    scales_ms : list of float
        The time scales: the milliseconds from one point of a motif to the next. The signal is
        low-passed for each, at a third of the points' rate.
    encoding : {"opm", "ctm"}
        Whether motifs are the order of all their points, or their Cartesian trees.
    max_length : int
        The points in the longest motif, from 3 to 6.
    rate : float
        The rate in Hz to which the recordings are brought first.
    piece : float, optional
        The seconds of signal on which an entropy or wSMI is computed, before the pieces are
        averaged. By default that is the epoch, or else 4 s.
    fit_range : (float, float), optional
        The frequencies between which the exponent and the peak are fitted. By default they are 2
        and 40 Hz, or as much of that as the stated filters and those of `preprocess` leave.
    store : path, optional
        Where to keep the features as zarr. They are then computed now. If the store holds
        features already, the corpus must have all of their recordings, and only the others are
        measured.

    Returns
    -------
    xarray.Dataset
        Its variables lie along `recording`, any `epoch`, and `channel`. `motif_rate` is each
        `pattern`'s share of the windows at each `scale_ms`. `permutation_entropy`,
        `statistical_complexity` and `irreversibility` are of four points at each `scale_ms`, from
        0 to 1. The last is 0 on average in a reversible signal, and so can be negative.
        `power` is Welch's density by `frequency`, in squared microvolts a hertz, and `band_power`
        its sum in each `band`. `aperiodic_exponent` is the slope of its fall. `peak_frequency` is
        that of its tallest peak, and `alpha_frequency` that of the tallest from 7 to 14 Hz.
        `seconds` is the signal that there was.
        `excess` and `wsmi` lie along `channel_pair`, with `channel_a` and `channel_b`. The first is
        how much more often than by chance the two show `pattern_a` and `pattern_b` at once, and
        the second is their weighted symbolic mutual information (King et al. 2013).
        The corpus's labels are coordinates, as is each epoch's `onset` in seconds. What cannot be
        measured is NaN. A warning names what the filters rule out, and the coordinate `fit_status`
        says why a spectrum has no exponent.

    See Also
    --------
    compare : Test these between groups.

    References
    ----------
    :cite:t:`BandtPompe2002` for permutation entropy, :cite:t:`Rosso2007` for complexity,
    :cite:t:`Martinez2018` for irreversibility, :cite:t:`Welch1967` for power,
    :cite:t:`Donoghue2020` for the aperiodic exponent, and :cite:t:`King2013` for wSMI.

    Examples
    --------
    >>> import eegdask as ed
    >>> array = ed.simulate_eeg(["Fz", "O1"], seconds=60)
    >>> corpus = ed.from_arrays([array], sfreq=128, channels=["Fz", "O1"])
    >>> features = ed.extract_features(corpus, epoch=20).compute()
    >>> features["permutation_entropy"].dims
    ('recording', 'epoch', 'channel', 'scale_ms')
    >>> features["onset"].values.tolist()
    [0.0, 20.0, 40.0]
    >>> bool((abs(features["peak_frequency"].sel(channel="O1") - 10) < 2).all())
    True
    """
    corpus = checked(corpus)
    options = FeatureOptions.of(
        epoch=epoch, step=step, kinds=kinds, scales_ms=scales_ms, encoding=encoding,
        max_length=max_length, rate=rate, piece=piece, fit_range=fit_range,
    )  # fmt: skip
    recipe = Recipe.of(corpus, options)
    recipe.announce(corpus)
    if store is None:
        return lazy_features(corpus, recipe)
    location = Location.of(store)
    with locked(location):
        attrs = finished_store_at(location)
        if attrs:
            _refuse_other_settings(location, attrs, recipe)
        job = plan_extraction(corpus, recipe, content_keys(corpus))
        fitted = recipe.settings.get("fitted_range")
        has_new_range = bool(attrs and attrs["features"].get("fitted_range") != fitted)
        rows = update_store(location, job, partial(only_growing, is_explained=has_new_range))
        return open_rows(location, rows)


def _refuse_other_settings(store: Location, attrs: dict[str, Any], recipe: Recipe) -> None:
    if "features" not in attrs:
        raise InputError(f"{store} holds recordings, and no features. Choose another path.")
    if attrs["features"].get("definitions") != DEFINITIONS:
        raise InputError(
            f"{store} holds features of another release, which defined some measures differently. "
            "It still opens, but cannot grow. Choose another path."
        )
    # The filters of new recordings may change the range, and then all are measured again.
    chosen = {key: value for key, value in recipe.settings.items() if key != "fitted_range"}
    if others := [key for key, value in chosen.items() if attrs["features"].get(key) != value]:
        raise InputError(
            f"{store} holds features with other {listing(others)}. Choose another path."
        )
