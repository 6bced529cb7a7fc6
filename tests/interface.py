"""The public interface as it is now. As a script, it adds what is new to interface.txt."""

import argparse
import inspect
import json
import re
import tempfile
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from helpers import save_cohort

import eegdask as ed
from eegdask.cli import parser
from eegdask.corpus.results import Results
from eegdask.features.registry import OFFERED_KINDS
from eegdask.running import bundled_names
from eegdask.running.settings import load_pipeline
from eegdask.studies.complexity.surrogates import SurrogateTest
from eegdask.studies.networks.simbrainnet import Similarity

RECORD = Path(__file__).with_suffix(".txt")
_OF_RESULTS = ("record", "tables", "settings", "location")
CHANNELS = ["Fp1", "Cz", "O1"]
# What makes each pipeline write all of its tables, quickly.
EVERYTHING = {
    "motifs": {
        "predict.enabled": True,
        "predict.n_folds": 2,
        "lags.motifs": [{"channel": name, "pattern": "1 3 2"} for name in CHANNELS[:2]],
        "mine.max_length": 6,
    },
    "discover": {"predict.n_folds": 2},
    "coupling": {"predict.n_folds": 2},
    "motifs-authors": {"mine.max_length": 5, "subjects": False, "permutations": False},
    "features": {
        "features.max_length": 3,
        "features.kinds": [kind for kind in OFFERED_KINDS if not kind.startswith(("app", "sam"))],
    },
    "band-power": {"band_power.seconds": 1, "preprocess.ica_sized": False},
    "theta-bursts": {"preprocess.ica": "fastica"},
    "band-sequences": {"select.min_support": 0.5},
    "complexity": {"complexity.seconds": 4, "complexity.n_surrogates": 2},
    "networks": {"networks.max_samples": 300},
}


def promised():
    lines = (line.partition(":") for line in RECORD.read_text().splitlines())
    return {owner: names.split() for owner, _, names in lines if not owner.startswith("#")}


def broken(before, now):
    """What a program written against `before` would miss in `now`."""

    def holds(owner, names):
        if owner.startswith(("positional", "fields")):
            return now[owner][: len(names)] == names
        if owner.startswith("required"):
            return set(now[owner]) <= set(names)
        return set(names) <= set(now[owner])

    return [owner for owner, names in before.items() if owner not in now or not holds(owner, names)]


def of_code():
    found = {"exports": ed.__all__, "exports figures": ed.figures.__all__}
    public = {name: getattr(ed, name) for name in ed.__all__}
    public |= {f"figures.{name}": getattr(ed.figures, name) for name in ed.figures.__all__}
    public |= {
        "Results.table": Results.table,
        "Results.has": Results.has,
        "Results.save": Results.save,
    }
    for name in ("fit", "transform", "get_feature_names_out"):
        public[f"MotifRates.{name}"] = getattr(ed.MotifRates, name)
    for name, value in public.items():
        if inspect.isfunction(value) or value is ed.MotifRates:
            found |= _arguments(name, value)
    found["attributes Results"] = [
        n for n in _OF_RESULTS if hasattr(Results(None, {"stages": {}, "settings": {}}), n)
    ]
    found |= {f"fields {kind.__name__}": kind._fields for kind in (SurrogateTest, Similarity)}
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in {"": parser(), **commands.choices}.items():
        actions, own = command._actions, f"eegdask {name}".strip()
        found[f"flags {own}"] = [flag for action in actions for flag in action.option_strings]
        found[f"required {own}"] = [
            (a.option_strings or [a.metavar])[0] for a in actions if a.required
        ]
        found[f"positional {own}"] = [a.dest for a in actions if not a.option_strings]
    for name in bundled_names():
        settings = load_pipeline(name, {})[1]
        keys = dict(settings.described())
        found[f"settings {name}"] = list(keys)
        found[f"choices {name}"] = _choices(type(settings))
    return {owner: list(names) for owner, names in found.items()}


def _choices(settings):
    words = re.findall(
        r'"enum": \[(.*?)\]|"const": (".*?")', json.dumps(settings.model_json_schema())
    )
    choices = re.findall(r'"(.+?)"', " ".join(map("".join, words)))
    return sorted({choice.replace(" ", "_") for choice in choices})


def _arguments(name, function):
    given = inspect.signature(function).parameters.values()
    named = [one for one in given if one.kind is not one.VAR_KEYWORD]
    return {
        f"positional {name}": [one.name for one in named if one.kind is one.POSITIONAL_OR_KEYWORD],
        f"required {name}": [one.name for one in named if one.default is one.empty],
        f"keywords {name}": [one.name for one in given],
    }


