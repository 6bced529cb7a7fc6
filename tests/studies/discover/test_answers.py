"""The three answers, their places and their motifs. The benchmark has the full calibration."""

import dask
import numpy as np
import pandas as pd
import pytest
from cohorts import Cell, Noise
from common import KNOWN_COHORTS
from discover_calibration import findings, tallied
from discover_cohorts import CHANNELS, answered, passing, recording, saw_cohort
from spectral_cohorts import other_spectrum

import eegdask as ed
from eegdask.running.pipelines import load_pipeline

BOTH = ["shape", "beyond_spectrum"]
CLEANING = load_pipeline("discover", {})[1].preprocess.model_dump()


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def discover(corpus, **settings):
    return ed.discover(corpus, n_permutations=199, **settings)


def test_a_sawtooth_is_found_in_its_channel_and_direction():
    tables = discover(saw_cohort(0))
    assert answered(tables["overall_tests"]) == BOTH
    assert passing(tables["place_tests"], "question", "channel") == {(name, "C3") for name in BOTH}
    motifs = tables["motif_tests"]
    assert passing(motifs, "channel") == {("C3",)}
    at_a_step = motifs.query("channel == 'C3' and scale_ms == 15.625").set_index("pattern")
    assert at_a_step.loc[["1 2 3", "3 2 1"], "more_in"].tolist() == ["A", "B"]  # it rises slowly
    assert at_a_step.loc["1 2 3", "rate_a"] > at_a_step.loc["1 2 3", "rate_b"]

    answers = tables["overall_tests"].set_index("question")["p"]
    places = tables["place_tests"]
    assert (places["p_fwer"] >= places["question"].map(answers)).all()
    assert (motifs["p_fwer"] >= answers["shape"]).all()


def test_a_louder_channel_differs_in_spectrum_alone():
    rng = np.random.default_rng(1)
    arrays = [recording(rng, False, louder=louder) for louder in [2] * 8 + [1] * 12]
    corpus = ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, groups=["A"] * 8 + ["B"] * 12)
    tables = discover(corpus)
    assert answered(tables["overall_tests"]) == ["spectrum"]
    assert passing(tables["place_tests"], "channel") == {("O1",)}
    louder = tables["place_tests"].query("question == 'spectrum' and channel == 'O1'")
    np.testing.assert_allclose(louder["difference_db"], 6.02, atol=0.6)
    np.testing.assert_allclose(louder["relative_difference_db"], 0, atol=0.6)


