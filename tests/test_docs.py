"""The manual stays true."""

import doctest
import re
import runpy
import shlex

import dask_jobqueue
import distributed
import interface
import pytest
import writers
from helpers import ROOT, blocks, command, random_cohort, record_of

import eegdask as ed
from eegdask.cli import parser
from eegdask.running import bundled_names
from eegdask.running.settings import load_pipeline

PAGES = {path: path.read_text() for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}


def test_the_readme_runs(cluster, capsys, tmp_path):
    (code,) = blocks("README.md", "python")
    exec(code, {})
    said = capsys.readouterr().out
    assert re.findall(r"(?m)^\d +(\w+) +0.000999$", said) == [
        "shape",
        "spectrum",
        "beyond_spectrum",
    ]
    assert len(re.findall(r"(?m)^\d+ +Cz +[\d. ]+ A$", said)) == 3
    cohort = random_cohort(n=6, samples=(1280, 1281))
    for number, (array, group) in enumerate(zip(cohort["arrays"], cohort["groups"], strict=True)):
        (folder := tmp_path / "recordings" / group).mkdir(parents=True, exist_ok=True)
        writers.edf(folder / f"s{number}.edf", array, cohort["channels"])
    (line,) = re.findall(r"(?m)^eegdask (.*)", "".join(blocks("README.md", "sh")))
    done = command(*shlex.split(line), "--scheduler", cluster.scheduler_address, cwd=tmp_path)
    assert done.returncode == 0 and (tmp_path / "results/report.html").exists()
    groups = record_of(tmp_path / "results")["corpus"]["groups"]
    assert {name: group["subjects"] for name, group in groups.items()} == {"A": 3, "B": 3}


def test_the_example_of_a_design_finds_what_it_says():
    names = {}
    exec(*blocks("docs/inference.md", "python"), names)
    rising = names["tests"].set_index("pattern").loc["1 2 3"]
    assert rising["more_in"] == "higher age" and rising["p_fwer"] < 0.05


@pytest.mark.parametrize("name", ["compare_subjects", "discover", "replicate"])
def test_the_examples_in_docstrings_run(name, undrawn):
    (example,) = doctest.DocTestFinder().find(getattr(ed, name))
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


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
    assert len(calls) == 1
    (script,) = scripts
    asked = set(re.findall(r"(?m)^#SBATCH (.*)", script))
    assert asked >= {"--cpus-per-task=8", "--mem=15G", "-t 04:00:00"}  # 16 GB are 15 GiB
    assert f"export MALLOC_TRIM_THRESHOLD_={2**27} MALLOC_MMAP_THRESHOLD_={2**25}\n" in script


def test_every_command_in_the_docs_parses():
    code = "".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", "")
    commands = [shlex.split(line, comments=True) for line in re.findall(r"(?m)^eegdask (.*)", code)]
    assert len(commands) > 5 and all(parser().parse_args(words).command for words in commands)


def test_the_generated_pages_are_current():
    generated = dict(runpy.run_path(ROOT / "docs/generate.py")["pages"]())
    assert {path.name for path in generated} >= {"settings.md", "api.md"}
    for path, text in generated.items():
        assert PAGES[path] == text, "run `make reference`"


@pytest.mark.parametrize("name", bundled_names())
def test_every_setting_is_documented_and_has_the_default_of_its_function(name):
    study, settings = load_pipeline(name, {})
    page = PAGES[ROOT / "docs/settings.md"]
    described = dict(settings.described())
    promised = {entry.partition("=")[0] for entry in interface.promised()[f"settings {name}"]}
    assert set(described) >= promised > {"seed"}
    assert [key for key, text in described.items() if not text or f"`{key}`" not in page] == []
    own = {"preprocess": True, "predict": {"enabled"}}
    assert settings.model_dump(exclude=own) == study.settings().model_dump(exclude=own)


def test_every_flag_and_column_is_documented():
    page, missing = PAGES[ROOT / "docs/columns.md"], []
    shared = page.split("## ")[1]
    promised = interface.promised()
    assert {"columns motifs", "flags eegdask run", "keys run.json"} <= set(promised)
    for owner, names in promised.items():
        kind, _, name = owner.partition(" ")
        if kind == "columns":
            (row,) = re.findall(rf"(?m)^\| [^|]*`{re.escape(name)}`.*", page.replace(shared, ""))
            missing += [(name, one) for one in names if f"`{one}`" not in row + shared]
        elif kind == "flags":
            flags = re.findall(r"(?<![\w-])-[\w-]+", PAGES[ROOT / "docs/settings.md"])
            missing += [(name, one) for one in names if one not in flags]
        elif kind == "keys":
            keys = PAGES[ROOT / "docs/results.md"].split(f"| Key of `{name}`")[1].split("\n\n")[0]
            missing += [(name, one) for one in names if f"`{one}`" not in keys]
    assert missing == []


def test_every_export_loads_and_is_documented():
    assert all(getattr(ed, name).__doc__ for name in ed.__all__)
    overview = PAGES[ROOT / "docs/api.md"].split("## ")[0]
    assert [name for name in ed.__all__ if f"`{name}`" not in overview] == []


def test_links_lead_to_pages_and_headings():
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(path.resolve(), ""))
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}

    links = [
        (page.parent / (name or page.name), anchor)
        for page, text in PAGES.items()
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text)
    ]
    assert len(links) > 50 and [path for path, _ in links if not path.exists()] == []
    assert [link for link in links if link[1] and link[1] not in anchors(link[0])] == []
