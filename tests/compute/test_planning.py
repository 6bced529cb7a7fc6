"""The planner covers every item once, and keeps to its budget."""

from itertools import chain

from hypothesis import given
from hypothesis import strategies as st

from eegdask.compute.planning import BUDGET, plan_blocks, plan_channels, plan_subjects, plan_tasks


@given(st.lists(st.integers(0, 30)), st.integers(1, 20))
def test_blocks_are_as_full_as_the_limit_allows(sizes, most):
    runs = plan_blocks(sizes, most)
    assert list(chain(*runs)) == list(range(len(sizes)))
    for run in runs:
        own = sizes[run.start : run.stop]
        assert sum(own) <= most or not any(own[1:])
        if run.stop < len(sizes):
            assert sizes[run.stop] and sum(own) + sizes[run.stop] > most


def test_tasks_grow_once_there_would_be_too_many_unless_memory_forbids():
    sizes = [BUDGET.task_values] * 10 * BUDGET.most_tasks
    assert set(map(len, plan_tasks(sizes))) == {10}
    assert set(map(len, plan_tasks(sizes, [BUDGET.task_values // 2] * len(sizes)))) == {2}


def test_small_work_is_one_task_unless_it_is_to_be_spread():
    assert plan_tasks([1] * 96, [2] * 96) == [range(96)]
    assert set(map(len, plan_tasks([1] * 96, fewest=48))) == {2}


def test_blocks_of_subjects_are_even_in_number_and_never_too_small():
    subjects = range(10, 50)
    assert list(map(len, plan_subjects(subjects, 3 * BUDGET.block_values, 1))) == [10] * 4
    assert plan_subjects(subjects, 9 * BUDGET.block_values, 15) == [range(10, 30), range(30, 50)]
    assert plan_subjects(subjects, 9 * BUDGET.block_values, 99) == [subjects]


def test_a_task_gets_the_channels_that_it_can_hold_and_at_least_one():
    assert plan_channels(5, BUDGET.held_values // 2, 3) == [range(2), range(2, 4), range(4, 5)]
    assert plan_channels(5, 1, 3) == [range(3), range(3, 5)]
    assert plan_channels(2, 2 * BUDGET.held_values, 3) == [range(1), range(1, 2)]
