"""The intervals of discover's sizes, false findings among relatives, and partial replication.

Name parts to run only those: coverage, relatives, partial_replication.
"""

import sys
from functools import cache, partial
from multiprocessing import get_context

import changes
import numpy as np
from calibration import shares
from changes import people
from common import serial, show
from discover_steps import QUESTIONS, findings, plan_of, replicated_findings, tallied
from scipy.signal import lfilter

import eegdask as ed
from eegdask.stats.places import sum_squares
from eegdask.stats.sizes import estimate_size
from eegdask.studies.discover.questions import make_places
from eegdask.studies.discover.replication.findings import Frozen

N_COHORTS = 200
SIZES = ((10, 10), (10, 50), (30, 30), (200, 200), (1000, 1000))
CHANNELS = ["Fz", "C3", "O1"]
SAMPLES = 2560


@cache
def children():
    """Band-passed, in three channels."""
    cohort = people("adhd-children")
    rows = [cohort.channels.index(name) for name in CHANNELS]
    return [changes.band_passed(array[rows], 128) for array in cohort.arrays]


def corpus_of(arrays, sizes, **options):
    groups = np.repeat(["A", "B"], sizes)
    return ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, groups=groups, **options)


POPULATIONS = {
    "no difference": changes.unchanged,
    "a little slowing": partial(changes.slowing, factor=1.05),
    "more alpha": partial(changes.alpha, factor=1.6),
    "a sawtooth": partial(changes.sawtooth, size=1, hz=6),
}


