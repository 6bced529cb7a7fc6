import json

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from naive_information import LeastSquares, ksg_with_trees, naive_links
from pages import opened
from scipy.signal import lfilter
from writers import raw_of

import eegdask as ed
from eegdask.studies.networks.gaussian import Gaussian, SharedShuffles, SharingGaussian
from eegdask.studies.networks.information import ksg
from eegdask.studies.networks.settings import SearchOptions
from eegdask.studies.networks.transfer_entropy import links_into, links_into_all


def links(table):
    return sorted(table[["source", "target", "lag"]].itertuples(index=False, name=None))


def test_var5_equals_idtxl(outside_data):
    data = pd.read_csv(outside_data / "expected/var5.csv")
    expected = json.loads((outside_data / "expected/var5.json").read_text())
    for case in expected["cmi"]["cases"]:
        times = np.arange(case["t_start"], case["t_stop"])
        parts = (case["source"], [case["target"]], case["conditional"])
        arrays = [[data[node].to_numpy()[times - lag] for node, lag in part] for part in parts]
        for estimator in ("gaussian", "ksg"):
            got = ed.conditional_mutual_information(*arrays, estimator=estimator)
            assert got == pytest.approx(case[estimator], abs=1e-9)
    graph = ed.to_networkx(ed.transfer_entropy_network(data.to_numpy().T), list(data))
    assert graph.number_of_edges() == 6
    for link in expected["idtxl_gaussian"]["links"]:
        edge = graph[link["source"]][link["target"]]
        assert (edge["lag"], edge["te"]) == (
            link["lag"],
            pytest.approx(link["link_te_nats"], abs=1e-9),
        )


@given(
    seed=st.integers(0, 999),
    n=st.integers(8, 60),
    sizes=st.tuples(st.integers(1, 3), st.integers(0, 3)),
)
def test_ksg_equals_the_oracle(seed, n, sizes):
    rng = np.random.default_rng(seed)
    sources, y, z = (
        rng.normal(size=(3, sizes[0], n)),
        rng.normal(size=(1, n)),
        rng.normal(size=(sizes[1], n)),
    )
    np.testing.assert_allclose(
        ksg(sources, y, z), [ksg_with_trees(x, y, z) for x in sources], atol=1e-9
    )


@pytest.mark.parametrize("n_given", [0, 2])
def test_ksg_equals_the_oracle_over_several_blocks_and_at_any_scale(n_given):
    rng = np.random.default_rng(0)
    rows = rng.standard_cauchy((71 + n_given, 101))
    rows[:, :40] *= 1e-9  # these share the innermost shell
    sources = rows[:70, None]
    target = rows[70:71]
    given = rows[71:]
    checked = [0, 31, 63, 64, 69]
    expected = [ksg_with_trees(x, target, given) for x in sources[checked]]
    np.testing.assert_allclose(ksg(sources, target, given)[checked], expected, atol=1e-9)


@pytest.mark.parametrize("noise", [1, 1e-4], ids=["noisy", "nearly determined"])
@pytest.mark.parametrize("is_shared", [False, True])
def test_gaussian_nulls_equal_least_squares(noise, is_shared):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(7, 7)) @ rng.normal(size=(7, 200))
    rows[5] = rows[3] - rows[4]  # as after ICA, a direction is empty
    rows[6] = rows[0] + rows[1] + noise * rng.normal(size=200)
    shuffles = np.array([rng.permutation(200) for _ in range(20)])
    naive = LeastSquares(rows, shuffles)
    ours = Gaussian(rows, shuffles)
    if is_shared:
        ours = SharingGaussian(SharedShuffles(rows, 6, shuffles), 0)
    for known in ([], [0], [0, 1], [1], [1, 0, 2]):  # each adds to the one before, or starts anew
        for name, arguments in (
            ("candidates", ([3, 4, 5], known)),
            ("strongest_null", ([3, 4, 5], known, slice(2, 15))),
            ("joint_null", ([3, 5], known)),
        ):
            expected = getattr(naive, name)(*arguments)
            np.testing.assert_allclose(getattr(ours, name)(*arguments), expected, atol=1e-6)


def chain(seed=0, n=1500):
    """0 drives 1, which drives 2; 0 also drives 3."""
    data = lfilter([1], [1, -0.4], np.random.default_rng(seed).normal(size=(4, n)))
    for source, target, lag in ((0, 1, 2), (1, 2, 1), (0, 3, 3)):
        data[target] += lfilter([0] * lag + [0.6], [1, -0.4], data[source])
    return data


def with_a_decoy(n=400):
    """0 and 1 drive 3, 1 at two lags. 2 is their noisy sum, so it is chosen first and must go."""
    data = np.random.default_rng(0).normal(size=(4, n))
    data[2] = data[0] + data[1] + 0.5 * data[2]
    data[3, 3:] += data[0, 2:-1] + data[1, 2:-1] + 0.3 * data[1, :-3]
    return data


