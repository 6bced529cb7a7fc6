"""The intraclass correlation of one measurement, with its interval (McGraw and Wong 1996)."""

from typing import Any, Literal

import numpy as np

Kind = Literal["agreement", "consistency", "oneway"]


def intraclass(values: np.ndarray, kind: Kind) -> np.ndarray:
    """From (subject, session, column) without NaN to (column, 3): the ICC and its 95% limits."""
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
