"""Motif rates as a scikit-learn transformer."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegdask.corpus.by_name import Recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import assemble, checked
from eegdask.corpus.in_memory import matched
from eegdask.engine.search import count, motif_table
from eegdask.engine.settings import MineOptions, Ties
from eegdask.errors import InputError
from eegdask.stats.counts.count_tests import list_encodings
from eegdask.stats.designs.design import require_groups
from eegdask.stats.screening import screen


class MotifRates(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer that turns each recording into its rates of some motifs.

    Within a pipeline the motifs are chosen from the training data alone. It gives a row for each
    recording, so split by subject where subjects have several.

    Parameters
    ----------
    motifs : DataFrame, dict or list of dict, optional
        The motifs, as for `count`. By default `fit` chooses those that separate the classes best.
    n_motifs : int
        How many motifs `fit` chooses.
    encoding : {"opm", "ctm", "ctm-merged"} or a list of them
        Whether windows match by the order of all their points, or by their Cartesian trees.
    min_length, max_length, ties
        As for `mine`.
    channels : list of str, optional
        The names of the rows, where the recordings are arrays and not a corpus.

    Attributes
    ----------
    motifs_ : pandas.DataFrame
        The `channel`, `encoding` and `pattern` of each feature.
    sfreq_ : float or None
        The rate in Hz of the corpus that was fitted. A corpus at another rate is refused.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> import eegdask as ed
    >>> X = np.random.default_rng(0).normal(size=(24, 1, 500))
    >>> X[::2] = X[::2].cumsum(axis=2)
    >>> y = ["slow", "fast"] * 12
    >>> model = make_pipeline(ed.MotifRates(n_motifs=5, max_length=4), LogisticRegression())
    >>> model.fit(X[:20], y[:20]).predict(X[20:]).tolist()
    ['slow', 'fast', 'slow', 'fast']
    """

    def __init__(
        self,
        motifs: Any = None,
        *,
        n_motifs: int = 100,
        encoding: Any = "opm",
        min_length: int = 3,
        max_length: int | None = None,
        ties: Ties = "exact",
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
        """Choose the motifs, unless they were given.

        Parameters
        ----------
        X : xarray.Dataset, or a list of arrays of shape (channel, time)
            The cleaned recordings.
        y : list, optional
            The class of each recording. By default it is the corpus's group.

        Returns
        -------
        MotifRates
            This transformer.
        """
        corpus = self._corpus(X)
        self.sfreq_ = X.attrs["sfreq"] if isinstance(X, xr.Dataset) else None
        if self.motifs is not None:
            self.motifs_ = motif_table(self.motifs)
            return self
        if y is not None:
            if isinstance(X, xr.Dataset | Mapping):
                y = _by_subject(y, corpus)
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
        (chosen,) = screen(
            cohort, cohort.labels, list_encodings(self.encoding), options, everyone, self.n_motifs
        )
        self.motifs_ = chosen
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Count the motifs.

        Parameters
        ----------
        X : xarray.Dataset, or a list of arrays of shape (channel, time)
            The recordings, cleaned as those of `fit` were.

        Returns
        -------
        numpy.ndarray of shape (recording, motif)
            Occurrences per unbroken window, or NaN where a recording lacks the channel.
        """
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
        """Name each feature by its channel, encoding and pattern.

        Parameters
        ----------
        input_features : None
            Not used; scikit-learn passes it.

        Returns
        -------
        numpy.ndarray of str
            Names such as "Cz opm 1 3 2".
        """
        check_is_fitted(self)
        rows = self.motifs_.itertuples()
        return np.array([f"{row.channel} {row.encoding} {row.pattern}" for row in rows], object)

    def _corpus(self, X: Any) -> xr.Dataset:
        if isinstance(X, xr.Dataset):
            return checked(X)
        signals, names, table = matched(Recordings(X, None), self.channels, None, None)
        return assemble(signals, table, names, {"sfreq": 1.0})


def _by_subject(y: Any, corpus: xr.Dataset) -> Any:
    """Classes that are keyed by subject or recording, in the corpus's order."""
    if not isinstance(y, Mapping | pd.Series):
        return y
    rows = dict.fromkeys(corpus["recording"].to_numpy())
    index = y.index if isinstance(y, pd.Series) else None
    is_numbered = index is not None and index.dtype.kind in "iu" and index.name is None
    subjects = corpus["subject"].to_numpy()
    if is_numbered and ((subjects == list(rows)).all() or isinstance(index, pd.RangeIndex)):
        return y  # the rows of a table, as scikit-learn's splits leave them
    return Recordings(list(rows) if is_numbered else rows, subjects).column(y, "y")
