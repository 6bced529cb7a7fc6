"""The coupling study as a function."""

from collections.abc import Sequence

import xarray as xr

from eegdask.corpus.dataset import checked
from eegdask.corpus.records import in_memory, keeping_warnings
from eegdask.corpus.results import Results, Tables
from eegdask.features.dataset import lazy_features
from eegdask.features.settings import SCALES_MS, TimeScales
from eegdask.running.study import AuditSettings, PredictSettings
from eegdask.stats.audit.confounds import (
    can_audit,
    check_recorded,
    confound_tables,
)
from eegdask.stats.audit.values import with_quality
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.stats.questions.verdicts import answers_in, judged
from eegdask.studies.coupling import prediction
from eegdask.studies.coupling.findings import summary
from eegdask.studies.coupling.pairs import Plan, pooled
from eegdask.studies.coupling.survival import Retests
from eegdask.studies.coupling.tables import coupling_tables


@keeping_warnings
def coupling(
    corpus: xr.Dataset,
    *,
    n_permutations: int = 1000,
    seed: int = 0,
    audit: bool = True,
    recorded: xr.Dataset | None = None,
    predict: bool = False,
    covariates: Sequence[str] = (),
    outcome: str | None = None,
    strata: str | Sequence[str] | None = None,
    change: tuple[str, str] | None = None,
    repeated: str | None = None,
    related: str | None = None,
    scales_ms: Sequence[float] = SCALES_MS,
    rate: float = 128.0,
) -> Results:
    """Test whether channels move together differently in the groups, and whether with a lag.

    Coupling is how much more often than by chance two channels show each pair of three-point
    patterns at once. Lagged coupling is the part of it that has a direction in time, which volume
    conduction does not give. Both depend on the reference.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, with 2 to 300 channels.
    n_permutations, seed : int
        How often the labels are permuted, and the seed of everything random.
    audit : bool
        Whether to audit the confounds too, and give each question a verdict. A difference in
        spectrum alone can give a finding, and only the verdict allows for that.
    recorded : xarray.Dataset, optional
        The same recordings before you cleaned them elsewhere, as for `discover`.
    predict : bool
        Whether to predict each subject's group or outcome too, beside band covariances in tangent
        space and imaginary coherency.
    covariates, outcome, strata, change, repeated, related
        The design, as for `compare`.
    scales_ms, rate
        The time scales, as for `extract_features`.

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
    corpus = checked(corpus)
    wishes = DesignOptions.of(
        covariates=covariates,
        outcome=outcome,
        strata=strata,
        change=change,
        repeated=repeated,
        related=related,
    )
    scales = TimeScales.of(scales_ms=scales_ms, rate=rate)
    plan = Plan.of(corpus, wishes, scales, Shuffling(n_permutations, seed))
    if recorded is not None:
        check_recorded(recorded, corpus)
    tables = _tables(corpus, recorded, plan, audit, predict)
    used = {"subjects": wishes, "coupling": scales, "predict": PredictSettings(enabled=predict)}
    results = in_memory("coupling", corpus, tables, plan.shuffling.settings | used)
    results.record["summary"] = summary(results)
    return results


def _tables(
    corpus: xr.Dataset, recorded: xr.Dataset | None, plan: Plan, audit: bool, predict: bool
) -> Tables:
    held = pooled(lazy_features(corpus, plan.recipe), plan)
    tables = coupling_tables(corpus, held, plan)
    confounds = {}
    if (audit or predict) and can_audit(corpus, plan.options):
        before = with_quality(corpus if recorded is None else recorded)
        alpha = AuditSettings().alpha
        confounds = confound_tables(before, corpus, plan.options, alpha)
        if audit:
            retests = Retests(corpus, held, plan, answers_in(tables["overall_tests"]))
            tables |= confounds | judged(retests, confounds)
    if predict:
        tables |= prediction.predict(held, plan, confounds, PredictSettings().n_folds)
    return tables