@cache
def population(source, name):
    """The tallies of people as side A has them and then as side B does, and the true sizes."""
    rng = np.random.default_rng(0)
    if source == "real EEG":
        plain = [x[:, at : at + SAMPLES] for x in children() for at in (0, SAMPLES, 2 * SAMPLES)]
    else:
        plain = [ed.simulate_eeg(CHANNELS, seconds=20, seed=seed) for seed in range(1000)]
    changed = [POPULATIONS[name](rng, array, CHANNELS, 128) for array in plain]
    # One signal in two groups is refused, so unchanged people are measured once and taken twice.
    arrays = plain if name == "no difference" else [*changed, *plain]
    corpus = corpus_of(arrays, [len(arrays) // 2, len(arrays) - len(arrays) // 2])
    plan, tallies = tallied(corpus)
    rows = np.arange(2 * len(plain)) % len(arrays)
    by_channel = [tally.take_rows(rows) for tally in tallies]
    by_place = {question: [] for question in QUESTIONS}
    for tally in by_channel:
        for place in make_places(tally, plan):
            a, b = np.split(place.values[:, place.is_tested, 0], 2)
            squares = (a.mean(axis=0) - b.mean(axis=0)) ** 2
            by_place[place.question].append((squares, a.var(0), b.var(0), place.weights))
    return by_channel, len(plain), by_place


def true_size(places, sizes):
    means = []
    for squares, *variances, weights in places:
        pooled = np.average(variances, axis=0, weights=np.subtract(sizes, 1))
        means.append(np.average(squares / pooled, weights=weights[weights > 0]))
    return np.sqrt(np.mean(means))


@cache
def plan_for(sizes):
    return plan_of(corpus_of(np.random.default_rng(0).normal(size=(sum(sizes), 3, 200)), sizes))


def covers(seed, source, name, sizes):
    by_channel, n, by_place = population(source, name)
    rows = np.random.default_rng(seed).integers(n, size=sum(sizes))
    rows[sizes[0] :] += n
    plan = plan_for(sizes)
    squares = [
        sum_squares(make_places(tally.take_rows(rows), plan), plan.design) for tally in by_channel
    ]
    covered = []
    for question in QUESTIONS:
        size = estimate_size(of_channel[question] for of_channel in squares)
        covered.append(size.effect_low <= true_size(by_place[question], sizes) <= size.effect_high)
    return covered


def percents(rates):
    return " ".join(f"{rate:.1%}" for rate in rates)


def coverage(pool):
    rates = []
    for source in ("simulated", "real EEG"):
        for name in POPULATIONS:
            for sizes in SIZES:
                rates.append(shares(pool, covers, N_COHORTS, source, name, sizes))
                show("{}, {}: {} v {}".format(source, name, *sizes), percents(rates[-1]))
    show("lowest coverage", percents(np.min(rates, axis=0)), "at least 90%")
    show("mean coverage", percents(np.mean(rates, axis=0)))


def among_relatives(seed, family_sizes, n_families, mixed, related, planted=False):
    """Relatives are different stretches of one child. `mixed` families have both groups."""
    rng = np.random.default_rng(seed)
    members = []
    for family, child in enumerate(rng.permutation(len(children()))[: sum(n_families)]):
        for member in range(rng.choice(family_sizes)):
            in_a = member % 2 == 0 if rng.random() < mixed else family < n_families[0]
            array = children()[child][:, member * 1280 : (member + 1) * 1280]
            if planted and in_a:
                array = changes.slowing(rng, array, CHANNELS, 128, 1.4)
            members.append((not in_a, family, array))
    in_b, families, arrays = zip(*sorted(members, key=lambda member: member[:2]), strict=True)
    corpus = corpus_of(arrays, np.bincount(in_b), covariates={"family": families})
    return findings(*tallied(corpus, seed, related=related))


def relatives(pool):
    cases = {
        "20 pairs": ([2], (10, 10), 0),
        "8 v 24 families of 1 to 5": ([1, 2, 3, 4, 5], (8, 24), 0),
        "the same, some in both groups": ([1, 2, 3, 4, 5], (8, 24), 0.2),
    }
    for name, case in cases.items():
        for related in ("family", None):
            rates = shares(pool, among_relatives, N_COHORTS, *case, related)
            show(f"{name}, related={related}", percents(rates), "at most 9%" if related else "")
        rates = shares(pool, among_relatives, N_COHORTS // 4, *case, "family", True)
        show(f"{name}: power for a slowing", percents(rates))


def study(seed, has_alpha, has_others, sizes=(15, 30)):
    """Side A may have more alpha in O1, and two other channels that are far smoother."""
    rng = np.random.default_rng(seed)
    chosen = rng.permutation(len(children()))[: sum(sizes)]
    arrays = [children()[child][:, :SAMPLES].copy() for child in chosen]
    for array in arrays[: sizes[0]]:
        array[2] += has_alpha * changes.band_passed(array[2], 128, (8, 13))
        if has_others:
            array[:2] = lfilter([1], [1, -0.8], array[:2])
    return corpus_of(arrays, sizes)


@cache
def first_study():
    return Frozen.of(ed.discover(study(0, True, True, (30, 30)), audit=False))


def replicated(seed, has_alpha):
    """Whether alpha in O1 holds; and for shape and spectrum, whether anything passes."""
    corpus = study(seed, has_alpha, False)
    table = replicated_findings(corpus, first_study(), seed)
    alpha = table.query("channel == 'O1' and band == 'alpha'")["verdict"].item() == "holds"
    passing = table[table["verdict"].isin(["holds", "reversed"])]
    others = (passing["channel"].isin(CHANNELS[:2])).any()
    return [alpha, *(name in set(passing["question"]) for name in QUESTIONS[:2]), others]


def partial_replication(pool):
    print("Shares are of: alpha in O1; anything in shape; in the spectrum; in the other channels.")
    show("only alpha carries over", percents(shares(pool, replicated, N_COHORTS, True)), "90%")
    show("nothing does", percents(shares(pool, replicated, 2 * N_COHORTS, False)), "5%")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, relatives, partial_replication)}
    serial()
    children()
    with get_context("fork").Pool(2) as workers:
        for name in sys.argv[1:] or parts:
            parts[name](workers)
