"""The rows ahead of each sequence, and the chain over them given a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import Array, safe_log
from .._filtering.posterior import run_backward, run_forward
from .._kernels import forecast
from .._parts.parts import Parts
from .._parts.records import Params
from .origin import Origin

_KEPT = 1 << 23  # random numbers kept for the next sequence

Draws = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Paths:
    """Rows to be forecast, concatenated by sequence; none of the sequences is empty."""

    parts: Parts
    params: Params
    start: Origin
    offsets: Array
    terms: Array  # the regression terms other than lags
    drivers: Array
    weights: Array | None = None  # the scenario

    @cached_property
    def regression(self) -> tuple[Array, Array, Array]:
        """The levels that feed the lags, the lags' coefficients, and the levels that do not."""
        emissions = self.parts.emissions
        level, ar = emissions.forecast_coefficients(self.params, self.terms)
        none = np.zeros(level.shape)
        return (none, ar, level) if emissions.lags_are_deviations else (level, ar, none)

    @cached_property
    def _scenario(self) -> tuple[Array, Array, Array]:
        shape = len(self.terms), self.parts.n_regimes
        evidence = np.zeros(shape) if self.weights is None else safe_log(self.weights)
        chain = self.parts.transitions.chain(self.params, self.drivers)
        return evidence, *run_forward(self.start.laws, chain, evidence, self.offsets)

    def first_impossible(self) -> int | None:
        """The first row whose label the chain cannot reach."""
        if self.weights is None:
            return None
        impossible = np.flatnonzero(np.isneginf(self._scenario[2]))
        return int(impossible[0]) if len(impossible) else None

    @cached_property
    def _ahead(self) -> Array:
        if self.weights is None or self.weights.min() == 1:
            return np.empty((0, self.parts.n_regimes))
        evidence, predicted, llf = self._scenario
        chain = self.parts.transitions.chain(self.params, self.drivers)
        return run_backward(chain, evidence.copy(), self.offsets, (predicted, llf))

    @cached_property
    def _first_laws(self) -> Array:
        """The law of each sequence's first regime, given the scenario."""
        logs = safe_log(self.start.laws) + (
            self._ahead[self.offsets[:-1]] if len(self._ahead) else 0
        )
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def moments(self) -> tuple[Array, Array, Array]:
        """Regime probabilities, and the mean and covariance given each regime."""
        level, ar, added = self.regression
        probabilities, means = np.empty(level.shape[:2]), np.empty(level.shape)
        covs = np.empty((*level.shape, level.shape[-1]))
        forecast.moments(
            (self.start.laws, *self.start.given_regime()),
            self.parts.transitions.chain(self.params, self.drivers),
            self._ahead,
            self.offsets,
            (level, ar, self.parts.emissions.covariances(self.params)),
            (probabilities, means, covs),
        )
        return probabilities / probabilities.sum(axis=1, keepdims=True), means + added, covs

    def first_step(self, sequence: int) -> tuple[Array, Array, Array]:
        """Weights, means and covariances of a sequence's first row, by component and regime."""
        (level, ar, added), start = self.regression, self.start[sequence : sequence + 1]
        row, d = self.offsets[sequence], level.shape[-1]
        means = level[row] + added[row] + np.tensordot(start.means, ar, (1, 2))
        covs = ar @ start.covariances[:, None] @ ar.swapaxes(1, 2)
        covs += self.parts.emissions.covariances(self.params)
        weights = start.tilted(self._first_laws[sequence])
        return weights.ravel(), means.reshape(-1, d), covs.reshape(-1, d, d)

    def plug_in(self) -> tuple[Array, Array]:
        """The paper's regime probabilities, which ignore later labels, and point forecasts."""
        (evidence, predicted, llf), (level, ar, added) = self._scenario, self.regression
        probabilities, start = np.exp(predicted + evidence - llf[:, None]), self.start
        lags = np.add.reduceat(start.weights.sum(axis=1)[:, None] * start.means, start.offsets[:-1])
        values = forecast.plug_in(lags, self.offsets, level, ar, probabilities)
        return probabilities, values + np.einsum("tk,tkd->td", probabilities, added)

    def is_simple_mixture(self, probabilities: Array) -> Array:
        """Rows that, given their regime, follow the error law exactly.

        That holds while no lag is random, and with normal errors while the earlier path is known.
        """
        if not self.regression[1].any():
            return np.ones(len(self.terms), bool)
        lengths, normal = np.diff(self.offsets), self.parts.emissions.errors.is_normal
        mixing = ((probabilities > 0).sum(axis=1) > 1) | (not normal)
        earlier = np.cumsum(mixing) - mixing
        simple = ~self.start.mixed if normal else self.start.certain
        return earlier == np.repeat(np.where(simple, earlier[self.offsets[:-1]], -1), lengths)

    def _draw(self, rows: int, paths: int, rng: np.random.Generator) -> Draws:
        emissions, uniforms = self.parts.emissions, rng.random((rows, paths))
        shocks = emissions.errors.draw(self.params, (rows, paths, emissions.n_series), rng)
        return uniforms, np.ascontiguousarray(shocks.swapaxes(1, 2))

    def _advance(
        self, state: tuple[Array, Array, Array], rows: slice, offsets: Array, draws: Draws
    ) -> tuple[Array, Array]:
        params, (level, ar, added) = self.params, self.regression
        regimes, values = np.empty(draws[0].shape, np.uint8), np.empty(draws[1].shape)
        forecast.advance(
            state,
            self.parts.transitions.chain(params, self.drivers[rows]),
            self._ahead[rows],
            offsets,
            (level[rows], ar, np.linalg.cholesky(self.parts.emissions.scales(params))),
            draws,
            (regimes, values),
        )
        if self.parts.emissions.lags_are_deviations:
            values += added[rows][np.arange(len(regimes))[:, None], regimes].swapaxes(1, 2)
        return regimes, values

    def simulate(self, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Regimes by [row, path], and values by [row, series, path]."""
        state = self.start.laws, *self.start.draw(self._first_laws, paths, rng)
        draws = self._draw(len(self.terms), paths, rng)
        return self._advance(state, slice(None), self.offsets, draws)

    def draws(self, wanted: Array, paths: int, seed: int) -> Iterator[Array]:
        """Values by [series, path] for each wanted row, in bounded memory.

        All sequences use the same random numbers at each step, so a row's draws depend on neither
        the other sequences nor the length of the horizon.
        """
        sequences = np.unique(np.searchsorted(self.offsets, np.flatnonzero(wanted), "right") - 1)
        room = _KEPT // (paths * (1 + self.parts.emissions.n_series))
        rng, one = np.random.default_rng(seed), np.array([0, 1])
        longest = np.diff(self.offsets).max() if len(sequences) > 1 else 0
        kept = [self._draw(1, paths, rng) for _ in range(min(room, longest))]
        resume = rng.bit_generator.state
        for s in sequences:
            rng.bit_generator.state, own, first = resume, slice(s, s + 1), self.offsets[s]
            begun = self.start[own].draw(
                self._first_laws[own], paths, np.random.default_rng([seed, 1])
            )
            state = self.start.laws[own], *begun
            for step in range(np.flatnonzero(wanted[first : self.offsets[s + 1]])[-1] + 1):
                draws = kept[step] if step < len(kept) else self._draw(1, paths, rng)
                values = self._advance(state, slice(first + step, first + step + 1), one, draws)[1]
                if wanted[first + step]:
                    yield values[0]
