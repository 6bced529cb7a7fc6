"""One person counts as one, and one signal counts once, by every way in."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import writers
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from ingesting import read
from scipy import stats

import eegdask as ed
from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.corpus.identity.sketches import Sketch, number_signals
from eegdask.reading.preview import preview

CHANNELS = ["Fz", "Cz"]
MATRICES = {"sfreq": 128, "channels": CHANNELS}


def signals(n, seed=0, n_samples=512):
    noise = np.random.default_rng(seed).normal(0, 20, (n, 2, n_samples))
    return list(noise.astype(np.float32))


def saved(folder, names, arrays=None):
    for name, array in zip(names, arrays or signals(len(names)), strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{name}.npy", array)
    return folder


def cohort(**groups):
    rows = [(subject, group) for group, subjects in groups.items() for subject in subjects]
    table = pd.DataFrame(rows, columns=["subject", "group"])
    return table.assign(x=np.random.default_rng(0).normal(size=len(table)))


def corpus_of(table, arrays=None, **options):
    labels = {"subjects": list(table["subject"]), "groups": list(table["group"])}
    return ed.from_arrays(arrays or signals(len(table)), **MATRICES, **labels, **options)


def design_of(data, **options):
    """The first test's design and the sizes of its sides."""
    if "signal" in data:
        data = ed.extract_features(data, kinds="band_power")
    row = ed.compare(data, n_permutations=19, **options)["tests"].iloc[0]
    return row["design"], *sorted([row["n_a"], row["n_b"]])


def by_each_way(table, folder, **options):
    """Functions that give the design, from a table, an array of measures, signals and files."""
    names = [f"{group}/{subject}" for subject, group in table[["subject", "group"]].to_numpy()]
    array = table.rename_axis("row").to_xarray().set_coords(["subject", "group"])["x"]
    return [
        lambda: design_of(table, **options),
        lambda: design_of(array, **options),
        lambda: design_of(corpus_of(table, **options)),
        lambda: design_of(read(saved(folder / "in", names), **MATRICES, **options)),
    ]


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ({"patients": range(1, 6), "controls": range(1, 41)}, ("groups", 5, 40)),
        ({"ADHD": range(1, 7), "TD": range(1, 7)}, ("groups", 6, 6)),
        ({"control": range(1, 9), "sick": range(1, 5)}, ("groups", 4, 8)),
        ({"before": range(1, 7), "after": range(1, 5)}, ("paired", 4, 4)),
        ({"PD_on": range(1, 7), "PD_off": range(1, 6)}, ("paired", 5, 5)),
        ({"N2": range(1, 9), "N3": range(1, 5)}, ("paired", 4, 4)),
        ({"A": range(1, 7), "B": range(1, 7)}, ("paired", 6, 6)),
        ({"pre": ["01", "02", "03"], "post": [1, 2, 3]}, ("paired", 3, 3)),
        ({"A": ["ann", "bo", "cy", "di"], "B": ["ann", "bo", "cy"]}, ("paired", 3, 3)),
    ],
)
def test_namesakes_are_one_person_or_two_by_one_rule(groups, expected, tmp_path):
    assert [way() for way in by_each_way(cohort(**groups), tmp_path)] == [expected] * 4


@pytest.mark.parametrize(
    ("groups", "n_shared"),
    [
        ({"A": range(1, 6), "B": range(1, 13)}, 5),
        ({"drug": range(1, 10), "placebo": range(1, 11)}, 9),
        ({"smokers": range(1, 7), "nonsmokers": range(1, 7)}, 6),
        ({"control": range(1, 7), "ketamine": range(1, 7)}, 6),
        ({"A": ["01", "02", "03"], "B": [1, 2, 3]}, 3),
    ],
)
def test_namesakes_that_could_be_either_are_refused_until_it_is_said(groups, n_shared, tmp_path):
    table = cohort(**groups)
    for way in by_each_way(table, tmp_path):
        with pytest.raises(ed.InputError, match="numbered_within_groups"):
            way()
    sizes = sorted(map(len, groups.values()))
    for stated, expected in ((True, ("groups", *sizes)), (False, ("paired", n_shared, n_shared))):
        ways = by_each_way(table, tmp_path, numbered_within_groups=stated)
        assert [way() for way in ways] == [expected] * 4


