"""A network for each subject and condition, and what groups have in common."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, Each, gather
from eegdask.compute.recordings import map_recordings, ship
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import channel_numbers, has_conditions, subject_seed
from eegdask.corpus.origins import PassBand, pass_bands
from eegdask.corpus.spectra import mean_spectrum, relative_power
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.results.tables import Tables
from eegdask.stats.designs.design import DesignOptions
from eegdask.studies.networks import groups
from eegdask.studies.networks import transfer_entropy as te
from eegdask.studies.networks.settings import NetworkOptions
from eegdask.study.context import Context
from eegdask.study.tests import Measured

HALVES = ("first half", "second half")
_TESTED = ["score", "jaccard", "edges", "theta_beta_ratio"]
_RATIO_CHANNELS = ("Fp1", "F1", "Fp2")


class Inferred(NamedTuple):
    """Every subject's networks and scores, which the tables and the test share."""

    cohort: Cohort
    channels: list[str]
    compared: tuple[str, str]
    networks: groups.Networks
    ratios: list[np.ndarray]  # each subject's theta/beta, as (recording, channel)
    scores: pd.DataFrame
    operations: pd.DataFrame


def _infer(context: Context) -> Inferred:
    cohort, options = Cohort(context.cleaned), context.settings.networks
    rows, conditions, compared = plan_networks(context)
    if compared == HALVES:
        warn("There is a single condition, so the two halves of each recording are compared.")
    channels = [cohort.channels[row] for row in rows]
    networks = _networks(cohort, rows, conditions, options, context.settings.seed)
    ratios = _theta_beta_ratios(cohort)
    who = cohort.subjects[["subject", "group"]]
    scores, operations = groups.scores(networks, who, channels, compared)
    scores["theta_beta_ratio"] = [_mean(of_subject) for of_subject in ratios]
    return Inferred(cohort, channels, compared, networks, ratios, scores, operations)


def network_tables(context: Context) -> Tables:
    cohort, channels, compared, networks, _, scores, operations = context.once(_infer)
    who = cohort.subjects[["subject", "group"]]
    means = groups.mean_networks(networks, who, channels)
    is_common = means["support"] >= context.settings.networks.min_support - 1e-9
    return {
        "edges": _edge_table(networks, who),
        "mean_networks": means.assign(common=is_common),
        "scores": scores,
        "operations": operations,
        "edge_changes": groups.edge_changes(networks, who, channels, compared, context.shuffling),
    }


def _mean(ratios: np.ndarray) -> float:
    """Average the ratios that are not NaN, of which there may be none."""
    return pd.Series(np.ravel(ratios), dtype=float).mean()


def _edge_table(networks: groups.Networks, who: pd.DataFrame) -> pd.DataFrame:
    tables = [network.edges for network in networks.values()]
    labels = who.loc[[row for row, _ in networks]]
    labels = labels.assign(condition=[condition for _, condition in networks])
    of_edge = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return labels.iloc[of_edge].reset_index(drop=True).join(pd.concat(tables, ignore_index=True))


def tested_values(context: Context) -> Measured:
    """Give each recording its subject's scores, or with a change those of its own condition."""
    cohort, _, _, networks, ratios, scores, _ = context.once(_infer)
    subject_of = np.repeat(scores.index, cohort.subjects["n_recordings"])
    values = scores.loc[subject_of, _TESTED].set_axis(cohort.table.index)
    if context.settings.subjects.change:
        conditions = cohort.table["condition"]
        keys = zip(subject_of, conditions, strict=True)
        values["edges"] = [len(networks[key].edges) if key in networks else np.nan for key in keys]
        values["theta_beta_ratio"] = pd.DataFrame(np.vstack(ratios), values.index).mean(axis=1)
        # These two already measure how far the second condition is from the first.
        values.loc[conditions == scores["first"].iloc[0], ["score", "jaccard"]] = 0
    return Measured(values.sort_index().to_numpy(float), pd.DataFrame({"measure": _TESTED}))


def _theta_beta_ratios(cohort: Cohort) -> list[np.ndarray]:
    """Return each subject's ratios, as (recording, channel)."""
    rows = [row for row, name in enumerate(cohort.channels) if name in _RATIO_CHANNELS]
    measure = partial(_theta_beta, rows, cohort.corpus.attrs["sfreq"])
    ratios = np.array(map_recordings(measure, recordings(cohort.corpus), pass_bands(cohort.corpus)))
    return np.split(ratios[cohort.table.index], cohort.first_rows[1:-1])


def _signals(
    cohort: Cohort, rows: list[int], conditions: list[str], options: NetworkOptions, n_samples: int
) -> Blocks[np.ndarray]:
    """Load so many usable samples, or all there are, for each subject and then each condition."""
    sources = recordings(cohort.corpus)
    tables = [cohort.rows_of(range(number, number + 1)) for number in range(len(cohort.subjects))]
    parts, halves = [], []
    for table, (place, condition) in product(tables, enumerate(conditions)):
        half = place if tuple(conditions) == HALVES else None
        parts.append(
            np.flatnonzero(table["condition"] == condition if half is None else np.ones(len(table)))
        )
        halves.append(half)
    subjects = ship([sources[row] for row in table.index] for table in tables)
    repeated = subjects.take(np.arange(len(tables)).repeat(len(conditions)))
    return repeated.map(_load, Each(parts), Each(halves), rows, n_samples, options.max_lag)


def _networks(
    cohort: Cohort, rows: list[int], conditions: list[str], options: NetworkOptions, seed: int
) -> groups.Networks:
    """Infer every network from equally many samples, since more samples find more links."""
    who = cohort.subjects
    most = _signals(cohort, rows, conditions, options, options.max_samples)
    keys = list(product(range(len(who)), conditions))
    usable = dict(zip(keys, most.map(_usable, options.max_lag).gather(), strict=True))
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
    for key, signal in zip(
        keys, _signals(cohort, rows, conditions, options, n_samples), strict=True
    ):
        if n_usable[key] >= n_samples:
            own_seed = subject_seed(seed, who["subject"][key[0]])
            jobs[key] = te.network(signal, len(rows), n_samples, options.search, own_seed)
    channels = [cohort.channels[row] for row in rows]
    return {
        key: groups.Network(
            te.named(edges, channels), [channels[row] for row in usable[key][0]], n_samples
        )
        for key, edges in gather(jobs).items()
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


def plan_networks(context: Context) -> tuple[list[int], list[str], tuple[str, str]]:
    """Return the channels' rows, all conditions, and the two that are scored."""
    cohort, options = Cohort(context.cleaned), context.settings.networks
    wishes = context.settings.subjects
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


def _theta_beta(rows: list[int], sfreq: float, recording: Recording, band: PassBand) -> list[float]:
    traces = (Trace.of(recording.read(range(row, row + 1))) for row in rows)
    return [relative_power(*mean_spectrum(of, sfreq), band)["theta_beta_ratio"][0] for of in traces]
