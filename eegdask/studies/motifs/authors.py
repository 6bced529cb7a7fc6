"""The selected motifs in the layout of the tables that Dahan and Ghazawi's program writes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdask.compute.tables import LazyTable
from eegdask.results.tables import Tables

_KEPT = ["group", "length", "frequency"]
NEEDED = [*_KEPT, "channel", "encoding", "pattern", "support", "mean_waveform", "maximal", "unique"]
_COLUMNS = ["column", "group", "motif", "length", "frequency", "support", "mean_value"]


def tables(motifs: LazyTable, channels: Sequence[str], encodings: Sequence[str]) -> Tables:
    """`opm_results` and `ctm_results`. The second holds the merged trees where both were mined."""
    selected = motifs[motifs["maximal"] & motifs["unique"]].compute()
    return {
        f"{encoding[:3]}_results": _laid_out(selected[selected["encoding"] == encoding], channels)
        for encoding in sorted(encodings)
    }


def _laid_out(motifs: pd.DataFrame, channels: Sequence[str]) -> pd.DataFrame:
    numbers = {name: number for number, name in enumerate(channels, start=1)}
    means = [str(np.round(wave, 4).tolist()) for wave in motifs["mean_waveform"]]
    table = motifs[_KEPT].assign(
        column=motifs["channel"].map(numbers).astype(int),
        motif=motifs["pattern"].str.replace(" ", "-"),
        # Python rounds the decimal itself, where NumPy would round it times 1,000.
        support=np.array([round(share, 3) for share in motifs["support"].tolist()]),
        mean_value=pd.array(means, dtype="str"),
    )
    return table[_COLUMNS].sort_values(["column", "length", "group", "motif"], ignore_index=True)
