"""The published comparisons of the measures: t-tests, a mixed ANOVA and regressions."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.threads import muted
from eegdask.corpus.dataset import OWN_VARIABLES, has_conditions
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.results.tables import Tables
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.permutations import benjamini_hochberg
from eegdask.study.context import Context
from eegdask.study.tests import Designs, Measured, compare_measured

_NOT_COMPARED = ("delay", "surrogate_sigma", "surrogate_p")
_MEASURED = ("segment_start",)  # along recordings, but no participant column
_SIDES = ["group_a", "group_b"]
_T_COLUMNS = ("n_a", "n_b", "mean_a", "mean_b", "levene_p", "test", "t", "p", "hedges_g")
EFFECTS = ("group", "condition", "interaction")
COLUMNS = ("df1", "df2", "f", "p", "partial_eta_squared")


def measure_rows(measures: xr.Dataset) -> pd.DataFrame:
    """A row for each recording and channel."""
    labels = [name for name in ("subject", "group", "condition") if name in measures.coords]
    columns = measures.reset_coords()[[*labels, *measures.data_vars]]
    return columns.to_dataframe(["recording", "channel"]).reset_index()


def measured_values(measures: xr.Dataset) -> Measured:
    by_recording = _by_recording(measures)
    return Measured(by_recording.to_numpy(), by_recording.columns.to_frame(index=False))


def published_tables(context: Context, measures: xr.Dataset, ours: pd.DataFrame) -> Tables:
    """Return the paper's t-tests, ANOVA and regressions, and `ours`, all as Datasets."""
    settings = context.settings
    regress = regressors(measures, settings.tests.regress)
    by_recording = _by_recording(measures)
    table = _by_subject(by_recording)
    has_groups = table.index.unique("group").size > 1
    tables = {}
    with muted(), np.errstate(all="ignore"):  # what cannot be tested is NaN, and is named below
        if has_groups:
            plain = ours
            if not settings.subjects.is_plain:
                designs = designs_by_condition(measures, DesignOptions())
                plain = compare_measured(measured_values(measures), designs, context)
            tables["group_tests"] = _group_tests(table, settings.tests.alpha, plain)
        if has_groups and table.index.unique("condition").size > 1:
            tables["anova"] = _anova(table)
        if len(regress):
            scores = pd.DataFrame({name: measures[name] for name in regress}, _rows(measures))
            tables["regression"] = _regression(table, scores.groupby(level=[0, 1, 2]).mean())
    return tables | {"measure_tests": _labelled_by_pair(ours)}


def designs_by_condition(recordings: xr.Dataset, wishes: DesignOptions) -> Designs:
    """Return a design for each condition, unless it is their change that is tested."""
    columns = {}
    for name, variable in recordings.variables.items():
        if variable.dims == ("recording",) and name not in _MEASURED:
            columns[name] = variable.to_numpy()
    table = pd.DataFrame(columns).astype({"subject": str, "group": str})
    if wishes.needs_groups and table["group"].nunique() < 2:
        raise InputError("The measures are of a single group: there is none to compare.")
    seconds = None
    if "n_samples" in table and "sfreq" in recordings.attrs:
        seconds = table["n_samples"].to_numpy() / recordings.attrs["sfreq"]
    if wishes.change:
        return {" to ".join(wishes.change): Design.of(table, seconds, wishes, recordings.attrs)}
    conditions = _rows(recordings).get_level_values("condition")
    designs: dict[str | None, Design] = {}
    for condition in sorted(set(conditions) - {""}) or [""]:
        chosen = np.asarray(conditions == condition)
        if wishes.needs_groups and table.loc[chosen, "group"].nunique() < 2:
            warn(f"The condition {condition} has a single group, and is not tested.")
        else:
            designs[condition] = Design.of(table, seconds, wishes, recordings.attrs, chosen)
    if not designs:
        raise InputError(f"No condition has two groups: {listing(sorted(set(conditions)))}.")
    return designs


def _rows(measures: xr.Dataset) -> pd.MultiIndex:
    keys = pd.DataFrame({name: measures[name].to_numpy() for name in ("group", "subject")})
    keys["condition"] = measures["condition"].to_numpy() if has_conditions(measures) else "all"
    return pd.MultiIndex.from_frame(keys)


