"""Each design estimates what it should, finds its effect and no other, or says why it cannot."""

import dask
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from cohorts import DESIGNS, PATTERN, Cell, Noise, RealEeg
from scipy import optimize, stats
from statsmodels.stats.power import TTestIndPower, TTestPower

import eegdask as ed


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def planted_row(tests):
    return tests[(tests["pattern"] == PATTERN) & (tests["channel"] == "ch1")].iloc[0]


def n_with_findings(cells, source, seeds):
    tests = [cell.tested(source, seed, 59) for cell in cells for seed in seeds]
    return [sum(table[name].min() <= 0.05 for table in tests) for name in ("p_fwer", "q")]


@pytest.mark.slow
def test_noise_rarely_gives_a_finding_in_any_design():
    cells = [Cell(design, (6, 24), (1, 3), with_age=design == "change") for design in DESIGNS]
    by_fwer, by_q = n_with_findings(cells, Noise(300), range(5000, 5015))
    assert 1 <= by_fwer <= 11 and by_q <= 11  # of 105: a true 5% passes 99 times in 100


def test_real_eeg_rarely_gives_a_finding_with_a_small_short_group(outside_data, tmp_path):
    source = RealEeg(outside_data / "data/adhd-children", tmp_path / "store")
    cells = [Cell("two groups", (10, 50), (1, 3)), Cell("paired", (15, 15), (3, 1))]
    assert max(n_with_findings(cells, source, range(5000, 5020))) <= 5  # of 40


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("sizes", "stretches"), [((10, 10), (1, 1)), ((10, 50), (1, 3))])
@pytest.mark.slow
def test_each_design_finds_its_planted_motif(design, sizes, stretches):
    cell = Cell(design, sizes, stretches, planted=8, with_age=sizes[1] == 50)
    row = planted_row(cell.tested(Noise(1000), 5000, 99))
    assert row["p_fwer"] <= 0.05 and row["q"] <= 0.05 and row["z"] > 0 < row["difference"]
    assert row["more_in"] == ("higher score" if design == "outcome" else "A")


def rates_of(corpus):
    """The planted motif's rate in each recording, with the participant columns."""
    table = corpus.drop_dims(["time", "channel"]).to_dataframe()
    return table.assign(
        rate=ed.MotifRates({"channel": "ch1", "pattern": PATTERN}).fit_transform(corpus)
    )


def test_an_outcome_is_a_slope_within_the_groups():
    corpus, _ = Cell("two groups", (12, 14), planted=9).cohort(Noise(), 0)
    row = planted_row(ed.compare_subjects(corpus, outcome="score", covariates=["age"]).compute())
    data = rates_of(corpus)
    fit = smf.ols("rate ~ score + age + group", data).fit()
    per_unit = np.array([row["difference"], row["difference_low"]]) / (
        2 * data["score"].std(ddof=0)
    )
    assert per_unit == pytest.approx([fit.params["score"], fit.conf_int().loc["score", 0]])
    assert row["t"] == pytest.approx(fit.tvalues["score"]) and row["p_fwer"] > 0.05
    # The higher scores are all in A, so without the groups the score would take their effect.
    merged = corpus.assign_coords(group=("recording", ["all"] * 26))
    assert planted_row(ed.compare_subjects(merged, outcome="score").compute())["p"] < 1e-4


def test_a_person_counts_once_for_an_outcome_and_one_without_it_is_named():
    corpus, _ = Cell("paired", (12, 12)).cohort(Noise(), 0)
    corpus["score"] = corpus["score"].where(corpus["subject"] != "s000")
    with pytest.warns(ed.AnalysisWarning, match="have no score: s000"):
        tests = ed.compare_subjects(corpus, outcome="score", max_length=3).compute()
    assert set(tests["n_a"] + tests["n_b"]) == {11}


def test_strata_remove_what_a_site_would_pass_for():
    corpus, _ = Cell("two groups", (30, 30), planted=12).cohort(Noise(), 0)
    site = np.repeat(["first", "second"], 30)
    groups = np.repeat(list("ABAB"), [27, 3, 3, 27])
    corpus = corpus.assign_coords(site=("recording", site), group=("recording", groups))
    plain = planted_row(ed.compare_subjects(corpus).compute())
    within = planted_row(ed.compare_subjects(corpus, strata="site").compute())
    assert plain["p_fwer"] < 0.01 and within["p"] > 0.01
    fit = smf.ols("rate ~ group + site", rates_of(corpus)).fit()
    assert within["difference"] == pytest.approx(-fit.params["group[T.B]"])


