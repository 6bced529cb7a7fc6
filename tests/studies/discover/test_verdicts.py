"""A verdict names the equipment, spares the brain, and is what every summary says."""

import re
from functools import cache, partial
from itertools import product

import changes
import numpy as np
import pandas as pd
import pytest
from discover_cohorts import saw_cohort
from discover_steps import tallied
from scipy.signal import resample

import eegdask as ed
from eegdask.corpus.simulate import sawtooth_rhythm
from eegdask.features.series_kernels import skew_of_steps
from eegdask.report.wording import DesignWords
from eegdask.studies.discover.retests import _upside_down
from eegdask.studies.discover.study import TEST

CHANNELS = ["Fp1", "C3", "T7", "O1"]
QUESTIONS = ["shape", "spectrum", "beyond_spectrum"]
NAMES = ["shape", "spectrum", "shape beyond the spectrum"]
GROUPS = np.repeat(["changed", "plain"], [12, 16])


@cache
def person(seed):
    """With a sawtooth in C3, which has a right way up, and a level of their own."""
    rng = np.random.default_rng(seed)
    array = ed.simulate_eeg(CHANNELS, seconds=20, seed=seed)
    array[1] += 6 * sawtooth_rhythm(rng, array.shape[1], 128, 5)
    return array * np.exp(rng.normal(0, 0.15))


def cohort(change, **options):
    rng = np.random.default_rng(0)
    arrays = [person(seed) for seed in range(len(GROUPS))]
    arrays[:12] = [change(rng, array, CHANNELS, 128) for array in arrays[:12]]
    return ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, **{"groups": GROUPS} | options)


def judged(corpus, **options):
    cleaned = ed.preprocess(corpus, ica=False, bad_stretches=False)  # so that the blinks stay
    results = ed.discover(cleaned, n_permutations=199, **options)
    return results, results["verdicts"].set_index("question")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause", "question", "advice"),
    [
        (changes.polarity, "polarity", "beyond_spectrum", "upside down"),
        (partial(changes.gain, factor=2), "amplitude", "spectrum", "calibration"),
        (partial(changes.muscle, size=2, a_minute=12), "muscle", "spectrum", "below 13 Hz"),
        (partial(changes.blinks, size=9, a_minute=25), "blinks", "shape", "frontal channels"),
        (partial(changes.high_pass, hz=2, order=1), "high_pass", "spectrum", "from 8 Hz up"),
        (partial(changes.low_pass, hz=30, order=4), "batch", "spectrum", "On recording batch"),
    ],
)
def test_a_difference_of_the_making_is_doubted_by_name(change, cause, question, advice):
    results, verdicts = judged(cohort(change))
    assert "differs" not in set(verdicts["verdict"])
    assert cause in verdicts.loc[question, "doubts"].split(", ")
    assert "is in doubt" in repr(results).splitlines()[0] and advice in repr(results)


def slower(rng, array, channels, sfreq):
    """The alpha rhythm alone, by an eighth."""
    alpha = changes.band_passed(array, sfreq, (8, 13))
    n = array.shape[1]
    return array - alpha + resample(alpha, n * 8 // 7, axis=1)[:, :n]


def with_peaks(rng, array, channels, sfreq):
    phase = 2 * np.pi * (rng.random() + 7 * np.arange(array.shape[1]) / sfreq)
    return array + [[0], [0], [8], [0]] * (np.cos(phase) + 0.4 * np.cos(2 * phase))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "question", "words"),
    [
        (partial(changes.alpha, factor=3), "spectrum", "more power overall|faster rhythms"),
        (slower, "spectrum", "a slower alpha rhythm"),
        (with_peaks, "beyond_spectrum", "sharper peaks"),
        (partial(changes.sawtooth, size=0.8, hz=7), "beyond_spectrum", "a faster fall"),
    ],
)
def test_a_difference_of_the_brain_stands_and_is_put_in_plain_words(change, question, words):
    results, verdicts = judged(cohort(change))
    assert verdicts.loc[question, ["verdict", "doubts"]].tolist() == ["differs", ""]
    assert re.search(
        f"compared with plain, the recordings of changed have .*({words})", repr(results)
    )
    size = results["overall_tests"].set_index("question").loc[question]
    assert 0 < size["effect_low"] < size["effect"] < size["effect_high"]


@pytest.mark.slow
def test_alpha_stands_beside_muscle_all_the_same():
    def both(rng, array, channels, sfreq):
        tense = changes.muscle(rng, array, channels, sfreq, size=2, a_minute=12)
        return slower(rng, tense, channels, sfreq)

    results, verdicts = judged(cohort(both))
    assert verdicts.loc["spectrum", "verdict"] == "differs"
    assert set(results["confound_survival"].query("confound == 'muscle'")["handling"]) == {
        "avoided"
    }


