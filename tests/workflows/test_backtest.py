import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import random_case
from paper import GENERATOR
from recessions import us_growth

from phmclar_sm import PHMCLARModel, backtest


def test_each_origin_equals_a_fit_on_what_was_known(gdp):
    y, labels = gdp["growth"], gdp["phase"]
    result = backtest(
        PHMCLARModel(y, states=labels), "2001Q1", steps=2, label_delay=4, refit=3, window=120
    )
    res = PHMCLARModel(y[:"2001Q4"].iloc[-120:], states=labels[:"2000Q4"]).fit()
    for origin in "2001Q4", "2002Q1":
        rows, forecast = result.forecasts.loc[origin], res.get_forecast(2)
        assert_allclose(result.nowcasts.loc[origin], res.filtered_marginal_probabilities.iloc[-1])
        assert_allclose(
            rows[["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]], forecast.summary_frame()
        )
        assert_allclose(rows["outcome"], y[rows["date"]])
        levels = (np.arange(2000) + 0.5) / 2000
        misses = forecast.quantile(levels).sub(rows["outcome"].to_numpy(), axis=0)
        assert_allclose(
            rows["crps"], 2 * (misses * ((misses > 0) - levels)).mean(axis=1), rtol=2e-3
        )
        res = (
            res.append(y["2002Q1":"2002Q1"], states=labels[:"2001Q1"])
            if origin == "2001Q4"
            else res
        )


def test_nothing_after_an_origin_reaches_it(gdp):
    changed = gdp.copy()
    changed.loc["2004Q1":, "growth"] *= -1000
    changed.loc["2003Q3":, "phase"] = "recession"
    a, b = (
        backtest(
            PHMCLARModel(d["growth"], states=d["phase"]), "2002Q3", steps=2, label_delay=2, refit=5
        )
        for d in (gdp, changed.iloc[:-20])
    )
    assert a.nowcasts[:"2003Q4"].equals(b.nowcasts[:"2003Q4"])
    said = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    assert a.forecasts.loc[:"2003Q4", said].equals(b.forecasts.loc[:"2003Q4", said])


def test_late_labels_still_nowcast_recessions():
    data = us_growth()
    result = backtest(PHMCLARModel(data["growth"], states=data["phase"]), "1980Q1", label_delay=4)
    brier = ((result.nowcasts["recession"] - (data["phase"] == "recession")).dropna() ** 2).mean()
    scores, table = result.scores().loc[1], result.forecasts
    assert scores["brier"] == pytest.approx(brier)
    assert brier <= 0.045
    assert scores["rmse"] == pytest.approx(
        np.sqrt(np.mean((table["mean"] - table["outcome"]) ** 2))
    )
    assert 0.9 < scores["coverage"] <= 1


def test_panels_share_a_calendar_and_processes_change_nothing(capsys):
    data = GENERATOR.simulate(40, 6, rng=0).drop([(0, 41), (0, 40)])
    model = PHMCLARModel(data["y"], order=2, states=data["state"])
    result = backtest(model, 38, refit=2, disp=True)
    known = data[data.index.get_level_values("time") <= 38]
    expected = PHMCLARModel(known["y"], order=2, states=known["state"]).fit().forecast(1)
    assert_allclose(result.forecasts.xs(38, level="origin")["mean"], expected)
    assert result.nowcasts.groupby("sequence").size().tolist() == [2, 4, 4, 4, 4, 4]
    pd.testing.assert_frame_equal(
        result.forecasts, backtest(model, 38, refit=2, n_jobs=2).forecasts
    )
    assert "Backtesting" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("seed", range(10))
def test_any_options(seed):
    case = random_case(seed, rows=150, future=0, k=2)
    model, n = case.model(), len(case.y)
    result = backtest(model, n - 3, steps=2, refit=0)
    columns = case.columns(slice(n - 2, n))
    case.y, case.labels = case.y[:-2], case.labels[:-2]
    assert_allclose(result.forecasts.loc[n - 3, "mean"], case.model().fit().forecast(2, **columns))
    assert np.isfinite(result.scores()[["rmse", "crps"]]).all(axis=None)


@pytest.mark.parametrize(
    ("start", "message"),
    [("2020Q1", "outside"), ("1960Q1", "origin 1960Q1.*too few"), ("soon", "date")],
)
def test_a_bad_start_is_named(fitted, start, message):
    with pytest.raises(ValueError, match=message):
        backtest(fitted.model, start)
