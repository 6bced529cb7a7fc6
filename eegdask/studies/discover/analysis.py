"""The discover study as a function."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from eegdask.core.options import refuse_unknown
from eegdask.corpus.dataset import checked
from eegdask.corpus.records import in_memory, keeping_warnings
from eegdask.corpus.results import Results
from eegdask.features.settings import SCALES_MS, ScaleOptions
from eegdask.running.study import AuditSettings, PredictSettings
from eegdask.stats.audit.confounds import check_recorded
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.studies.discover.computing import all_tables
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.persons import event_tables
from eegdask.studies.discover.report.verdict_words import summary
from eegdask.studies.discover.units import by_condition


@keeping_warnings
def discover(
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
    n_permutations, seed : int
        How often the labels are permuted, and the seed of everything random.
    audit : bool
        Whether to audit the confounds too, and give each question a verdict.
    recorded : xarray.Dataset, optional
        The same recordings before you cleaned them elsewhere, where the audit can see their blinks
        and filters. `preprocess` keeps what the audit needs.
    predict : bool
        Whether to predict each subject's group or outcome too, beside the baselines.
    covariates, outcome, strata, change, repeated, related
        The design, as for `compare`.
    unit : {"subject", "event"}
        With "event", each person's trials, blocks or runs of a stage are compared between their
        conditions. `person_tests` then answers for each person, and nothing is predicted.
    scales_ms, rate, max_length, encoding
        The motifs, as for `extract_features`.
    **settings
        There are no others. A misspelled name gets the nearest one as a hint.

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
    refuse_unknown(settings, discover)
    corpus = checked(corpus)
    wishes = DesignOptions.of(
        covariates=covariates,
        outcome=outcome,
        strata=strata,
        change=change,
        repeated=repeated,
        related=related,
        unit=unit,
    )
    study = ScaleOptions.of(
        scales_ms=scales_ms, rate=rate, max_length=max_length, encoding=encoding
    )
    shuffling = Shuffling(n_permutations, seed)
    if recorded is not None:
        check_recorded(recorded, corpus)
    if wishes.by_event:
        corpus = by_condition(corpus)
        recorded = None if recorded is None else by_condition(recorded)
        found = event_tables(corpus, recorded, study, shuffling, AuditSettings(enabled=audit))
    else:
        plan = Plan.of(corpus, wishes, study, shuffling)
        plan.design.require_a_test()
        found = all_tables(corpus, recorded, plan, AuditSettings(enabled=audit), predict)
    used = {
        **shuffling.settings,
        "subjects": wishes,
        "discover": study,
        "predict": PredictSettings(enabled=predict),
    }
    results = in_memory("discover", corpus, found, used)
    results.record["settings"]["audit"]["enabled"] = results.has("verdicts")
    results.record["summary"] = summary(results)
    return results
