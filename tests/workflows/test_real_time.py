"""Backtests on vintages and announcements, against loops written by hand."""

import pickle
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import real_time
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLAREnsemble, PHMCLARModel, PHMCLARProcess, backtest, spell_labels

CYCLE = PHMCLARProcess([[0.85, 0.15], [0.25, 0.75]], [1, -1], [0.3, 0.2], 1, regimes=["up", "down"])
MONTHS = pd.period_range("2000-01", periods=90, freq="M")
QUICK = {"search": "none"}
SAID = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


def economy(seed=0):
    """Final figures, with labels that are announced from two to seven months late, or never."""
    rng = np.random.default_rng(seed)
    data = CYCLE.simulate(len(MONTHS), rng=rng).iloc[1:].set_axis(MONTHS)
    data["z"] = data["y"] + rng.normal(size=len(data))
    data["x"] = rng.normal(size=len(data))
    data["announced"] = (MONTHS + rng.integers(2, 8, len(data))).where(
        np.arange(len(data)) % 17 > 0
    )
    return data


def publish(data, seed=0):
    """Revised vintages, in which z is late. They begin on various rows, and one is skipped."""
    rng = np.random.default_rng(seed)
    vintages = {}
    for last in 78, 79, 80, 82, 83, 85:
        table = data[["y", "z", "x"]].iloc[rng.integers(6) : last + 1]
        table = table + 0.2 * rng.normal(size=table.shape)
        table.iloc[-1 - last % 2 :, 1] = np.nan
        vintages[MONTHS[last + 1]] = table
    return pd.concat(vintages, names=["vintage", "month"])


DATA = economy()
VINTAGES = publish(DATA)


def last_nowcast(res):
    return res.filtered_marginal_probabilities.iloc[-1]


@pytest.mark.parametrize(
    ("series", "options", "fit"),
    [
        (["y", "z"], {}, {}),
        ("y", {"form": "mean", "exog": "x", "trend": "ct"}, {}),
        (["y", "z"], {"subregimes": {"up": 2}, "order": 0}, {"shrinkage": "auto"}),
    ],
)
def test_vintages_equal_a_loop_by_hand(series, options, fit):
    def build(table, states):
        columns = {"exog": table[options["exog"]]} if "exog" in options else {}
        return PHMCLARModel(table[series], states=states, **options | columns)

    model = build(DATA, DATA["state"])
    replay = {"vintages": VINTAGES.sample(frac=1, random_state=0), "announced": DATA["announced"]}
    result = backtest(model, "2006-08", steps=2, stride=2, fit_kwargs=fit | QUICK, **replay)
    assert list(result.nowcasts.index) == list(MONTHS[[79, 82, 85]])
    for origin in result.nowcasts.index:
        known = DATA["state"].where(DATA["announced"] <= origin + 1)
        res = build(VINTAGES.loc[origin + 1], known).fit(**fit, **QUICK)
        ahead = DATA.loc[origin + 1 : origin + 2]
        forecast = res.forecast(2, **({"exog": ahead["x"]} if "exog" in options else {}))
        assert_allclose(result.nowcasts.loc[origin], last_nowcast(res), atol=1e-4)
        assert_allclose(result.forecasts.loc[origin, "mean"], np.ravel(forecast), atol=1e-4)
        assert_allclose(result.forecasts.loc[origin, "outcome"], np.ravel(ahead[series]))
    errors = result.nowcasts["down"] - (DATA["state"] == "down")
    assert result.scores()["brier"].iloc[0] == pytest.approx((errors.dropna() ** 2).mean())


def test_between_refits_the_last_fit_filters_the_new_vintage(capsys):
    model = PHMCLARModel(DATA["y"], states=DATA["state"])
    options = {"label_delay": 3, "refit": 3, "window": 60, "fit_kwargs": QUICK}
    result = backtest(model, "2006-07", vintages=VINTAGES, disp=True, **options)
    for number, origin in enumerate(result.nowcasts.index):
        if number % 3 == 0:
            first = origin - 59
        y, known = VINTAGES.loc[origin + 1, "y"][first:], DATA["state"][: origin - 3]
        if number % 3 == 0:
            res = PHMCLARModel(y, states=known).fit(**QUICK)
        assert_allclose(result.nowcasts.loc[origin], last_nowcast(res.apply(y, states=known)))
    assert "6/6" in capsys.readouterr().err


