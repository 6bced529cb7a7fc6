"""What a notebook shows."""

import pickle
import subprocess
import sys

import dask
import dask.dataframe as dd
import pandas as pd
from helpers import corpus_of, random_cohort

import eegdask as ed

# Prints how many pictures each cell shows, with and without Matplotlib's own notebook support.
_CELLS = """
import sys
from IPython.core.interactiveshell import InteractiveShell

InteractiveShell.enable_gui = lambda *arguments: None
shell = InteractiveShell.instance()
shell.user_ns["folder"] = sys.argv[1]
draw = "ed.figures.motif_counts(folder, 'ctm')"
shown = []
shell.displayhook.write_output_prompt = lambda: None
shell.displayhook.write_format_data = lambda data, metadata: shown.append(data)
shell.display_pub.publish = lambda data, **options: shown.append(data)
for cell in ("import eegdask as ed", draw, "%matplotlib inline", draw, "figure = " + draw):
    shell.run_cell(cell).raise_error()
    print(sum("image/png" in data for data in shown))
    shown.clear()
"""


def test_a_figure_appears_once(small_study, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    said = subprocess.check_output([sys.executable, "-c", _CELLS, small_study / "out"], text=True)
    assert said.split() == ["0", "1", "0", "1", "0"]


def test_a_run_shows_its_verdict_and_its_tables(small_study):
    results = ed.open_results(small_study / "out")
    results.record["summary"][0] = "<b>A</b> differs."
    html = results._repr_html_()
    assert "&lt;b&gt;A&lt;/b&gt; differs." in html and "subject_tests" in html


def test_discover_shows_its_answers_and_a_line_for_each_table():
    cohort = random_cohort(n_channels=1, samples=(600, 601), levels=1000)
    cohort["arrays"][::2] = [3 * array for array in cohort["arrays"][::2]]
    tables = ed.discover(corpus_of(cohort, sfreq=128), n_permutations=99, audit=False)
    lines = repr(tables).splitlines()
    assert len(lines) == len(tables.record["summary"]) + 1 + len(tables)
    assert lines[3].startswith("Spectrum: it differs between the groups (p = 0.0")
    assert lines[4].startswith("Shape beyond the spectrum: nothing was found (p = ")
    assert "<li>overall_tests: 3 rows of question, " in tables._repr_html_()


def test_results_are_a_mapping_whose_lazy_tables_dask_computes():
    table = pd.DataFrame({"<i>": [1, 2]})
    tables = ed.Results({}, {"lazy": dd.from_pandas(table), "small": table}, print)
    assert "lazy: lazy rows of &lt;i&gt;" in tables._repr_html_()
    (computed,) = dask.compute(tables)
    assert isinstance(computed, ed.Results) and list(computed) == ["lazy", "small"]
    assert all(table.equals(value) for value in dict(computed).values())
    assert list(pickle.loads(pickle.dumps(computed))) == list(computed)
