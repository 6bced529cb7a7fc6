"""What import-linter cannot see. Its contracts are in pyproject.toml, and `make lint` runs them."""

import ast

import grimp
import networkx as nx
import pytest
from helpers import ROOT


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph("eegdask", include_external_packages=True, cache_dir=None)
    return nx.DiGraph(
        {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    )


def test_no_files_import_each_other_in_a_circle(imports):
    assert imports.has_edge("eegdask.cli", "eegdask.running.run")  # which is within a function
    assert list(nx.simple_cycles(imports)) == []


def test_kernels_know_no_tables(imports):
    kernels = [name for name in imports if name.endswith("_kernels")]
    assert kernels
    assert {"dask", "xarray", "pandas"} & {
        used for name in kernels for used in imports[name]
    } == set()


def test_only_the_loaders_of_formats_and_studies_import_by_name():
    def imports_by_name(path):
        nodes = ast.walk(ast.parse(path.read_text()))
        used = {getattr(node, field, None) for node in nodes for field in ("id", "attr")}
        return used & {"import_module", "__import__", "exec", "eval", "exec_module", "resolve_name"}

    files = (ROOT / "eegdask").rglob("*.py")
    loaders = {path.relative_to(ROOT).as_posix() for path in files if imports_by_name(path)}
    # These two only tell a worker what to import, or which expression to evaluate.
    on_workers = {"eegdask/features/declaration.py", "eegdask/compute/watchdog.py"}
    assert loaders - on_workers == {"eegdask/formats/__init__.py", "eegdask/running/pipelines.py"}