def test_five_patients_and_forty_controls_get_welchs_t():
    table = cohort(patients=range(1, 6), controls=range(1, 41))
    welch = stats.ttest_ind(table["x"][5:], table["x"][:5], equal_var=False)
    assert ed.compare(table)["tests"]["t"].item() == pytest.approx(welch.statistic)


def test_namesakes_of_different_sexes_are_not_paired_unasked():
    table = cohort(A=range(6), B=range(6)).assign(sex=list("FFFMMMFMFMFM"))
    with pytest.raises(ed.InputError, match="numbered_within_groups"):
        ed.compare(table)
    with pytest.raises(ed.InputError, match="numbered_within_groups"):
        ed.discover(corpus_of(table, covariates={"sex": list(table["sex"])}))


def test_two_kinds_of_people_keep_their_visits_paired():
    groups = ["patients_pre", "patients_post", "controls_pre", "controls_post"]
    tests = ed.compare(cohort(**dict.fromkeys(groups, range(5))), n_permutations=19)["tests"]
    paired = tests.query("design == 'paired'")
    assert len(tests) == 6 and sorted(paired["group_a"]) == ["controls_post", "patients_post"]


def test_groups_from_a_part_of_the_name_number_their_own_people(tmp_path):
    names = [f"{kind}_{number}" for kind in ("patient", "healthy") for number in range(3)]
    corpus = read(
        saved(tmp_path / "in", names), **MATRICES, name_pattern="{dx}_{subject}", group_by="dx"
    )
    assert design_of(corpus) == ("groups", 3, 3)


def test_joined_corpora_do_not_pair_their_namesakes():
    arrays = signals(8)
    parts = [
        corpus_of(cohort(**{group: range(4)}), arrays[first : first + 4])
        for group, first in (("patients", 0), ("controls", 4))
    ]
    joined = xr.concat(parts, "recording").assign_coords(recording=list("abcdefgh"))
    assert design_of(joined) == ("groups", 4, 4)
    for study in (ed.discover, ed.compare_subjects, ed.permute_selection):
        with pytest.raises(ed.InputError, match="own `subject`"):
            study(joined)


def test_reliability_does_not_average_a_patient_with_a_control():
    table = cohort(patients=[*range(4)] * 2, controls=[*range(4)] * 2)
    table["session"] = np.tile(np.repeat([1, 2], 4), 2)
    assert ed.reliability(table)["n_subjects"].item() == 8


def test_sites_that_number_their_own_people_are_not_pooled():
    table = cohort(A=[1, 2, 3] * 2, B=[4, 5, 6] * 2).assign(site=np.tile(np.repeat([*"ns"], 3), 2))
    with pytest.raises(ed.InputError, match="differ in site"):
        ed.compare(table, strata="site")
    with pytest.raises(ed.InputError, match="several values of site"):
        ed.compare_subjects(corpus_of(table, covariates={"site": table["site"]}), strata="site")


