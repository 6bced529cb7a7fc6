"""A first study, its page, and its findings in other cohorts."""

import json
import re
from functools import partial

import dask
import mne
import numpy as np
import oracle
import pytest
from clusters import forked_to_its_end
from discover_cohorts import CHANNELS, QUICK, recording, saw_cohort
from helpers import ROOT, record_of, save_cohort
from pages import drawing, opened

import eegdask as ed
from eegdask.cli import main
from eegdask.corpus.identity.sketches import Sketch

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)<!--$x$"
NOT_WORDS = r"\b(?:nan|NaN|None|undefined|inf)\b"


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    corpus = saw_cohort(0, names=[HOSTILE, "B"], carriers=[HOSTILE], louder=1.5)
    corpus["age"] = ("recording", np.arange(24.0) % 7 + 3 * (corpus["group"] == "B").to_numpy())
    with dask.config.set(scheduler="synchronous"):
        out = tmp_path_factory.mktemp("first")
        return ed.run("discover", data=corpus, out=out, settings={"n_permutations": 199})


def replicated(first, corpus, folder):
    settings = {"replicate.groups": {HOSTILE: "A"}}
    return ed.replicate(first, data=corpus, out=folder, settings=settings)


def verdicts(results):
    answers = results.table("replication").query("level == 'answer'")
    return answers.set_index("question")["verdict"].to_dict()


def test_the_page_says_what_the_tables_hold(first):
    with opened(first) as page:
        assert page.inner_text("h1") == (
            "The EEG's shape and spectrum differ between the groups, also beyond what the spectrum "
            "explains."
        )
        plain, shape, spectrum, beyond, *_ = page.locator(".found li").all_inner_texts()
        assert "more power overall" in plain and "a faster fall" in plain
        size = first["overall_tests"].iloc[0]
        assert shape.startswith(
            f"Shape: it differs between the groups (p = 0.005; typical difference "
            f"{size.effect:.2f} SD, 95% CI {size.effect_low:.2f} to {size.effect_high:.2f})."
        )
        assert "It shows in C3" in shape
        decibels = re.search(rf"higher in {re.escape(HOSTILE)} than in B, by (\S+) dB", spectrum)
        assert float(decibels[1]) == pytest.approx(3.5, abs=0.5) and "in O1" in spectrum
        assert "It shows in C3" in beyond
        assert "survives allowing for" in page.inner_text(".threats")
        assert "cleaning blanked" in page.inner_text(".analysed")
        assert "15.6" in page.inner_text("#methods")
        counts = [page.locator(f"#{name} img").count() for name in ("where", "motifs", "measures")]
        assert counts == [4, 1, 4]
        assert not re.findall(NOT_WORDS, page.inner_text("main"))


def test_a_paired_study_of_numbered_channels_explains_itself(tmp_path):
    rng = np.random.default_rng(0)
    alpha = np.sin(np.arange(2560) * 2 * np.pi * 10 / 128)
    arrays = [rng.normal(size=(2, 2560)) + size * alpha for size in [2] * 8 + [0] * 8]
    groups = ["closed"] * 8 + ["open"] * 8
    corpus = ed.from_arrays(arrays, sfreq=128, groups=groups, subjects=list("abcdefgh") * 2)
    settings = {"n_permutations": 199, "predict.enabled": False}
    with dask.config.set(scheduler="synchronous"):
        results = ed.run("discover", data=corpus, out=tmp_path, settings=settings)
    summary = " ".join(results.record["summary"])
    assert "were compared with themselves" in summary
    assert "Spectrum: it differs" in summary and "survives allowing for" in summary
    assert "There are no scalp maps" in (tmp_path / "report.html").read_text()


def test_the_drawn_occurrences_are_real(first):
    cleaned = ed.open_corpus(first.location.url + "/cleaned.zarr").compute()
    excerpts = first.table("motif_examples").groupby(["rank", "side"])
    assert len(excerpts) >= 8
    for _, rows in excerpts:
        motif = rows.iloc[0]
        series = cleaned["signal"].sel(recording=motif["recording"], channel=motif["channel"])
        samples = (rows["seconds"] * 128).round().astype(int)
        np.testing.assert_array_equal(rows["value"], series.to_numpy()[samples])
        delay = round(motif["scale_ms"] * 128 / 1000)
        windows = list(oracle.windows(rows["smoothed"], motif["length"], delay))
        matches = [oracle.text(oracle.pattern(window)) == motif["pattern"] for _, window in windows]
        assert any(matches) and rows["starts"].tolist()[: len(windows)] == matches


