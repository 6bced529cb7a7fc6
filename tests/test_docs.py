"""The manual stays true, and the package keeps its shape."""

import ast
import re
import shlex
from pathlib import Path

import dask_jobqueue
import distributed
import pytest

import eegdask as ed
from eegdask.cli import parser
from eegdask.pipeline import bundled_names
from eegdask.pipeline.settings import load_pipeline

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}
LAYERS = [
    "io",
    "signal",
    "motifs",
    "measures",
    "stats",
    "patterns",
    "networks",
    "report",
    "pipeline",
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[ROOT / page], re.S)


def test_the_python_of_the_readme_runs(capsys):
    (code,) = blocks("README.md", "python")
    exec(code, {})
    assert "p_fwer" in capsys.readouterr().out


def test_the_slurm_example_makes_a_job_script_and_a_client(monkeypatch):
    scripts = []

    class StandIn(distributed.LocalCluster):
        def __init__(self, **options):
            scripts.append(
                dask_jobqueue.slurm.SLURMJob("tcp://127.0.0.1:1", **options).job_script()
            )
            super().__init__(
                n_workers=0, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )

        def scale(self, n=1, jobs=None):
            return super().scale(n if jobs is None else 1)

    calls = []
    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", StandIn)
    monkeypatch.setattr(
        ed, "run", lambda *args, **options: calls.append(distributed.get_client()), raising=False
    )
    exec(*blocks("docs/clusters.md", "python"), {"__name__": "__main__"})
    assert len(calls) == 1 and "#SBATCH" in scripts[0] and "MALLOC_TRIM" in scripts[0]


def test_every_command_in_the_docs_parses():
    lines = [line for page in PAGES for code in blocks(page, "sh") for line in code.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("eegdask ")
    ]
    assert len(commands) > 1 and all(parser().parse_args(words).command for words in commands)


@pytest.mark.parametrize("name", bundled_names())
def test_every_setting_is_documented(name):
    keys = dict(type(load_pipeline(name, {})[1]).described())
    page = PAGES[ROOT / "docs/settings.md"]
    assert [
        key for key, text in keys.items() if f"`{key}`" not in page or text[1:] not in page
    ] == []


def test_every_export_loads_and_is_documented():
    assert all(getattr(ed, name).__doc__ for name in ed.__all__)
    assert [name for name in ed.__all__ if f"`{name}`" not in PAGES[ROOT / "docs/api.md"]] == []


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page, text in PAGES.items()
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_imports_point_toward_io():
    wrong = []
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "eegdask" / layer).rglob("*.py"):
            modules = (
                n.module
                for n in ast.walk(ast.parse(path.read_text()))
                if isinstance(n, ast.ImportFrom)
            )
            later = tuple(f"eegdask.{name}" for name in LAYERS[rank + 1 :])
            wrong += [(path.name, module) for module in modules if module.startswith(later)]
    assert wrong == []
