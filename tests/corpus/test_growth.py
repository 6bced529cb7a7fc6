"""One output folder over the life of a study: it gives a fresh run's tables, or refuses."""

import os
import shutil
from contextlib import suppress

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_tables
from s3_server import s3_server

import eegdask as ed
from eegdask.cleaning import recording as cleaning
from eegdask.core.paths import LOCK_NAME, Location
from eegdask.corpus.store import verify
from eegdask.reading import opening, survey

QUICK = {"input.sfreq": 128, "n_permutations": 9, "predict": False, "survival": False}
QUICK |= {"discover.scales_ms": [15.625], "discover.max_length": 3}
SETTINGS = {
    "preprocess.bandpass": [[1, 40], [2, 30], [1, 55]],
    "preprocess.bad_stretches": [True, False],
    "input.unit": ["uV", "mV"],
    "audit.enabled": [True, False],
    "seed": [0, 1],
}


@pytest.fixture(autouse=True)
def in_this_thread(monkeypatch):
    monkeypatch.setattr("eegdask.core.lock.BEAT_SECONDS", 0.4)
    monkeypatch.setattr("eegdask.core.lock.LEASE_SECONDS", 0.1)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def s3():
    with s3_server() as (_, server):
        yield server


class Lab:
    """A folder of recordings, and what happens to it."""

    def __init__(self, folder, seed=0, n=6, n_channels=2):
        self.folder = folder
        self.data = folder / "data"
        self.rng = np.random.default_rng(seed)
        self.settings = dict(QUICK)
        self.n_channels = n_channels
        for number in range(n):
            self.save(f"{'AB'[number % 2]}/s{number}5.npy")

    def save(self, name, n_samples=None, hum=0):
        n_samples = n_samples or self.rng.choice([400, 400, 700, 1500])
        signal = self.rng.normal(0, 20, (self.n_channels, n_samples)) + self.rng.normal(
            0, 20, n_samples
        )
        signal += hum * np.sin(2 * np.pi * 50 * np.arange(n_samples) / 128)
        (self.data / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(self.data / name, signal)

    def run(self, out):
        return ed.run("discover", data=self.data, out=out, settings=self.settings)

    def assert_as_fresh(self, out):
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        self.run(self.folder / "fresh")
        assert_same_tables(out, self.folder / "fresh")
        fresh = Location.of(self.folder / "fresh")
        assert set(Location.of(out).content()) >= set(fresh.content())
        assert {name for name in Location.of(out).content() if name[0] != "."} <= {*fresh.content()}
        for store in ("corpus.zarr", "cleaned.zarr"):
            verify(Location.of(out) / store)
            plain = xr.open_zarr(f"{out}/{store}").sortby("recording")
            expected = ed.open_corpus(f"{fresh}/{store}")
            assert plain["group"].values.tolist() == expected["group"].values.tolist()
            np.testing.assert_array_equal(plain["signal"], expected["signal"])

    def _of_the_larger_group(self):
        files = max((sorted(group.iterdir()) for group in sorted(self.data.iterdir())), key=len)
        return files[self.rng.integers(len(files))]

    def add(self):
        name = f"{self.rng.choice(['A', 'B'])}/s{self.rng.integers(10**6)}.npy"
        self.save(name, hum=self.rng.choice([0, 0, 80]))

    def remove(self):
        file = self._of_the_larger_group()
        if len(list(file.parent.iterdir())) > 2:
            file.unlink()

    def change(self):
        self.save(self._of_the_larger_group().relative_to(self.data))

    def relabel(self):
        file = self._of_the_larger_group()
        if len(list(file.parent.iterdir())) > 2:
            file.rename(self.data / {"A": "B", "B": "A"}[file.parent.name] / file.name)

    def swap(self):
        """Two files trade names, with one size and one time, as they come out of an archive."""
        one, other = (min((self.data / group).iterdir()) for group in "AB")
        one.rename(self.data / "held"), other.rename(one), (self.data / "held").rename(other)

    def set(self):
        key = self.rng.choice(list(SETTINGS))
        others = [value for value in SETTINGS[key] if value != self.settings.get(key)]
        self.settings[str(key)] = others[self.rng.integers(len(others))]

    def age(self):
        changes = [self.add, self.remove, self.change, self.relabel, self.swap, self.set]
        for change in self.rng.choice(changes, self.rng.integers(1, 4)):
            change()


class Interrupted(BaseException):
    pass


def interrupted_run(lab, out):
    """It dies before a random one of its changes to the folder."""
    left = [lab.rng.integers(1, 90)]
    confirm = Location.confirm_ours

    def dying(location):
        if not location.url.endswith(LOCK_NAME):
            left[0] -= 1
            if left[0] <= 0:
                raise Interrupted
        confirm(location)

    with pytest.MonkeyPatch.context() as patch, suppress(Interrupted):
        patch.setattr(Location, "confirm_ours", dying)
        lab.run(out)


@pytest.mark.parametrize("seed", range(int(os.environ.get("EEGDASK_HISTORIES", 1))))
@pytest.mark.slow
def test_any_history_of_a_local_folder_gives_the_tables_of_a_fresh_run(seed, tmp_path):
    lab = Lab(tmp_path, seed)
    for _ in range(6):
        for _ in range(lab.rng.integers(3)):
            lab.age()
            interrupted_run(lab, tmp_path / "out")
        lab.age()
        lab.run(tmp_path / "out")
        lab.assert_as_fresh(tmp_path / "out")


@pytest.mark.parametrize("seed", range(int(os.environ.get("EEGDASK_HISTORIES", 1))))
@pytest.mark.slow
def test_any_history_on_a_faulty_s3_is_refused_or_gives_them_too(seed, s3, tmp_path):
    lab = Lab(tmp_path, seed, n=4)
    out = f"s3://lab/history{seed}"
    faults = np.random.default_rng(seed)

    def now_and_then(action, key):
        if not key.endswith(LOCK_NAME) and faults.random() < {"write": 0.03, "remove": 0.2}[action]:
            return faults.choice(["refuse", "lose"])

    n_refused = 0
    for step in range(5):
        lab.age()
        if step == 3:
            s3.fault = None
            interrupted_run(lab, out)
        s3.fault = None if step in (0, 4) else now_and_then
        try:
            lab.run(out)
        except ed.InputError as error:
            assert s3.fault and out in str(error)
            n_refused += 1
        else:
            s3.fault = None
            lab.assert_as_fresh(out)
    assert n_refused


@pytest.mark.slow
def test_a_bucket_that_denies_removal_is_refused_and_loses_nothing(s3, tmp_path):
    lab = Lab(tmp_path, n=4)
    out = "s3://lab/denied"
    s3.fault = lambda action, key: "refuse" if action == "remove" else None
    first = lab.run(out).table("motif_tests")
    lab.save("A/a_first.npy")
    lab.settings["preprocess.bandpass"] = [2, 30]
    with pytest.raises(ed.InputError, match=r"refused to remove s3://lab/denied.*s3:DeleteObject"):
        lab.run(out)
    assert ed.open_results(out).table("motif_tests").equals(first)
    s3.fault = None
    lab.run(out)
    lab.assert_as_fresh(out)


@pytest.fixture
def work(monkeypatch):
    """How often a file was opened, and a recording cleaned, since this was last called."""
    calls = []
    for module, name in ((opening, "open_file"), (cleaning, "clean")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name: calls.append(n) or f(*a))

    def since():
        counts = calls.count("open_file"), calls.count("clean")
        calls.clear()
        return counts

    return since


@pytest.mark.slow
def test_only_the_recordings_that_changed_are_read_and_cleaned(tmp_path, work):
    lab = Lab(tmp_path, n=8)
    out = tmp_path / "out"

    def redone():
        lab.run(out)
        return work()

    assert redone() == (2 * 8, 8)  # a file is opened to be checked, and to be stored
    assert redone() == (0, 0)
    times = {path: path.stat().st_mtime_ns for path in out.glob("*.zarr/signal/c/*/*/*")}
    lab.save("A/a_first.npy"), lab.save("B/z_last.npy")
    assert redone() == (4, 2)
    assert all(path.stat().st_mtime_ns == time for path, time in times.items())
    assert ed.open_results(out).record["stages"]["clean"]["recordings"] == {"kept": 8, "made": 2}
    lab.change()
    assert redone() == (2, 1)
    lab.relabel()
    assert redone() == (1, 0)
    (lab.data / "B/s15.npy").unlink(missing_ok=True), lab.remove()
    assert redone() == (0, 0)
    names = [path.stem for path in lab.data.glob("*/*")]
    rows = [f"{name},{'XY'[number % 2]}" for number, name in enumerate(names)]
    (tmp_path / "people.csv").write_text("\n".join(["subject,group", *rows]))
    lab.settings["input.participants"] = tmp_path / "people.csv"
    assert redone() == (0, 0)
    lab.assert_as_fresh(out)


@pytest.mark.slow
def test_two_files_of_one_size_and_time_that_trade_names_are_noticed(tmp_path):
    lab = Lab(tmp_path, n=0)
    for name in ("A/1.npy", "A/2.npy", "B/3.npy", "B/4.npy"):
        lab.save(name, 400)
        os.utime(lab.data / name, (1e9, 1e9))
    lab.run(tmp_path / "out")
    lab.swap()
    lab.run(tmp_path / "out")
    lab.assert_as_fresh(tmp_path / "out")


def test_a_file_that_changes_between_its_check_and_its_storing_is_refused(tmp_path, monkeypatch):
    lab = Lab(tmp_path, n=4)
    lab.save("A/s05.npy", 400)
    read_parts = survey.read_parts
    monkeypatch.setattr(
        "eegdask.reading.ingest.read_parts", lambda *a: lab.save("A/s05.npy", 400) or read_parts(*a)
    )
    with pytest.raises(ed.InputError, match=r"s05\.npy changed while"):
        lab.run(tmp_path / "out")


@pytest.mark.parametrize(
    ("n_channels", "n_samples", "hum", "words"),
    [
        (2, 3000, 200, "the notch changed from none to 50 Hz"),
        (13, 300, 0, "ICA's size changed from 13 to 0 components"),
    ],
)
@pytest.mark.slow
def test_a_new_decision_for_the_corpus_is_told_and_carried_out(
    n_channels, n_samples, hum, words, tmp_path, work
):
    lab = Lab(tmp_path, n=0, n_channels=n_channels)
    lab.settings |= {"preprocess.bandpass": [1, 55], "preprocess.ica_max_iter": 3}
    for number in range(4):
        lab.save(f"{'AB'[number % 2]}/{number}.npy", 6000)
    lab.run(tmp_path / "out"), work()
    lab.save("A/new.npy", n_samples, hum)
    with pytest.warns(ed.AnalysisWarning, match=f"{words}, so all recordings were cleaned again"):
        lab.run(tmp_path / "out")
    assert work() == (2, 5)
    assert words not in str(lab.run(tmp_path / "out").record["warnings"])
    lab.assert_as_fresh(tmp_path / "out")


@pytest.mark.slow
def test_a_new_channel_is_told(tmp_path):
    lab = Lab(tmp_path)
    lab.run(tmp_path / "out")
    lab.n_channels = 3
    lab.save("B/wide.npy")
    with pytest.warns(ed.AnalysisWarning, match="the channels changed .*3.*read again"):
        lab.run(tmp_path / "out")
    lab.assert_as_fresh(tmp_path / "out")


def test_a_cleaned_store_of_ones_own_grows_and_is_never_replaced(tmp_path, work):
    lab = Lab(tmp_path, n=4)

    def cleaned(**settings):
        corpus = ed.ingest(lab.data, tmp_path / "store", sfreq=128)
        return corpus, ed.preprocess(corpus, store=tmp_path / "cleaned", ica=False, **settings)

    cleaned(), work()
    lab.save("A/a_first.npy")
    corpus, grown = cleaned()
    assert work() == (2, 1)
    xr.testing.assert_equal(grown["signal"], ed.preprocess(corpus, ica=False)["signal"])
    with pytest.raises(ed.InputError, match="other settings"):
        cleaned(bandpass=(2, 20))
    with pytest.raises(ed.InputError, match=r"that this corpus lacks: A/s05\.npy"):
        ed.preprocess(corpus.isel(recording=slice(1, None)), store=tmp_path / "cleaned", ica=False)
    with pytest.raises(ed.InputError, match="holds another corpus"):
        ed.preprocess(corpus, store=tmp_path / "store", ica=False)
    with pytest.raises(ed.InputError, match="channels that this corpus lacks"):
        ed.preprocess(corpus.isel(channel=[0]), store=tmp_path / "cleaned", ica=False)
    with pytest.raises(ed.InputError, match="of another corpus"):
        ed.preprocess(
            corpus.assign(signal=-corpus["signal"]), store=tmp_path / "cleaned", ica=False
        )


def test_adding_to_a_store_leaves_a_store_within_it(tmp_path):
    lab = Lab(tmp_path, n=2)
    corpus = ed.ingest(lab.data, tmp_path / "store", sfreq=128)
    ed.preprocess(corpus, store=tmp_path / "store/cleaned", ica=False)
    lab.add()
    assert ed.ingest(lab.data, tmp_path / "store", sfreq=128).sizes["recording"] == 3
    assert "Verified" in verify(Location.of(tmp_path / "store/cleaned"))
