"""`compare`, on features and on anyone's table."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, stats

import eegdask as ed
from eegdask.corpus.montage import neighbours

CHANNELS = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


def array_of(values, groups, **columns):
    labels = {"subject": [f"s{n:03}" for n in range(len(values))], "group": groups} | columns
    coords = {name: ("recording", np.array(column)) for name, column in labels.items()}
    channels = CHANNELS[: values.shape[1]]
    return xr.DataArray(values, {**coords, "channel": channels}, ("recording", "channel"), "x")


@pytest.fixture
def planted():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 19))
    values[:25, [13, 14, 17, 18]] += 0.9
    values[:25, [0, 2]] -= 0.8
    return array_of(values, ["A"] * 25 + ["B"] * 25, age=rng.uniform(6, 12, 50))


@pytest.mark.slow
def test_clusters_agree_with_mne(planted):
    info = mne.create_info(CHANNELS, 128, "eeg").set_montage("spherical_1005")
    theirs = mne.channels.find_ch_adjacency(info, "eeg")[0].toarray() & ~np.eye(19, dtype=bool)
    assert (theirs == neighbours(CHANNELS)).mean() > 0.97  # a square has two diagonals
    _, clusters, p_values, _ = mne.stats.permutation_cluster_test(
        [planted.values[:25], planted.values[25:]],
        threshold=stats.t.ppf(0.975, 48),
        stat_fun=mne.stats.ttest_ind_no_p,
        adjacency=sparse.coo_array(neighbours(CHANNELS)),
        n_permutations=3000,
        seed=0,
    )
    tests = ed.compare(planted, n_permutations=3000)["tests"]
    assert tests["cluster"].max() == len(clusters) > 1
    for (members,), p in zip(clusters, p_values, strict=True):
        number = tests["cluster"][members[0]]
        assert tests.index[tests["cluster"] == number].tolist() == sorted(members)
        assert tests["p_cluster"][members[0]] == pytest.approx(p, abs=0.01 + 0.15 * p)
    assert (tests.loc[tests["cluster"] == 0, "p_cluster"] == 1).all()


def test_each_value_has_welchs_t_and_its_direction(planted):
    results = ed.compare(planted)
    tests = results["tests"].set_index("channel")
    expected = stats.ttest_ind(planted[:25], planted[25:], equal_var=False)
    np.testing.assert_allclose(tests["t"], expected.statistic)
    np.testing.assert_allclose(tests["p"], expected.pvalue, rtol=0.2)
    assert tests.loc[["Pz", "Fp1"], "more_in"].tolist() == ["A", "B"]
    assert results["overall_tests"]["p"].item() <= tests["p_fwer"].min() < 0.05
    assert results["overall_tests"]["effect"].item() == pytest.approx(0.49, abs=0.15)


def test_a_long_table_a_wide_table_and_an_array_give_the_same_tests(planted):
    expected = ed.compare(planted, covariates="age")["tests"].set_index("channel")
    long = planted.to_dataframe().reset_index().drop(columns="recording").sample(frac=1)
    wide = long.pivot(index=["subject", "group", "age"], columns="channel", values="x")
    for table in (long, long.astype({"group": "category"}), wide):
        tests = ed.compare(table, covariates="age")["tests"].set_index("channel").loc[CHANNELS]
        numbers = ["t", "p", "p_fwer", "q", "p_cluster", "hedges_g"]
        np.testing.assert_allclose(tests[numbers], expected[numbers])
    assert set(ed.compare(long)["tests"]["measure"]) == {"x"}  # age is no measure of a channel


def test_a_change_in_a_table_is_a_paired_test():
    rng = np.random.default_rng(1)
    before = rng.normal(size=12) * 5
    after = before + rng.normal(1, 0.6, 12)
    table = pd.DataFrame({"subject": [*range(12)] * 2, "visit": ["pre"] * 12 + ["post"] * 12})
    tests = ed.compare(table.assign(x=np.r_[before, after]), change=("pre", "post"))["tests"]
    assert tests["t"].item() == pytest.approx(stats.ttest_rel(after, before).statistic)
    assert tests["more_in"].item() == "post" and tests["p_fwer"].item() < 0.01


def test_an_outcome_is_found_and_a_covariate_explains_a_difference_away():
    rng = np.random.default_rng(2)
    age = rng.normal(size=60) + np.repeat([1.5, 0], 30)
    table = pd.DataFrame({"subject": range(60), "group": np.repeat(["A", "B"], 30), "age": age})
    table["x"] = age + 0.5 * rng.normal(size=60)
    p = [
        ed.compare(table, values="x", **design)["overall_tests"]["p"].item()
        for design in ({}, {"outcome": "age"}, {"covariates": ["age"]})
    ]
    assert p[0] < 0.01 and p[1] < 0.01 and p[2] > 0.05


@pytest.mark.slow
def test_a_small_group_that_varies_twice_as_much_is_no_finding():
    found = []
    for seed in range(100):
        values = np.random.default_rng(seed).normal(size=(60, 19))
        values[:10] *= 2
        tests = ed.compare(array_of(values, ["A"] * 10 + ["B"] * 50), n_permutations=99)["tests"]
        found.append(tests[["p_fwer", "q", "p_cluster"]].min() <= 0.05)
    assert np.mean(found, axis=0).max() <= 0.09


def test_parts_on_a_cluster_give_the_same_tests(planted, client, monkeypatch):
    three = xr.concat([planted, planted**2, -planted], pd.Index([*"abc"], name="band"))
    expected = ed.compare(three, n_permutations=99)
    monkeypatch.setattr("eegdask.stats.columns._CELLS_A_PART", 1000)
    got = ed.compare(three.chunk(recording=10), n_permutations=99)
    for name in expected:
        pd.testing.assert_frame_equal(got[name], expected[name])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="group"), {}, "no column 'group'.* Rename the one"),
        (lambda t: t.assign(group=[None, *t["group"][1:]]), {}, "group is missing in 1 row"),
        (lambda t: t.assign(group="A"), {}, "single group"),
        (lambda t: t.assign(x="high"), {}, "no column of numbers"),
        (lambda t: t.assign(x=np.nan), {}, "every value is missing"),
        (lambda t: t, {"values": "y"}, "no column 'y'"),
        (lambda t: t, {"covariate": "age"}, "Did you mean 'covariates'"),
        (lambda t: t.to_numpy(), {}, "not ndarray"),
        (lambda t: pd.concat([t.assign(site=s) for s in "ab"]), {}, r"by=\['site'\]"),
        (lambda t: pd.concat([t.assign(hz=hz) for hz in (4, 10)]), {}, "several rows"),
        (
            lambda t: pd.concat([t.assign(epoch=n, drug=d) for n, d in enumerate("ab")]),
            {},
            "in drug",
        ),
        (lambda t: t.assign(group_a="x"), {"by": "group_a"}, "Rename yours"),
    ],
)
def test_mistakes_are_named(change, options, message):
    table = pd.DataFrame({"subject": range(8), "group": [*"AB"] * 4, "x": range(8)})
    with pytest.raises(ed.InputError, match=message):
        ed.compare(change(table), **options)


def test_a_wide_table_has_all_its_measures_tested_and_no_row_number():
    names = ["onset", "seconds", "frequency", "absent"]
    table = pd.DataFrame(np.random.default_rng(0).integers(11, 14, (20, 4)), columns=names)
    table = table.assign(subject=range(20), group=[*"AB"] * 10, absent=np.nan).reset_index()
    results = ed.compare(table, n_permutations=19)
    assert results["tests"]["measure"].tolist() == names
    assert results["overall_tests"]["n_values"].item() == 3
    alone = ed.compare(table, values="onset", covariates="seconds", n_permutations=19)
    assert alone["overall_tests"]["p"].item() == alone["tests"]["p_fwer"].item()


def test_two_cohorts_with_the_same_names_are_not_taken_for_pairs(planted):
    named = planted.assign_coords(recording=[*range(25)] * 2)
    with pytest.raises(ed.InputError, match="Two recordings have one name"):
        ed.compare(named)


def test_count_honours_a_row_of_the_tests():
    noise = np.random.default_rng(0).normal(size=(8, 1, 2000))
    corpus = ed.from_arrays(noise, sfreq=250, groups=[*"AB"] * 4)
    options = {"encoding": "ctm", "rate": 250, "scales_ms": [4, 12], "kinds": "motif_rate"}
    row = ed.compare(ed.extract_features(corpus, **options), n_permutations=9)["tests"].iloc[0]
    rates = ed.count(corpus, row)["rate"].compute()
    assert rates[rates["group"] == "A"].mean().item() == pytest.approx(row["mean_a"])


def test_from_mne_to_a_saved_report(tmp_path):
    raws = []
    for seed in range(16):
        signal = ed.simulate_eeg(CHANNELS[-4:], seconds=20, seed=seed)
        signal[:, 1:] += (seed < 8) * signal[:, :-1]
        raws.append(mne.io.RawArray(1e-6 * signal, mne.create_info(CHANNELS[-4:], 128, "eeg")))
    corpus = ed.from_mne(raws, groups=["<smooth>"] * 8 + ["rough"] * 8)
    results = ed.compare(ed.extract_features(corpus, epoch=10)["aperiodic_exponent"])
    assert set(results["tests"].query("p_fwer <= 0.05")["more_in"]) == {"<smooth>"}
    assert ed.figures.place_map(results).axes[0].images
    saved = results.save(tmp_path / "out")
    pd.testing.assert_frame_equal(saved["tests"], results["tests"], check_dtype=False)
    page = (tmp_path / "out/report.html").read_text()
    assert "taken together, differ between the groups" in page and "<smooth>" not in page
