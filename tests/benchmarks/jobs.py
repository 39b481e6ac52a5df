"""Common jobs, beside an earlier commit: ``python jobs.py COMMIT [JOB ...]``.

Each version runs in a process of its own, and they take turns.
"""

from common import ROOT, seconds  # isort: skip

import os
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from statistics import median

import numpy as np
from paper import GENERATOR

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest

CYCLE = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.5, 0.2], [1, 2])


def levels(k, stay, **options):
    ar = np.random.default_rng(k).uniform(-0.4, 0.4, (k, 1))
    matrix = None if options else stay * np.eye(k) + (1 - stay) / k
    return PHMCLARProcess(matrix, np.linspace(-k, k, k), ar, 0.5, **options)


def replay():
    data = CYCLE.simulate(3000, rng=0)
    model = PHMCLARModel(data["y"], states=data["state"])
    return lambda: backtest(model, 2001, label_delay=4, refit=0)


def regressors():
    y, x = CYCLE.simulate(5000, rng=0)["y"], np.random.default_rng(1).normal(size=(5001, 200))
    model = PHMCLARModel(y + x.sum(axis=1) / 10, 2, exog=x)
    params = model.fit(search="none").params
    return lambda: model.smooth(params).bse


def driven():
    models = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        z = np.column_stack([np.ones(2001), rng.normal(size=(2001, 2))])
        logits = np.dstack([3 * np.eye(6), rng.normal(0, 0.5, (6, 6, 2))])
        y = levels(6, None, transition_coefs=logits).simulate(2000, exog_tvtp=z, rng=rng)["y"]
        models.append(PHMCLARModel(y, 6, exog_tvtp=z))
    return lambda: [model.fit() for model in models]


def many_regimes():
    return PHMCLARModel(levels(30, 0.8).simulate(5000, rng=0)["y"], 30).fit


def intervals():
    res = PHMCLARModel(GENERATOR.simulate(100, 100, rng=0)["y"], 4, 2).smooth(GENERATOR)
    return lambda: res.get_forecast(12).conf_int()


def iterations(process):
    model = PHMCLARModel(process.simulate(10**6, rng=0)["y"], 4, 2, initial="estimated")
    return lambda: model.fit(process, method="em", tol=0, maxiter=20)


def long_series():
    return iterations(GENERATOR)


def persistent():
    matrix = 0.9996 * np.eye(4) + 1e-4
    return iterations(
        PHMCLARProcess(matrix, [0, 0.3, 0.6, 0.9], [[0.3, 0.1]] * 4, [1, 1.1, 1.2, 1.3])
    )


def search(n_jobs=None):
    model = PHMCLARModel(GENERATOR.simulate(10_000, rng=0)["y"], 4, 2)
    return lambda: model.fit(n_jobs=n_jobs)


def search_on_two_threads():
    return search(2)


def small_fit():
    samples = [GENERATOR.simulate(500, rng=seed)["y"] for seed in range(5)]
    return lambda: [PHMCLARModel(y, 4, 2).fit().bse for y in samples]


JOBS = replay, regressors, driven, many_regimes, intervals, long_series, persistent
JOBS = {job.__name__: cache(job) for job in (*JOBS, search, search_on_two_threads, small_fit)}


def serve():
    """Time each job that is named on a line of the input."""
    warnings.simplefilter("ignore")
    for name in map(str.strip, sys.stdin):
        job, found = JOBS[name](), []
        time = seconds(lambda job=job, found=found: found.append(job()))
        fits = [
            fit
            for fit in (found[0] if isinstance(found[0], list) else found)
            if hasattr(fit, "llf")
        ]
        print(
            time,
            *(f"{fit.llf:.2f}" + "?" * (not fit.mle_retvals["converged"]) for fit in fits),
            flush=True,
        )


def compare(commit, names):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "phmclar_sm"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            subprocess.Popen(
                [sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(path)}, **pipes
            )
            for path in (folder, ROOT)
        ]

        def ask(worker, name):
            print(name, file=worker.stdin, flush=True)
            time, *fits = worker.stdout.readline().split()
            return float(time), " ".join(fits)

        for worker in workers:  # to compile
            for name in "small_fit", "intervals":
                ask(worker, name)
        for name in names:
            rounds = [[ask(worker, name) for worker in workers]]
            while len(rounds) < 7 and len(rounds) * rounds[0][0][0] < 30:
                rounds.append([ask(worker, name) for worker in workers])
            old, new = (median(time for time, _ in runs) for runs in zip(*rounds))
            reached = " against ".join(fits for _, fits in rounds[0] if fits)
            print(f"{name}: {old:.3f} s, now {new:.3f} s, {old / new:.1f}x. {reached}", flush=True)
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    compare(sys.argv[1], sys.argv[2:] or JOBS) if sys.argv[1:] else serve()
