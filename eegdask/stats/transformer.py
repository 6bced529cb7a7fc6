"""Motif rates as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import checked, from_arrays
from eegdask.engine.search import count, motif_table
from eegdask.engine.settings import MineOptions
from eegdask.errors import InputError
from eegdask.stats.counts.subjects import encodings_of
from eegdask.stats.designs.design import require_groups
from eegdask.stats.screening import screen


class MotifRates(TransformerMixin, BaseEstimator):
    """Turn each recording into its rates of some motifs.

    X is a corpus, or a sequence of (channel, time) arrays whose rows are named by `channels`.
    `fit` takes `motifs` as given (as for `count`), or else chooses the `n_motifs` that separate
    the classes best; a corpus's groups are the default classes. The choice is in `motifs_`.
    A rate is NaN where the recording lacks the channel.
    """

    def __init__(
        self,
        motifs: Any = None,
        *,
        n_motifs: int = 100,
        encoding: Any = "opm",
        min_length: int = 3,
        max_length: int | None = None,
        ties: str = "exact",
        channels: Any = None,
    ) -> None:
        self.motifs = motifs
        self.n_motifs = n_motifs
        self.encoding = encoding
        self.min_length = min_length
        self.max_length = max_length
        self.ties = ties
        self.channels = channels

    def fit(self, X: Any, y: Any = None) -> Self:
        corpus = self._corpus(X)
        self.sfreq_ = X.attrs["sfreq"] if isinstance(X, xr.Dataset) else None
        if self.motifs is not None:
            self.motifs_ = motif_table(self.motifs)
            return self
        if y is not None:
            if len(y) != corpus.sizes["recording"]:
                raise InputError(
                    f"y has {len(y)} labels for {corpus.sizes['recording']} recordings."
                )
            corpus = corpus.assign_coords(group=("recording", np.asarray(y).astype(str)))
        cohort = Cohort(corpus)
        require_groups(cohort.groups)
        options = MineOptions.of(
            min_length=self.min_length, max_length=self.max_length, ties=self.ties
        )
        everyone = [np.ones(len(cohort.labels), bool)]
        (chosen,) = screen(cohort, encodings_of(self.encoding), options, everyone, self.n_motifs)
        self.motifs_ = chosen[0].compute()
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        corpus = self._corpus(X)
        if isinstance(X, xr.Dataset) and self.sfreq_ not in (None, X.attrs["sfreq"]):
            raise InputError(
                f"The motifs were chosen at {self.sfreq_:g} Hz, but this corpus is at "
                f"{X.attrs['sfreq']:g} Hz. Clean both in the same way."
            )
        # Each recording as a subject of its own, under names that sort in the order given.
        subjects = [f"{row:09}" for row in range(corpus.sizes["recording"])]
        groups = [""] * len(subjects)
        alone = corpus.assign_coords(subject=("recording", subjects), group=("recording", groups))
        return count(alone, self.motifs_, ties=self.ties)["rate"].to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        rows = self.motifs_.itertuples()
        return np.array([f"{row.channel} {row.encoding} {row.pattern}" for row in rows], object)

    def _corpus(self, X: Any) -> xr.Dataset:
        if isinstance(X, xr.Dataset):
            return checked(X)
        return from_arrays(X, sfreq=1, channels=self.channels)
