"""What a stage of a study can use, and the stage itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import xarray as xr

from eegdask.compute.tables import LazyTable
from eegdask.corpus.tables import read_large
from eegdask.features.dataset import lazy_features
from eegdask.features.declaration import Measure
from eegdask.features.recipe import Recipe
from eegdask.features.settings import ScaleOptions
from eegdask.results.tables import ResultTables
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import Shuffling

Made = TypeVar("Made")


@dataclass(frozen=True)
class Context:
    """One run of a study, by its function or by its pipeline."""

    settings: Any  # the study's own kind of `StudySettings`
    cleaned: xr.Dataset
    recorded: xr.Dataset  # the same before cleaning, where that is at hand, and else `cleaned`
    results: ResultTables  # of the stages so far
    measures: "Measures | None" = None  # as the study declares them
    stored: xr.Dataset | None = None  # their values, if a store has them
    given: Any = None  # what a function was given beside the corpus
    _made: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def design(self) -> Design:
        return Design.of_corpus(self.cleaned, self.settings.subjects)

    @cached_property
    def recipe(self) -> Recipe:
        assert self.measures is not None
        if callable(self.measures):
            return self.measures(self)
        return Recipe.of(self.cleaned, ScaleOptions(), self.measures)

    @cached_property
    def features(self) -> xr.Dataset:
        """The lazy values of the study's measures."""
        return lazy_features(self.cleaned, self.recipe) if self.stored is None else self.stored

    @property
    def shuffling(self) -> Shuffling:
        return Shuffling(self.settings.n_permutations, self.settings.seed)

    def large(self, name: str, columns: list[str]) -> LazyTable:
        """Return some columns of an earlier stage's large table, lazily."""
        folder = self.results.location
        return read_large(folder, name, columns) if folder else self.results[name][columns]

    def once(self, make: Callable[["Context"], Made]) -> Made:
        """Return `make(self)`, which is computed only for the first stage that asks for it."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]


# A study's measures, or where its settings choose them, a function that returns their recipe.
Measures = Sequence[Measure | str] | Callable[[Context], Recipe]


@dataclass(frozen=True)
class Stage:
    """A step that a pipeline redoes only if the data, its `settings` or a stage `after` changed.

    `compute` returns tables by name. In a folder, Dask DataFrames are written by the workers, as
    Parquet. A `Spreadsheet` is written as CSV too, and so are all other tables, which are small.
    """

    name: str
    compute: Callable[[Context], Mapping[str, Any]]
    settings: tuple[str, ...] = ()  # dotted names
    after: tuple[str, ...] = ()  # the stages whose tables it reads
    switch: str | None = None  # the dotted name of a setting, without which it is left out
