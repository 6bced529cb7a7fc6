"""The contributing page's recipes work as they are written."""

import json
import os
import pickle
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, blocks

import eegdask as ed

pytestmark = pytest.mark.slow
RUN = """
import sys, dask, eegdask, eegdask as ed, numpy as np
dask.config.set(scheduler="synchronous")
for study in ("line-length", "peaks"):
    settings = {"preprocess": False, "n_permutations": 99}
    eegdask.run(study, data="data", out=study, settings=settings)
rng = np.random.default_rng(0)
noise = rng.normal(0, 10, (24, 5, 1280))
noise[::2, 0] += 8 * np.sin(2 * np.pi * 20 * np.arange(1280) / 128)
channels = ["O1", "O2", "Pz", "P3", "P4"]
corpus = ed.from_arrays(noise, sfreq=128, channels=channels, groups=["A", "B"] * 12)
ed.run("line-length", data=corpus, out="beta", settings=settings | {"audit.alpha": 0.001})
"""

RUN_MEASURE_AND_CONFOUND = """
import json, pickle, warnings, dask, eegdask as ed
dask.config.set(scheduler="synchronous")
tones, recorded, earlier = pickle.load(open("corpora.pickle", "rb"))
settings = {"preprocess": False, "features.kinds": ["median_frequency"]}
ed.run("features", data=tones, out="features", settings=settings)
ed.compare(ed.open_features("features/features.zarr"), n_permutations=99).save("compared")
cleaned = ed.preprocess(recorded, ica=False, bad_channels=False, bad_stretches=False)
ed.discover(cleaned, n_permutations=99, scales_ms=[15.625], max_length=4).save("discovered")
ed.audit_confounds(cleaned.sel(channel=["Cz"])).save("one_channel")
ed.audit_confounds(earlier).save("earlier")
ed.audit_confounds(recorded, cleaned=earlier).save("earlier_and_recorded")
with warnings.catch_warnings(record=True) as caught:
    narrow = ed.preprocess(tones, bandpass=(4, 30), ica=False)
    ed.extract_features(narrow, kinds="median_frequency", store="narrow.zarr")
json.dump([str(warning.message) for warning in caught], open("narrow.json", "w"))
"""


def follow(folder, code):
    """Put a block of the page where its first line says."""
    name, _, place = re.match("# (.*)", code)[1].partition(", ")
    path = folder / name
    if place == "at the end":
        code = f"{path.read_text()}\n\n{code}"
    elif place == "in CONFOUNDS":
        before, after = path.read_text().split("\nCONFOUNDS = [\n")
        code = f"{before}\nCONFOUNDS = [\n{code},\n{after}"
    else:
        assert not path.exists()
        path.parent.mkdir(exist_ok=True)
    path.write_text(code)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy of the package with the page's files, and both studies run on the new format."""
    folder = tmp_path_factory.mktemp("recipes")
    for name in ("eegdask", "pipelines"):
        # With the compiled kernels, and without a checkout's link to the pipelines.
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("bundled"))
    for code in blocks("docs/contributing.md", "python"):
        follow(folder, code)
    (folder / "pipelines").rename(folder / "eegdask/bundled")  # as installing does

    rng = np.random.default_rng(0)
    for number in range(16):
        signal = rng.normal(size=(1280, 2))
        if number % 2:
            signal[:, 1] += np.arange(1280) % 128 / 4  # larger, and its peaks keep rising
        path = folder / "data" / ("quiet", "ramps")[number % 2] / f"s{number}.floats"
        path.parent.mkdir(parents=True, exist_ok=True)
        signal.astype("<f4").tofile(path)
        path.with_suffix(".about").write_text("128 Fz Cz")
    env = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-c", RUN], cwd=folder, env=env, check=True)
    return folder


def test_the_new_format_is_read_with_its_companions(folder):
    corpus = ed.open_corpus(folder / "line-length/corpus.zarr")
    written = np.fromfile(folder / "data/quiet/s0.floats", "<f4").reshape(-1, 2).T
    np.testing.assert_array_equal(corpus["signal"].sel(recording="quiet/s0.floats"), written)
    assert corpus.attrs["sfreq"] == 128 and corpus["channel"].values.tolist() == ["Fz", "Cz"]
    assert ed.open_results(folder / "line-length").record["warnings"] == []


