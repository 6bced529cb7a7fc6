"""What every study's report says: the data, the confounds, the cleaning and the methods."""

from collections.abc import Sequence

import pandas as pd

from eegdask.core.labels import as_list
from eegdask.corpus.describe import ORIGINS, overview, seconds_kept
from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report import quality_figures as figures
from eegdask.report.cleaning_methods import cleaning_methods
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Page, Plot, Section, Table, Text, joined, p_value
from eegdask.report.paper import paper_blocks
from eegdask.report.prediction import prediction_result

_SMALL_GROUP = 10
_MOST_WARNINGS = 40


def study_page(
    results: Results,
    title: str,
    *,
    headline: str,
    analysed: str,
    found: list[str],
    threats: list[str],
    tests: list[Section],
    details: list[Section],
    methods: list[str],
    result: Sequence[str] = (),
) -> Page:
    """A study's own parts, in their places. Sections without blocks are left out.

    `tests` say whether the groups differ, and `details` show what was found. `methods` and
    `result` are sentences for a paper, which cite the bibliography by author and year.
    """
    paper = paper_blocks(_methods(results, methods), [*result, *prediction_result(results)])
    sections = [
        *tests,
        Section("confounds", "Confounds", _audit(results)),
        *details,
        Section("cleaning", "Cleaning", _cleaning(results)),
        Section("methods", "For your paper", paper),
    ]
    shown = [section for section in sections if section.blocks]
    return Page(
        title,
        headline,
        [*_analysed(results), *_relatives(results), analysed],
        found,
        [*_threats(results), *(_small_groups(results) if tests else []), *threats],
        shown,
    )


def _knows_signals(results: Results) -> bool:
    """Of anyone's table of numbers, only the subjects are known."""
    return results.record["corpus"]["sfreq"] is not None


def _sizes(results: Results) -> str:
    groups = results.record["corpus"]["groups"]
    return joined([f"{name}, n = {group['subjects']}" for name, group in groups.items()])


def _analysed(results: Results) -> list[str]:
    corpus = results.record["corpus"]
    if not _knows_signals(results):
        return [f"The table held {counted(corpus['subjects'], 'subject')} ({_sizes(results)})."]
    groups = [
        f"{name}: {counted(group['subjects'], 'subject')}, "
        f"median {group['seconds']['median']:,.0f} s"
        for name, group in corpus["groups"].items()
    ]
    sizes = f"{overview(corpus)[0]}. {'. '.join(groups)}."
    return [sizes, *seconds_kept(corpus), *_lost(results), *_selection(results)]


def _relatives(results: Results) -> list[str]:
    related = results.settings.get("subjects", {}).get("related")
    sentence = f"In the tests over subjects, those of one {related} and group were pooled as one."
    return [sentence] if related else []


def _lost(results: Results) -> list[str]:
    if not results.has("losses"):
        return []
    losses = results.table("losses")
    shares = [f"{row.blanked_share:.1%} in {row.group}" for row in losses.itertuples()]
    sentence = f"The share of the signal that cleaning blanked was {joined(shares)}"
    if losses["bad_channels"].any():
        counts = [f"{mean:.2g}" for mean in losses["bad_channels"]]
        sentence += f", besides a mean of {joined(counts)} bad channels a recording"
    return [f"{sentence}."]


def _selection(results: Results) -> list[str]:
    wanted = results.record["settings"]["input"]["select"].items()
    rules = [f"{name} {' or '.join(as_list(values))}" for name, values in wanted]
    return [f"Only recordings with {joined(rules)} were used."] if rules else []


def pooling(results: Results) -> list[str]:
    """For a study that does not tell conditions apart."""
    conditions = results.record["corpus"]["conditions"]
    if Question.of(results).change or len(conditions) < 2:
        return []
    return [
        f"Each subject's recordings of {listing(conditions)} were pooled. "
        "input.select keeps one condition."
    ]


def _threats(results: Results) -> list[str]:
    question = Question.of(results)
    threats = []
    if not results.record["settings"]["audit"]["enabled"]:
        threats.append("The confound audit was not run.")
    threats += _mixed_origins(results)
    if names := _flagged(results, "confounds"):
        threats.append(
            f"The groups also differ in {names}. Any such difference can change the "
            "results without a difference in brain activity."
        )
    if names := _flagged(results, "change_confounds"):
        threats.append(
            f"The change {question.period} also goes with {names}. Any of these can change the "
            "results without a difference in brain activity."
        )
    if names := _flagged(results, "outcome_confounds"):
        threats.append(
            f"The outcome {question.outcome} also goes with {names}. Any of these can change the "
            "results without a difference in brain activity."
        )
    return threats


def _small_groups(results: Results) -> list[str]:
    if Question.of(results).by_event:
        return []
    groups = results.record["corpus"]["groups"]
    small = [name for name, group in groups.items() if group["subjects"] < _SMALL_GROUP]
    if not small:
        return []
    return [
        f"With fewer than {_SMALL_GROUP} subjects in {joined(small)}, the tests and the audit "
        "have little power: finding nothing says little."
    ]


def _mixed_origins(results: Results) -> list[str]:
    if not results.has("confounds"):
        return []
    flagged = results.table("confounds").query("flagged")
    values = results.table("confound_values")
    stated = [name for name in ORIGINS if name in values and values[name].dtype.kind not in "iuf"]
    return [
        f"The recordings differ in {figures.confound_words(row.confound)}"
        + (f" ({row.by_group})" if row.by_group else "")
        + ", which changes the shape of the signal by itself."
        for row in flagged[flagged["confound"].isin(stated)].itertuples()
    ]


