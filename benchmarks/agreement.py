"""The cohort's maximal and unique motifs beside the published counts, as Markdown."""

import json
import tempfile
from pathlib import Path

import pandas as pd
from common import cohort_folder, run_on_cohort

KEY = ["encoding", "length", "group"]
published = pd.read_csv(cohort_folder().parents[1] / "expected/published-motif-counts.csv")
with tempfile.TemporaryDirectory() as out:
    run_on_cohort(out, "--set", "predict.enabled=true")
    summary = json.loads(Path(out, "run.json").read_text())["summary"]
    run_on_cohort(out, "--set", "permutations.within_sets=false")
    free = pd.read_csv(f"{out}/count_tests.csv").query("statistic == 'maximal_and_unique'")
    counts = pd.read_csv(f"{out}/motif_counts.csv")
    confounds = pd.read_csv(f"{out}/confounds.csv")

sides = {"published": published, "eegdask": counts.rename(columns={"maximal_and_unique": "motifs"})}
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
print(by_channel.groupby(level=[0, 1]).apply(lambda t: t.corr("spearman").iloc[0, 1]).round(2))
print(*summary, "Shuffling freely:", free[["encoding", "durations", "p"]], sep="\n")
print(confounds[["confound", "p", "by_group"]].to_string())