def test_a_change_is_compared_between_groups_or_within_the_only_one():
    corpus, arguments = Cell("change", (10, 12), planted=8).cohort(Noise(), 0)
    rates = rates_of(corpus).pivot_table("rate", ["group", "subject"], "condition")
    changes = rates["after"] - rates["before"]
    row = planted_row(ed.compare_subjects(corpus, **arguments).compute())
    assert (row["rate_a"], row["n_b"]) == pytest.approx((changes["A"].mean(), 12))
    assert row["t"] == pytest.approx(
        stats.ttest_ind(changes["A"], changes["B"], equal_var=False)[0]
    )
    assert planted_row(ed.compare_subjects(corpus, change=("after", "before")).compute())["z"] < -4

    with pytest.warns(ed.AnalysisWarning, match="both before and after: s000"):
        tests = ed.compare_subjects(corpus.isel(recording=slice(1, 20)), **arguments).compute()
    row = planted_row(tests)
    assert (row["group_a"], row["more_in"], row["design"]) == ("after", "after", "paired")
    assert row["t"] == pytest.approx(stats.ttest_1samp(changes["A"].iloc[1:], 0).statistic)


def test_no_pair_passes_before_the_overall_test():
    tests = Cell("three groups", (10, 14), planted=6).tested(Noise(1000), 0, 299)
    assert (tests["p_fwer"] >= tests["p_overall"]).all()
    planted = tests[tests["pattern"] == PATTERN]
    assert planted["p_overall"].tolist() == pytest.approx([1 / 300] * 3)
    assert (planted["p_fwer"] <= 0.05).tolist() == [True, True, False]  # A-B, A-C, B-C


@pytest.mark.parametrize("paired", [False, True])
def test_the_detectable_effect_of_a_single_measure_is_the_textbook_one(paired):
    n_a, n_b = (20, 20) if paired else (12, 28)
    coords = {
        "group": ("recording", ["A"] * n_a + ["B"] * n_b),
        "subject": ("recording", np.arange(40) % (20 if paired else 40)),
        "channel": ["Fz"],
    }
    values = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(40) + 0.5) / 40))
    measures = xr.Dataset({"apen": (("recording", "channel"), values[:, None])}, coords)
    tests = ed.compare_measures(measures, n_permutations=20_000)["group_tests"]
    if paired:
        expected = TTestPower().solve_power(nobs=20, alpha=0.05, power=0.8)
    else:  # with Welch's degrees of freedom for 12 and 28 subjects who vary alike
        expected = optimize.brentq(
            lambda g: TTestIndPower().power(g, 12, 0.05, ratio=28 / 12, df=20.9) - 0.8, 0.5, 1.5
        )
    assert tests["detectable_g"].item() == pytest.approx(expected, rel=0.05)


def test_three_against_three_can_detect_nothing():
    tests = Cell("two groups", (3, 3)).tested(Noise(), 0)
    assert np.isinf(tests["detectable_g"]).all() and tests["p_fwer"].min() > 0.05


def small_corpus(groups="AAAABBBB", subjects=None, **columns):
    arrays = list(np.random.default_rng(0).normal(size=(len(groups), 2, 200)))
    options = {"groups": list(groups), "subjects": subjects, "covariates": columns}
    return ed.from_arrays(arrays, sfreq=32, channels=["Fz", "Cz"], **options)


AGES = [31, 45, 52, 38, 60, 44, 29, 71]
TWICE = {"subjects": list("aabbccdd"), "condition": ["pre", "post"] * 4}


