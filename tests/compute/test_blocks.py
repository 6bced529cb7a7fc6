"""The maps over blocks give what plain Python gives, with threads and on a cluster."""

from dataclasses import dataclass
from operator import add, mul

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream, get_worker, wait

from eegdask.compute.blocks import (
    Blocks,
    Each,
    gather,
    hold,
    later,
    map_blocks,
    map_items,
    priority,
    spillable,
)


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


def test_plain_values_go_block_by_block_and_are_not_taken_for_tasks(scheduler):
    values = [(len, "no task"), {"a": [1]}, None]
    mapped = map_blocks(lambda tag, value: (tag, value), "shared", Each(values))
    assert mapped.gather() == [("shared", value) for value in values]
    with pytest.raises(ValueError):
        mapped.map(add, Each([1, 2]))


def test_blocks_are_flattened_picked_and_combined_in_groups(scheduler):
    items = Blocks.of([[1, 2], [], [3, 4, 5]]).flatten([2, 0, 3])
    sums = items.combine_each([[4, 0], [], [1]], sum, Each([10, 20, 30]))
    assert gather([sums, items[3], list(hold(items))]) == [[16, 20, 32], 4, [1, 2, 3, 4, 5]]


def test_an_array_of_blocks_is_nan_where_there_is_none(scheduler):
    blocks = Blocks.of([{"x": np.ones((1, 2, 3))}, {"x": np.zeros((2, 1, 3))}])
    array = blocks.as_array("x", ((2, 1), (2, 1), (3,)), float, [(1, 0), (0, 1)])
    expected = [[np.nan, np.nan, 0], [np.nan, np.nan, 0], [1, 1, np.nan]]
    np.testing.assert_array_equal(array, np.repeat(expected, 3).reshape(3, 3, 3))


@pytest.mark.parametrize("sizes", [None, [1, 2**22, 0, 5, 5]])
def test_items_come_back_in_order_however_they_share_tasks(scheduler, sizes):
    assert map_items(mul, "abcde", 2, sizes=sizes) == ["aa", "bb", "cc", "dd", "ee"]
    assert map_items(mul, [], 2) == []


@pytest.mark.parametrize("beside", [None, later(len, "other")])
def test_no_worker_holds_all_blocks_to_gather_them(client, beside):
    with get_task_stream(client) as stream:
        arrays, _ = gather((map_blocks(np.ones, Each([10_000] * 4)), beside))
    assert len(arrays) == 4
    assert 80_000 <= max(task["nbytes"] for task in stream.data) < 160_000


def test_a_cluster_knows_the_size_of_a_spillable_dataclass(client):
    def make():
        @spillable
        @dataclass
        class Counts:
            first: np.ndarray
            others: list

        return Counts(np.ones(1000), [np.ones(2000)])

    held = hold(later(make))
    wait(held)
    assert 24_000 <= client.nbytes([held.key], summary=False)[held.key] < 25_000


def test_blocks_that_are_not_taken_are_not_computed(scheduler):
    inverses = Blocks.of([0, 2]).map(pow, -1)
    assert inverses.take([1]).gather() == hold(inverses.take([1])).gather() == [0.5]
    with pytest.raises(ZeroDivisionError):
        inverses.gather()


def test_a_priority_reaches_the_workers(client):
    def own_priority(_):
        worker = get_worker()
        return worker.state.tasks[worker.get_current_task()].annotations

    with priority(-3):
        late = Blocks.of([1]).map(own_priority)
    assert late.gather() == gather([late[0]]) == [{"priority": -3}]
