"""Fitting a recording's independent components, and removing those that are artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from eegdask.cleaning.ica import iclabel
from eegdask.cleaning.ica.components import EYE, HEART, MUSCLE, artefact_classes, without_spikes
from eegdask.cleaning.ica.fastica import fastica
from eegdask.cleaning.plan import CleaningPlan
from eegdask.cleaning.settings import CleaningOptions
from eegdask.cleaning.thresholds import FEWEST_COMPONENTS, MOST_SAMPLES_A_WEIGHT
from eegdask.cleaning.transients import REACH_SECONDS
from eegdask.corpus.dataset import channel_numbers
from eegdask.corpus.montage import Scalp
from eegdask.corpus.trace import PIECE_VALUES, Trace

# Relative to the largest. What a float32 store leaves of an average reference is about 1e-7.
_SMALLEST_SINGULAR_VALUE = 1e-5
_FEWEST_SAMPLES_A_CHANNEL = 10


@dataclass(frozen=True)
class Decomposition:
    """One recording's fitted components."""

    used: np.ndarray  # the rows that were decomposed
    mean: np.ndarray  # (used channel, 1)
    unmixing: np.ndarray  # (component, used channel)
    mixing: np.ndarray  # (used channel, component)

    def kinds(self, trace: Trace, channels: Sequence[str], plan: CleaningPlan) -> list[str]:
        """Return each component's class of artefact, or "", from the first minutes of signal."""
        if not plan.options.by_evidence:
            return [""] * len(self.unmixing)
        data = iclabel.consecutive(trace, self.used, round(iclabel.MOST_SECONDS * plan.rate))
        maps = np.zeros((trace.n_channels, len(self.unmixing)))
        maps[self.used] = self.mixing
        scalp = Scalp.of(channels[: trace.n_channels], plan.cap)
        return artefact_classes(self.unmixing @ (data - self.mean), maps, scalp, plan.rate)

    def kept_weights(self, removed: list[int], channels: Sequence[str]) -> dict[str, list[float]]:
        """Return each decomposed channel's weight in every component that stays."""
        # A component's sign is arbitrary. Here it is that of the channel where it is strongest.
        strongest = np.abs(self.mixing).argmax(axis=0)
        signs = np.sign(self.mixing[strongest, np.arange(len(self.unmixing))])
        kept = np.delete(self.unmixing * signs[:, None], removed, axis=0)
        return {channels[row]: kept[:, at].tolist() for at, row in enumerate(self.used.tolist())}

    def subtracted(
        self, trace: Trace, removed: list[int], kinds: list[str], plan: CleaningPlan
    ) -> Trace:
        mixing, unmixing = self.mixing[:, removed], self.unmixing[removed]
        is_heart = np.take(kinds, removed)[:, None] == HEART  # whose beats are spikes themselves

        def subtract(piece: np.ndarray) -> np.ndarray:
            out = piece.astype(np.float64)
            centred = out[self.used] - self.mean
            if plan.options.by_evidence:
                sources = unmixing @ centred
                spared = without_spikes(sources, mixing, centred, plan.rate)
                out[self.used] -= mixing @ np.where(is_heart, sources, spared)
            else:
                out[self.used] -= (mixing @ unmixing) @ centred
            return out

        margin = round(REACH_SECONDS * plan.rate) if plan.options.by_evidence else 0
        return trace.mapped(subtract, margin).settled()


