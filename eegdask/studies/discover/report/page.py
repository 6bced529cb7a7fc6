"""The report of the discover study."""

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.features.ordinal import ORDINAL_MEASURES
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Page, Plot, Section, Table, Text
from eegdask.report.prediction import held_out_blocks
from eegdask.report.study_page import pooling, study_page
from eegdask.report.verdicts import survival_blocks, verdict_blocks
from eegdask.studies.discover.questions import SPECTRUM
from eegdask.studies.discover.report import figures, findings, maps, verdict_words, words
from eegdask.studies.discover.report.words import QUESTION_NAMES
from eegdask.studies.discover.tables import PAIR

_NO_SCALP = (
    "There are no scalp maps, because too few channels have the name of an electrode. Where a "
    "device only numbers its channels, --channels gives them names, in order."
)
_FEWEST_ELECTRODES = 3


def discover_page(results: Results) -> Page:
    return study_page(
        results,
        "Discovering differences in EEG",
        headline=verdict_words.headline_of(results),
        analysed="Shape is how often each short up-and-down pattern, or motif, occurs at several "
        "time scales. The spectrum alone sets those rates in Gaussian noise, so shape beyond the "
        "spectrum is what is left, such as waves that rise and fall at different speeds.",
        found=findings.found(results),
        threats=[*pooling(results), *findings.threats(results)],
        tests=[
            Section("verdicts", "Verdicts", verdict_blocks(results, QUESTION_NAMES)),
            Section("where", "Where", _where(results)),
            Section("spectra", "Spectra", _spectra(results)),
            Section("motifs", "Motifs", _motifs(results)),
            Section(
                "survival", "Do the answers survive?", survival_blocks(results, QUESTION_NAMES)
            ),
        ],
        details=[
            Section("prediction", "Prediction", held_out_blocks(results, "motifs")),
            Section("measures", "Entropy and irreversibility", _measures(results)),
        ],
        methods=findings.methods(results),
        result=findings.result(results),
    )


def _has_scalp(results: Results) -> bool:
    return len(maps.electrodes(results)) >= _FEWEST_ELECTRODES


def _pair_columns(tests: pd.DataFrame) -> list[str]:
    return PAIR if words.has_several_pairs(tests) else []


def _where(results: Results) -> list[Block]:
    places = results.table("place_tests")
    if places.empty:
        return []
    of_pair = " Each is of the pair that differs most." if _pair_columns(places) else ""
    caption = "How far each place stands out from permuted labels. A red dot has a family-wise p "
    caption += f"of 0.05 or less, and a white cell was not tested.{of_pair}"
    blocks: list[Block] = [Plot("place_map", caption, maps.place_map)]
    has_scalp = _has_scalp(results)
    for question in places["question"].unique() if has_scalp else []:
        what = "the difference in power" if question == SPECTRUM else "the strength"
        caption = f"{QUESTION_NAMES[question].capitalize()}: {what} on the scalp, nose up. A ring "
        caption += "has a family-wise p of 0.05 or less."
        blocks.append(Plot(f"scalp_{question}", caption, maps.place_scalp_maps, (question,)))
    if not has_scalp:
        blocks.append(Text(_NO_SCALP))
    by_question = places.groupby("question", sort=False)
    top = pd.concat(words.clearest_first(tests).head(4) for _, tests in by_question)
    names = [words.place_name(row) for row in top.itertuples()]
    top = top.assign(question=top["question"].map(QUESTION_NAMES), place=names)
    rows = top[["question", "place", *_pair_columns(places), "strength", "p", "p_fwer"]]
    caption = "The clearest places (place_tests.csv). The strength is how far a place stands out "
    caption += 'from permuted labels. Report "p fwer", which allows for all places; "p" does not.'
    return [*blocks, Table(rows, caption, "p_fwer")]


def _spectra(results: Results) -> list[Block]:
    if SPECTRUM not in set(results.table("place_tests")["question"]):
        return []
    caption = "The mean over subjects. The named channels are those that differ most, and their "
    caption += "bands show one standard error between subjects."
    return [Plot("group_spectra", caption, figures.group_spectra)]


def _motifs(results: Results) -> list[Block]:
    tests = results.table("motif_tests").dropna(subset="p")
    if tests.empty:
        return []
    top = words.clearest_first(tests).head(10)
    top = top.assign(**{"|Hedges' g|": top["hedges_g"].abs()})
    columns = ["channel", "scale_ms", "pattern", *_pair_columns(tests), "more_in", "|Hedges' g|"]
    introduction = (
        'A motif names the ranks of its points, so "1 3 2" rises and then falls a little.'
    )
    if words.has_trees(results):
        introduction = (
            "A motif is a Cartesian tree, named by how far back each point's nearest lower one "
            'lies, so "0 1 2" rises and then falls a little. The figure shows one of its shapes.'
        )
    if words.passing(tests).empty:
        introduction += " No motif passes its test, so these may well be chance."
    return [
        Text(introduction),
        Plot(
            "leading_motifs",
            "Left: the motif. Middle: a dot for each subject, and the median. Right: occurrences "
            "in the subject with the median rate, on the cleaned signal (light) and as the time "
            "scale sees it (dark).",
            figures.leading_motifs,
        ),
        Table(
            top[[*columns, "p", "q", "p_fwer"]],
            "The clearest motifs (motif_tests.csv). Being picked as the best inflates their "
            'effect sizes. Report "p fwer", which allows for all motifs; "q" is the false '
            "discovery rate." + Question.of(results).more_in_note(top),
            "p_fwer",
        ),
    ]


def _measures(results: Results) -> list[Block]:
    introduction = "These describe the subjects, and are not tested here (pattern_measures.csv). "
    if "encoding" in results.settings["discover"]:
        introduction += "Each is a mean over pieces of 4 s, so it does not depend on a recording's "
        introduction += "length. eegdask.compare tests them."
    else:  # release 0.2.0 took them from whole recordings
        introduction += (
            "A short recording seems less entropic and more irreversible than a long one."
        )
    blocks: list[Block] = [
        Text(introduction),
        Plot(
            "measure_profiles",
            "The mean over channels and subjects, with one standard error between subjects.",
            figures.measure_profiles,
        ),
    ]
    for name in ORDINAL_MEASURES if _has_scalp(results) else []:
        caption = f"{name.replace('_', ' ').capitalize()}: the mean over subjects."
        blocks.append(Plot(f"scalp_{name}", caption, maps.measure_scalp_maps, (name,)))
    return blocks
