"""What a pipeline is: settings, and stages that turn a cleaned corpus into tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import Field

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.options import Options
from eegdask.formats.common.settings import InputOptions
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.permutations import MOST_PERMUTATIONS

if TYPE_CHECKING:
    import xarray as xr

    from eegdask.corpus.results import Results
    from eegdask.report.page import Page


SHUFFLING = ("n_permutations", "seed")


class Switch(Options):
    enabled: bool = Field(True, description="true or false: whether this stage runs.")


class AuditSettings(Switch):
    alpha: float = Field(
        0.05, gt=0, lt=1, description="the uncorrected p that flags a confound, in (0, 1)."
    )


class StudySettings(Options):
    seed: int = Field(
        0, ge=0, lt=2**32, description="the seed of everything random, from 0 to 2^32 - 1."
    )
    n_permutations: int = Field(
        1000,
        ge=1,
        le=MOST_PERMUTATIONS,
        description=f"how often the group labels are shuffled, from 1 to {MOST_PERMUTATIONS:,}.",
    )
    input: InputOptions = InputOptions()
    preprocess: CleaningOptions = CleaningOptions()
    audit: AuditSettings = AuditSettings()
    subjects: DesignOptions = DesignOptions()

    @property
    def shuffling(self) -> dict[str, Any]:
        """The arguments of every test against shuffled labels."""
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
    results: "Results"


@dataclass(frozen=True)
class Stage:
    """A step that is redone only if the data, its `settings` or a stage it comes `after` changed.

    `compute` returns tables by name. Lazy ones are written by the workers, as Parquet;
    pandas tables, delayed or not, are small, and are written as CSV too.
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
    followers: tuple["Study", ...] = ()  # studies that start from this one's results
