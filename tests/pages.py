"""Opening a report in a browser."""

import re
import shutil
from contextlib import contextmanager

import pytest
from helpers import ROOT

QUICK = {"input.sfreq": 32, "preprocess": False, "n_permutations": 99}


@contextmanager
def opened(results):
    """The report in Chromium. Fails on any console message, dialog or request."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    url, trouble = f"file://{results.location}/report.html", []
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
