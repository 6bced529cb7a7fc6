"""Do motifs in one channel follow motifs in another?"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.planning import BUDGET, batched, plan_blocks
from eegdask.compute.recordings import ship
from eegdask.core.docs import AUDIT, DESIGN, SHUFFLING, shared_parameters
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.trace import unbroken_windows
from eegdask.engine.search import Wanted, look_up
from eegdask.engine.settings import Ties
from eegdask.errors import InputError
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.columns import differs_from_zero
from eegdask.stats.designs.subject_rows import SubjectRows, subject_rows
from eegdask.studies.motifs import page
from eegdask.studies.motifs.settings import LagStudySettings
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.tests import Designs, Measured, MeasureTest

_MOST_TESTS = 20_000

# The motifs by channel, their lengths, their pairs as (pair, leader or follower), and max_lag.
_Plan = tuple[dict[int, list[Wanted]], np.ndarray, np.ndarray, int]


def _wanted(context: Context) -> tuple[pd.DataFrame, dict[int, list[Wanted]], np.ndarray]:
    """Look up the motifs, and return them with their pairs in different channels."""
    settings = context.settings
    motifs = settings.lags.motifs if context.given is None else context.given
    return _motif_pairs(motifs, context.cleaned, settings.mine.ties, settings.lags.max_lag)


def _measure(context: Context) -> Measured:
    table, wanted, pairs = _wanted(context)
    max_lag = context.settings.lags.max_lag
    sources = recordings(context.cleaned)
    batches = plan_blocks(
        [source.n_samples * len(pairs) for source in sources], BUDGET.block_values
    )
    plan = (wanted, table["length"].to_numpy(), pairs, max_lag)
    sums = np.concatenate(ship(batched(sources, batches)).map(_correlate, plan).gather())
    keys = _test_keys(table, pairs, max_lag, context.cleaned.attrs["sfreq"])
    return Measured(sums, keys, _pooled_z, (keys["leader"] + " then " + keys["follower"]).tolist())


def _measured(context: Context) -> Measured:
    return context.once(_measure)


def _test_within_groups(context: Context) -> Tables:
    sums, keys, *_ = _measured(context)
    rows = subject_rows(recording_table(context.cleaned), None, None, by_person=False)
    z = _pooled_z(rows, sums)  # (subject, pair and lag)
    tests = differs_from_zero(z, keys, rows.groups, context.shuffling)
    return {"lags": tests.rename(columns={"mean": "z"})}


def _designs(context: Context) -> Designs:
    _wanted(context)
    has_groups = len(set(context.cleaned["group"].to_numpy())) > 1
    return {None: context.design} if has_groups or not context.settings.subjects.is_plain else {}


_READ = ("lags", "mine.ties")
STAGE = Stage("lags", _test_within_groups, (*_READ, *SHUFFLING))
TEST = MeasureTest(
    stage_name="lag_tests", settings=_READ, family=page.LAGS, measure=_measured, designs=_designs
)
STUDY = Study(
    name="lags",
    title="Lags between motifs",
    chapter=Chapter(template("lags"), page.step_findings, page.step_sections),
    settings=LagStudySettings,
    tests=(TEST,),
    stages=(STAGE,),
)


@shared_parameters(*SHUFFLING, *DESIGN, *AUDIT)
def lagged_cooccurrence(
    corpus: xr.Dataset,
    motifs: Any,
    *,
    max_lag: int = 16,
    ties: Ties = "exact",
    **settings: Any,
) -> Results:
    """Test whether one motif tends to start a fixed time after another, in another channel.

    For each subject, z compares the co-occurrences with those under every circular shift. Choose
    the motifs beforehand: those picked for a group difference in the same data bias the test.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    motifs : DataFrame, dict or list of dict
        Each has a `channel`, a `pattern` such as "1 3 2", and an `encoding` unless it is "opm".
        Rows from `mine` or `compare_subjects` serve as they are.
    max_lag : int
        The longest lag, in samples.
    ties : {"exact", "position"}
        Whether equal values get equal ranks, or the earlier one counts as the smaller.
    {shared}

    Returns
    -------
    Results
        `lags` has a row for each `leader`, `follower`, `lag` and group, with the `p_fwer` of the
        subjects' z against 0. With several groups or a design, `lag_tests` compares the subjects.

    Examples
    --------
    Cz repeats Fz five samples later.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(12, 505))
    >>> arrays = [[series[5:], series[:-5]] for series in noise]
    >>> corpus = ed.from_arrays(arrays, sfreq=32, channels=["Fz", "Cz"])
    >>> motifs = [{"channel": name, "pattern": "1 3 2"} for name in ("Fz", "Cz")]
    >>> lags = ed.lagged_cooccurrence(corpus, motifs, max_lag=8)["lags"]
    >>> int(lags.loc[lags["z"].idxmax(), "lag"])
    5
    """
    keywords = {"max_lag": max_lag, "ties": ties, **settings}
    return run_function(STUDY, corpus, keywords, "lags", "mine", given=motifs)


def _test_keys(motifs: pd.DataFrame, pairs: np.ndarray, max_lag: int, sfreq: float) -> pd.DataFrame:
    """Return a row for each pair and lag, in the order of the columns of `_pooled_z`."""
    names = (motifs["channel"] + " " + motifs["encoding"] + " " + motifs["pattern"]).to_numpy()
    for column, words in (("delay", " at delay {:g}"), ("scale_ms", " at {:.3g} ms")):
        if column in motifs:
            names = names + motifs[column].map(words.format, "ignore").fillna("").to_numpy(object)
    leader, follower = np.repeat(names[pairs], max_lag, axis=0).T
    lags = np.tile(np.arange(1, max_lag + 1), len(pairs))
    keys = pd.DataFrame({"leader": leader, "follower": follower, "lag": lags})
    keys["seconds"] = lags / sfreq
    return keys


def _motif_pairs(
    motifs: Any, corpus: xr.Dataset, ties: str, max_lag: int
) -> tuple[pd.DataFrame, dict[int, list[Wanted]], np.ndarray]:
    """Return what `look_up` gives, and the (pair, 2) rows of the motifs in different channels."""
    table, wanted = look_up(motifs, corpus, ties)
    channel_of = table["channel"].to_numpy()
    n_pairs = len(channel_of) ** 2 - (table["channel"].value_counts() ** 2).sum()
    if not 0 < n_pairs * max_lag <= _MOST_TESTS:
        raise InputError(
            "Lags need motifs in at least two channels, a max_lag from 1, and at most "
            f"{_MOST_TESTS:,} pairs times lags."
        )
    return table, wanted, np.argwhere(channel_of[:, None] != channel_of)


def _correlate(source: list[Recording], plan: _Plan) -> np.ndarray:
    """Return the excess of co-occurrences and its variance, as (recording, 2, pair, lag)."""
    from scipy.fft import irfft, rfft

    wanted, lengths, pairs, max_lag = plan
    out = np.zeros((len(source), 2, len(pairs), max_lag))
    for recording, (excess, variance) in zip(source, out, strict=True):
        if recording.n_samples <= 4 * max_lag:
            continue
        spectra = rfft(_centred_starts(recording, wanted, lengths))
        for number, (leader, follower) in enumerate(pairs):
            shifts = irfft(spectra[leader].conj() * spectra[follower], recording.n_samples)
            excess[number] = shifts[1 : max_lag + 1]
            variance[number] = shifts.var()
    return out


def _centred_starts(
    recording: Recording, wanted: dict[int, list[Wanted]], lengths: np.ndarray
) -> np.ndarray:
    """Return (motif, time): 1 where the motif starts and 0 elsewhere, less its rate."""
    starts = np.zeros((len(lengths), recording.n_samples))
    for channel, by_encoding in wanted.items():
        (series,) = recording.read(range(channel, channel + 1))
        for motifs in by_encoding:
            samples, rows = motifs.occurrences(motifs.matcher(), series)
            starts[rows, np.rint(samples).astype(int)] = 1
            is_break = np.isnan(motifs.spacing.seen(series))
            # Centred where it could occur, so that shared breaks add nothing.
            for row in motifs.rows:
                fits = unbroken_windows(is_break, (lengths[row] - 1) * motifs.spacing.delay + 1)
                possible = np.zeros(len(series), bool)
                possible[np.rint(motifs.spacing.in_corpus(np.flatnonzero(fits))).astype(int)] = True
                starts[row] -= possible * starts[row].sum() / max(1, possible.sum())
    return starts


def _pooled_z(rows: SubjectRows, sums: np.ndarray) -> np.ndarray:
    """Return each row's z as (row, pair and lag), from its recordings' sums."""
    excess, variance = rows.sums(sums).swapaxes(0, 1)
    z = excess / np.sqrt(np.where(variance > 1e-18, variance, np.nan))
    return z.reshape(len(z), -1)
