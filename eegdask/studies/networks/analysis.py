"""A network for each subject and condition, and what groups have in common."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.options import refuse_unknown
from eegdask.corpus.access import Recording, recordings, shipped
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import channel_numbers, has_conditions, subject_seed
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
        `compare` the two conditions. A network uses `max_samples` samples. `min_support` is the
        share of a group that makes an edge common.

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
    networks, ratios = dask.compute(*_jobs(cohort, rows, conditions, options, shuffling.seed))
    networks = _usable_networks(networks, who, channels, options.max_samples)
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


def _jobs(
    cohort: Cohort, rows: list[int], conditions: list[str], options: NetworkOptions, seed: int
) -> tuple[dict[tuple[int, str], Any], list[Any]]:
    """Delayed: each subject's network in each condition, and its theta/beta ratios."""
    sources = recordings(cohort.corpus)
    sfreq = cohort.corpus.attrs["sfreq"]
    ratio_rows = [row for row, name in enumerate(cohort.channels) if name in _RATIO_CHANNELS]
    search = options.search
    networks = {}
    ratios = []
    for number, subject in enumerate(cohort.subjects["subject"]):
        table = cohort.rows_of(range(number, number + 1))
        source = shipped([sources[row] for row in table.index])
        of_subject = subject_seed(seed, subject)
        ratios.append(dask.delayed(_theta_beta)(source, ratio_rows, sfreq))
        for place, condition in enumerate(conditions):
            half = place if tuple(conditions) == HALVES else None
            wanted = table["condition"] == condition if half is None else np.ones(len(table))
            signal = dask.delayed(_load)(source, np.flatnonzero(wanted), half, rows, options)
            edges = te.network(signal, len(rows), options.max_samples, search, of_subject)
            networks[number, condition] = edges, dask.delayed(_usable)(signal, options.max_lag)
    return networks, ratios


def _usable_networks(
    inferred: dict[tuple[int, str], Any], who: pd.DataFrame, channels: list[str], wanted: int
) -> groups.Networks:
    networks = {}
    for key, (edges, (live, n_samples)) in inferred.items():
        if n_samples >= te.FEWEST_SAMPLES and len(live) > 1:
            with_signal = [channels[row] for row in live]
            networks[key] = groups.Network(te.named(edges, channels), with_signal, n_samples)
    if not networks:
        raise InputError("No subject has enough unbroken samples for a network.")
    none = [key for key in inferred if key not in networks]
    short = [key for key, network in networks.items() if network.n_samples < wanted]
    for text, keys in (
        ("Too few unbroken samples for a network, so no score", none),
        (f"Fewer than {wanted:,} samples, which find fewer links", short),
    ):
        if names := [f"{who['subject'][row]} ({condition})" for row, condition in keys]:
            warn(f"{text}: {listing(names)}.")
    return networks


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
    options: NetworkOptions,
) -> np.ndarray:
    """The first `max_samples` usable samples, with a break between recordings."""
    gap = np.full((len(rows), 1), np.nan, np.float32)
    signal = gap
    for part in parts:
        trace = source[part].trace().settled()
        first = _middle(trace) if half == 1 else 0
        last = _middle(trace) if half == 0 else trace.n_samples
        for start in range(first, last, trace.piece_samples):
            stop = min(last, start + trace.piece_samples)
            signal = np.hstack([signal, trace.read(start, stop)[rows]])
            empty = np.asarray(np.isnan(signal).all(axis=0))
            signal = signal[:, ~(empty & np.r_[False, empty[:-1]])]  # one NaN is break enough
            _, times = te.usable_times(signal, options.max_lag)
            if len(times) >= options.max_samples:
                return signal[:, : times[options.max_samples - 1] + 1].copy()
        signal = np.hstack([signal, gap])
    return signal


def _middle(trace: Trace) -> int:
    """The sample that halves the signal, which may fill only part of the recording."""
    has_signal = [np.count_nonzero(~np.isnan(piece), axis=0) > 0 for piece in trace.pieces()]
    samples = np.flatnonzero(np.concatenate([[], *has_signal]))
    return int(samples[len(samples) // 2]) if len(samples) else 0


def _usable(signal: np.ndarray, max_lag: int) -> tuple[np.ndarray, int]:
    live, times = te.usable_times(signal, max_lag)
    return live, len(times)


def _theta_beta(source: list[Recording], rows: list[int], sfreq: float) -> np.ndarray:
    """(recording, channel)."""
    ratios = np.empty((len(source), len(rows)))
    for number, recording in enumerate(source):
        for column, row in enumerate(rows):
            spectrum = mean_spectrum(Trace.of(recording.read(range(row, row + 1))), sfreq)
            ratios[number, column] = relative_power(*spectrum)["theta_beta_ratio"][0]
    return ratios
