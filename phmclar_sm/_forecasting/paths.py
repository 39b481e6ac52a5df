"""The rows ahead of each sequence, and the chain over them given a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import Array, safe_log
from .._filtering.posterior import run_backward, run_forward
from .._kernels import recursion
from .._parts.product import Parts
from .._parts.records import Params

PATHS = 50_000  # a simulated quantile's level then has a standard error of at most 0.0023


@dataclass(frozen=True, eq=False)
class Paths:
    """Rows to be forecast, concatenated by sequence; none of the sequences is empty."""

    parts: Parts
    params: Params
    laws: Array  # of the regime at each sequence's first row, before the scenario
    lags: Array  # (sequences, p), latest first
    offsets: Array
    terms: Array  # the regression terms other than lags
    drivers: Array
    weights: Array | None  # the scenario
    known: Array  # a value that was observed after a gap, else NaN

    @cached_property
    def _regression(self) -> tuple[Array, Array]:
        fixed = self.terms.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):  # callers check what comes out
            levels = self.terms @ self.params.coef[:, :fixed].T
        return levels, self.params.coef[:, fixed:].copy()

    @cached_property
    def _scenario(self) -> tuple[Array, Array, Array]:
        shape = len(self.known), self.parts.k
        evidence = np.zeros(shape) if self.weights is None else safe_log(self.weights)
        chain = self.parts.transitions.chain(self.params, self.drivers)
        return evidence, *run_forward(self.laws, chain, evidence, self.offsets)

    def first_impossible(self) -> int | None:
        """The first row whose label the chain cannot reach."""
        if self.weights is None:
            return None
        impossible = np.flatnonzero(np.isneginf(self._scenario[2]))
        return int(impossible[0]) if len(impossible) else None

    @cached_property
    def _ahead(self) -> Array:
        if self.weights is None or self.weights.min() == 1:
            return np.empty((0, self.parts.k))
        evidence, predicted, llf = self._scenario
        chain = self.parts.transitions.chain(self.params, self.drivers)
        return run_backward(chain, evidence.copy(), self.offsets, (predicted, llf))

    def moments(self) -> tuple[Array, Array, Array]:
        """Regime probabilities, and the mean and variance given each regime."""
        probabilities, means, variances = np.empty((3, len(self.known), self.parts.k))
        recursion.moments(
            (self.laws, self.lags),
            self.parts.transitions.chain(self.params, self.drivers),
            self._ahead,
            self.offsets,
            (*self._regression, self.parts.emissions.variances(self.params)),
            self.known,
            (probabilities, means, variances),
        )
        return probabilities / probabilities.sum(axis=1, keepdims=True), means, variances

    def plug_in(self) -> tuple[Array, Array]:
        """The paper's regime probabilities, which ignore later labels, and point forecasts."""
        evidence, predicted, llf = self._scenario
        probabilities = np.exp(predicted + evidence - llf[:, None])
        arguments = self.lags, self.offsets, *self._regression, self.known, probabilities
        return probabilities, recursion.plug_in(*arguments)

    def is_simple_mixture(self, probabilities: Array) -> Array:
        """Rows that, given their regime, follow the error law exactly.

        That holds while no lag is random, and with normal errors while the earlier path is known.
        """
        if not self._regression[1].any():
            return np.ones(len(self.known), bool)
        mixing = ((probabilities > 0).sum(axis=1) > 1) | (not self.parts.emissions.errors.is_normal)
        earlier = np.cumsum(mixing) - mixing
        return earlier == np.repeat(earlier[self.offsets[:-1]], np.diff(self.offsets))

    def _start(self, sequences: slice, paths: int) -> tuple[Array, Array, Array]:
        laws = self.laws[sequences]
        regimes = np.full((len(laws), paths), self.parts.k)
        return laws, regimes, np.repeat(self.lags[sequences, None], paths, axis=1)

    def _advance(
        self,
        state: tuple[Array, Array, Array],
        rows: slice,
        offsets: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        params, (level, ar) = self.params, self._regression
        shape = offsets[-1], state[1].shape[1]
        regimes = rng.random(shape)
        values = self.parts.emissions.errors.draw(params, shape, rng)
        recursion.advance(
            state,
            self.parts.transitions.chain(params, self.drivers[rows]),
            self._ahead[rows],
            offsets,
            (level[rows], ar, np.sqrt(params.scale2)),
            self.known[rows],
            (regimes, values),
        )
        return regimes, values

    def simulate(self, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Regimes and values, by [row, path]."""
        return self._advance(self._start(slice(None), paths), slice(None), self.offsets, rng)

    def draws(self, wanted: Array) -> Iterator[tuple[int, Array]]:
        """``PATHS`` values for each wanted row, in bounded memory.

        Every sequence starts from the same seed and advances one step at a time, so a row's draws
        depend on neither the other sequences nor the length of the horizon.
        """
        for s in np.unique(np.searchsorted(self.offsets, np.flatnonzero(wanted), "right") - 1):
            state, rng = self._start(slice(s, s + 1), PATHS), np.random.default_rng(0)
            first = self.offsets[s]
            last = first + np.flatnonzero(wanted[first : self.offsets[s + 1]])[-1]
            for row in range(first, last + 1):
                values = self._advance(state, slice(row, row + 1), np.array([0, 1]), rng)[1]
                if wanted[row]:
                    yield row, values[0]
