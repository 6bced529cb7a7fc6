"""The paragraph of methods: what the templates are given, and how they are put together."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from eegdask.cleaning import thresholds
from eegdask.cleaning.settings import STABLE_STEPS
from eegdask.corpus.montage import Scalp
from eegdask.features.registry import MEASURES
from eegdask.features.settings import PIECE_SECONDS
from eegdask.report.page import Chapter
from eegdask.report.prose import fill, template
from eegdask.report.references import citation
from eegdask.report.wording import DesignWords, is_paired, pair_columns
from eegdask.results.tables import ResultTables

# The table of the cleaning has these only if their step ran.
_COLUMNS = ["mains", "notched", "bad_channels", "components", "converged", "ica_steps"]


def write_methods(
    results: ResultTables, own: Chapter, tests: Sequence[Chapter], **phrases: Any
) -> str:
    """Describe the data, the cleaning, the study's measures and its tests.

    Every template sees `results`, `settings`, `corpus` and `design`. That of a test sees its
    `table` and `noun` too, and in `earlier` the text of the tests before it. That of the study is
    followed by the tests', unless it places `{{ tests }}` itself.
    """
    corpus = results.record["corpus"]
    known: dict[str, Any] = {"results": results, "settings": results.settings, "corpus": corpus}
    known |= {"design": DesignWords.of(results), "describe_measures": _describe_measures}
    known |= {"is_paired": is_paired, "pair_columns": pair_columns}
    if "caveats" in results.record and any(chapter.table for chapter in tests):
        of_tests = fill(template("earlier_release"), **known)
    else:
        of_tests = ""
        for one in tests:
            table = one.table and results.table(one.table)
            text = fill(one.methods, **known, table=table, noun=one.noun, earlier=of_tests)
            of_tests = f"{of_tests} {text}".strip()
    analysis = fill(own.methods, **known, tests=of_tests)
    cleaning = []
    for number, options in enumerate(corpus["cleaning"] if corpus["sfreq"] else []):
        applied = corpus["cleaning_applied"][str(number)]
        cleaning.append(cleaning_methods(options | applied, corpus, results.table("cleaning")))
    analysis = analysis if of_tests in analysis else f"{analysis} {of_tests}"
    return fill(template("study"), **known, **phrases, cleaning=cleaning, analysis=analysis)


def _describe_measures(options: dict[str, Any]) -> str:
    """Join the sentences that the measures among the settings of `features` declare."""
    piece = options["piece"] or options["epoch"] or PIECE_SECONDS
    sentences = [
        sentence.format(source=measure.source and citation(measure.source), piece=piece)
        for kind, measure in MEASURES.items()
        if kind in options["kinds"]
        for sentence in measure.methods
    ]
    return " ".join(dict.fromkeys(sentences))  # Some measures share a sentence.


def cleaning_methods(
    options: dict[str, Any], corpus: dict[str, Any], cleaning: pd.DataFrame
) -> str:
    """Describe each step of one cleaning.

    `options` are its settings together with its entry in `cleaning_applied`. `corpus` is from the
    run's record, and `cleaning` is the run's table of that name.
    """
    table = cleaning.reindex(columns=_COLUMNS)
    present = {name.casefold() for name in (*corpus["conditions"], *corpus["groups"])}
    bands = options["bandpass_by_condition"]
    n_notches = [len(text.split()) for text in table["notched"].dropna()]
    return fill(
        template("cleaning"),
        options=options,
        limits=thresholds,
        STABLE_STEPS=STABLE_STEPS,
        bands_by_condition={name: bands[name] for name in bands if name.casefold() in present},
        n_by_mains=table["mains"].value_counts().sort_index().to_dict(),
        n_with_own_notch=sum(n > len(options["notches"]) for n in n_notches),
        has_bad_channels=table["bad_channels"].any(),
        shows_blinks=Scalp.of(options["channels"], corpus["cap"]).by_the_eyes.any(),
        fits=_count_fits(table, options["ica_components"] or 0),
    )


def _count_fits(table: pd.DataFrame, n_components: int) -> dict[str, float]:
    """Count the recordings by how their ICA went. Only AMICA's own loop counts its steps."""
    components = table["components"]
    converged = table[table["converged"].eq(True)]
    return {
        "n_timed": table["ica_steps"].count(),
        "n_converged": converged["ica_steps"].count(),
        "median_steps": converged["ica_steps"].dropna().median(),
        "n_stopped": components.count() - len(converged),
        "n_skipped": components.isna().sum(),
        "n_smaller": (components < n_components).sum(),
        "smallest": components.min(),
    }
