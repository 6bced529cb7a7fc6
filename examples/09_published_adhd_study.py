"""
Does the published ADHD result hold?
====================================

Dahan and Ghazawi (2026) found more unique motifs in children with ADHD than in controls. Their
cohort is public: Nasrabadi, Allahverdy, Samavati and Mohammadi, IEEE DataPort,
doi:10.21227/rzfh-zn36. The children with ADHD were recorded for longer, and a longer recording
shows more patterns.

This example uses that cohort if ``EEGDASK_TEST_DATA`` names a folder with ``data/adhd-children``.
Otherwise it simulates two groups that differ in nothing but the length of their recordings.
"""

import os
import tempfile
from pathlib import Path

import eegdask as ed

# To be quick, we take three channels and one of the two encodings, and leave out ICA.
channels = ["Fz", "Cz", "Pz"]
settings = {"preprocess.ica": False, "mine.encodings": ["opm"], "permutations.sweep": []}
cohort = Path(os.environ.get("EEGDASK_TEST_DATA", ""), "data", "adhd-children")

if cohort.is_dir():
    print("These are the real children.")
    corpus = ed.ingest(cohort, tempfile.mkdtemp(), preset="adhd-children").sel(channel=channels)
else:
    print("These are simulated children.")
    durations = [144] * 30 + [122] * 30
    arrays = [ed.simulate_eeg(channels, seconds=s, seed=n) for n, s in enumerate(durations)]
    groups = ["ADHD"] * 30 + ["Control"] * 30
    corpus = ed.from_arrays(arrays, sfreq=128, channels=channels, groups=groups)

results = ed.run("motifs", data=corpus, out=tempfile.mkdtemp(), settings=settings)

# %%
# The published result
# --------------------
# These are the motifs that nine in ten children of one group show, and fewer of the other.

ed.figures.motif_counts(results)

# %%
# With the durations matched
# --------------------------
# The grey bars show the difference in counts under permuted labels. Compare where the observed
# difference lies as recorded, and once the recordings are cropped to the same lengths.

ed.figures.null_distributions(results)

# %%

tests = results.table("count_tests").query("statistic == 'maximal_and_unique'")
tests[["durations", "group_a", "count_a", "group_b", "count_b", "p"]].round(3)

# %%
# What else differs between the groups?
# -------------------------------------
# Each flagged confound is another explanation to rule out. :doc:`/agreement` has the whole study,
# with all channels and ICA.

results.table("confounds")[["confound", "flagged", "p", "by_group"]].round(3)
