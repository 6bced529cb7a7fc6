"""Removing independent components."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from eegdask.cleaning.fastica import fastica
from eegdask.cleaning.settings import CleaningOptions
from eegdask.corpus.dataset import channel_numbers
from eegdask.corpus.trace import PIECE_VALUES, Trace

# Relative to the largest. What a float32 store leaves of an average reference is about 1e-7.
_SMALLEST_SINGULAR_VALUE = 1e-5
_FEWEST_SAMPLES_A_CHANNEL = 10


def without_artefacts(
    trace: Trace,
    extra: list[Trace],
    sfreq: float,
    channels: Sequence[str],
    options: CleaningOptions,
    seed: int,
) -> tuple[Trace, dict[str, Any]]:
    """The trace less its rejected components, and what was done.

    `channels` names the rows of `trace` and then those of `extra`, which is not decomposed.
    """
    step = -(-trace.n_channels * trace.n_samples // PIECE_VALUES)
    sample = np.vstack([_every_nth(one, step) for one in (trace, *extra)])
    valid = ~np.isnan(sample)
    varies = np.fmax.reduce(sample, axis=1) > np.fmin.reduce(sample, axis=1)
    used = np.flatnonzero(varies[: trace.n_channels])
    complete = valid[used].all(axis=0)
    data = sample[used][:, complete].astype(np.float64)
    if len(used) < 2 or data.shape[1] < _FEWEST_SAMPLES_A_CHANNEL * len(used):
        cause = "it needs two channels with signal" if len(used) < 2 else "too few samples"
        return trace, {"notes": [f"ICA was not run: {cause}."]}
    mean = data.mean(axis=1, keepdims=True)
    centred = data - mean
    variances = np.linalg.eigvalsh(centred @ centred.T)
    rank = int((variances > variances[-1] * _SMALLEST_SINGULAR_VALUE**2).sum())
    if rank < 2:
        return trace, {"notes": ["ICA was not run: the channels are copies of one signal."]}

    unmixing, mixing, converged = decompose(centred, sfreq, rank, options, seed)
    sources = unmixing @ centred
    sources /= sources.std(axis=1, keepdims=True)
    kurtosis = np.mean(np.square(np.square(sources)), axis=1) - 3
    eyes = channel_numbers(options.ica_eye_channels, channels)
    eye_signals = np.nan_to_num(sample[[eye for eye in eyes if varies[eye]]][:, complete])
    removed = _rejected(kurtosis, _largest_correlation(sources, eye_signals), options)
    log: dict[str, Any] = {
        "components": rank,
        "removed": removed,
        "kurtosis": kurtosis.round(2).tolist(),
        "notes": [] if converged else [f"ICA did not converge in {options.ica_max_iter} steps."],
    }
    if options.ica_keep:
        # A component's sign is arbitrary. Here it is that of the channel where it is strongest.
        signs = np.sign(mixing[np.abs(mixing).argmax(axis=0), np.arange(rank)])
        kept = np.delete(unmixing * signs[:, None], removed, axis=0)
        log["unmixing"] = {
            channels[row]: kept[:, n].tolist() for n, row in enumerate(used.tolist())
        }
    if not removed:
        return trace, log
    if (valid[used].any(axis=0) & ~complete).any():
        log["notes"].append("ICA needs all channels, so a break in one became a break in all.")
    artefacts = mixing[:, removed] @ unmixing[removed]

    def subtract(piece: np.ndarray) -> np.ndarray:
        out = piece.astype(np.float64)
        out[used] -= artefacts @ (out[used] - mean)
        return out

    return trace.mapped(subtract).settled(), log


def decompose(
    data: np.ndarray, sfreq: float, rank: int, options: CleaningOptions, seed: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Unmixing (component, channel) and mixing matrices, and whether the fit converged."""
    if options.ica == "fastica":
        return fastica(data, rank, options.ica_max_iter, seed)
    info = mne.create_info(len(data), sfreq, "eeg")
    raw = mne.io.RawArray(data * 1e-6, info, verbose="error")
    ica = mne.preprocessing.ICA(
        rank,
        method="jamica" if options.ica == "amica" else options.ica,
        max_iter=options.ica_max_iter,
        rng=seed,
        verbose="error",
    )
    ica.fit(raw, verbose="error")
    # All channels have one type, so MNE's pre-whitener is a single factor, which cancels.
    axes = ica.pca_components_[:rank]
    converged = bool(ica.n_iter_ < options.ica_max_iter - (options.ica == "picard"))
    return ica.unmixing_matrix_ @ axes, axes.T @ ica.mixing_matrix_, converged


def _every_nth(trace: Trace, step: int) -> np.ndarray:
    spans = trace.spans(-(-trace.piece_samples // step) * step)
    return np.hstack([trace.read(*span)[:, ::step].copy() for span in spans])


def _largest_correlation(sources: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not len(others):
        return np.zeros(len(sources))
    return np.abs(np.corrcoef(sources, others)[: len(sources), len(sources) :]).max(axis=1)


def _rejected(kurtosis: np.ndarray, eye: np.ndarray, options: CleaningOptions) -> list[int]:
    """Eye components first, then the most peaked ones, up to the allowed share."""
    by_eye = [i for i in np.argsort(-eye) if eye[i] >= options.ica_eye_correlation]
    peaked = [i for i in np.argsort(-kurtosis) if kurtosis[i] > (options.ica_kurtosis or np.inf)]
    worst_first = [int(i) for i in dict.fromkeys([*by_eye, *peaked])]
    return worst_first[: int(options.ica_max_removed * len(kurtosis) + 1e-9)]