def _by_recording(measures: xr.Dataset) -> pd.DataFrame:
    """(group, subject, condition) by (measure, channel), with a row for each recording."""
    names = [
        name
        for name, variable in measures.data_vars.items()
        if variable.ndim == 2 and name not in _NOT_COMPARED
    ]
    channels = measures["channel"].to_numpy()
    columns = pd.MultiIndex.from_product([names, channels], names=["measure", "channel"])
    stacked = np.hstack([measures[name].transpose("recording", "channel") for name in names])
    return pd.DataFrame(stacked, _rows(measures), columns, float)


def _by_subject(by_recording: pd.DataFrame) -> pd.DataFrame:
    table = by_recording.groupby(level=[0, 1, 2]).mean()
    blank = table.index.get_level_values("condition") == ""
    if blank.all() or not blank.any():
        return table
    subjects = table.index[blank].unique("subject").tolist()
    warn(f"Recordings without a condition are not tested: {listing(subjects)}.")
    return table[~blank]


def regressors(corpus: xr.Dataset, names: Sequence[str] | None) -> Sequence[str]:
    known = []
    for column, values in corpus.coords.items():
        is_numeric = values.dtype.kind in "iuf"
        if values.dims == ("recording",) and is_numeric and column not in OWN_VARIABLES:
            known.append(str(column))
    for name in names or ():
        if name not in known:
            raise InputError(
                f"There is no numeric participant column {name!r}. {suggest(name, known)}"
            )
    return known if names is None else names


def _labelled(table: pd.DataFrame, dims: list[str]) -> xr.Dataset:
    table["q"] = benjamini_hochberg(table["p"].to_numpy(float))
    order = {name: np.array(table[name].unique(), object) for name in dims}
    return table.astype(dict.fromkeys(dims, object)).set_index(dims).to_xarray().sel(order)


def _labelled_by_pair(tests: pd.DataFrame) -> xr.Dataset:
    tests = tests.assign(pair=tests["group_a"] + " - " + tests["group_b"])
    pairs = tests.drop_duplicates("pair")
    texts = {name: object for name, column in tests.items() if column.dtype.kind not in "biuf"}
    tests = tests.astype(texts).drop(columns=_SIDES)
    labelled = _labelled(tests, ["measure", "channel", "condition", "pair"])
    return labelled.assign_coords({name: ("pair", pairs[name].to_numpy(object)) for name in _SIDES})


def _group_tests(table: pd.DataFrame, alpha: float, ours: pd.DataFrame) -> xr.Dataset:
    """The published tests, with the family-wise p and the direction of ours beside them."""
    pairs = combinations(table.index.unique("group"), 2)
    rows = []
    for condition, (a, b) in product(table.index.unique("condition"), pairs):
        in_condition = table.xs(condition, level="condition").droplevel("group")
        groups = table.xs(condition, level="condition").index.get_level_values("group")
        is_paired = in_condition.index[groups.isin([a, b])].duplicated(keep=False).mean() > 0.5
        for key, values in in_condition.items():
            test = _t_test(values[groups == a].dropna(), values[groups == b].dropna(), is_paired)
            rows.append((*key, condition, a, b, *test))
    key = ["measure", "channel", "condition", *_SIDES]
    tests = pd.DataFrame(rows, columns=[*key, *_T_COLUMNS])
    tests["significant"] = tests["p"] <= alpha
    ours = ours.astype(tests.dtypes[key].to_dict())
    verdicts = ours.filter([*key, "p_fwer", "z", "more_in", "detectable_g", "p_overall"])
    return _labelled_by_pair(tests.merge(verdicts, "left", key))


def _t_test(a: pd.Series, b: pd.Series, is_paired: bool) -> tuple[Any, ...]:
    """The _T_COLUMNS. Both are indexed by subject."""
    from scipy import stats

    n = len(a) + len(b)
    test = "not run"
    levene = t = p = np.nan
    if is_paired:
        test = "paired"
        t, p = stats.ttest_1samp((a - b).dropna().to_numpy(), 0)
    elif min(len(a), len(b)) > 1:
        levene = stats.levene(a, b, center="mean").pvalue
        test = "Welch" if levene < 0.05 else "Student"
        t, p = stats.ttest_ind(a.to_numpy(), b.to_numpy(), equal_var=test == "Student")
    spread = np.sqrt((a.var() * (len(a) - 1) + b.var() * (len(b) - 1)) / np.float64(n - 2))
    g = (a.mean() - b.mean()) / spread * (1 - 3 / (4 * n - 9))
    return len(a), len(b), a.mean(), b.mean(), levene, test, t, p, g


