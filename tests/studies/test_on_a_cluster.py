import dask
import pytest
from distributed import Client
from helpers import save_cohort
from naive_patterns import with_bursts
from pages import opened

import eegdask as ed

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(
    ("name", "settings", "figure"),
    [
        ("segments", {}, "top_by_ppv"),
        ("band-power", {"band_power.seconds": 2}, "channel_ranking"),
        ("theta-bursts", {"preprocess.ica": "picard"}, "burst_examples"),
        ("band-sequences", {"select.min_support": 0.5}, "sequence_sketches"),
        (
            "motifs",
            {
                "permutations.enabled": False,
                "lags.motifs": [{"channel": c, "pattern": "1 3 2"} for c in ("Fz", "Cz")],
            },
            "lags",
        ),
    ],
)
def test_each_pipeline_runs_on_a_cluster(cluster, tmp_path, name, settings, figure):
    arrays = [with_bursts(seed, [6, 5], n_channels=3) for seed in range(8)]
    data = save_cohort(tmp_path / "data", {"arrays": arrays, "groups": "AB" * 4})
    settings = {"input.sfreq": 128, "input.channels": ["Fz", "Cz", "Pz"], **settings}
    with Client(cluster):
        results = ed.run(name, data=data, out=tmp_path / "out", settings=settings)
    assert (tmp_path / f"out/figures/{figure}.svg").exists()
    with opened(results) as page:
        assert ("too long to repeat" in page.inner_text("#summary")) == (name == "segments")
