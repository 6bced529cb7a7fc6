"""What the report calls the questions and places of `discover`, and its own sentences."""

from typing import Any

import pandas as pd

from eegdask.corpus import montage
from eegdask.errors import counted, listing
from eegdask.report.page import Findings, joined
from eegdask.report.verdicts import Question, read_verdicts
from eegdask.report.wording import DesignWords, clearest_first, pair_columns, passing
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM
from eegdask.studies.discover.traits import ALL_CHANNELS

_OF_A_MOTIF = "the length of a motif"
QUESTIONS = (
    Question(SHAPE, "shape", "waveform shape", needs=_OF_A_MOTIF),
    Question(SPECTRUM, "spectrum", "the power spectrum", needs="1 s", follows_polarity=False),
    Question(
        BEYOND,
        "shape beyond the spectrum",
        "shape beyond the spectrum",
        needs=_OF_A_MOTIF,
        narrows=(SHAPE, "also beyond what the spectrum explains"),
    ),
)
QUESTION_NAMES = {question.name: question.words for question in QUESTIONS}
_INTRODUCTION = (
    "Shape is how often each short up-and-down pattern, or motif, occurs at several time scales. "
    "The spectrum alone sets those rates in Gaussian noise, so shape beyond the spectrum is what "
    "is left, such as waves that rise and fall at different speeds."
)
_SHARES = " Each band's share of the spectrum is tested too, so one band can move the others."
# What a lower and a higher value mean, its unit, and the questions that it describes.
_TRAITS = {
    "mean_frequency": ("slower rhythms", "faster rhythms", "Hz", [SPECTRUM, SHAPE]),
    "alpha_frequency": ("a slower alpha rhythm", "a faster alpha rhythm", "Hz", [SPECTRUM, SHAPE]),
    "power": ("less power overall", "more power overall", "dB", [SPECTRUM]),
    "peak_asymmetry": ("sharper troughs", "sharper peaks", "", [BEYOND]),
    "rise_asymmetry": ("a faster fall", "a faster rise", "", [BEYOND]),
}


def scale_name(ms: float) -> str:
    return f"{ms:.3g} ms"


def level_name(place: Any) -> str:
    """Return the band, or else the scale, of a row of a table."""
    return place.band or scale_name(place.scale_ms)


def place_name(place: Any) -> str:
    return f"{place.channel} {'in' if place.band else 'at'} {level_name(place)}"


def motif_name(motif: Any) -> str:
    return f'"{motif.pattern}" in {motif.channel} at {scale_name(motif.scale_ms)}'


def own_findings(results: ResultTables) -> Findings:
    p = read_verdicts(results)["p"]
    threats = []
    if p[BEYOND] <= ALPHA:
        threats.append(
            "Blinks, muscle and changes of state are also beyond the spectrum, so see where on "
            f"the scalp that finding lies.{_near_the_eyes(results)}"
        )
    return Findings(
        analysed=[_INTRODUCTION],
        found=_motifs(results) if p[SHAPE] <= ALPHA else [],
        threats=threats,
        result=_plain_words(results, for_a_paper=True),
        in_plain_words=_plain_words(results),
    )


def where(design: DesignWords, tests: pd.DataFrame) -> str:
    """Say in which channels, and at which scales or in which bands, a finding shows."""
    found = passing(tests)
    is_spectrum = tests["question"].iloc[0] == SPECTRUM
    if found.empty:
        return f"No channel stands out alone in any {'band' if is_spectrum else 'scale'}."
    best = next(found.itertuples())
    channels = found["channel"].unique().tolist()
    by_level = found.sort_values("scale_ms", kind="stable").itertuples()
    levels = list(dict.fromkeys(map(level_name, by_level)))
    sentence = f"It shows in {place_name(best)}"
    if len(found) > 1:
        sentence = f"It shows in {listing(channels, 6)}, {'in' if is_spectrum else 'at'} "
        sentence += f"{joined(levels)}. The clearest is {place_name(best)}"
    if is_spectrum:
        aside = _SHARES if len(levels) > 1 else ""
        return f"{sentence}, where {_power(design, best)}.{aside}"
    if pair_columns(tests):
        sentence += f", between {best.group_a} and {best.group_b}"
    return f"{sentence}."