def without_artefacts(
    trace: Trace,
    extra: list[Trace],
    calm: Trace | None,
    channels: Sequence[str],
    plan: CleaningPlan,
    seed: int,
) -> tuple[Trace, dict[str, Any]]:
    """Return the trace less its rejected components, and the log of what was done.

    `channels` names the rows of `trace` and then those of `extra`, which is not decomposed.
    Components are fitted and judged where `calm` has signal, if that is most of the time.
    """
    options = plan.options
    sample = _sample([trace, *extra])  # (channel, time)
    varies = np.fmax.reduce(sample, axis=1) > np.fmin.reduce(sample, axis=1)  # (channel,)
    used = np.flatnonzero(varies[: trace.n_channels])
    complete = _fitted_times(sample[used], calm)  # (time,)
    data = sample[used].compress(complete, axis=1).astype(np.float64)  # (used channel, time)
    if len(used) < 2:
        return trace, _not_run("it needs two channels with signal")
    if data.shape[1] < _FEWEST_SAMPLES_A_CHANNEL * min(len(used), plan.n_components or len(used)):
        return trace, _not_run("too few samples")
    mean = data.mean(axis=1, keepdims=True)
    data -= mean
    rank = min(_rank(data), plan.n_components or len(used))
    if rank < 2:
        return trace, _not_run("the channels are copies of one signal")

    fit, ending = _fitted(_to_fit(data, plan), used, mean, rank, plan, seed)
    kinds = fit.kinds(trace, channels, plan)
    classes = None
    if options.ica_label:
        classes = iclabel.class_probabilities(trace, used, fit.unmixing, fit.mixing, channels, plan)
    removed, log = _judge(
        fit.unmixing @ data,
        _eye_signals(sample, varies, complete, channels, options),
        classes,
        kinds,
        options,
    )
    _log_ending(ending, options, log)
    if options.ica_keep:
        log["unmixing"] = fit.kept_weights(removed, channels)
    if not removed:
        return trace, log
    if _has_partial_breaks(sample[used]):
        log["notes"].append("ICA needs all channels, so a break in one became a break in all.")
    return fit.subtracted(trace, removed, kinds, plan), log


def _log_ending(ending: dict[str, Any], options: CleaningOptions, log: dict[str, Any]) -> None:
    if options.ica_sized or options.ica_stable:
        log |= ending
    # Nearly Gaussian components never converge, which matters only if they are analysed.
    if not ending["converged"] and (options.ica_keep or not options.ica_sized):
        most_steps = options.ica_max_iter + options.ica_extra_iter
        log["notes"].append(f"ICA did not converge in {most_steps} steps.")


