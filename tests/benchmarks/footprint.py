"""Growth of time and memory with the rows, start-up time, and the delay of an interrupt."""

from common import seconds, typical  # isort: skip

import _thread
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from paper import GENERATOR

from phmclar_sm import PHMCLARModel, PHMCLARProcess

FIRST_FIT = """
from phmclar_sm import PHMCLARModel
lap()
PHMCLARModel(numpy.random.default_rng(0).normal(size=200), 2).fit().summary()
"""
NUMBA_ALONE = """
import numba
lap()
numba.njit(cache=True)(lambda x: x)(1)
"""
CLOCK = """
import time, numpy, statsmodels.tsa.api
start = time.perf_counter()
lap = lambda: print(time.perf_counter() - start)
{}
lap()
"""


def data(rows, panel):
    y = GENERATOR.simulate(998, rows // 1000, rng=0)["y"].to_numpy()
    if panel:
        return y, np.arange(rows) // 1000
    pieces = [GENERATOR.simulate(99_998, rng=seed)["y"] for seed in range(rows // 100_000)]
    return np.concatenate(pieces), None


def work(y, groups, default):
    """Build, fit and smooth. Ten EM iterations keep the work per row the same at every size."""
    options = (
        {} if default else {"start_params": GENERATOR, "method": "em", "tol": 0, "maxiter": 10}
    )
    res = PHMCLARModel(y, 4, 2, groups=groups).fit(**options)
    return res.smoothed_marginal_probabilities, res.bse if default else None


def peak_bytes(function):
    """Every array is counted: numba's allocations go through Python's too."""
    tracemalloc.start()
    seconds(function)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    for panel in True, False:
        print("Sequences of 1,000" if panel else "One long series")
        for rows in 100_000, 1_000_000, 10_000_000:
            run = partial(work, *data(rows, panel))
            (fixed,) = typical([partial(run, False)], 3)
            default, peak = seconds(partial(run, True)), peak_bytes(partial(run, True))
            print(
                f"  {rows:>10,} rows: 10 iterations {fixed:.3f} s; default fit with errors "
                f"{default:.1f} s, peak {peak / 1e6:.0f} MB ({peak / rows:.0f} bytes a row)",
                flush=True,
            )


def vector_growth():
    const = np.random.default_rng(0).normal(size=(3, 4))
    process = PHMCLARProcess(
        0.85 * np.eye(3) + 0.05, const, np.full((3, 1, 4, 4), 0.1), [np.eye(4)] * 3
    )
    print("Four series, K=3, in sequences of 1,000")
    for rows in 100_000, 1_000_000, 10_000_000:
        y = process.simulate(999, rows // 1000, rng=0)[process.names].to_numpy()

        def run(y=y):
            model = PHMCLARModel(y, 3, groups=np.arange(len(y)) // 1000)
            return model.fit(
                process, method="em", tol=0, maxiter=10
            ).smoothed_marginal_probabilities

        (fixed,), peak = typical([run], 3), peak_bytes(run)
        print(f"  {rows:>10,} rows: 10 iterations {fixed:.2f} s, {peak / rows:.0f} bytes a row")


def start_up():
    """Seconds added to importing statsmodels, beside what any numba program pays."""
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, so let a checkout write it.
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def run(code):
            script = Path(folder, f"script{len(code)}.py")
            if not script.exists():
                script.write_text(CLOCK.format(code))
            output = subprocess.check_output([sys.executable, "-Wignore", script], env=environment)
            return list(map(float, output.split()))

        first, *later = ([run(FIRST_FIT), run(NUMBA_ALONE)] for _ in range(8))
    (imported, fitted), (_, floor) = np.median(later, axis=0)
    print(f"First process: import, fit and summary {first[0][1]:.1f} s")
    print(
        f"Later ones: import {imported:.2f} s; with fit and summary {fitted:.2f} s; "
        f"numba with one empty cached function {floor:.2f} s"
    )


def interrupts():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    delays = []
    for panel in True, False:
        y, groups = data(10_000_000, panel)
        model = PHMCLARModel(y, 4, 2, groups=groups)
        for after in np.arange(0.3, 4, 0.4):
            start = time.perf_counter()
            with suppress(KeyboardInterrupt):
                threading.Timer(after, _thread.interrupt_main).start()
                while True:
                    model.fit()
            delays.append(time.perf_counter() - start - after)
    print(f"Interrupts of fits on 10 million rows: the slowest took {max(delays):.2f} s")


if __name__ == "__main__":
    for study in start_up, growth, vector_growth, interrupts:
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
