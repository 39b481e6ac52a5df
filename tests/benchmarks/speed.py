"""Time of one EM iteration and of a whole fit, beside the peers. Name studies to run only those."""

from common import seconds, typical  # isort: skip

import logging
import sys
from functools import partial

import numpy as np
from floor import floor
from hmmlearn.hmm import GaussianHMM
from paper import GENERATOR
from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression
from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

from phmclar_sm import PHMCLARModel, PHMCLARProcess

logging.disable(logging.WARNING)


def process_with(k):
    if k == 4:
        return GENERATOR
    ar = np.random.default_rng(k).uniform(-0.4, 0.4, (k, 2))
    return PHMCLARProcess(0.5 * np.eye(k) + 0.5 / k, np.linspace(-k, k, k), ar, 0.5)


def ours(y, lengths, process, n_jobs=None):
    order = process.ar.shape[1]
    groups = np.repeat(np.arange(len(lengths)), np.add(lengths, order))
    model = PHMCLARModel(y, len(process.const), order, groups=groups, initial="estimated")
    return lambda n: model.fit(process, method="em", tol=0, maxiter=n, n_jobs=n_jobs)


def hmmlearn(y, lengths, process):
    k, y = len(process.const), y.clip(-30, 30)  # its scaled pass underflows on the extremes

    def run(n):
        options = {"implementation": "scaling", "n_iter": n, "tol": -np.inf, "init_params": ""}
        peer = GaussianHMM(k, "full" if y.ndim > 1 else "diag", **options)
        peer.startprob_, peer.transmat_ = process.initial, process.transition
        peer.means_ = process.const.reshape(k, -1)
        peer.covars_ = process.sigma2 if y.ndim > 1 else np.full((k, 1), y.var())
        peer.fit(y.reshape(len(y), -1)[: sum(lengths)], lengths)

    return run


def dynamax(y, lengths, process):
    import jax
    from dynamax.hidden_markov_model import LinearAutoregressiveHMM

    jax.config.update("jax_enable_x64", True)
    peer = LinearAutoregressiveHMM(len(process.const), y[0].size, num_lags=process.ar.shape[1])
    params, props = peer.initialize(jax.random.PRNGKey(0))
    emissions = jax.numpy.asarray(y[: sum(lengths)].reshape(len(lengths), -1, y[0].size))
    inputs = jax.vmap(peer.compute_inputs)(emissions)

    @jax.jit
    def step(params):
        stats, _ = jax.vmap(partial(peer.e_step, params))(emissions, inputs)
        return peer.m_step(params, props, stats, peer.initialize_m_step_state(params, props))[0]

    return lambda n: [jax.block_until_ready(step(params)) for _ in range(n)]


def markov_regression(y):
    lags = np.column_stack([y[1:-1], y[:-2]])
    return MarkovRegression(y[2:], 4, exog=lags, switching_variance=True)


def per_iteration(runs, rows):
    """Nanoseconds per row, from the difference between a longer and a shorter run."""
    calls = [partial(run, n) for run, extra in runs for n in (1, 1 + extra)]
    times = np.reshape(typical(calls), (-1, 2))
    return [1e9 * (b - a) / extra / rows for (a, b), (_, extra) in zip(times, runs)]


def iterations():
    print("One EM iteration, p=2, one thread (ns per row)")
    unequal = list(np.random.default_rng(0).integers(20, 1980, 1000))
    cases = [("1,000 x 1,000", 4, [1000] * 1000), ("one long series", 4, [999_998])]
    cases += [
        ("1,000 unequal", 4, unequal),
        *(("1,000 x 1,000", k, [1000] * 1000) for k in (2, 8, 16)),
    ]
    for i, (name, k, lengths) in enumerate(cases):
        process = process_with(k)
        y = np.concatenate([process.simulate(n, rng=s)["y"] for s, n in enumerate(lengths)])
        runs = {
            "ours": (ours(y, lengths, process), 20),
            "hmmlearn": (hmmlearn(y, lengths, process), 2),
        }
        if i < 2:
            runs["dynamax"] = dynamax(y, lengths, process), 2
        times = dict(zip(runs, per_iteration(list(runs.values()), sum(lengths))))
        if i == 1:
            peer = markov_regression(y[:100_002])
            run = partial(peer._fit_em, tolerance=0, return_params=True)
            (times["statsmodels"],) = per_iteration(
                [(lambda n, run=run: run(maxiter=n), 2)], 100_000
            )
        times["floor"] = floor(k, n_terms=3)
        cells = (f"{peer} {time:.1f} ({time / times['ours']:.2f}x)" for peer, time in times.items())
        print(f"  K={k:<2} {name:16}", "  ".join(cells), flush=True)


def vector_iterations():
    rng, lengths = np.random.default_rng(0), [1000] * 300
    const, ar, roots = (
        rng.normal(size=(3, 4)),
        rng.normal(0, 0.2, (3, 1, 4, 4)),
        rng.normal(size=(3, 4, 4)),
    )
    sigma2 = roots @ roots.swapaxes(1, 2) / 4 + 0.3 * np.eye(4)
    process = PHMCLARProcess(0.85 * np.eye(3) + 0.05, const, ar, sigma2)
    y = process.simulate(1000, 300, rng=0)[process.names].to_numpy()
    runs = [(run(y, lengths, process), n) for run, n in ((ours, 10), (hmmlearn, 2), (dynamax, 2))]
    own, *peers = per_iteration(runs, sum(lengths))
    cells = (
        f"{name} {time:.0f} ({time / own:.1f}x)"
        for name, time in zip(("hmmlearn", "dynamax"), peers)
    )
    print(f"Four series, K=3, p=1, 300 x 1,000 (ns per row): ours {own:.0f}", *cells)


def hamilton():
    y, shared = np.array(rgnp), {"switching_ar": False, "switching_variance": False}
    own, theirs = typical(
        [
            lambda: PHMCLARModel(y, 2, 4, form="mean", **shared).fit().bse,
            lambda: MarkovAutoregression(y, 2, 4, **shared).fit().bse,
        ]
    )
    print(f"Hamilton's fit: ours {own:.2f} s, statsmodels {theirs:.2f} s; {theirs / own:.1f}x")


def whole_fits():
    print("Default fit with standard errors, 500 rows, K=4, p=2")
    for seed in range(5):
        y, llf = GENERATOR.simulate(500, rng=seed)["y"].to_numpy(), {}

        def fit(make, y=y, llf=llf):
            res = make(y).fit()
            llf[make] = res.llf, res.bse

        own = partial(PHMCLARModel, k_regimes=4, order=2)
        mine = np.median([seconds(partial(fit, own)) for _ in range(5)])
        theirs = seconds(partial(fit, markov_regression))
        print(
            f"  ours {mine:.3f} s, llf {llf[own][0]:.2f}; statsmodels {theirs:.1f} s, "
            f"llf {llf[markov_regression][0]:.2f}; {theirs / mine:.0f}x",
            flush=True,
        )


def threads():
    y, lengths = GENERATOR.simulate(1000, 4000, rng=0)["y"].to_numpy(), [1000] * 4000
    runs = [ours(y, lengths, GENERATOR, n_jobs) for n_jobs in (1, 2)]
    fits = []
    one, two = typical([lambda run=run: fits.append(run(30).params) for run in runs], 15)
    print(
        f"Two threads on 4,000 x 1,000, a fit of 30 iterations: {one / two:.2f}x; "
        f"identical: {np.array_equal(*fits[:2])}"
    )


if __name__ == "__main__":
    for study in threads, whole_fits, hamilton, iterations, vector_iterations:
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
