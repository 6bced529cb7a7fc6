"""The measures that are known by name. Each is one function under `@measure`.

A docstring here is the measure's entry in the manual. Stores list their measures in the order of
this file, and their keys depend on that, so no measure may move past another.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from eegdask.corpus.spectra import band_masks, decibels_by_runs
from eegdask.features import entropy, ordinal, pairs, spectral
from eegdask.features.declaration import Signals, Stretch, measure
from eegdask.features.gaussian import add_steps_by_half
from eegdask.features.series_kernels import skew_of_steps
from eegdask.features.validity import TOO_LITTLE_SIGNAL

ASYMMETRIES = ("rise", "peak")
_BY_SCALE = ("channel", "scale_ms")
_BY_MOTIF = (*_BY_SCALE, "pattern")
_ON_PIECES = "Entropies were computed on pieces of {piece:g} s."


@measure(
    dims=_BY_MOTIF,
    unit="share of windows",
    dtype="float32",
    is_default=True,
    table=("feature_motifs", _BY_SCALE),
)
def motif_rate(signals: Signals) -> np.ndarray:
    """Each motif's share of the windows of its length, at each time scale.

    Motifs are ordinal patterns, or Cartesian trees with `encoding="ctm"`.
    """
    return signals.setup.motifs.rates(ordinal.count_motifs(signals).counts)


@measure(
    dims=_BY_SCALE,
    source="BandtPompe2002",
    methods=[_ON_PIECES, "Permutation entropy ({source}) had an embedding dimension of 4."],
    is_default=True,
    warning=ordinal.short_pieces_warning,
)
def permutation_entropy(signals: Signals) -> np.ndarray:
    """The entropy of the ordinal patterns of four points, the embedding dimension.

    It is 1 if all are equally common.
    """
    pieces = ordinal.pattern_pieces(signals)
    return pieces.mean_by_series(pieces.entropies)


@measure(
    dims=_BY_SCALE,
    source="Rosso2007",
    methods=["Statistical complexity was the Jensen-Shannon one ({source})."],
    is_default=True,
    warning=ordinal.short_pieces_warning,
)
def statistical_complexity(signals: Signals) -> np.ndarray:
    """The permutation entropy times the Jensen-Shannon divergence from equal rates."""
    pieces = ordinal.pattern_pieces(signals)
    return pieces.mean_by_series(pieces.entropies * ordinal.disequilibrium(pieces.shares))


@measure(
    dims=_BY_SCALE,
    unit="bits",
    source="Martinez2018",
    methods=[
        "Irreversibility was the Jensen-Shannon divergence between the ordinal patterns forwards "
        "and backwards in time ({source})."
    ],
    is_default=True,
    warning=ordinal.short_epochs_warning,
)
def irreversibility(signals: Signals) -> np.ndarray:
    """The Jensen-Shannon divergence between the patterns forwards and backwards in time.

    It has no sampling bias, so a reversible signal has 0 on average, and often less.
    """
    return ordinal.irreversibilities([parts for _, parts in ordinal.count_four_points(signals)])


@measure(
    unit="nats",
    source="Pincus1991",
    methods=[_ON_PIECES, "Approximate entropy ({source}) had m = 3 and r = 0.2 SD."],
)
def approximate_entropy(signals: Signals) -> list[float]:
    """How irregular the signal is, with m = 3 and r = 0.2 SD. It is slower than the others."""
    return mean_over_pieces(signals, entropy.approximate_entropy)


@measure(
    unit="nats",
    source="RichmanMoorman2000",
    methods=[_ON_PIECES, "Sample entropy ({source}) had m = 3 and r = 0.2 SD."],
)
def sample_entropy(signals: Signals) -> list[float]:
    """As approximate entropy, but no template counts as its own match."""
    return mean_over_pieces(signals, entropy.sample_entropy)


@measure(
    dims=("channel", "frequency"),
    unit="uV^2/Hz",
    source="Welch1967",
    is_default=True,
    table=("feature_spectra", ("channel", "frequency")),
    invalid_part=spectral.filtered_power,
    warning=spectral.short_epochs_warning,
)
def power(signals: Signals) -> np.ndarray:
    """Welch's power spectral density from 1 to 40 Hz, from Hann segments of 1 s.

    The segments overlap by half.
    """
    return spectral.passed_spectrum(signals)


@measure(
    dims=("channel", "band"),
    unit="uV^2",
    source="Welch1967",
    methods=["Power was estimated from Hann segments of 1 s that overlapped by half ({source})."],
    is_default=True,
    invalid_part=spectral.filtered_bands,
    warning=spectral.short_epochs_warning,
)
def band_power(signals: Signals) -> np.ndarray:
    """The sum of the power in each band."""
    density, scales = spectral.passed_spectrum(signals), signals.setup.scales
    by_band = [
        density[:, chosen].sum(axis=1) * (1 if is_whole else np.nan)  # The steps are of 1 Hz.
        for chosen, is_whole in zip(band_masks(scales.hz).values(), scales.whole_bands, strict=True)
    ]
    return np.reshape(by_band, (-1, len(density))).T


_fitted_measure = partial(
    measure,
    source="Donoghue2020",
    is_default=True,
    brings=("fit_status",),
    is_valid=spectral.can_fit,
    warning=spectral.short_epochs_warning,
)


@_fitted_measure(methods=["The aperiodic exponent was fitted without a knee ({source})."])
def aperiodic_exponent(signals: Signals) -> np.ndarray:
    """The slope with which the spectrum falls, once its peaks are set aside."""
    return spectral.fit_power_law(signals).exponents


@_fitted_measure(unit="Hz")
def peak_frequency(signals: Signals) -> np.ndarray:
    """The centre of the tallest peak above the aperiodic slope, in any band.

    It is NaN unless the peak is taller than chance makes one in that much signal.
    """
    return spectral.fit_power_law(signals).peaks


@measure(
    unit="Hz",
    methods=[
        "The alpha frequency was the centre of the tallest peak from 7 to 14 Hz above the "
        "aperiodic fit."
    ],
    is_default=True,
    is_valid=spectral.can_find_alpha,
    warning=spectral.short_epochs_warning,
)
def alpha_frequency(signals: Signals) -> np.ndarray:
    """The individual alpha frequency: the centre of the tallest peak from 7 to 14 Hz.

    The slope under it is fitted from 2 to 24 Hz.
    """
    return spectral.find_alpha_peaks(signals)


@measure(dtype="float32", is_offered=False, without_signal=TOO_LITTLE_SIGNAL)
def fit_status(signals: Signals) -> np.ndarray:
    """Why a spectrum has no exponent, as one of FIT_STATUSES. It becomes a coordinate."""
    return spectral.fit_power_law(signals).statuses


@measure(
    dims=("channel_pair", "scale_ms", "pattern_a", "pattern_b"),
    labels=dict.fromkeys(("pattern_a", "pattern_b"), pairs.THREE_POINTS),
    unit="share of windows",
    dtype="float32",
    table=("feature_excess", ("channel_pair", "scale_ms", "pattern_a")),
)
def excess(stretch: Stretch) -> np.ndarray:
    """How much more often than by chance two channels show two patterns at once."""
    return pairs.measure_pairs(stretch)["excess"]


@measure(
    dims=("channel_pair", "scale_ms"),
    source="King2013",
    methods=["wSMI is the weighted symbolic mutual information ({source})."],
    table=("feature_wsmi", ("channel_pair",)),
    warning=partial(ordinal.short_pieces_warning, text="wSMI at {} ms is NaN. It needs"),
)
def wsmi(stretch: Stretch) -> np.ndarray:
    """The weighted symbolic mutual information of two channels."""
    return pairs.measure_pairs(stretch)["wsmi"]


@measure(dims=(), unit="s", is_offered=False, without_signal=0)
def seconds(stretch: Stretch) -> float:
    """The signal that there was, without its breaks. It is always measured."""
    return stretch.seconds


# The tests of `discover` and `coupling` need the rest.
_study_measure = partial(measure, is_offered=False)
_complex_by_band = _study_measure(
    dims=("channel_pair", "band", "complex_part"),
    labels={"complex_part": ["real", "imaginary"]},
    dtype="float32",
)


@_study_measure(dims=_BY_MOTIF, dtype="uint32")
def motif_count(signals: Signals) -> np.ndarray:
    """The number of windows that show each motif."""
    return ordinal.count_motifs(signals).counts


@_study_measure(dims=_BY_MOTIF, dtype="uint32")
def motif_imbalance(signals: Signals) -> np.ndarray:
    """How far each motif's count differs between the two halves of a recording."""
    return np.rint(np.sqrt(ordinal.count_motifs(signals).squared_imbalance))


