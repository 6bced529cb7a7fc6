"""Every pipeline on the cohort with two workers: its findings, and its time from a cleaned store.

Theta bursts use FastICA here. `eegdask run theta-bursts` itself runs AMICA, for half an hour.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from common import capped_cluster, run_on_cohort, seconds, show

import eegdask as ed

CASES = {
    "motifs": [],
    "segments": [],
    "band-power": [],
    "theta-bursts": ["--set", "preprocess.ica=fastica"],
    "band-sequences": [],
    "band-sequences notched": ["--set", "preprocess.notch=50"],
    "complexity": [],
    "networks": [],
}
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


def ksg_networks(store):
    corpus = ed.open_corpus(store)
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
    with tempfile.TemporaryDirectory() as scratch:
        for case in sys.argv[1:] or CASES:
            study(case, Path(scratch, case))
            if case == "networks":
                ksg_networks(Path(scratch, case, "cleaned.zarr"))
