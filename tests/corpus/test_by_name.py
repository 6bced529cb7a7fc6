"""What carries names is matched by them."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from writers import raw_of

import eegdask as ed

SUBJECTS = ["s1", "s2", "s3", "s4"]
GROUPS = {"s3": "patient", "s4": "patient", "s1": "control", "s2": "control"}
RIGHT = ["control", "control", "patient", "patient"]
ARRAYS = list(np.random.default_rng(0).normal(0, 20, (4, 2, 300)).astype(np.float32))
TABLE = pd.DataFrame({"subject": SUBJECTS, "group": RIGHT, "age": [7, 8, 9, 10]})
NUMBERED = pd.Series({103: "patient", 104: "patient", 101: "control", 102: "control"})
SHUFFLED = TABLE.iloc[[2, 0, 3, 1]]


def quietly(arrays=ARRAYS, **labels):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ed.AnalysisWarning)
        return ed.from_arrays(arrays, sfreq=128, **labels)


@pytest.mark.parametrize(
    "labels",
    [
        {"subjects": SUBJECTS, "groups": GROUPS},
        {"subjects": SUBJECTS, "groups": pd.Series(GROUPS)},
        {"subjects": SUBJECTS, "groups": pd.Series(GROUPS | {"absent": "other"})},
        {"subjects": SUBJECTS, "groups": pd.Series(GROUPS).to_xarray()},
        {"subjects": SUBJECTS, "groups": pd.Series(GROUPS, dtype="category")},
        {"subjects": SUBJECTS, "groups": TABLE["group"]},
        {"subjects": TABLE["subject"], "groups": SHUFFLED["group"]},
        {"subjects": TABLE["subject"], "groups": SHUFFLED.set_index("subject")["group"]},
        {"subjects": [1, 2, 3, 4], "groups": pd.Series(RIGHT[::-1], [4, 3, 2, 1])},
        {"subjects": ["1", "2", "3", "4"], "groups": pd.Series(RIGHT[::-1], [4.0, 3, 2, 1])},
        {"subjects": ["Zoe\u0308", "a", "b", "c"], "groups": dict(zip("Zoë a b c".split(), RIGHT))},  # noqa: B905, SIM905
        {"groups": pd.Series(RIGHT, [9, 4, 7, 2])},  # the rows that a filter left
        {"subjects": [2, 3, 4, 5], "groups": pd.Series(RIGHT, [1, 2, 3, 4], name="group")},
        {"subjects": [1, 1, 2, 2], "groups": TABLE["group"]},
        {"subjects": ["01", "02", "03", "04"], "groups": pd.Series(RIGHT[::-1], [4, 3, 2, 1])},
        {"subjects": SUBJECTS, "groups": SHUFFLED.set_index(["age", "subject"])["group"]},
        {
            "arrays": xr.DataArray(
                ARRAYS[::-1], {"subject": SUBJECTS[::-1]}, ("subject", "c", "t")
            ),
            "subjects": TABLE["subject"],
            "groups": GROUPS,
        },
        {"arrays": [pd.DataFrame(a).add_prefix("t") for a in ARRAYS], "groups": RIGHT},
        {"groups": dict(list(enumerate(RIGHT))[::-1])},
        {"arrays": dict(zip(SUBJECTS, ARRAYS, strict=True)), "groups": GROUPS},
        {
            "arrays": dict(zip(SUBJECTS[::-1], ARRAYS[::-1], strict=True)),
            "subjects": SUBJECTS,
            "groups": RIGHT,
        },
    ],
)
def test_each_signal_stands_under_its_own_group(labels):
    corpus = quietly(**labels)
    assert corpus["group"].values.tolist() == RIGHT
    np.testing.assert_array_equal(corpus["signal"], ARRAYS)


@pytest.mark.parametrize(
    "covariates",
    [
        SHUFFLED[["subject", "age"]],
        SHUFFLED[["subject", "age"]].rename(columns={"subject": "Participant ID"}),
        SHUFFLED.set_index("subject")["age"],
        SHUFFLED.set_index("subject")[["age"]],
        {"age": {"s4": 10, "s3": 9, "s2": 8, "s1": 7}},
    ],
)
def test_covariates_are_matched_by_subject(covariates):
    assert quietly(subjects=SUBJECTS, covariates=covariates)["age"].values.tolist() == [7, 8, 9, 10]


def test_a_subject_with_two_recordings_can_have_one_value_or_two():
    subjects = ["a", "a", "b", "b"]
    states = pd.Series(["pre", "post"] * 2, subjects)
    corpus = quietly(subjects=subjects, groups=states, covariates={"age": {"b": 9, "a": 7}})
    assert corpus["group"].values.tolist() == ["pre", "post"] * 2
    assert corpus["age"].values.tolist() == [7, 7, 9, 9]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"subjects": ["s1", "s2", "s3", "s9"], "groups": GROUPS}, "no value for s9 in groups"),
        ({"subjects": list("abcd"), "groups": pd.Series(GROUPS)}, "no value for a, b, c, d"),
        ({"groups": GROUPS}, "Give `subjects` too"),
        ({"subjects": [3, 2, 1, 0], "groups": TABLE["group"]}, "may number its rows or name"),
        ({"subjects": list("aabb"), "groups": pd.Series(list("xyxy"), list("bbaa"))}, "several"),
        ({"groups": pd.Series(GROUPS)}, "Give `subjects` too"),
        ({"covariates": TABLE.set_index("subject")[["age"]]}, "Give `subjects` too"),
        ({"subjects": [101, 102, 103, 140], "groups": NUMBERED}, "pass a dict"),
        ({"subjects": [101, 102, 103, 140], "groups": NUMBERED.sort_index()}, "pass a dict"),
        ({"subjects": [1, 2, 2, 3], "groups": pd.Series(RIGHT, [0, 2, 3, 4])}, "pass a list"),
        ({"groups": NUMBERED}, "Give `subjects` too"),
        ({"subjects": [1, 2, 3, 4], "groups": pd.Series([*RIGHT, "other"])}, "5 values"),
        ({"subjects": set(SUBJECTS)}, "has no order"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(labels, message):
    with pytest.raises(ed.InputError, match=message):
        quietly(**labels)


@pytest.mark.parametrize("channels", [None, ["Fz", "Cz"]])
def test_channels_are_matched_by_name(channels):
    arrays = [
        pd.DataFrame(ARRAYS[0], ["Fz", "Cz"]),
        pd.DataFrame(ARRAYS[1][::-1].T, columns=["CZ", "Fz"]),
        xr.DataArray(ARRAYS[2][::-1], {"channel": ["Cz", "Fz"]}, ("channel", "time")),
        {"Cz": ARRAYS[3][1], "Fz": ARRAYS[3][0]},
    ]
    corpus = quietly(arrays, channels=channels)
    assert corpus["channel"].values.tolist() == ["Fz", "Cz"]
    np.testing.assert_array_equal(corpus["signal"], ARRAYS)
    with pytest.raises(ed.InputError, match="Array 1 has the channels Fz, O1"):
        quietly([arrays[0], pd.DataFrame(ARRAYS[1], ["Fz", "O1"])], channels=channels)


def test_mne_objects_and_the_transformer_match_by_name_too():
    raws = [raw_of(array, ["Fz", "Cz"]) for array in ARRAYS]
    corpus = ed.from_mne(dict(zip(SUBJECTS, raws, strict=True)), groups=pd.Series(GROUPS))
    assert corpus["group"].values.tolist() == RIGHT
    by_name = pd.Series({"s2": "x", "s1": "y", "s3": "x", "s4": "y"})
    fits = [ed.MotifRates(n_motifs=5).fit(corpus, y).motifs_ for y in (by_name, list("yxxy"))]
    pd.testing.assert_frame_equal(*fits)


def test_volts_get_the_warning_that_files_get():
    with pytest.warns(ed.AnalysisWarning, match="amplitude is implausible for microvolts"):
        ed.from_arrays([1e-6 * array for array in ARRAYS], sfreq=128)


@pytest.mark.parametrize("baseline", [None, (0, 0.5)])
@pytest.mark.parametrize(("overlap", "share"), [(1.5, "73%"), (0.25, "11%"), (0, None)])
def test_epochs_that_overlap_are_named(overlap, share, baseline, recwarn):
    raw = raw_of(ed.simulate_eeg(["Fz", "Cz"], seconds=20), ["Fz", "Cz"])
    epochs = mne.make_fixed_length_epochs(raw, 2, overlap=overlap, preload=True, verbose="error")
    ed.from_mne(epochs.apply_baseline(baseline, verbose="error"))
    said = [str(warning.message) for warning in recwarn if "overlap" in str(warning.message)]
    assert [f"so {share} of its samples" in text for text in said] == [True] * bool(share)


@pytest.mark.parametrize(
    "change",
    [
        lambda cut: cut(1.5).resample(100),
        lambda cut: cut(1.5).filter(1, 30, method="iir"),
        lambda cut: mne.concatenate_epochs([cut(0), cut(0)]),
    ],
)
def test_so_are_epochs_that_were_changed_or_joined_afterwards(change):
    raw = raw_of(ed.simulate_eeg(["Fz", "Cz"], seconds=20), ["Fz", "Cz"])
    epochs = change(lambda n: mne.make_fixed_length_epochs(raw, 2, overlap=n, preload=True))
    with pytest.warns(ed.AnalysisWarning, match="epochs overlap"):
        ed.from_mne(epochs)
