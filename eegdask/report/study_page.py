"""The one page of every study: the data, its chapters, the confounds and the cleaning."""

from collections.abc import Sequence

import pandas as pd

from eegdask.core.labels import as_list
from eegdask.corpus.describe import ORIGINS, overview, seconds_kept
from eegdask.errors import counted, listing
from eegdask.report import quality_figures as figures
from eegdask.report.methods import write_methods
from eegdask.report.page import (
    Block,
    Chapter,
    Findings,
    Page,
    Plot,
    Section,
    Table,
    Text,
    joined,
    p_value,
)
from eegdask.report.prediction import PREDICTION
from eegdask.report.references import references_in
from eegdask.report.wording import DesignWords
from eegdask.results.tables import ResultTables

_SMALL_GROUP = 10
_MOST_WARNINGS = 40


def study_findings(results: ResultTables, own: Chapter, tests: Sequence[Chapter]) -> Findings:
    """Return the sentences on the data, on the tests, of the study itself and on prediction."""
    findings = Findings(
        analysed=[*_analysed(results), *_relatives(results)],
        threats=[*_threats(results), *results.record.get("caveats", [])],
    )
    is_tested = bool(tests or own.table)
    findings.threats.extend(_small_groups(results) if is_tested or "confounds" in results else [])
    findings.threats.extend(_pooled_conditions(results, tests) if is_tested else [])
    for chapter in (*tests, own, PREDICTION):
        findings += chapter.findings(results) if chapter.findings else Findings()
    return findings


def study_page(results: ResultTables, title: str, own: Chapter, tests: Sequence[Chapter]) -> Page:
    """Put the chapters of a study and of its tests in their places."""
    findings = study_findings(results, own, tests)
    ours = [
        part for one in (*tests, own, PREDICTION) if one.sections for part in one.sections(results)
    ]
    data = {"sizes": _sizes(results), "selection": _selection(results)}
    methods = write_methods(
        results, own, [*tests, PREDICTION], **data, relatives=_relatives(results)
    )
    sections = [
        *(section for section in ours if not section.is_detail),
        Section("confounds", "Confounds", _audit(results)),
        *(section for section in ours if section.is_detail),
        Section("cleaning", "Cleaning", _cleaning(results)),
        Section("methods", "For your paper", _paper(methods, " ".join(findings.result))),
    ]
    return Page(title, findings, [section for section in sections if section.blocks])


def _paper(methods: str, result: str) -> list[Block]:
    blocks: list[Block] = [
        Text("These are built from this run's settings and tables. The methods:"),
        Text(methods, quoted=True),
    ]
    if result:
        blocks += [Text("The results:"), Text(result, quoted=True)]
    if references := references_in(f"{methods} {result}"):
        blocks += [Text("The references:"), *map(Text, references)]
    return blocks


def _knows_signals(results: ResultTables) -> bool:
    """Of anyone's table of numbers, only the subjects are known."""
    return results.record["corpus"]["sfreq"] is not None


def _sizes(results: ResultTables) -> str:
    groups = results.record["corpus"]["groups"]
    return joined([f"{name}, n = {group['subjects']}" for name, group in groups.items()])


def _analysed(results: ResultTables) -> list[str]:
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


def _relatives(results: ResultTables) -> list[str]:
    related = results.settings["subjects"]["related"]
    sentence = f"In the tests over subjects, those of one {related} and group were pooled as one."
    return [sentence] if related else []


def _lost(results: ResultTables) -> list[str]:
    if not results.has("losses"):
        return []
    losses = results.table("losses")
    shares = [f"{row.blanked_share:.1%} in {row.group}" for row in losses.itertuples()]
    sentence = f"The share of the signal that cleaning blanked was {joined(shares)}"
    if losses["bad_channels"].any():
        counts = [f"{mean:.2g}" for mean in losses["bad_channels"]]
        sentence += f", besides a mean of {joined(counts)} bad channels a recording"
    return [f"{sentence}."]


def _selection(results: ResultTables) -> list[str]:
    wanted = results.settings["input"]["select"].items()
    rules = [f"{name} {' or '.join(as_list(values))}" for name, values in wanted]
    return [f"Only recordings with {joined(rules)} were used."] if rules else []


def _pooled_conditions(results: ResultTables, tests: Sequence[Chapter]) -> list[str]:
    if any(chapter.by_condition for chapter in tests):
        return []
    conditions = results.record["corpus"]["conditions"]
    if DesignWords.of(results).change or len(conditions) < 2:
        return []
    return [
        f"Each subject's recordings of {listing(conditions)} were pooled. "
        "input.select keeps one condition."
    ]


def _threats(results: ResultTables) -> list[str]:
    design = DesignWords.of(results)
    threats = []
    if not results.settings["audit"]["enabled"]:
        threats.append("The confound audit was not run.")
    threats += _mixed_origins(results)
    if names := _flagged(results, "confounds"):
        threats.append(
            f"The groups also differ in {names}. Any such difference can change the "
            "results without a difference in brain activity."
        )
    if names := _flagged(results, "change_confounds"):
        threats.append(
            f"The change {design.period} also goes with {names}. Any of these can change the "
            "results without a difference in brain activity."
        )
    if names := _flagged(results, "outcome_confounds"):
        threats.append(
            f"The outcome {design.outcome} also goes with {names}. Any of these can change the "
            "results without a difference in brain activity."
        )
    return threats


def _small_groups(results: ResultTables) -> list[str]:
    if DesignWords.of(results).by_event:
        return []
    groups = results.record["corpus"]["groups"]
    small = [name for name, group in groups.items() if group["subjects"] < _SMALL_GROUP]
    if not small:
        return []
    return [
        f"With fewer than {_SMALL_GROUP} subjects in {joined(small)}, the tests and the audit "
        "have little power: finding nothing says little."
    ]


def _mixed_origins(results: ResultTables) -> list[str]:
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


def _flagged(results: ResultTables, table: str) -> str:
    if not results.has(table):
        return ""
    flagged = results.table(table).query("flagged")
    flagged = flagged[flagged["p"] <= results.settings["audit"]["alpha"]]
    names = [
        f"{figures.confound_words(row.confound)} ({p_value(row.p)})" for row in flagged.itertuples()
    ]
    return joined(names)


def _audit(results: ResultTables) -> list[Block]:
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


def _change_confounds(results: ResultTables) -> list[Block]:
    if not results.has("change_confounds"):
        return []
    caption = f"What else changes {DesignWords.of(results).period}. The p-values are not corrected."
    return [Table(_audit_rows(results.table("change_confounds")), caption, "flagged")]


def _outcome_confounds(results: ResultTables) -> list[Block]:
    if not results.has("outcome_confounds"):
        return []
    tests = results.table("outcome_confounds")
    rows = tests.assign(confound=tests["confound"].map(figures.confound_name))
    caption = (
        f"What else goes with {DesignWords.of(results).outcome}. The p-values are not corrected."
    )
    return [Table(rows, caption, "flagged")]


def _has_group_audit(results: ResultTables) -> bool:
    return results.has("confounds") and len(results.record["corpus"]["groups"]) > 1


def _confounds(results: ResultTables) -> list[Block]:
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


def _cleaning(results: ResultTables) -> list[Block]:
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
