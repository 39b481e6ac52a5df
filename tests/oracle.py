"""Slow and obvious references that share no code with the library."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, softmax

from phmclar_sm import PHMCLARModel, PHMCLARProcess


def transition(process, drivers):
    if process.transition is not None:
        return process.transition
    allowed = np.isfinite(process.transition_coefs[..., 0])
    index = np.nan_to_num(process.transition_coefs, neginf=0) @ drivers
    return softmax(np.where(allowed, index, -np.inf), axis=1)


def levels(process, time, exog):
    trend = 0 if process.trend is None else process.trend * time
    return process.const + trend + (0 if process.exog_coefs is None else process.exog_coefs @ exog)


def error_law(process):
    if process.df is None:
        return stats.norm(0, np.sqrt(process.sigma2))
    return stats.t(process.df, 0, np.sqrt(process.sigma2 * (process.df - 2) / process.df))


@dataclass
class Case:
    """One sequence. Arrays cover the presample, the sample and `future` more rows."""

    process: PHMCLARProcess
    options: dict
    y: np.ndarray
    exog: np.ndarray
    drivers: np.ndarray
    labels: object
    weights: np.ndarray
    future: int

    @property
    def p(self):
        return self.process.ar.shape[1]

    @property
    def k(self):
        return len(self.process.const)

    def columns(self, rows):
        given = {"exog": self.exog[rows], "exog_tvtp": self.drivers[rows]}
        return {name: values for name, values in given.items() if values.shape[1]}

    def model(self):
        rows = slice(len(self.y))
        return PHMCLARModel(
            self.y, self.k, self.p, states=self.labels, **self.columns(rows), **self.options
        )

    def initial(self):
        if isinstance(self.options["initial"], str) and self.options["initial"] == "stationary":
            return np.linalg.matrix_power(transition(self.process, self.drivers[self.p]), 4096)[0]
        return self.process.initial

    def log_densities(self):
        out = []
        for t in range(self.p, len(self.y)):
            means = levels(self.process, t - self.p + 1, self.exog[t])
            means = means + self.process.ar @ self.y[t - self.p : t][::-1]
            out.append(np.nan_to_num(error_law(self.process).logpdf(self.y[t] - means)))
        return np.array(out)

    def paths(self, evidence):
        """Every path over the rows of `evidence`, and its log probability."""
        paths = np.array(list(product(range(self.k), repeat=len(evidence))))
        logs = log(self.initial())[paths[:, 0]] + evidence[np.arange(len(evidence)), paths].sum(
            axis=1
        )
        for t in range(1, len(evidence)):
            logs += log(transition(self.process, self.drivers[self.p + t]))[
                paths[:, t - 1], paths[:, t]
            ]
        return paths, logs

    def evidence(self):
        return self.log_densities() + log(self.weights[self.p :])

    def marginals(self, evidence):
        paths, logs = self.paths(evidence)
        return np.einsum("n,ntk->tk", softmax(logs), np.eye(self.k)[paths])

    def loglike(self, evidence):
        return logsumexp(self.paths(evidence)[1])

    def forecast(self, future_weights):
        """Mean, variance and regime probabilities, from each path's own linear recursion."""
        n, p, steps = len(self.y), self.p, len(future_weights)
        first_gap = np.append(np.flatnonzero(np.isnan(self.y)), n)[0]
        evidence = self.evidence()
        evidence[first_gap - p :] = log(self.weights[first_gap:])
        paths, logs = self.paths(np.vstack([evidence, log(future_weights)]))
        # Each value is a constant plus a combination of the shocks since the last observation.
        terms = np.zeros((len(paths), n + steps, 1 + n + steps))
        terms[:, :first_gap, 0] = self.y[:first_gap]
        for t in range(first_gap, n + steps):
            regime = paths[:, t - p]
            terms[:, t, 0] = levels(self.process, t - p + 1, self.exog[t])[regime]
            terms[:, t, 1 + t] = np.sqrt(self.process.sigma2[regime])
            for lag in range(p):
                terms[:, t] += self.process.ar[regime, lag, None] * terms[:, t - 1 - lag]
        for t in first_gap + np.flatnonzero(~np.isnan(self.y[first_gap:])):
            loading, miss = terms[:, t, 1:].copy(), self.y[t] - terms[:, t, 0]
            variance = (loading**2).sum(axis=1)
            logs = logs + stats.norm.logpdf(miss, 0, np.sqrt(variance))
            slope = np.einsum("nts,ns->nt", terms[..., 1:], loading) / variance[:, None]
            terms -= slope[..., None] * np.column_stack([-miss, loading])[:, None]
        share, means, variances = (
            softmax(logs),
            terms[:, n:, 0],
            (terms[:, n:, 1:] ** 2).sum(axis=2),
        )
        mean = share @ means
        probabilities = np.einsum("n,ntk->tk", share, np.eye(self.k)[paths[:, n - p :]])
        return (
            mean,
            share @ (variances + (means - mean) ** 2),
            probabilities,
            (share, means, variances),
        )


def log(values):
    with np.errstate(divide="ignore"):
        return np.log(values)


