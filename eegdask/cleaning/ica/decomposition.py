"""One recording's fitted components: what they are, and the signal without some of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegdask.cleaning.ica import iclabel
from eegdask.cleaning.ica.components import HEART, artefact_classes, without_spikes
from eegdask.cleaning.plan import CleaningPlan
from eegdask.cleaning.transients import REACH_SECONDS
from eegdask.corpus.montage import Scalp
from eegdask.corpus.trace import Trace


def whiten(centred: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the largest principal components at unit variance, their axes, and their SDs.

    The first two are (component, time) and (channel, component), and have MNE's signs.
    """
    variances, axes = np.linalg.eigh(centred @ centred.T / (centred.shape[1] - 1))
    deviations = np.sqrt(variances[::-1][:rank])
    axes = axes[:, ::-1][:, :rank]
    white = (axes / deviations).T @ centred
    signs = np.sign(white[np.arange(rank), np.abs(white).argmax(axis=1)])
    white *= signs[:, None]
    return white, axes * signs, deviations


@dataclass(frozen=True)
class Decomposition:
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

    def class_probabilities(
        self, trace: Trace, channels: Sequence[str], plan: CleaningPlan
    ) -> np.ndarray | None:
        if not plan.options.ica_label:
            return None
        fit = (self.used, self.unmixing, self.mixing)
        return iclabel.class_probabilities(trace, *fit, channels, plan)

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