def of_results(folder):
    """Runs every pipeline on a tiny cohort, and the functions whose tables no pipeline writes."""
    rng = np.random.default_rng(0)
    arrays = [rng.laplace(size=(3, 1280)) for _ in range(16)]
    for array in arrays:
        array[:, 500:650] += 8 * np.sin(2 * np.pi * 6 * np.arange(150) / 128)
    data = save_cohort(folder / "data", {"arrays": arrays, "groups": "AB" * 8})
    rows = (f"s{n:02},p{n % 8},{('rest', 'task')[n // 8]},{n % 8}" for n in range(16))
    (folder / "people.csv").write_text("\n".join(["file,subject,condition,age", *rows]))
    options = {"sfreq": 128, "channels": CHANNELS, "participants": folder / "people.csv"}
    corpus, found = ed.ingest(data, folder / "store", **options), {}
    for name in bundled_names():
        settings = {"n_permutations": 9} | EVERYTHING.get(name, {})
        results = ed.run(name, data=folder / "store", out=folder / name, settings=settings)
        found[f"tables {name}"], found["keys run.json"] = results.tables, results.record
        for table in results.tables:
            is_own = name == "coupling" and table == "overall_tests"
            found.setdefault(f"columns {table}" + " of coupling" * is_own, results.table(table))
    found |= _of_other_designs(folder, corpus)
    motif = {"channel": "Cz", "pattern": "1 2"}
    measured = ed.measure_complexity(corpus, seconds=4, n_surrogates=0)
    features = ed.extract_features(corpus, epoch=5, kinds=OFFERED_KINDS)
    compared = ed.compare(features["permutation_entropy"], n_permutations=9)
    found |= {
        "variables extract_features()": features.variables,
        "tables compare()": compared.tables,
        "columns overall_tests of compare()": compared["overall_tests"],
        "columns columns": compared["columns"],
        "columns tests": compared["tests"],
        "columns mine()": ed.mine(corpus),
        "columns find()": ed.find(corpus, motif),
        "columns count()": ed.count(corpus, motif).variables,
        "columns measure_complexity()": measured.variables,
        "columns transfer_entropy_network()": (links := ed.transfer_entropy_network(arrays[0])),
        "columns simbrainnet()": ed.simbrainnet(links, links, CHANNELS).operations,
        "variables corpus": corpus.variables,
        "attributes corpus": corpus.attrs,
        "attributes MotifRates": vars(ed.MotifRates(motif).fit(corpus)),
        "coordinates compare_measures()": ed.compare_measures(measured)["group_tests"].coords,
        "parts corpus of run.json": results.record["corpus"],
        "parts stages of run.json": results.record["stages"]["audit"],
    }
    return {owner: [n for n in names if n != "age"] for owner, names in found.items()}


def _of_other_designs(folder, corpus):
    """The tables of an outcome, and of a replication, which needs something to have been found."""
    louder = corpus["signal"] * xr.where(corpus["group"] == "A", 3, 1)
    corpus = corpus.assign(signal=louder.astype(np.float32))
    quick = {"n_permutations": 199, "preprocess": False, "predict": False, "audit": False}
    first = ed.run("discover", data=corpus, out=folder / "first", settings=quick)
    noise = np.random.default_rng(1).laplace(size=(16, 3, 1280))
    others = ed.from_arrays(noise, sfreq=128, channels=CHANNELS, groups=list("AB" * 8))
    second = ed.replicate(first, data=others, out=folder / "replicate")
    people = corpus.assign_coords(subject=corpus["recording"])
    by_age = ed.discover(people, n_permutations=9, outcome="age", predict=True)
    return {
        "columns replication": second.table("replication"),
        "settings of replicate": list(second.record["settings"]["replicate"]),
        "columns outcome_prediction": by_age["outcome_prediction"],
        "columns outcome_scores": by_age["outcome_scores"],
    }


def current(folder):
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ed.AnalysisWarning)
        return of_code() | of_results(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        now = current(Path(scratch))
    if lost := broken(promised(), now):
        raise SystemExit(f"Users rely on what changed in: {', '.join(lost)}")
    lines = [f"{owner}: {' '.join(names)}".strip() for owner, names in now.items()]
    RECORD.write_text("\n".join(["# Promised to users. `make reference` adds to it.", *lines, ""]))
