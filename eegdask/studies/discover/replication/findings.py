"""What a finished study found, and how each finding is measured in another cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdask.corpus.channels import channel_key
from eegdask.errors import InputError, listing
from eegdask.report.wording import PAIR, clearest_first, passing
from eegdask.results.tables import ResultTables
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.questions import SHAPE, make_places
from eegdask.studies.discover.tables import PLACE
from eegdask.studies.discover.tally import Tally
from eegdask.study.pooling import Plan

ANSWER = "answer"
KEY = ["level", *PLACE, "pattern", *PAIR]


@dataclass(frozen=True)
class Frozen:
    """A finding is a weighted sum of features, which was higher on side A."""

    findings: pd.DataFrame  # KEY and `more_in`, indexed by the finding's number
    terms: pd.DataFrame  # `finding`, PLACE, `feature` and `weight`

    @classmethod
    def of(cls, results: ResultTables) -> "Frozen":
        overall = results.table("overall_tests")
        places = results.table("place_tests")
        motifs = passing(results.table("motif_tests"))
        motifs = clearest_first(motifs).assign(level="motif", question=SHAPE, band="")
        located = clearest_first(passing(places)).assign(level="place")
        answered = overall.loc[overall["p"] <= ALPHA, "question"]
        pairs = places[places["question"].isin(answered)]
        answers = _answered_pairs(pairs, pd.concat([located, motifs])).assign(level=ANSWER)
        findings = pd.concat([answers, located, motifs], ignore_index=True)
        findings = findings.reindex(columns=[*KEY, "more_in"])
        findings = findings.fillna(dict.fromkeys(["channel", "band", "pattern", "more_in"], ""))

        numbered = findings.assign(finding=findings.index)
        signatures = results.table("signatures")
        terms = []
        for level, key in ((ANSWER, ["question", *PAIR]), ("place", [*PLACE, *PAIR])):
            terms.append(
                numbered.loc[numbered["level"] == level, ["finding", *key]].merge(signatures)
            )
        single = numbered[numbered["level"] == "motif"]
        signs = np.where(single["more_in"] == single["group_a"], 1.0, -1.0)
        terms.append(single.assign(feature=single["pattern"], weight=signs))
        return cls(findings, pd.concat(terms)[["finding", *PLACE, "feature", "weight"]])

    def by_channel(self, channels: Sequence[str]) -> dict[int, pd.DataFrame]:
        """The terms of each of the new cohort's channels that has any."""
        number_of = {channel_key(name): number for number, name in enumerate(channels)}
        return {
            number_of[channel_key(name)]: terms
            for name, terms in self.terms.groupby("channel")
            if channel_key(name) in number_of
        }


def _answered_pairs(places: pd.DataFrame, findings: pd.DataFrame) -> pd.DataFrame:
    """For each question: the pairs of groups in which something passed, or else all of them."""
    key = ["question", *PAIR]
    located = findings[key].drop_duplicates()
    unlocated = places[~places["question"].isin(located["question"])]
    pairs = places[key].drop_duplicates()
    return pairs.merge(pd.concat([located, unlocated[key].drop_duplicates()]))


def scores_of(tally: Tally, by_channel: Mapping[int, pd.DataFrame], plan: Plan) -> pd.DataFrame:
    """Return this channel's part of each score as (row, finding), about its mean, or NaN."""
    terms = by_channel[tally.channel]
    parts = []
    for place in make_places(tally, plan):
        level = "band" if place.names["band"] else "scale_ms"
        here = terms[(terms[level] == place.names[level]) & (terms["question"] == place.question)]
        here = here[here["feature"].isin(place.columns)]
        weights = here.pivot(index="feature", columns="finding", values="weight")
        by_column = weights.reindex(place.columns).fillna(0).to_numpy()
        scores = pd.DataFrame(place.values[:, :, 0] @ by_column)
        scores.columns = weights.columns
        parts.append(scores - scores.mean())
    return summed(parts)


def summed(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """A subject who lacks a part has the mean there."""
    return pd.concat(parts, axis=1).T.groupby(level=0).sum(min_count=1).T


def counterparts(
    findings: pd.DataFrame, design: Design, renamed: Mapping[str, str]
) -> dict[tuple[str, str], tuple[Comparison, int]]:
    """For each pair of sides: the new comparison, and -1 if that has them the other way round."""
    by_sides = {}
    for comparison in design.comparisons:
        a, b = (side.casefold() for side in comparison.sides)
        by_sides[a, b] = (comparison, 1)
        by_sides[b, a] = (comparison, -1)
    matched = {}
    for a, b in findings[PAIR].drop_duplicates().itertuples(index=False):
        sides = (renamed.get(a, a).casefold(), renamed.get(b, b).casefold())
        if design.comparisons[0].kind == "outcome" and a.startswith("higher "):
            matched[a, b] = (design.comparisons[0], 1)  # the column may have another name
        elif sides in by_sides:
            matched[a, b] = by_sides[sides]
    if not matched:
        a, b = findings[PAIR].iloc[0]
        new = design.rows.groups.unique().tolist()
        raise InputError(
            f"The study compared {a} with {b}, but this cohort has {listing(new)}. Say which is "
            f"""which, as in --set 'replicate.groups={{"{a}" = "...", "{b}" = "..."}}'."""
        )
    return matched