def _flagged(results: Results, table: str) -> str:
    if not results.has(table):
        return ""
    flagged = results.table(table).query("flagged")
    flagged = flagged[flagged["p"] <= results.record["settings"]["audit"]["alpha"]]
    names = [
        f"{figures.confound_words(row.confound)} ({p_value(row.p)})" for row in flagged.itertuples()
    ]
    return joined(names)


def _audit(results: Results) -> list[Block]:
    blocks = [*_outcome_confounds(results), *_change_confounds(results), *_confounds(results)]
    if results.has("recording_spectra") and results.table("recording_spectra")["decibels"].count():
        caption = (
            "Each recording's own spectrum, before cleaning (at most 2,000). Bundles that bend at "
            "different frequencies were recorded through different filters."
        )
        blocks.append(Plot("recording_spectra", caption, figures.recording_spectra))
    return blocks


def _audit_rows(tests: pd.DataFrame) -> pd.DataFrame:
    rows = tests.assign(confound=tests["confound"].map(figures.confound_name))
    rows = rows[["confound", "by_group", "test", "p", "flagged"]]
    return rows.rename(columns={"by_group": "median or shares by group"})


def _change_confounds(results: Results) -> list[Block]:
    if not results.has("change_confounds"):
        return []
    caption = f"What else changes {Question.of(results).period}. The p-values are not corrected."
    return [Table(_audit_rows(results.table("change_confounds")), caption, "flagged")]


def _outcome_confounds(results: Results) -> list[Block]:
    if not results.has("outcome_confounds"):
        return []
    tests = results.table("outcome_confounds")
    rows = tests.assign(confound=tests["confound"].map(figures.confound_name))
    caption = f"What else goes with {Question.of(results).outcome}. The p-values are not corrected."
    return [Table(rows, caption, "flagged")]


def _has_group_audit(results: Results) -> bool:
    return results.has("confounds") and len(results.record["corpus"]["groups"]) > 1


def _confounds(results: Results) -> list[Block]:
    if not _has_group_audit(results):
        return []
    rows = _audit_rows(results.table("confounds"))
    caption = "The confound audit."
    if unaudited := results.record["corpus"].get("identifying_columns"):
        caption += f" It leaves out the columns that only tell people apart: {listing(unaudited)}."
    return [
        Text(
            "Each of these is compared between the groups, over subjects. A flag is a reason for "
            "caution, so the p-values are not corrected. Unless a header states it, a filter is "
            "the decibels that the spectrum keeps at that end, and the brain can move those too."
        ),
        Table(rows, caption, "flagged"),
        Plot(
            "confounds",
            "A dot for each subject (at most 400 a group), and a line at the median.",
            figures.confounds,
        ),
    ]


def _cleaning(results: Results) -> list[Block]:
    warnings = results.record["warnings"]
    blocks: list[Block] = [Text(f"Warning: {text}") for text in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        blocks.append(Text("run.json lists the other warnings."))
    if not _knows_signals(results):
        return blocks
    if results.has("losses"):
        caption = (
            "What each group lost (losses.csv). Seconds are totals, the share is of the good "
            "channels' samples, and channels and components are means over recordings."
        )
        blocks.append(Table(results.table("losses"), caption))
    table = results.table("cleaning")
    if table["sd_after"].notna().any():
        caption = "The median SD over channels (dotted: unchanged), and what was removed."
        blocks.append(Plot("cleaning", caption, figures.cleaning))
        if results.has("cleaning_example"):
            caption = "The recording that lost most, in its widest channel."
            blocks.append(Plot("cleaning_example", caption, figures.cleaning_example))
        rows = table.drop(columns=["subject", "notes"])  # the warnings above hold the notes
        rows = rows.sort_values(["removed", "sd_before"], ascending=False)
        rows = rows.loc[:, (rows.notna() & rows.ne("")).any()]
        blocks.append(Table(rows, "Each recording, the most changed first (cleaning.csv)."))
    else:
        blocks.append(Text("The recordings were analysed as they are, with no cleaning."))
    return blocks


def _methods(results: Results, analysis: list[str]) -> list[str]:
    record = results.record
    corpus = record["corpus"]
    versions = record["versions"]
    sizes = _sizes(results)
    if not _knows_signals(results):
        opening = (
            f"We compared {counted(corpus['subjects'], 'subject')} ({sizes}) with eegdask "
            f"{versions['eegdask']} (seed {record['settings']['seed']})."
        )
        return [opening, *analysis]
    in_channels = f" in {counted(len(corpus['channels']), 'channel')}" * bool(corpus["channels"])
    sentences = [
        f"We analysed {counted(corpus['recordings'], 'EEG recording')} of "
        f"{counted(corpus['subjects'], 'subject')} ({sizes}){in_channels} with eegdask "
        f"{versions['eegdask']} and "
        f"MNE-Python {versions['mne']} (Gramfort et al. 2013), with the random seed "
        f"{record['settings']['seed']}.",
        *_selection(results),
    ]
    for number, options in enumerate(corpus["cleaning"]):
        applied = corpus["cleaning_applied"][str(number)]
        sentences += cleaning_methods(options | applied, corpus, results.table("cleaning"))
    sentences.append(f"The analysed signals had a sampling rate of {corpus['sfreq']:g} Hz.")
    sentences += [*analysis, *_relatives(results)]
    if _has_group_audit(results):
        audited = results.table("confounds").dropna(subset="p")["confound"]
        names = [figures.confound_words(name) for name in audited]
        sentences.append(f"As possible confounds, the groups were compared in {joined(names)}.")
    return sentences
