"""What every declared study must do, and what the manual says of the tables that they write."""

import json
import pickle
import re
from functools import cache
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_examples_run
from pages import opened, personal_tables

import eegdask as ed
from eegdask.compute.planning import BUDGET
from eegdask.features.registry import OFFERED_KINDS
from eegdask.running import bundled_names
from eegdask.running.pipelines import load_pipeline
from eegdask.study.runner import run_in_memory

pytestmark = pytest.mark.slow

CHANNELS = ["Fp1", "Cz", "O1"]
MOTIFS = [{"channel": name, "pattern": "1 3 2"} for name in CHANNELS[:2]]
SHUFFLING = {"n_permutations": 19, "seed": 7}
# What makes each pipeline write all of its tables, quickly.
OWN_SETTINGS = {
    "band-power": {"band_power.seconds": 1},
    "band-sequences": {"sequences.seconds": [1], "select.min_support": 0.5},
    "complexity": {"complexity.seconds": 4, "complexity.n_surrogates": 2},
    "coupling": {"predict.n_folds": 2},
    "discover": {"predict.n_folds": 2, "discover.max_length": 4, "preprocess.bandpass": [1, 40]},
    "features": {
        "features.max_length": 3,
        "features.kinds": [kind for kind in OFFERED_KINDS if not kind.startswith(("app", "sam"))],
    },
    "motifs": {
        "predict.enabled": True,
        "predict.n_folds": 2,
        "lags.motifs": MOTIFS,
        "lags.max_lag": 3,
        "mine.max_length": 6,
        "permutations.sweep": [0.8],
    },
    "motifs-authors": {"mine.max_length": 5, "permutations": False},
    "networks": {"networks.max_samples": 300, "networks.n_surrogates": 99},
    "segments": {"segments.seconds": [0.25], "segments.means": [3]},
    "theta-bursts": {"bursts.sources": ["channels"]},
}
STUDIES = bundled_names()
TESTING = [name for name in STUDIES if name not in ("features", "motifs-authors")]
# Every setting that can stand beside the others, and none at its default.
DESIGN = {"covariates": ["age"], "strata": "site", "related": "family"}
AUDIT = {"ignore": ["score"], "alpha": 0.2}
FOLDS = {"n_folds": 2}
MINING = {"encoding": ["opm", "ctm"], "max_length": 6}
FUNCTIONS = {
    "band-power": lambda c, **k: ed.band_power_patterns(c, seconds=1, **k),
    "band-sequences": lambda c, **k: ed.band_sequence_patterns(
        c, seconds=[1], min_support=0.5, **k
    ),
    "complexity": lambda c, **k: ed.compare_measures(
        ed.measure_complexity(c, seconds=4, n_surrogates=2, seed=k["seed"]), corpus=c, **k
    ),
    "coupling": lambda c, **k: ed.coupling(c, predict=FOLDS, **k),
    "discover": lambda c, **k: ed.discover(cleaned(), recorded=c, max_length=4, predict=FOLDS, **k),
    "networks": lambda c, **k: ed.compare_networks(c, max_samples=300, n_surrogates=99, **k),
    "segments": lambda c, **k: ed.segment_patterns(c, seconds=[0.25], means=[3], **k),
    "theta-bursts": lambda c, **k: ed.theta_burst_patterns(c, sources=["channels"], **k),
}
# These are steps of the motif study, and give some of its tables.
STEPS = {
    "lags": lambda c, **k: ed.lagged_cooccurrence(c, MOTIFS, max_lag=3, **k),
    "prediction": lambda c, n_permutations, **k: ed.cross_validate(c, **MINING, **FOLDS, **k),
    "selection": lambda c, **k: ed.permute_selection(c, **MINING, sweep=[0.8], **SHUFFLING),
}
OTHERS = {
    "confounds": lambda c, **k: ed.audit_confounds(c, **AUDIT),
    "compare": lambda c, audit, **k: ed.compare(ed.extract_features(c, kinds="band_power"), **k),
}


