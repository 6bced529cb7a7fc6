"""The maps over blocks give what plain Python gives, with threads and on a cluster."""

from operator import add, mul

import dask.array as da
import numpy as np
import pandas as pd
import pytest

from eegdask.compute.blocks import Blocks, gather, hold, later


@pytest.fixture(params=["threads", "client"])
def scheduler(request):
    return request.param == "client" and request.getfixturevalue("client")


def test_a_map_zips_blocks_computes_lazy_values_and_shares_the_rest(scheduler):
    numbers = Blocks.of([1, 2, later(add, 1, 2)])
    total = numbers.combine(sum)
    mapped = numbers.map(lambda n, twice, total, rest: (n, twice, total, rest),
                         numbers.map(mul, 2), total, (len, "no task"))  # fmt: skip
    assert mapped.gather() == [(n, 2 * n, 6, (len, "no task")) for n in (1, 2, 3)]
    assert gather({"total": total, "some": [numbers.take([2, 0, 2])]}) == {
        "total": 6,
        "some": [[3, 1, 3]],
    }


def test_regrouping_gives_each_new_block_its_part_of_every_block(scheduler):
    values = np.arange(12).reshape(4, 3)
    by_row = Blocks.of_array(da.from_array(values, chunks=(1, 3))).map(lambda row: list(row[0]))
    by_column = by_row.regroup(3, lambda parts, name: (name, parts), Blocks.of("abc"))
    assert by_column.gather() == list(zip("abc", values.T.tolist(), strict=True))


def test_held_blocks_are_computed_once(scheduler):
    draws = Blocks.of([2, 3]).map(lambda n: [np.random.default_rng().random() for _ in range(n)])
    held, total = hold((draws, draws.combine(lambda blocks: sum(map(sum, blocks)))))
    first = held.gather()
    assert held.map(list).gather() == first and list(map(len, first)) == [2, 3]
    assert gather(later(float, total)) == sum(map(sum, first))


def test_no_blocks_give_empty_lists(scheduler):
    nothing = Blocks.of([]).map(str)
    assert nothing.gather() == [] and gather(nothing.combine(len)) == 0


def test_blocks_become_a_lazy_table_and_come_back(scheduler):
    parts = [pd.DataFrame({"n": [n], "trace": [[n, n]]}) for n in range(3)]
    for blocks in (Blocks.of(parts), hold(Blocks.of(parts).map(pd.DataFrame.copy))):
        table = blocks.as_table(parts[0].head(0))
        assert table.compute()["trace"].tolist() == [[0, 0], [1, 1], [2, 2]]
        assert Blocks.of_table(table[table["n"] > 0]).map(len).gather() == [0, 1, 1]
