"""Comparing measures between groups and conditions: mixed ANOVA, t-tests and regression."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, listing, suggest, warn
from eegdask.io.corpus import OWN_VARIABLES, has_conditions
from eegdask.stats.anova import COLUMNS, EFFECTS, mixed_anova
from eegdask.stats.columns import compare_columns
from eegdask.stats.design import Comparison
from eegdask.stats.multiple import benjamini_hochberg
from eegdask.stats.permutations import person_strata
from eegdask.threads import muted

_NOT_COMPARED = ("delay", "surrogate_sigma", "surrogate_p")
_T_COLUMNS = ("n_a", "n_b", "mean_a", "mean_b", "levene_p", "test", "t", "p", "hedges_g")


def compare_measures(
    measures: xr.Dataset,
    *,
    alpha: float = 0.01,
    regress: Sequence[str] | None = None,
    n_permutations: int = 1000,
    seed: int = 0,
) -> dict[str, xr.Dataset]:
    """Test each (recording, channel) variable of `measures`, as from `measure_complexity`.

    `group_tests`: in each condition, Levene's test and then Student's or Welch's t, significant at
    `alpha`. `anova`: group x condition, if there are several conditions. `regression`: on each
    participant column in `regress`, by default all numeric ones. A subject's recordings are
    averaged.
    """
    regress = regressors(measures, regress)
    table = _by_subject(measures)
    if table.index.unique("group").size < 2:
        raise InputError("The measures are of a single group: there is none to compare.")
    is_mixed = table.index.unique("condition").size > 1
    lacking = table.notna().any(axis=1).unstack("condition", fill_value=False)
    if is_mixed and (names := lacking.index[~lacking.all(axis=1)].unique("subject").tolist()):
        warn(f"The ANOVA leaves out the subjects who lack a condition: {listing(names)}.")
    with muted(), np.errstate(all="ignore"):  # what cannot be tested is NaN
        found = {"group_tests": _group_tests(table, alpha, n_permutations, seed)}
        if is_mixed:
            found["anova"] = _anova(table)
        if len(regress):
            scores = pd.DataFrame({name: measures[name] for name in regress}, _rows(measures))
            found["regression"] = _regression(table, scores.groupby(level=[0, 1, 2]).mean())
    return found


def _rows(measures: xr.Dataset) -> pd.MultiIndex:
    keys = pd.DataFrame({name: measures[name].to_numpy() for name in ("group", "subject")})
    keys["condition"] = measures["condition"].to_numpy() if has_conditions(measures) else "all"
    return pd.MultiIndex.from_frame(keys)


def _by_subject(measures: xr.Dataset) -> pd.DataFrame:
    """(group, subject, condition) by (measure, channel)."""
    names = [n for n, v in measures.data_vars.items() if v.ndim == 2 and n not in _NOT_COMPARED]
    channels = measures["channel"].to_numpy()
    columns = pd.MultiIndex.from_product([names, channels], names=["measure", "channel"])
    stacked = np.hstack([measures[name].transpose("recording", "channel") for name in names])
    table = pd.DataFrame(stacked, _rows(measures), columns).groupby(level=[0, 1, 2]).mean()
    blank = table.index.get_level_values("condition") == ""
    if blank.all() or not blank.any():
        return table
    subjects = table.index[blank].unique("subject").tolist()
    warn(f"Recordings without a condition are not tested: {listing(subjects)}.")
    return table[~blank]


def regressors(corpus: xr.Dataset, names: Sequence[str] | None) -> Sequence[str]:
    known = [
        str(n)
        for n, v in corpus.coords.items()
        if v.dims == ("recording",) and v.dtype.kind in "iuf" and n not in OWN_VARIABLES
    ]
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


def _group_tests(table: pd.DataFrame, alpha: float, n_permutations: int, seed: int) -> xr.Dataset:
    conditions = table.index.unique("condition")
    pairs = {" - ".join(pair): pair for pair in combinations(table.index.unique("group"), 2)}
    rows, p_fwer = [], []
    for condition, (name, pair) in product(conditions, pairs.items()):
        own = table.xs(condition, level="condition")
        subjects = own.index.to_frame(index=False)
        in_a, in_b = ((subjects["group"] == group).to_numpy() for group in pair)
        included = in_a | in_b
        paired = subjects["subject"][included].duplicated(keep=False).mean() > 0.5
        design = Comparison(pair, in_a, included, person_strata(subjects, included), None, paired)
        shuffled = compare_columns(own.to_numpy(), [design], n_permutations, seed)
        p_fwer += np.minimum(1, shuffled["p_fwer"] * len(pairs) * len(conditions)).tolist()
        for (key, values), row in zip(own.items(), shuffled.itertuples(), strict=True):
            sides = values[in_a].dropna(), values[in_b].dropna()
            found = _t_test(*sides, (row.t, row.p) if paired else None)
            rows.append((*key, condition, name, *found))
    dims = ["measure", "channel", "condition", "pair"]
    tests = pd.DataFrame(rows, columns=[*dims, *_T_COLUMNS]).astype({"test": object})
    first, second = (np.array(side, object) for side in zip(*pairs.values(), strict=True))
    labelled = _labelled(tests.assign(significant=tests["p"] <= alpha, p_fwer=p_fwer), dims)
    return labelled.assign_coords(group_a=("pair", first), group_b=("pair", second))


def _t_test(a: pd.Series, b: pd.Series, paired: tuple[float, float] | None) -> tuple[Any, ...]:
    """The _T_COLUMNS. `paired` is t and p, where the design is."""
    from scipy import stats

    n, levene, test, t, p = len(a) + len(b), np.nan, "not run", np.nan, np.nan
    if paired:
        test, (t, p) = "paired", paired
    elif min(len(a), len(b)) > 1:
        levene = stats.levene(a, b, center="mean").pvalue
        test = "Welch" if levene < 0.05 else "Student"
        t, p = stats.ttest_ind(a.to_numpy(), b.to_numpy(), equal_var=test == "Student")
    spread = np.sqrt((a.var() * (len(a) - 1) + b.var() * (len(b) - 1)) / np.float64(n - 2))
    g = (a.mean() - b.mean()) / spread * (1 - 3 / (4 * n - 9))
    return len(a), len(b), a.mean(), b.mean(), levene, test, t, p, g


def _anova(table: pd.DataFrame) -> xr.Dataset:
    rows = []
    for key, values in table.items():
        complete = values.unstack("condition").dropna()
        effects = mixed_anova(
            complete.to_numpy(), pd.factorize(complete.index.get_level_values("group"))[0]
        )
        rows += [
            (*key, name, len(complete), *row) for name, row in zip(EFFECTS, effects, strict=True)
        ]
    dims = ["measure", "channel", "effect"]
    return _labelled(pd.DataFrame(rows, columns=[*dims, "n", *COLUMNS]), dims)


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
