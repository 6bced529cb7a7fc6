"""A step that is switched off stays off, whatever else is set."""

import numpy as np
import pytest
from helpers import random_cohort, save_cohort

import eegdask as ed
from eegdask.running import bundled_names
from eegdask.running.pipelines import load_pipeline

STEPS = {
    "bandpass": [2, 30],
    "notch": 60,
    "reference": "average",
    "ica": "picard",
    "resample": 64,
    "decimate": 2,
    "normalize": "zscore",
}
DETAILS = {"filter": "butterworth", "ica_max_iter": 5, "ica_kurtosis": 3, "ica_keep": True}


def steps_that_run(options):
    return {name for name in STEPS if getattr(options, name) not in (False, 1)}


def in_both_orders(name, settings):
    for items in (settings.items(), reversed(settings.items())):
        yield load_pipeline(name, dict(items))[1]


@pytest.mark.parametrize("name", bundled_names())
def test_with_cleaning_off_another_key_sets_its_own_step_alone(name):
    for key, value in (STEPS | DETAILS).items():
        for settings in in_both_orders(name, {"preprocess": False, f"preprocess.{key}": value}):
            assert steps_that_run(settings.preprocess) == {key} & set(STEPS)
            assert not settings.preprocess.bandpass_by_condition


@pytest.mark.parametrize("name", bundled_names())
@pytest.mark.parametrize("step", STEPS)
def test_one_step_stays_off_beside_all_other_keys(name, step):
    keys = STEPS | DETAILS | {"ica_keep": False, step: False}
    for settings in in_both_orders(name, {f"preprocess.{k}": v for k, v in keys.items()}):
        assert steps_that_run(settings.preprocess) == set(STEPS) - {step}
        assert bool(settings.preprocess.for_condition("task").bandpass) == (step != "bandpass")


def test_a_switch_holds_between_a_file_and_its_overrides(tmp_path):
    (off := tmp_path / "off.toml").write_text("preprocess = false\naudit = false\n")
    settings = load_pipeline(off, {"preprocess.notch": 50, "audit.alpha": 0.1})[1]
    assert steps_that_run(settings.preprocess) == {"notch"} and not settings.audit.enabled
    (on := tmp_path / "on.toml").write_text("preprocess.notch = 50\n")
    assert load_pipeline(on, {"preprocess": False})[1].preprocess.changes_nothing


@pytest.mark.parametrize(
    ("stage", "key", "value"),
    [
        ("audit", "alpha", 0.1),
        ("subjects", "covariates", ["duration"]),
        ("permutations", "sweep", [1]),
        ("predict", "n_folds", 3),
    ],
)
def test_a_stage_stays_off_beside_its_own_keys(stage, key, value):
    for switch in (stage, f"{stage}.enabled"):
        for settings in in_both_orders("motifs", {switch: False, f"{stage}.{key}": value}):
            assert getattr(settings, stage).model_dump(include={"enabled", key}) == {
                "enabled": False,
                key: value,
            }


def test_a_table_that_cannot_be_off_is_refused_also_beside_its_keys():
    with pytest.raises(ed.InputError, match=r"mine = False and mine\.ties cannot both be set"):
        load_pipeline("motifs", {"mine": False, "mine.ties": "position"})


def test_a_run_does_only_what_is_left_on(tmp_path):
    cohort = random_cohort(n=6)
    settings = {"input.sfreq": 128, "input.channels": cohort["channels"], "mine.max_length": 4}
    settings |= dict.fromkeys(["preprocess", "subjects", "permutations", "audit"], False)
    settings |= {"preprocess.decimate": 2, "subjects.covariates": ["absent"], "audit.alpha": 0.1}
    data = save_cohort(tmp_path / "data", cohort)
    results = ed.run("motifs", data=data, out=tmp_path / "out", settings=settings)
    assert not {"subjects", "permutations", "audit"} & set(results.record["stages"])
    first = ed.open_corpus(tmp_path / "out/cleaned.zarr").isel(recording=0)
    expected = cohort["arrays"][0][:, ::2]
    np.testing.assert_array_equal(first["signal"][:, : expected.shape[1]], expected)