def test_a_planted_effect_holds_at_another_rate_with_fewer_channels(first, tmp_path):
    corpus = saw_cohort(1, (9, 20), sfreq=250, louder=1.5).sel(channel=["Fz", "C3"])
    results = replicated(first, corpus, tmp_path)
    assert verdicts(results) == {
        "shape": "holds",
        "spectrum": "not confirmed",
        "beyond_spectrum": "holds",
    }
    table = results.table("replication")
    assert set(table.query("channel == 'O1'")["verdict"]) == {"not testable"}
    motifs = table.query("level == 'motif'")
    assert (motifs["verdict"] == "holds").mean() > 0.8 and set(motifs["direction"]) == {"same"}
    with opened(results) as page:
        assert page.inner_text("h1").startswith(
            "The finding in shape and shape beyond the spectrum"
        )
        assert not re.findall(NOT_WORDS, page.inner_text("main"))
    before = (tmp_path / "report.html").read_text()
    with drawing():
        assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").read_text() == before


def test_a_null_cohort_confirms_nothing(first, tmp_path):
    results = replicated(first, saw_cohort(2, carriers=""), tmp_path)
    assert set(results.table("replication")["verdict"]) == {"not confirmed"}


def test_an_effect_in_the_other_group_is_reversed(first, tmp_path):
    results = replicated(first, saw_cohort(3, carriers="B", louder=1.5), tmp_path)
    assert set(verdicts(results).values()) == {"reversed"}


