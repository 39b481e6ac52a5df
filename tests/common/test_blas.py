"""A fit holds BLAS to one thread, and leaves the caller's limits as it found them."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits


def limits():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_limit_lasts_only_as_long_as_the_fits(fitted):
    seen = set()

    def fail(_):
        raise KeyboardInterrupt

    with threadpool_limits(2, user_api="blas"):
        before = limits()
        fitted.model.fit(callback=lambda _: seen.update(limits()))
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda seed: fitted.model.fit(rng=seed), range(4)))
        with pytest.raises(KeyboardInterrupt):
            fitted.model.fit(callback=fail)
        assert limits() == before
    assert seen <= {1}
