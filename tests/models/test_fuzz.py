"""Any input ends in sound results or in our own error.

Set PHMCLAR_CASES=5000 for the long run; with -s it prints how the cases ended.
"""

import json
import os
import pickle
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import random_case
from statsmodels.tools.sm_exceptions import ModelWarning
from vector_oracle import random_system

from phmclar_sm import PHMCLARModel, PHMCLARProcess

CASES = int(os.environ.get("PHMCLAR_CASES", "60"))
SEEDS = st.integers(0, 2**32)


@contextmanager
def sound_or_refused(outcomes):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ModelWarning)
        try:
            yield
            outcomes["sound"] += 1
        except (ValueError, TypeError) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if "phmclar_sm" not in frame.filename or not frame.line.startswith("raise"):
                raise
            outcomes["refused"] += 1


def pick(rng, *options):
    """The first option most of the time, else any."""
    return options[0 if rng.random() < 0.5 else rng.integers(len(options))]


def series(rng, n):
    y = rng.normal(size=n) + 3 * (np.arange(n) // 12 % 2)
    y = pick(
        rng,
        y,
        y.cumsum(),
        y.round(),
        np.maximum(y, 0),
        y**9,
        np.sign(y),
        1.1 ** np.arange(n) + y,
        0 * y,
    )
    if rng.random() < 0.15:
        y[rng.integers(n)] = pick(rng, 50, -1e6, 1e12, np.inf)
    if rng.random() < 0.15:
        y[rng.integers(n) :][:30] = 2
    y = y * pick(rng, 1, 1e-8, 1e8, 1e-50) + pick(rng, 0, 0, 0, 1e8)
    y[rng.random(n) < pick(rng, 0, 0.02, 0.3)] = np.nan
    return y


def index(rng, n):
    days = pd.bdate_range("2020-01-01", periods=2 * n)
    times = pick(
        rng,
        pd.RangeIndex(n),
        pd.period_range("2000Q1", periods=n, freq="Q"),
        pd.date_range(
            "2021-03-20",
            periods=n,
            freq=pick(rng, "D", "h", "ME", "W"),
            tz=pick(rng, None, "Europe/London"),
        ),
        days[rng.random(2 * n).argsort() < 1.9 * n][:n],
        days[np.sort(rng.choice(2 * n, n, replace=False))].strftime("%Y-%m-%d"),
        pd.Index(np.arange(n) + 1900),
    )
    return pick(rng, times, times[::-1], times[rng.permutation(n)])


def labels(rng, n, k):
    codes = pick(rng, np.arange(n) // 12 % k, rng.integers(k, size=n), np.arange(n) * k // n)
    shown = rng.random(n) < pick(rng, 0.2, 0.02, 1)
    return pick(
        rng,
        None,
        np.where(shown, codes, np.nan),
        pd.Categorical.from_codes(np.where(shown, codes, -1), list("abcd")[:k]),
        [{int(c), 0} if s else None for c, s in zip(codes, shown)],
        rng.random((n, k)) ** 20,
    )


def run_case(seed):
    rng = np.random.default_rng(seed)
    n, k = int(pick(rng, 90, 1, 4, 25, 250)), int(pick(rng, 2, 1, 3, 4))
    y = pd.Series(series(rng, n), index(rng, n)).astype(
        pick(rng, "float64", "Float64", "object", "double[pyarrow]")
    )
    if rng.random() < 0.3:
        y = pd.DataFrame({"a": y.to_numpy(), "b": series(rng, n)}, y.index)
    x = rng.normal(size=(n + 3, 2)) * pick(rng, 1, 1e6)
    x[:, 1] = pick(
        rng, x[:, 1], x[:, 0] * (1 + 1e-7 * x[:, 1] / x[:, 1].std()), np.arange(n + 3) == 9
    )
    columns = {
        "exog": pick(rng, None, None, x),
        "exog_tvtp": pick(rng, None, None, np.column_stack([np.ones(n + 3), x[:, 1]])),
    }
    columns = {name: values for name, values in columns.items() if values is not None}
    groups = pick(rng, None, None, rng.integers(3, size=n), np.arange(n) // 30)
    model = PHMCLARModel(
        y,
        k,
        int(pick(rng, 1, 0, 2, 5 if k < 3 else 3)),
        states=labels(rng, n, k),
        groups=groups,
        trend=pick(rng, "c", "n", "t", "ct"),
        initial=pick(rng, "auto", "estimated", "stationary", np.eye(k)[0]),
        missing=pick(rng, "skip", "drop", "skip", "raise"),
        label_error=pick(rng, 0, 0, 0, 0.1, "estimate"),
        dist=pick(rng, "normal", "t"),
        form=pick(rng, "intercept", "mean"),
        labelling=pick(rng, "random", "random", "selective"),
        cross_lags=pick(rng, True, False),
        correlated=pick(rng, True, False),
        allowed_transitions=pick(rng, None, None, "left-to-right", rng.random((k, k)) < 0.7),
        **{
            f"switching_{name}": pick(rng, True, False)
            for name in ("trend", "ar", "exog", "variance")
        },
        **{name: values[:n] for name, values in columns.items()},
    )
    cov_type = pick(rng, "approx", "opg", "robust")
    fixed = (
        {str(rng.choice(model.param_names)): pick(rng, 0.5, 0, 1, 3)} if rng.random() < 0.15 else {}
    )
    res = model.fit_constrained(
        fixed,
        series_weight=0.1 if rng.random() < 0.03 else 1,
        sort_by=pick(rng, "mean", "mean", "mean", "variance"),
        method=pick(rng, "auto", "em", "bfgs", "lbfgs"),
        search_reps=8,
        maxiter=60,
        cov_type=cov_type,
    )
    assert np.isfinite([res.llf, res.llf_conditional, *res.params]).all()
    assert "Log Likelihood" in pickle.loads(pickle.dumps(res)).summary().as_html()
    forecast = res.get_forecast(
        3, index=range(3), **{name: values[n:] for name, values in columns.items()}
    )
    assert np.isfinite(forecast.predicted_mean).all(axis=None)
    assert np.isfinite(res.nowcast().conf_int()).all(axis=None)
    assert len(res.regime_summary()) == k
    if "exog_tvtp" not in columns:
        assert (res.time_to(model.regimes[-1], within=2) >= 0).all(axis=None)
        assert np.isfinite(res.impulse_responses(2, regime=model.regimes[0])).all(axis=None)
    overflows = np.isinf(forecast.se_mean).to_numpy().reshape(len(forecast.se_mean), -1)
    assert (np.isfinite(forecast.conf_int()) != np.tile(overflows, 2)).all(axis=None)
    assert res.viterbi().notna().all()
    assert pd.DataFrame(res.quantile_resid).notna().any(axis=1).sum() == res.nobs
    assert PHMCLARProcess.from_json(res.process.to_json()).regimes == model.regimes
    for table in (
        res.smoothed_marginal_probabilities,
        res.filtered_marginal_probabilities,
        forecast.regime_probabilities,
        res.transition_matrix,
    ):
        assert (table >= 0).all(axis=None)
        assert_allclose(table.sum(axis=1), 1)


def damaged(rng, text):
    state = json.loads(text)
    holder, key = state, str(rng.choice(list(state)))
    while isinstance(holder[key], list) and holder[key] and rng.random() < 0.6:
        holder, key = holder[key], rng.integers(len(holder[key]))
    junk = [
        None,
        -1,
        0,
        1e308,
        10**400,
        float("nan"),
        "",
        "1",
        True,
        [],
        {},
        [[]],
        [1, [2]],
        {"tuple": [1]},
        0.5,
    ]
    how, at = rng.integers(5), rng.integers(len(text))
    if how == 0:
        return text[:at]
    if how == 1:
        return text[:at] + rng.choice(list('0-e[]{}",.x')) + text[at + 1 :]
    if how == 2:
        del holder[key]
    else:
        holder[key] = junk[rng.integers(len(junk))]
    return json.dumps(state)


def run_json(seed):
    rng = np.random.default_rng(seed)
    case = (
        random_system(seed % 40, form=pick(rng, "mean", "intercept"))
        if seed % 3 == 0
        else random_case(seed % 40)
    )
    process = PHMCLARProcess.from_json(damaged(rng, case.process.to_json()))
    assert PHMCLARProcess.from_json(process.to_json()).to_json() == process.to_json()
    columns = {"exog": process.exog_coefs, "exog_tvtp": process.transition_coefs}
    data = process.simulate(
        5,
        rng=0,
        **{
            name: np.ones((5 + process.ar.shape[1], c.shape[-1]))
            for name, c in columns.items()
            if c is not None and c.size
        },
    )
    assert np.isfinite(data[process.names]).all(axis=None)


def explore(run):
    outcomes = Counter()

    @settings(max_examples=CASES)
    @given(SEEDS)
    def check(seed):
        with sound_or_refused(outcomes):
            run(seed)

    check()
    print(run.__name__, dict(outcomes))
    return outcomes


def test_data_and_options():
    outcomes = explore(run_case)
    assert outcomes["sound"] > CASES / 5


def test_damaged_process_json():
    outcomes = explore(run_json)
    assert outcomes["refused"] > CASES / 2


EXTREME = {"negative squares": 17365, "wild start": 1871926, "explosive gap": 50319}
EXTREME |= {"ill-scaled long stay": 22134}


@pytest.mark.parametrize("seed", EXTREME.values(), ids=EXTREME)
def test_cases_that_meet_rounding_or_overflow(seed):
    outcomes = Counter()
    with sound_or_refused(outcomes):
        run_case(seed)
    assert outcomes == {"sound": 1}