def test_a_quiet_share_of_short_and_long_recordings_is_no_difference_in_spectrum():
    rng = np.random.default_rng(0)
    arrays = []
    for n in [1280] * 30 + [5120] * 30:
        quiet_half = np.roll(np.repeat([0.2, 1], n // 2), rng.integers(n))
        arrays.append([quiet_half * rng.normal(size=n)])
    tables = discover(ed.from_arrays(arrays, sfreq=128, groups=["A"] * 30 + ["B"] * 30))
    assert tables["place_tests"]["difference_db"].min() > 1  # by the main estimate alone
    assert "spectrum" not in answered(tables["overall_tests"])


@pytest.mark.slow
def test_the_same_cohort_gives_the_same_at_any_rate():
    def clear_places(sfreq):
        corpus = saw_cohort(2, (12, 12), sfreq=sfreq, louder=1.5)
        tables = discover(ed.preprocess(corpus, **CLEANING) if sfreq != 500 else corpus)
        places = tables["place_tests"].fillna({"scale_ms": 0})
        places = places[places["p_fwer"] <= 0.01]  # a p near the limit may fall to either side
        return answered(tables["overall_tests"]), passing(places, "question", "channel", "scale_ms")

    answers, places = clear_places(128)
    assert len(answers) == 3 and {channel for _, channel, _ in places} == {"C3", "O1"}
    for sfreq in (250, 1000, 500):  # the last is resampled by discover itself
        assert clear_places(sfreq) == (answers, places)


def test_scales_that_the_rate_cannot_hold_are_named_and_left_out():
    with pytest.warns(ed.AnalysisWarning, match="scales of 7.81 ms"):
        tables = discover(saw_cohort(3, (4, 4), sfreq=64))
    assert sorted(set(tables["motif_tests"]["scale_ms"])) == [15.625, 31.25, 62.5]
    assert tables["spectra"]["hz"].max() == 25


@pytest.mark.parametrize(
    ("cohort", "design", "sides"),
    [
        ({"sizes": (10, 10), "subjects": list("abcdefghij") * 2}, {}, {("A", "B")}),
        ({"sizes": (9, 9, 9), "names": "ABC", "carriers": "B"}, {}, {("A", "B"), ("B", "C")}),
        ({"site": np.arange(24) % 2}, {"strata": "site"}, {("A", "B")}),
        ({"age": np.arange(24) % 5}, {"covariates": "age"}, {("A", "B")}),
        (
            {"sizes": (10, 10), "subjects": list("abcdefghij") * 2},
            {"change": ("B", "A")},
            {("A", "B")},
        ),
    ],
    ids=["paired", "three groups", "strata", "covariates", "change"],
)
@pytest.mark.slow
def test_every_design_finds_it_between_the_right_groups(cohort, design, sides):
    tables = discover(saw_cohort(4, **cohort), **design)
    assert answered(tables["overall_tests"]) == BOTH
    places = tables["place_tests"]
    assert passing(places, "group_a", "group_b") == sides
    assert set(places.nlargest(4, "strength")["channel"]) == {"C3"}


def test_an_outcome_is_found_and_predicted():
    corpus = saw_cohort(5, (14, 14), score=np.arange(28.0)[::-1])
    corpus = corpus.assign_coords(group=("recording", ["all"] * 28))
    tables = discover(corpus, outcome="score", predict=True)
    assert answered(tables["overall_tests"]) == BOTH
    rising = tables["motif_tests"].query("pattern == '1 2 3' and p_fwer <= 0.05")
    assert set(rising["more_in"]) == {"higher score"}
    r2 = tables["outcome_prediction"].set_index("model")["r2"]
    assert r2["motifs"] > 0.4 and r2.drop("motifs").max() < 0.2


@pytest.mark.slow
def test_null_cohorts_rarely_give_a_finding():
    cells = [
        Cell("two groups", (10, 30), (3, 1)),
        Cell("strata", (9, 18), (1, 3)),
        Cell("change", (6, 6), louder_arm=True),
    ]
    rates = []
    for seed in range(60):
        corpus, design = cells[seed % 3].cohort(Noise(700, sfreq=128), seed)
        rates.append(findings(*tallied(corpus, seed, **design)))
    assert np.sum(rates, axis=0).max() <= 6 and np.sum(rates) > 0


@pytest.mark.slow
def test_another_spectrum_and_length_are_not_beyond_the_spectrum():
    cohorts = (other_spectrum(seed, (8, 20), (24, 8)) for seed in range(40))
    shape, spectrum, beyond = np.sum([findings(*tallied(corpus)) for corpus in cohorts], axis=0)
    assert (shape, spectrum) == (40, 40) and beyond <= 4


@pytest.mark.slow
def test_an_answer_that_a_confound_made_does_not_survive_it():
    rng = np.random.default_rng(6)
    groups = np.repeat(["A", "B"], 16)
    at_the_clinic = np.arange(32) % 16 < np.where(groups == "A", 14, 2)
    arrays = [
        recording(rng, group == "A", 24 if group == "A" else 12, louder=1 + clinic)
        for group, clinic in zip(groups, at_the_clinic, strict=True)
    ]
    columns = {"site": np.where(at_the_clinic, "clinic", "home"), "ward": groups}
    corpus = ed.from_arrays(arrays, sfreq=128, groups=groups, covariates=columns)
    tables = discover(corpus, audit=True, predict=True)
    assert len(answered(tables["overall_tests"])) == 3
    survival = tables["confound_survival"].set_index(["confound", "question"])
    assert survival.loc["site", "survives"].tolist() == [True, False, True]
    assert survival.loc["duration", "survives"].all()
    handling = survival["handling"].groupby("confound").first()
    assert handling[["site", "duration", "ward"]].tolist() == [
        "adjusted",
        "matched",
        "cannot be separated",
    ]
    auc = tables["prediction"].query("metric == 'auc' and positive == 'A'").set_index("model")
    assert auc.loc[["motifs", "confounds"], "value"].min() > 0.95
    assert 0.7 < auc.loc["band power", "value"] < 0.97


@pytest.mark.slow
def test_prediction_of_nothing_is_chance():
    tables = discover(saw_cohort(7, (20, 20), carriers=""), predict=True)
    auc = tables["prediction"].query("metric == 'auc' and positive == 'A'")
    assert len(auc) == 4 and auc["value"].between(0.25, 0.75).all()  # its SD is about 0.1


def test_missing_channels_and_empty_recordings_take_no_part():
    rng = np.random.default_rng(8)
    arrays = [recording(rng, number < 10) for number in range(22)]
    arrays[0][:] = np.nan
    arrays[1][1] = arrays[15][0] = np.nan
    arrays[2][:, 500::40] = np.nan
    groups = ["A"] * 10 + ["B"] * 12
    corpus = ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, groups=groups)
    with pytest.warns(ed.AnalysisWarning, match="no unbroken signal: 00"):
        tables = discover(corpus)
    assert answered(tables["overall_tests"]) == BOTH
    sizes = tables["motif_tests"].groupby("channel")[["n_a", "n_b"]].max()
    assert sizes.loc[CHANNELS].to_numpy().tolist() == [[9, 11], [8, 12], [9, 12]]


@pytest.mark.slow
def test_short_epochs_have_no_spectrum_and_say_so():
    rng = np.random.default_rng(9)
    arrays = [recording(rng, number < 8, 30) for number in range(16)]
    for array in arrays:
        array[:, ::80] = np.nan
    corpus = ed.from_arrays(arrays, sfreq=128, groups=["A"] * 8 + ["B"] * 8)
    with pytest.warns(ed.AnalysisWarning) as said:
        tables = discover(corpus, predict=True)
    assert answered(tables["overall_tests"]) == BOTH
    texts = " ".join(str(warning.message) for warning in said)
    assert "their p is NaN: spectrum" in texts and "scale_ms 62.5" in texts


def test_blocks_order_and_a_cluster_change_nothing(client, monkeypatch):
    corpus = saw_cohort(10, (6, 7))
    expected = discover(corpus)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 20_000)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.held_values", 10_000)
    with dask.config.set(scheduler=client):
        got = discover(corpus.isel(recording=slice(None, None, -1)))
    for name, table in expected.items():
        step = -1 if name in ("recording_confounds", "cleaning", "sketches") else 1
        pd.testing.assert_frame_equal(
            got[name][::step].reset_index(drop=True), table.reset_index(drop=True), obj=name
        )


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"scales_ms": [2]}, "needs a higher rate"),
        ({"scales_ms": [5000]}, "to 1,000 ms"),
        ({"scale_ms": [8]}, "Did you mean 'scales_ms'"),
        ({"max_length": 9}, "from 3 to 6"),
        ({"scales_ms": [2], "rate": 512}, "hold none of the time scales"),
    ],
)
def test_wrong_settings_are_refused(settings, says):
    with pytest.raises(ed.InputError, match=says):
        ed.discover(saw_cohort(0, (2, 2)), **settings)


def test_mental_arithmetic_lowers_posterior_alpha(outside_data, tmp_path):
    source = outside_data / "data/arithmetic"
    corpus = ed.ingest(source, tmp_path / "store", **KNOWN_COHORTS["arithmetic"])
    tables = discover(ed.preprocess(corpus, **CLEANING))
    assert {"shape", "spectrum"} <= set(answered(tables["overall_tests"]))
    alpha = tables["place_tests"].query("band == 'alpha' and channel in ['O1', 'O2']")
    assert (alpha["p_fwer"] <= 0.05).all() and (alpha["difference_db"] > 1).all()
