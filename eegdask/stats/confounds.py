"""The confound audit: does anything but the EEG's content differ between the groups?"""

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.describe import ORIGINS, origins
from eegdask.corpus.results import Tables
from eegdask.corpus.store import logs
from eegdask.corpus.summaries import TableSet
from eegdask.stats.designs.design import require_groups
from eegdask.stats.designs.variables import columns_by, joined_texts, outcome_values
from eegdask.stats.quality import MAINS, measure_recordings

_MEASURED = ("duration", "line_noise", "ties", "amplitude", "flat_channels", "missing_channels")
_MOST_LEVELS = 20
_SUBJECT = ["group", "subject"]
_Row = tuple[str, str, float, float, str]  # confound, test, p, auc, by_group


def audit_confounds(
    corpus: xr.Dataset,
    *,
    cleaned: xr.Dataset | None = None,
    alpha: float = 0.05,
    outcome: str | None = None,
) -> Tables:
    """Look for other ways in which the groups differ, which could explain a finding.

    It compares duration, line noise, ties, amplitude, flat and missing channels, and every
    participant column. A different reference, device or original rate is flagged at any p.

    Parameters
    ----------
    corpus : xarray.Dataset
        The recordings before cleaning.
    cleaned : xarray.Dataset, optional
        The same after cleaning, to compare what cleaning removed too.
    alpha : float
        The uncorrected p at which a confound is flagged.
    outcome : str, optional
        A numeric participant column, against which each confound is tested too.

    Returns
    -------
    dict of pandas.DataFrame
        `confounds` has each `confound` with its `test`, `p`, whether it is `flagged`, and its
        medians `by_group`. `confound_values` has each subject's values: the duration in seconds,
        the line noise in dB and the amplitude in microvolts. An outcome adds `outcome_confounds`.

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
    cohort = Cohort(corpus)
    if outcome is None:
        require_groups(cohort.groups)
    values = confound_values(cohort, measure_recordings(cohort), cleaned)
    rows = [_compare(name, values[name], values["group"]) for name in values.columns[2:]]
    tests = pd.DataFrame(rows, columns=["confound", "test", "p", "auc", "by_group"])
    tests.insert(3, "flagged", (tests["p"] <= alpha) | tests["confound"].isin(_mixed(corpus)))
    tables = {"confounds": tests, "confound_values": values}
    if outcome is not None:
        tables["outcome_confounds"] = _against_outcome(cohort, values, outcome, alpha)
    return TableSet(tables)


def _mixed(corpus: xr.Dataset) -> list[str]:
    """Two references, devices or rates change every motif, however few subjects there are."""
    entries = logs(corpus)
    return [name for name in ORIGINS if len(set(origins(entries, name)) - {None}) > 1]


def _against_outcome(
    cohort: Cohort, values: pd.DataFrame, outcome: str, alpha: float
) -> pd.DataFrame:
    """Over persons, so that one who is in several groups counts once."""
    known = columns_by(cohort.table, _SUBJECT)
    known["duration"] = known.get("duration", values["duration"])
    persons = values["subject"]
    scores = pd.Series(outcome_values(known, outcome, persons))
    scores = scores.groupby(persons).mean()
    rows = []
    for name in values.columns[2:].drop(outcome, errors="ignore"):
        is_number = values[name].dtype.kind in "iuf"
        by_person = values[name].groupby(persons).agg("mean" if is_number else joined_texts)
        has_both = by_person.notna() & scores.notna()
        rows.append((name, *_associate(by_person[has_both], scores[has_both], is_number)))
    tests = pd.DataFrame(rows, columns=["confound", "test", "p", "rho"])
    is_mixed = tests["confound"].isin(_mixed(cohort.corpus))
    tests.insert(3, "flagged", (tests["p"] <= alpha) | is_mixed)
    return tests


def _associate(values: pd.Series, scores: pd.Series, is_number: bool) -> tuple[str, float, float]:
    from scipy import stats

    if len(values) < 3 or min(values.nunique(), scores.nunique()) < 2:
        return "not run: does not vary", np.nan, np.nan
    if is_number:
        rho, p = stats.spearmanr(values, scores)
        return "Spearman", p, rho
    if values.nunique() > _MOST_LEVELS:
        return f"not run: more than {_MOST_LEVELS} levels", np.nan, np.nan
    levels = [level for _, level in scores.groupby(values)]
    return "Kruskal-Wallis", stats.kruskal(*levels).pvalue, np.nan


def confound_values(
    cohort: Cohort, measured: pd.DataFrame, cleaned: xr.Dataset | None
) -> pd.DataFrame:
    """`subject`, `group`, and a column for each possible confound."""
    table = measured.assign(line_noise=_line_noise(measured))[list(_MEASURED)]
    table = table.replace([np.inf, -np.inf], np.nan)
    # Ingesting blanks flat channels, and only its log still tells them from missing ones.
    blanked = pd.Series([len(log.get("flat", [])) for log in logs(cohort.corpus)])
    table["flat_channels"] += blanked
    table["missing_channels"] = (table["missing_channels"] - blanked).clip(lower=0)
    for name, by_recording in _losses(cohort.corpus if cleaned is None else cleaned).items():
        table[name] = cohort.table["recording"].map(by_recording).astype(float)

    by_subject = table.groupby([cohort.table["group"], cohort.table["subject"]], sort=False)
    values = by_subject.mean().assign(duration=by_subject["duration"].sum())
    values = values.reset_index()[["subject", "group", *table.columns]]

    entries = logs(cohort.corpus)
    for name in ORIGINS:
        stated = pd.Series(origins(entries, name)).fillna("not stated").loc[cohort.table.index]
        if stated.nunique() > 1:
            by_subject = stated.groupby([cohort.table[key] for key in _SUBJECT], sort=False)
            values[name] = by_subject.agg(joined_texts).to_numpy()

    group_by = cohort.corpus.attrs.get("group_by", [])
    columns = columns_by(cohort.table, _SUBJECT).drop(columns=group_by, errors="ignore")
    # A participant column may have the name of something that was measured.
    columns = columns.rename(columns={name: f"{name}_column" for name in values})
    return values.join(columns)


def _line_noise(measured: pd.DataFrame) -> pd.Series | float:
    """At the mains frequency that peaks most, or NaN if the sampling rate reaches neither."""
    peaks = {hz: measured[f"peak_{hz}"].mean() for hz in MAINS if f"peak_{hz}" in measured}
    if not peaks:
        return np.nan
    mains = max(peaks, key=lambda hz: peaks[hz])
    return measured[f"line_{mains}"]


def _losses(corpus: xr.Dataset) -> dict[str, dict[str, float]]:
    """What each recording lost to each step of cleaning that it went through."""
    names = corpus["recording"].to_numpy().astype(str)
    losses: dict[str, dict[str, float]] = {}
    for name, log in zip(names, logs(corpus), strict=True):
        if "blanked_share" in log:
            losses.setdefault("blanked_share", {})[name] = log["blanked_share"]
        if "bad_channels" in log:
            losses.setdefault("bad_channels", {})[name] = len(log["bad_channels"])
        if "removed" in log:
            losses.setdefault("removed_components", {})[name] = len(log["removed"])
    return losses


def _compare(name: str, values: pd.Series, groups: pd.Series) -> _Row:
    from scipy import stats

    sides = dict(iter(values.dropna().groupby(groups)))
    if groups.nunique() < 2:
        return name, "not run: one group", np.nan, np.nan, ""
    if len(sides) < 2:
        return name, "not run: no values", np.nan, np.nan, ""
    if values.dtype.kind not in "iuf":
        return _compare_levels(name, values, groups)
    medians = "; ".join(f"{group}: {side.median():.3g}" for group, side in sides.items())
    test = "Mann-Whitney" if len(sides) == 2 else "Kruskal-Wallis"
    if values.nunique() == 1:
        auc = 0.5 if len(sides) == 2 else np.nan
        return name, test, 1.0, auc, medians
    if len(sides) > 2:
        return name, test, stats.kruskal(*sides.values()).pvalue, np.nan, medians
    a, b = sides.values()
    u, p = stats.mannwhitneyu(a, b)
    return name, test, p, u / (len(a) * len(b)), medians


def _compare_levels(name: str, values: pd.Series, groups: pd.Series) -> _Row:
    from scipy import stats

    table = pd.crosstab(groups, values)
    if table.shape[1] > _MOST_LEVELS:
        return name, f"not run: more than {_MOST_LEVELS} levels", np.nan, np.nan, ""
    commonest = table.sum().nlargest(4).index
    by_group = []
    for group, counts in table.iterrows():
        parts = [f"{counts[level] / counts.sum():.0%} {level}" for level in commonest]
        by_group.append(f"{group}: {', '.join(parts)}")
    shares = "; ".join(by_group)
    if table.shape[1] == 1:
        return name, "Fisher", 1.0, np.nan, shares
    # Exact for 2 x 2. Larger tables are sampled, since their cells are often nearly empty.
    sampled = stats.MonteCarloMethod(n_resamples=9999, rng=np.random.default_rng(0))
    method = None if table.size == 4 else sampled
    p = stats.fisher_exact(table.to_numpy(), method=method).pvalue
    return name, "Fisher", np.asarray(p).item(), np.nan, shares
