"""The sections that `discover` adds to the page."""

from eegdask.features.ordinal import ORDINAL_MEASURES
from eegdask.report.page import Block, Plot, Section, Table, Text
from eegdask.report.wording import DesignWords, clearest_first, pair_columns, passing
from eegdask.results.tables import ResultTables
from eegdask.studies.discover import figures, maps
from eegdask.studies.discover.findings import QUESTION_NAMES
from eegdask.studies.discover.questions import SPECTRUM

_NO_SCALP = (
    "There are no scalp maps, because too few channels have the name of an electrode. Where a "
    "device only numbers its channels, --channels gives them names, in order."
)
_FEWEST_ELECTRODES = 3


def sections(results: ResultTables) -> list[Section]:
    return [
        Section("spectra", "Spectra", _spectra(results)),
        Section("motifs", "Motifs", _motifs(results)),
        Section("measures", "Entropy and irreversibility", _measures(results), is_detail=True),
    ]


def _has_scalp(results: ResultTables) -> bool:
    return len(maps.electrodes(results)) >= _FEWEST_ELECTRODES


def place_figures(results: ResultTables) -> list[Block]:
    places = results.table("place_tests")
    of_pair = " Each is of the pair that differs most." if pair_columns(places) else ""
    caption = "How far each place stands out from permuted labels. A red dot has a family-wise p "
    caption += f"of 0.05 or less, and a white cell was not tested.{of_pair}"
    blocks: list[Block] = [Plot("place_map", caption, maps.place_map)]
    has_scalp = _has_scalp(results)
    for question in places["question"].unique() if has_scalp else []:
        what = "the difference in power" if question == SPECTRUM else "the strength"
        caption = f"{QUESTION_NAMES[question].capitalize()}: {what} on the scalp, nose up. A ring "
        caption += "has a family-wise p of 0.05 or less."
        blocks.append(Plot(f"scalp_{question}", caption, maps.place_scalp_maps, (question,)))
    return blocks if has_scalp else [*blocks, Text(_NO_SCALP)]


def _spectra(results: ResultTables) -> list[Block]:
    if SPECTRUM not in set(results.table("place_tests")["question"]):
        return []
    caption = "The mean over subjects. The named channels are those that differ most, and their "
    caption += "bands show one standard error between subjects."
    return [Plot("group_spectra", caption, figures.group_spectra)]


def _motifs(results: ResultTables) -> list[Block]:
    tests = results.table("motif_tests").dropna(subset="p")
    if tests.empty:
        return []
    top = clearest_first(tests).head(10)
    top = top.assign(**{"|Hedges' g|": top["hedges_g"].abs()})
    columns = ["channel", "scale_ms", "pattern", *pair_columns(tests), "more_in", "|Hedges' g|"]
    introduction = (
        'A motif names the ranks of its points, so "1 3 2" rises and then falls a little.'
    )
    if results.settings["discover"]["encoding"] == "ctm":
        introduction = (
            "A motif is a Cartesian tree, named by how far back each point's nearest lower one "
            'lies, so "0 1 2" rises and then falls a little. The figure shows one of its shapes.'
        )
    if passing(tests).empty:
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
            "discovery rate." + DesignWords.of(results).more_in_note(top),
            "p_fwer",
        ),
    ]


def _measures(results: ResultTables) -> list[Block]:
    introduction = (
        "These describe the subjects, and are not tested here (pattern_measures.csv). "
        "eegdask.compare tests them."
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