def random_process(rng, k, p, trend, regressors, drivers, allowed, student, error, shared):
    def coefs(*shape):
        values = rng.normal(size=(k, *shape))
        return np.where(rng.random(shape) < shared, values[0], values)

    weights = rng.uniform(0.2, 1, (k, k)) * allowed
    logits = np.where(allowed[..., None], rng.normal(0, 0.7, (k, k, drivers)), -np.inf)
    return PHMCLARProcess(
        None if drivers else weights / weights.sum(axis=1, keepdims=True),
        coefs() * ("c" in trend),
        coefs(p) * 0.3,
        np.exp(0.5 * coefs()),
        initial=rng.dirichlet(np.full(k, 3)),
        trend=0.02 * coefs() if "t" in trend else None,
        exog_coefs=coefs(regressors) if regressors else None,
        transition_coefs=logits if drivers else None,
        df=rng.uniform(3, 9) if student else None,
        label_error=error,
    )


def _labels(rng, kind, states, k, error):
    weights, labels = np.ones((len(states), k)), [None] * len(states)
    for t, state in enumerate(states):
        if (
            state < 0
            or kind == "none"
            or (kind != "all" and rng.random() < 0.5 and t < len(states) - 1)
        ):
            continue
        if kind == "soft":
            weights[t] = rng.uniform(0.05, 1, k)
            weights[t] /= weights[t].max()
        elif kind == "sets":
            labels[t] = {int(state), int(rng.integers(k))}
            weights[t] = [j in labels[t] for j in range(k)]
        else:
            labels[t] = int(state if rng.random() >= error else rng.integers(k))
    used = np.isin(np.arange(k), [label for label in labels if isinstance(label, int)])
    used |= used.sum() < 2 or error == 0
    for t, label in enumerate(labels):
        if isinstance(label, int):
            others = np.where(used, error / max(used.sum() - 1, 1), 1 / used.sum())
            weights[t] = np.where(np.arange(k) == label, 1 - error, others)
    if kind == "soft":
        return pd.DataFrame(weights * rng.uniform(1, 5, (len(states), 1))), weights
    return labels, weights


LABEL_KINDS = "none", "some", "all", "sets", "soft", "fixed error", "estimated error"


def random_case(seed, rows=5, future=3, kind=None, gaps=False, **fixed):
    """A random combination of options, with data simulated from it."""
    rng = np.random.default_rng(seed)
    kind = kind or rng.choice(LABEL_KINDS)
    draw = {
        "k": int(rng.integers(2, 4)),
        "p": int(rng.integers(3)),
        "trend": str(rng.choice(["c", "c", "n", "t", "ct"])),
        "regressors": int(rng.choice([0, 0, 2])),
        "drivers": int(rng.choice([0, 0, 2])),
        "student": rng.random() < 0.3,
        "shared": rng.choice([0, 0.5]),
    } | fixed
    k, p = draw["k"], draw["p"]
    initial = str(rng.choice(["stationary", "estimated", "fixed"]))
    allowed = np.ones((k, k), bool)
    if rng.random() < 0.3:
        allowed = np.eye(k, dtype=bool) | np.eye(k, k=1, dtype=bool)
        allowed[-1, 0] = initial == "stationary" or rows > 10
    error = rng.uniform(0.05, 0.3) if "error" in kind else 0.0
    process = random_process(rng, allowed=allowed, error=error, **draw)

    total = p + rows + future
    exog, drivers = (
        rng.normal(size=(total, draw["regressors"])),
        rng.normal(size=(total, draw["drivers"])),
    )
    drivers[:, :1] = 1
    case = Case(process, {}, np.empty(0), exog, drivers, None, np.empty(0), future)
    data = process.simulate(rows, **case.columns(slice(p + rows)), rng=rng)
    case.y = data["y"].to_numpy(copy=True)
    if gaps:
        case.y[p + 1 + rng.choice(rows - 1, max(1, rows // 20), replace=False)] = np.nan
    case.labels, case.weights = _labels(rng, kind, data["state"].cat.codes, k, error)

    def differs(values):
        return list(np.ptp(values, axis=0) > 0)

    case.options = {
        "trend": draw["trend"],
        "switching_trend": differs(
            np.column_stack(
                [process.const, process.const if process.trend is None else process.trend]
            )[:, [key in draw["trend"] for key in "ct"]]
        ),
        "switching_exog": differs(process.exog_coefs) if draw["regressors"] else True,
        "switching_ar": differs(process.ar),
        "switching_variance": bool(np.ptp(process.sigma2)),
        "initial": process.initial if initial == "fixed" else initial,
        "label_error": "estimate" if kind == "estimated error" else error,
        "dist": "t" if draw["student"] else "normal",
        "allowed_transitions": allowed,
    }
    return case


def three_passes(initial, matrix, densities, possible):
    """The paper's backward-forward-backward: p(y | labels), and smoothed probabilities."""
    n, k = densities.shape
    tau, alpha, beta = np.ones((n, k)), np.zeros((n, k)), np.ones((n, k))
    for t in range(n - 2, -1, -1):
        tau[t] = matrix @ (possible[t + 1] * tau[t + 1])

    def given_labels(t):
        moves = matrix * possible[t] * tau[t]
        return np.divide(moves, tau[t - 1, :, None], out=np.zeros((k, k)), where=moves > 0)

    first = initial * possible[0] * tau[0]
    alpha[0] = densities[0] * first / first.sum()
    for t in range(1, n):
        alpha[t] = densities[t] * (alpha[t - 1] @ given_labels(t))
    for t in range(n - 2, -1, -1):
        beta[t] = possible[t] * (given_labels(t + 1) @ (densities[t + 1] * beta[t + 1]))
    return alpha[-1].sum(), alpha * beta / alpha[-1].sum()
