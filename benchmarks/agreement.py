"""The cohort's maximal and unique motifs beside the published counts, as Markdown."""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import cohort_folder, run_on_cohort

KEY = ["encoding", "length", "group"]
published = pd.read_csv(cohort_folder().parents[1] / "expected/published-motif-counts.csv")
sides = {"published": published}
summaries = []
for pipeline in sys.argv[1:] or ("motifs-authors", "motifs"):
    with tempfile.TemporaryDirectory() as out:
        run_on_cohort(out, "--set", "predict.enabled=true", pipeline=pipeline)
        summaries += [pipeline, *json.loads(Path(out, "run.json").read_text())["summary"]]
        counts = pd.read_csv(f"{out}/motif_counts.csv").replace({"encoding": {"ctm-merged": "ctm"}})
        sides[pipeline] = counts.rename(columns={"maximal_and_unique": "motifs"})
        if pipeline == "motifs":
            run_on_cohort(out, "--set", "permutations.within_sets=false")
            free = pd.read_csv(f"{out}/count_tests.csv").query("statistic == 'maximal_and_unique'")
            summaries += ["Permuted freely:", free[["encoding", "durations", "p"]]]
            summaries.append(pd.read_csv(f"{out}/confounds.csv")[["confound", "p", "by_group"]])

totals = pd.concat({name: t.groupby(KEY)["motifs"].sum() for name, t in sides.items()}, axis=1)
totals = totals.unstack("group").fillna(0).astype(int).sort_index(ascending=[False, True])
for (encoding, length), row in totals[totals.any(axis=1)].iterrows():
    cells = (f"{row[name, 'ADHD']:,} / {row[name, 'Control']:,}" for name in sides)
    print(f"| {encoding.upper()} {length} | {' | '.join(cells)} |")
by_channel = pd.concat(
    {
        name: t.groupby(["encoding", "group", "channel"])["motifs"].sum()
        for name, t in sides.items()
    },
    axis=1,
)
print("Spearman correlation over channels:")
print(by_channel.groupby(level=[0, 1]).apply(lambda t: t.corr("spearman").iloc[0, 1:]).round(2))
print(*summaries, sep="\n")
