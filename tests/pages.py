"""Opening a report in a browser."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import ROOT

from eegdask.report import render
from eegdask.running.finished import write_report

QUICK = {"input.sfreq": 32, "preprocess": False, "n_permutations": 99}


_DRAW = render._svg  # before conftest.py replaces it


@contextmanager
def drawing():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(render, "_svg", _DRAW)
        yield


@contextmanager
def opened(results):
    """The report in Chromium, with its figures. Fails on any console message, dialog or request."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    folder = Path(results.location.url)
    if not all(figure.stat().st_size for figure in folder.glob("figures/*.svg")):
        with drawing():
            write_report(folder)
    url, trouble = f"file://{folder}/report.html", []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        page.on(
            "request", lambda r: r.url == url or r.url.startswith("data:") or trouble.append(r.url)
        )
        page.goto(url)
        yield page
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert trouble == []


def personal_tables():
    """Those that the manual says not to share."""
    section = (ROOT / "docs/results.md").read_text().split("## What you can share")[1]
    return set(re.findall(r"`(\w+)`", section.split("| Do not share |")[1].split("\n\n")[0]))
