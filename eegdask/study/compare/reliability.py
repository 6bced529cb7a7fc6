"""Test-retest reliability of any measure, by the intraclass correlation (McGraw and Wong 1996)."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from eegdask.corpus.identity.settling import check_identity
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.studentised import group_by_presence
from eegdask.study.compare.column_roles import Request
from eegdask.study.compare.inputs import Measures, read_values
from eegdask.study.compare.values import Values

_FEWEST_SUBJECTS = 3

Kind = Literal["agreement", "consistency", "oneway"]


def reliability(
    data: Measures,
    *,
    session: str = "session",
    kind: Kind = "agreement",
    values: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    numbered_within_groups: bool | None = None,
) -> pd.DataFrame:
    """Estimate how well each measure repeats across sessions, by the intraclass correlation.

    It is the ICC of a single session. A subject's recordings and epochs of one session are
    averaged first, and a subject counts for a value only if they have it in every session.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset, pandas.DataFrame or path
        Features from `extract_features`, or anyone's table with a column `subject`.
    session : str
        The column that names the session, such as "run" or "condition".
    kind : {"agreement", "consistency", "oneway"}
        ICC(2,1), for which a shift of everyone between sessions is an error; ICC(3,1), for which
        it is none; or ICC(1,1), where the sessions have no order.
    values, by, numbered_within_groups
        Which measures, and who is one person, as for `compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each value, with its `icc`, the 95% confidence interval from `icc_low` to
        `icc_high`, `n_subjects` and `n_sessions`.

    References
    ----------
    :cite:t:`McGrawWong1996`.

    Examples
    --------
    >>> import pandas as pd
    >>> import eegdask as ed
    >>> table = pd.DataFrame({"subject": list("abcd") * 2, "session": [1] * 4 + [2] * 4})
    >>> table["alpha"] = [9.0, 10.0, 11.0, 12.0, 9.2, 10.1, 10.6, 12.3]
    >>> ed.reliability(table)["icc"].round(2).tolist()
    [0.98]
    """
    if kind not in get_args(Kind):
        raise InputError(f"There is no kind {kind!r}. {suggest(kind, get_args(Kind))}")
    # Sessions are repeated measures without a change, which needs no groups.
    design = DesignOptions().model_copy(update={"repeated": session})
    measured = read_values(data, Request.of(values, by, design, numbered_within_groups))
    check_identity(measured.table, measured.labels.attrs)
    cube = _by_session(measured, measured.design.repeated or session)
    estimates = np.full((cube.shape[2], 3), np.nan)
    n_subjects = np.zeros(cube.shape[2], int)
    for is_complete, columns in group_by_presence(cube.sum(axis=1)):
        n_subjects[columns] = is_complete.sum()
        if is_complete.sum() >= _FEWEST_SUBJECTS:
            estimates[columns] = intraclass(cube[is_complete][:, :, columns], kind)
    if n_subjects.max() < _FEWEST_SUBJECTS:
        raise InputError(
            f"The ICC needs {_FEWEST_SUBJECTS} subjects who have all {cube.shape[1]} sessions. A "
            "person needs the same subject name in each."
        )
    table = measured.keys.join(pd.DataFrame(estimates, columns=["icc", "icc_low", "icc_high"]))
    return table.assign(n_subjects=n_subjects, n_sessions=cube.shape[1])


def _by_session(measured: Values, session: str) -> np.ndarray:
    """(subject, session, value)."""
    labels = measured.labels
    if session not in labels.coords:
        raise InputError(
            f"There is no column {session!r}. {suggest(session, map(str, labels.coords))}"
        )
    keys = [pd.Series(labels[name].to_numpy()).replace("", None) for name in ("subject", session)]
    means = pd.DataFrame(measured.numbers).groupby(keys).mean()
    subjects, sessions = means.index.remove_unused_levels().levels
    if len(sessions) < 2:
        raise InputError(
            f"The ICC needs two sessions, and {session} has: {listing(sessions.tolist())}."
        )
    n_sessions = means.groupby(level=0).size()
    if lacking := n_sessions.index[n_sessions < len(sessions)].tolist():
        warn(f"The ICC leaves out those who lack a session: {listing(lacking)}.")
    every = means.reindex(pd.MultiIndex.from_product([subjects, sessions]))
    return every.to_numpy().reshape(len(subjects), len(sessions), -1)


def intraclass(values: np.ndarray, kind: Kind) -> np.ndarray:
    """Return (column, 3): the ICC and its 95% limits. `values` is (subject, session, column)."""
    from scipy.special import fdtri

    n, k, _ = values.shape
    subjects, sessions, error, dof = _mean_squares(values, kind)
    # What agreement adds to a subject's variance, k times over.
    shift = k * (sessions - error) / n if kind == "agreement" else 0

    def icc_at(ratio: np.ndarray | float) -> np.ndarray:
        return (subjects - ratio * error) / (subjects + ratio * ((k - 1) * error + shift))

    with np.errstate(all="ignore"):
        icc = icc_at(1.0)
        if kind == "agreement":  # Satterthwaite's degrees of freedom
            a = k * icc * sessions
            b = (n * (1 + (k - 1) * icc) - k * icc) * error
            dof = np.nan_to_num((a + b) ** 2 / (a**2 / (k - 1) + b**2 / dof), nan=dof)
        limits = [icc_at(fdtri(n - 1, dof, share)) for share in (0.975, 0.025)]
    varies = np.ptp(values, axis=(0, 1)) > 1e-12 * np.abs(values).max(axis=(0, 1))
    return np.where(varies[:, None], np.column_stack([icc, *limits]), np.nan)


def _mean_squares(values: np.ndarray, kind: Kind) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
    """Of the subjects, the sessions and the error; and the error's degrees of freedom."""
    n, k, _ = values.shape
    centred = values - values.mean(axis=(0, 1))
    of_subjects, of_sessions = centred.mean(axis=1, keepdims=True), centred.mean(axis=0)
    subjects = k * (of_subjects**2).sum(axis=(0, 1)) / (n - 1)
    sessions = n * (of_sessions**2).sum(axis=0) / (k - 1)
    dof = n * (k - 1) if kind == "oneway" else (n - 1) * (k - 1)
    residuals = centred - of_subjects - (0 if kind == "oneway" else of_sessions)
    return subjects, sessions, (residuals**2).sum(axis=(0, 1)) / dof, dof
