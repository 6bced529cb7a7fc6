"""The test of any measure, in any of our designs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from eegdask.compute.blocks import map_items
from eegdask.core.docs import DESIGN, SHUFFLING, shared_parameters
from eegdask.core.options import Options, refuse_unknown
from eegdask.core.roles import CHANNELS
from eegdask.core.text import column_key
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.describe import cap_in, signal_seconds
from eegdask.corpus.montage import directions, neighbours
from eegdask.errors import collected_warnings
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.columns import answer_and_compare, size_of_columns
from eegdask.stats.designs.design import Design
from eegdask.stats.studentised import Batch, BatchEvidence, Columns
from eegdask.study.compare import page
from eegdask.study.compare.column_roles import Request
from eegdask.study.compare.inputs import Measures, read_values
from eegdask.study.compare.values import Values
from eegdask.study.context import Context
from eegdask.study.declaration import Study
from eegdask.study.results import Results
from eegdask.study.runner import run_in_memory
from eegdask.study.settings import StudySettings
from eegdask.study.tests import Test


class _Keys(Options):
    by: list[str] = Field([], description="the columns that say what each value measures.")


class Settings(StudySettings):
    compare: _Keys = _Keys()


@dataclass(frozen=True, kw_only=True)
class _GivenTest(Test):
    """The test of measures, with its overall answer and its clusters, on the user's own values."""

    def check(self, context: Context) -> None:
        context.once(_design).require_a_test()

    def compute(self, context: Context) -> Tables:
        return _tables(context)

    @property
    def chapter(self) -> Chapter:
        return Chapter(
            template("measure_test"), page.FAMILY.findings, page.FAMILY.sections, "tests"
        )


STUDY = Study(
    name="compare",
    title="Comparison of measures",
    chapter=Chapter(template("compare"), page.findings, page.sections),
    settings=Settings,
    tests=(_GivenTest(),),
)


@shared_parameters(*DESIGN, *SHUFFLING)
def compare(
    data: Measures,
    *,
    values: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    numbered_within_groups: bool | None = None,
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
    numbered_within_groups : bool, optional
        True says that subject 1 of one group is not subject 1 of another, and False that they are
        one person. By default the groups' names decide, and the call is refused if they cannot.
    {shared}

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
    refuse_unknown(settings, [*DESIGN, *SHUFFLING, "values", "by", "numbered_within_groups"])
    used = Settings.from_keywords({**settings, "audit": False})
    request = Request.of(values, by, used.subjects, numbered_within_groups)
    with collected_warnings() as notes:
        measured = read_values(data, request)
    used = used.model_copy(update={"compare": _Keys(by=list(map(str, measured.keys)))})
    results = run_in_memory(STUDY, used, measured.labels, given=measured, notes=notes)
    for name in request.by or []:  # the user's own name for the channels
        if name not in results["tests"] and column_key(name) in CHANNELS:
            results["tests"].insert(1, name, results["tests"]["channel"])
    return results


def _tables(context: Context) -> Tables:
    measured, design = context.given, context.once(_design)
    columns = _columns(measured, design)
    outcomes = answer_and_compare(
        columns, measured.keys, design, context.shuffling, mapped=_on_cluster
    )
    tests = outcomes.tests
    keys = tests[measured.keys.columns]
    if "pattern" in keys and (recipe := measured.labels.attrs.get("features")):
        tests = tests.assign(encoding=recipe["encoding"], scale_rate=recipe["rate"])  # for `count`
    overall = {
        "p": outcomes.p,
        **size_of_columns(columns, design)._asdict(),
        "n_values": len(keys[tests["p"].notna()].drop_duplicates()),
    }
    roles = pd.DataFrame(measured.roles.items(), columns=["column", "role"])
    return {"overall_tests": pd.DataFrame([overall]), "tests": tests, "columns": roles}


def _design(context: Context) -> Design:
    measured: Values = context.given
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


def _on_cluster(
    examine: Callable[[Batch], BatchEvidence], taken: Iterable[Batch]
) -> Sequence[BatchEvidence]:
    parts = list(taken)
    if len(parts) == 1:
        return [examine(parts[0])]
    return map_items(examine, parts)
