"""The package as users get it: built, and used away from the checkout."""

import os
import re
import subprocess
import sys

import pytest
from helpers import ROOT, blocks


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_an_install_from_git_runs_the_demo_and_the_tutorial(tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--target", site, f"git+{ROOT.as_uri()}"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    env = os.environ | {"PYTHONPATH": str(site), "PATH": f"{site}/bin:{os.environ['PATH']}"}

    def said_by(*words):
        done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout, done.stderr

    where = "import eegdask.bundled as b; print(b.__file__)"
    assert str(site) in said_by(sys.executable, "-c", where)[0]
    out, progress = said_by("bash", "-ec", "".join(blocks("docs/tutorial.md", "sh")))
    assert "found in its channels, and nowhere else" in out and "AUC" in out
    assert "mine: reused" in progress
    assert all(re.fullmatch(r"\w+: .*", line) for line in progress.splitlines()), progress

    (tmp_path / "tutorial.py").write_text("".join(blocks("docs/tutorial.md", "python")[:-1]))
    out, noise = said_by(sys.executable, "tutorial.py")
    assert "2 7 4 8 1 6 3 5" in out and (tmp_path / "demo.png").exists()
    assert noise.count("Warning") == noise.count("AnalysisWarning: ICA did not converge")
    (tmp_path / "cluster.py").write_text(blocks("docs/tutorial.md", "python")[-1])
    out, noise = said_by(sys.executable, "cluster.py")
    assert "length" in out and noise == ""
