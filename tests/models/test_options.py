"""Every pair of options in the manual's table works, or is refused by name."""

import io
import re
from functools import cache
from itertools import combinations
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from phmclar_sm import PHMCLARModel, PHMCLARProcess, PHMCLARResults, backtest, distributed

PAGE = (Path(__file__).parents[2] / "docs" / "options.md").read_text("utf-8")
TABLE = {
    name: re.findall(r"`(\w+)`", refused)
    for name, refused in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", PAGE, re.MULTILINE)
}
MODEL = {
    "cross_lags": False,
    "correlated": False,
    "form": "mean",
    "trend": "ct",
    "switching_ar": False,
    "switching_variance": False,
    "dist": "t",
    "allowed_transitions": [[1, 1, 1], [1, 1, 0], [1, 0, 1]],
    "initial": [0.5, 0.5, 0],
    "label_error": 0.05,
    "labelling": "selective",
    "subregimes": {1: 2},
}
FIT = {"series_weight": 0.3, "method": "em", "cov_type": "opg", "sort_by": "variance"}
FIT["shrinkage"] = "auto"


@cache
def table():
    data = PHMCLARProcess([[0.8, 0.2], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1).simulate(119, rng=0)
    noise = np.random.default_rng(1).normal(size=(3, len(data)))
    state = data["state"].astype(object).where(noise[0] > 0)
    columns = {"z": data["y"] + noise[1], "x": noise[2], "one": 1.0, "time": data.index}
    return data.assign(state=state, **columns).reset_index(drop=True)


def check_invariants(res, model, rows, series, columns, options):
    """``llf`` is the likelihood at ``params``, also under other names and in other units."""
    assert model.loglike(res.params) == pytest.approx(res.llf)
    names = {"y": "x1", "z": "x2", "x": "y1", "one": "y2"}
    other = rows.assign(y=10 * rows["y"], z=10 * rows["z"]).rename(columns=names)
    given = {name: other[[names[title] for title in titles]] for name, titles in columns.items()}
    endog = other[names[series] if isinstance(series, str) else [names[name] for name in series]]
    renamed = PHMCLARModel(endog, states=other["state"], **given, **options)
    powers = {"const": 1, "trend": 1, "x": 1, "sigma2": 2, "cov": 2}
    units = [10 ** powers.get(re.split(r"[.\[]", name)[0], 0) for name in model.param_names]
    n_values = model._statistics.n_values.sum()
    found = renamed.loglike(res.params.to_numpy() * units)
    assert found + n_values * np.log(10) == pytest.approx(res.llf)


def run(chosen):
    data, series = table().assign(unit=lambda d: d.index // 60 * ("groups" in chosen)), "y"
    if chosen & {"endog", "cross_lags", "correlated"}:
        series = ["y", "z"]
    if "missing" in chosen:
        data.loc[[30, 117], "y"] = np.nan
    if "states" in chosen:
        data["state"] = [{0, 1} if row % 9 == 0 else label for row, label in data["state"].items()]
    columns = {"exog": ["x"], "exog_tvtp": ["one", "x"]}
    columns = {name: titles for name, titles in columns.items() if name in chosen}
    options = {name: MODEL[name] for name in chosen & MODEL.keys()} | {"regimes": [0, 1, 2]}
    fit = {name: FIT[name] for name in chosen & FIT.keys()} | {"maxiter": 5, "search_reps": 2}
    if "series_weight" in chosen:
        fit["search"], fit["search_reps"] = "none", None
    rows = data.set_index(["unit", "time"] if chosen & {"groups", "distributed"} else "time")
    given = {name: rows[titles] for name, titles in columns.items()}
    model = PHMCLARModel(rows[series], states=rows["state"], **given, **options)
    if "series_weight" in chosen:
        fit["start_params"] = model.start_params
    fixed = (
        {next(n for n in model.param_names if n.startswith("ar.")): 0.3}
        if "fix_params" in chosen
        else {}
    )
    ahead = {name: np.ones((2, len(titles))) for name, titles in columns.items()}

    if "distributed" in chosen:
        keys = {"groups": "unit", "time": "time", "states": "state", "fixed_params": fixed}
        res = distributed.fit(dd.from_pandas(data, 1), series, **keys, **columns, **options, **fit)
    else:
        res = model.fit_constrained(fixed, **fit)
    check_invariants(res, model, rows, series, columns, options)
    if "extend" in chosen:
        new = {name: values[:1] for name, values in ahead.items()}
        res = res.extend(
            rows[series].to_numpy()[-1:], groups=[1] if "groups" in chosen else None, **new
        )
    uses = {
        "time_to": lambda: res.time_to(1)["median"].min(),
        "impulse_responses": lambda: res.impulse_responses(2, regime=0),
        "test_k_regimes": lambda: res.test_k_regimes(repetitions=1).statistic,
        "backtest": lambda: backtest(res.model, -2, refit=0, fit_kwargs=fit).forecasts["mean"],
    }
    for name in chosen & uses.keys():
        with model.fix_params(fixed):
            found = uses[name]()
        assert np.isfinite(getattr(found, "compute", lambda found=found: found)()).all(axis=None)

    res.save(file := io.BytesIO())
    again = PHMCLARResults.load(io.BytesIO(file.getvalue()))
    assert again.params.equals(res.params)
    assert again.bse.equals(res.bse)
    ahead["parameter_uncertainty"] = "parameter_uncertainty" in chosen
    ahead["cumulative"] = "cumulative" in chosen
    if "future_endog" in chosen:
        ahead["future_endog"] = {"y": [0.5, np.nan]}
    forecast = res.get_forecast(2, **ahead).predicted_mean
    if "distributed" in chosen:
        forecast = forecast.compute().iloc[:, 2:]
    if "future_endog" in chosen:
        assert (pd.DataFrame(forecast).iloc[::2, 0] == 0.5).all()
    if "parameter_uncertainty" in chosen:
        assert np.isfinite(forecast).all(axis=None)
    else:
        expected = (model.smooth(again.params) if "distributed" in chosen else again).forecast(
            2, **ahead
        )
        assert_allclose(pd.DataFrame(forecast), pd.DataFrame(expected))


PAIRS = list(combinations(TABLE, 2))
REFUSED = [(one, other) for one, other in PAIRS if other in TABLE[one] or one in TABLE[other]]


def groups_with_every_pair(size):
    """Greedily form groups of options that combine, until each such pair is in some group."""
    refused = set(map(frozenset, REFUSED))
    uncovered = dict.fromkeys(frozenset(pair) for pair in PAIRS if pair not in REFUSED)
    while uncovered:
        group = sorted(next(iter(uncovered)))
        while len(group) < size:
            with_group = {name: {frozenset([name, own]) for own in group} for name in TABLE}
            gains = {
                name: len(pairs & uncovered.keys())
                for name, pairs in with_group.items()
                if name not in group and not pairs & refused
            }
            group.append(max(gains, key=gains.get))
        for pair in combinations(group, 2):
            uncovered.pop(frozenset(pair), None)
        yield group


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("group", list(groups_with_every_pair(5)), ids="-".join)
def test_options_that_combine(group, monkeypatch):
    monkeypatch.setattr("phmclar_sm._estimation.parameter_draws.DRAWS", 4)
    run(set(group))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("pair", REFUSED, ids="-".join)
def test_a_pair_is_refused_by_name(pair):
    with pytest.raises(ValueError, match="|".join(pair).replace("fix_params", "fixed")):
        run(set(pair))


def test_the_table_was_read():
    assert len(TABLE) == 33
    assert (
        MODEL.keys() | FIT.keys() | {name for names in TABLE.values() for name in names}
        <= TABLE.keys()
    )