@pytest.mark.slow
def test_a_change_within_persons_is_audited_too():
    rng = np.random.default_rng(0)
    before = [person(seed)[:, :1280] for seed in range(12)]
    after = [person(seed)[:, 1280:] for seed in range(12)]
    after = [changes.muscle(rng, array, CHANNELS, 128, size=2, a_minute=18) for array in after]
    columns = {"visit": np.repeat(["before", "after"], 12)}
    options = {"channels": CHANNELS, "subjects": list(range(12)) * 2, "covariates": columns}
    corpus = ed.from_arrays(before + after, sfreq=128, **options)
    results, verdicts = judged(corpus, change=("before", "after"))
    assert "muscle" in verdicts.loc["spectrum", "doubts"]
    assert "visit" not in set(results["change_confounds"]["confound"])


@pytest.mark.slow
def test_a_run_doubts_a_score_until_told_to_ignore_it(tmp_path):
    corpus = saw_cohort(0, score=["high"] * 10 + ["low"] * 14, family=np.arange(24) // 2)
    settings = {"preprocess": False, "predict": False, "n_permutations": 199}
    settings["subjects.related"] = "family"
    results = ed.run("discover", data=corpus, out=tmp_path, settings=settings)
    assert results["verdicts"]["doubts"][2] == "score"
    assert "it may be due to score" in results.record["summary"][0]
    assert results["pattern_measures"]["subject"].nunique() == 24
    assert set(results["motif_tests"]["n_a"]) == {5}
    results = ed.run(
        "discover", data=corpus, out=tmp_path, settings=settings | {"audit.ignore": ["score"]}
    )
    assert results["verdicts"]["verdict"][2] == "differs"


@pytest.mark.slow
def test_trees_are_flipped_by_counting_again():
    verdicts = judged(cohort(changes.polarity), encoding="ctm")[1]
    assert verdicts.loc["beyond_spectrum", "doubts"] == "polarity"


def test_flipped_counts_are_those_of_the_negated_signals():
    def counts(corpus, rows):
        plan, tallies = tallied(corpus)
        return _upside_down(tallies[1], rows, plan.recipe.motifs).counts

    flipped = counts(cohort(changes.unchanged), GROUPS == "changed")
    np.testing.assert_array_equal(flipped, counts(cohort(changes.polarity), GROUPS == ""))


def test_the_skew_of_steps_equals_a_loop():
    x = np.random.default_rng(0).lognormal(size=500).astype(np.float32)
    x[100:110] = np.nan
    skews = np.empty(2)
    skew_of_steps(x, 3, skews)
    for got, steps in zip(
        skews, (x[6:] - x[3:-3] + 0 * x[:-6], 2 * x[3:-3] - x[:-6] - x[6:]), strict=True
    ):
        steps = steps[~np.isnan(steps)]
        clipped = np.clip(steps, -5 * np.abs(steps).mean(), 5 * np.abs(steps).mean())
        assert got == pytest.approx(
            (clipped * np.abs(clipped)).sum() / (clipped**2).sum(), rel=1e-4
        )


@pytest.mark.parametrize(
    "verdicts",
    list(product(["differs", "in doubt", "no clear difference", "not tested"], repeat=3)),
)
def test_the_headline_says_each_verdict_and_no_other(verdicts):
    doubts = [
        name * (verdict == "in doubt")
        for name, verdict in zip(("muscle", "blinks, batch", "muscle"), verdicts, strict=True)
    ]
    table = pd.DataFrame({"verdict": verdicts, "doubts": doubts}, QUESTIONS)
    text = TEST.verdicts.headline(
        table, DesignWords(["A", "B"], [], None, [], None), pd.DataFrame()
    )
    forms = {
        "differs": r"The EEG's ([a-z, ]+?) differs? between",
        "in doubt": r"A finding in ([a-z, ]+) is in doubt",
        "no clear difference": r"Nothing clear was found in ([a-z, ]+)",
        "not tested": r"The ([a-z, ]+) could not be tested",
    }
    said = {}
    for verdict, form in forms.items():
        for names in re.findall(form, text):
            said |= dict.fromkeys(
                re.split(", | and | or ", names),
                verdict,
            )
    if ", also beyond what the spectrum explains." in text:
        said[NAMES[2]] = "differs"
    if text == "Nothing could be tested.":
        said = dict.fromkeys(NAMES, "not tested")
    if text.startswith("Neither"):
        said = dict.fromkeys(NAMES, "no clear difference")
    assert said == dict(zip(NAMES, verdicts, strict=True))
    assert ("due to blinks or recording batch" in text) == (verdicts[1] == "in doubt")
