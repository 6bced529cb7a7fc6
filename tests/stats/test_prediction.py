import numpy as np
import pandas as pd
import pytest
from helpers import corpus_of
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.stats.proportion import proportion_confint
from subject_cohorts import naive_rates, noise_cohort

import eegdask as ed
from eegdask.stats import prediction


def auc(result, model="motifs"):
    return (
        result["prediction"]
        .set_index(["model", "positive", "metric"])
        .loc[model, "A", "auc"]["value"]
    )


def test_a_planted_motif_predicts_and_the_metrics_are_right(client):
    result = ed.cross_validate(corpus_of(noise_cohort(0, planted=6)), n_motifs=5)
    assert auc(result) > 0.85
    by_model = result["prediction_scores"].query("positive == 'A'").groupby("model")
    assert by_model.size().to_dict() == {"motifs": 30, "band power": 30, "confounds": 30}
    for model, scores in by_model:
        truth, called = scores["group"] == "A", scores["probability"] > 0.5
        assert auc(result, model) == pytest.approx(roc_auc_score(truth, scores["probability"]))
        metrics = (
            result["prediction"]
            .set_index(["model", "positive", "metric"])
            .sort_index()
            .loc[model, "A"]
        )
        hits = {"sensitivity": called[truth], "specificity": ~called[~truth]}
        for name, own in (hits | {"ppv": truth[called], "npv": ~truth[~called]}).items():
            interval = proportion_confint(own.sum(), len(own), method="wilson")
            assert metrics.loc[name].tolist() == pytest.approx([own.mean(), *interval], abs=1e-6)


@pytest.mark.slow
def test_the_parts_of_a_large_cohort_do_not_change_the_prediction(monkeypatch):
    corpus = corpus_of(noise_cohort(0, planted=6))
    whole = ed.cross_validate(corpus, ["opm", "ctm"], n_motifs=20)["prediction_scores"]
    monkeypatch.setattr("eegdask.engine.matrix.SUBJECTS_A_PART", 4)
    in_parts = ed.cross_validate(corpus, ["opm", "ctm"], n_motifs=20)["prediction_scores"]
    pd.testing.assert_frame_equal(in_parts, whole)


@pytest.mark.slow
def test_shuffled_labels_predict_at_chance():
    cohort, areas = noise_cohort(0, planted=6, n=20), []
    for seed in range(10):
        groups = np.random.default_rng(seed).permutation(cohort["groups"])
        areas.append(auc(ed.cross_validate(corpus_of(cohort | {"groups": groups}), n_motifs=20)))
    assert np.mean(areas) == pytest.approx(0.5, abs=0.1)  # choosing motifs on all gives about 0.9


@pytest.mark.slow
def test_no_subject_is_on_both_sides_of_a_split():
    cohort = noise_cohort(1)
    # Five people are in both groups, and every person has two recordings there.
    subjects = [f"s{i}" for i in (*range(15), *range(10, 25))]
    again = [np.roll(array, 7, axis=1) for array in cohort["arrays"]]
    doubled = {"arrays": [*cohort["arrays"], *again], "groups": cohort["groups"] * 2}
    before = ed.cross_validate(corpus_of(cohort | doubled | {"subjects": subjects * 2}))[
        "prediction_scores"
    ]
    assert (before.groupby("subject")["fold"].nunique() == 1).all() and before[
        "fold"
    ].nunique() == 5
    # Had a held-out subject any part in training or selection, it would move its fold's scores.
    doubled["arrays"][12] = doubled["arrays"][0][:, ::-1]
    after = ed.cross_validate(corpus_of(cohort | doubled | {"subjects": subjects * 2}))[
        "prediction_scores"
    ]
    fold = before.loc[before["subject"] == "s12", "fold"].iloc[0]
    moved = ~np.isclose(before["probability"], after["probability"], rtol=0, atol=1e-12)
    assert not moved[(before["fold"] == fold) & (before["subject"] != "s12")].any() and moved.any()


def test_motifs_chosen_on_one_cohort_score_another():
    first, second = noise_cohort(0, planted=8), noise_cohort(1, planted=8)
    rates = ed.MotifRates(n_motifs=3).fit(corpus_of(first))
    assert rates.get_feature_names_out()[0] == "Fz opm 2 5 3 1 4"
    chosen = rates.motifs_.assign(length=rates.motifs_["pattern"].str.count(" ") + 1)
    backwards = corpus_of(second).isel(recording=slice(None, None, -1), channel=[1, 0])
    np.testing.assert_allclose(rates.transform(backwards), naive_rates(second, chosen)[::-1])
    with pytest.raises(ed.InputError, match="chosen at 32 Hz"):
        rates.transform(corpus_of(second, sfreq=64))
    model = make_pipeline(ed.MotifRates(n_motifs=2), StandardScaler(), LogisticRegression())
    assert cross_val_score(model, first["arrays"], first["groups"], cv=3).mean() > 0.8


@pytest.mark.slow
def test_the_interval_of_the_auc_covers_chance_where_nothing_predicts():
    labels = np.arange(60) % 2
    subjects = pd.DataFrame({"subject": np.arange(60).astype(str), "group": labels.astype(str)})
    n_covering = 0
    for seed in range(60):
        noise = np.random.default_rng(seed).normal(size=(60, 20))
        sample = prediction.Sample(subjects, labels, prediction.dealt_folds(subjects, 5, seed))
        scores = 0
        for fold in range(5):
            training = sample.folds != fold
            inner = prediction.inner_products(noise, training)
            scores += sample.held_out(prediction.components_of_products(inner, training), fold)[
                :, 1
            ]
        _, low, high = prediction.auc_with_interval(scores[1::2], scores[::2])
        n_covering += low <= 0.5 <= high
    assert n_covering >= 54
