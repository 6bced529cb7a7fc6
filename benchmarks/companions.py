"""The kernels of the companion studies on one core, each beside a plain peer."""

import sys
import tracemalloc
from pathlib import Path

import antropy
import dask
import numpy as np
from common import one_core, seconds, show
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import eegdask as ed
from eegdask.engine.patterns import Patterns
from eegdask.studies.band_sequences.analysis import EDGES, Sequences
from eegdask.studies.networks.information import KSG
from eegdask.studies.networks.settings import SearchOptions
from eegdask.studies.networks.transfer_entropy import links_into

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from naive_information import LeastSquares, ksg_with_trees

rng = np.random.default_rng(0)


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


if __name__ == "__main__":
    one_core()
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        approximate_matching()
        entropy()
        networks()
