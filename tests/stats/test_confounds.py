from functools import partial

import changes
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.stats.contingency_tables import StratifiedTable

import eegdask as ed
from eegdask.cleaning.batches import find_batches
from eegdask.corpus.spectra import mean_spectrum
from eegdask.corpus.store import logs
from eegdask.corpus.trace import Trace
from eegdask.formats.brainvision_text import Header, amplifier_filters
from eegdask.formats.common.stated_filters import in_prefiltering
from eegdask.stats.audit import within_blocks


def test_spectra_agree_with_scipy():
    data = np.random.default_rng(0).normal(5, 3, (2, 2000))
    hz, density = mean_spectrum(Trace.of(data), 100)
    expected = signal.welch(data, 100, nperseg=200, noverlap=0)
    np.testing.assert_allclose(hz, expected[0])
    np.testing.assert_allclose(density, expected[1], rtol=1e-5)


def hum(hz):
    return lambda x: x + 5 * np.sin(2 * np.pi * hz * np.arange(x.shape[1]) / 128)


@pytest.mark.parametrize(
    ("confound", "change"),
    [
        ("duration", lambda x: np.where(np.arange(x.shape[1]) < 600, np.nan, x)),
        ("line_noise", hum(50)),
        ("line_noise", hum(60)),
        ("ties", np.round),
        ("amplitude", lambda x: 2 * x),
        ("flat_channels", lambda x: x * [[0], [1], [1]]),
        ("missing_channels", lambda x: x * [[np.nan], [1], [1]]),
    ],
)
def test_each_planted_confound_is_flagged(confound, change):
    rng = np.random.default_rng(0)
    arrays = [10 * rng.normal(size=(3, rng.integers(1500, 2000))) for _ in range(10)]
    groups = ["A"] * 10 + ["B"] * 10
    others = [-array for array in arrays]  # alike in every confound, but no copies
    for second, flagged in ((others, False), (list(map(change, others)), True)):
        tests = ed.audit_confounds(ed.from_arrays(arrays + second, sfreq=128, groups=groups))[
            "confounds"
        ]
        assert (
            tests.set_index("confound").loc[confound, "flagged"]
            == tests["flagged"].any()
            == flagged
        )


def test_participant_columns_are_compared_over_subjects(client):
    age, sex = np.arange(12.0), list("FFFFFMFMMMMM")
    age[0] = np.nan
    corpus = ed.from_arrays(
        np.random.default_rng(0).random((24, 1, 300)),
        sfreq=32,
        subjects=list(range(12)) * 2,
        groups=list("AAAAAABBBBBB") * 2,
        covariates={"age": np.tile(age, 2), "sex": sex * 2},
    )
    results = ed.audit_confounds(corpus)
    tests, values = results["confounds"], results["confound_values"]
    p = tests.set_index("confound")["p"]
    assert p["age"] == pytest.approx(stats.mannwhitneyu(age[1:6], age[6:]).pvalue)
    assert p["sex"] == pytest.approx(stats.fisher_exact([[5, 1], [1, 5]]).pvalue)
    assert np.isnan(p["line_noise"]) and values["duration"].tolist() == [600 / 32] * 12


def people(n=24, channels=("Fp1", "Fp2", "T7", "O1")):
    return [ed.simulate_eeg(channels, seconds=30, seed=seed) for seed in range(n)], list(channels)


@pytest.mark.parametrize(
    ("confound", "change"),
    [
        ("blinks", partial(changes.blinks, size=8, a_minute=15)),
        ("muscle", partial(changes.muscle, size=1, a_minute=10)),
        ("high_pass", partial(changes.high_pass, hz=1, order=1)),
        ("low_pass", partial(changes.low_pass, hz=35, order=4)),
        ("batch", partial(changes.low_pass, hz=30, order=4)),
    ],
)
def test_how_a_recording_was_made_is_flagged(confound, change):
    arrays, channels = people()
    rng = np.random.default_rng(0)
    changed = [change(rng, array, channels, 128) for array in arrays[:10]]
    for first, flagged in ((arrays[:10], False), (changed, True)):
        groups = ["A"] * 10 + ["B"] * 14
        corpus = ed.from_arrays(first + arrays[10:], sfreq=128, channels=channels, groups=groups)
        audit = ed.audit_confounds(corpus)
        assert (audit["confounds"].set_index("confound").loc[confound, "p"] < 0.002) == flagged
    (lines,) = ed.figures.recording_spectra(audit).axes[0].collections
    assert len(lines.get_segments()) == 24 and len(np.unique(lines.get_colors(), axis=0)) == 2