def test_nothing_from_a_later_vintage_or_announcement_reaches_an_origin():
    cut = MONTHS[81]  # the third vintage
    later = VINTAGES.index.get_level_values("vintage") > cut
    changed = DATA.assign(
        y=-50 * DATA["y"], z=DATA["x"], state=DATA["state"].where(DATA["announced"] <= cut, "down")
    )
    found = []
    for data, vintages in (DATA, VINTAGES), (changed, VINTAGES.mul(1 + 99 * later, axis=0)):
        model = PHMCLARModel(data[["y", "z"]], states=data["state"], regimes=["up", "down"])
        result = backtest(model, 78, vintages=vintages, announced=data["announced"], refit=0)
        found.append([result.nowcasts[: cut - 1], result.forecasts.loc[: cut - 1, SAID]])
    for one, other in zip(*found):
        assert len(one) >= 3
        assert one.equals(other)


def test_vintages_may_reach_beyond_the_model_and_the_first_on_a_row_stands():
    model = PHMCLARModel(DATA["y"].iloc[10:81], states=DATA["state"])
    repeat = pd.concat({MONTHS[82]: 5 * VINTAGES.loc[MONTHS[81]]})
    wide = pd.concat([VINTAGES, repeat])["y"].unstack(0)
    wide = wide.set_axis(wide.index.to_timestamp(how="end").normalize())
    options = {"label_delay": 2, "fit_kwargs": QUICK}
    result = backtest(model, -1, vintages=wide.rename(columns=str).unstack(), **options)
    assert list(result.nowcasts.index) == list(MONTHS[[80, 82, 83, 85]])
    assert result.forecasts.empty
    for origin in MONTHS[[80, 85]]:
        known = DATA["state"].iloc[10:81][: origin - 2]
        res = PHMCLARModel(VINTAGES.loc[origin + 1, "y"], states=known).fit(**QUICK)
        assert_allclose(result.nowcasts.loc[origin], last_nowcast(res))


def test_a_panel_nowcasts_the_last_row_of_each_sequence():
    other = economy(1)
    data = pd.concat({"a": DATA, "b": other}, names=["country", "month"])
    late = publish(other).groupby(level=0).head(-1)
    vintages = pd.concat({"a": VINTAGES, "b": late}, names=["country"]).swaplevel(0, 1).sort_index()
    model = PHMCLARModel(data["y"], states=data["state"])
    options = {"vintages": vintages, "announced": data["announced"], "fit_kwargs": QUICK}
    result = backtest(model, "2007-01", **options)
    known = data["state"].where(data["announced"] <= MONTHS[86])
    res = PHMCLARModel(vintages.loc[MONTHS[86], "y"], states=known).fit(**QUICK)
    expected = res.filtered_marginal_probabilities.groupby("country").tail(1)
    assert list(result.nowcasts.index) == [("a", MONTHS[85]), ("b", MONTHS[84])]
    assert_allclose(result.nowcasts, expected)
    assert_allclose(result.forecasts["mean"], res.forecast(1))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("labelling", ["random", "selective"])
def test_announcements_without_vintages(labelling):
    """Only entries that are known by then set how far a selective record reaches."""
    labels = DATA["state"][DATA["z"].abs() > 1]
    options = {"labelling": labelling, "regimes": ["up", "down"]}
    announced = DATA["announced"].dt.to_timestamp() + pd.Timedelta(days=20)
    model = PHMCLARModel(DATA["y"], states=labels, **options)
    result = backtest(model, 75, announced=announced, stride=2, refit=0, fit_kwargs=QUICK)
    assert list(result.nowcasts.index) == list(MONTHS[75::2])
    res = None
    for origin in result.nowcasts.index:
        known = labels[DATA["announced"][labels.index] <= origin]
        res = res or PHMCLARModel(DATA["y"][:origin], states=known, **options).fit(**QUICK)
        expected = last_nowcast(res.apply(DATA["y"][:origin], states=known))
        assert_allclose(result.nowcasts.loc[origin], expected, atol=1e-9)


def test_regressors_come_from_the_vintage_or_else_with_a_warning():
    model = PHMCLARModel.from_formula("y ~ I(x**2)", DATA, states="state")
    for columns in ["y", "x"], ["y"]:
        vintage = VINTAGES.loc[MONTHS[86], columns].combine_first(DATA[["x"]]).dropna()
        with nullcontext() if "x" in columns else pytest.warns(ValueWarning, match="no column"):
            result = backtest(model, 85, vintages=VINTAGES[columns], label_delay=2)
        res = PHMCLARModel.from_formula("y ~ I(x**2)", vintage, states=DATA["state"][:84]).fit()
        assert_allclose(result.nowcasts.iloc[0], last_nowcast(res))


