"""A network for each subject and condition, and what groups have in common."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.recordings import ship
from eegdask.core.options import refuse_unknown
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import channel_numbers, has_conditions, subject_seed
from eegdask.corpus.origins.pass_bands import PassBand, pass_bands
from eegdask.corpus.records import in_memory, keeping_warnings
from eegdask.corpus.results import Results, Tables
from eegdask.corpus.spectra import mean_spectrum, relative_power
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.stats.columns import compare_columns
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.studies.networks import groups
from eegdask.studies.networks import transfer_entropy as te
from eegdask.studies.networks.settings import NetworkOptions

HALVES = ("first half", "second half")
_TESTED = ["score", "jaccard", "edges", "theta_beta_ratio"]
_RATIO_CHANNELS = ("Fp1", "F1", "Fp2")


@keeping_warnings
def compare_networks(
    corpus: xr.Dataset,
    *,
    n_permutations: int = 1000,
    seed: int = 0,
    covariates: Sequence[str] = (),
    outcome: str | None = None,
    strata: str | Sequence[str] | None = None,
    change: tuple[str, str] | None = None,
    repeated: str | None = None,
    related: str | None = None,
    **settings: Any,
) -> Results:
    """Compare the groups in how their transfer-entropy networks change between two conditions.

    Each subject gets a network for each condition, and a SimBrainNet score between the two. With
    a single condition, the two halves of each recording are compared.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    n_permutations : int
        How often the labels are permuted. The smallest possible p is 1 / (n_permutations + 1).
    seed : int
        The seed of everything random.
    covariates, outcome, strata, change, repeated, related
        The design, as for `compare`.
    **settings
        `estimator`, `max_lag`, `alpha` and `fdr` are as for `transfer_entropy_network`, and
        `n_surrogates` is its number of permutations in time. `channels` lists those to use, and
        `compare` the two conditions. Every network uses `max_samples` samples, or as many as
        all have. `min_support` is the share of a group that makes an edge common.

    Returns
    -------
    Results
        `edges` has every link, and `mean_networks` each group's mean `te` in nats. `scores` has
        each subject's `score` and `jaccard`, and `operations` the edits. Report `p_fwer` of
        `score_tests`, between the groups, and of `edge_changes`, between the conditions.

    References
    ----------
    :cite:t:`Chakladar2024`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(8, 2, 1000))
    >>> noise[:4, 1, 2:] += noise[:4, 0, :-2]
    >>> groups = ["coupled"] * 4 + ["free"] * 4
    >>> corpus = ed.from_arrays(noise, sfreq=128, channels=["Fz", "Cz"], groups=groups)
    >>> means = ed.compare_networks(corpus, max_samples=400)["mean_networks"]
    >>> means.loc[means["te"].idxmax(), ["group", "source", "target"]].tolist()
    ['coupled', 'Fz', 'Cz']
    """
    refuse_unknown(settings, compare_networks, NetworkOptions)
    wishes = DesignOptions.of(
        covariates=covariates,
        outcome=outcome,
        strata=strata,
        change=change,
        repeated=repeated,
        related=related,
    )
    options = NetworkOptions.checked(settings)
    cohort = Cohort(corpus)
    shuffling = Shuffling(n_permutations, seed)
    tables = _network_tables(cohort, options, wishes, shuffling)
    used = {"networks": options, "subjects": wishes, **shuffling.settings}
    return in_memory("networks", cohort.corpus, tables, used)


def _network_tables(
    cohort: Cohort, options: NetworkOptions, wishes: DesignOptions, shuffling: Shuffling
) -> Tables:
    rows, conditions, compared = plan(cohort, options, wishes)
    design = Design.of_corpus(cohort.corpus, wishes)
    if compared == HALVES:
        warn("There is a single condition, so the two halves of each recording are compared.")
    channels = [cohort.channels[row] for row in rows]
    who = cohort.subjects[["subject", "group"]]
    networks = _networks(cohort, rows, conditions, options, shuffling.seed)
    (ratios,) = dask.compute(_ratio_jobs(cohort))
    scores, operations = groups.scores(networks, who, channels, compared)
    scores["theta_beta_ratio"] = [_mean(of_subject) for of_subject in ratios]
    return {
        "edges": _edge_table(networks, who),
        "mean_networks": _mean_table(networks, who, channels, options.min_support),
        "scores": scores,
        "operations": operations,
        "score_tests": _score_tests(
            _tested_values(cohort, scores, networks, ratios, wishes.change), design, shuffling
        ),
        "edge_changes": groups.edge_changes(networks, who, channels, compared, shuffling),
    }


def _mean(ratios: np.ndarray) -> float:
    """Of those that are not NaN, of which there may be none."""
    return pd.Series(np.ravel(ratios), dtype=float).mean()


def _score_tests(by_recording: np.ndarray, design: Design, shuffling: Shuffling) -> pd.DataFrame:
    tests = compare_columns(design.rows.means(by_recording), _TESTED, design, shuffling)
    tests.insert(0, "measure", np.array(_TESTED)[tests.pop("column")])
    return tests


def _mean_table(
    networks: groups.Networks, who: pd.DataFrame, channels: list[str], min_support: float
) -> pd.DataFrame:
    means = groups.mean_networks(networks, who, channels)
    return means.assign(common=means["support"] >= min_support - 1e-9)


def _edge_table(networks: groups.Networks, who: pd.DataFrame) -> pd.DataFrame:
    tables = [network.edges for network in networks.values()]
    labels = who.loc[[row for row, _ in networks]]
    labels = labels.assign(condition=[condition for _, condition in networks])
    of_edge = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return labels.iloc[of_edge].reset_index(drop=True).join(pd.concat(tables, ignore_index=True))


def _tested_values(
    cohort: Cohort,
    scores: pd.DataFrame,
    networks: groups.Networks,
    ratios: list[np.ndarray],
    change: tuple[str, str] | None,
) -> np.ndarray:
    """(recording of the corpus, _TESTED). `ratios` has each subject's (recording, channel)."""
    subject_of = np.repeat(scores.index, cohort.subjects["n_recordings"])
    values = scores.loc[subject_of, _TESTED].set_axis(cohort.table.index)
    if change:
        conditions = cohort.table["condition"]
        keys = zip(subject_of, conditions, strict=True)
        values["edges"] = [len(networks[key].edges) if key in networks else np.nan for key in keys]
        values["theta_beta_ratio"] = pd.DataFrame(np.vstack(ratios), values.index).mean(axis=1)
        # These two already measure how far the second condition is from the first.
        values.loc[conditions == scores["first"].iloc[0], ["score", "jaccard"]] = 0
    return values.sort_index().to_numpy(float)