@pytest.mark.parametrize(
    ("data", "planted"),
    [(chain(1, 400), [(0, 1, 2), (0, 3, 3), (1, 2, 1)]), (with_a_decoy(), [(0, 3, 1), (1, 3, 1)])],
    ids=["chain", "decoy"],
)
def test_the_gaussian_search_equals_one_by_least_squares(data, planted):
    options = {"max_lag": 3, "n_permutations": 50, "alpha": 0.05, "seed": 0}
    naive = pd.DataFrame(row for at in range(4) for row in naive_links(data, at, **options))
    ours = ed.transfer_entropy_network(data, **options)
    pd.testing.assert_frame_equal(ours, naive, check_dtype=False, rtol=1e-6, atol=1e-12)
    assert links(ours) == planted


def test_targets_that_share_their_shuffles_get_the_links_that_they_get_alone():
    data = np.vstack([np.zeros(400), chain(2, 400)])
    data[2, 100] = np.nan
    options = SearchOptions(max_lag=3, n_permutations=50)
    for target, (p, rows) in enumerate(links_into_all(data, options, 0)):
        p_alone, rows_alone = links_into(data, target, options, 0)
        assert p == pytest.approx(p_alone, nan_ok=True)
        assert rows == [pytest.approx(row) for row in rows_alone]


def test_a_network_too_large_to_share_its_shuffles():
    data = np.random.default_rng(0).normal(size=(2, 400))
    data[1, 60:] += data[0, :-60]
    assert links(ed.transfer_entropy_network(data, max_lag=64, n_permutations=1100)) == [(0, 1, 60)]


def test_indirect_and_common_driver_links_are_not_reported(client):
    assert links(ed.transfer_entropy_network(chain(), alpha=0.01)) == [
        (0, 1, 2),
        (0, 3, 3),
        (1, 2, 1),
    ]


def test_lags_never_cross_a_break_and_odd_channels_do_no_harm():
    epochs = np.random.default_rng(0).normal(size=(300, 2, 4))
    epochs[1:, 1, 0] = 3 * epochs[:-1, 0, -1]
    assert (0, 1, 1) in links(ed.transfer_entropy_network(np.hstack(list(epochs)), max_lag=1))
    assert ed.transfer_entropy_network(epochs, max_lag=1, alpha=0.01).empty
    data = chain()
    data[1, 700] = np.nan
    odd = np.vstack([data[:2], np.zeros(1500), np.full(1500, np.nan), data[0]])
    assert [link[1:] for link in links(ed.transfer_entropy_network(odd, alpha=0.01))] == [(1, 2)]


@pytest.mark.parametrize("quantised", [False, True])
def test_ksg_finds_a_quadratic_coupling_that_the_gaussian_misses(quantised):
    data = np.random.default_rng(2).uniform(-2, 2, (2, 500))
    data[1, 2:] += data[0, :-2] ** 2
    data = (2 * data).round() if quantised else data
    assert ed.transfer_entropy_network(data, alpha=0.01).empty
    assert links(ed.transfer_entropy_network(data, "ksg", alpha=0.01)) == [(0, 1, 2)]


@pytest.mark.parametrize(("estimator", "n_targets"), [("gaussian", 300), ("ksg", 60)])
@pytest.mark.slow
def test_false_links_stay_within_the_level(estimator, n_targets):
    options = SearchOptions(estimator=estimator, n_permutations=59, max_lag=3)
    noises = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(n_targets, 3, 250)))
    false = sum(bool(links_into(data, 0, options, seed)[1]) for seed, data in enumerate(noises))
    assert false <= 0.05 * n_targets + 2.4 * np.sqrt(0.05 * n_targets)


def graph(*edges):
    rows = [(*text.split(), te, p[0] if p else 0.005) for text, te, *p in edges]
    return pd.DataFrame(rows, columns=["source", "target", "te", "p"])


def edits(first, second):
    found = ed.simbrainnet(first, second)
    return found.score, list(found.operations.itertuples(index=False, name=None))


def test_simbrainnet_with_equal_sizes():
    first, second = graph(("Fp1 O1", 3), ("Pz O1", 1)), graph(("Fp2 O1", 5), ("P5 O1", 2))
    # Fp1 (3) meets Fp2 (5) in its region. Pz (1) has the neighbours P5 (2) and O1 (7).
    steps = [("substitution", "Fp1", "Fp2", 2), ("substitution", "Pz", "P5", 1)]
    assert edits(first, second) == (3, steps)
    assert ed.simbrainnet(first, graph(("Fp1 O1", 2), ("O1 Pz", 1)))[:2] == (0, 2 / 5)


