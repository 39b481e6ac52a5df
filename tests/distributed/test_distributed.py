"""Fits on Dask equal those in memory."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from paper import GENERATOR
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess, PHMCLARResults, distributed

KEYS = {"groups": "sequence", "time": "time"}


def panel(rows, sequences):
    rng = np.random.default_rng(0)
    data = GENERATOR.simulate(rows, sequences, rng=rng)
    state = data["state"].cat.rename_categories(list("abcd")).astype(object)
    return data.assign(
        state=state.where(rng.random(len(data)) < 0.2), x=rng.normal(size=len(data)), one=1.0
    )


def scattered(data, partitions=5):
    return dd.from_pandas(data.sample(frac=1, random_state=0).reset_index(), npartitions=partitions)


def assert_same_fit(res, expected):
    assert list(res.params.index) == list(expected.params.index)
    assert_allclose(res.params, expected.params, atol=1e-4)
    assert_allclose(res.bse, expected.bse, atol=1e-4)
    assert_allclose([res.llf, res.bic], [expected.llf, expected.bic], atol=1e-4)


def gathered(frame):
    assert isinstance(frame, dd.DataFrame)
    return frame.compute().set_index(["sequence", "time"]).sort_index()


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_on_the_local_scheduler():
    data = panel(60, 40)
    res = distributed.fit(scattered(data), "y", states="state", order=2, cov_type="cluster", **KEYS)
    expected = PHMCLARModel(data["y"], states=data["state"], order=2).fit(cov_type="cluster")
    assert_same_fit(res, expected)
    assert_allclose(res.process.presample_cov, expected.process.presample_cov)
    assert res.summary().tables[0].data == expected.summary().tables[0].data
    for kind in "predicted", "filtered", "smoothed":
        name = f"{kind}_marginal_probabilities"
        assert_allclose(gathered(getattr(res, name)), getattr(expected, name), atol=1e-4)
    assert list(gathered(res.viterbi())["regime"]) == list(expected.viterbi())
    scenario = pd.Series({(3, 63): "b"})
    assert_allclose(
        gathered(res.forecast(2, scenario))["predicted_mean"],
        expected.forecast(2, scenario),
        atol=1e-3,
    )


def test_model_options_and_empty_partitions():
    data = panel(400, 3)
    data.loc[(9, 0), :] = data.iloc[0]
    options = {"order": 2, "dist": "t", "switching_exog": False, "label_error": 0.05}
    with pytest.warns(ValueWarning, match="left out: 9"):
        res = distributed.fit(
            scattered(data, 8), "y", states="state", exog="x", exog_tvtp=["one"], **KEYS, **options
        )
    with pytest.warns(ValueWarning, match="left out: 9"):
        model = PHMCLARModel(
            data["y"], states=data["state"], exog=data["x"], exog_tvtp=data["one"], **options
        )
    assert_same_fit(res, model.fit())


def test_on_a_cluster_that_loses_a_worker(client):
    data = panel(300, 100)
    expected = PHMCLARModel(data["y"], states=data["state"], order=2).fit()
    arguments = {"states": "state", "order": 2, "client": client, **KEYS}
    assert_same_fit(distributed.fit(scattered(data), "y", **arguments), expected)

    def stop_a_worker(_):
        if not stopped:
            stopped.append(max(client.has_what().items(), key=lambda item: len(item[1]))[0])
            client.restart_workers(stopped)

    stopped = []
    res = distributed.fit(
        scattered(data), "y", start_params=GENERATOR, callback=stop_a_worker, **arguments
    )
    assert stopped[0] not in client.nthreads()
    assert_same_fit(res, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": "phase"}, "no column 'phase'"),
        ({"n_jobs": 2}, "n_jobs"),
        ({"exog": "one"}, "constant"),
        ({"time": "one"}, "repeated"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        distributed.fit(scattered(panel(30, 4)), "y", k_regimes=2, **KEYS | arguments)


def test_a_regressor_that_one_partition_lacks():
    table = GENERATOR.simulate(150, 3, rng=0).reset_index()
    noise = np.random.default_rng(0).normal(size=len(table))
    table["x"] = np.where(table["sequence"] == 0, noise, np.nan)
    frame = dd.from_pandas(table, npartitions=16)
    res = distributed.fit(frame, "y", groups="sequence", time="time", exog="x", k_regimes=1)
    local = PHMCLARModel(table["y"], 1, groups=table["sequence"], exog=table["x"]).fit()
    assert_allclose(res.params, local.params, rtol=1e-6)


CYCLE = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        ([False, True], {}),
        ([0, 1], {"k_regimes": 3, "search_reps": 8}),
        ([0, 1], {"regimes": {0: "up", 1: "down"}}),
        ([{"a", "b"}, "c"], {}),
        ([None, "fault"], {"labelling": "selective"}),
    ],
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_labels_of_any_type_give_the_regimes_that_they_do_in_memory(labels, options):
    data = CYCLE.simulate(40, 6, rng=0)
    data["state"] = pd.Series(
        [labels[s] if i % 3 else None for i, s in enumerate(data["state"].cat.codes)],
        data.index,
        object,
    )
    res = distributed.fit(scattered(data, 3), "y", states="state", **KEYS, **options)
    model = PHMCLARModel(
        data["y"], states=data["state"], **{k: v for k, v in options.items() if k != "search_reps"}
    )
    assert res.process.regimes == model.regimes
    assert res.llf == pytest.approx(model.loglike(res.params))


def test_keys_and_the_step_are_decided_once():
    data = CYCLE.simulate(40, 8, rng=0).reset_index()
    data = data[(data["sequence"] == 0) | data["time"].isin([0, 2])]
    data["time"] = pd.date_range("2020-01-31", periods=41, freq="ME")[data["time"]]
    files = [data.iloc[::2], data.iloc[1::2].astype({"sequence": str})]
    frame = dd.from_delayed(list(map(dask.delayed, files)), meta=files[0], verify_meta=False)
    with pytest.warns(ValueWarning, match="gap"):
        res = distributed.fit(frame.repartition(npartitions=4), "y", states="state", **KEYS)
    with pytest.warns(ValueWarning, match="gap"):
        local = PHMCLARModel(
            data["y"], states=data["state"], groups=data["sequence"], dates=data["time"]
        ).fit()
    for steps in 2, "2020-06":
        found, expected = gathered(res.forecast(steps))["predicted_mean"], local.forecast(steps)
        assert list(found.index) == list(expected.index)
        assert_allclose(found, expected, atol=1e-4)
    with pytest.warns(ValueWarning, match="99"):
        res.forecast(
            1, pd.Series(1, pd.MultiIndex.from_product([[1, 99], [pd.Timestamp("2020-04-30")]]))
        )


@pytest.mark.parametrize("form", ["intercept", "mean"])
def test_vector_series_fixed_parameters_and_quantiles(form):
    data = CYCLE.simulate(50, 6, rng=0)
    data["z"] = (data["y"] + np.random.default_rng(1).normal(size=len(data))).mask(data["y"] > 4.5)
    options, fixed = {"form": form, "cross_lags": False}, {"ar.L1.y.y[0]": 0.3}
    res = distributed.fit(
        scattered(data, 3), ["y", "z"], states="state", fixed_params=fixed, **KEYS, **options
    )
    local = PHMCLARModel(data[["y", "z"]], states=data["state"], **options).fit_constrained(fixed)
    assert_same_fit(res, local)
    ours, theirs = res.get_forecast(2, [1, None]), local.get_forecast(2, [1, None])
    assert_allclose(gathered(ours.conf_int()), theirs.conf_int(), atol=1e-2)
    assert_allclose(gathered(ours.quantile([0.1, 0.5])), theirs.quantile([0.1, 0.5]), atol=1e-2)
    assert_allclose(gathered(res.forecast(2, [1, None])).iloc[:, 2:], theirs.se_mean, atol=1e-3)
    assert_allclose(gathered(res.time_to(1)), local.time_to(1), atol=1e-3)
    assert_allclose(res.regime_summary(), local.regime_summary(), atol=1e-3)


def test_estimates_outlive_the_cluster_and_are_saved(tmp_path):
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **options):
        asked, unasked = (
            distributed.fit(scattered(CYCLE.simulate(40, 6, rng=0), 2), "y", states="state", **KEYS)
            for _ in range(2)
        )
        text = str(asked.summary())
    assert str(asked.summary()) == text
    assert "cluster closed" in str(unasked.summary())
    with pytest.raises(RuntimeError, match="has closed"):
        unasked.conf_int()
    for res in asked, unasked:
        res.save(tmp_path / "fit.pkl")
        again = PHMCLARResults.load(tmp_path / "fit.pkl")
        assert str(again.summary()) == str(res.summary())
        assert again.process.to_json() == res.process.to_json()


@pytest.mark.parametrize(
    "as_set",
    [
        lambda members: np.array(["it's", "a, b"], object)[members],
        np.array,
        lambda members: np.array(members, float),
        lambda members: set(np.array(members)),
        lambda members: list(np.array(["a", "b"])[members]),
        lambda members: tuple(np.array(members, bool)),
    ],
)
def test_sets_of_numpys_types_mean_what_they_do_in_memory(as_set):
    data = PHMCLARProcess([[0.8, 0.2], [0.2, 0.8]], [0, 4], None, 1).simulate(15, 3, rng=0)
    sets = [as_set([state] if i % 4 else [0, 1]) for i, state in enumerate(data["state"])]
    data["state"] = pd.Series(sets, data.index, object)
    options = {"search": "none", "method": "em", "tol": 0.1}
    expected = PHMCLARModel(data["y"], order=0, states=data["state"]).fit(**options)
    with dask.config.set(scheduler="sync"):
        res = distributed.fit(scattered(data, 2), "y", states="state", order=0, **KEYS, **options)
    assert res.process.regimes == expected.process.regimes
    assert res.llf == pytest.approx(expected.llf)


def test_the_f_test_of_one_regime_is_that_of_least_squares():
    data = panel(15, 3)
    with dask.config.set(scheduler="sync"):
        res = distributed.fit(scattered(data, 2), "y", exog="x", k_regimes=1, order=0, **KEYS)
        test = res.f_test("x[0] = 0")
    ols = sm.OLS(data["y"], data[["one", "x"]]).fit()
    assert test.fvalue == pytest.approx(ols.fvalue * ols.nobs / ols.df_resid, rel=1e-4)
