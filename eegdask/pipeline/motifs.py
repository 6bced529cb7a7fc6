"""The motif study of Dahan and Ghazawi (2026)."""

from typing import Any, Literal

import dask
import dask.dataframe as dd
from pydantic import Field

from eegdask.io.corpus import channel_names
from eegdask.io.results import Results
from eegdask.io.tables import read_large
from eegdask.motifs.columns import MOTIF_COLUMNS
from eegdask.motifs.settings import MineOptions
from eegdask.options import Options
from eegdask.pipeline.study import Context, Stage, Study, StudySettings
from eegdask.stats.features import compare_features, count_motifs, summarise_regions


class MineSettings(MineOptions):
    encodings: list[Literal["opm", "ctm"]] = Field(
        ["opm", "ctm"], min_length=1, description='a list of "opm", "ctm" or both.'
    )

    @property
    def chosen(self) -> list[str]:
        return list(dict.fromkeys(self.encodings))


class FeatureSettings(Options):
    alpha: float = Field(0.05, gt=0, lt=1, description="the false discovery rate, in (0, 1).")


class Settings(StudySettings):
    mine: MineSettings = MineSettings()
    features: FeatureSettings = FeatureSettings()


def _mine(context: Context) -> dict[str, Any]:
    from eegdask.motifs.mining import mine

    settings = context.settings.mine
    options = settings.model_dump(exclude={"encodings"})
    return {"motifs": dd.concat([mine(context.cleaned, e, **options) for e in settings.chosen])}


def _features(context: Context) -> dict[str, Any]:
    columns = [name for name in MOTIF_COLUMNS if name not in ("pattern", "mean_waveform")]
    motifs = read_large(context.results.location, "motifs", columns)
    tests = compare_features(
        motifs,
        alpha=context.settings.features.alpha,
        groups=list(context.results.record["corpus"]["groups"]),
        channels=channel_names(context.cleaned),
        encodings=context.settings.mine.chosen,
    )
    (counts,), (tests,) = dask.compute(count_motifs(motifs)), dask.compute(tests)
    return {
        "motif_counts": counts,
        "feature_tests": tests,
        "regions": summarise_regions(counts, tests),
    }


def _summary(results: Results) -> list[str]:
    counts, tests = results.table("motif_counts"), results.table("feature_tests")
    lines = []
    for encoding, own in tests.groupby("encoding", sort=False):
        found = counts[counts["encoding"] == encoding].groupby("group")["maximal_and_unique"].sum()
        by_group = (f"{g} {found.get(g, 0):,}" for g in results.record["corpus"]["groups"])
        lines.append(
            f"{encoding.upper()}: maximal and unique motifs: {', '.join(by_group)}. "
            f"{own['significant'].sum()} of {own['tested'].sum()} feature tests pass FDR."
        )
    return lines


STUDY = Study(
    "motifs",
    Settings,
    (
        Stage("mine", _mine, settings=("mine",)),
        Stage("features", _features, settings=("features",), after=("mine",)),
    ),
    _summary,
)
