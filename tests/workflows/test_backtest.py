from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import random_case
from paper import GENERATOR
from recessions import us_economy
from scipy import stats
from scipy.special import softmax
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest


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
    data = us_economy()
    result = backtest(
        PHMCLARModel(data["growth"], states=data["phase"]), "1980Q1", label_delay=4, refit=4
    )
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


CYCLE = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.5, 0.2], [1, 2])


def staggered(rng):
    """Three sequences that take turns on a calendar, with gaps and a regressor."""
    frames = {}
    for key in range(3):
        frame = CYCLE.simulate(int(rng.integers(35, 45)), rng=rng)
        frames[key] = frame.set_axis(3 * frame.index + key + 30 * key * rng.integers(2))
    data = pd.concat(frames)
    data["x"] = rng.normal(size=len(data))
    return data.assign(y=data["y"].mask(rng.random(len(data)) < 0.07))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_options_nothing_unknown_at_an_origin_reaches_it(seed):
    rng = np.random.default_rng(seed)
    data, delay = staggered(rng), int(rng.integers(5))
    origin = np.unique(data.index.get_level_values(1))[rng.integers(82, 92)]
    options = {
        "order": seed % 3,
        "trend": ["c", "ct"][seed % 2],
        "label_error": 0.1 * (seed % 5 == 0),
    }
    options |= {"labelling": "selective"} if seed % 4 == 1 else {}
    replay = {"refit": int(rng.choice([0, 0, 7])), "window": rng.choice([None, 70]), "steps": 2}

    late = data.index.get_level_values(1) > origin
    age = data[~late].groupby(level=0).cumcount(ascending=False).reindex(data.index)
    changed = data.assign(y=data["y"].mask(late, 9.0), state=data["state"].where(age >= delay, 1))
    found = []
    for frame in data, changed:
        model = PHMCLARModel(frame["y"], states=frame["state"], exog=frame["x"], **options)
        result = backtest(model, 80, label_delay=delay, fit_kwargs={"search_reps": 4}, **replay)
        forecasts = result.forecasts[["mean", "mean_se", "mean_ci_lower"]]
        found.append([table.query(f"origin <= {origin}") for table in (result.nowcasts, forecasts)])
    for one, other in zip(*found):
        assert len(one)
        assert_allclose(one, other, atol=1e-12)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("seed", range(4))
