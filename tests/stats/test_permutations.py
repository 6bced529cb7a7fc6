from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from eegdask.stats import permutations


def sorted_one_by_one(strata, n, seed):
    keys = np.random.default_rng(seed).random((n + 1, len(strata)))
    donors = np.tile(np.arange(len(strata)), (n + 1, 1))
    for row in range(1, n + 1):
        for stratum in set(strata):
            members = np.flatnonzero(strata == stratum)
            donors[row, members[np.argsort(keys[row, members])]] = members
    return donors


@pytest.mark.parametrize(("in_memory", "on_disk"), [(10**6, 10**6), (0, 10**6), (0, 0)])
def test_permutations_are_the_same_wherever_they_are_kept(monkeypatch, in_memory, on_disk):
    monkeypatch.setattr(permutations, "_MOST_CELLS_KEPT", in_memory)
    monkeypatch.setattr(permutations, "_MOST_CELLS_ON_DISK", on_disk)
    monkeypatch.setattr(permutations, "_CELLS_AT_ONCE", 2000)
    permutations._kept_batches.cache_clear()
    strata = np.random.default_rng(0).integers(3, size=300)

    def read(_):
        batches = permutations.Permutations(strata, 99, 5).batches(np.arange(300))
        return np.vstack([donors for _, donors in batches])

    with ThreadPoolExecutor(4) as threads:
        for donors in threads.map(read, range(12)):
            np.testing.assert_array_equal(donors, sorted_one_by_one(strata, 99, 5))
