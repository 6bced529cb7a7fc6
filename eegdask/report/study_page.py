"""What every study's report says: the data, the confounds, the cleaning and the methods."""

from eegdask.corpus.describe import ORIGINS, overview, seconds_kept
from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.formats.common.settings import as_list
from eegdask.report import quality_figures as figures
from eegdask.report.cleaning_methods import cleaning_methods
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Page, Plot, Section, Table, Text, joined, p_value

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
) -> Page:
    """A study's own parts, in their places. Sections without blocks are left out.

    `tests` say whether the groups differ, and `details` show what was found.
    """
    sections = [
        *tests,
        Section("confounds", "Confounds", [*_outcome_confounds(results), *_confounds(results)]),
        *details,
        Section("cleaning", "Cleaning", _cleaning(results)),
        Section("methods", "Methods", _methods(results, methods)),
    ]
    shown = [section for section in sections if section.blocks]
    return Page(
        title,
        headline,
        [*_analysed(results), analysed],
        found,
        [*_threats(results), *threats],
        shown,
    )


def _analysed(results: Results) -> list[str]:
    corpus = results.record["corpus"]
    groups = [
        f"{name}: {counted(group['subjects'], 'subject')}, "
        f"median {group['seconds']['median']:,.0f} s"
        for name, group in corpus["groups"].items()
    ]
    sizes = f"{overview(corpus)[0]}. {'. '.join(groups)}."
    return [sizes, *seconds_kept(corpus), *_lost(results), *_selection(results)]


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
    if names := _flagged(results, "outcome_confounds"):
        threats.append(
            f"The outcome {question.outcome} also goes with {names}. Any of these can change the "
            "results without a difference in brain activity."
        )
    groups = results.record["corpus"]["groups"]
    if small := [name for name, group in groups.items() if group["subjects"] < _SMALL_GROUP]:
        threats.append(
            f"With fewer than {_SMALL_GROUP} subjects in {joined(small)}, the tests and the audit "
            "have little power: finding nothing says little."
        )
    return threats


def _mixed_origins(results: Results) -> list[str]:
    if not results.has("confounds"):
        return []
    flagged = results.table("confounds").query("flagged")
    return [
        f"The recordings differ in {_in_words(row.confound)}"
        + (f" ({row.by_group})" if row.by_group else "")
        + ", which changes the shape of the signal by itself."
        for row in flagged[flagged["confound"].isin(ORIGINS)].itertuples()
    ]


def _flagged(results: Results, table: str) -> str:
    if not results.has(table):
        return ""
    flagged = results.table(table).query("flagged")
    flagged = flagged[flagged["p"] <= results.record["settings"]["audit"]["alpha"]]
    names = [f"{_in_words(row.confound)} ({p_value(row.p)})" for row in flagged.itertuples()]
    return joined(names)


def _in_words(confound: str) -> str:
    """Without its unit. A participant column keeps its name."""
    words, _ = figures.CONFOUND_NAMES.get(confound, (confound, ""))
    return words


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
    tests = results.table("confounds")
    rows = tests.assign(confound=tests["confound"].map(figures.confound_name))
    rows = rows[["confound", "by_group", "test", "p", "flagged"]].rename(
        columns={"by_group": "median or shares by group"}
    )
    return [
        Text(
            "Each of these is compared between the groups, over subjects. A flag is a reason for "
            "caution, so the p-values are not corrected."
        ),
        Table(rows, "The confound audit.", "flagged"),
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


def _methods(results: Results, analysis: list[str]) -> list[Block]:
    record = results.record
    corpus = record["corpus"]
    versions = record["versions"]
    sizes = joined([f"{name}, n = {group['subjects']}" for name, group in corpus["groups"].items()])
    sentences = [
        f"We analysed {counted(corpus['recordings'], 'EEG recording')} of "
        f"{counted(corpus['subjects'], 'subject')} ({sizes}) in "
        f"{counted(len(corpus['channels']), 'channel')} with eegdask {versions['eegdask']} and "
        f"MNE-Python {versions['mne']} (seed {record['settings']['seed']}).",
        *_selection(results),
    ]
    for number, options in enumerate(corpus["cleaning"]):
        applied = corpus.get("cleaning_applied", {}).get(str(number), {})
        sentences += cleaning_methods(options | applied, corpus, results.table("cleaning"))
    sentences.append(f"The analysed signals had a sampling rate of {corpus['sfreq']:g} Hz.")
    sentences += analysis
    if _has_group_audit(results):
        audited = results.table("confounds").dropna(subset="p")["confound"]
        names = [_in_words(name) for name in audited]
        sentences.append(f"As possible confounds, the groups were compared in {joined(names)}.")
    return [Text("Built from the settings of this run."), Text(" ".join(sentences), quoted=True)]