def _ratio_jobs(cohort: Cohort) -> list[Any]:
    """Delayed: each subject's theta/beta ratios."""
    sources, bands = recordings(cohort.corpus), pass_bands(cohort.corpus)
    sfreq = cohort.corpus.attrs["sfreq"]
    rows = [row for row, name in enumerate(cohort.channels) if name in _RATIO_CHANNELS]
    jobs = []
    for number in range(len(cohort.subjects)):
        own = cohort.rows_of(range(number, number + 1)).index
        passed = dask.delayed([bands[row] for row in own], traverse=False)
        jobs.append(
            dask.delayed(_theta_beta)(ship([[sources[row] for row in own]])[0], rows, sfreq, passed)
        )
    return jobs


def _signals(
    cohort: Cohort, rows: list[int], conditions: list[str], options: NetworkOptions, n_samples: int
) -> dict[tuple[int, str], Any]:
    """Delayed: so many usable samples of each subject in each condition, or all that it has."""
    sources = recordings(cohort.corpus)
    signals = {}
    for number in range(len(cohort.subjects)):
        table = cohort.rows_of(range(number, number + 1))
        source = ship([[sources[row] for row in table.index]])[0]
        for place, condition in enumerate(conditions):
            half = place if tuple(conditions) == HALVES else None
            wanted = table["condition"] == condition if half is None else np.ones(len(table))
            arguments = (np.flatnonzero(wanted), half, rows, n_samples, options.max_lag)
            signals[number, condition] = dask.delayed(_load)(source, *arguments)
    return signals


def _networks(
    cohort: Cohort, rows: list[int], conditions: list[str], options: NetworkOptions, seed: int
) -> groups.Networks:
    """Infer every network from equally many samples, since more samples find more links."""
    who = cohort.subjects
    most = _signals(cohort, rows, conditions, options, options.max_samples)
    (usable,) = dask.compute(
        {key: dask.delayed(_usable)(of, options.max_lag) for key, of in most.items()}
    )
    n_usable = pd.Series({key: n * (len(live) > 1) for key, (live, n) in usable.items()})
    n_samples = _common_samples(n_usable, who["group"])
    if n_samples < options.max_samples:
        warn(
            f"Each network rests on {n_samples:,} samples, as not all have {options.max_samples:,}."
        )
    if short := [
        f"{who['subject'][row]} ({name})" for row, name in n_usable.index[n_usable < n_samples]
    ]:
        warn(f"Too few unbroken samples for a network, so no score: {listing(short)}.")
    jobs = {}
    for key, signal in _signals(cohort, rows, conditions, options, n_samples).items():
        if n_usable[key] >= n_samples:
            own_seed = subject_seed(seed, who["subject"][key[0]])
            jobs[key] = te.network(signal, len(rows), n_samples, options.search, own_seed)
    channels = [cohort.channels[row] for row in rows]
    return {
        key: groups.Network(
            te.named(edges, channels), [channels[row] for row in usable[key][0]], n_samples
        )
        for key, edges in dask.compute(jobs)[0].items()
    }


