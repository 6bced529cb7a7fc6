"""Comparing measures between groups and conditions: mixed ANOVA, t-tests and regression."""

import warnings
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, listing, suggest, warn
from eegdask.stats.columns import compare_columns
from eegdask.stats.design import Comparison
from eegdask.stats.multiple import benjamini_hochberg
from eegdask.stats.permutations import person_strata

_NOT_COMPARED = ("delay", "surrogate_sigma", "surrogate_p")
_EFFECTS = ("group", "condition", "interaction")


class MeasureTests(NamedTuple):
    groups: xr.Dataset
    anova: xr.Dataset | None
    regression: xr.Dataset | None


def compare_measures(
    measures: xr.Dataset,
    *,
    alpha: float = 0.01,
    regress: Sequence[str] = (),
    n_permutations: int = 1000,
    seed: int = 0,
) -> MeasureTests:
    """Test each (recording, channel) variable of `measures`, as from `measure_complexity`.

    `groups`: in each condition, Levene's test and then Student's or Welch's t, significant at
    `alpha`. `anova`: group x condition, if there are several conditions. `regression`: on each
    numeric participant column in `regress`. A subject's recordings are averaged.
    """
    names = [
        str(n) for n, v in measures.data_vars.items() if v.ndim == 2 and n not in _NOT_COMPARED
    ]
    check_regressors(measures, regress)
    keys = {name: measures[name].to_numpy() for name in ("group", "subject")}
    has_conditions = "condition" in measures and "condition" not in measures.attrs.get(
        "group_by", []
    )
    keys["condition"] = (
        measures["condition"].to_numpy() if has_conditions else np.full(len(keys["group"]), "all")
    )
    rows = pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))
    columns = pd.MultiIndex.from_product(
        [names, measures["channel"].to_numpy()], names=["measure", "channel"]
    )
    stacked = np.hstack(
        [measures[name].transpose("recording", "channel").to_numpy() for name in names]
    )
    table = pd.DataFrame(stacked, rows, columns).groupby(level=list(keys)).mean()
    blank = table.index.get_level_values("condition") == ""
    if blank.any() and not blank.all():
        warn(
            "Recordings without a condition are not tested: "
            f"{listing(table.index[blank].unique('subject').tolist())}."
        )
        table = table[~blank]
    if table.index.unique("group").size < 2:
        raise InputError("The measures are of a single group: there is none to compare.")
    scores = (
        pd.DataFrame({name: measures[name].to_numpy() for name in regress}, rows)
        .groupby(level=list(keys))
        .mean()
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # what cannot be tested is NaN
        return MeasureTests(
            _group_tests(table, alpha, n_permutations, seed),
            _anova(table) if table.index.unique("condition").size > 1 else None,
            _regression(table, scores) if len(regress) else None,
        )


def check_regressors(corpus: xr.Dataset, names: Sequence[str]) -> None:
    known = [
        str(n)
        for n, v in corpus.coords.items()
        if v.dims == ("recording",) and v.dtype.kind in "iuf"
    ]
    for name in names:
        if name not in known:
            raise InputError(
                f"There is no numeric participant column {name!r}. {suggest(name, known)}"
            )


def _labelled(table: pd.DataFrame, dims: list[str]) -> xr.Dataset:
    table["q"] = benjamini_hochberg(table["p"].to_numpy(float))
    order = {name: np.array(table[name].unique(), object) for name in dims}
    return table.astype(dict.fromkeys(dims, object)).set_index(dims).to_xarray().sel(order)


def _group_tests(table: pd.DataFrame, alpha: float, n_permutations: int, seed: int) -> xr.Dataset:
    from scipy import stats

    rows, p_fwer = [], []
    pairs, conditions = (
        list(combinations(table.index.unique("group"), 2)),
        table.index.unique("condition"),
    )
    for condition, pair in product(conditions, pairs):
        own = table.xs(condition, level="condition")
        subjects = own.index.to_frame(index=False)
        in_a, included = (
            (subjects["group"] == pair[0]).to_numpy(),
            subjects["group"].isin(pair).to_numpy(),
        )
        paired = subjects["subject"][included].duplicated(keep=False).mean() > 0.5
        design = Comparison(pair, in_a, included, person_strata(subjects, included), None, paired)
        shuffled = compare_columns(own.to_numpy(), [design], n_permutations, seed)
        p_fwer += np.minimum(1, shuffled["p_fwer"] * len(pairs) * len(conditions)).tolist()
        for (key, values), robust in zip(own.items(), shuffled.itertuples(), strict=True):
            a, b = values[in_a].dropna(), values[included & ~in_a].dropna()
            n, levene, test, t, p = len(a) + len(b), np.nan, "not run", np.nan, np.nan
            if paired:
                test, t, p = "paired", robust.t, robust.p
            elif min(len(a), len(b)) > 1:
                levene = stats.levene(a, b, center="mean").pvalue
                test = "Welch" if levene < 0.05 else "Student"
                t, p = stats.ttest_ind(a.to_numpy(), b.to_numpy(), equal_var=test == "Student")
            spread = np.sqrt((a.var() * (len(a) - 1) + b.var() * (len(b) - 1)) / np.float64(n - 2))
            g = (a.mean() - b.mean()) / spread * (1 - 3 / (4 * n - 9))
            rows.append(
                (
                    *key,
                    condition,
                    " - ".join(pair),
                    len(a),
                    len(b),
                    a.mean(),
                    b.mean(),
                    levene,
                    test,
                    t,
                    p,
                    g,
                )
            )
    dims = ["measure", "channel", "condition", "groups"]
    found = pd.DataFrame(
        rows,
        columns=[*dims, "n_a", "n_b", "mean_a", "mean_b", "levene_p", "test", "t", "p", "hedges_g"],
    )
    return _labelled(
        found.astype({"test": object}).assign(significant=found["p"] <= alpha, p_fwer=p_fwer), dims
    )


def _anova(table: pd.DataFrame) -> xr.Dataset:
    lacking = table.notna().any(axis=1).unstack("condition", fill_value=False)
    if names := lacking.index[~lacking.all(axis=1)].get_level_values("subject").tolist():
        warn(f"The ANOVA leaves out the subjects who lack a condition: {listing(names)}.")
    rows = []
    for key, values in table.items():
        complete = values.unstack("condition").dropna()
        effects = mixed_anova(
            complete.to_numpy(), pd.factorize(complete.index.get_level_values("group"))[0]
        )
        rows += [
            (*key, name, len(complete), *row) for name, row in zip(_EFFECTS, effects, strict=True)
        ]
    dims = ["measure", "channel", "effect"]
    return _labelled(
        pd.DataFrame(rows, columns=[*dims, "n", "df1", "df2", "f", "p", "partial_eta_squared"]),
        dims,
    )


def mixed_anova(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Rows: group, condition, interaction. Columns: both dof, F, p, partial eta squared.

    `values` is (subject, condition). Means are weighted by group size.
    """
    from scipy.special import fdtrc

    (n, k), n_groups = values.shape, len(set(labels))
    if n_groups < 2 or n <= n_groups:
        return np.full((3, 5), np.nan)
    cells = np.array([values[labels == label].mean(axis=0) for label in range(n_groups)])[labels]
    group, condition = (
        cells.mean(axis=1, keepdims=True) - values.mean(),
        values.mean(axis=0) - values.mean(),
    )
    subject = (values - cells).mean(axis=1, keepdims=True)
    parts = (
        group,
        condition,
        cells - values.mean() - group - condition,
        subject,
        values - cells - subject,
    )
    squares = np.array([np.sum(np.broadcast_to(part, values.shape) ** 2) for part in parts])
    effects, errors = squares[:3], squares[[3, 4, 4]]
    df1 = np.array([n_groups - 1, k - 1, (n_groups - 1) * (k - 1)])
    df2 = (n - n_groups) * np.array([1, k - 1, k - 1])
    f = effects / df1 / (errors / df2)
    return np.column_stack([df1, df2, f, fdtrc(df1, df2, f), effects / (effects + errors)])


def _regression(table: pd.DataFrame, scores: pd.DataFrame) -> xr.Dataset:
    from scipy.stats import linregress

    rows = []
    for condition, name in product(table.index.unique("condition"), scores):
        score = scores[name].reindex(table.index).xs(condition, level="condition")
        for key, values in table.xs(condition, level="condition").items():
            known = score.notna() & values.notna()
            fit = (
                linregress(score[known], values[known])
                if known.sum() > 2 and score[known].nunique() > 1
                else [np.nan] * 4
            )
            rows.append((*key, condition, name, known.sum(), *fit[:4]))
    dims = ["measure", "channel", "condition", "column"]
    return _labelled(pd.DataFrame(rows, columns=[*dims, "n", "slope", "intercept", "r", "p"]), dims)
