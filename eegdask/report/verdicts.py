"""The chapter on verdicts: each answer with its size, where it lies, and what casts doubt on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.errors import listing
from eegdask.report.page import Block, Findings, Section, Table, joined, p_value
from eegdask.report.quality_figures import confound_words
from eegdask.report.retests import next_steps, retest_blocks, retest_sentences, standing
from eegdask.report.wording import (
    PAIR,
    DesignWords,
    answer_sentence,
    clearest_first,
    is_paired,
    pair_columns,
    passing,
)
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.stats.verdicts import DIFFERS, IN_DOUBT, NO_DIFFERENCE, NOT_TESTED, verdict_table

_HUGE = 3  # SDs
_PLACES_SHOWN = 5  # of each question


@dataclass(frozen=True)
class Question:
    """One null hypothesis of a study, which gets one answer and one verdict."""

    name: str  # in the tables
    words: str  # as in "the EEG's shape"
    in_a_paper: str  # as in "waveform shape differed"
    needs: str = "enough length"  # of an unbroken stretch of signal
    follows_polarity: bool = True  # whether negated signals could change its answer
    # The question that it narrows, and how a headline says so if both have a finding.
    narrows: tuple[str, str] | None = None
    caveat: str = ""  # what else a finding can be, whatever its verdict


def _channel(place: Any) -> str:
    return place.channel


def _channels_with_findings(design: DesignWords, places: pd.DataFrame) -> str:
    channels = passing(places)["channel"].unique().tolist()
    return f"It shows in {listing(channels, 6)}." if channels else "No channel stands out alone."


@dataclass(frozen=True)
class Verdicts:
    """What a study calls its questions and places, and how it shows them."""

    questions: tuple[Question, ...]
    table: str = "place_tests"
    place_name: Callable[[Any], str] = _channel  # of one row of the table, within a sentence
    # A sentence on where a finding lies, from the tests of its places with the clearest first.
    where: Callable[[DesignWords, pd.DataFrame], str] = _channels_with_findings
    figures: Callable[[ResultTables], list[Block]] | None = None  # of where the findings lie

    @property
    def names(self) -> dict[str, str]:
        return {question.name: question.words for question in self.questions}

    def findings(self, results: ResultTables) -> Findings:
        design = DesignWords.of(results)
        verdicts = read_verdicts(results)
        places = clearest_first(results.table(self.table))
        findings = Findings(
            [self.headline(verdicts, design, places)],
            threats=[*retest_sentences(results, self.names), *next_steps(results, verdicts)],
        )
        for question, answer in zip(self.questions, verdicts.itertuples(), strict=True):
            own = places[places["question"] == question.name]
            is_found = answer.p <= ALPHA
            where = f" {self.where(design, own)}" if is_found else ""
            findings += Findings(
                found=[_answer(question, answer, design, own) + where],
                threats=[question.caveat] if is_found and question.caveat else [],
                result=[self._result(question, answer, design, own), *standing(results, answer)],
            )
        if is_paired(places):
            findings.found.append("People who are in two groups were compared with themselves.")
        if not (verdicts["p"] <= ALPHA).any():
            findings.threats.append(
                "Finding nothing does not show that there is no difference. One that lies in a few "
                "places can be far larger there than the typical one."
            )
        return findings + self._by_person(results)

    def headline(self, verdicts: pd.DataFrame, design: DesignWords, places: pd.DataFrame) -> str:
        """Word all verdicts, which are indexed by question, in a few short sentences."""
        verdict_of = verdicts["verdict"]
        if set(verdict_of) == {NOT_TESTED}:
            return "Nothing could be tested."
        if set(verdict_of) == {NO_DIFFERENCE}:
            first, *others = (one.words for one in self.questions if not one.narrows)
            subject = " nor its ".join(
                [f"{'Neither' if others else 'Nothing in'} the EEG's {first}", *others]
            )
            return f"{subject} {design.verb(places, plural=False)} by more than chance allows."

        def having(verdict: str) -> list[Question]:
            return [one for one in self.questions if verdict_of[one.name] == verdict]

        sentences = []
        if found := having(DIFFERS):
            narrower = {
                q: q.narrows[1] for q in found if q.narrows and verdict_of[q.narrows[0]] == DIFFERS
            }
            names = [one.words for one in found if one not in narrower]
            clauses = [f"The EEG's {joined(names)} {design.verb(places, len(names) > 1)}"]
            sentences.append(", ".join([*clauses, *narrower.values()]) + ".")
        for doubts, rows in verdicts[verdict_of == IN_DOUBT].groupby("doubts", sort=False):
            doubted = joined([self.names[name] for name in rows.index])
            sentences.append(f"A finding in {doubted} is in doubt: it may be {_causes(doubts)}.")
        if names := [one.words for one in having(NO_DIFFERENCE)]:
            sentences.append(f"Nothing clear was found in {' or '.join(names)}.")
        if names := [one.words for one in having(NOT_TESTED)]:
            sentences.append(f"The {joined(names)} could not be tested.")
        return " ".join(sentences)

    def _result(
        self, question: Question, answer: Any, design: DesignWords, places: pd.DataFrame
    ) -> str:
        if answer.verdict == NOT_TESTED:
            return f"{question.in_a_paper.capitalize()} could not be tested."
        sentence = answer_sentence(question.in_a_paper, design.past_verb(places), answer)
        for place in passing(places).head(1).itertuples():
            p = p_value(place.p_fwer)
            sentence += f", most clearly in {self.place_name(place)} (family-wise {p})"
        return f"{sentence}."

    def _by_person(self, results: ResultTables) -> Findings:
        """Say for whom a study of events holds."""
        if not results.has("person_tests"):
            return Findings()
        tests = results.table("person_tests")
        smallest = tests.groupby("subject")["p"].min()
        n_events = tests.drop_duplicates("subject")["n_events"].sum()
        whom = "this person" if len(smallest) == 1 else f"these {len(smallest):,} people"
        headline = f"That holds for {whom} only"
        found = [
            f"The units were {n_events:,} events of {whom}, permuted within a person. In the "
            'tables and figures, a "subject" is one such event.'
        ]
        clauses = []
        for name, rows in tests.dropna(subset="p").groupby("question", sort=False):
            clause = f"in {self.names[name]} for {(rows['p'] <= ALPHA).sum()} of {len(rows)}"
            n_doubted = (rows["verdict"] == IN_DOUBT).sum() if "verdict" in rows else 0
            clauses.append(clause + f" ({n_doubted} in doubt)" * bool(n_doubted))
        if len(smallest) > 1:
            headline += f"; taken alone, {(smallest <= ALPHA).sum()} had a finding"
            if clauses:
                found.append(f"With each person taken alone, there is a finding {joined(clauses)}.")
        return Findings(
            [f"{headline}."], found=found, result=[f"These results hold for {whom} only."]
        )

    def sections(self, results: ResultTables) -> list[Section]:
        return [
            Section("verdicts", "Verdicts", self._verdict_tables(results)),
            Section("where", "Where", self._places(results)),
            Section("survival", "Do the answers survive?", retest_blocks(results, self.names)),
        ]

    def _verdict_tables(self, results: ResultTables) -> list[Block]:
        rows = read_verdicts(results).rename(index=self.names).reset_index()
        rows = rows[["question", "verdict", "doubts", "p", "effect", "effect_low", "effect_high"]]
        caption = (
            "The effect is the typical difference in SDs, with its 95% confidence interval: the "
            "root mean square over all of a question's values, also those that do not differ."
        )
        if not results.has("person_tests"):
            return [Table(rows, caption)]
        persons = results.table("person_tests").drop(columns="p_flipped", errors="ignore")
        persons["question"] = persons["question"].map(self.names)
        return [Table(rows, caption), Table(persons, "Each person alone (person_tests.csv).")]

    def _places(self, results: ResultTables) -> list[Block]:
        places = results.table(self.table)
        if places.empty:
            return []
        by_question = places.groupby("question", sort=False)
        top = pd.concat(clearest_first(own).head(_PLACES_SHOWN) for _, own in by_question)
        names = [self.place_name(row) for row in top.itertuples()]
        top = top.assign(question=top["question"].map(self.names), place=names)
        numbers = ["mean_a", "mean_b", "strength", "p", "p_fwer"]
        sides = PAIR if "mean_a" in top else pair_columns(places)
        caption = (
            f"The clearest places ({self.table}.csv). The strength is how far a place stands out "
            'from permuted labels. Report "p fwer", which allows for all places; "p" does not.'
        )
        table = Table(top.filter(["question", "place", *sides, *numbers]), caption, "p_fwer")
        return [*(self.figures(results) if self.figures else []), table]


def read_verdicts(results: ResultTables) -> pd.DataFrame:
    """Return the answers with their verdicts, by question. Without the audit there is no doubt."""
    overall = results.table("overall_tests")
    is_audited = results.has("verdicts")
    verdicts = results.table("verdicts") if is_audited else verdict_table(overall, None, {})
    return overall.merge(verdicts).set_index("question")


def _causes(doubts: str) -> str:
    words = dict.fromkeys(map(confound_words, doubts.split(", ")))
    return "due to " + joined(list(words), "or")


def _answer(question: Question, answer: Any, design: DesignWords, places: pd.DataFrame) -> str:
    title = question.words.capitalize()
    if answer.verdict == NOT_TESTED:
        reason = f"too few have unbroken stretches of {question.needs}"
        return f"{title}: it could not be tested, as {reason}."
    if answer.verdict == NO_DIFFERENCE:
        sentence = f"{title}: nothing was found ({p_value(answer.p)})."
        if answer.effect_high > _HUGE:
            sentence += " So few subjects rule out next to nothing."
        elif pd.notna(answer.effect):
            sentence += f" That rules out a typical difference above {answer.effect_high:.2f} SD."
        return sentence
    numbers = p_value(answer.p)
    if pd.notna(answer.effect):
        interval = f"95% CI {answer.effect_low:.2f} to {answer.effect_high:.2f}"
        numbers += f"; typical difference {answer.effect:.2f} SD, {interval}"
    if answer.verdict == IN_DOUBT:
        return (
            f"{title}: the finding ({numbers}) is in doubt, as it may be {_causes(answer.doubts)}."
        )
    verb = ", ".join([design.verb(places, plural=False), *design.held_fixed(places)])
    return f"{title}: it {verb} ({numbers})."
