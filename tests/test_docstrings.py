"""Every export says what it takes and gives, and its example runs."""

import inspect

import dask
import pytest
from helpers import assert_examples_run
from numpydoc.docscrape import NumpyDocString

import eegdask as ed

EXPORTS = {name: getattr(ed, name) for name in ed.__all__ if name != "figures"}
FIGURES = {name: getattr(ed.figures, name) for name in ed.figures.__all__}
CALLABLES = {
    name: value
    for name, value in (EXPORTS | FIGURES).items()
    if inspect.isfunction(value) or value is ed.MotifRates
}


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_lists_every_parameter_in_order_and_what_is_returned(name):
    export = CALLABLES[name]
    sections = NumpyDocString(inspect.getdoc(export))
    listed = [word.strip("* ") for row in sections["Parameters"] for word in row.name.split(",")]
    assert listed == list(inspect.signature(export).parameters)
    assert all(row.desc for row in sections["Parameters"])
    assert sections["Attributes" if inspect.isclass(export) else "Returns"]


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.slow
def test_the_example_of_each_export_runs(name, tmp_path, monkeypatch):
    """Those of the figures need a run of each study, and are with the promises."""
    monkeypatch.chdir(tmp_path)
    with dask.config.set(scheduler="synchronous"):
        assert_examples_run(EXPORTS[name])
