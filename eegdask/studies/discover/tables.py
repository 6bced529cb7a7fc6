"""The tables of `discover` beside its answers: single motifs, decibels, traits and signatures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdask.compute.blocks import gather
from eegdask.compute.tables import join_tables
from eegdask.corpus.spectra import band_masks
from eegdask.errors import listing, warn
from eegdask.features.settings import SHORTEST
from eegdask.report.wording import PAIR
from eegdask.results.tables import Tables
from eegdask.stats.columns import Measures
from eegdask.stats.estimates import described
from eegdask.stats.permutations import benjamini_hochberg
from eegdask.stats.places import Answers, Evidence
from eegdask.studies.discover.examples import MOTIF, example_tables
from eegdask.studies.discover.questions import SHAPE, common_motifs, motif_counts
from eegdask.studies.discover.subjects import describe_subjects
from eegdask.studies.discover.tally import Tally
from eegdask.studies.discover.traits import measure_traits, trait_tests
from eegdask.study.place_test import Answered
from eegdask.study.pooling import Plan

PLACE = ["question", "channel", "scale_ms", "band"]
_DECIBELS = ["difference_db", "relative_difference_db"]
_ESTIMATES = [
    "n_a", "n_b", "rate_a", "rate_b", "difference", "difference_low", "difference_high",
    "hedges_g", "hedges_g_low", "hedges_g_high", "t",
]  # fmt: skip


def further_tables(answered: Answered) -> Tables:
    pooled = answered.pooled
    tallies, plan = pooled.blocks, pooled.plan
    by_channel = tallies.map(_describe_motifs, answered.evidence, plan)
    motifs, traits, signatures, decibels = gather(
        (
            by_channel.combine(_correct_motifs, answered.answers, plan),
            tallies.map(measure_traits, plan).combine(trait_tests, plan),
            answered.evidence.combine(_signatures, plan),
            tallies.map(_band_differences, plan).combine(join_tables),
        )
    )
    _warn_of_gaps(answered.places, plan)
    examples = example_tables(answered.context.cleaned, tallies, motifs, plan)
    examples["motif_rates"] = examples["motif_rates"].assign(**_matching_columns(plan))
    return {
        "place_tests": answered.places.merge(decibels, how="left").drop(columns="comparison"),
        "motif_tests": motifs,
        "trait_tests": traits,
        "signatures": signatures,
        **describe_subjects(pooled.subject_blocks, pooled.subject_plan),
        **examples,
    }


def _warn_of_gaps(places: pd.DataFrame, plan: Plan) -> None:
    places = places[places["question"] == SHAPE]
    for name, values in (("channel", plan.recipe.channels), ("scale_ms", plan.recipe.scales.ms)):
        if len(places) and (missing := np.setdiff1d(values, places[name].unique()).tolist()):
            warn(f"Too few subjects have enough unbroken signal at {name} {listing(missing)}.")


def _describe_motifs(tally: Tally, evidence: list[Evidence], plan: Plan) -> pd.DataFrame:
    """Return a row for each common motif of a channel and each `pair`, with its rates and z."""
    motifs, channel = plan.recipe.motifs, plan.recipe.channels[tally.channel]
    tables = []
    for pair, comparison in enumerate(plan.design.comparisons):
        parts = []
        for length in motifs.distinct_lengths:
            scales, numbers = common_motifs(tally, motifs, length)
            estimates, _ = described(motif_counts(tally, plan, length), comparison)
            estimates["scale_ms"] = np.take(plan.recipe.scales.ms, tally.first_scale + scales)
            parts.append(estimates.assign(length=length, pattern=motifs.texts[numbers]))
        table = pd.concat(parts, ignore_index=True)
        singles = evidence[pair].singles
        assert singles is not None
        z = singles.z
        table["more_in"] = np.select([z > 0, z < 0], comparison.sides, "")
        design = plan.design.name_of(comparison)
        tables.append(table.assign(channel=channel, pair=pair, z=z, design=design))
    return pd.concat(tables).rename(columns={"mean_a": "rate_a", "mean_b": "rate_b"})


def _correct_motifs(
    by_channel: Sequence[pd.DataFrame], answers: Answers, plan: Plan
) -> pd.DataFrame:
    from scipy.special import ndtr

    table = pd.concat(by_channel, ignore_index=True)
    table["p"] = 2 * ndtr(-table["z"].abs())
    table["q"] = benjamini_hochberg(table["p"].to_numpy())
    table["p_fwer"] = np.nan
    for pair, rows in table.groupby("pair"):
        p_fwer = answers.correct_singles(
            SHAPE, pair, rows["length"].to_numpy() - SHORTEST, rows["z"].to_numpy()
        )
        table.loc[rows.index, "p_fwer"] = p_fwer
    table = table.astype(dict.fromkeys(["channel", "pattern", *PAIR, "more_in", "design"], str))
    return table[[*MOTIF, *PAIR, "more_in", "z", "p", "p_fwer", "q", *_ESTIMATES, "design"]].assign(
        **_matching_columns(plan)
    )


def _matching_columns(plan: Plan) -> dict[str, Any]:
    """Return what `count` and `find` need of a motif's row, beside MOTIF."""
    return {"encoding": plan.recipe.options.encoding, "scale_rate": plan.recipe.scales.rate}


def _band_differences(tally: Tally, plan: Plan) -> pd.DataFrame:
    """Return side A less side B in decibels, for each band of a channel and each `comparison`."""
    channel = plan.recipe.channels[tally.channel]
    masks = band_masks(tally.within(plan.recipe.scales).hz)
    decibels = tally.decibels.astype(float)
    by_band = np.empty((len(decibels), len(masks)))
    for column, chosen in enumerate(masks.values()):
        by_band[:, column] = decibels[:, chosen].mean(axis=1)
    whole = decibels.sum(axis=1, keepdims=True) / max(decibels.shape[1], 1)
    tables = []
    for pair, comparison in enumerate(plan.design.comparisons):
        table = pd.DataFrame({"channel": channel, "band": list(masks), "comparison": pair})
        for name, by_row in zip(_DECIBELS, (by_band, by_band - whole), strict=True):
            estimates, _ = described(Measures(plan.design.rows.by_subject(by_row)), comparison)
            table[name] = estimates["difference"]
        tables.append(table)
    return pd.concat(tables).astype({"channel": str, "band": str})


def _signatures(by_channel: Sequence[list[Evidence]], plan: Plan) -> pd.DataFrame:
    """Return the weights that turn a subject's features at a place into a score to replicate."""
    keys = []
    features = [np.zeros(0, object)]
    weights = [np.zeros(0)]
    for pair, comparison in enumerate(plan.design.comparisons):
        for place in (scores for channel in by_channel for scores in channel[pair].scores):
            assert place.signature is not None and place.columns is not None
            is_used = place.signature[:, 0] != 0
            keys.append((place.question, *place.names.values(), *comparison.sides))
            features.append(place.columns[is_used])
            weights.append(place.signature[is_used, 0])
    table = pd.DataFrame(keys, columns=[*PLACE, *PAIR])
    table = table.loc[table.index.repeat(list(map(len, weights[1:])))].reset_index(drop=True)
    return table.assign(feature=np.concatenate(features), weight=np.concatenate(weights))
