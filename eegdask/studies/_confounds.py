"""The confound audit by itself."""

from collections.abc import Sequence

import xarray as xr

from eegdask.corpus.dataset import checked, recording_table
from eegdask.corpus.identity.settling import check_identity
from eegdask.report.page import Chapter, Findings
from eegdask.results.tables import ResultTables
from eegdask.stats.designs.design import require_groups
from eegdask.study.declaration import Study
from eegdask.study.results import Results
from eegdask.study.runner import run_in_memory


def _findings(results: ResultTables) -> Findings:
    return Findings(["This is the audit of confounds alone. It does not test the EEG."])


STUDY = Study(name="confounds", title="Confound audit", chapter=Chapter(findings=_findings))


def audit_confounds(
    corpus: xr.Dataset,
    *,
    cleaned: xr.Dataset | None = None,
    alpha: float = 0.05,
    ignore: Sequence[str] = (),
    outcome: str | None = None,
) -> Results:
    """Look for other ways in which the groups differ, which could explain a finding.

    It compares duration, line noise, ties, amplitude, flat and missing channels, blinks, muscle,
    filters, recording batches and the participant columns, except those that only identify
    people, such as names and birth dates. People who are in several groups are compared with
    themselves. Files that state another reference, device, rate or filter are flagged at any p.

    Parameters
    ----------
    corpus : xarray.Dataset
        The recordings. Of those that `preprocess` has cleaned, it compares what they were before,
        and what cleaning removed.
    cleaned : xarray.Dataset, optional
        The same after cleaning, if `corpus` is from before it.
    alpha : float
        The uncorrected p at which a confound is flagged.
    ignore : list of str
        What is no confound, such as a score that defines the diagnosis.
    outcome : str, optional
        A numeric participant column, against which each confound is tested too.

    Returns
    -------
    Results
        `confounds` has each `confound` with its `test`, `p`, whether it is `flagged`, and its
        medians `by_group`. `confound_values` has each subject's values: the duration in seconds,
        the line noise in dB and the amplitude in microvolts. An outcome adds `outcome_confounds`.
        `recording_confounds` and `recording_spectra` are by recording.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> arrays = [rng.normal(size=(1, n)) for n in [2000] * 8 + [1000] * 8]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, groups=["long"] * 8 + ["short"] * 8)
    >>> confounds = ed.audit_confounds(corpus)["confounds"]
    >>> confounds.loc[confounds["flagged"], "confound"].tolist()
    ['duration']
    """
    corpus = checked(corpus)
    check_identity(recording_table(corpus), corpus.attrs)
    if outcome is None:
        require_groups(sorted(set(corpus["group"].to_numpy())))
    audit = {"alpha": alpha, "ignore": ignore}
    settings = STUDY.settings.from_keywords({"audit": audit, "outcome": outcome})
    return run_in_memory(STUDY, settings, corpus if cleaned is None else cleaned, corpus)
