"""The network study of Chakladar et al. (2024)."""

from typing import Any

import xarray as xr

from eegdask.core.docs import AUDIT, DESIGN, SHUFFLING, shared_parameters
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.studies.networks import page
from eegdask.studies.networks.analysis import network_tables, plan_networks, tested_values
from eegdask.studies.networks.settings import NetworkOptions
from eegdask.study.context import Stage
from eegdask.study.declaration import Study
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import StudySettings
from eegdask.study.tests import MeasureTest


class Settings(StudySettings):
    networks: NetworkOptions = NetworkOptions()


STUDY = Study(
    name="networks",
    title="EEG networks",
    chapter=Chapter(template("networks"), page.findings, page.sections),
    settings=Settings,
    tests=(MeasureTest(settings=("networks",), family=page.FAMILY, measure=tested_values),),
    stages=(Stage("networks", network_tables, ("networks", "subjects.change", *SHUFFLING)),),
    check=plan_networks,
)


@shared_parameters(*SHUFFLING, *DESIGN, *AUDIT)
def compare_networks(
    corpus: xr.Dataset,
    **settings: Any,
) -> Results:
    """Compare the groups in how their transfer-entropy networks change between two conditions.

    Each subject gets a network for each condition, and a SimBrainNet score between the two. With
    a single condition, the two halves of each recording are compared.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    {shared}
    **settings
        `estimator`, `max_lag`, `alpha` and `fdr` are as for `transfer_entropy_network`, and
        `n_surrogates` is its number of permutations in time. `channels` lists those to use, and
        `compare` the two conditions. Every network uses `max_samples` samples, or as many as
        all have. `min_support` is the share of a group that makes an edge common.

    Returns
    -------
    Results
        `edges` has every link, and `mean_networks` each group's mean `te` in nats. `scores` has
        each subject's `score` and `jaccard`, and `operations` the edits. Report `p_fwer` of
        `score_tests`, between the groups, and of `edge_changes`, between the conditions.

    References
    ----------
    :cite:t:`Chakladar2024`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(8, 2, 1000))
    >>> noise[:4, 1, 2:] += noise[:4, 0, :-2]
    >>> groups = ["coupled"] * 4 + ["free"] * 4
    >>> corpus = ed.from_arrays(noise, sfreq=128, channels=["Fz", "Cz"], groups=groups)
    >>> means = ed.compare_networks(corpus, max_samples=400)["mean_networks"]
    >>> means.loc[means["te"].idxmax(), ["group", "source", "target"]].tolist()
    ['coupled', 'Fz', 'Cz']
    """
    return run_function(STUDY, corpus, settings, "networks")