@pytest.mark.parametrize(
    ("corpus", "arguments", "message"),
    [
        ({"groups": "AAAAAAAB"}, {}, "single subject cannot be tested: B"),
        ({"groups": "AAAAAAAA"}, {}, "single group, 'A'"),
        ({"site": list("xxyzxxyy")}, {"strata": "site"}, r"site = z \(A only\)"),
        ({"site": [1, 1, 1, 1, 2, 2, 2, 2]}, {"strata": "site"}, r"site = 1 \(A only\); site = 2"),
        ({"site": [*"xxyyxxy", None]}, {"strata": "site"}, "'site' has no value for 7"),
        ({"site": list("xxyyxxyy")}, {"strata": "sight"}, "no strata column 'sight'"),
        (
            {"age": [*AGES[:7], "89+"]},
            {"covariates": ["age"]},
            r"'age' holds numbers.*'89\+' \(7\)",
        ),
        ({"name": list("stuvwxyz")}, {"covariates": ["name"]}, "'name' holds another text for"),
        ({"age": [*AGES[:7], np.inf]}, {"covariates": ["age"]}, "'age' has no value for 7"),
        (
            {"age": AGES, "dose": [0, 0, 0, 0, 5, 5, 5, 5]},
            {"covariates": ["age", "dose"]},
            "covariate 'dose': its values determine the group",
        ),
        (
            {"u": AGES, "v": np.add(AGES, [0, 0, 0, 0, 1, 1, 1, 1])},
            {"covariates": ["u", "v"]},
            "beside u, v: together the covariates determine",
        ),
        ({"age": [*AGES[:7], "89+"]}, {"outcome": "age"}, r"'age' must hold numbers.*'89\+'"),
        ({"age": [9] * 8}, {"outcome": "age"}, "'age' does not vary between"),
        ({"age": [9] * 4 + [10] * 4}, {"outcome": "age"}, "not vary within group = A, group = B"),
        ({"age": AGES}, {"outcome": "age", "covariates": ["age"]}, "covariate 'age': its values"),
        ({"age": AGES}, {"outcome": "agee"}, "Did you mean 'age'"),
        (
            TWICE,
            {"change": ("pre", "pots")},
            "'pots', which no recording has. There are: post, pre",
        ),
        (TWICE, {"change": ("pre", "pre")}, "not 'pre' twice"),
        ({}, {"change": ("pre", "post")}, "have no conditions"),
        (
            TWICE | {"subjects": list("aabbcdef")},
            {"change": ("pre", "post")},
            "No subject of B has",
        ),
        (
            TWICE | {"score": AGES},
            {"change": ("pre", "post"), "outcome": "score"},
            "'score' differs between the recordings of a, b, c, d",
        ),
        (
            {"subjects": list("abcdabcd"), "site": list("xxyyxyyy")},
            {"strata": "site"},
            "these have several: b",
        ),
        (TWICE, {"change": "pre"}, "change = 'pre' is wrong"),
    ],
)
def test_a_design_that_cannot_be_tested_is_refused_by_name(corpus, arguments, message):
    with pytest.raises(ed.InputError, match=message):
        ed.compare_subjects(small_corpus(**corpus), **arguments)


def test_a_few_people_seen_again_are_compared_with_themselves():
    corpus, _ = Cell("paired", (30, 30), planted=9).cohort(Noise(), 0)
    again = (corpus["group"] == "B") | (corpus["subject"] < "s008")
    with pytest.warns(ed.AnalysisWarning, match="in only one of them: s008, s009"):
        row = planted_row(ed.compare_subjects(corpus.isel(recording=again)).compute())
    assert (row["design"], row["n_a"], row["n_b"], row["more_in"]) == ("paired", 8, 8, "A")


def test_subjects_without_signal_are_named_and_detect_nothing():
    corpus = small_corpus("AAAAAABBBBBB").compute()
    corpus["signal"][[0, 1, 2, 6, 7, 8]] = np.nan
    with pytest.warns(ed.AnalysisWarning, match="no value to test: 00, 01, 02, 06, 07, 08"):
        tests = ed.compare_subjects(corpus, max_length=3).compute()
    assert set(tests["detectable_g"]) == {np.inf}  # as for three against three


def test_two_testable_groups_claim_no_overall_test():
    assert "p_overall" not in ed.compare_subjects(small_corpus("AAAABBBC")).columns


def test_a_channel_that_a_group_lacks_is_named():
    corpus = small_corpus().compute()
    corpus["signal"][5:, 1] = np.nan
    with pytest.warns(ed.AnalysisWarning, match="too few subjects have a value for: Cz"):
        tests = ed.compare_subjects(corpus, max_length=3).compute()
    pd.testing.assert_series_equal(tests["p"].isna(), tests["channel"] == "Cz", check_names=False)


def test_every_other_test_names_a_group_of_one():
    corpus = small_corpus("AAAAAAAB")
    motifs = [{"channel": channel, "pattern": "1 2"} for channel in ("Fz", "Cz")]
    measures = ed.measure_complexity(corpus, seconds=4, n_surrogates=0)
    for study in (
        lambda: ed.lagged_cooccurrence(corpus, motifs, max_lag=2),
        lambda: ed.compare_measures(measures),
        lambda: ed.compare_networks(corpus, max_samples=90),
        lambda: ed.segment_patterns(corpus, seconds=[0.5], means=[3], whole=False),
    ):
        with pytest.warns(ed.AnalysisWarning) as caught:
            study()
        assert any("single subject cannot be tested: B" in str(one.message) for one in caught)