def test_two_nights(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/faults/two-nights", tmp_path / "store")
    assert corpus["subject"].values.tolist() == [f"SC40{n}" for n in (2, 2, 3, 3, 0, 0, 1, 1)]
    assert corpus["session"].values.tolist() == ["1", "2"] * 4
    assert design_of(corpus) == ("groups", 2, 2)


@pytest.mark.parametrize("key", ["SC40{}", "SC40{}1E0"])
def test_a_table_names_a_night_by_its_subject_or_its_file(key, tmp_path):
    saved(tmp_path / "in", ["SC4001E0", "SC4011E0"])
    (tmp_path / "p.csv").write_text(f"subject,age\n{key.format(0)},30\n{key.format(1)},40\n")
    corpus = read(tmp_path / "in", **MATRICES, participants=tmp_path / "p.csv")
    assert corpus["subject"].values.tolist() == ["SC400", "SC401"]
    assert corpus["age"].values.tolist() == [30, 40]


@pytest.mark.parametrize(
    ("form", "pattern"),
    [
        ("p{:02}_night{}", "{subject}_{session}"),
        ("S{:03}R{:02}", "{subject:4}{run}"),
        ("chb{:02}_{:02}", "{subject}_*"),
        ("night{1}-p{0}", "{session}-{subject}"),
    ],
)
def test_one_persons_files_are_not_tested_as_several_people(form, pattern, tmp_path):
    names = [f"{'AB'[n % 2]}/{form.format(n, night)}" for n in range(6) for night in (1, 2)][1:]
    folder = saved(tmp_path / "in", names)
    with pytest.raises(ed.InputError, match=r"input\.name_pattern"):
        ed.discover(read(folder, **MATRICES))
    assert design_of(read(folder, **MATRICES, name_pattern=pattern)) == ("groups", 3, 3)
    assert design_of(read(folder, **MATRICES, name_pattern="{subject}")) == ("groups", 5, 6)


@pytest.mark.parametrize("form", ["p{}_night{}", "SC40{}{}E0", "p{}_v{}", "{}-{}"])
def test_nor_are_the_nights_of_a_table_or_of_arrays(form):
    nights = [form.format(n, night) for n in range(4) for night in (1, 2)]
    table = cohort(A=nights[:4], B=nights[4:])
    with pytest.raises(ed.InputError, match="one person"):
        ed.compare(table)
    with pytest.raises(ed.InputError, match="one person"):
        ed.discover(corpus_of(table))


def test_numbers_within_sites_and_families_are_people():
    sites = [f"{site}-{number}" for site in (1, 2) for number in range(12)]
    assert design_of(cohort(A=sites[::2], B=sites[1::2])) == ("groups", 12, 12)
    twins = [f"f{family}_{twin}" for family in range(8) for twin in (1, 2)]
    table = cohort(A=twins[:8], B=twins[8:]).assign(family=np.repeat(range(8), 2))
    assert design_of(table, related="family") == ("groups", 4, 4)


@pytest.mark.parametrize("file", ["rest{1}", "eeg{1}", "2020-0{0}-1{1}"])
def test_the_files_in_a_persons_folder_are_not_people(file, tmp_path):
    names = [f"{'AB'[n % 2]}/p{n}/{file.format(n + 1, k)}" for n in range(8) for k in (1, 2)]
    folder, pattern = saved(tmp_path / "in", names), "{group}/{subject}/{session}"
    with pytest.raises(ed.InputError, match=pattern):
        design_of(read(folder, **MATRICES))
    assert design_of(read(folder, **MATRICES, name_pattern=pattern)) == ("groups", 4, 4)


def test_but_the_files_in_a_visits_folder_are(tmp_path):
    names = [f"{'AB'[n % 2]}/night{k}/p{n}" for n in range(4) for k in (1, 2, 3)]
    assert design_of(read(saved(tmp_path / "in", names), **MATRICES)) == ("groups", 2, 2)


def test_info_counts_what_would_be_stored(tmp_path):
    folder = saved(tmp_path / "in", ["a", "b", "c"], [*signals(2), signals(1)[0]])
    assert preview(Location.of(folder), InputOptions(**MATRICES))[0].startswith("2 recordings")


def test_twenty_people_who_were_saved_twice_are_twenty(tmp_path):
    table = cohort(A=[f"a{n}" for n in range(10)], B=[f"b{n}" for n in range(10)])
    twice = pd.concat([table, table.assign(subject="z" + table["subject"])])
    arrays = signals(20) * 2
    labels = {"subjects": list(twice["subject"]), "groups": list(twice["group"])}
    folder = saved(tmp_path / "in", table["group"] + "/" + table["subject"], arrays[:20])
    for name, array in zip(table["group"] + "/z" + table["subject"], arrays, strict=False):
        raw = writers.raw_of(array[::-1].astype(float), CHANNELS[::-1])
        raw.export(folder / f"{name}.edf", verbose="error")
    ways = [
        twice,
        corpus_of(twice, arrays),
        ed.from_mne([writers.raw_of(array, CHANNELS) for array in arrays], **labels),
        read(folder, **MATRICES),
    ]
    assert [design_of(way) for way in ways] == [("groups", 10, 10)] * 4


def test_a_copy_under_other_labels_is_refused(tmp_path):
    table = cohort(A=range(3), B=range(3, 6))
    arrays = [*signals(5), signals(5)[0]]
    with pytest.raises(ed.InputError, match=r"subject 0.*group differs"):
        corpus_of(table, arrays)
    folder = saved(tmp_path / "in", table["group"] + "/" + table["subject"].astype(str), arrays)
    with pytest.raises(ed.InputError, match=r"A/0\.npy.*group differs"):
        read(folder, **MATRICES)
    assert read(folder, **MATRICES, skip_bad=True)["subject"].values.tolist() == [*"1234"]
    with pytest.raises(ed.InputError, match="subject differs"):
        ed.from_arrays([*arrays[:2], arrays[0], arrays[2]], **MATRICES, subjects=[*"aabb"])


def test_a_copy_of_a_stored_recording_is_not_added(tmp_path):
    ed.ingest(saved(tmp_path / "first", ["A/s5", "A/s6"]), tmp_path / "store", **MATRICES)
    more = saved(tmp_path / "more", ["A/s1", "A/s2"], signals(3)[1:])
    corpus = ed.ingest(more, tmp_path / "store", **MATRICES)
    assert corpus["subject"].values.tolist() == ["s5", "s6", "s2"]


def test_copies_that_were_joined_afterwards_are_refused():
    corpus = corpus_of(cohort(A=range(3), B=range(3, 6)))
    again = corpus.assign_coords(recording=[*"abcdef"], subject=("recording", [*"abcdef"]))
    with pytest.raises(ed.InputError, match="drop_sel"):
        ed.discover(xr.concat([corpus, again], "recording"))


@pytest.mark.parametrize(("n_columns", "decimals"), [(1, 1), (1, 3), (2, 2), (4, 0), (30, 0)])
def test_rounded_measures_that_are_equal_by_chance_are_no_copies(n_columns, decimals):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        shared = rng.normal(size=(200, 1)) + 0.1 * rng.normal(size=(200, n_columns))
        table = pd.DataFrame(shared.round(decimals).clip(-1.5)).add_prefix("m")
        names = list(table)
        table = table.assign(subject=range(200), group=[*"AB"] * 100)
        assert design_of(table, values=names) == ("groups", 100, 100)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.integers(40, 9000), st.integers(1, 5000))