def test_batches_are_found_without_the_labels():
    rng = np.random.default_rng(0)
    kinds = rng.permutation(np.repeat([0, 1, 2], [30, 20, 10]))
    bends = np.array([200, 38, 28])[kinds, None]
    spectra = rng.normal(size=(60, 58)) - 10 * np.log10(1 + (np.arange(1, 59) / bends) ** 8)
    spectra[0] = np.nan
    found = find_batches(spectra + rng.normal(0, 5, (60, 1)))
    assert pd.isna(found[0]) and found[1:].tolist() == [f"batch {kind + 1}" for kind in kinds[1:]]


def test_tests_within_persons_and_strata_agree_with_the_textbook_ones():
    rng = np.random.default_rng(0)
    values = pd.Series(np.tile(10 * rng.normal(size=20), 2) + rng.normal(size=40))
    groups, persons = pd.Series(np.repeat(["A", "B"], 20)), pd.Series(np.tile(range(20), 2))
    expected = stats.wilcoxon(values[:20], values[20:], method="asymptotic").pvalue
    assert within_blocks(values, groups, persons)[1] == pytest.approx(expected, abs=0.02)
    levels, sites = pd.Series(rng.choice(["x", "y"], 40)), persons % 3
    tables = [pd.crosstab(groups[sites == at], levels[sites == at]).to_numpy() for at in range(3)]
    expected = StratifiedTable(tables).test_null_odds().pvalue
    assert within_blocks(levels, groups, sites)[1] == pytest.approx(expected)


def test_the_audit_respects_pairing_and_keeps_a_participant_column_of_its_own_name():
    arrays, channels = people(12)
    arrays = [
        array * gain
        for gain in (1, 1.05)
        for array in arrays * np.geomspace(1, 9, 12)[:, None, None]
    ]
    options = {"sfreq": 128, "channels": channels, "groups": np.repeat(["A", "B"], 12)}
    for subjects, flagged in ((None, False), (list(range(12)) * 2, True)):
        corpus = ed.from_arrays(
            arrays, subjects=subjects, covariates={"batch": [7] * 24}, **options
        )
        audit = ed.audit_confounds(corpus)
        assert audit["confounds"].set_index("confound").loc["amplitude", "flagged"] == flagged
    assert set(audit["confound_values"]["batch"]) == {7}
    assert "batch_measured" in audit["confound_values"]


def test_filters_that_the_headers_state_are_flagged(outside_data, tmp_path):
    source = outside_data / "data/faults/stated-filters"
    with pytest.warns(ed.AnalysisWarning, match="differ in low pass"):
        corpus = ed.ingest(source, tmp_path / "store")
    row = ed.audit_confounds(corpus)["confounds"].set_index("confound").loc["low_pass"]
    assert row["flagged"] and row["by_group"].startswith("A: 100% 30 Hz, 0% 70 Hz")


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("HP:0.1Hz LP:75Hz N:50Hz", (0.1, 75)),
        ("HP: DC; LP: 417 Hz", (0, 417)),
        ("HPF=0,53 LPF=1.2kHz", (0.53, 1200)),
        ("HP:0.3s", (0.531, None)),
        ("No filtering", (None, None)),
    ],
)
def test_the_prefiltering_field_is_read(text, edges):
    assert in_prefiltering(text) == edges


@pytest.mark.parametrize(
    ("file", "edges"),
    [("arithmetic/Subject00_1.edf", (0.5, 45)), ("formats/test_NO.vhdr", (None, None))],
)
def test_real_headers_give_their_filters(outside_data, tmp_path, file, edges):
    (log,) = logs(ed.ingest(outside_data / "data" / file, tmp_path / "store"))
    assert (log.get("high_pass"), log.get("low_pass")) == edges


def test_the_amplifier_table_of_brainvision_is_read(tmp_path):
    (tmp_path / "a.vhdr").write_text(
        "[Comment]\n#     Name      Phys. Chn.    Resolution / Unit   Low Cutoff [s]   "
        "High Cutoff [Hz]   Notch [Hz]\n1     Fp1         1                0.1 µV             10"
        "              250              Off\n2     Fp2         2                0.1 µV            "
        " DC              1000              Off\n"
    )
    header = Header(str(tmp_path / "a.vhdr"), None)
    assert amplifier_filters(header) == {0: (0.0159, 250), 1: (0, 1000)}
