"""The test of any measure, in any of our designs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd

from eegdask.core.options import refuse_unknown
from eegdask.core.roles import CHANNELS
from eegdask.core.text import column_key
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.describe import cap_in, signal_seconds
from eegdask.corpus.montage import directions, neighbours
from eegdask.corpus.records import in_memory, keeping_warnings
from eegdask.corpus.results import Results, Tables
from eegdask.errors import InputError
from eegdask.report.design_findings import value_names
from eegdask.stats.columns import compared, size_of_columns
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.stats.studentised import Batch, Columns, Evidence
from eegdask.studies.features.comparison_page import answer, what_was_tested
from eegdask.studies.features.inputs import Measures, values_of
from eegdask.studies.features.request import Request
from eegdask.studies.features.values import Values


@keeping_warnings
def compare(
    data: Measures,
    *,
    values: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    outcome: str | None = None,
    strata: str | Sequence[str] | None = None,
    change: tuple[str, str] | None = None,
    repeated: str | None = None,
    related: str | None = None,
    numbered_within_groups: bool | None = None,
    n_permutations: int = 1000,
    seed: int = 0,
    **settings: Any,
) -> Results:
    """Test whether the groups differ in some measures: in all together, and then in each.

    A subject's recordings and epochs are averaged first, but each condition or sleep stage is
    tested apart. The tests hold their error rate where the groups differ in size and in spread.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset, pandas.DataFrame or path
        Features from `extract_features`, or anyone's table with the columns `subject` and `group`.
        A path is that of a CSV, TSV or xlsx file.
    values : str or list of str, optional
        The variables or columns to test. By default they are all that hold numbers, except those
        of the design, identifiers, and facts about the participants such as age. A column that
        could be either is refused until this names the measures.
    by : str or list of str, optional
        For a long table, the columns that say what a row measures. By default they are those of
        `measure`, `channel`, `scale_ms`, `band`, `frequency`, `pattern`, `condition` and `stage`
        that it has.
    covariates : list of str
        Participant columns, or "duration", to adjust for.
    outcome : str, optional
        A numeric participant column, such as age or a score, to test instead of the groups.
    strata : str or list of str, optional
        A participant column, such as site. Subjects are compared only within their stratum.
    change : (str, str), optional
        Two conditions. What is tested is each subject's change from the first to the second.
    repeated : str, optional
        The column that holds the two conditions of `change`, where several could.
    related : str, optional
        A participant column, such as family. Those who share a value count as one subject.
    numbered_within_groups : bool, optional
        True says that subject 1 of one group is not subject 1 of another, and False that they are
        one person. By default the groups' names decide, and the call is refused if they cannot.
    n_permutations, seed : int
        How often the labels are permuted, and the seed of the permutations.
    **settings
        There are no others. A misspelled name gets the nearest one as a hint.

    Returns
    -------
    Results
        `overall_tests` has one row, with the `p` of all values together and their typical
        `effect` in SDs, from `effect_low` to `effect_high`. `tests` has a row for each value, with
        its `p`, family-wise `p_fwer`, `q`, `more_in` and effect sizes. Where channels have
        positions it has the `cluster` of neighbouring channels too, and that cluster's
        family-wise `p_cluster`. `columns` has the `role` that each `column` was given.

    References
    ----------
    :cite:t:`NicholsHolmes2002` for max-T, :cite:t:`DavidsonFlachaire2008` for the wild bootstrap,
    and :cite:t:`MarisOostenveld2007` for clusters.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> table = pd.DataFrame(rng.normal(size=(40, 2)), columns=["spindles", "slope"])
    >>> table = table.assign(subject=range(40), group=["patients"] * 15 + ["controls"] * 25)
    >>> table.loc[:14, "spindles"] -= 2
    >>> tests = ed.compare(table)["tests"]
    >>> tests.loc[tests["p_fwer"] <= 0.05, ["measure", "more_in"]].values.tolist()
    [['spindles', 'controls']]
    """
    refuse_unknown(settings, compare)
    wishes = DesignOptions.of(
        covariates=covariates,
        outcome=outcome,
        strata=strata,
        change=change,
        repeated=repeated,
        related=related,
    )
    shuffling = Shuffling(n_permutations, seed)
    request = Request.of(values, by, wishes, numbered_within_groups)
    measured = values_of(data, request)
    used = {**shuffling.settings, "subjects": wishes, "compare": {"by": list(measured.keys)}}
    results = in_memory("compare", measured.labels, _tables(measured, shuffling), used)
    for name in request.by or []:  # the user's own name for the channels
        if name not in results["tests"] and column_key(name) in CHANNELS:
            results["tests"].insert(1, name, results["tests"]["channel"])
    results.record["summary"] = [answer(results), what_was_tested(results)]
    return results


def _tables(measured: Values, shuffling: Shuffling) -> Tables:
    design = _design(measured)
    design.require_a_test()
    names = value_names(measured.keys, list(measured.keys))
    columns = _columns(measured, design)
    outcomes = compared(columns, names, design, shuffling, mapped=_on_cluster)
    keys = measured.keys.iloc[outcomes.tests.pop("column")].reset_index(drop=True)
    if clashing := [name for name in keys if name in outcomes.tests]:
        raise InputError(f"The tests have a column {clashing[0]!r} of their own. Rename yours.")
    tests = keys.join(outcomes.tests)
    if "pattern" in keys and (recipe := measured.labels.attrs.get("features")):
        tests = tests.assign(encoding=recipe["encoding"], scale_rate=recipe["rate"])  # for `count`
    overall = {
        "p": outcomes.p,
        **size_of_columns(columns, design)._asdict(),
        "n_values": len(keys[tests["p"].notna()].drop_duplicates()),
    }
    roles = pd.DataFrame(measured.roles.items(), columns=["column", "role"])
    return {"overall_tests": pd.DataFrame([overall]), "tests": tests, "columns": roles}


def _design(measured: Values) -> Design:
    labels, wishes = measured.labels, measured.design
    if "n_samples" in labels and "sfreq" in labels.attrs:
        return Design.of(recording_table(labels), signal_seconds(labels), wishes, labels.attrs)
    return Design.of(measured.table, None, wishes, labels.attrs)


def _columns(measured: Values, design: Design) -> Columns:
    from scipy import sparse

    keys = measured.keys
    measures = pd.factorize(keys["measure"])[0]
    columns = Columns(design.rows.by_subject(design.rows.means(measured.numbers)), measures)
    channels = measured.labels["channel"].to_numpy().tolist()
    cap = cap_in(measured.labels)
    is_placed = ~np.isnan(directions(channels, cap)[:, 0])
    if is_placed.sum() < 2:
        return columns
    channel = pd.Index(channels).get_indexer(keys["channel"].map(str))
    has_place = (channel >= 0) & is_placed[channel]
    level = keys.groupby([name for name in keys if name != "channel"], dropna=False).ngroup()
    # Neighbours are the same measure, scale and band at adjacent channels.
    maps = sparse.kron(sparse.eye(level.nunique()), neighbours(channels, cap) * 1.0, "csr")
    cells = level.to_numpy() * len(channels) + channel
    kept = sparse.diags(has_place * 1.0)
    adjacency = sparse.csr_array(kept @ maps[cells][:, cells] @ kept)
    adjacency.eliminate_zeros()
    return replace(columns, adjacency=adjacency, has_place=has_place)


def _on_cluster(examine: Callable[[Batch], Evidence], taken: Iterable[Batch]) -> Sequence[Evidence]:
    parts = list(taken)
    if len(parts) == 1:
        return [examine(parts[0])]
    return dask.compute(*(dask.delayed(examine)(dask.delayed(p, traverse=False)) for p in parts))
