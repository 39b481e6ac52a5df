"""Growth of time and memory with the rows, start-up time, and the delay of an interrupt."""

from common import seconds, typical  # isort: skip

import _thread
import os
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

from phmclar_sm import PHMCLARModel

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
    start_up()
    growth()
    interrupts()