def _power(design: DesignWords, place: Any) -> str:
    """Word the power, and the relative power if that points the other way or differs more."""
    absolute = place.difference_db
    relative = place.relative_difference_db
    clause = f"power is {_higher(design, place, absolute)}"
    if absolute * relative < 0 or abs(relative) > 2 * abs(absolute):
        clause += f", and its share of the spectrum is {_higher(design, place, relative)}"
    return clause


def _higher(design: DesignWords, place: Any, decibels: float) -> str:
    sides = [place.group_a, place.group_b]
    side, other = sides if decibels > 0 else sides[::-1]
    direction = design.direction(place.design, side)
    if place.design.startswith("outcome"):
        return direction
    return f"{direction} than in {other}, by {abs(decibels):.2g} dB"


def _motifs(results: ResultTables) -> list[str]:
    tests = clearest_first(results.table("motif_tests"))
    found = passing(tests)
    tested = counted(len(tests), "test")
    if found.empty:
        return [f"No single motif passes on its own, in {tested}."] if len(tests) else []
    best = next(found.itertuples())
    clearest = DesignWords.of(results).clearest(best, motif_name(best))
    verb = "passes" if len(found) == 1 else "pass"
    return [f"Of {tested} of single motifs, {len(found):,} {verb}. {clearest}"]


def _near_the_eyes(results: ResultTables) -> str:
    corpus = results.record["corpus"]
    places = passing(results.table("place_tests"))
    channels = places.loc[places["question"] == BEYOND, "channel"].unique()
    regions = montage.regions(corpus["channels"], corpus.get("cap"))
    if not len(channels) or set(regions.values()) == {"other"}:
        return ""
    frontal = [channel for channel in channels if regions[channel] == "frontal"]
    if not frontal:
        return " No frontal channel stands out."
    return f" It stands out frontally, in {listing(frontal, 6)}."


def _plain_words(results: ResultTables, for_a_paper: bool = False) -> list[str]:
    """Word the traits that pass, and that describe a question with a finding."""
    if not results.has("trait_tests"):
        return []
    verdicts = read_verdicts(results)
    found = set(verdicts.index[verdicts["p"] <= ALPHA])
    tests = passing(results.table("trait_tests"))
    tests = tests[tests["trait"].isin([name for name in _TRAITS if found & {*_TRAITS[name][3]}])]
    # The mean over all channels, unless one channel is much clearer.
    size = tests["hedges_g"].abs() * (1 + 0.3 * (tests["channel"] == ALL_CHANNELS))
    tests = tests.loc[size.sort_values(ascending=False, kind="stable").index]
    period = DesignWords.of(results).period
    have, move = ("had", "moved") if for_a_paper else ("have", "move")
    sentences = []
    for (a, b, design), of_pair in tests.groupby(["group_a", "group_b", "design"]):
        clearest = of_pair.drop_duplicates("trait").itertuples()
        phrases = joined(
            [_trait(row, len(results.record["corpus"]["channels"]) > 1) for row in clearest]
        )
        if design.startswith("outcome"):
            opening = f"with {a} the recordings {f'{move} {period} to' if period else have}"
        elif design.endswith("change"):
            opening = f"{period} the recordings of {a} {move} more than those of {b} to"
        else:
            opening = f"compared with {b}, the recordings of {a} {have}"
        opening = opening[0].upper() + opening[1:] if for_a_paper else f"In plain words, {opening}"
        sentences.append(f"{opening} {phrases}.")
    return sentences


def _trait(row: Any, has_several_channels: bool) -> str:
    lower, higher, unit, _ = _TRAITS[row.trait]
    where = "on average" if row.channel == ALL_CHANNELS else f"in {row.channel}"
    where = f"{where}, " if has_several_channels else ""
    size = f"by {abs(row.difference):.2g} {unit}" if unit else f"at {scale_name(row.scale_ms)}"
    return f"{higher if row.more_in == row.group_a else lower} ({where}{size})"
