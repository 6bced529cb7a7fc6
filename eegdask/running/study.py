"""What a pipeline is: settings, and stages that turn a cleaned corpus into tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import Field

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.input_options import InputOptions
from eegdask.core.options import Options
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.permutations import MOST_PERMUTATIONS

if TYPE_CHECKING:
    import xarray as xr

    from eegdask.corpus.results import Results, StoredResults
    from eegdask.features.recipe import Recipe
    from eegdask.report.page import Page


Made = TypeVar("Made")
SHUFFLING = ("n_permutations", "seed")
_AUDIT_TABLES = (
    "confounds", "outcome_confounds", "change_confounds", "confound_values", "recording_confounds",
)  # fmt: skip


class Switch(Options):
    enabled: bool = Field(True, description="true or false: whether this stage runs.")


class AuditSettings(Switch):
    alpha: float = Field(
        0.05, gt=0, lt=1, description="the uncorrected p that flags a confound, in (0, 1)."
    )
    ignore: list[str] = Field(
        [], description="a list of what is no confound, such as a score that defines the diagnosis."
    )


class PredictSettings(Switch):
    n_folds: int = Field(5, ge=2, description="the number of folds, from 2.")


class StudySettings(Options):
    seed: int = Field(
        0, ge=0, lt=2**32, description="the seed of everything random, from 0 to 2^32 - 1."
    )
    n_permutations: int = Field(
        1000,
        ge=1,
        le=MOST_PERMUTATIONS,
        description=f"how often the group labels are permuted, from 1 to {MOST_PERMUTATIONS:,}.",
    )
    input: InputOptions = InputOptions()
    preprocess: CleaningOptions = CleaningOptions()
    audit: AuditSettings = AuditSettings()
    subjects: DesignOptions = DesignOptions()

    @property
    def shuffling(self) -> dict[str, Any]:
        """The arguments of every test against permuted labels."""
        return {name: getattr(self, name) for name in SHUFFLING}

    def analysed_rate(self, recorded: "xr.Dataset") -> float:
        sfreq = recorded.attrs["sfreq"]
        return sfreq if recorded.attrs.get("cleaning") else self.preprocess.final_rate(sfreq)


@dataclass(frozen=True)
class Context:
    """What a stage can use."""

    settings: Any
    recorded: "xr.Dataset"
    cleaned: "xr.Dataset"
    results: "StoredResults"
    features: "xr.Dataset"  # of the cleaned corpus; empty unless the study has a recipe
    _made: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, make: Callable[["Context"], Made]) -> Made:
        """What several stages need, from the first that asks for it."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]

    def audit_tables(self) -> dict[str, Any]:
        """Those that the audit's stage wrote, if it ran."""
        return {name: self.results.table(name) for name in _AUDIT_TABLES if self.results.has(name)}


def audited(context: Context) -> "xr.Dataset":
    """Return a corpus whose logs say how the recordings were before cleaning."""
    from eegdask.stats.audit.values import has_quality, with_quality

    return context.cleaned if has_quality(context.cleaned) else with_quality(context.recorded)


@dataclass(frozen=True)
class Stage:
    """A step that is redone only if the data, its `settings` or a stage it comes `after` changed.

    `compute` returns tables by name. Lazy ones are written by the workers, as Parquet. A
    `Spreadsheet` is written as CSV too, and so are pandas tables, delayed or not, which are small.
    """

    name: str
    compute: Callable[[Context], Mapping[str, Any]]
    settings: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    enabled: Callable[[Any], bool] = field(default=lambda settings: True)


@dataclass(frozen=True)
class Study:
    """`stages` come after the ones that every study has."""

    name: str
    settings: type[StudySettings]
    stages: tuple[Stage, ...]
    page: Callable[["Results"], "Page"]
    # Raises InputError for settings that these recordings cannot satisfy, before the long work.
    check: Callable[[Any, "xr.Dataset"], None] = field(default=lambda settings, corpus: None)
    # Studies without a pipeline: those that start from this one's results, and its functions.
    followers: tuple["Study", ...] = ()
    # What to measure in the cleaned recordings before the stages, for `Context.features`.
    recipe: "Callable[[Any, xr.Dataset], Recipe | None] | None" = None
    compares: bool = True  # if not, it needs no groups, and keeps every channel
    takes_events: bool = False  # as its units, with subjects.unit = "event"
