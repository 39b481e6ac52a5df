"""A vector series by a sum over every path, sharing no code with the library."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from oracle import log, transition
from scipy import stats
from scipy.special import logsumexp, softmax

from phmclar_sm import PHMCLARModel, PHMCLARProcess


@dataclass
class System:
    """One sequence. Regressors and drivers run on past the sample."""

    process: PHMCLARProcess
    options: dict
    y: np.ndarray
    exog: np.ndarray
    drivers: np.ndarray
    labels: list

    def __post_init__(self):
        (self.k, self.p), self.d = self.process.ar.shape[:2], self.y.shape[1]
        self.ar = self.process.ar.reshape(self.k, self.p, self.d, self.d)
        self.sigma2 = self.process.sigma2.reshape(self.k, self.d, self.d)
        self.in_means = self.options.get("form") == "mean"
        self.first = 0 if self.in_means else self.p  # the first row that has a regime

    def columns(self, rows):
        given = {"exog": self.exog[rows], "exog_tvtp": self.drivers[rows]}
        return {name: values for name, values in given.items() if values.shape[1]}

    def model(self, stop=None):
        rows = slice(stop or len(self.y))
        y = pd.DataFrame(self.y[rows], columns=self.process.names)
        given = {"states": self.labels[rows], **self.columns(rows), **self.options}
        return PHMCLARModel(y, self.k, self.p, **given)

    def _level(self, t):
        process, level = self.process, self.process.const
        level = level + (0 if process.trend is None else process.trend * (t - self.first + 1))
        level = level + (0 if process.exog_coefs is None else process.exog_coefs @ self.exog[t])
        return level.reshape(self.k, self.d)

    def _intercept(self, path, t):
        pasts = range(1, self.p + 1) if self.in_means else ()
        earlier = (self.ar[path[t], j - 1] @ self._level(t - j)[path[t - j]] for j in pasts)
        return self._level(t)[path[t]] - sum(earlier)

    def _residual(self, path, t):
        """Of the series that have a density, and which those are."""
        lags = self.y[t - self.p : t][::-1]
        mean = self._intercept(path, t) + np.einsum(
            "jab,jb->a", self.ar[path[t]], np.nan_to_num(lags)
        )
        lacking = np.isnan(lags).any(axis=None if self.options.get("cross_lags", True) else 0)
        seen = np.flatnonzero(~np.isnan(self.y[t]) & ~lacking)
        return (self.y[t] - mean)[seen], seen

    def _density(self, path, t):
        (residual, seen), df = self._residual(path, t), self.process.df
        if not len(seen):
            return 0
        cov = self.sigma2[path[t]][np.ix_(seen, seen)]
        if df is None:
            return stats.multivariate_normal.logpdf(residual, None, cov)
        return stats.multivariate_t.logpdf(residual, None, cov * (df - 2) / df, df)

    def paths(self, rows, densities):
        """Every path over some rows, and its log weight with the first few rows' densities."""
        paths = np.array(list(product(range(self.k), repeat=rows - self.first)))
        paths = np.hstack([np.zeros((len(paths), self.first), int), paths])
        initial = self.process.initial
        if self.options["initial"] == "stationary":
            initial = np.linalg.matrix_power(
                transition(self.process, self.drivers[self.first]), 4096
            )[0]
        logs = log(initial)[paths[:, self.first]]
        for t in range(self.first, rows):
            if t > self.first:
                logs = (
                    logs
                    + log(transition(self.process, self.drivers[t]))[paths[:, t - 1], paths[:, t]]
                )
            if t < len(self.labels) and self.labels[t] is not None:
                logs = logs + log(paths[:, t] == self.labels[t])
            if self.p <= t < densities:
                _, some, each = np.unique(
                    paths[:, t - self.p : t + 1], return_index=True, return_inverse=True, axis=0
                )
                logs = logs + np.array([self._density(paths[i], t) for i in some])[each.ravel()]
        return paths[np.isfinite(logs)], logs[np.isfinite(logs)]

    def smooth(self):
        """The log-likelihood, smoothed probabilities, and the likeliest path."""
        paths, logs = self.paths(len(self.y), len(self.y))
        paths = paths[:, self.p :]
        return (
            logsumexp(logs),
            np.tensordot(softmax(logs), np.eye(self.k)[paths], 1),
            paths[logs.argmax()],
        )

    def given_all(self, steps, joint=False):
        """Every path, with its probability, means and covariances given all that is known.

        The moments are by row, or if ``joint`` those of all the values as one vector.
        """
        (n, d), rows = self.y.shape, len(self.y) + steps
        gap = np.append(np.flatnonzero(np.isnan(self.y).any(axis=1)), n)[0]
        (paths, logs), seen = self.paths(rows, gap), np.flatnonzero(~np.isnan(self.y[gap:]).ravel())
        means, covs = [], []
        for i, path in enumerate(paths):
            mean, loading = np.vstack([self.y, np.zeros((steps, d))]), np.zeros((rows, d, rows, d))
            for t in range(gap, rows):
                mean[t], loading[t, :, t] = (
                    self._intercept(path, t),
                    np.linalg.cholesky(self.sigma2[path[t]]),
                )
                for j in range(1, self.p + 1):
                    mean[t] += self.ar[path[t], j - 1] @ mean[t - j]
                    loading[t] += np.tensordot(self.ar[path[t], j - 1], loading[t - j], 1)
            mean, loading, at = mean.ravel(), loading.reshape(rows * d, -1), gap * d + seen
            cov = loading @ loading.T
            if len(at):
                miss, own = self.y.ravel()[at] - mean[at], cov[np.ix_(at, at)]
                logs[i] += stats.multivariate_normal.logpdf(miss, None, own)
                slope = np.linalg.solve(own, cov[at]).T
                mean, cov = mean + slope @ miss, cov - slope @ cov[at]
            means.append(mean if joint else mean.reshape(rows, d))
            covs.append(cov if joint else np.einsum("tatb->tab", cov.reshape(rows, d, rows, d)))
        return paths, softmax(logs), means, covs

    def law(self, steps):
        """Means, covariances and regime probabilities of every row, given all that is known."""
        paths, share, means, covs = self.given_all(steps)
        gaps = means - (mean := np.tensordot(share, means, 1))
        cov = np.tensordot(share, covs + gaps[..., None] * gaps[..., None, :], 1)
        return mean, cov, np.tensordot(share, np.eye(self.k)[paths], 1)


