"""Invariants of a fit, over seeded random mixes of options.

Set the environment variable ``N_MIXES`` to try more mixes than the suite does.
"""

import io
import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from phmclar_sm import PHMCLARModel, PHMCLARProcess, PHMCLARResults

N_MIXES = int(os.environ.get("N_MIXES", "6"))
MIXES_WITH_MISSING_REGRESSORS = 154, 195  # on the last rows, which extend must keep as they are
N_ROWS, N_NEW, N_AHEAD = 100, 4, 2
KINDS = "predicted", "filtered", "smoothed"


@dataclass(frozen=True)
class Mix:
    """A table of data, the columns that play each part, and the options of a model and its fit."""

    data: pd.DataFrame
    series: list
    columns: dict
    regimes: list
    options: dict
    fit_options: dict
    fixed_lag: bool

    def rows(self, start, stop):
        """The inputs from one time up to another, in every sequence."""
        times = self.data.index.get_level_values("time")
        rows = self.data[(start <= times) & (times < stop)]
        endog = rows[self.series] if len(self.series) > 1 else rows[self.series[0]]
        regressors = {argument: rows[names] for argument, names in self.columns.items()}
        return {"endog": endog, "states": rows["state"], **regressors}

    def future(self, start):
        rows = self.rows(start, start + N_AHEAD)
        return {argument: rows[argument].fillna(0).to_numpy() for argument in self.columns}

    def model(self):
        return PHMCLARModel(**self.rows(0, N_ROWS), regimes=self.regimes, **self.options)

    def fit(self, own_series, start_params=None):
        """Fit, with any fixed lag being that of ``own_series`` on itself, in every regime."""
        model = self.model()
        lag = "ar.L1" if len(self.series) == 1 else f"ar.L1.{own_series}.{own_series}"
        fixed = {name: 0.2 for name in model.param_names if name.split("[")[0] == lag}
        return model.fit_constrained(
            fixed if self.fixed_lag else {}, start_params, **self.fit_options
        )


def random_sequence(rng, missing):
    process = PHMCLARProcess([[0.8, 0.2], [0.3, 0.7]], [2, -2], [0.2, 0.2], 1, regimes=["a", "b"])
    data = process.simulate(N_ROWS + N_NEW + N_AHEAD - 1, rng=rng)
    data.index = pd.RangeIndex(len(data), name="time")
    noise = rng.standard_t(6, (5, len(data)))
    data = data.assign(z=data["y"] + noise[0], x=noise[1], w=noise[2], v=noise[3], one=1.0)
    data["y"] += 0.5 * noise[4]
    data["state"] = data["state"].astype(object).where(rng.random(len(data)) < 0.7)
    if missing:
        for column in "y", "z", "x":
            is_missing = rng.random(len(data)) < 0.02
            is_missing[N_ROWS - 3 :] = rng.random(3 + N_NEW + N_AHEAD) < 0.25
            data.loc[is_missing, column] = np.nan
    return data


def random_mix(seed):
    rng = np.random.default_rng(seed)

    def sometimes(chance, **choices):
        return {name: value for name, value in choices.items() if rng.random() < chance}

    missing = str(rng.choice(["", "skip", "skip", "drop"]))
    data = random_sequence(rng, missing)
    if rng.random() < 0.3:
        data = pd.concat({"p": data, "q": random_sequence(rng, missing)}, names=["unit"])
    series = ["y", "z"][: rng.integers(1, 3)]
    order = int(rng.integers(3))
    options = {"order": order, "missing": missing or "raise"}
    options |= sometimes(0.3, form="mean", dist="t", trend="ct", hold_back=order + 1)
    options |= sometimes(0.3, switching_ar=False, switching_variance=False, switching_exog=False)
    options |= sometimes(0.2, initial="estimated", label_error=0.03, labelling="selective")
    options |= sometimes(0.2, subregimes={"b": 2})
    options |= sometimes(0.3 * (len(series) > 1), cross_lags=False, correlated=False)
    fit_options = {"search": "none"} | sometimes(0.25, shrinkage="auto", series_weight=0.5)
    fit_options |= sometimes(0.2, cov_type="robust")
    columns = sometimes(0.3, exog=["x", "w"], exog_tvtp=["one", "v"])
    return Mix(data, series, columns, ["a", "b"], options, fit_options, rng.random() < 0.3)


