"""Our tests over subjects, of the rates of a derived series' patterns."""

import dask
import pandas as pd
import xarray as xr

from eegdask.corpus.results import Tables
from eegdask.engine.candidates import Search
from eegdask.engine.columns import TEXT
from eegdask.engine.matrix import counts_by_part
from eegdask.engine.window_kernels import EXACT
from eegdask.stats.counts.count_tests import Place, count_tests, design_share
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import Shuffling
from eegdask.studies._series.series import Configuration

_KEY_COLUMNS = {
    **dict.fromkeys(["configuration", "channel", "pattern", "labels"], TEXT),
    "length": "int64",
}


def rate_tests(
    corpora: dict[str, xr.Dataset],
    configurations: list[Configuration],
    design: Design,
    shuffling: Shuffling,
) -> Tables:
    """All configurations and channels are one family. `corpora` has each one's series."""
    share = design_share(design, None)
    places = []
    for configuration in configurations:
        cohort = design.cohort(corpora[configuration.name])
        search = Search(
            EXACT, share, configuration.max_length, anchored=configuration.anchored, fewest=2
        )
        slabs = cohort.slabs(search.fewest_subjects, pooled=True)
        counted = counts_by_part(slabs, search, configuration.min_length, with_halves=True)
        for channel, parts in counted.items():
            names = {"configuration": configuration.name, "channel": cohort.channels[channel]}
            places += [Place(names, counts, configuration.spelled) for counts in parts]
    tests, _, summary = count_tests(places, _KEY_COLUMNS, design, shuffling)
    whole = dask.delayed(pd.concat)(tests.to_delayed(), ignore_index=True)
    (tables,) = dask.compute({"pattern_tests": whole, "pattern_summary": summary})
    return tables
