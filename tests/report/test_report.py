import csv
import re
import shutil

import numpy as np
import oracle
import pytest
from clusters import forked_to_its_end
from helpers import random_cohort, save_cohort
from pages import QUICK, opened
from subject_cohorts import noise_cohort

import eegdask as ed

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("drawn")]

HOSTILE = {"A": "<script>alert(1)<!--$x$", "B": "=1+1"}


def study(folder, cohort, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    data = save_cohort(folder / "data", cohort)
    settings = QUICK | {"input.channels": cohort["channels"]} | settings
    return ed.run("motifs", data=data, out=folder / "out", settings=settings)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    cohort = noise_cohort(0, stretch=2, planted=30)
    cohort["groups"] = [HOSTILE[group] for group in cohort["groups"]]
    return study(tmp_path_factory.mktemp("report"), cohort, predict__enabled=True)


def test_the_browser_filters_sorts_and_shows_a_motif(results):
    with opened(results) as page:

        def column(number):
            return page.locator(f"#motif-table td:nth-child({number})").all_inner_texts()

        assert HOSTILE["A"] in page.inner_text("#summary") and "in Fz" in page.inner_text("h1")
        assert "the first 200 are listed" in page.inner_text("#motif-status")
        page.select_option("#filter-channel", "Fz")
        page.select_option("#filter-encoding", "OPM")
        page.select_option("#filter-group", label=HOSTILE["A"])
        assert (set(column(1)), set(column(2)), set(column(5))) == ({"Fz"}, {"OPM"}, {HOSTILE["A"]})
        page.get_by_role("button", name="length").click()
        lengths = list(map(int, column(3)))
        assert lengths == sorted(lengths) and lengths[0] < lengths[-1]
        page.select_option("#filter-length", "5")
        page.locator("#motif-table").get_by_role("cell", name="2 5 3 1 4", exact=True).click()
        assert "OPM 2 5 3 1 4 in Fz" in page.inner_text("#motif-detail h3")
        assert "=1+1: mean" in page.text_content("#motif-detail")
        assert page.locator("#motif-detail .occurrence").count() >= 4
        page.fill("#filter-pattern", "9 9")
        assert column(1) == [] and page.inner_text("#motif-status").startswith("0 of")


def test_the_marked_occurrences_are_real(results):
    corpus = ed.open_corpus(results.location.url + "/corpus.zarr").compute()
    examples = results.table("top_motif_examples").merge(results.table("top_motifs"), on="motif")
    assert len(examples) > 1000
    for row in examples.iloc[::40].itertuples():
        series = corpus["signal"].sel(recording=row.recording, channel=row.channel).to_numpy()
        np.testing.assert_array_equal(row.trace, series[row.first_sample :][: len(row.trace)])
        assert len(row.marks) > 0
        for mark in row.marks.astype(int):
            assert (
                oracle.text(oracle.pattern(row.trace[mark:][: row.length], row.encoding))
                == row.pattern
            )


def test_no_cell_of_any_csv_is_a_formula(results):
    cells = set()
    for path in results.location.fs.glob(f"{results.location}/*.csv"):
        with open(path, encoding="utf-8-sig", newline="") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert "'=1+1" in cells and not any(cell.startswith(("=", "+", "@")) for cell in cells)
    assert "=1+1" in set(results.table("motif_counts")["group"])


def test_the_command_redraws_the_same_page_from_the_tables_alone(results, tmp_path):
    copy = shutil.copytree(
        results.location.url, tmp_path / "copy", ignore=shutil.ignore_patterns("*.zarr")
    )
    page = (copy / "report.html").read_text()
    (copy / "report.html").unlink()
    (copy / "figures/mine.svg").write_text("kept")
    assert forked_to_its_end("report", copy).returncode == 0
    assert (copy / "report.html").read_text() == page
    assert (copy / "figures/roc.svg").exists() and (copy / "figures/mine.svg").exists()
    assert forked_to_its_end("report", tmp_path).returncode == 2


def test_figures_are_functions(results):
    assert ed.figures.mean_waveforms(results.location.url, "ctm", "Cz").axes[0].has_data()
    with pytest.raises(ed.InputError, match="no table"):
        ed.figures.cleaning_example(results)
    saved = (results.location / "figures/index.json").read_json()["figures"]
    assert len(saved) > 15 and all(
        (results.location / f"figures/{name}.svg").exists() for name in saved
    )


OFF = {f"{stage}__enabled": False for stage in ("subjects", "permutations", "audit")}


@pytest.mark.parametrize(
    ("cohort", "settings", "says"),
    [
        (
            random_cohort(levels=1000),
            {"mine__min_length": 12},
            "finds no OPM motif that is frequent",
        ),
        (random_cohort(n_channels=1) | {"channels": ["E7"]}, {}, "1 channel at 32 Hz"),
        (random_cohort(n=18, groups="ABC"), {"predict__enabled": True}, "for the widest gap"),
        (random_cohort(n=4), {"mine__encodings": ["ctm"]}, "little power"),
        (random_cohort(n=2), {"mine__max_length": 5}, "No motif rate could be tested"),
        (random_cohort(), OFF, "were not tested against permuted labels"),
    ],
    ids=["no motifs", "one channel", "three groups", "two a group", "one a group", "stages off"],
)
def test_odd_studies_give_a_sensible_page(tmp_path, cohort, settings, says):
    settings = {"mine__encodings": ["opm"], "permutations__sweep": [1.0]} | settings
    with opened(study(tmp_path, cohort, **settings)) as page:
        assert says in page.inner_text("#summary")
        assert not re.findall(r"\b(?:nan|NaN|None|undefined|inf)\b", page.inner_text("main"))
