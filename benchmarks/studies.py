"""Every pipeline on the cohort with two workers: its findings, and its time from a cleaned store.

Name some cases to run only those, as in `studies.py motifs complexity networks`.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import capped_cluster, run_on_cohort, seconds, show

import eegdask as ed

CASES = {
    "motifs": [],
    "segments": [],
    "band-power": [],
    "theta-bursts": [],
    "theta-bursts fastica": ["--set", "preprocess.ica=fastica"],
    "band-sequences": [],
    "complexity": [],
    "networks": [],
}
MOST_AGAINST_MOTIFS = {"complexity": 1.2, "networks": 1.5}
FINDINGS = {
    "gap_tests": lambda table: table.query("configuration == 'all'"),
    "group_tests": lambda table: table.query(
        "p_fwer <= 0.05 or (measure == 'apen' and channel in ('Fp2', 'F8'))"
    )[["measure", "channel", "hedges_g", "p", "p_fwer"]],
    "score_tests": lambda table: table,
}


def study(case, out):
    total = seconds(partial(run_on_cohort, out, *CASES[case], pipeline=case.split()[0]))
    results = ed.open_results(out)
    rest = total - sum(results.record["stages"][stage]["seconds"] for stage in ("ingest", "clean"))
    show(f"{case}: {total:.0f} s in all, and without ingesting and cleaning", f"{rest:.1f} s")
    print(*results.record["summary"], *results.record["warnings"], sep="\n")
    for name in filter(results.has, FINDINGS):
        print(FINDINGS[name](results.table(name)).round(3).to_string(), flush=True)
    return total, rest


def against_motifs(timings):
    """`timings` has each case's seconds in all, and without ingesting and cleaning."""
    for case, most in MOST_AGAINST_MOTIFS.items():
        if case in timings and "motifs" in timings:
            total, rest = np.divide(timings[case], timings["motifs"])
            what = f"{case} against motifs ({rest:.2f}x without ingesting and cleaning)"
            show(what, f"{total:.2f}x", f"at most {most}x")


def ksg_networks(out):
    """`out` is the folder of the case `networks`, which is run first if it was not."""
    if not out.exists():
        run_on_cohort(out, pipeline="networks")
    corpus = ed.open_corpus(out / "cleaned.zarr")
    rows = corpus["group"].to_pandas().reset_index().groupby("group").head(2).index
    options = {"channels": ["Fp1", "Fp2", "Pz", "O1", "O2"], "estimator": "ksg", "max_samples": 500}
    tables = {}
    with capped_cluster(2):
        total = seconds(
            lambda: tables.update(ed.compare_networks(corpus.isel(recording=rows), **options))
        )
    show(
        f"8 KSG networks of 5 channels, {len(tables['edges']) / 8:.0f} edges each", f"{total:.0f} s"
    )


if __name__ == "__main__":
    known = [*CASES, "ksg"]
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"There is no case {min(unknown)!r}. Choose from: {', '.join(known)}.")
    with tempfile.TemporaryDirectory() as scratch:
        timings = {case: study(case, Path(scratch, case)) for case in CASES if case in names}
        against_motifs(timings)
        if "ksg" in names:
            ksg_networks(Path(scratch, "networks"))
