import dask
import numpy as np
import pytest
from helpers import corpus_of
from naive_patterns import N, assert_equals_oracle, naive_rows, sliding
from scipy import signal
from subject_cohorts import cohort_by_group

import eegdask as ed


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_band_power_equals_the_oracle_and_short_recordings_show_nothing():
    cohort = cohort_by_group(1, (5, 5), (5000, 9000))
    cohort["arrays"][0] = cohort["arrays"][0][:, :100]
    cohort["arrays"][1][0, 2000] = np.nan
    with pytest.warns(ed.AnalysisWarning, match=r"No window in 1 recording \(0\)"):
        tables = ed.band_power_patterns(corpus_of(cohort), min_support=0.4, **N)

    def theta(series):
        spectra = (
            signal.periodogram(series[at : at + 256], 32) for at in range(0, len(series) - 255, 224)
        )
        return sliding([power[(hz >= 4) & (hz < 8)].sum() for hz, power in spectra], range(3, 12))

    found = [[theta(row) for row in array] for array in cohort["arrays"]]
    assert_equals_oracle(
        tables, "theta", "Fz", naive_rows([own[0] for own in found], cohort["groups"], 0.4)
    )
    assert_equals_oracle(
        tables, "theta, pooled", "all", naive_rows([a + b for a, b in found], cohort["groups"], 0.4)
    )
