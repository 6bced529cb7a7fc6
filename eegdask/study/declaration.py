"""What a study declares. `runner` does the rest."""

from collections.abc import Callable
from dataclasses import dataclass

from eegdask.report.page import Chapter, Findings, Page
from eegdask.report.study_page import study_findings, study_page
from eegdask.results.tables import ResultTables
from eegdask.study.context import Context, Measures, Stage
from eegdask.study.prediction import Predictors
from eegdask.study.settings import StudySettings
from eegdask.study.tests import Test


@dataclass(frozen=True)
class Study:
    """The measures, tests, figures and methods text that set one study apart from the others."""

    name: str
    title: str
    # Its own part of the report: what it analyses, its figures, and its paragraph of methods.
    chapter: Chapter
    settings: type[StudySettings] = StudySettings
    # What to measure in each cleaned recording. A pipeline keeps that in a store.
    measures: Measures | None = None
    tests: tuple[Test, ...] = ()
    predictors: Predictors | None = None
    # A paper's own procedures, and tables that only describe. They precede the tests, unless
    # they name one as `after`.
    stages: tuple[Stage, ...] = ()
    # Raises InputError for settings that these recordings cannot satisfy, before the long work.
    check: Callable[[Context], object] | None = None
    compares: bool = True  # if not, it needs no groups, and keeps every channel
    takes_events: bool = False  # as its units, with subjects.unit = "event"

    def findings(self, results: ResultTables) -> Findings:
        """Return the sentences of the report's first screen."""
        return study_findings(results, self.chapter, self._test_chapters(results))

    def page(self, results: ResultTables) -> Page:
        return study_page(results, self.title, self.chapter, self._test_chapters(results))

    def _test_chapters(self, results: ResultTables) -> list[Chapter]:
        chapters = [test.chapter for test in self.tests]
        return [chapter for chapter in chapters if chapter.table in results]