def _sample(traces: list[Trace]) -> np.ndarray:
    step = -(-traces[0].n_channels * traces[0].n_samples // PIECE_VALUES)
    return np.vstack([_every_nth(trace, step) for trace in traces])


def _fitted_times(sample: np.ndarray, calm: Trace | None) -> np.ndarray:
    """Mark the times at which all channels of the sample have signal."""
    complete = ~np.isnan(sample).any(axis=0)
    if calm is None:
        return complete
    is_calm = complete & ~np.isnan(_sample([calm])).all(axis=0)
    return is_calm if 2 * is_calm.sum() > complete.sum() else complete


def _has_partial_breaks(sample: np.ndarray) -> bool:
    """Whether some channels have signal at a time when others have none."""
    is_break = np.isnan(sample)
    return bool((is_break.any(axis=0) & ~is_break.all(axis=0)).any())


def _to_fit(centred: np.ndarray, plan: CleaningPlan) -> np.ndarray:
    """Return no more samples than a sized fit needs, from all over the recording."""
    size = max(plan.n_components, FEWEST_COMPONENTS) if plan.n_components else 0
    most = MOST_SAMPLES_A_WEIGHT * size**2
    if not 0 < most < centred.shape[1]:
        return centred
    chosen = centred[:, np.linspace(0, centred.shape[1] - 1, most).astype(int)]
    return chosen - chosen.mean(axis=1, keepdims=True)


def _not_run(cause: str) -> dict[str, Any]:
    return {"notes": [f"ICA was not run: {cause}."]}


def _rank(centred: np.ndarray) -> int:
    """The number of independent signals in a (channel, time) array."""
    variances = np.linalg.eigvalsh(centred @ centred.T)  # ascending
    return int((variances > variances[-1] * _SMALLEST_SINGULAR_VALUE**2).sum())


def _eye_signals(
    sample: np.ndarray,
    varies: np.ndarray,
    complete: np.ndarray,
    channels: Sequence[str],
    options: CleaningOptions,
) -> np.ndarray:
    """Return the eye channels at the complete times, without flat ones, which cannot correlate."""
    eyes = channel_numbers(options.ica_eye_channels, channels)
    rows = [eye for eye in eyes if varies[eye]]
    return np.nan_to_num(sample[rows][:, complete])


def _judge(
    sources: np.ndarray,
    eye_signals: np.ndarray,
    classes: np.ndarray | None,
    kinds: list[str],
    options: CleaningOptions,
) -> tuple[list[int], dict[str, Any]]:
    """Return the components to remove, and the log. `sources` is scaled in place."""
    sources /= sources.std(axis=1, keepdims=True)
    kurtosis = np.mean(np.square(np.square(sources)), axis=1) - 3
    artefact = (
        np.zeros(len(sources)) if classes is None else classes[:, iclabel.ARTEFACTS].max(axis=1)
    )
    eye = _largest_correlation(sources, eye_signals)
    removed = _rejected(kurtosis, eye, artefact, kinds, options)
    log: dict[str, Any] = {
        "components": len(sources),
        "removed": removed,
        "kurtosis": kurtosis.round(2).tolist(),
        "notes": [],
    }
    if classes is not None:
        log["labels"] = [iclabel.CLASSES[number] for number in classes.argmax(axis=1)]
        log["label_probabilities"] = classes.max(axis=1).astype(float).round(2).tolist()
    elif options.ica_label:
        log["notes"].append("ICLabel was not run: too few samples.")
    elif options.by_evidence:
        log["labels"] = [kind or "other" for kind in kinds]
    return removed, log


def _fitted(
    data: np.ndarray, used: np.ndarray, mean: np.ndarray, rank: int, plan: CleaningPlan, seed: int
) -> tuple[Decomposition, dict[str, Any]]:
    """Fit the components, and return them with the log's entries on how the fit ended."""
    options = plan.options
    if not options.ica_stable:
        unmixing, mixing, converged = decompose(data, plan.rate, rank, options, seed)
        return Decomposition(used, mean, unmixing, mixing), {"converged": converged}
    from eegdask.cleaning.ica.amica import amica  # compiles kernels that no other method needs

    most_steps = options.ica_max_iter + options.ica_extra_iter
    unmixing, mixing, converged, n_steps = amica(data, rank, options.ica_stable, most_steps, seed)
    ending = {"converged": converged, "ica_steps": n_steps}
    return Decomposition(used, mean, unmixing, mixing), ending


def decompose(
    data: np.ndarray, sfreq: float, rank: int, options: CleaningOptions, seed: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the unmixing and mixing matrices, and whether the fit converged."""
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
    axes = ica.pca_components_[:rank]  # (component, channel)
    last_step = options.ica_max_iter
    if options.ica == "picard":
        last_step -= 1
    converged = bool(ica.n_iter_ < last_step)
    return ica.unmixing_matrix_ @ axes, axes.T @ ica.mixing_matrix_, converged


def _every_nth(trace: Trace, step: int) -> np.ndarray:
    # A whole number of steps in each piece keeps the spacing even across pieces.
    piece_samples = -(-trace.piece_samples // step) * step
    spans = trace.spans(piece_samples)
    return np.hstack([trace.read(*span)[:, ::step].copy() for span in spans])


def _largest_correlation(sources: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each row of `sources`, its largest absolute correlation with a row of `others`."""
    n_sources = len(sources)
    if not len(others):
        return np.zeros(n_sources)
    correlations = np.corrcoef(sources, others)[:n_sources, n_sources:]  # (source, other)
    return np.abs(correlations).max(axis=1)


def _rejected(
    kurtosis: np.ndarray,
    eye: np.ndarray,
    artefact: np.ndarray,
    kinds: list[str],
    options: CleaningOptions,
) -> list[int]:
    """Return the components to remove, up to a share: eyes first, then classes, then peaks."""
    by_eye = [i for i in np.argsort(-eye) if eye[i] >= options.ica_eye_correlation]
    labelled = [i for i in np.argsort(-artefact) if artefact[i] >= (options.ica_label or np.inf)]
    classed = [i for kind in (EYE, HEART, MUSCLE) for i in np.flatnonzero(np.equal(kinds, kind))]
    kurtosis_limit = options.ica_kurtosis or np.inf
    peaked = [i for i in np.argsort(-kurtosis) if kurtosis[i] > kurtosis_limit]
    worst_first = [int(i) for i in dict.fromkeys([*by_eye, *labelled, *classed, *peaked])]
    most_removed = int(options.ica_max_removed * len(kurtosis) + 1e-9)
    return worst_first[:most_removed]