def random_system(seed, rows=5, future=2, **fixed):
    """A random combination of options, with data simulated from it."""
    rng, k = np.random.default_rng(seed), 2
    draw = {
        "d": rng.integers(2, 4),
        "p": rng.integers(3),
        "student": rng.random() < 0.3,
        "labels": 0.3,
    }
    d, p, student, share = ((draw | fixed)[name] for name in draw)
    flags = "cross_lags", "correlated", "switching_ar", "switching_trend", "switching_variance"
    options = {name: bool(rng.random() < 0.7) for name in flags}
    options |= {
        "trend": str(rng.choice(["c", "c", "n", "ct"])),
        "dist": "t" if student else "normal",
    }
    options |= {"initial": str(rng.choice(["stationary", "estimated"]))}
    options |= {name: value for name, value in fixed.items() if name not in draw}

    def coefs(switches, *shape):
        return rng.normal(size=(k, *shape))[np.arange(k) * options.get(f"switching_{switches}", 1)]

    roots, (exog, drivers) = coefs("variance", d, d), rng.normal(size=(2, p + rows + future, 2))
    exog, drivers = exog[:, : rng.choice([0, 0, 2])], drivers[:, : rng.choice([0, 0, 2])]
    drivers[:, :1] = 1
    process = PHMCLARProcess(
        None if drivers.size else 0.4 * rng.dirichlet([3, 3], k) + 0.6 * np.eye(k),
        coefs("trend", d) * ("c" in options["trend"]),
        0.2 * coefs("ar", p, d, d) * (np.eye(d) + options["cross_lags"] > 0),
        (roots @ roots.swapaxes(1, 2) / d + 0.3 * np.eye(d))
        * (np.eye(d) + options["correlated"] > 0),
        initial=rng.dirichlet([3, 3]),
        trend=0.02 * coefs("trend", d) if "t" in options["trend"] else None,
        exog_coefs=coefs("exog", d, 2) if exog.size else None,
        transition_coefs=rng.normal(0, 0.7, (k, k, 2)) if drivers.size else None,
        df=rng.uniform(4, 9) if student else None,
        **{name: options[name] for name in ["form"] if name in options},
    )
    case = System(process, options, np.empty((0, d)), exog, drivers, [])
    data = process.simulate(rows, **case.columns(slice(p + rows)), rng=rng)
    case.y = data[process.names].to_numpy(copy=True)
    case.labels = [s if s >= 0 and rng.random() < share else None for s in data["state"].cat.codes]
    return case


def with_holes(case, seed, share=0.2):
    """Missing values after the presample, and a ragged edge."""
    holes = np.random.default_rng([seed, 1]).random(case.y.shape) < share
    holes[-1 - seed % 2 :, -1], holes[: case.p + 1] = True, False
    case.y[holes] = np.nan
    return case
