import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegdask.core.input_options import InputOptions
from eegdask.formats.common.clocks import counter_breaks, fit_clock, timing


def taken(n_samples, breaks=(), lost=1):
    """The device's numbers of the samples that arrived."""
    rows = np.arange(n_samples)
    return rows + lost * np.searchsorted(breaks, rows, "right")


def arrival(numbers, size, rng):
    packets = numbers // size
    return (packets + 1) * size + rng.exponential(size / 12, packets[-1] + 1)[packets]


def stalled(numbers, speed):
    return np.where(numbers > 500, np.maximum(numbers, 700 + speed * (numbers - 500)), numbers)


# Stamps in samples, the size of a loss, and how far from its place it may be found.
STAMPS = {
    "milliseconds": (lambda n, rng: np.round(n / 256, 3) * 256, 1, 0),
    "whole seconds": (lambda n, rng: (n + 100) // 256 * 256, 700, 256),
    "slight jitter": (lambda n, rng: n + rng.normal(0, 0.25, len(n)), 1, 4),
    "jitter that runs back": (lambda n, rng: n + rng.normal(0, 3, len(n)), 12, 6),
    "packets of 12": (lambda n, rng: arrival(n, 12, rng), 12, 0),
    "packets of 120": (lambda n, rng: arrival(n, 120, rng), 120, 0),
    "bursts": (lambda n, rng: arrival(n, 12, rng) + n % 12 / 200, 12, 0),
    "radio slots": (lambda n, rng: np.ceil((n // 12 + 0.1) * 12 / 3.84) * 3.84 + n % 12, 24, 0),
    "stall": (lambda n, rng: stalled(n, 0), 3, 0),
    "slow catching up": (lambda n, rng: stalled(n, 0.5), 3, 0),
    "drift": (lambda n, rng: n + 1e-8 * n**2, 1, 0),
    "missing": (lambda n, rng: np.where(n % 7 == 3, np.nan, n), 1, 1),
    "midnight": (lambda n, rng: (n - 900 + rng.normal(0, 1, len(n))) % (86_400 * 256), 12, 0),
}


@pytest.mark.parametrize("kind", STAMPS)
@pytest.mark.parametrize("breaks", [[], [2400, 6000, 9600]])
def test_only_lost_samples_make_a_break(kind, breaks):
    stamps, lost, tolerance = STAMPS[kind]
    for seed in range(3):
        numbers = taken(12_000, breaks, lost)
        clock = fit_clock(stamps(numbers, np.random.default_rng(seed)) / 256)
        assert clock.rate == 256 and not clock.notes
        assert clock.breaks == pytest.approx(breaks, abs=tolerance)
        assert (clock.time_base is None) == (not breaks)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from([100, 128, 173.61, 256, 1000]),
    st.dictionaries(st.integers(1, 399), st.integers(1, 5000), max_size=20),
)
def test_exact_stamps_give_every_loss_and_the_time_of_every_sample(rate, losses):
    steps = np.ones(400)
    steps[list(losses)] += list(losses.values())
    seconds = np.cumsum(steps) / rate
    clock = fit_clock(seconds)
    assert (clock.rate, clock.breaks) == (rate, sorted(losses))
    if losses:
        np.testing.assert_allclose(np.interp(seconds - seconds[0], *clock.time_base), range(400))


@pytest.mark.parametrize(("jitter", "every"), [(0, 10), (0.05, 50), (0.25, 300)])
def test_many_small_losses_do_not_lower_the_rate(jitter, every):
    breaks = np.arange(every, 11_900, every)
    noise = np.random.default_rng(0).normal(0, jitter, 12_000)
    clock = fit_clock((taken(12_000, breaks) + noise) / 256)
    assert clock.rate == 256 and clock.breaks == pytest.approx(breaks, abs=4)


@pytest.mark.parametrize(
    ("true", "rate"),
    [(255.97, 256), (250.34, 250), (173.61, 173.61), (600, 600), (800, 800), (2048, 2048)],
)
def test_rates_from_milliseconds(true, rate):
    clock = fit_clock(np.round(np.arange(20_000) / true, 3))
    assert (clock.rate, clock.breaks) == (rate, [])


@pytest.mark.parametrize("n_samples", [10, 128, 15_000])
def test_time_that_starts_again_is_a_break(n_samples):
    clock = fit_clock(np.tile(np.arange(n_samples) / 250, 4))
    assert (clock.rate, clock.breaks) == (250, [n_samples, 2 * n_samples, 3 * n_samples])


@pytest.mark.parametrize(
    ("key", "start", "step", "rate"),
    [
        ("time", 0, 0.004, 250),
        ("time", 0, 4, None),
        ("time_ms", 0, 4, 250),
        ("time_us", 0, 4000, 250),
        ("timestamp", 1.7e9, 0.004, 250),
        ("timestamp", 1.7e12, 4, 250),
        ("timestamp", 1.7e15, 4e3, 250),
        ("timestamp", 1.7e18, 4e6, 250),
        ("timestamp", 1.7e9, 4000, None),
        ("index", 1, 1, None),
    ],
)
def test_units_of_a_column(key, start, step, rate):
    clock = timing(start + step * taken(1000, [300]), key, InputOptions())
    assert (clock.rate, clock.breaks) == (rate, [300])


@pytest.mark.parametrize(("key", "rate"), [("time_us", 250), ("ticks", None)])
def test_a_clock_that_fills_its_integer_goes_on(key, rate):
    clock = timing((4000 * np.arange(-500, 500)) % 2**32, key, InputOptions())
    assert (clock.rate, clock.breaks) == (rate, [])


def test_a_given_rate_wins_with_a_note_if_the_clock_disagrees():
    seconds = np.arange(1000) / 250
    assert not timing(seconds, "time", InputOptions(sfreq=250)).notes
    clock = timing(seconds, "time", InputOptions(sfreq=256))
    assert clock.rate is None and "about 250 Hz" in clock.notes[0] and not clock.breaks


def test_any_column_gives_a_clock():
    rng = np.random.default_rng(0)
    odd = [0, 1, 2, -1, 0.5, 1e-300, 1e300, 1.7e9, np.nan, np.inf]
    for trial in range(300):
        n_rows = rng.integers(0, 12 if trial % 2 else 200)
        values = rng.choice(rng.choice(odd, 3), n_rows) if trial % 3 else rng.normal(size=n_rows)
        values = np.cumsum(values) if trial % 5 == 0 else values
        clock = timing(values, ["time", "time_s", "index"][trial // 7 % 3], InputOptions())
        assert clock.rate is None or 0 < clock.rate < np.inf
        assert all(0 < sample < n_rows for sample in clock.breaks + counter_breaks(values))


@pytest.mark.parametrize(
    ("count", "lost"),
    [
        (lambda n: n, 1),
        (lambda n: n % 256, 1),
        (lambda n: (n + 108) % 128, 5),
        (lambda n: n % 201, 1),
        (lambda n: n % 255 + 1, 1),
        (lambda n: 2 * n % 256, 1),
        (lambda n: 2 * n % 255, 1),
        (lambda n: n // 12 % 64, 12),
        (lambda n: np.where(n % 12, np.nan, n // 12 % 64), 12),
        (lambda n: np.where(n % 201, (n % 201 + 1) // 2 + 100, 0), 4),
    ],
)
def test_counters_wrap_without_a_break(count, lost):
    assert counter_breaks(count(taken(3000))) == []
    assert counter_breaks(count(taken(3000, [768, 1200], lost))) == pytest.approx(
        [768, 1200], abs=1
    )


def test_real_stamps(outside_data):
    devices = outside_data / "data/devices"
    muse = pd.read_csv(devices / "muse-lsl/recording.csv")["timestamps"].to_numpy()
    openbci = pd.read_csv(devices / "openbci/recording.txt", skiprows=4)
    emotiv = pd.read_csv(devices / "emotiv/recording.csv", skiprows=1)
    enobio = np.loadtxt(devices / "enobio/recording.easy")
    columns = [(openbci.iloc[:, 22], 250), (emotiv["Timestamp"], 128), (enobio[:, -1], 500)]
    columns += [(muse[start : start + 5000], 256) for start in range(0, 30_000, 2500)]
    for times, rate in [(muse, 256), *columns]:
        clock = timing(times, "timestamp", InputOptions())
        assert (clock.rate, clock.breaks) == (rate, [])
    assert counter_breaks(openbci.iloc[:, 0]) == counter_breaks(emotiv["EEG.Counter"]) == []
    assert fit_clock(np.delete(muse, np.r_[1200:1212, 12_000:12_024])).breaks == [1200, 11_988]
