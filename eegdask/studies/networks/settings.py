"""What can be chosen about networks."""

from typing import Literal

from pydantic import Field

from eegdask.core.options import Options


class _Search(Options):
    estimator: Literal["gaussian", "ksg"] = Field("gaussian", description='"gaussian" or "ksg".')
    max_lag: int = Field(5, ge=1, le=100, description="the longest lag, 1 to 100 samples.")
    alpha: float = Field(0.05, gt=0, lt=1, description="the level for each target, in (0, 1).")
    fdr: bool = Field(False, description="true also corrects the omnibus tests over the targets.")


class SearchOptions(_Search):
    n_permutations: int = Field(
        200, ge=19, le=10_000, description="permutations a test, 19 to 10,000."
    )


class NetworkOptions(_Search):
    # SimBrainNet needs links at p <= 0.01.
    n_surrogates: int = Field(
        200,
        ge=99,
        le=10_000,
        description="permutations in time for each link's test, 99 to 10,000.",
    )
    channels: list[str] | None = Field(
        None, min_length=2, description="a list of two or more; by default all."
    )
    max_samples: int = Field(
        2560,
        ge=50,
        description="the samples for each network, from 50. All use fewer if some have fewer.",
    )
    compare: tuple[str, str] | None = Field(
        None, description="the two conditions to score; needed where there are more than two."
    )
    min_support: float = Field(
        0.8, gt=0, le=1, description="the share of a group that makes an edge common, in (0, 1]."
    )

    @property
    def search(self) -> SearchOptions:
        shared = self.model_dump(include=set(_Search.model_fields))
        return SearchOptions(**shared, n_permutations=self.n_surrogates)
