"""The coupling study: do channels move together differently, and with a lag?"""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from eegdask.core.docs import AUDIT, DESIGN, SHUFFLING, shared_parameters
from eegdask.features.settings import SCALES_MS, TimeScales
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.report.verdicts import Verdicts
from eegdask.studies.coupling import findings, page, pairs, prediction, questions, tables
from eegdask.studies.coupling.retests import CouplingRetests
from eegdask.study.declaration import Study
from eegdask.study.place_test import PlaceTest
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import PredictSettings, VerdictSettings


class Settings(VerdictSettings):
    coupling: TimeScales = TimeScales()
    predict: PredictSettings = PredictSettings()


TEST = PlaceTest(
    stage_name="coupling",
    settings=("coupling",),
    verdicts=Verdicts(
        findings.QUESTIONS, "pair_tests", findings.place_name, findings.where, page.pair_figures
    ),
    pool=pairs.pool_pairs,
    places=questions.make_places,
    tables=tables.further_tables,
    retests=CouplingRetests,
)
STUDY = Study(
    name="coupling",
    title="Coupling between EEG channels",
    chapter=Chapter(template("coupling"), findings.own_findings, page.sections),
    settings=Settings,
    measures=pairs.choose_measures,
    tests=(TEST,),
    predictors=TEST.predictors(prediction.features, prediction.most_subjects),
)


@shared_parameters(*SHUFFLING, *DESIGN, *AUDIT, "survival")
def coupling(
    corpus: xr.Dataset,
    *,
    predict: bool | dict[str, Any] = False,
    scales_ms: Sequence[float] = SCALES_MS,
    rate: float = 128.0,
    **settings: Any,
) -> Results:
    """Test whether channels move together differently in the groups, and whether with a lag.

    Coupling is how much more often than by chance two channels show each pair of three-point
    patterns at once. Lagged coupling is the part of it that has a direction in time, which volume
    conduction does not give. Both depend on the reference. A difference in spectrum alone can give
    a finding, and only the verdict, which needs the audit, allows for that.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, with 2 to 300 channels.
    predict : bool or dict
        Whether to predict each subject's group or outcome too, beside band covariances in tangent
        space and imaginary coherency. A dict may set `n_folds`.
    scales_ms, rate
        The time scales, as for `extract_features`.
    {shared}

    Returns
    -------
    Results
        `overall_tests` has a `p` and an `effect` in SDs for each `question`, "coupling" and
        "lagged_coupling". `verdicts` has each one's `verdict` and `doubts`.
        `pair_tests` has a `p_fwer` for each question, `channel_a`, `channel_b` and `scale_ms`.
        Its `mean_a` and `mean_b` say how far the two channels step in the same direction, or for
        lagged coupling how far `channel_a` leads. `pair_values` and `pair_examples` are what the
        report draws.

    See Also
    --------
    extract_features : Each recording's excess and wSMI.

    References
    ----------
    :cite:t:`King2013` count the same table of patterns.

    Examples
    --------
    In one group, Cz follows Fz by three samples.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(24, 3, 2000))
    >>> noise[:10, 1, 3:] += noise[:10, 0, :-3]
    >>> groups = ["follows"] * 10 + ["apart"] * 14
    >>> corpus = ed.from_arrays(noise, sfreq=128, channels=["Fz", "Cz", "Pz"], groups=groups)
    >>> tests = ed.coupling(corpus)["pair_tests"]
    >>> found = tests.query("question == 'lagged_coupling' and p_fwer <= 0.05")
    >>> found[["channel_a", "channel_b"]].drop_duplicates().values.tolist()
    [['Fz', 'Cz']]
    """
    keywords = {"predict": predict, "scales_ms": scales_ms, "rate": rate, **settings}
    return run_function(STUDY, corpus, keywords, "coupling")
