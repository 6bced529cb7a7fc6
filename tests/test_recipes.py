"""The contributing page's recipes work as they are written."""

import os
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
import sys, dask, eegdask
dask.config.set(scheduler="synchronous")
for study in ("amplitude", "peaks"):
    settings = {"preprocess": False, "n_permutations": 99}
    eegdask.run(study, data="data", out=study, settings=settings)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy of the package with the page's files, and both studies run on the new format."""
    folder = tmp_path_factory.mktemp("recipes")
    for name in ("eegdask", "pipelines"):
        shutil.copytree(ROOT / name, folder / name)  # with the compiled kernels
    for code in blocks("docs/contributing.md", "(?:python|toml)"):
        path = folder / re.match("# (.*)", code)[1]
        assert not path.exists()
        path.parent.mkdir(exist_ok=True)
        path.write_text(code)
    (folder / "pipelines").rename(folder / "eegdask/bundled")  # as installing does

    rng = np.random.default_rng(0)
    for number in range(16):
        signal = rng.normal(size=(1280, 2))
        if number % 2:
            signal[:, 1] += np.arange(1280) % 128 / 4  # larger, and its peaks keep rising
        path = folder / "data" / ("quiet", "ramps")[number % 2] / f"s{number}.floats"
        path.parent.mkdir(parents=True, exist_ok=True)
        signal.astype("<f4").tofile(path)
        path.with_suffix(".about").write_text("64 Fz Cz")
    env = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-c", RUN], cwd=folder, env=env, check=True)
    return folder


def test_the_new_format_is_read_with_its_companions(folder):
    corpus = ed.open_corpus(folder / "amplitude/corpus.zarr")
    written = np.fromfile(folder / "data/quiet/s0.floats", "<f4").reshape(-1, 2).T
    np.testing.assert_array_equal(corpus["signal"].sel(recording="quiet/s0.floats"), written)
    assert corpus.attrs["sfreq"] == 64 and corpus["channel"].values.tolist() == ["Fz", "Cz"]
    assert ed.open_results(folder / "amplitude").record["warnings"] == []


def test_the_new_study_reaches_a_report(folder):
    tests = ed.open_results(folder / "amplitude").table("amplitude_tests")
    assert tests.query("p_fwer <= 0.05")[["channel", "more_in"]].values.tolist() == [
        ["Cz", "ramps"]
    ]
    assert "1 is higher in ramps than in quiet" in (folder / "amplitude/report.html").read_text()


def test_the_new_series_reaches_a_report(folder):
    tests = ed.open_results(folder / "peaks").table("pattern_tests")
    rising = tests.query("channel == 'Cz' and pattern == '1 2 3'").squeeze()
    assert rising["p_fwer"] <= 0.05 and rising["more_in"] == "ramps"
    assert "The highest of every 16 samples" in (folder / "peaks/report.html").read_text()
