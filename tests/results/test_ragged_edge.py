"""At a ragged edge, every result about the regimes uses all that is published."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from vector_oracle import random_system

from phmclar_sm import PHMCLARModel, PHMCLARProcess

KINDS = "predicted", "filtered", "smoothed"
PROCESS = PHMCLARProcess(
    [[0.9, 0.1], [0.2, 0.8]], [[1, 1], [-1, -1]], np.full((2, 1, 2, 2), 0.2), [np.eye(2)] * 2
)


def ragged_case(seed, rows=4):
    form = "mean" if seed % 2 else "intercept"
    case = random_system(seed, rows=rows, p=1 + seed % 3 // 2, student=False, form=form)
    case.y[-3:, -1] = np.nan
    return case


def probabilities(res, kind):
    return getattr(res, f"{kind}_marginal_probabilities")


@pytest.mark.parametrize("seed", range(8))
def test_against_every_path(seed):
    case = ragged_case(seed)
    res = case.model().smooth(case.process)
    paths, shares, _, _ = case.given_all(0)
    in_regime = np.eye(case.k)[paths[:, case.p :]]
    assert_allclose(probabilities(res, "smoothed"), np.tensordot(shares, in_regime, 1), atol=1e-10)
    pairs = np.einsum("n,nti,ntj->ijt", shares, in_regime[:, 1:], in_regime[:, :-1])
    assert_allclose(res.smoothed_joint_probabilities[..., 1:], pairs, atol=1e-10)
    assert list(res.viterbi()) == list(paths[shares.argmax(), case.p :])
    for row in range(len(case.y) - 1, case.p, -1):
        case.y, case.labels = case.y[: row + 1], case.labels[: row + 1]
        assert_allclose(probabilities(res, "filtered").loc[row], case.law(0)[2][-1], atol=1e-10)
        case.y, case.labels = case.y[:row], case.labels[:row]
        assert_allclose(probabilities(res, "predicted").loc[row], case.law(1)[2][-1], atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n_new", [1, 3, 5])
def test_append_and_extend_agree_with_the_nowcast(seed, n_new):
    case = ragged_case(seed, rows=8)
    whole = case.model().smooth(case.process)
    rows = slice(len(case.y) - n_new, len(case.y))
    first = case.model(rows.start).smooth(case.process)
    new = {"endog": case.y[rows], "states": case.labels[rows], **case.columns(rows)}
    for res in first.append(**new), first.extend(**new):
        for kind in KINDS:
            assert_allclose(probabilities(res, kind)[-n_new:], probabilities(whole, kind)[-n_new:])
        assert_allclose(
            res.smoothed_joint_probabilities[..., -n_new:],
            whole.smoothed_joint_probabilities[..., -n_new:],
            atol=1e-12,
        )
        now = res.nowcast().regime_probabilities
        assert_allclose(probabilities(res, "smoothed")[-n_new:][-3:], now[-n_new:])
        assert len(res.viterbi()) == len(probabilities(res, "smoothed"))


def test_each_sequence_of_a_panel_has_its_own_edge():
    y = PROCESS.simulate(10, 4, rng=0)[["y1", "y2"]]
    for sequence, first_missing in (0, 8), (2, 9), (3, 10):
        y.loc[(sequence, first_missing) : (sequence, 10), "y2"] = np.nan
    res = PHMCLARModel(y, 2).smooth(PROCESS)
    for sequence in range(4):
        alone = PHMCLARModel(y.loc[sequence], 2).smooth(PROCESS)
        for kind in KINDS:
            assert_allclose(probabilities(res, kind).loc[sequence], probabilities(alone, kind))
        assert list(res.viterbi().loc[sequence]) == list(alone.viterbi())


def test_a_long_edge_agrees_with_the_nowcast_the_forecast_and_time_to():
    y = PROCESS.simulate(60, rng=0)[["y1", "y2"]]
    y.iloc[-40:, 1] = np.nan
    res = PHMCLARModel(y, 2).smooth(PROCESS)
    now = res.nowcast().regime_probabilities
    assert_allclose(probabilities(res, "smoothed")[-40:], now, atol=1e-12)
    assert_allclose(res.time_to(1, within=0)["probability"].iloc[-1], now[1].iloc[-1])
    ahead = res.get_forecast().regime_probabilities.iloc[0]
    assert_allclose(probabilities(res, "filtered").iloc[-1] @ PROCESS.transition, ahead, atol=1e-6)


def test_published_series_add_to_the_degrees_of_freedom():
    df, cov = 3, 0.5 * np.eye(4) + 0.5
    process = PHMCLARProcess([[1]], np.zeros((1, 4)), None, cov[None], df=df)
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 4)))
    for row, n_missing in (6, 1), (7, 3), (8, 4):
        y.iloc[row, :n_missing] = np.nan
    now = PHMCLARModel(y, 1, 0, dist="t").smooth(process).nowcast().summary_frame()
    more = df + np.array([3, 1, 0])
    scale = now["mean_se"] * np.sqrt((more - 2) / more)
    assert_allclose(now["mean_ci_upper"], stats.t.ppf(0.975, more, now["mean"], scale))
