"""The DaskJob's pods, with no kernel compiled beforehand. `make test-deploy` runs this."""

from helpers import assert_same_tables
from manifests import run_manifests


def test_the_daskjobs_commands_give_a_local_runs_result(small_study, wheel_site, tmp_path):
    pipeline = small_study / "pipeline.toml"
    run_manifests("daskjob", pipeline, small_study / "data", wheel_site, tmp_path)
    assert_same_tables(tmp_path / "out", small_study / "out")
