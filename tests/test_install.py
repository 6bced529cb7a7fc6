"""The package as users get it: built, and used away from the checkout."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, blocks

pytestmark = pytest.mark.slow

PLANTED = "2 7 4 8 1 6 3 5"


def check_commands(out, progress):
    found = re.findall(r'(?m)^Found: "(.*)" in (\w+) of the group (\w+), in (\d+)%', out)
    assert found == [(PLANTED, channel, "Planted", "100") for channel in ("Fz", "Cz")]
    assert "found in its channels, and nowhere else" in out
    assert "Both were found in their channels, and nowhere else" in out
    # The first demo, ingest, info, the two runs, and the second demo.
    sizes = re.findall(r"(?m)^40 recordings of 40 subjects, (\d+) channels at (\d+) Hz", out)
    assert sizes == [("19", "128")] * 3 + [("2", "128")] * 2 + [("19", "32")]
    assert re.findall(r"the AUC for Planted is (\S+) \(.{12}\) from motifs", out) == [
        "1.00",
        "1.00",
    ]
    reused = re.findall(r"(?m)^(\w+): reused$", progress)
    assert reused == ["clean", "measure", "quality", "audit", "sketches", "discover", "survival"]
    assert all(re.fullmatch(r"\w+: .*", line) for line in progress.splitlines()), progress


def check_script(out, noise):
    rows = re.findall(rf"(?m)^\d+ +(\w+) +{PLANTED} +(\w+) +(\S+)$", out)
    assert rows == [("Fz", "Planted", "1.00"), ("Cz", "Planted", "1.00")]
    assert sorted(re.findall(r"(?m)^([A-Z]\w+) +\d+$", out)) == ["Cz", "Fz"]
    counts = dict(re.findall(r"(?m)^(Control|Planted) +(\S+)$", out))
    # It is planted 20 times, and cleaning spoils a few.
    assert float(counts["Control"]) < 0.5 and 15 < float(counts["Planted"]) <= 20
    assert set(re.findall(r"(?m)^\d+ +beyond_spectrum +([A-Z]\w+)", out)) == {"C3"}
    assert noise == ""


def check_cluster_script(out, noise):
    # All 5 trees of three samples, and all 14 of four, are in 19 channels of both groups.
    counts = re.findall(r"(?m)^(\d+) +(\d+)$", out)
    assert counts[:2] == [("3", str(5 * 38)), ("4", str(14 * 38))]
    assert noise == ""


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_an_install_from_git_runs_the_demo_and_the_tutorial(tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--target", site, f"git+{ROOT.as_uri()}"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    # Compiling the kernels anew would take a minute. numba ignores any whose source differs.
    for kernel in ROOT.glob("eegdask/**/__pycache__/*.nb[ic]"):
        if (folder := site / kernel.parent.relative_to(ROOT)).is_dir():
            shutil.copy(kernel, folder)
    env = os.environ | {"PYTHONPATH": str(site), "PATH": f"{site}/bin:{os.environ['PATH']}"}

    def said_by(*words):
        done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout, done.stderr

    where = "import eegdask.bundled as b; print(b.__file__)"
    assert str(site) in said_by(sys.executable, "-c", where)[0]
    check_commands(*said_by("bash", "-ec", "".join(blocks("docs/tutorial.md", "sh"))))

    *steps, on_a_cluster = blocks("docs/tutorial.md", "python")
    (tmp_path / "tutorial.py").write_text("".join(steps))
    check_script(*said_by(sys.executable, "tutorial.py"))
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "cluster.py").write_text(on_a_cluster)
    check_cluster_script(*said_by(sys.executable, "cluster.py"))
