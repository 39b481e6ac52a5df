"""n_jobs gives the same results under each of joblib's back ends."""

from contextlib import nullcontext

import joblib
import pandas as pd
import pytest
from distributed import Client

from phmclar_sm import select_order
from phmclar_sm._common import checks
from phmclar_sm._common.parallel import map_on_workers


@pytest.fixture(params=["loky", "threading", "multiprocessing", "sequential", "dask"])
def backend(request):
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 2}
    local |= {"host": "127.0.0.1", "protocol": "tcp://"}
    cluster = Client(dashboard_address=None, **local) if request.param == "dask" else nullcontext()
    with cluster, joblib.parallel_config(backend=request.param):
        yield


@pytest.mark.usefixtures("backend")
def test_results_and_errors_arrive_in_order(gdp):
    assert list(map_on_workers(str, iter(range(50)), 2)) == list(map(str, range(50)))
    assert not list(map_on_workers(str, [], 2))
    with pytest.raises(ValueError, match="'x'"):
        list(map_on_workers(int, ["1", "x"], 2))
    tables = (
        select_order(gdp["growth"], 2, [0, 1], states=gdp["phase"], n_jobs=n).table for n in (1, 2)
    )
    pd.testing.assert_frame_equal(*tables)


def test_a_back_end_that_allows_one_worker_does_not_limit_threads():
    with joblib.parallel_config(backend="sequential"):
        assert (checks.worker_count(3), checks.read_n_jobs(3)) == (1, 3)
        assert checks.read_n_jobs(-1) == joblib.cpu_count()
    with joblib.parallel_config(n_jobs=2):
        assert checks.read_n_jobs(None) == 2
    assert checks.read_n_jobs(None) == 1