def test_a_sketch_depends_neither_on_pieces_nor_on_rounding(seed, n_samples, piece):
    one, other = signals(2, seed, n_samples)
    in_pieces = Sketch()
    for start in range(0, n_samples, piece):
        in_pieces.add(one[:, start : start + piece])
    whole = [one, one[::-1].round(2), other, -one, 2 * one, np.roll(one, 1, 1)]
    logs = [in_pieces.as_log(), *(Sketch().add(signal).as_log() for signal in whole)]
    assert number_signals(logs).tolist() == [0, 0, 0, 1, 2, 3, 4]


def follow_the_message(folder, **settings):
    with pytest.raises(ed.InputError, match="versions of one recording") as refusal:
        read(folder, **settings)
    column, value = re.search(r"input\.select\.(\w+)=(\S+)", str(refusal.value)).groups()
    return read(folder, **settings, select={column: value})


def test_proc_copies(outside_data, tmp_path):
    folder = shutil.copytree(outside_data / "data/faults/proc-copies", tmp_path / "in")
    corpus = follow_the_message(folder, participants=folder / "participants.tsv")
    assert corpus["subject"].values.tolist() == ["sub-01", "sub-02"]
    assert corpus["group"].values.tolist() == ["A", "B"]


@pytest.mark.parametrize(
    "forms", [("{}", "{}_clean"), ("raw/{}", "cleaned/{}"), ("{}-raw", "{}-ica")]
)
def test_versions_outside_bids_are_not_pooled(forms, tmp_path):
    folder = saved(tmp_path / "in", [form.format(name) for form in forms for name in ("p1", "p2")])
    (tmp_path / "p.csv").write_text("subject,group\np1,A\np2,B\n")
    corpus = follow_the_message(folder, **MATRICES, participants=tmp_path / "p.csv")
    assert corpus["subject"].values.tolist() == ["p1", "p2"]


def test_the_copies_among_real_seizures_count_once(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/seizures", tmp_path / "store", sfreq=200)
    assert corpus["group"].to_series().value_counts().tolist() == [50, 48, 48]