@_study_measure(dims=(*_BY_SCALE, "half", "lag"), labels={"half": [0, 1], "lag": [0, 1, 2]})
def step_products(signals: Signals) -> np.ndarray:
    """The summed products of steps, from which a Gaussian process's motif rates follow."""
    sums = np.zeros((len(signals.series), 2, 3))
    for series, own in zip(signals.series, sums, strict=True):
        add_steps_by_half(series, signals.delay, own)
    return sums


@_study_measure(dims=("channel", "frequency"), unit="dB", ignores_filters=True)
def power_by_runs(signals: Signals) -> np.ndarray:
    """The power of runs of 16 segments, averaged in decibels."""
    n_frequencies = signals.setup.scales.highest_hz
    decibels = np.full((len(signals.series), n_frequencies), np.nan)
    for row, densities in enumerate(spectral.segment_densities(signals)):
        if len(densities):
            decibels[row] = decibels_by_runs(densities)[:n_frequencies]
    return decibels


@_study_measure()
def segments(signals: Signals) -> list[int]:
    """The number of segments that the spectrum rests on."""
    return [len(densities) for densities in spectral.segment_densities(signals)]


@_study_measure(dims=(*_BY_SCALE, "asymmetry"), labels={"asymmetry": ASYMMETRIES})
def wave_form(signals: Signals) -> np.ndarray:
    """How much steeper the rises are than the falls, and the peaks sharper than the troughs."""
    skews = np.empty((len(signals.series), len(ASYMMETRIES)))
    for series, own in zip(signals.series, skews, strict=True):
        skew_of_steps(series, signals.delay, own)
    return skews