def test_one_pass_equals_a_filter_for_each_origin(seed, monkeypatch):
    data = staggered(np.random.default_rng(seed))
    labelling = ["random", "selective"][seed % 2]
    model = PHMCLARModel(
        data["y"], 2, seed % 3, states=data["state"], trend="ct", labelling=labelling
    )
    options = {"steps": 2, "refit": 0, "label_delay": seed, "release_delay": {"y": seed // 4}}
    together = backtest(model, 55, **options)
    monkeypatch.setattr(
        "phmclar_sm._workflows.origin_forecasts.OriginForecaster._in_one_pass", lambda *_: None
    )
    apart = backtest(model, 55, **options)
    pd.testing.assert_frame_equal(together.forecasts, apart.forecasts, atol=1e-9)
    pd.testing.assert_frame_equal(together.nowcasts, apart.nowcasts, atol=1e-9)


def test_a_window_keeps_the_trend_and_drops_a_known_start():
    data = CYCLE.simulate(120, rng=0)
    y, time = data["y"] + 0.3 * data.index, pd.Series(data.index, name="time", dtype=float)
    model = PHMCLARModel(y, states=data["state"], trend="t", initial=np.eye(2)[data["state"][1]])
    result = backtest(model, 100, window=60, refit=5).forecasts["mean"]
    for origin in 100, 105, 110:
        known = y.loc[origin - 59 : origin]
        res = PHMCLARModel(known, states=data["state"], trend="n", exog=time).fit()
        assert result[origin, 1] == pytest.approx(res.forecast(exog=[origin + 1]).iloc[0])


def test_fit_kwargs_reach_every_fit(gdp):
    model, weight = PHMCLARModel(gdp["growth"], states=gdp["phase"]), {"series_weight": 0.1}
    result = backtest(model, "2009Q2", fit_kwargs=weight)
    expected = model.fit(**weight).filtered_marginal_probabilities.iloc[-1]
    assert_allclose(result.nowcasts.iloc[-1], expected)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_one_sided_labels_are_scored_as_a_record_or_not_at_all():
    data = us_economy()
    only, truth = data["phase"].where(data["phase"] == "recession"), data["phase"] == "recession"
    options = {"label_delay": 4, "refit": 40}
    with pytest.warns(ValueWarning, match="false alarms"):
        result = backtest(PHMCLARModel(data["growth"], states=only), "1990Q1", **options)
    assert result.scores()["brier"].isna().all()
    model = PHMCLARModel(data["growth"], states=only, labelling="selective")
    with pytest.warns(ValueWarning, match="that of the record"):
        result = backtest(model, "1990Q1", **options)
    brier = ((result.nowcasts["recession"] - truth).dropna() ** 2).mean()
    assert result.scores()["brier"].iloc[0] == pytest.approx(brier, abs=1e-6)


def test_origins_before_a_first_label_are_named(gdp):
    labels = gdp["phase"].mask((gdp["phase"] == "recession") & (gdp.index.year < 2000))
    with pytest.warns(EstimationWarning) as heard:
        backtest(PHMCLARModel(gdp["growth"], states=labels), "2000Q1", refit=8)
    assert any("from 2000Q1 to 2001Q4" in str(w.message) for w in heard)


def test_quantile_scores():
    data = CYCLE.simulate(700, rng=0)
    model = PHMCLARModel(data["y"], states=data["state"])
    result = backtest(model, 400, refit=0, quantiles=[0.05, 0.5])
    res = PHMCLARModel(data["y"][:401], states=data["state"]).fit()
    limits = res.apply(data["y"], states=data["state"]).get_prediction(401).quantile(0.05)
    hits, scores = data["y"][401:] < limits, result.quantile_scores().loc[1, 0.05]
    assert_allclose(result.forecasts["quantile 0.05"], limits)
    assert scores["hit_rate"] == hits.mean()
    assert scores["pinball"] == pytest.approx(((data["y"][401:] - limits) * (0.05 - hits)).mean())
    ratio = 2 * np.diff(stats.binom.logpmf(hits.sum(), 300, [0.05, hits.mean()]))[0]
    assert scores["kupiec_pvalue"] == pytest.approx(stats.chi2.sf(ratio, 1))
    with pytest.raises(ValueError, match="no quantiles"):
        backtest(model, 698, refit=0).quantile_scores()


@pytest.mark.parametrize("columns", ["a", ["a", "b"]])
def test_independence_of_hits_is_the_g_test_of_successive_pairs(columns):
    rng = np.random.default_rng(0)
    volatility = np.tile(np.repeat([1, 4], 20), 5)[:, None]
    index = pd.MultiIndex.from_product([["x", "y"], range(100)], names=["step", "t"])
    data = pd.DataFrame(volatility * rng.normal(size=(200, 2)), index, ["a", "b"])
    model = PHMCLARModel(data[columns], k_regimes=1, order=0)
    result = backtest(model, 39, steps=2, refit=0, quantiles=[1e-9, 0.2])
    pvalues = result.quantile_scores()["independence_pvalue"]
    table = result.forecasts
    if columns != "a":
        pvalues, table = pvalues.xs("b", level=-1), table.xs("b", level=-1)
    table = table.xs(1, level=2)
    hits = (table["outcome"] < table["quantile 0.2"]).to_numpy().reshape(2, -1)
    pairs = pd.crosstab(hits[:, :-1].ravel(), hits[:, 1:].ravel())
    expected = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")[1]
    assert pvalues[1, 0.2] == pytest.approx(expected)
    assert pvalues[1, 1e-9] == 1
    assert pvalues[2].isna().all()
    single = backtest(model, 98, refit=0, quantiles=0.2).quantile_scores()
    assert single["independence_pvalue"].isna().all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("delay", "options"), [(1, {}), (3, {"label_error": 0.1, "form": "mean", "order": 2})]
)
def test_a_selective_score_is_of_the_chance_of_each_record(delay, options):
    """The chances are ratios of likelihoods, summed over the records not yet known."""
    process = PHMCLARProcess(
        CYCLE.transition, [2, -2], None, 1, label_rate=[0.4, 0.6], label_carry=0.8
    )
    data, first = process.simulate(100, rng=1), 98
    y, record = data["y"].to_numpy(), data["label"].to_list()

    def model(states, n_rows):
        states = pd.Series(states, dtype=object)
        return PHMCLARModel(y[:n_rows], states=states, labelling="selective", **options)

    fit = {"search": "none"}
    found = backtest(model(record, len(y)), first, refit=0, label_delay=delay, fit_kwargs=fit)
    params, errors = model(record[: first + 1 - delay], first + 1).fit(**fit).params, []
    for t in range(first, len(y)):
        endings = product([0, 1, None], repeat=delay)
        llf = [model(record[: t + 1 - delay] + list(end), t + 1).loglike(params) for end in endings]
        chances = softmax(llf).reshape(-1, 3).sum(axis=0)
        errors.append(
            np.sum((chances - np.eye(3)[2 if pd.isna(record[t]) else record[t]]) ** 2) / 2
        )
    assert found.scores()["brier"].iloc[0] == pytest.approx(np.mean(errors))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_a_later_label_does_not_lengthen_the_reviewed_span():
    data = CYCLE.simulate(100, rng=0)
    record = data["state"][data["state"] == 1].loc[:70]
    options = {"labelling": "selective", "k_regimes": 2}
    model = PHMCLARModel(
        data["y"], states=record.reindex([*record.index, 99], fill_value=1), **options
    )
    result = backtest(model, 85, refit=0, label_delay=2)
    res = PHMCLARModel(data["y"].loc[:85], states=record, **options).fit()
    expected = res.apply(data["y"], states=record).filtered_marginal_probabilities.loc[85:]
    assert_allclose(result.nowcasts, expected, atol=1e-9)


def test_a_lag_among_the_regressors_is_flagged_if_it_is_published_late():
    data = CYCLE.simulate(60, rng=0)
    model = PHMCLARModel(
        data["y"], 2, 0, states=data["state"], exog=data["y"].shift(2).rename("old")
    )
    backtest(model, 59, refit=0, release_delay={"y": 1})
    with pytest.warns(ValueWarning, match="'old' is lag 2.*past step 1"):
        backtest(model, 59, refit=0, release_delay={"y": 1}, steps=2)
    with pytest.warns(ValueWarning, match="'old' is lag 2.*all forecasts"):
        backtest(model, 59, refit=0, release_delay={"y": 2})


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("make_rng", [np.random.default_rng, np.random.RandomState])
def test_a_fit_does_not_depend_on_which_others_drew_from_the_generator(make_rng):
    model = PHMCLARModel(CYCLE.simulate(60, rng=0)["y"], 2)
    search = {"search": "random", "search_reps": 1, "maxiter": 2}
    one, other = (backtest(model, t, fit_kwargs=search | {"rng": make_rng(0)}) for t in (58, 60))
    assert one.nowcasts.loc[60].equals(other.nowcasts.loc[60])


@pytest.mark.parametrize("name", ["level", "step"])
def test_the_name_of_a_panel_changes_no_score(name):
    data = CYCLE.simulate(40, 2, rng=0)
    one, other = (
        backtest(PHMCLARModel(each["y"], states=each["state"]), 30, refit=0, quantiles=[0.3, 0.6])
        for each in (data, data.rename_axis([name, "time"]))
    )
    assert one.quantile_scores()["pinball"].notna().all()
    assert one.quantile_scores().equals(other.quantile_scores())
    assert one.scores().equals(other.scores())
