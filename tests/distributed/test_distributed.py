"""Fits on Dask equal those in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from paper import GENERATOR
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, distributed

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