def assert_same_rows(found, expected, atol=1e-8):
    """Compare two tables on the rows and columns of the first."""
    assert_allclose(found, expected.loc[found.index].reindex_like(found), rtol=1e-6, atol=atol)


def probabilities(res, kind):
    return getattr(res, f"{kind}_marginal_probabilities")


def check_likelihood(res):
    assert_allclose([res.model.loglike(res.params), res.llf_obs.sum()], res.llf, rtol=1e-9)
    again = res.model.smooth(res.params, cov_type=res.cov_type)
    assert_allclose([again.llf, again.aic], [res.llf, res.aic], rtol=1e-9)
    assert_allclose(again.bse, res.bse, rtol=1e-2)


def check_saving(res):
    res.save(file := io.BytesIO())
    loaded = PHMCLARResults.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    for name in "params", "bse", "smoothed_marginal_probabilities", "resid":
        assert getattr(loaded, name).equals(getattr(res, name))
    assert loaded.regime_summary().equals(res.regime_summary())
    return loaded


def check_new_rows(mix, res):
    """Add the new rows at once, row by row, and as part of other data."""
    stop = N_ROWS + N_NEW
    appended = res.append(**mix.rows(N_ROWS, stop))
    applied = res.apply(**mix.rows(0, stop))
    extended = res.extend(**mix.rows(N_ROWS, stop))
    stepped, llf = res, res.llf
    for time in range(N_ROWS, stop):
        stepped = stepped.extend(**mix.rows(time, time + 1))
        llf += stepped.llf
    assert_allclose([applied.llf, res.llf + extended.llf, llf], appended.llf, rtol=1e-9)
    forecast = appended.get_forecast(N_AHEAD, **mix.future(stop))
    for other in applied, extended, stepped:
        for kind in KINDS:
            assert_same_rows(probabilities(other, kind), probabilities(appended, kind))
        found = other.get_forecast(N_AHEAD, **mix.future(stop))
        assert_same_rows(found.predicted_mean, forecast.predicted_mean)
        assert_same_rows(found.se_mean, forecast.se_mean)
        assert_same_rows(other.nowcast().predicted_mean, appended.nowcast().predicted_mean)
    assert_same_rows(appended.nowcast().regime_probabilities, probabilities(appended, "smoothed"))
    assert extended.regime_summary().equals(res.regime_summary())


def check_names_and_units(mix, res):
    """Rename and reorder the columns and the regimes, and change the units of every column."""
    names = {"y": "x1", "z": "y1", "x": "y2", "w": "x2", "one": "const", "v": "tvtp0"}
    regimes = {"a": "b", "b": "a"}
    step = -1
    if "subregimes" in mix.options:  # in another order, the start may lead to another local optimum
        regimes = {"a": "a", "b": "b"}
        step = 1
    units = pd.Series({"y": 1e3, "z": 1e-2, "x": 50.0, "w": 1e-3, "v": 20.0})
    data = mix.data.assign(**(mix.data[units.index] * units), state=mix.data["state"].map(regimes))
    other = replace(
        mix,
        data=data.rename(columns=names),
        series=[names[name] for name in mix.series[::step]],
        columns={key: [names[name] for name in own[::step]] for key, own in mix.columns.items()},
    )
    found = other.fit(names["y"])

    def in_old_terms(values):
        values = pd.DataFrame(values).set_axis(mix.series[::step], axis=1)
        return values[mix.series] / units[mix.series]

    has_density = pd.DataFrame(res.quantile_resid).notna().sum().to_numpy()
    assert found.llf + has_density @ np.log(units[mix.series]) == pytest.approx(res.llf, abs=1e-3)
    assert found.df_model == res.df_model
    smoothed = probabilities(found, "smoothed").rename(columns=regimes)
    assert_same_rows(smoothed, probabilities(res, "smoothed"), atol=1e-3)
    forecast = in_old_terms(found.forecast(N_AHEAD, **other.future(N_ROWS)))
    assert_allclose(forecast, pd.DataFrame(res.forecast(N_AHEAD, **mix.future(N_ROWS))), atol=1e-2)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("seed", sorted({*range(N_MIXES), *MIXES_WITH_MISSING_REGRESSORS}))
def test_a_random_mix_of_options(seed):
    mix = random_mix(seed)
    res = mix.fit("y")
    check_likelihood(res)
    check_new_rows(mix, check_saving(res))
    check_names_and_units(mix, res)
