"""One random cohort gives the same people, pairing and p, however it comes in."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from writers import raw_of

import eegdask as ed

CHANNELS = ["C3", "Cz", "T7", "O1", "Fp1"]
SPELLINGS = [
    CHANNELS,
    ["EEG C3-REF", "EEG CZ-REF", "EEG T3-REF", "EEG O1-REF", "EEG FP1-REF"],
    ["c3.", "CZ", "t7", "O1..", "FP1"],
]
# The groups, and whether a number in both is one person.
DESIGNS = [(("patients", "controls"), False), (("before", "after"), True), (("ADHD", "TD"), False)]
PERMUTED = {"n_permutations": 99}


def random_cohort(rng, groups):
    """A row for each recording. Some people have two sessions, and one was saved twice."""
    sizes = rng.integers(5, 9, 2)
    rows = [
        (f"s{number}", group, session)
        for group, size in zip(groups, sizes, strict=True)
        for number in range(1, size + 1)
        for session in "ab"[: 1 + (number == 2)]
    ]
    table = pd.DataFrame(rows, columns=["subject", "group", "session"])
    table["signal"] = [rng.normal(0, 20, (5, rng.integers(500, 700))).astype("f4") for _ in rows]
    return pd.concat([table, table[-1:].assign(subject="s99")], ignore_index=True), sizes


def shuffled(table, rng):
    return table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]


def corpora(table, rng, folder):
    def in_any_order():
        order = rng.permutation(5)
        rows = shuffled(table, rng)
        names = np.array(SPELLINGS[rng.integers(3)])[order].tolist()
        labels = {"subjects": rows["subject"], "groups": rows["group"]}
        labels["covariates"] = shuffled(table[["session"]], rng)
        return [signal[order] for signal in rows["signal"]], names, labels

    arrays, names, labels = in_any_order()
    yield ed.from_arrays(arrays, sfreq=128, channels=names, **labels)
    arrays, names, labels = in_any_order()
    yield ed.from_mne([raw_of(array.astype(float), names) for array in arrays], **labels)

    files = []
    for number, row in enumerate(shuffled(table, rng).itertuples()):
        order = rng.permutation(5)
        columns = pd.DataFrame(row.signal[order].T, columns=np.array(SPELLINGS[number % 3])[order])
        for name in (f"nested/{row.group}/{row.subject}_{row.session}.csv", f"flat/{number}.csv"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            columns.astype(float).to_csv(folder / name, index=False)
        files.append((f"{number}.csv", row.subject, row.group, row.session))
    pattern = "{group}/{subject}_{session}"
    yield ed.ingest(folder / "nested", folder / "a", sfreq=128, name_pattern=pattern)
    people = pd.DataFrame(files, columns=["file", "subject", "group", "session"])
    shuffled(people, rng).to_csv(folder / "people.csv", index=False)
    yield ed.ingest(folder / "flat", folder / "b", sfreq=128, participants=folder / "people.csv")


def tables(table, rng, folder):
    """Of each recording's alpha power, under the names that the user gave."""
    powers = [
        alpha_of(ed.from_arrays([signal], sfreq=128, channels=CHANNELS)).to_numpy()[0]
        for signal in table["signal"]
    ]
    labels = ["subject", "group", "session"]
    wide = table[labels].join(pd.DataFrame(powers, columns=SPELLINGS[rng.integers(3)], dtype=float))
    long = wide.melt(labels, var_name="channel")
    yield shuffled(wide, rng)
    yield shuffled(long, rng)
    yield shuffled(wide, rng).to_xarray().set_coords(labels).to_dataarray("channel")
    shuffled(long, rng).to_csv(folder / "measures.csv", sep=";", decimal=",", index=False)
    yield folder / "measures.csv"


def alpha_of(corpus):
    return ed.extract_features(corpus, kinds="band_power")["band_power"].sel(band="alpha")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_people_pairing_and_p_are_the_same(seed, tmp_path):
    rng = np.random.default_rng(seed)
    groups, is_paired = DESIGNS[seed % 3]
    table, sizes = random_cohort(rng, groups)
    signals = list(corpora(table, rng, tmp_path))
    outcomes = [
        ed.compare(data, **PERMUTED)
        for data in (*map(alpha_of, signals), *tables(table, rng, tmp_path))
    ]
    people = {
        (f"s{number}" if is_paired else f"{group}/s{number}", group)
        for group, size in zip(groups, sizes, strict=True)
        for number in range(1, size + 1)
    }
    n_tested = [min(sizes)] * 2 if is_paired else sorted(sizes)
    numbers = ["t", "p", "p_fwer", "q", "p_cluster"]
    first = outcomes[0]["tests"].set_index("channel").loc[CHANNELS, numbers]
    for results in outcomes:
        groups = results.record["corpus"]["groups"]
        assert {name: group["subjects"] for name, group in groups.items()} == Counter(
            g for _, g in people
        )
        assert results.record["corpus"]["subjects"] == len({name for name, _ in people})
        tests = results["tests"].set_index("channel").loc[CHANNELS]
        assert set(tests["design"]) == {"paired" if is_paired else "groups"}
        assert sorted(tests[["n_a", "n_b"]].iloc[0]) == n_tested
        np.testing.assert_allclose(tests[numbers], first, rtol=1e-4)
        assert results["overall_tests"]["p"].item() == outcomes[0]["overall_tests"]["p"].item()
    answers = [ed.discover(corpus, **PERMUTED)["overall_tests"]["p"].tolist() for corpus in signals]
    assert answers == answers[:1] * 4
