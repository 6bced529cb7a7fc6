import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import RULES, corpus_of, random_cohort
from hypothesis import given
from hypothesis import strategies as st

import eegdask as ed
from eegdask.engine.encoding import rolling_codes

SERIES = st.lists(st.sampled_from([0, 1, 2, 3, 3 + 1e-12, -7.5, np.nan]), max_size=50)


def test_worked_encodings():
    assert ed.encode([30, 10, 40, 20]).tolist() == ["3 1 4 2"]
    assert ed.encode([2, 2, 1, 3]).tolist() == ["2 2 1 3"]
    assert ed.encode([2, 2, 1, 3], ties="position").tolist() == ["2 3 1 4"]
    assert ed.encode([30, 10, 40, 20], encoding="ctm").tolist() == ["0 0 1 2"]


def expected_patterns(series, length, encoding, ties):
    found = {i: oracle.pattern(w, encoding, ties) for i, w in oracle.windows(series, length)}
    return [oracle.text(found.get(i, ())) for i in range(len(series) - length + 1)]


@pytest.mark.parametrize(("encoding", "ties"), RULES)
@given(series=SERIES, length=st.integers(2, 9))
def test_encode_equals_the_oracle(encoding, ties, series, length):
    got = ed.encode(np.array(series, float), length, encoding, ties=ties)
    assert got.tolist() == expected_patterns(series, length, encoding, ties)


@pytest.mark.parametrize(("encoding", "ties"), RULES)
def test_codes_are_equal_exactly_when_patterns_are(encoding, ties):
    rng = np.random.default_rng(0)
    series = np.concatenate([np.arange(30), np.tile(rng.integers(0, 6, 700), 4)]).astype("f4")
    series[rng.integers(30, len(series), 20)] = np.nan
    lengths = [5, 2, 17 if (encoding, ties) == ("opm", "exact") else 20]
    for length, codes in zip(
        lengths, rolling_codes(series, lengths, encoding, ties=ties), strict=True
    ):
        patterns = expected_patterns(series, length, encoding, ties) + [""] * (length - 1)
        pairs = set(zip(codes.tolist(), patterns, strict=True))
        assert len(pairs) == len(set(patterns)) == len(set(codes))
        assert all((code < 0) == (pattern == "") for code, pattern in pairs)
    with pytest.raises(ed.InputError, match="samples"):
        rolling_codes(series, [lengths[-1] + 1], encoding, ties=ties)


@pytest.mark.parametrize("ties", ["exact", "position"])
def test_count_and_find_on_another_corpus(client, monkeypatch, ties):
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 2000)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.held_values", 1500)
    first = corpus_of(random_cohort(0))
    motifs = pd.concat([ed.mine(first, e, ties=ties).compute() for e in ("opm", "ctm")])
    motifs = motifs.drop_duplicates(["channel", "encoding", "pattern"]).sample(25, random_state=0)
    cohort = random_cohort(1, 8) | {"subjects": list("ababcdef")}
    cohort["arrays"][0][:, 50] = cohort["arrays"][7][1] = np.nan
    corpus = corpus_of(cohort)

    counts = ed.count(corpus, motifs, ties=ties).compute()
    hits = []
    for column, motif in enumerate(motifs.itertuples()):
        occurrences, windows = dict.fromkeys("abcdef", 0), dict.fromkeys("abcdef", 0)
        for number, (array, subject) in enumerate(
            zip(cohort["arrays"], cohort["subjects"], strict=True)
        ):
            series = array[cohort["channels"].index(motif.channel)]
            for start, window in oracle.windows(series, motif.length):
                windows[subject] += 1
                if oracle.text(oracle.pattern(window, motif.encoding, ties)) == motif.pattern:
                    occurrences[subject] += 1
                    hits.append((str(number), motif.channel, motif.pattern, start, start / 32))
        assert counts["occurrences"][:, column].to_series().to_dict() == occurrences
        assert counts["windows"][:, column].to_series().to_dict() == windows
    assert (counts["rate"].isnull() == (counts["windows"] == 0)).all()
    found = ed.find(corpus, motifs, ties=ties).compute()
    got = found[["recording", "channel", "pattern", "sample", "onset"]].itertuples(index=False)
    assert sorted(map(tuple, got)) == sorted(hits)


@pytest.mark.parametrize(
    ("motif", "message"),
    [
        ({"channel": "Fzz", "pattern": "1 2 3"}, "Did you mean 'Fz'"),
        ({"channel": "Fz", "pattern": "0 2 1"}, "dense ranks"),
        ({"channel": "Fz", "pattern": "1,2"}, "not a pattern"),
        ({"channel": "Fz", "pattern": "0 0 2", "encoding": "ctm"}, "parent distances"),
        ({"pattern": "1 2 3"}, "no column channel"),
    ],
)
def test_wrong_motifs_are_refused(motif, message):
    with pytest.raises(ed.InputError, match=message):
        ed.count(corpus_of(random_cohort()), motif)
