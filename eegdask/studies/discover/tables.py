"""The tables of places and of motifs: described on the workers, and corrected together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdask.corpus.spectra import band_masks
from eegdask.stats.columns import Measures
from eegdask.stats.multiple import benjamini_hochberg
from eegdask.stats.permutations import upper_p
from eegdask.stats.testing import described
from eegdask.studies.discover.answers import Answers
from eegdask.studies.discover.evidence import Evidence, Plan, common_motifs, motif_values
from eegdask.studies.discover.questions import QUESTIONS
from eegdask.studies.discover.tally import Tally

PLACE = ["question", "channel", "scale_ms", "band"]
PAIR = ["group_a", "group_b"]
MOTIF = ["channel", "scale_ms", "length", "pattern"]
_DECIBELS = ["difference_db", "relative_difference_db"]
_ESTIMATES = [
    "n_a", "n_b", "rate_a", "rate_b", "difference", "difference_low", "difference_high",
    "hedges_g", "hedges_g_low", "hedges_g_high", "t",
]  # fmt: skip


def described_motifs(
    tally: Tally, channel: str, evidence: list[Evidence], plan: Plan
) -> pd.DataFrame:
    """A row for each common motif of a channel and each `pair`, with its rates and its z."""
    motifs = plan.motifs
    tables = []
    for pair, comparison in enumerate(plan.design.comparisons):
        parts = []
        for length in motifs.distinct_lengths:
            scales, numbers = common_motifs(tally, motifs, length)
            estimates, _ = described(motif_values(tally, channel, plan, length), comparison)
            estimates["scale_ms"] = np.take(plan.scales.ms, tally.first_scale + scales)
            parts.append(estimates.assign(length=length, pattern=motifs.texts[numbers]))
        table = pd.concat(parts, ignore_index=True)
        z = evidence[pair].motif_z
        table["more_in"] = np.select([z > 0, z < 0], comparison.sides, "")
        design = plan.design.name_of(comparison)
        tables.append(table.assign(channel=channel, pair=pair, z=z, design=design))
    return pd.concat(tables).rename(columns={"mean_a": "rate_a", "mean_b": "rate_b"})


def motif_tests(by_channel: Sequence[pd.DataFrame], answers: Answers, plan: Plan) -> pd.DataFrame:
    from scipy.special import ndtr

    table = pd.concat(by_channel, ignore_index=True)
    table["p"] = 2 * ndtr(-table["z"].abs())
    table["q"] = benjamini_hochberg(table["p"].to_numpy())
    table["p_fwer"] = np.nan
    for pair, rows in table.groupby("pair"):
        p_fwer = answers.of_motifs(pair, rows["length"].to_numpy(), rows["z"].to_numpy())
        table.loc[rows.index, "p_fwer"] = p_fwer
    table = table.astype(dict.fromkeys(["channel", "pattern", *PAIR, "more_in", "design"], str))
    return table[[*MOTIF, *PAIR, "more_in", "z", "p", "p_fwer", "q", *_ESTIMATES, "design"]].assign(
        **matching_columns(plan)
    )


def matching_columns(plan: Plan) -> dict[str, Any]:
    """What `count` and `find` need of a motif's row, beside MOTIF."""
    return {"encoding": plan.recipe.options.encoding, "scale_rate": plan.scales.rate}


def band_differences(tally: Tally, channel: str, plan: Plan) -> pd.DataFrame:
    """Side A less side B in decibels, for each band of a channel and each `pair`."""
    masks = band_masks(tally.within(plan.scales).hz)
    decibels = tally.decibels.astype(float)
    by_band = np.empty((len(decibels), len(masks)))
    for column, chosen in enumerate(masks.values()):
        by_band[:, column] = decibels[:, chosen].mean(axis=1)
    whole = decibels.sum(axis=1, keepdims=True) / max(decibels.shape[1], 1)
    tables = []
    for pair, comparison in enumerate(plan.design.comparisons):
        table = pd.DataFrame({"channel": channel, "band": list(masks), "pair": pair})
        for name, by_row in zip(_DECIBELS, (by_band, by_band - whole), strict=True):
            estimates, _ = described(Measures(plan.design.rows.by_subject(by_row)), comparison)
            table[name] = estimates["difference"]
        tables.append(table)
    return pd.concat(tables).astype({"channel": str, "band": str})


def place_tests(
    by_channel: Sequence[list[Evidence]],
    differences: Sequence[pd.DataFrame],
    answers: Answers,
    plan: Plan,
) -> pd.DataFrame:
    rows = []
    for pair, comparison in enumerate(plan.design.comparisons):
        design = plan.design.name_of(comparison)
        for evidence in (of_channel[pair] for of_channel in by_channel):
            for place in evidence.places:
                key = (place.question, evidence.channel, place.scale_ms, place.band)
                observed = place.z[:, 0]
                p = max(float(upper_p(null[0], null.astype(float))) for null in place.z)
                p_fwer = max(p, answers.of_place(place.question, pair, observed))
                strength = float(observed.min())
                rows.append((*key, *comparison.sides, strength, p, p_fwer, design, pair))
    numbers = ["strength", "p", "p_fwer"]
    table = pd.DataFrame(rows, columns=[*PLACE, *PAIR, *numbers, "design", "pair"])
    table = table.astype({"pair": int} | dict.fromkeys(["scale_ms", *numbers], float))
    table = table.merge(pd.concat(differences), how="left", on=["channel", "band", "pair"])
    by_question = np.argsort(table["question"].map(QUESTIONS.index), kind="stable")
    return table.iloc[by_question].drop(columns="pair").reset_index(drop=True)


def signatures(by_channel: Sequence[list[Evidence]], plan: Plan) -> pd.DataFrame:
    """The weights that turn a subject's features at a place into a score, for `replicate`."""
    keys = []
    features = [np.zeros(0, object)]
    weights = [np.zeros(0)]
    for pair, comparison in enumerate(plan.design.comparisons):
        for evidence in (of_channel[pair] for of_channel in by_channel):
            for place in evidence.places:
                key = (place.question, evidence.channel, place.scale_ms, place.band)
                keys.append((*key, *comparison.sides))
                features.append(place.features)
                weights.append(place.signature)
    table = pd.DataFrame(keys, columns=[*PLACE, *PAIR])
    sizes = [len(of_place) for of_place in weights[1:]]
    table = table.loc[table.index.repeat(sizes)].reset_index(drop=True)
    return table.assign(feature=np.concatenate(features), weight=np.concatenate(weights))
