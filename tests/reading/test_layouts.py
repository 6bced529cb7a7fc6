"""A file for each channel, subjects numbered within their groups, and a rate for each file."""

from itertools import product

import numpy as np
import pytest

import eegdask as ed
from eegdask.reading.name_patterns import NamePattern, differ_only_in_time, suggested_pattern


def save(folder, names, n=300):
    signals = {}
    for number, name in enumerate(names):
        signals[name] = np.random.default_rng(number).integers(-99, 99, n)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / f"{name}.txt", signals[name])
    return signals


def paths(form, conditions=("rest",)):
    labels = product(("patients", "healthy"), (1, 2, 3), conditions, ("Fp1", "T3", "O2"))
    return list(dict.fromkeys(form.format(g=g, s=s, c=c, e=e) for g, s, c, e in labels))


@pytest.mark.parametrize(
    "form",
    ["{g}/{s}/{e}", "{g}/s{s}_{e}", "{g}/{c}/Person{s}/{e}", "{g}_{s}_{c}_{e}", "{g}/{e}/{s}"],
)
def test_the_suggested_pattern_joins_channels_and_keeps_all_labels(tmp_path, form):
    signals = save(tmp_path / "data", paths(form, ("open", "closed")))
    with pytest.warns(ed.AnalysisWarning, match="name_pattern=.*channel"):
        ed.ingest(tmp_path / "data", tmp_path / "plain", sfreq=100)
    pattern = suggested_pattern(list(signals))
    corpus = ed.ingest(tmp_path / "data", tmp_path / "store", sfreq=100, name_pattern=pattern)
    assert sorted(corpus["channel"].values) == ["Fp1", "O2", "T7"]
    assert len(set(corpus["subject"].values)) == 6 and corpus.sizes["recording"] == len(signals) / 3
    assert set(corpus["group"].values) == {"patients", "healthy"}
    for name in corpus["recording"].values:
        own = signals[name.removesuffix(".txt").replace("*", "T3")]
        np.testing.assert_array_equal(corpus["signal"].sel(recording=name, channel="T7"), own)


@pytest.mark.parametrize(
    "form", ["{g}/{s}/{c}", "{g}/{c}/s{s}_eeg", "{g}/{c}/{s}/eeg", "{g}/{s}_{c}"]
)
def test_a_suggested_pattern_tells_every_file_from_every_other(form):
    names = paths(form, ("open", "closed"))
    pattern = NamePattern(suggested_pattern(names), names)
    labels = [{"group": name.split("/")[0]} | pattern.columns(name) for name in names]
    assert len({tuple(of_file.values()) for of_file in labels}) == len(names)
    assert {of_file["group"] for of_file in labels} == {"patients", "healthy"}


def test_channels_of_different_lengths_are_refused(tmp_path):
    save(tmp_path, ["a/1/Fz"])
    save(tmp_path, ["a/1/Cz"], n=299)
    with pytest.raises(ed.InputError, match="Cz has 299 samples, and Fz has 300"):
        ed.ingest(tmp_path / "a", tmp_path / "s", sfreq=100, name_pattern="{subject}/{channel}")


@pytest.mark.parametrize(
    ("groups", "stated", "n_people"),
    [
        (("Patient", "Control"), None, 4),
        (("ADHD", "control"), None, 4),
        (("drug", "control"), None, 2),
        (("before", "after"), None, 2),
        (("normal_sleep", "deprived"), None, 2),
        (("young", "old"), True, 4),
        (("patients", "controls"), False, 2),
    ],
)
def test_patient_one_is_not_control_one(tmp_path, groups, stated, n_people):
    save(tmp_path / "data", [f"{group}/{number}" for group in groups for number in (1, 2)])
    corpus = ed.ingest(tmp_path / "data", tmp_path / "s", sfreq=100, numbered_within_groups=stated)
    assert len(set(corpus["subject"].values)) == n_people


def test_the_participant_table_gives_each_file_its_rate(tmp_path):
    save(tmp_path / "data", ["s1", "s2", "s3"])
    table = tmp_path / "data/participants.csv"
    table.write_text("subject,group,Sampling rate\ns1,a,100\ns2,b,200\ns3,b,\n")
    corpus = ed.ingest(tmp_path / "data", tmp_path / "s", sfreq=50, resample=100)
    assert corpus["n_samples"].values.tolist() == [300, 150, 600]
    table.write_text("subject,group,sfreq\ns1,a,fast\ns2,b,200\ns3,b,100\n")
    with pytest.raises(ed.InputError, match=r"s1\.txt has 'fast'"):
        ed.ingest(tmp_path / "data", tmp_path / "t", resample=100)


def test_files_that_differ_only_in_their_times_may_be_one_persons():
    assert differ_only_in_time(["data_2017-09-13-15.30.01", "data_2017-09-14-15.32.50"])
    assert not differ_only_in_time(["ann_2017-09-13-15.30.01", "bob_2017-09-13-15.32.50"])
