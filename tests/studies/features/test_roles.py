"""Only measures are tested, every measure is, and like is compared with like."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eegdask as ed
from eegdask.running.pipelines import load_pipeline

N = 24
GROUPS = np.repeat(["control", "patient"], N // 2)
RNG = np.random.default_rng(0)
NOISE = pd.DataFrame({"subject": [f"s{n:02}" for n in range(N)], "group": GROUPS})
NOISE = NOISE.assign(alpha=RNG.normal(10, 1, N).round(4), theta=RNG.normal(6, 1, N).round(4))
IS_PATIENT = GROUPS == "patient"
AGES = 20 + 30 * IS_PATIENT + RNG.integers(0, 9, N)


def compared(data, **options):
    return ed.compare(data, n_permutations=199, **options)


def p_of(data, **options):
    return compared(data, **options)["overall_tests"]["p"].item()


def measures_of(data, **options):
    return sorted(set(compared(data, **options)["tests"]["measure"]))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, AGES) for name in ("age", "Age (years)", "AgeAtScan", "IQ", "education_years")),
        *((name, 100 + 7 * np.arange(N)) for name in ("participant_id", "ID", "SubjectNr", "MRN")),
        *((name, np.arange(N) + 1) for name in ("...1", "Unnamed: 0", "X", "nummer")),
        *((name, 1 + IS_PATIENT) for name in ("sex", "site", "diagnose", "group_code")),
        ("birth_date", 19_800_101 + 10_000 * AGES),
        ("recorded", pd.date_range("2020-01-01", periods=N)),
        ("is_patient", IS_PATIENT),
        ("tags", [["a", "b"]] * N),
        ("eog", ["yes", "no"] * (N // 2)),
        ("log", ["fine"] * N),
    ],
)
def test_what_is_no_measure_is_not_tested(name, column):
    results = compared(NOISE.assign(**{name: column}))
    pd.testing.assert_frame_equal(results["tests"], compared(NOISE)["tests"])
    roles = results["columns"].set_index("column")["role"]
    assert roles.index[roles == "measure"].tolist() == ["alpha", "theta"] and name in roles


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("adhd_score", AGES),
        ("duration", AGES),
        ("brain_age", AGES),
        ("raucher", [0, 1] * 12),
        ("conners", AGES),
        ("UPDRS_III", AGES + 0.5),
        ("X", np.arange(N) * 5 // 4),
    ],
)
def test_what_could_be_either_is_refused_until_values_is_given(name, column):
    table = NOISE.assign(**{name: column})
    with pytest.raises(ed.InputError, match=rf"{name}.*values="):
        compared(table)
    assert measures_of(table, values=[name, "alpha"]) == sorted([name, "alpha"])
    assert measures_of(table.drop(columns=["alpha", "theta"])) == [name]


def test_what_never_changes_between_a_subjects_sessions_is_no_measure():
    table = NOISE.assign(conners=AGES + 0.5)
    later = table.assign(session=2, alpha=table["alpha"] + 0.5, theta=table["theta"] - 0.1)
    both = pd.concat([table.assign(session=1), later])
    assert measures_of(both) == ed.reliability(both)["measure"].tolist() == ["alpha", "theta"]


def test_a_long_table_has_its_facts_among_its_measures():
    long = NOISE.assign(age=AGES).melt(["subject", "group"], var_name="measure")
    assert measures_of(long) == ["alpha", "theta"]
    assert measures_of(long, by="measure") == ["age", "alpha", "theta"]


def test_a_datasets_variables_have_roles_too():
    assert measures_of(NOISE.assign(age=AGES, ID=range(N)).to_xarray()) == ["alpha", "theta"]


def test_our_own_table_of_one_channel_has_only_its_measures_tested(tmp_path):
    arrays = list(np.random.default_rng(1).normal(0, 20, (N, 1, 640)))
    people = {"age": AGES, "conners": AGES + 0.5}
    corpus = ed.from_arrays(arrays, sfreq=128, channels=["Cz"], groups=GROUPS, covariates=people)
    settings = {"preprocess": False, "features.kinds": ["band_power"]}
    ed.run("features", data=corpus, out=tmp_path, settings=settings)
    table = pd.read_csv(tmp_path / "features.csv")
    powers = sorted(name for name in table if name.startswith("band_power"))
    assert measures_of(table) == measures_of(tmp_path / "features.csv") == powers
    assert measures_of(table.assign(ratio=table[powers[0]] / 2)) == [*powers, "ratio"]
    with pytest.raises(ed.InputError, match="conners"):
        compared(table[table.columns[::-1]])


@pytest.mark.parametrize(
    "spelt",
    [
        lambda x: x.astype(str).str.replace(".", ","),
        lambda x: x.astype(str) + "%",
        lambda x: x.astype(str).str.replace(".", ",") + " %",
        lambda x: x.astype(object),
        lambda x: x.astype("Float64"),
        lambda x: x.astype(str).map(Decimal),
    ],
)
def test_a_measure_is_tested_however_it_is_written(spelt):
    table = NOISE.assign(theta=spelt(NOISE["theta"]))
    for options in ({}, {"values": ["alpha", "theta"]}):
        pd.testing.assert_frame_equal(compared(table, **options)["tests"], compared(NOISE)["tests"])


@pytest.mark.parametrize("name", ["time", "signal", "eog", "log", "frequency"])
def test_a_measure_may_have_a_name_that_a_corpus_uses(name, tmp_path):
    table = NOISE.rename(columns={"theta": name})
    assert measures_of(table) == sorted(["alpha", name])
    adjusted = compared(table, covariates=[name]).save(tmp_path)
    assert adjusted["overall_tests"]["p"].item() == p_of(NOISE, covariates="theta")


@pytest.mark.parametrize(
    "column",
    [
        ["bad", *NOISE["theta"][1:]],
        NOISE["theta"].astype(str) + " ms",
        [f"{n + 1},{100 + n}" for n in range(N)],
        [[1.5, 2.5]] * N,
        "(" + NOISE["theta"].astype(str) + ")",
        [*NOISE["theta"][:5], *["not done"] * (N - 5)],
    ],
)
def test_a_measure_that_cannot_be_read_is_refused_by_name(column):
    with pytest.raises(ed.InputError, match="theta"):
        compared(NOISE.assign(theta=column))


def crossover():
    table = pd.DataFrame({"subject": np.repeat(range(N), 2), "period": [1, 2] * N})
    table["drug"] = np.where(table["subject"] % 2, table["period"], 3 - table["period"])
    return table.assign(x=table["drug"] + np.random.default_rng(2).normal(size=2 * N))


@pytest.mark.parametrize("step", [1, -1])
def test_a_change_is_in_the_column_that_repeated_names(step):
    table = crossover().iloc[:, ::step]
    with pytest.raises(ed.InputError, match="repeated="):
        compared(table, change=(1, 2))
    for name in ("drug", "period"):
        by_level = table.pivot(index="subject", columns=name, values="x")
        t = compared(table, change=(1, 2), repeated=name)["tests"]["t"].item()
        assert t == pytest.approx(stats.ttest_rel(by_level[2], by_level[1]).statistic)


def test_sex_is_not_taken_for_the_change():
    table = crossover().drop(columns="period").assign(sex=np.repeat([1, 2], N))
    with pytest.raises(ed.InputError, match="repeated="):
        compared(table, change=(1, 2))
    expected = p_of(table, change=(1, 2), repeated="drug")
    assert p_of(table.rename(columns={"drug": "session"}), change=(1, 2)) == expected


def test_signals_need_repeated_as_a_table_does():
    table = crossover()
    arrays = list(np.random.default_rng(0).normal(0, 20, (2 * N, 1, 300)))
    corpus = ed.from_arrays(
        arrays, sfreq=128, subjects=table["subject"], covariates=table[["period", "drug"]]
    )
    with pytest.raises(ed.InputError, match="repeated="):
        ed.compare_subjects(corpus, change=(1, 2))
    options = {"change": (1, 2), "max_length": 3, "n_permutations": 19}
    named = ed.compare_subjects(corpus, repeated="drug", **options).compute()
    alone = ed.compare_subjects(corpus.drop_vars("period"), **options).compute()
    pd.testing.assert_frame_equal(named, alone)


def test_counts_that_hold_a_one_and_a_two_are_tested():
    table = crossover().drop(columns="drug").assign(spikes=np.arange(2 * N) ** 2 % 7)
    assert measures_of(table, change=(1, 2)) == ["spikes", "x"]


def stages(name, n_without_rem=8):
    """Nothing differs between the groups, but REM is far above N3."""
    table = pd.concat([NOISE.assign(**{name: "N3"}), NOISE.assign(**{name: "REM"})])
    table = table.drop(columns=["alpha", "theta"]).reset_index(drop=True)
    table["x"] = np.random.default_rng(3).normal(size=2 * N) + 10 * (table[name] == "REM")
    return table[: 2 * N - n_without_rem]


@pytest.mark.parametrize("name", ["condition", "stage", "Task", "phase", "run"])
@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("n_without_rem", [0, 8, 12])
def test_each_stage_is_compared_with_the_same_stage(name, as_array, n_without_rem):
    table = stages(name, n_without_rem)
    data = table.to_xarray().set_coords(["subject", "group", name])["x"] if as_array else table
    tests = compared(data)["tests"].dropna(subset="p").set_index(name)
    assert tests.index.tolist() == ["N3", "REM"][: 1 + (n_without_rem < 12)]
    for stage, t in tests["t"].items():
        sides = [side for _, side in table[table[name] == stage].groupby("group")["x"]]
        assert t == pytest.approx(stats.ttest_ind(*sides, equal_var=False).statistic)


@pytest.mark.parametrize(
    ("name", "more", "options"),
    [
        ("phase", {}, {}),
        ("phase", {}, {"by": []}),
        ("condition", {}, {"by": []}),
        ("session", {}, {}),
        ("phase", {"recording": lambda table: table.index}, {}),
    ],
)
def test_unlike_mixes_are_never_averaged(name, more, options):
    with pytest.raises(ed.InputError, match=name):
        compared(stages(name).replace({"N3": "low", "REM": "high"}).assign(**more), **options)


@pytest.mark.parametrize("name", ["stage", "task", "phase"])
def test_groups_that_were_recorded_in_different_stages_are_refused(name):
    with pytest.raises(ed.InputError, match=name):
        compared(NOISE.assign(**{name: ["N3"] * 8 + ["REM"] * 16}))
    assert p_of(NOISE.assign(stage=np.where(IS_PATIENT, "II", "none"))) == p_of(NOISE)


def test_an_even_mix_is_averaged_when_that_is_asked_for():
    table = stages("phase", 0).replace({"N3": "low", "REM": "high"})
    means = table.groupby(["subject", "group"], as_index=False)["x"].mean()
    assert p_of(table, by=[]) == p_of(means)


@pytest.mark.parametrize("kept", [slice(0, -8), slice(12, 36)])
def test_nor_do_studies_of_signals_pool_or_compare_unlike_conditions(kept):
    table = stages("condition", 0)[kept]
    arrays = list(np.random.default_rng(0).normal(0, 20, (len(table), 1, 300)))
    labels = {"subjects": table["subject"], "groups": table["group"]}
    corpus = ed.from_arrays(arrays, sfreq=128, **labels, covariates=table[["condition"]])
    for study in (ed.discover, ed.compare_subjects):
        with pytest.raises(ed.InputError, match="condition"):
            study(corpus)


@pytest.mark.parametrize("name", ["site", "Klinik"])
def test_codes_are_adjusted_for_as_levels(name):
    rng = np.random.default_rng(4)
    sites = np.r_[rng.choice([1, 2, 3], 30, p=[0.1, 0.8, 0.1]), rng.choice([1, 2, 3], 30)]
    table = pd.DataFrame({"subject": range(60), "group": np.repeat(["A", "B"], 30), name: sites})
    table["x"] = 3 * (sites == 2) + rng.normal(size=60)
    as_words = table.assign(**{name: np.array([*"-abc"])[sites]})
    assert p_of(table, covariates=name) == p_of(as_words, covariates=name) > 0.05
    assert p_of(table.rename(columns={name: "age"}), covariates="age") < 0.05


def test_the_audit_takes_sites_for_levels_too():
    arrays = list(np.random.default_rng(0).normal(0, 20, (N, 1, 300)))
    sites = {"site": np.where(IS_PATIENT, 2, [1, 3] * (N // 2))}
    corpus = ed.from_arrays(arrays, sfreq=128, groups=GROUPS, covariates=sites)
    assert ed.audit_confounds(corpus)["confounds"].set_index("confound").loc["site", "p"] < 0.01


def test_a_covariate_is_found_in_any_case():
    assert p_of(NOISE.assign(Age=AGES), covariates=["age"]) == p_of(
        NOISE.assign(age=AGES), covariates=["age"]
    )


@pytest.mark.parametrize("form", ["long", "wide", "array", "Electrode"])
def test_channels_get_the_names_that_files_get(form):
    plain = ["C3", "Cz", "C4", "T7"]
    wide = pd.DataFrame(np.random.default_rng(5).normal(size=(N, 4)), columns=plain)
    wide = NOISE[["subject", "group"]].join(wide)
    expected = compared(wide)["tests"].set_index("channel")["p_cluster"]
    spelt = dict(zip(plain, ["EEG C3-REF", "CZ", "C4..", "EEG T3-REF"], strict=True))
    long = wide.melt(["subject", "group"], var_name="channel")
    long["channel"] = long["channel"].mask(long["group"] == "patient", long["channel"].map(spelt))
    data = {
        "long": long,
        "Electrode": long.rename(columns={"channel": "Electrode"}),
        "wide": wide.rename(columns=spelt),
        "array": wide.rename(columns=spelt)
        .to_xarray()
        .set_coords(["subject", "group"])
        .to_dataarray("channel"),
    }[form]
    pd.testing.assert_series_equal(
        compared(data)["tests"].set_index("channel")["p_cluster"], expected, check_index_type=False
    )


@pytest.mark.parametrize(
    "levels",
    [
        pd.cut([5, 11], [4, 8, 12]),
        [(4, 8), (8, 12)],
        [[4, 8], [8, 12]],
        pd.to_datetime(["2020-01-01", "2020-02-01"]),
        pd.to_timedelta([1, 2], "s"),
        [10, "broad"],
        [True, False],
        ["a", None],
    ],
)
def test_keys_of_any_type_are_tested_and_saved(levels, tmp_path):
    long = NOISE.melt(["subject", "group"], var_name="band")
    long["band"] = pd.Series(levels).repeat(N).reset_index(drop=True)
    saved = compared(long).save(tmp_path)
    np.testing.assert_allclose(saved["tests"]["t"], compared(NOISE)["tests"]["t"])


def test_too_many_groups_are_refused_before_any_test(monkeypatch):
    monkeypatch.setattr("eegdask.stats.designs.design.Planner.plan_pairs", None)
    table = pd.DataFrame({"subject": range(600), "group": range(600), "x": np.arange(600) ** 0.5})
    with pytest.raises(ed.InputError, match="limit is 50"):
        compared(table)


def test_a_setting_beyond_its_upper_limit_is_told_that_limit():
    corpus = ed.from_arrays([ed.simulate_eeg(["Cz"])], sfreq=128)
    with pytest.raises(ed.InputError, match=r"piece.*3,600"):
        ed.extract_features(corpus, piece=1e9)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}]
)
def test_a_file_is_read_as_it_was_saved(options, tmp_path):
    table = NOISE.rename(columns={"subject": "Participant ID", "group": "Diagnosis"})
    table.to_csv(tmp_path / "measures.csv", **options)
    assert p_of(tmp_path / "measures.csv") == p_of(NOISE)


def test_rows_that_are_no_people_do_not_count():
    untidy = pd.concat([NOISE, NOISE[:3], NOISE[:0].reindex([0])])
    assert p_of(untidy.assign(group=untidy["group"].mask(untidy.index == 5, "Control. "))) == p_of(
        NOISE
    )
    with pytest.raises(ed.InputError, match="Mean"):
        compared(pd.concat([NOISE, NOISE[:1].assign(subject="Mean", alpha=10)]))


def test_a_subject_without_a_value_is_named():
    with pytest.warns(ed.AnalysisWarning, match="s03"):
        compared(NOISE.assign(alpha=NOISE["alpha"].mask(NOISE.index == 3)), values="alpha")


def test_a_stage_can_be_switched_on_as_it_can_be_switched_off():
    assert load_pipeline("motifs", {"audit": True, "predict": True})[1].predict.enabled
    with pytest.raises(ed.InputError, match=r"preprocess\.NAME"):
        load_pipeline("motifs", {"preprocess": True})
