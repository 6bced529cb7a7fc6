"""What a paper takes from a report agrees with its tables, and its sources are listed."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from pybtex.database import parse_file

import eegdask as ed
from eegdask.report.references import bibliography, references_in

BIBLIOGRAPHY = ROOT / "eegdask/report/assets/references.bib"
CITATION = r"((?:[A-Z][\w-]+ and )?[A-Z][\w-]+(?: et al\.)?) \(?((?:19|20)\d\d)[);]"


def paper_of(results, folder):
    results.save(folder)
    page = (folder / "report.html").read_text().partition("<h2>For your paper</h2>")[2]
    methods, result = map(html.unescape, re.findall(r'<p class="quoted">(.*)</p>', page))
    return methods, result, html.unescape(page.partition("The references:")[2])


def test_the_reports_read_the_bibliography_as_pybtex_does():
    entries = parse_file(BIBLIOGRAPHY).entries.values()
    assert len(entries) > 40
    for entry, (label, in_full) in zip(entries, bibliography().items(), strict=True):
        assert label.startswith(entry.persons["author"][0].last_names[0])
        fields = [
            re.sub("[{}]", "", text).replace("--", "\u2013") for text in entry.fields.values()
        ]
        assert [text for text in fields if text not in in_full] == []


def test_every_source_that_a_report_can_name_is_in_the_bibliography():
    named = set()
    for pattern in ("report/*.py", "report/templates/*", "study/**/*.py", "studies/**/*.py"):
        for path in (ROOT / "eegdask").glob(pattern):
            text = re.sub(r'"\n +f?"', "", path.read_text())  # strings that go on in the next line
            named |= {" ".join(found) for found in re.findall(CITATION, text)}
    assert len(named) > 25 and named - set(bibliography()) == set()
    assert references_in("As King et al. (2013) did (Welch 1967), and Welch never in 2013.") == [
        bibliography()["King et al. 2013"],
        bibliography()["Welch 1967"],
    ]


@pytest.mark.parametrize("higher", ["A", "B"])
def test_the_result_has_the_direction_size_and_interval_of_its_table(higher, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"subject": range(40), "group": ["A", "B"] * 20})
    table["speed"] = rng.normal(size=40) + 2 * (table["group"] == higher)
    table["noise"] = rng.normal(size=40)
    results = ed.compare(table, n_permutations=199)
    methods, result, references = paper_of(results, tmp_path)

    row = results["tests"].set_index("measure").loc["speed"]
    low, g, high = sorted(row[["hedges_g_low", "hedges_g", "hedges_g_high"]].abs())
    other = "AB".replace(higher, "")
    assert result.startswith("The 2 values, taken together, differed between the groups (perm")
    assert "Of 2 permutation tests of single values, 1 was significant" in result
    assert (
        f"speed, which was higher in {higher} than in {other} "
        f"(Hedges' g = {g:.2f}, 95% CI {low:.2f} to {high:.2f}; family-wise p = 0.005)"
    ) in result
    assert "wild bootstrap's (Davidson and Flachaire 2008)" in methods
    assert "https://doi.org/10.1002/hbm.1058" in references and "Gramfort" not in references


def test_the_result_of_discover_says_what_is_in_doubt_and_what_was_not_found(tmp_path):
    arrays = [ed.simulate_eeg(["Cz"], seconds=10, seed=seed) for seed in range(20)]
    arrays[:10] = [3 * array for array in arrays[:10]]
    corpus = ed.from_arrays(arrays, sfreq=128, channels=["Cz"], groups=["A"] * 10 + ["B"] * 10)
    results = ed.discover(corpus, audit=True, n_permutations=99)
    _, result, _ = paper_of(results, tmp_path)

    shape = results["overall_tests"].iloc[0]
    assert result.startswith("There was no clear evidence that waveform shape differed between")
    assert f"95% CI {shape['effect_low']:.2f} to {shape['effect_high']:.2f})." in result
    assert "The power spectrum differed between the groups" in result
    assert "in doubt, since it could not be separated from amplitude." in result
    assert "Compared with B, the recordings of A had more power overall" in result


def noise_corpus(groups):
    noise = np.random.default_rng(0).normal(0, 10, (len(groups), 2, 1024))
    return ed.from_arrays(noise, sfreq=128, channels=["Fz", "Cz"], groups=groups)


@pytest.mark.slow
def test_two_families_of_one_study_are_told_apart(tmp_path):
    motifs = [{"channel": name, "pattern": "1 3 2"} for name in ("Fz", "Cz")]
    settings = {"preprocess": False, "permutations": False, "n_permutations": 99}
    settings |= {"mine.max_length": 4, "lags.motifs": motifs, "lags.max_lag": 7}
    results = ed.run("motifs", data=noise_corpus(list("ABC" * 5)), out=tmp_path, settings=settings)
    on_tests = [line for line in results.record["summary"][1:] if re.search("overall|80%", line)]
    assert [("motif rate" in line) + 2 * ("lag" in line) for line in on_tests] == [1] * 4 + [2] * 4
    page = (tmp_path / "report.html").read_text()
    methods = re.search(r'<p class="quoted">(.*)</p>', page)[1]
    assert "1 to 7 samples" in methods and methods.count("max-T") == 1
    table, n_rows = re.search(r"from the table (\w+)\).*? of (\d+) rows", page).groups()
    assert len(results.table(table)) == int(n_rows)


@pytest.mark.slow
def test_measures_bring_their_cleaning_to_the_paper(tmp_path):
    cleaned = ed.preprocess(noise_corpus(list("AB" * 4)), bandpass=(2, 35)).compute()
    measures = ed.measure_complexity(cleaned, seconds=4, n_surrogates=0)
    alone, beside = (
        ed.compare_measures(measures, n_permutations=19, audit=False, corpus=corpus)
        for corpus in (None, cleaned)
    )
    pd.testing.assert_frame_equal(alone.table("cleaning"), beside.table("cleaning"))
    methods = paper_of(alone, tmp_path / "alone")[0]
    assert "35" in methods and methods == paper_of(beside, tmp_path / "beside")[0]


def test_an_audit_that_flags_something_has_no_card_that_says_otherwise(tmp_path):
    corpus = noise_corpus(list("AB" * 8)).assign_coords(age=("recording", [7.0, 12.0] * 8))
    results = ed.audit_confounds(corpus)
    assert results["confounds"]["flagged"].any()
    results.save(tmp_path)
    cards = re.findall(r'class="card (\w+)"', (tmp_path / "report.html").read_text())
    assert cards == ["analysed", "threats"]