@cache
def cohort():
    """16 people at rest and in a task. Group A is smoother, and `score` gives the groups away."""
    rng = np.random.default_rng(0)
    person = np.arange(32) // 2
    noise = 10 * rng.laplace(size=(32, 3, 1024))
    noise[:16, :, 1:] += noise[:16, :, :-1].copy()
    noise[:, :, 500:650] += 80 * np.sin(2 * np.pi * 6 * np.arange(150) / 128)
    columns = {
        "condition": ["rest", "task"] * 16,
        "age": rng.uniform(7, 13, 16).round(1)[person],
        "score": (person < 8) * 10 + rng.uniform(0, 1, 16).round(2)[person],
        "site": np.array(["north", "south"])[person % 2],
        "family": [f"f{number}" for number in np.where(person == 2, 0, person)],
    }
    labels = {"subjects": [f"p{number:02}" for number in person], "groups": ["A"] * 16 + ["B"] * 16}
    return ed.from_arrays(noise, sfreq=128, channels=CHANNELS, covariates=columns, **labels)


@cache
def cleaned():
    """As the case of discover cleans the cohort. The others take it as it is."""
    _, settings = load_pipeline("discover", settings_of("discover", {}, True))
    with dask.config.set(scheduler="synchronous"):
        return ed.preprocess(cohort(), **settings.preprocess.model_dump()).compute()


def settings_of(name, design, audit):
    design = {f"subjects.{key}": value for key, value in design.items()}
    return {"preprocess": False, **SHUFFLING, **OWN_SETTINGS[name], **design, "audit": audit}


def in_memory(name, design, audit=False, **more):
    """The whole study, as its function runs it."""
    study, settings = load_pipeline(name, settings_of(name, design, audit) | more)
    return run_in_memory(study, settings, cleaned() if name == "discover" else cohort(), cohort())


@pytest.fixture(autouse=True)
def serial(request):
    if "client" in request.fixturenames:
        yield
    else:
        with dask.config.set(scheduler="synchronous"):
            yield


@pytest.fixture(scope="module")
def pipelines(tmp_path_factory):
    """Runs a pipeline once, into results/NAME."""
    folder = tmp_path_factory.mktemp("studies")

    @cache
    def run(name):
        settings = settings_of(name, DESIGN, AUDIT)
        with dask.config.set(scheduler="synchronous"):
            return ed.run(name, data=cohort(), out=folder / "results" / name, settings=settings)

    return run


@cache
def of_function(name):
    return (FUNCTIONS | STEPS | OTHERS)[name](cohort(), audit=AUDIT, **DESIGN, **SHUFFLING)


def as_stored(table):
    """Parquet has one type of text, and gives lists as arrays."""
    table = table.reset_index(drop=True)
    texts = [name for name, column in table.items() if column.dtype.kind not in "biuf"]
    return table.assign(**{name: list(map(as_text, table[name].tolist())) for name in texts})


def as_text(value):
    if isinstance(value, str):
        return value
    return str(list(value) if np.ndim(value) else None if pd.isna(value) else value)


def assert_same_tables(one, other, names):
    assert names
    for name in names:
        tables = (as_stored(results.table(name)) for results in (one, other))
        pd.testing.assert_frame_equal(*tables, check_exact=True, check_dtype=False, obj=name)


def test_every_study_has_its_cases():
    assert set(OWN_SETTINGS) == set(STUDIES)
    assert set(FUNCTIONS) == set(TESTING) - {"motifs"}


@pytest.mark.parametrize("name", STUDIES)
def test_the_function_equals_the_pipeline(name, pipelines):
    stored = pipelines(name)
    results = of_function(name) if name in FUNCTIONS else in_memory(name, DESIGN, AUDIT)
    assert set(results) == set(stored)
    assert_same_tables(results, stored, stored.tables)
    assert results.record["summary"] == stored.record["summary"]
    assert set(results.record["warnings"]) == set(stored.record["warnings"])
    for table in set(results.settings) - {"preprocess"}:
        assert results.settings[table] == stored.settings[table]


@pytest.mark.parametrize("name", [*STEPS, "confounds"])
def test_the_function_of_one_step_equals_that_step_of_the_pipeline(name, pipelines):
    results = of_function(name)
    own = set(results) - {"confounds", "confound_values"} if name == "confounds" else set(results)
    assert len(own) > 2
    assert_same_tables(results, pipelines("motifs"), own)


def test_compare_subjects_and_extract_features_equal_their_pipelines(pipelines):
    tests = ed.compare_subjects(cohort(), **MINING, **DESIGN, **SHUFFLING).compute()
    pd.testing.assert_frame_equal(as_stored(tests), as_stored(pipelines("motifs")["subject_tests"]))
    own = {key.partition(".")[2]: value for key, value in OWN_SETTINGS["features"].items()}
    stored = ed.open_features(pipelines("features").location.url + "/features.zarr")
    for kind, values in ed.extract_features(cohort(), **own).items():
        np.testing.assert_array_equal(values, stored[kind])


