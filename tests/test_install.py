"""The package as users get it: built, and used away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import command

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_an_install_from_git_runs_the_demo(tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--target", site, f"git+{ROOT.as_uri()}"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "import eegdask.bundled as b; print(b.__file__)"
    assert str(site) in subprocess.check_output([sys.executable, "-c", where], text=True, **outside)
    done = command("demo", **outside)
    assert done.returncode == 0, done.stderr
    assert "found in its channels" in done.stdout
