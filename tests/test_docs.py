"""The manual stays true."""

import argparse
import re
import runpy
import shlex

import dask
import dask_jobqueue
import distributed
import psutil
import pytest
import writers
from clusters import forked_to_its_end
from helpers import ROOT, blocks, random_cohort, record_of, wait_until

import eegdask as ed
from eegdask.cli import parser
from eegdask.running import bundled_names
from eegdask.running.pipelines import load_pipeline

PAGES = {path: path.read_text("utf-8") for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))}


def test_the_readme_runs(cluster, capsys, tmp_path):
    code = "".join(blocks("README.md", "python"))
    exec(code, {})
    said = capsys.readouterr().out
    (promised,) = re.findall(r"(?m)^# (.*)", code)
    assert promised in said and "no clear evidence that the 12 values" in said
    cohort = random_cohort(n=6, samples=(1280, 1281))
    for number, (array, group) in enumerate(zip(cohort["arrays"], cohort["groups"], strict=True)):
        (folder := tmp_path / "recordings" / group).mkdir(parents=True, exist_ok=True)
        writers.edf(folder / f"s{number}.edf", array, cohort["channels"])
    info, line = re.findall(r"(?m)^eegdask (.*)", "".join(blocks("README.md", "sh")))
    assert (
        "6 recordings would"
        in forked_to_its_end(*shlex.split(info, comments=True), cwd=tmp_path).stdout
    )
    done = forked_to_its_end(
        *shlex.split(line, comments=True), "--scheduler", cluster.scheduler_address, cwd=tmp_path
    )
    assert done.returncode == 0 and (tmp_path / "results/report.html").exists()
    groups = record_of(tmp_path / "results")["corpus"]["groups"]
    assert {name: group["subjects"] for name, group in groups.items()} == {"A": 3, "B": 3}


def test_the_example_of_a_design_finds_what_it_says():
    names = {}
    exec(*blocks("docs/inference.md", "python"), names)
    rising = names["tests"].set_index("pattern").loc["1 2 3"]
    assert rising["more_in"] == "higher age" and rising["p_fwer"] < 0.05


def test_the_example_of_features_finds_what_it_says(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(*blocks("docs/features.md", "python"), names)
    assert names["results"]["tests"].query("p_fwer <= 0.05")["channel"].tolist() == ["O1", "O2"]
    assert (tmp_path / "exponents/report.html").exists()


def test_the_slurm_example_asks_for_an_encrypted_array_of_jobs(monkeypatch, tmp_path):
    """`make test-deploy` runs it on a real SLURM."""
    scripts = []
    runs = []

    async def submit(job, file):
        scripts.append(job.job_script())
        return "1"

    def run(*arguments, wait, **places):
        wait_until(lambda: scripts)
        runs.append((distributed.get_client().scheduler.address[:16], wait > 0))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dask_jobqueue.slurm.SLURMJob, "_submit_job", submit)
    monkeypatch.setattr(dask_jobqueue.slurm.SLURMJob, "cancel_command", "true")
    monkeypatch.setattr(ed, "run", run, raising=False)
    (code,) = blocks("docs/clusters.md", "python")
    loopback = next(name for name in psutil.net_if_addrs() if name.startswith("lo"))
    routes = "distributed.scheduler.http.routes"
    with dask.config.set({routes: dask.config.get(routes)}):  # which the example changes
        exec(code.replace('"ib0"', repr(loopback)), {"__name__": "__main__"})
    assert runs == [("tls://127.0.0.1:", True)]
    (script,) = scripts
    asked = set(re.findall(r"(?m)^#SBATCH (.*)", script))
    assert asked >= {"--cpus-per-task=8", "--mem=15G", "-t 04:00:00"}  # 16 GB are 15 GiB
    assert "--array=1-24%4" in asked and "--name eegdask-$SLURM_JOB_ID" in script
    assert "--tls-key" in script and "--dashboard-address=127.0.0.1:0" in script
    assert f"export MALLOC_TRIM_THRESHOLD_={2**27} MALLOC_MMAP_THRESHOLD_={2**25}\n" in script


def test_every_command_in_the_docs_parses():
    code = "".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", "")
    commands = [shlex.split(line, comments=True) for line in re.findall(r"(?m)^eegdask (.*)", code)]
    assert len(commands) > 5 and all(parser().parse_args(words).command for words in commands)


def test_the_page_of_settings_is_current():
    generated = runpy.run_path(ROOT / "docs/generate.py")["page"]()
    assert PAGES[ROOT / "docs/settings.md"] == generated, "run `make reference`"


def test_the_table_of_measures_is_current():
    generated = runpy.run_path(ROOT / "docs/generate.py")["features_page"]()
    assert PAGES[ROOT / "docs/features.md"] == generated, "run `make reference`"


@pytest.mark.parametrize("name", bundled_names())
def test_every_setting_is_documented_and_has_the_default_of_its_function(name):
    study, settings = load_pipeline(name, {})
    page = PAGES[ROOT / "docs/settings.md"]
    described = dict(settings.described())
    assert "seed" in described
    assert [key for key, text in described.items() if not text or f"`{key}`" not in page] == []
    own = {"preprocess": True, "predict": {"enabled"}}
    if name == "motifs-authors":
        own |= {"mine": True, "authors_tables": True}
    assert settings.model_dump(exclude=own) == study.settings().model_dump(exclude=own)


def test_every_flag_is_documented():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = [action for own in (parser(), *commands.choices.values()) for action in own._actions]
    flags = {flag for action in actions for flag in action.option_strings}
    documented = re.findall(r"(?<![\w-])-[\w-]+", PAGES[ROOT / "docs/settings.md"])
    assert "--data" in flags and flags - set(documented) == set()


def test_every_name_that_the_manual_uses_exists():
    text = "".join([*PAGES.values(), *(path.read_text() for path in ROOT.glob("examples/*.py"))])
    used = set(re.findall(r"\bed\.((?:figures\.)?\w+)", text))
    known = {*ed.__all__, *(f"figures.{name}" for name in ed.figures.__all__)}
    assert len(used) > 20 and used - known == set()


def test_every_export_is_in_the_reference():
    listed = re.findall(r"(?m)^   (?:figures\.)?(\w+)$", PAGES[ROOT / "docs/api.md"])
    assert {*listed, "figures"} == {*ed.__all__, *ed.figures.__all__}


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
