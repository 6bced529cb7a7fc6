"""The pods of both variants, with no kernel compiled beforehand. `make test-deploy` runs this."""

import dask
from helpers import assert_same_tables
from manifests import run_manifests

import eegdask


def test_the_daskjobs_commands_give_a_local_runs_result(small_study, wheel_site, tmp_path):
    pipeline = small_study / "pipeline.toml"
    run_manifests("daskjob", pipeline, small_study / "data", wheel_site, tmp_path)
    assert_same_tables(tmp_path / "out", small_study / "out")


def test_the_jobs_commands_give_a_local_runs_result(small_study, wheel_site, tmp_path):
    pipeline = tmp_path / "networks.toml"
    pipeline.write_text("study = 'networks'\ninput.sfreq = 128\npreprocess = false")
    run_manifests("job", pipeline, small_study / "data", wheel_site, tmp_path)
    with dask.config.set(scheduler="synchronous"):
        eegdask.run(pipeline, data=small_study / "data", out=tmp_path / "local")
    assert_same_tables(tmp_path / "out", tmp_path / "local")
