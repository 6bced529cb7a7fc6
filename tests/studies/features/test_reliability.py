"""The intraclass correlation, and measures over time."""

import numpy as np
import pandas as pd
import pingouin
import pytest

import eegdask as ed


def visits(n=12, k=3):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"subject": np.repeat(np.arange(n), k), "visit": np.tile(np.arange(k), n)})
    table["steady"] = (
        np.repeat(rng.normal(size=n), k) + 0.4 * rng.normal(size=n * k) + table["visit"] / 3
    )
    return table.assign(noise=rng.normal(size=n * k))


@pytest.mark.parametrize(("kind", "row"), [("oneway", 0), ("agreement", 1), ("consistency", 2)])
@pytest.mark.parametrize("k", [2, 4])
def test_the_icc_equals_pingouins(kind, row, k, monkeypatch):
    monkeypatch.setattr(pingouin, "options", {})
    monkeypatch.setattr(pingouin.utils, "options", {"round": None})
    table = visits(k=k)
    ours = ed.reliability(table, session="visit", kind=kind).set_index("measure")
    for name in ("steady", "noise"):
        theirs = pingouin.intraclass_corr(table, "subject", "visit", name).iloc[row]
        expected = [theirs["ICC"], *theirs.filter(like="CI9").iloc[0]]
        np.testing.assert_allclose(
            ours.loc[name, ["icc", "icc_low", "icc_high"]].astype(float), expected
        )


def test_those_who_lack_a_session_are_named_and_one_session_is_refused():
    table = visits()
    with pytest.warns(ed.AnalysisWarning, match="lack a session: 0"):
        lacking = ed.reliability(table[1:], session="visit")
    pd.testing.assert_frame_equal(lacking, ed.reliability(table[3:], session="visit"))
    with pytest.raises(ed.InputError, match="needs two sessions"):
        ed.reliability(table[::3], session="visit")
    with pytest.raises(ed.InputError, match="no column 'session'"):
        ed.reliability(table[::3])


def test_each_persons_own_alpha_repeats():
    halves = [
        np.split(ed.simulate_eeg(["O1", "O2"], seconds=60, seed=seed), 2, 1) for seed in range(10)
    ]
    arrays = [half for pair in halves for half in pair]
    labels = {"subjects": np.repeat(range(10), 2), "covariates": {"session": ["a", "b"] * 10}}
    features = ed.extract_features(ed.from_arrays(arrays, sfreq=128, **labels))
    table = ed.reliability(features["peak_frequency"])
    assert table["channel"].tolist() == ["ch1", "ch2"] and table["icc"].min() > 0.7


@pytest.mark.parametrize("conditions", [{}, {"W": "W", "N3": "N3"}])
def test_a_measure_is_drawn_under_the_hypnogram(tmp_path, conditions):
    signal = ed.simulate_eeg(["Cz"], seconds=60)
    signal[:, 20 * 128 : 50 * 128] += 80 * np.sin(np.arange(30 * 128) * 2 * np.pi * 2 / 128)
    np.save(tmp_path / "night.npy", signal)
    (tmp_path / "night.txt").write_text("W\nW\nN3\nN3\nN3\nW\n")
    settings = {"input.sfreq": 128, "input.events": "{stem}.txt", "input.event_seconds": 10}
    settings |= {
        "input.conditions": conditions,
        "features.epoch": 10,
        "features.kinds": ["band_power"],
    }
    results = ed.run("features", data=tmp_path, out=tmp_path / "out", settings=settings)
    assert len(results["features"]) == 6
    stages, delta = ed.figures.feature_courses(results, "band_power_delta").axes
    assert [label.get_text() for label in stages.get_yticklabels()] == ["W", "N3"]
    assert (delta.lines[0].get_ydata() > 1000).tolist() == [False] * 2 + [True] * 3 + [False]
    assert "feature_courses_0" in (tmp_path / "out/figures/index.json").read_text()
