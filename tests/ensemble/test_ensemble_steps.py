"""Each step of the ensemble against an independent calculation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import softmax

from phmclar_sm import PHMCLARProcess
from phmclar_sm._ensemble import stacking, switching
from phmclar_sm._ensemble.chain import LabelChain, fit_chain, label_evidence
from phmclar_sm._ensemble.folds import make_folds
from phmclar_sm._ensemble.rows import HIDDEN, Rows, thin_labelled_rows
from phmclar_sm._ensemble.scores import baselines, score_table
from phmclar_sm._ensemble.windows import window_means

CHAIN = LabelChain(np.array([0.3, 0.7]), np.array([[0.8, 0.2], [0.4, 0.6]]))


def make_rows(labels, offsets=None, values=None):
    labels = np.array(labels)
    values = np.zeros((len(labels), 1)) if values is None else values
    return Rows(values, labels, np.array(offsets or [0, len(labels)]), labels.max() + 1)


def test_the_chain_agrees_with_path_enumeration():
    log_evidence = np.random.default_rng(0).normal(size=(6, 2))
    log_evidence += label_evidence(np.array([-1, -1, 1, -1, -1, -1]), 2)

    def by_enumeration(n_rows):
        totals = np.zeros((n_rows, 2))
        for path in product(range(2), repeat=n_rows):
            prior = CHAIN.initial[path[0]] * CHAIN.transition[path[:-1], path[1:]].prod()
            totals[range(n_rows), path] += prior * np.exp(log_evidence[range(n_rows), path].sum())
        return totals / totals.sum(axis=1, keepdims=True)

    offsets = np.array([0, 6])
    assert_allclose(CHAIN.smooth(log_evidence, offsets), by_enumeration(6))
    filtered = [by_enumeration(n_rows)[-1] for n_rows in range(2, 7)]
    assert_allclose(CHAIN.filter(log_evidence, offsets)[1:], filtered)


def test_the_chain_learns_the_length_and_the_order_of_spells():
    transition = 0.95 * np.eye(3) + 0.05 * np.roll(np.eye(3), 1, axis=1)
    states = PHMCLARProcess(transition, 0, None, 1).simulate(6000, rng=0)["state"].to_numpy(int)
    is_labelled = np.random.default_rng(0).random(6000) < 0.3
    chain = fit_chain(make_rows(np.where(is_labelled, states, HIDDEN)))
    assert_allclose(chain.transition, transition, atol=0.02)


def test_a_folds_stretches_give_what_all_the_rows_would():
    rng = np.random.default_rng(1)
    labels = np.where(rng.random(120) < 0.3, rng.integers(2, size=120), HIDDEN)
    rows = make_rows(labels, [0, 1, 50, 53, 120])
    of_values = rng.normal(size=(120, 2))
    folds = make_folds(rows)
    assert_array_equal(np.sort(np.concatenate([fold.held_out for fold in folds])), rows.labelled)
    for fold, run in product(folds, [CHAIN.smooth, CHAIN.filter]):
        kept = np.where(np.isin(range(120), fold.training), labels, HIDDEN)
        expected = run(of_values + label_evidence(kept, 2), rows.offsets)[fold.held_out]
        evidence = of_values[fold.stretches] + label_evidence(fold.rows_of(rows).labels, 2)
        assert_allclose(run(evidence, fold.offsets)[fold.positions], expected)


def test_folds_keep_short_runs_together_and_cut_long_ones():
    folds = make_folds(make_rows([0, 0, -1, 1, -1, 0, 0, 1, 1, 1, 1, 0]))
    assert [fold.held_out.tolist() for fold in folds] == [[0, 1, 11], [3], [5, 6], [7, 8], [9, 10]]


def test_baselines_and_scores_by_hand():
    rows = make_rows([0, -1, 0, -1, -1, 1, -1, 1, -1, 0], [0, 9, 10])
    guesses = baselines(rows, make_folds(rows))
    assert guesses["nearest label"].argmax(axis=1).tolist() == [0, 0, 1, 1, 0]
    table = score_table(guesses, np.array([0, 0, 1, 1, 0]))
    assert_allclose(table.loc["most common label"], [0.4, 0.5, 0.24])


def test_windows_agree_with_pandas():
    rng = np.random.default_rng(2)
    values = np.where(rng.random((40, 2)) < 0.5, np.nan, rng.normal(size=(40, 2)))
    rows = make_rows([0] * 40, [0, 13, 40], values)
    by_sequence = pd.DataFrame(values).groupby(np.arange(40) >= 13)
    centred = by_sequence.rolling(5, center=True, min_periods=1).mean()
    assert_allclose(window_means(rows, values, 2, 2), centred)
    assert_allclose(window_means(rows, values, 2, 0), by_sequence.rolling(3, min_periods=1).mean())


def test_stacking_maximises_its_objective():
    likelihoods = np.random.default_rng(3).random((3, 50)) * [[1], [0.8], [0.5]]
    prior = np.array([0.2, 0.3, 0.5])

    def loss(logits):
        weights = softmax(logits)
        log_score = np.log(weights @ (likelihoods + stacking._FLOOR)).mean()
        return -20 * log_score - stacking._PRIOR_RUNS * prior @ np.log(weights)

    best = softmax(optimize.minimize(loss, np.zeros(3)).x)
    assert_allclose(stacking.stack(likelihoods, 20, prior), best, atol=1e-4)


def test_a_switching_member_maximises_the_penalised_t_likelihood(monkeypatch):
    monkeypatch.setattr(switching, "_MIN_GAIN", 1e-12)
    monkeypatch.setattr(switching, "_MAX_EM_STEPS", 100)
    rng = np.random.default_rng(4)
    y = rng.standard_t(4, 90) + 2 * (np.arange(90) % 2)
    rows = make_rows(np.where(np.arange(90) < 20, np.arange(90) % 2, HIDDEN), values=y[:, None])
    member = switching.Switching()
    design = member.design(rows)
    log_evidence = member.fit(rows, design, rows.labelled).log_evidence(design)

    for label in range(2):
        weights = (rows.labels == label) + 1 / 90  # the prior is worth one row of the whole sample

        def log_density(point):
            return stats.t.logpdf(y, 4, point[0], np.exp(point[1]))

        best = optimize.minimize(lambda point, w=weights: -w @ log_density(point), [0, 0]).x
        assert_allclose(log_evidence[:, label], log_density(best), atol=1e-3)


@pytest.mark.parametrize(("most", "expected"), [(100, [90, 10, 1]), (18, [18, 2, 1])])
def test_thinning_keeps_every_label_and_their_shares(most, expected):
    rows = make_rows([0] * 90 + [1] * 10 + [2])
    assert (
        np.bincount(rows.labels[thin_labelled_rows(rows, rows.labelled, most)]).tolist() == expected
    )