def test_dropped_rows_are_those_of_each_vintage():
    model = PHMCLARModel(DATA[["y", "z"]], states=DATA["state"], missing="drop")
    result = backtest(model, 83, vintages=VINTAGES, announced=DATA["announced"], fit_kwargs=QUICK)
    known = DATA["state"].where(DATA["announced"] <= MONTHS[86])
    res = PHMCLARModel(VINTAGES.loc[MONTHS[86], ["y", "z"]].dropna(), states=known).fit(**QUICK)
    assert_allclose(result.nowcasts.loc[MONTHS[83]], last_nowcast(res))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"vintages": VINTAGES.rename({MONTHS[83]: MONTHS[60]}, level=0)},
            "2005-01.*after its own",
        ),
        ({"vintages": VINTAGES, "release_delay": {"y": 1}}, "release_delay.*vintages"),
        ({"vintages": VINTAGES[["y", "x"]]}, "vintages must have.*'z'"),
        ({"vintages": VINTAGES.unstack(0)}, r"indexed by \(vintage, time\)"),
        ({"vintages": VINTAGES.iloc[[0, 1, 1]]}, "several rows"),
        ({"vintages": VINTAGES.iloc[:50]}, "no vintage reaches"),
        ({"vintages": VINTAGES.rename(lambda t: t.asfreq("Q"), level=1)}, "frequency"),
        ({"vintages": VINTAGES.rename(lambda t: f"v{t.month}", level=0)}, "not a date"),
        ({"announced": DATA["announced"], "label_delay": 1}, "announced and label_delay"),
        ({"announced": DATA["state"]}, "announced.*not a date"),
        ({"announced": list(DATA["announced"])}, "announced must be a Series"),
        ({"stride": 0}, "stride"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        backtest(PHMCLARModel(DATA[["y", "z"]], states=DATA["state"]), 78, **options)


def test_spells_are_the_calls_of_the_nowcasts():
    model = PHMCLARModel(DATA["y"], states=DATA["state"])
    result = backtest(model, 50, label_delay=3, refit=0, fit_kwargs=QUICK)
    calls = [result.nowcasts.iloc[0].idxmax()]
    for _, row in result.nowcasts.iloc[1:].iterrows():
        calls.append(row.idxmax() if row.max() > 0.8 else calls[-1])
    spells = pickle.loads(pickle.dumps(result)).spells(threshold=0.8)
    assert len(spells) > 2
    assert list(spell_labels(MONTHS[50:], spells)) == calls


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_an_ensemble_equals_a_loop_by_hand():
    def build(table, states):
        return PHMCLAREnsemble(table[["y", "z"]], states=states, classifiers=())

    ensemble = build(-DATA[["y", "z"]], DATA["state"])  # no origin may see these values
    options = {"vintages": VINTAGES, "announced": DATA["announced"], "fit_kwargs": {"rng": 3}}
    result = backtest(ensemble, 82, refit=0, **options)
    found = None
    for origin in MONTHS[[82, 83, 85]]:
        table, known = VINTAGES.loc[origin + 1], DATA["state"][DATA["announced"] <= origin + 1]
        found = found or build(table, known).fit(rng=3)
        expected = last_nowcast(found.apply(table[["y", "z"]], states=known))
        assert_allclose(result.nowcasts.loc[origin], expected)
    errors = result.nowcasts["down"] - (DATA["state"] == "down")
    scores = pickle.loads(pickle.dumps(result)).scores()
    assert_allclose(scores["brier"], (errors.dropna() ** 2).mean())
    assert result.forecasts.empty
    with pytest.raises(ValueError, match="neither steps nor quantiles"):
        backtest(ensemble, 80, steps=2)


@pytest.mark.parametrize(
    "spell",
    [str, lambda month: month.to_timestamp(), lambda month: 100 * month.year + month.month],
)
def test_the_spelling_of_the_times_changes_nothing(spell):
    """Vintages and announcements are dated by day here, and the rows by month."""
    data = DATA.rename(spell)
    vintages = VINTAGES.rename(spell, level=1).rename(lambda m: int(m.strftime("%Y%m20")), level=0)
    announced = data["announced"].dt.strftime("%Y-%m-20")
    model = PHMCLARModel(data["y"], states=data["state"])
    result = backtest(model, -5, vintages=vintages, announced=announced, fit_kwargs=QUICK)
    known = DATA["state"][DATA["announced"] <= MONTHS[86]]
    res = PHMCLARModel(VINTAGES.loc[MONTHS[86], "y"], states=known).fit(**QUICK)
    assert_allclose(result.nowcasts, [last_nowcast(res)])


def test_the_example_reads_files_of_levels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    growth = VINTAGES["y"].rename_axis(["vintage", "date"])
    np.exp(growth.groupby("vintage").cumsum() / 100).iloc[::-1].to_csv("vintages.csv")
    DATA.rename(columns={"state": "phase"}).rename_axis("date").to_csv("labels.csv")
    assert_allclose(
        real_time.read_growth("vintages.csv", None)["y"].dropna(),
        growth.groupby("vintage").tail(-1),
    )
    monkeypatch.setattr(sys, "argv", ["real_time.py", "vintages.csv", "labels.csv", "--refit", "0"])
    real_time.main()
    assert "Scores over 6 vintages" in capsys.readouterr().out
