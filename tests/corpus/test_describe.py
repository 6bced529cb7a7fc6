import numpy as np

import eegdask as ed
from eegdask.corpus.describe import describe


def test_only_the_users_own_columns_are_listed():
    corpus = ed.from_arrays([np.zeros((1, 64))], sfreq=32, covariates={"age": [9]})
    description = describe(corpus)
    assert description["participant_columns"] == ["age"]
    assert description["groups"]["all"]["seconds"]["median"] == 2
