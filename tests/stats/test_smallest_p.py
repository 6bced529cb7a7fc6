"""Few subjects allow few labellings, and no p-value may be smaller than they allow."""

import numpy as np
import pytest

import eegdask as ed

N_PERMUTATIONS = 2000
# Groups, subjects, and the share of all labellings that divide the subjects as the true one does.
DESIGNS = {
    "3 v 3": ("aaabbb", "123456", 2 / 20),
    "2 v 4": ("aabbbb", "123456", 1 / 15),
    "4 pairs": ("aaaabbbb", "12341234", 2 / 16),
    "three groups of 2": ("aabbcc", "123456", 6 / 90),
}


def far_apart(groups, subjects, seed):
    """Each group is smoother than the one before, and no two recordings are equally long."""
    rng = np.random.default_rng(seed)
    arrays = []
    for group in groups:
        noise = rng.normal(size=rng.integers(1500, 6000))
        kernel = np.ones(1 + 2 * "abc".index(group))
        arrays.append(np.convolve(noise, kernel, "valid")[None])
    return ed.from_arrays(arrays, sfreq=128, groups=list(groups), subjects=list(subjects))


def least_by_chance(share):
    return share - 4 * np.sqrt(share / N_PERMUTATIONS)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("design", DESIGNS)
def test_no_motif_has_a_smaller_p_than_the_labellings_allow(design, seed):
    groups, subjects, share = DESIGNS[design]
    corpus = far_apart(groups, subjects, seed)
    tests = ed.compare_subjects(corpus, max_length=4, n_permutations=N_PERMUTATIONS).compute()
    if "c" in groups:
        assert tests["p_overall"].min() > least_by_chance(share)
    else:
        assert tests["p_fwer"].min() == pytest.approx(share, rel=0.35)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_no_question_has_a_smaller_p_than_the_labellings_allow(design, seed):
    groups, subjects, share = DESIGNS[design]
    tables = ed.discover(far_apart(groups, subjects, seed), n_permutations=N_PERMUTATIONS)
    for name, column in (("overall", "p"), ("place", "p_fwer"), ("motif", "p_fwer")):
        assert tables[f"{name}_tests"][column].min() > least_by_chance(share)