def test_the_new_study_reaches_a_verdict_and_a_report(folder):
    results = ed.open_results(folder / "line-length")
    assert results["place_tests"].query("p_fwer <= 0.05")["channel"].tolist() == ["Cz"]
    # The ramps make Cz louder too, and no test can tell that from the gain.
    (verdict,) = results["verdicts"].itertuples()
    assert (
        verdict.verdict == "in doubt"
        and "amplitude" in results["confound_survival"]["confound"].tolist()
    )
    assert "the mean absolute step" in (folder / "line-length/report.html").read_text()


def test_the_new_study_says_differs_where_no_confound_does(folder):
    assert ed.open_results(folder / "beta")["verdicts"]["verdict"].tolist() == ["differs"]


def test_the_new_series_reaches_a_report(folder):
    tests = ed.open_results(folder / "peaks").table("pattern_tests")
    rising = tests.query("channel == 'Cz' and pattern == '1 2 3'").squeeze()
    assert rising["p_fwer"] <= 0.05 and rising["more_in"] == "ramps"
    assert "The highest of every 16 samples" in (folder / "peaks/report.html").read_text()


@pytest.fixture(scope="module")
def measured(folder):
    """The same folder, after the new measure and the new confound have been used."""
    rng = np.random.default_rng(0)
    labels = {"sfreq": 128, "channels": ["Fz", "Cz"], "groups": ["A", "B"] * 8}
    seconds = np.arange(1280) / 128
    tones = [
        rng.normal(size=(2, 1280)) + 20 * np.sin(2 * np.pi * np.outer([10, hz], seconds))
        for hz in (6, 20) * 8
    ]
    noise = rng.normal(0, 10, (16, 2, 2560))
    noise[1::2, 1] = noise[1::2, 1].clip(max=np.median(noise[1::2, 1], axis=1, keepdims=True))
    clipped = ed.from_arrays(list(noise), **labels)
    earlier = ed.preprocess(clipped, ica=False).compute()  # by the package without the recipes
    corpora = (ed.from_arrays(tones, **labels), clipped, earlier)
    (folder / "corpora.pickle").write_bytes(pickle.dumps(corpora))
    env = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", RUN_MEASURE_AND_CONFOUND]
    subprocess.run(command, cwd=folder, env=env, check=True)
    return folder


def test_the_new_measure_reaches_the_store_the_tables_and_the_methods(measured):
    expected = [[10, 6]] * 8 + [[10, 20]] * 8
    stored = ed.open_features(measured / "features/features.zarr")["median_frequency"]
    assert stored.sortby("group").values.tolist() == expected and stored.attrs["units"] == "Hz"
    table = (
        ed.open_results(measured / "features").table("features").sort_values("group", kind="stable")
    )
    assert table["median_frequency"].to_numpy().reshape(-1, 2).tolist() == expected
    report = (measured / "features/report.html").read_text()
    assert "spectrum up to 40 Hz (Welch 1967)" in report
    tests = ed.open_results(measured / "compared").table("tests")
    assert tests.query("p_fwer <= 0.05")[["channel", "more_in"]].values.tolist() == [["Cz", "B"]]


def test_the_new_measure_is_empty_where_it_is_not_valid(measured):
    assert ed.open_features(measured / "narrow.zarr")["median_frequency"].isnull().all()
    assert "median_frequency" in " ".join(json.loads((measured / "narrow.json").read_text()))


def clipping_by_group(results):
    return results.table("recording_confounds").groupby("group")["clipping"].mean().tolist()


def test_the_new_confound_reaches_the_audit_the_verdict_and_the_report(measured):
    results = ed.open_results(measured / "discovered")
    assert clipping_by_group(results) == pytest.approx([0, 0.25], abs=1e-3)
    assert results.table("confounds").set_index("confound")["flagged"]["clipping"]
    assert results.table("verdicts")["doubts"].str.contains("clipping").any()
    assert "recordings with a lower gain" in (measured / "discovered/report.html").read_text()
    of_one = clipping_by_group(ed.open_results(measured / "one_channel"))
    assert of_one == pytest.approx([0, 0.5], abs=1e-3)


def test_a_corpus_cleaned_before_the_new_confound_is_measured_or_named(measured):
    alone = ed.open_results(measured / "earlier")
    assert np.isnan(clipping_by_group(alone)).all()
    assert any("clipping" in text for text in alone.record["warnings"])
    beside_recorded = ed.open_results(measured / "earlier_and_recorded")
    assert clipping_by_group(beside_recorded) == pytest.approx([0, 0.25], abs=1e-3)
