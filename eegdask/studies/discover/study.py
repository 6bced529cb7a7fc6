"""The discover study: do the groups differ in shape, in spectrum, or beyond the spectrum?"""

import json
from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from eegdask.core.docs import AUDIT, DESIGN, SHUFFLING, shared_parameters
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.store import logs
from eegdask.features.settings import SCALES_MS, ScaleOptions
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.report.verdicts import Verdicts
from eegdask.results.tables import Tables
from eegdask.studies.discover import findings, page, prediction, questions, tables, tally
from eegdask.studies.discover.retests import DiscoverRetests
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.place_test import PlaceTest
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import PredictSettings, VerdictSettings


class Settings(VerdictSettings):
    discover: ScaleOptions = ScaleOptions()
    predict: PredictSettings = PredictSettings()


def _sketches(context: Context) -> Tables:
    """Keep a mark of each signal, by which a replication refuses the same recordings."""
    entries = logs(context.cleaned)
    table = recording_table(context.cleaned)[["recording", "subject", "group"]]
    digests = [log.get("digest", "") for log in entries]
    sketches = [json.dumps(log.get("sketch", [])) for log in entries]
    return {"sketches": table.assign(digest=digests, sketch=sketches)}


TEST = PlaceTest(
    stage_name="discover",
    settings=("discover",),
    verdicts=Verdicts(
        findings.QUESTIONS,
        place_name=findings.place_name,
        where=findings.where,
        figures=page.place_figures,
    ),
    pool=tally.pool_tallies,
    places=questions.make_places,
    singles=questions.examine_motifs,
    tables=tables.further_tables,
    describes_subjects=True,
    retests=DiscoverRetests,
)
STUDY = Study(
    name="discover",
    title="Discovering differences in EEG",
    chapter=Chapter(template("discover"), findings.own_findings, page.sections),
    settings=Settings,
    measures=tally.choose_measures,
    tests=(TEST,),
    predictors=TEST.predictors(prediction.features),
    stages=(Stage("sketches", _sketches),),
    takes_events=True,
)


@shared_parameters(*SHUFFLING, *DESIGN, *AUDIT, "survival")
def discover(
    corpus: xr.Dataset,
    *,
    predict: bool | dict[str, Any] = False,
    unit: Literal["subject", "event"] = "subject",
    scales_ms: Sequence[float] = SCALES_MS,
    rate: float = 128.0,
    max_length: int = 5,
    encoding: Literal["opm", "ctm"] = "opm",
    **settings: Any,
) -> Results:
    """Test whether the groups differ in shape, in spectrum, and in shape beyond the spectrum.

    Each question gets one answer first. The channels and time scales follow, and then single
    motifs, with the family-wise error of a question held over all of them.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, at any sampling rate.
    predict : bool or dict
        Whether to predict each subject's group or outcome too, beside the baselines. A dict may
        set `n_folds`.
    unit : {"subject", "event"}
        With "event", each person's trials, blocks or runs of a stage are compared between their
        conditions. `person_tests` then answers for each person, and nothing is predicted.
    scales_ms, rate, max_length, encoding
        The motifs, as for `extract_features`.
    {shared}

    Returns
    -------
    Results
        `overall_tests` has a `p` for each `question`: "shape", "spectrum" and "beyond_spectrum",
        and its size in SDs, `effect`, from `effect_low` to `effect_high`. `verdicts` has each
        question's `verdict` and `doubts`.
        `trait_tests` says whether rhythms are slower, waves sharper, and the like.
        `place_tests` has a `p_fwer` for each question, channel, and `scale_ms` or `band`.
        `motif_tests` has each motif's `z`, `more_in`, `p_fwer`, `q`, rates and effect sizes.
        `pattern_measures` has each subject's permutation entropy, statistical complexity and
        irreversibility by channel and scale. `spectra`, `motif_rates` and `motif_examples` are
        what the report draws, and `signatures` is what `replicate` freezes.

    References
    ----------
    :cite:t:`BandtPompe2002` for ordinal patterns, :cite:t:`NicholsHolmes2002` for max-T, and
    :cite:t:`DavidsonFlachaire2008` for the wild bootstrap.

    Examples
    --------
    Noise, and the same noise smoothed, differ in shape only because their spectra differ.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> noise = rng.normal(size=(24, 1, 2000))
    >>> noise[:10, :, 1:] += noise[:10, :, :-1].copy()
    >>> corpus = ed.from_arrays(list(noise), sfreq=128, groups=["smooth"] * 10 + ["rough"] * 14)
    >>> answers = ed.discover(corpus)["overall_tests"]
    >>> answers.loc[answers["p"] <= 0.05, "question"].tolist()
    ['shape', 'spectrum']
    """
    motifs = {"scales_ms": scales_ms, "rate": rate, "max_length": max_length, "encoding": encoding}
    keywords = {"predict": predict, "unit": unit, **motifs, **settings}
    return run_function(STUDY, corpus, keywords, "discover")
