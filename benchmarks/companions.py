"""The kernels of the companion studies on one core, each beside a peer.

Name some of CASES to run only those.
"""

import os
import sys
import tempfile
import tracemalloc
from pathlib import Path

import antropy
import dask
import numpy as np
from common import cohort_folder, one_core, python, released, seconds, show
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import eegdask as ed
from eegdask.engine.patterns import Patterns
from eegdask.studies.band_sequences.study import EDGES, Sequences
from eegdask.studies.networks.information import KSG
from eegdask.studies.networks.settings import SearchOptions
from eegdask.studies.networks.transfer_entropy import links_into

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from naive_information import LeastSquares, ksg_with_trees

rng = np.random.default_rng(0)
# Prints the links into B, and their CPU seconds. The short search before it loads the kernels.
KSG_SEARCH = """
import importlib, sys, time
import numpy as np
search = importlib.import_module(sys.argv[1] + ".transfer_entropy")
data = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1).T
options = search.SearchOptions(estimator="ksg")
search.links_into(data[:, :50], 1, options, 0)
started = time.process_time()
_, links = search.links_into(data, 1, options, 0)
print([(source, lags, f"{te:.9f}", f"{p:.9f}") for source, _, _, te, p, _, lags in links])
print(time.process_time() - started)
"""


def compare(what, ours, peer, target):
    ours, peer = seconds(ours, 7), seconds(peer)
    show(
        f"{what}: {ours * 1e3:.1f} ms against {peer * 1e3:,.0f} ms",
        f"{peer / ours:.0f}x",
        f"at least {target}x",
    )


def approximate_matching(length=6):
    hz, options = rng.integers(1, 16, (121, 280)).astype("f4"), Sequences()
    windows = np.lib.stride_tricks.sliding_window_view(hz, length, axis=1)
    chosen = windows[:, :8].reshape(-1, length)
    patterns = Patterns.parse([ed.encode(np.r_[EDGES, one])[0] for one in chosen], 0)
    subjects, labelled = [[one] for one in options.pieces(hz)], options.configurations(128)[0]
    labels = np.searchsorted(EDGES, windows).astype("u1")
    ranks = np.apply_along_axis(lambda w: np.unique(w, return_inverse=True)[1], 2, windows).astype(
        "u1"
    )
    wanted = list(
        zip(labels[:, :8].reshape(-1, length), ranks[:, :8].reshape(-1, length), strict=True)
    )

    def scan():
        return np.array(
            [(((labels == a).sum(2) >= 5) & ((ranks == b).sum(2) >= 5)).any(1) for a, b in wanted]
        ).T

    assert (scan() == labelled.loosely_shown(patterns, subjects)).all()
    compare("80% match, numpy scan", lambda: labelled.loosely_shown(patterns, subjects), scan, 20)


def entropy():
    x = rng.normal(size=5000)
    antropy.app_entropy(x[:100], 3)
    compare(
        "ApEn, antropy", lambda: ed.approximate_entropy(x), lambda: antropy.app_entropy(x, 3), 30
    )
    for n in (5000, 50000):
        tracemalloc.start()
        ed.approximate_entropy(rng.normal(size=n))
        show(
            f"  memory at {n:,} samples",
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB",
            "linear",
        )
        tracemalloc.stop()


def networks():
    data = lfilter([1], [1, -0.4], rng.normal(size=(13, 2560)))
    for target in range(1, 13):
        data[target] += 0.4 * np.roll(data[rng.integers(target)], rng.integers(1, 6))

    def by_least_squares():
        return [links_into(data, target, SearchOptions(), 0, LeastSquares) for target in range(13)]

    compare(
        "Gaussian network, least squares",
        lambda: ed.transfer_entropy_network(data),
        by_least_squares,
        50,
    )
    rows, shuffles = rng.normal(size=(4, 500)), np.array([rng.permutation(500) for _ in range(200)])
    estimator = KSG(rows, shuffles)

    def with_trees():
        return [ksg_with_trees(rows[:1, order], rows[3:], rows[1:3]) for order in shuffles]

    compare(
        "KSG permutation test, cKDTree", lambda: estimator.joint_null([0], [1, 2]), with_trees, 10
    )


def ksg_search():
    table = cohort_folder().parents[1].resolve() / "expected/var5.csv"
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}

    def search(package, code):
        links, cpu = python("-c", KSG_SEARCH, package, table, env=env, cwd=code).splitlines()
        return links, float(cpu)

    with tempfile.TemporaryDirectory() as scratch:
        links_before, before = search("eegdask.networks", released(scratch))
    links, now = search("eegdask.studies.networks", Path(__file__).parents[1])
    assert links == links_before, (links, links_before)
    show(
        f"KSG search of var5's B, 0.1.0: {now:.1f} s against {before:.1f} s",
        f"{before / now:.1f}x",
        "at least 4x",
    )


CASES = {case.__name__: case for case in (approximate_matching, entropy, networks, ksg_search)}

if __name__ == "__main__":
    one_core()
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        for name in sys.argv[1:] or CASES:
            CASES[name]()