def statistics(results):
    """The `design` and the statistic of every test of each of the study's declared tests."""
    study, _ = load_pipeline(results.record["study"], {})
    declared = [getattr(test, "family", None) or test.verdicts for test in study.tests]
    tables = [results.table(words.table) for words in declared]
    return [(set(of["design"]), of.get("strength", of.get("z")).to_numpy()) for of in tables]


ONLY_TESTS = {"motifs": {"permutations": False, "predict": False}}
ONLY_TESTS |= dict.fromkeys(["discover", "coupling"], {"predict": False})  # noqa: RUF024


@cache
def under(name, **design):
    return statistics(in_memory(name, design, **ONLY_TESTS.get(name, {})))


@pytest.mark.parametrize("name", TESTING)
@pytest.mark.parametrize(
    ("design", "kind"),
    [
        ({"covariates": "age"}, "groups"),
        ({"strata": "site"}, "groups"),
        ({"outcome": "age"}, "outcome in groups"),
        ({"change": ("rest", "task")}, "groups, change"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_each_design_is_honoured(name, design, kind):
    for (kinds, z), (_, plain) in zip(under(name, **design), under(name), strict=True):
        assert kinds == {kind} and np.isfinite(z).any()
        assert z.shape != plain.shape or not np.allclose(z, plain, equal_nan=True)


@pytest.mark.parametrize("name", TESTING)
def test_relatives_count_as_one_subject(name):
    study, _ = load_pipeline(name, {})
    results = in_memory(name, {"related": "family"}, **ONLY_TESTS.get(name, {}))
    tables = {"discover": ["motif_tests"]}.get(name) or [
        (getattr(test, "family", None) or test.verdicts).table for test in study.tests
    ]
    for table in map(results.table, tables):
        assert (table["n_a"].max(), table["n_b"].max()) == (7, 8)


@pytest.mark.parametrize("name", STUDIES)
def test_the_audit_follows_its_settings(name, pipelines):
    results = pipelines(name)
    confounds = results["confounds"].dropna(subset="p")
    assert "score" not in set(confounds["confound"]) and "age" in set(confounds["confound"])
    assert confounds["p"].between(0.05, 0.2).any()
    assert confounds["flagged"].equals(confounds["p"] <= 0.2)
    assert confounds["test"].str.endswith("within strata").all()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_audit_can_be_switched_off(name):
    results = FUNCTIONS[name](cohort(), audit=False, **SHUFFLING)
    assert not {"confounds", "verdicts"} & set(results)


@pytest.mark.parametrize("function", [ed.discover, ed.coupling, ed.cross_validate])
def test_what_the_audit_ignores_does_not_predict(function):
    noise = np.random.default_rng(1).normal(0, 10, (20, 2, 640))
    labels = {"groups": ["A", "B"] * 10, "covariates": {"score": [0, 10] * 10}}
    corpus = ed.from_arrays(noise, sfreq=128, channels=["Cz", "O1"], **labels)
    own = {"max_length": 3} if function is ed.cross_validate else {"predict": True, **SHUFFLING}
    areas = []
    for audit in (True, {"ignore": ["score"]}):
        table = function(corpus, audit=audit, **own)["prediction"]
        areas.append(table.query("model == 'confounds' and metric == 'auc'")["value"].max())
    assert areas[0] == 1 and areas[1] < 0.8


@pytest.mark.parametrize("name", [*FUNCTIONS, *STEPS, *OTHERS])
def test_saved_results_open_equal(name, tmp_path, monkeypatch):
    results = of_function(name)

    def drawn_from_memory(plot, saved):
        assert plot.draw(results, *plot.arguments).axes
        return b""

    if name not in FUNCTIONS:  # The pipelines draw the figures of those.
        monkeypatch.setattr("eegdask.report.render._svg", drawn_from_memory)
    pickle.loads(pickle.dumps(results)).save(tmp_path)
    saved = ed.open_results(tmp_path)
    assert saved.tables == results.tables == list({**results})
    assert_same_tables(saved, results, results.tables)
    for key in ("study", "settings", "summary", "warnings"):
        assert saved.record[key] == results.record[key]
    with pytest.raises(KeyError, match="'nothing'"):
        saved["nothing"]
    with pytest.raises(TypeError):
        json.dumps(saved)


@pytest.mark.parametrize("name", STUDIES)
def test_blocks_and_workers_change_nothing(name, pipelines, client, monkeypatch):
    for limit in ("task_values", "block_values", "held_values"):
        monkeypatch.setattr(BUDGET, limit, 2**14)
    results, stored = in_memory(name, DESIGN, AUDIT), pipelines(name)
    assert set(results) == set(stored)
    for table in stored:
        pair = [
            as_stored(of.table(table)).drop(columns="mean_waveform", errors="ignore")
            for of in (results, stored)
        ]
        keys = [column for column in pair[0] if pair[0][column].dtype.kind != "f"]
        pair = [of.sort_values(keys, ignore_index=True, kind="stable") for of in pair]
        pd.testing.assert_frame_equal(*pair, check_dtype=False, rtol=1e-4, atol=1e-6, obj=table)


@pytest.mark.parametrize("name", STUDIES)
def test_the_report_opens_in_a_browser_and_begins_with_the_headline(name, pipelines):
    results = pipelines(name)
    with opened(results) as page:
        assert results.record["summary"][0] in page.inner_text("#summary")
    assert len(list(Path(results.location.url).glob("figures/*.svg"))) > 2


@pytest.fixture(scope="module")
def folder(pipelines):
    """Has results/NAME of every pipeline and of a replication, as the figures' examples need."""
    folder = Path(next(iter([pipelines(name) for name in STUDIES])).location.url).parents[1]
    first = ed.discover(cohort(), n_permutations=99, max_length=3, audit=False)
    noise = np.random.default_rng(1).normal(0, 10, (16, 3, 1024))
    others = ed.from_arrays(noise, sfreq=128, channels=CHANNELS, groups=list("AB" * 8))
    ed.replicate(first.save(folder / "first"), data=others, out=folder / "results/replicate")
    return folder


@pytest.mark.parametrize("name", ed.figures.__all__)
def test_the_example_of_each_figure_draws_it(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    Path("figure.png").unlink(missing_ok=True)
    assert_examples_run(getattr(ed.figures, name))
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def written(folder):
    """The columns of every table that a study writes."""
    runs = [ed.open_results(path) for path in (folder / "results").iterdir()]
    runs += [of_function("compare"), in_memory("discover", {"outcome": "age"}, True)]
    columns = {}
    for results in runs:
        for name in results:
            columns.setdefault(name, set()).update(results.table(name))
    return {
        name: own - {*cohort().coords} | own & {"recording", "subject"}
        for name, own in columns.items()
    }


def test_every_table_and_column_is_documented(written):
    corpus, motif = cohort(), MOTIFS[0]
    links = ed.transfer_entropy_network(corpus["signal"][0].to_numpy())
    of_functions = {
        "mine()": ed.mine(corpus, max_length=3),
        "find()": ed.find(corpus, motif),
        "count()": ed.count(corpus, motif).variables,
        "measure_complexity()": ed.measure_complexity(corpus, seconds=4, n_surrogates=0).data_vars,
        "transfer_entropy_network()": links,
        "simbrainnet()": ed.simbrainnet(links, links, CHANNELS).operations,
    }
    page = (ROOT / "docs/columns.md").read_text()
    shared = page.split("## ")[1]
    missing = []
    for name, columns in (written | of_functions).items():
        rows = re.findall(rf"(?m)^\| [^|]*`{re.escape(name)}[` ].*", page.replace(shared, ""))
        # A column for each scale, band or motif is documented by its first.
        stems = tuple(re.findall(r"`(\w+?_)(?:7.812ms|delta|1_2_3)`", " ".join(rows)))
        known = " ".join([*rows, shared]) if rows else ""
        missing += [
            (name, one) for one in columns if f"`{one}`" not in known and not one.startswith(stems)
        ]
    assert len(written) > 60 and missing == []


def test_every_key_of_a_record_is_documented(pipelines):
    keys = (ROOT / "docs/results.md").read_text().split("| Key of `run.json`")[1].split("\n\n")[0]
    assert [key for key in pipelines("discover").record if f"`{key}`" not in keys] == []


def test_the_manual_lists_the_tables_with_a_row_for_each_person(written):
    personal = {name for name, columns in written.items() if {"recording", "subject"} & columns}
    of_other_settings = {
        "private_names",
        "person_tests",
        "feature_courses",
        "course_labels",
        "cleaning_example",
    }
    assert personal_tables() == personal | of_other_settings
