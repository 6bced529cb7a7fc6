"""How a measure is declared, and what its function is given.

A measure is a function of NumPy arrays under `@measure`. Those in `measures.py` are known by name.
A study can declare its own in any module, and hand them to `Recipe.of`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import wraps
from inspect import getdoc
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np

from eegdask.corpus.origins import PassBand
from eegdask.features.scales import Scales
from eegdask.features.settings import PIECE_SECONDS, MeasuringOptions
from eegdask.features.validity import Range
from eegdask.features.vocabulary import Vocabulary, vocabulary

_FILLED_SHARE = 0.8  # of an epoch, that serves as a piece


@dataclass(frozen=True)
class Setup:
    """What was decided once for a corpus, and holds for each of its recordings."""

    options: MeasuringOptions
    kinds: tuple[str, ...]  # the names of the measures to take, `seconds` among them
    channels: list[str]
    sfreq: float  # of the corpus
    scales: Scales
    fit_range: Range

    def wants(self, *kinds: str) -> bool:
        return any(kind in self.kinds for kind in kinds)

    @property
    def motifs(self) -> Vocabulary:
        return vocabulary(self.options.max_length, self.options.encoding)

    @property
    def piece_samples(self) -> int:
        seconds = self.options.piece or self.options.epoch or PIECE_SECONDS
        return round(seconds * self.options.rate)

    @property
    def epoch_samples(self) -> int:
        return round((self.options.epoch or 0) * self.options.rate)

    def fewest_in_piece(self, whole: int) -> int:
        """Return how many of a piece's samples or windows it needs to count.

        An epoch is its own piece, and need not be quite free of breaks.
        """
        is_own_piece = self.piece_samples == self.epoch_samples
        return int(np.ceil(_FILLED_SHARE * whole)) if is_own_piece else whole


@dataclass(frozen=True)
class Signals:
    """What a measure by channel is given: some channels of one recording, or of its epochs."""

    setup: Setup
    series: Sequence[np.ndarray]  # float32, at `setup.options.rate`, with NaN for breaks
    band: PassBand  # what the recording's filters have left
    # A measure by `scale_ms` is called for each scale, with the series low-passed for it.
    delay: int = 1  # the samples between two points at that scale
    shared_results: dict[Any, Any] = field(default_factory=dict, init=False)


@dataclass(frozen=True)
class Stretch:
    """What any other measure is given: all channels of one recording, or of one epoch."""

    setup: Setup
    read: Callable[[int, int], np.ndarray]  # (channel, time) between two samples, at the rate
    n_samples: int
    seconds: float  # of signal, without the breaks
    shared_results: dict[Any, Any] = field(default_factory=dict, init=False)


Given = TypeVar("Given", Signals, Stretch)
Result = TypeVar("Result")


def shared(function: Callable[[Given], Result]) -> Callable[[Given], Result]:
    """Compute an intermediate result only once, however many measures call for it."""

    @wraps(function)
    def once(given: Given) -> Result:
        if function not in given.shared_results:
            given.shared_results[function] = function(given)
        return given.shared_results[function]

    return once


@dataclass(frozen=True, eq=False)
class Measure:
    """One variable of the features. Its name and its description are those of its function.

    Attributes
    ----------
    function
        If `dims` begins with "channel", it takes `Signals` and returns a row for each series,
        without any `scale_ms`. Otherwise it takes a `Stretch`, and returns all of `dims`.
    dims
        The dimensions after `recording` and any `epoch`.
    labels
        The labels of those of `dims` that are its own.
    unit
        With "uV" in it, recordings of unknown unit are refused.
    source
        The key of its publication in references.bib.
    methods
        Its sentences in a report. "{source}" cites that, and "{piece}" is a piece's seconds.
    is_default
        Whether it is measured unless `kinds` says otherwise.
    is_offered
        Whether a user can name it in `kinds`. If not, only a study asks for it.
    brings
        The names of the measures that are always taken with it.
    table
        If it would make the pipeline's main table too wide: the name of a table of its own, and
        the dimensions that the rows run over.
    is_valid
        Whether it can be taken behind a recording's filters. If not, it is NaN, with a warning.
    invalid_part
        Names for that warning the part of it, if any, that its function leaves NaN behind them.
    warning
        Returns a sentence if the settings leave it NaN in every recording.
    ignores_filters
        Whether its study judges the filters itself, so that none rule out any measure beside it.
    without_signal
        Its value in an epoch that has no signal.
    """

    function: Callable[[Any], Any]
    dims: tuple[str, ...] = ("channel",)
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    unit: str = ""
    dtype: str = "float64"
    source: str = ""
    methods: Sequence[str] = ()
    is_default: bool = False
    is_offered: bool = True
    brings: tuple[str, ...] = ()
    table: tuple[str, Sequence[str]] | None = None
    is_valid: Callable[[Setup, PassBand], bool] | None = None
    invalid_part: Callable[[Setup, PassBand], str | None] | None = None
    warning: Callable[[Setup], str | None] | None = None
    ignores_filters: bool = False
    without_signal: float = np.nan

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def description(self) -> str:
        return " ".join((getdoc(self.function) or "").split())

    @property
    def is_by_channel(self) -> bool:
        return self.dims[:1] == ("channel",)

    def is_ruled_out(self, setup: Setup, band: PassBand) -> bool:
        return self.is_valid is not None and not self.is_valid(setup, band)

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel by name, so that a worker imports the module that declares it."""
        return resolve_name, (f"{self.function.__module__}:{self.name}",)


def measure(**declared: Any) -> Callable[[Callable[[Any], Any]], Measure]:
    """Make a function at the top level of a module a `Measure` with these attributes."""
    return lambda function: Measure(function, **declared)