def _common_samples(n_usable: pd.Series, group_of: pd.Series) -> int:
    """Return the fewest samples of anyone, but for those far shorter than any group's usual ones.

    `n_usable` is by the subject's row and the condition.
    """
    enough = n_usable[n_usable >= te.FEWEST_SAMPLES]
    if enough.empty:
        raise InputError("No subject has enough unbroken samples for a network.")
    subjects, conditions = (enough.index.get_level_values(level) for level in (0, 1))
    usual = enough.groupby([group_of[subjects].to_numpy(), conditions]).median().min()
    return int(enough[enough >= usual / 2].min())


def plan(
    cohort: Cohort, options: NetworkOptions, wishes: DesignOptions
) -> tuple[list[int], list[str], tuple[str, str]]:
    """The channels' rows, all conditions, and the two that are scored."""
    numbers = channel_numbers(options.channels or cohort.channels, cohort.channels)
    rows = list(dict.fromkeys(numbers))
    if len(rows) < 2:
        raise InputError("A network needs at least two channels.")
    te.check_size(len(rows), options.max_samples, options.search)
    named = set(cohort.table["condition"]) if has_conditions(cohort.corpus) else set()
    conditions = sorted(named - {""})
    compared = _asked_conditions(conditions, options, wishes)
    if len(conditions) < 2:
        return rows, list(HALVES), HALVES
    if len(conditions) > 2 and not compared:
        raise InputError(f"Name two of the conditions {listing(conditions)} in networks.compare.")
    if wishes.change and len(cohort.groups) < 2 and not wishes.outcome:
        raise InputError(
            f"subjects.change needs two groups in this study, and there is only {cohort.groups[0]}."
            " Without it, edge_changes tests each edge's change within a group."
        )
    return rows, conditions, compared or (conditions[0], conditions[1])


def _asked_conditions(
    conditions: list[str], options: NetworkOptions, wishes: DesignOptions
) -> tuple[str, str] | None:
    """The two conditions that the settings name, if they do."""
    compared = options.compare or wishes.change
    key = "networks.compare" if options.compare else "subjects.change"
    for name in compared or ():
        if name not in conditions:
            raise InputError(f"{key}: there is no condition {name!r}. {suggest(name, conditions)}")
    if wishes.change and wishes.change != compared:
        raise InputError("networks.compare and subjects.change must name the same conditions.")
    return compared


def _load(
    source: list[Recording],
    parts: np.ndarray,
    half: int | None,
    rows: list[int],
    n_samples: int,
    max_lag: int,
) -> np.ndarray:
    """The first usable samples, with a break between recordings.

    Of a first half they are the last. The two halves then meet, however long the recording is.
    """
    step = -1 if half == 0 else 1
    gap = np.full((len(rows), 1), np.nan, np.float32)
    signal = gap
    for part in parts:
        trace = source[part].trace().settled()
        first = _middle(trace) if half == 1 else 0
        last = _middle(trace) if half == 0 else trace.n_samples
        for start in range(first, last, trace.piece_samples)[::step]:
            stop = min(last, start + trace.piece_samples)
            signal = np.hstack([signal, trace.read(start, stop)[rows, ::step]])
            empty = np.asarray(np.isnan(signal).all(axis=0))
            signal = signal[:, ~(empty & np.r_[False, empty[:-1]])]  # one NaN is break enough
            _, times = te.usable_times(signal, max_lag)
            if len(times) >= n_samples:
                return signal[:, : times[n_samples - 1] + 1][:, ::step].copy()
        signal = np.hstack([signal, gap])
    return signal[:, ::step].copy()


def _middle(trace: Trace) -> int:
    """The sample that halves the signal, which may fill only part of the recording."""
    has_signal = [np.count_nonzero(~np.isnan(piece), axis=0) > 0 for piece in trace.pieces()]
    samples = np.flatnonzero(np.concatenate([[], *has_signal]))
    return int(samples[len(samples) // 2]) if len(samples) else 0


def _usable(signal: np.ndarray, max_lag: int) -> tuple[np.ndarray, int]:
    live, times = te.usable_times(signal, max_lag)
    return live, len(times)


def _theta_beta(
    source: list[Recording], rows: list[int], sfreq: float, bands: Sequence[PassBand]
) -> np.ndarray:
    """(recording, channel)."""
    ratios = np.empty((len(source), len(rows)))
    for number, recording in enumerate(source):
        for column, row in enumerate(rows):
            spectrum = mean_spectrum(Trace.of(recording.read(range(row, row + 1))), sfreq)
            ratios[number, column] = relative_power(*spectrum, bands[number])["theta_beta_ratio"][0]
    return ratios