@_complex_by_band
def coherency(stretch: Stretch) -> np.ndarray:
    """The mean over a band of the cross-spectrum, scaled at each frequency."""
    return pairs.measure_pairs(stretch)["coherency"]


@_complex_by_band
def band_correlation(stretch: Stretch) -> np.ndarray:
    """The sum over a band of the cross-spectrum, scaled by the band's power."""
    return pairs.measure_pairs(stretch)["band_correlation"]


def mean_over_pieces(signals: Signals, function: Callable[[np.ndarray], float]) -> list[float]:
    """Return each series' mean of a function over its pieces, which its length cannot bias."""
    means = []
    for series in signals.series:
        values = np.array([function(piece) for piece in _cut_into_pieces(signals, series)])
        finite = values[np.isfinite(values)]
        means.append(finite.mean() if len(finite) else np.nan)
    return means


def _cut_into_pieces(signals: Signals, series: np.ndarray) -> Iterator[np.ndarray]:
    """Yield pieces with equally many samples that are not NaN, and the breaks between them."""
    size = signals.setup.piece_samples
    valid = np.flatnonzero(~np.isnan(series))
    for first in range(0, len(valid), size):
        samples = valid[first : first + size]
        if len(samples) >= signals.setup.fewest_in_piece(size):
            piece = series[samples[0] : samples[-1] + 1]
            if np.nanmin(piece) < np.nanmax(piece):  # A flat one has no entropy, not one of 0.
                yield piece