def _anova(table: pd.DataFrame) -> xr.Dataset:
    has_condition = table.notna().any(axis=1).unstack("condition", fill_value=False)
    if names := has_condition.index[~has_condition.all(axis=1)].unique("subject").tolist():
        warn(f"The ANOVA leaves out the subjects who lack a condition: {listing(names)}.")
    rows = []
    for key, values in table.items():
        complete = values.unstack("condition").dropna()
        labels, _ = pd.factorize(complete.index.get_level_values("group"))
        effects = mixed_anova(complete.to_numpy(), labels)
        for effect, row in zip(EFFECTS, effects, strict=True):
            rows.append((*key, effect, len(complete), *row))
    dims = ["measure", "channel", "effect"]
    tests = pd.DataFrame(rows, columns=[*dims, "n", *COLUMNS])
    _warn_of_nan(tests, "ANOVA", tests["measure"] + " at " + tests["channel"].astype(str))
    return _labelled(tests, dims)


def _warn_of_nan(tests: pd.DataFrame, what: str, names: pd.Series) -> None:
    if untested := names[tests["p"].isna()].unique().tolist():
        warn(
            f"The {what} is NaN where too few subjects have a value, or all have the same: "
            f"{listing(untested)}."
        )


def _regression(table: pd.DataFrame, scores: pd.DataFrame) -> xr.Dataset:
    from scipy.stats import linregress

    rows = []
    for condition, name in product(table.index.unique("condition"), scores):
        score = scores[name].reindex(table.index).xs(condition, level="condition")
        for key, values in table.xs(condition, level="condition").items():
            known = score.notna() & values.notna()
            fit = [np.nan] * 4
            if known.sum() > 2 and score[known].nunique() > 1:
                fit = linregress(score[known], values[known])
            rows.append((*key, condition, name, known.sum(), *fit[:4]))
    dims = ["measure", "channel", "condition", "column"]
    tests = pd.DataFrame(rows, columns=[*dims, "n", "slope", "intercept", "r", "p"])
    _warn_of_nan(tests, "regression", tests["measure"] + " on " + tests["column"])
    return _labelled(tests, dims)


def mixed_anova(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A table of EFFECTS by COLUMNS.

    `values` is (subject, condition). Means are weighted by group size. From three conditions on,
    the degrees of freedom within subjects have the correction of Greenhouse and Geisser.
    """
    from scipy.special import fdtrc

    n, k = values.shape
    n_groups = len(set(labels))
    if n_groups < 2 or n <= n_groups:
        return np.full((3, 5), np.nan)
    cells = np.array([values[labels == label].mean(axis=0) for label in range(n_groups)])[labels]
    group = cells.mean(axis=1, keepdims=True) - values.mean()
    condition = values.mean(axis=0) - values.mean()
    interaction = cells - values.mean() - group - condition
    subject = (values - cells).mean(axis=1, keepdims=True)
    parts = group, condition, interaction, subject, values - cells - subject
    squares = np.array([np.sum(np.broadcast_to(part, values.shape) ** 2) for part in parts])
    effects = squares[:3]
    errors = squares[[3, 4, 4]]  # between subjects for the group, within them for the others
    df1 = np.array([n_groups - 1, k - 1, (n_groups - 1) * (k - 1)])
    df2 = (n - n_groups) * np.array([1, k - 1, k - 1])
    f = effects / df1 / (errors / df2)
    df1, df2 = np.array([df1, df2]) * np.array([1, *[_sphericity(parts[4])] * 2])
    return np.column_stack([df1, df2, f, fdtrc(df1, df2, f), effects / (effects + errors)])


def _sphericity(residuals: np.ndarray) -> float:
    """Return Greenhouse and Geisser's epsilon, from what is left of (subject, condition)."""
    covariance = residuals.T @ residuals
    n_free = residuals.shape[1] - 1
    return np.trace(covariance) ** 2 / (n_free * np.sum(covariance**2)) if n_free > 1 else 1.0
