"""`discover` on the cohort: a first run beside release 0.2.0, and adding 2 recordings to 119."""

import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd
from common import cohort_folder, python, released, seconds, show

ROUNDS = 2
OURS = Path(__file__).parents[1]


def run_with(code, data, out):
    """The seconds of the whole run, and of reading and cleaning."""
    options = ["--data", data, "--preset", "adhd-children", "--out", out, "--workers", 2]
    total = seconds(lambda: python("-m", "eegdask", "run", "discover", *options, cwd=code))
    stages = json.loads((out / "run.json").read_text())["stages"]
    return total, stages["ingest"]["seconds"] + stages["clean"]["seconds"]


def first_runs(scratch):
    codes = {"released": released(scratch / "code", "f1a1bf2"), "ours": OURS}
    totals = {name: [] for name in codes}
    for _ in range(ROUNDS + 1):  # the first compiles the kernels
        for name, code in codes.items():
            shutil.rmtree(scratch / name, ignore_errors=True)
            totals[name].append(run_with(code, cohort_folder(), scratch / name)[0])
    before, now = map(min, totals.values())
    show(f"a first run ({now:.1f} s) over 0.2.0 ({before:.1f} s)", f"{now / before:.2f}x", "1.05x")
    for name in codes:
        answers = pd.read_parquet(scratch / name / "overall_tests.parquet")["p"]
        show(f"  its answers, {name}", " ".join(f"{p:.3f}" for p in answers))


def growing(scratch):
    data = shutil.copytree(cohort_folder(), scratch / "data", copy_function=shutil.copyfile)
    late = [min(group.glob("*.mat")) for group in data.iterdir() if group.is_dir()]
    for file in late:
        file.rename(file.with_name(f".{file.name}"))
    _, first = run_with(OURS, data, scratch / "grown")
    for file in late:
        file.with_name(f".{file.name}").rename(file)
    _, second = run_with(OURS, data, scratch / "grown")
    what = f"reading and cleaning, 2 more ({second:.1f} s) over 119 ({first:.1f} s)"
    show(what, f"{second / first:.2f}x", "0.25x")
    tables = [pd.read_parquet(scratch / name / "motif_tests.parquet") for name in ("grown", "ours")]
    show("  its tests of motifs equal a fresh run's", str(tables[0].equals(tables[1])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        first_runs(Path(folder))
        growing(Path(folder))
