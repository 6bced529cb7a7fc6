"""The package keeps its shape."""

import ast
from collections import Counter

import networkx as nx
import pytest
from helpers import ROOT

from eegdask.running import bundled_names

LAYERS = [
    "errors", "core", "compute", "corpus", "formats", "reading", "cleaning", "engine", "features", "stats",
    "report", "running", "studies", "figures", "cli", "__main__",
]  # fmt: skip
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "eegdask").rglob("*.py")
}


def imported_by(path):
    """Dotted names, also from within functions."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (package + name.name for name in node.names)


def import_graph():
    graph = nx.DiGraph()
    for module, path in FILES.items():
        for name in imported_by(path):
            target = name if name in FILES else name.rpartition(".")[0]
            if target in FILES and target != "eegdask":
                graph.add_edge(module, target)
    assert graph.has_edge("eegdask.cli", "eegdask.running.run")  # imported within a function
    return graph


@pytest.mark.slow
def test_no_files_import_each_other_in_a_circle():
    assert list(nx.simple_cycles(import_graph())) == []


def test_a_package_imports_only_from_those_above_it():
    def rank(module):
        return LAYERS.index(module.split(".")[1])

    assert [edge for edge in import_graph().edges if rank(edge[1]) > rank(edge[0])] == []


def test_a_study_is_one_folder_that_no_other_study_imports():
    folders = {path.parent.name for path in ROOT.glob("eegdask/studies/[!_]*/pipeline.py")}
    assert folders == {name.replace("-", "_") for name in bundled_names()} - {"motifs_authors"}
    between_studies = {
        (source.split(".")[2], target.split(".")[2])
        for source, target in import_graph().edges
        if source.startswith("eegdask.studies.") and target.startswith("eegdask.studies.")
    }
    assert {target for source, target in between_studies if source != target} == {"_series"}


def test_kernels_know_no_tables_and_only_the_report_imports_matplotlib():
    assert any(module.endswith("_kernels") for module in FILES)
    wrong = []
    for module, path in FILES.items():
        barred = ["matplotlib"] * (not module.startswith("eegdask.report"))
        barred += ["dask", "xarray", "pandas"] * module.endswith("_kernels")
        wrong += [(module, name) for name in imported_by(path) if name.startswith(tuple(barred))]
    assert wrong == []


def test_no_folder_has_more_than_20_source_files():
    assert max(Counter(path.parent for path in FILES.values()).values()) <= 20