def test_the_command_replicates_from_files(first, tmp_path, cluster):
    rng = np.random.default_rng(4)
    arrays = [recording(rng, number < 8) for number in range(16)]
    data = save_cohort(tmp_path / "data", {"arrays": arrays, "groups": ["A"] * 8 + ["b"] * 8})
    done = forked_to_its_end(
        "replicate", first.location.url, "--data", data, "--out", tmp_path / "out",
        "--sfreq", 128, "--channels", ",".join(CHANNELS).upper(),
        "--set", f"replicate.groups={{'{HOSTILE}' = 'A'}}",
        "--scheduler", cluster.scheduler_address,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert "The finding in shape holds, in the same direction" in done.stdout


def test_what_cannot_be_replicated_is_refused_before_the_work(first, tmp_path):
    corpus = saw_cohort(5, (3, 3))  # too few for any finding
    empty = ed.run("discover", data=corpus, out=tmp_path / "empty", settings=QUICK)
    other = ROOT / "tests/fixtures/format-1/results"
    renamed = {"replicate.groups": {HOSTILE: "A"}}
    elsewhere = corpus.assign_coords(channel=["T7", "T8", "Pz"])
    for study, data, settings, says in (
        (empty, corpus, {}, "found nothing"),
        (other, corpus, {}, "holds a run of motifs"),
        (first, corpus, {}, "but this cohort has A, B"),
        (first, corpus, {"replicate.groups": {"b": "A"}}, "Did you mean 'B'"),
        (first, elsewhere, renamed, "none of the study's channels"),
        (first, corpus, {"discover.max_length": 4}, "keeps the first study's"),
    ):
        with pytest.raises(ed.InputError, match=says):
            ed.replicate(study, data=data, out=tmp_path / "out", settings=settings)
    assert not (tmp_path / "out").exists()
    with pytest.raises(ed.InputError, match="a folder of its own"):
        ed.replicate(first, data=corpus, out=first.location.url)


def noise(seed):
    """Twenty arrays, of which the first ten are smoother."""
    arrays = np.random.default_rng(seed).normal(0, 10, (20, 1, 1280))
    arrays[:10, :, 1:] += arrays[:10, :, :-1].copy()
    return arrays


def given(way, arrays, folder):
    """The arrays as `data` and its settings, with other names for each way in."""
    groups = ["A"] * 10 + ["B"] * 10
    if way == "files":
        data = save_cohort(folder, {"arrays": arrays, "groups": groups})
        return data, {"input.sfreq": 128, "input.channels": ["Cz"]}
    if way == "mne":
        info = mne.create_info(["Cz"], 128, "eeg")
        raws = [mne.io.RawArray(1e-6 * array, info, verbose="error") for array in arrays]
        return ed.from_mne(raws, groups=groups, subjects=range(100, 120)), {}
    return ed.from_arrays(arrays, sfreq=128, channels=["Cz"], groups=groups), {}


@pytest.mark.parametrize("first_way", ["files", "arrays", "saved"])
def test_recordings_of_the_first_study_are_refused_by_every_way_in(first_way, tmp_path):
    data, settings = given(first_way, noise(0), tmp_path / "data")
    if first_way == "saved":
        first = ed.discover(data, n_permutations=199).save(tmp_path / "first")
    else:
        first = ed.run("discover", data=data, out=tmp_path / "first", settings=QUICK | settings)
    one, most = noise(1), noise(0)
    one[3], most[0] = noise(0)[7].round(2), noise(1)[0]
    for way, name in (("files", "A/s03.npy"), ("arrays", "03"), ("mne", "03")):
        for arrays, says in ((one, rf"\b1 recording .*: {name}\."), (most, "19 recordings")):
            data, settings = given(way, arrays, tmp_path / "other")
            with pytest.raises(ed.InputError, match=says):
                ed.replicate(first, data=data, out=tmp_path / "second", settings=settings)
    assert not (tmp_path / "second").exists()


@pytest.mark.parametrize(
    ("first_way", "audit"), [("files", False), ("arrays", True), ("arrays", False)]
)
def test_the_recordings_of_an_earlier_release_are_recognised(
    first_way, audit, tmp_path, monkeypatch
):
    with monkeypatch.context() as before_sketches:
        before_sketches.setattr(Sketch, "as_log", lambda self: {})
        data, settings = given(first_way, noise(0), tmp_path / "data")
        settings |= QUICK | {"audit": {"enabled": audit}, "survival": False}
        ed.run("discover", data=data, out=tmp_path / "first", settings=settings)
    record = record_of(tmp_path / "first")
    del record["stages"]["sketches"]
    (tmp_path / "first/run.json").write_text(json.dumps(record))
    arrays = noise(1)
    again = partial(ed.replicate, tmp_path / "first", out=tmp_path / "second")
    assert verdicts(again(data=given("arrays", arrays, None)[0]))["shape"] == "holds"
    arrays[3] = noise(0)[7]
    with pytest.raises(ed.InputError, match=r"\b1 recording .*: 03\."):
        again(data=given("arrays", arrays, None)[0])


def test_results_that_a_later_run_replaced_are_not_replicated(tmp_path):
    cohorts = [given("arrays", noise(seed), None)[0] for seed in range(3)]
    first, _ = (ed.run("discover", data=c, out=tmp_path / "a", settings=QUICK) for c in cohorts[:2])
    with pytest.raises(ed.InputError, match="has changed"):
        ed.replicate(first, data=cohorts[2], out=tmp_path / "b")


def trial():
    """Two arms, of which one gains the sawtooth."""
    rng = np.random.default_rng(6)
    arms = np.repeat(["drug", "placebo"], 18)
    conditions = np.tile(["before", "after"], 18)
    arrays = [recording(rng, gains) for gains in (arms == "drug") & (conditions == "after")]
    subjects = np.repeat(np.arange(18), 2).astype(str)
    return ed.from_arrays(
        arrays, sfreq=128, groups=arms, subjects=subjects, covariates={"condition": conditions}
    )


@pytest.mark.parametrize(
    ("corpus", "settings", "says"),
    [
        (lambda: saw_cohort(7, (2, 2)).isel(channel=[0]), {}, "Neither the EEG's shape"),
        (lambda: saw_cohort(8, (8, 8, 8), names="ABC").isel(channel=[1]), {}, "between A and"),
        (trial, {"subjects.change": ["before", "after"]}, "changes differently in the groups"),
    ],
    ids=["two a group", "three groups", "a trial"],
)
def test_odd_studies_give_a_sensible_page(tmp_path, corpus, settings, says):
    settings = {"n_permutations": 199, "preprocess": False} | settings
    with opened(ed.run("discover", data=corpus(), out=tmp_path, settings=settings)) as page:
        assert says in page.inner_text("#summary")
        assert not re.findall(NOT_WORDS, page.inner_text("main"))


@pytest.mark.slow
def test_a_finding_holds_beside_others_that_do_not(tmp_path):
    def cohort(seed, others):
        rng = np.random.default_rng(seed)
        gains = np.exp(rng.normal(size=(28, 3, 1)) * np.c_[[1, 1, 0.1]])
        arrays = rng.normal(size=(28, 3, 1500)) * gains
        arrays[:12, 2] *= 1.25
        arrays[:12, :2] *= others
        return ed.from_arrays(list(10 * arrays), sfreq=128, groups=["A"] * 12 + ["B"] * 16)

    first = ed.run("discover", data=cohort(0, 50), out=tmp_path / "first", settings=QUICK)
    second = ed.replicate(first, data=cohort(1, 0.7), out=tmp_path / "second")
    table = second["replication"].query("question == 'spectrum'")
    assert set(table.loc[table["verdict"] == "holds", "channel"]) == {"", "ch3"}
    assert table.loc[table["level"] == "answer", "p"].item() > 0.05
    assert second.record["summary"][0] == "The finding in spectrum holds in part."