def test_simbrainnet_with_an_even_difference():
    small = graph(("Fp1 Pz", 4), ("O2 Pz", 1, 0.03), ("F1 Fp1", 9, 0.03))
    large = graph(("Fp1 Pz", 4), ("O1 O2", 2), ("O2 Pz", 3))
    # Inserting O2 (1) beats deleting (2). Then O1, the weakest neighbour, inherits O2.
    # O2 (1) is then only in the first graph, and its closest partner is O1 (3).
    steps = [
        ("insertion", "O2", "", 1),
        ("deletion", "O2", "O1", 2),
        ("substitution", "O2", "O1", 2),
    ]
    assert edits(small, large) == (5, steps)


def test_simbrainnet_with_an_odd_difference():
    large = graph(("Fp1 P5", 4), ("P5 F2", 2))
    # No edge joins neighbours, so F2 goes (lowest degree, first by name) at its own strength.
    dear, cheap = (graph(("Fp1 P5", 4), ("F2 P5", te, 0.05)) for te in (3, 1))
    assert edits(dear, large) == (2, [("deletion", "F2", "", 2)])
    assert edits(large, cheap) == (1, [("insertion", "F2", "", 1)])
    assert ed.simbrainnet(graph(), graph())[:2] == (0, 1)
    assert ed.simbrainnet(graph(), large)[:2] == (6, 0)


NODES = ["Fp1", "Fp2", "F1", "Pz", "P5", "O1", "O2", "Cz", "E7"]
GRAPHS = st.dictionaries(
    st.sampled_from([f"{a} {b}" for a in NODES for b in NODES if a != b]),
    st.tuples(st.integers(1, 3), st.sampled_from([0.005, 0.03, 0.5])), max_size=12,
).map(lambda edges: graph(*((text, *values) for text, values in edges.items())))  # fmt: skip


@given(GRAPHS, GRAPHS)
@pytest.mark.slow
def test_simbrainnet_ends_is_deterministic_and_zero_for_the_same_graph(first, second):
    score, found = edits(first, second)
    assert (score, found) == edits(first[::-1], second[::-1])
    assert all(step[3] >= 0 for step in found) and score == sum(step[3] for step in found)
    sizes = [
        len({*own["source"], *own["target"]}) for own in (t[t["p"] < 0.01] for t in (first, second))
    ]
    assert sum(step[0] != "substitution" for step in found) == abs(sizes[0] - sizes[1])
    assert ed.simbrainnet(first, first)[:2] == (0, 1)


def test_the_pipeline_recovers_a_change_between_two_events(client, tmp_path):
    rng = np.random.default_rng(0)
    for number in range(16):
        data, during = rng.normal(size=(4, 2560)), np.arange(2560) // 128 % 2 == 1
        data[1, 1:] += 0.8 * data[0, :-1]
        data[3, 2:] += 0.8 * data[2, :-2] * during[2:] * (number < 8)
        raw = raw_of(data, ["Fp1", "Pz", "O1", "F2"]).set_annotations(
            mne.Annotations(range(20), 1, ["off", "on"] * 10)
        )
        (folder := tmp_path / "data" / "AB"[number // 8]).mkdir(parents=True, exist_ok=True)
        raw.save(folder / f"s{number}_raw.fif", verbose="error")
    settings = {"preprocess": False, "input.conditions": {"off": "off", "on": "on"}}
    results = ed.run("networks", data=tmp_path / "data", out=tmp_path / "out", settings=settings)
    changed = results.table("edge_changes").query("p_fwer <= 0.05")
    assert changed[["source", "target", "group"]].values.tolist() == [["O1", "F2", "A"]]
    common = results.table("mean_networks").query("common")
    assert (
        len(common) == 5
        and results.table("score_tests").set_index("measure").loc["score", "p"] < 0.01
    )
    with opened(results) as page:
        assert "O1 to F2 in A" in page.inner_text("#summary")
    with pytest.warns(ed.AnalysisWarning, match="two halves"):
        halves = ed.compare_networks(
            ed.open_corpus(tmp_path / "out/corpus.zarr").isel(recording=[0, 2, 30])
        )
    assert set(halves["edges"]["condition"]) == {"first half", "second half"}


def test_halves_follow_the_signal_and_an_absent_channel_is_not_a_missing_link():
    arrays = [
        np.pad(chain(seed, 600), ((0, 0), (0, 700)), constant_values=np.nan) for seed in range(4)
    ]
    arrays[0][0] = np.nan
    corpus = ed.from_arrays(arrays, sfreq=128, groups=list("aabb"))
    with pytest.warns(ed.AnalysisWarning, match="two halves|Fewer than 2,560"):
        tables = ed.compare_networks(corpus)
    assert tables["scores"]["n_samples"].tolist() == [295] * 4
    link = tables["mean_networks"].query("source == 'ch1' and target == 'ch2'")
    assert link["support"].tolist() == [1] * 4
    with pytest.raises(ed.InputError, match="99 to 10,000"):
        ed.compare_networks(corpus, n_surrogates=50)
