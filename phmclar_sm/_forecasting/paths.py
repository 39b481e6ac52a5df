"""The future paths of some sequences: their moments, point forecasts and random draws."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, offsets_of, ranges, safe_log
from .._filtering.posterior import run_backward, run_forward
from .._kernels import forecast
from .._kernels.transitions import Chain
from .._parts.parts import Parts
from .._parts.records import Params
from .origin import Origin

_MAX_CACHED_DRAWS = 1 << 23  # random numbers kept for reuse by the next sequence: 64 MB


class ForecastEquation(NamedTuple):
    """The equation of each future row t in regime j, in a form that covers both model forms.

    The series is ``y_t = regime_means[t, j] + u_t``, where
    ``u_t = intercepts[t, j] + ar[j] (u_{t-1}, ..., u_{t-p}) + e_t``. The kernels forecast ``u``.

    Attributes
    ----------
    intercepts : (n_rows, n_regimes, n_series)
        Zero in the mean form.
    ar : (n_regimes, n_series, n_lags)
    regime_means : (n_rows, n_regimes, n_series)
        Zero in the intercept form.
    """

    intercepts: Array
    ar: Array
    regime_means: Array


@dataclass(frozen=True, eq=False)
class FuturePaths:
    """The random process on some future rows, which are concatenated by sequence.

    Attributes
    ----------
    parts, params
        The model, and one set of its parameters.
    origin : Origin
        What is known of each sequence just before its first row.
    offsets : (n_sequences + 1,)
        Sequence s has rows ``offsets[s]:offsets[s + 1]``, and at least one.
    terms : (n_rows, n_nonlag_terms)
        The constant, trend and regressors.
    drivers : (n_rows, n_drivers)
        The covariates of the transitions.
    scenario : (n_rows, n_regimes), optional
        The weight of each regime, as a label gives it. A row of ones says nothing.
    """

    parts: Parts
    params: Params
    origin: Origin
    offsets: Array
    terms: Array
    drivers: Array
    scenario: Array | None = None

    @cached_property
    def equation(self) -> ForecastEquation:
        """The equation of each row."""
        emissions = self.parts.emissions
        levels, ar = emissions.forecast_coefficients(self.params, self.terms)
        zeros = np.zeros(levels.shape)
        if emissions.lags_are_deviations:
            return ForecastEquation(intercepts=zeros, ar=ar, regime_means=levels)
        return ForecastEquation(intercepts=levels, ar=ar, regime_means=zeros)

    def transition_matrix(self, row: int) -> Array:
        """Compute the transition matrix into a row, before any scenario."""
        return self.parts.transitions.matrices(self.params, self.drivers[[row]])[0]

    def restart(self, origin: Origin, first_rows: Array, lengths: Array) -> "FuturePaths":
        """Keep ``lengths`` rows from each of ``first_rows``, as sequences with a new origin."""
        rows = ranges(first_rows, lengths)
        return replace(
            self,
            origin=origin,
            offsets=offsets_of(lengths),
            terms=self.terms[rows],
            drivers=self.drivers[rows],
            scenario=None if self.scenario is None else self.scenario[rows],
        )

    def _chain(self, rows: slice = slice(None)) -> Chain:
        return self.parts.transitions.chain(self.params, self.drivers[rows])

    def _log_scenario(self) -> Array:
        if self.scenario is None:
            return np.zeros((len(self.terms), self.parts.n_regimes))
        return safe_log(self.scenario)

    @cached_property
    def _forward(self) -> tuple[Array, Array]:
        """The forward pass over the scenario: log predicted probabilities, and log-likelihoods."""
        initial = self.origin.regime_probabilities
        return run_forward(initial, self._chain(), self._log_scenario(), self.offsets)

    @cached_property
    def _log_backward(self) -> Array:
        """The backward pass over the scenario, (n_rows, n_regimes); no rows if it says nothing."""
        if self.scenario is None or self.scenario.min() == 1:
            return np.empty((0, self.parts.n_regimes))
        return run_backward(self._chain(), self._log_scenario(), self.offsets, self._forward)

    def scenario_from(self, row: int) -> Array:
        """Compute the probability of the scenario from a row on, given each regime of that row.

        The largest is scaled to one.
        """
        if not len(self._log_backward):
            return np.ones(self.parts.n_regimes)
        return np.exp(self._log_backward[row] - self._log_backward[row].max())

    @cached_property
    def _first_probabilities(self) -> Array:
        """The distribution of each sequence's first regime, given the scenario."""
        log_weights = safe_log(self.origin.regime_probabilities)
        if len(self._log_backward):
            log_weights += self._log_backward[self.offsets[:-1]]
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def first_impossible_row(self) -> int | None:
        """Find the first row at which the scenario has probability zero, if there is one."""
        _, llf_obs = self._forward
        impossible = np.flatnonzero(np.isneginf(llf_obs))
        return int(impossible[0]) if len(impossible) else None

    def moments(self) -> tuple[Array, Array, Array]:
        """Compute each row's regime probabilities, and its mean and covariance given each regime.

        ``forecast.moments`` states the recursion and the shapes.
        """
        probabilities, means, covs = forecast.moments(
            self._first_probabilities,
            *self.origin.lag_moments(),
            self._chain(),
            self._log_backward,
            self.offsets,
            self.equation.intercepts,
            self.equation.ar,
            self.parts.emissions.covariances(self.params),
        )
        probabilities /= probabilities.sum(axis=1, keepdims=True)  # rounding drifts over many steps
        means += self.equation.regime_means
        return probabilities, means, covs

    def _origin_coefficients(self) -> Array:
        """Return the coefficients of a first row on the origin's vector, for each regime."""
        return self.equation.ar

    def _is_independent_of_lags(self) -> bool:
        """Return whether earlier values have no effect on a row, given its regime."""
        return not self.equation.ar.any()

    def first_row_components(self, sequence: int) -> tuple[Array, Array, Array]:
        """Compute the weights, means and covariances of a sequence's first row, as a mixture.

        It has a component for each pair of a component of the origin and a regime.
        """
        intercepts, _, regime_means = self.equation
        ar = self._origin_coefficients()
        origin = self.origin[sequence : sequence + 1]
        row = self.offsets[sequence]
        weights = origin.component_given_regime * self._first_probabilities[sequence]
        means = intercepts[row] + regime_means[row] + np.tensordot(origin.means, ar, (1, 2))
        covs = ar @ origin.dense_covs[:, None] @ ar.swapaxes(1, 2)
        covs += self.parts.emissions.covariances(self.params)
        n_series = means.shape[-1]
        return weights.ravel(), means.reshape(-1, n_series), covs.reshape(-1, n_series, n_series)

    def plug_in(self) -> tuple[Array, Array]:
        """Compute the regime probabilities (29) and point forecasts (28) of Dama and Sinoquet.

        These probabilities are filtered ones: they ignore what the scenario says of later rows.
        """
        intercepts, ar, regime_means = self.equation
        log_predicted, llf_obs = self._forward
        probabilities = np.exp(log_predicted + self._log_scenario() - llf_obs[:, None])
        weighted_lags = self.origin.weights.sum(axis=1)[:, None] * self.origin.means
        mean_lags = np.add.reduceat(weighted_lags, self.origin.offsets[:-1])
        forecasts = forecast.plug_in(mean_lags, probabilities, self.offsets, intercepts, ar)
        return probabilities, forecasts + np.einsum("tk,tkd->td", probabilities, regime_means)

    def is_mixture_over_regimes(self, probabilities: Array) -> Array:
        """Mark the rows that, given their own regime, are exactly normal, or exactly t.

        That is so if the lags are known or have no effect. With normal errors it is also so if
        the lags are normal, which needs every earlier regime to be certain. ``probabilities`` are
        those of ``moments``.
        """
        if self._is_independent_of_lags():
            return np.ones(len(self.terms), bool)
        if self.parts.emissions.errors.is_normal:
            holds_at_origin = ~self.origin.is_mixture
            fails_after = np.count_nonzero(probabilities > 0, axis=1) > 1
        else:
            holds_at_origin = self.origin.has_known_lags
            fails_after = np.ones(len(self.terms), bool)
        lengths = np.diff(self.offsets)
        n_failures = offsets_of(fails_after)[:-1]  # before each row, over all sequences
        none_in_sequence = n_failures == np.repeat(n_failures[self.offsets[:-1]], lengths)
        return np.repeat(holds_at_origin, lengths) & none_in_sequence

    def _draw_noise(
        self, n_rows: int, n_paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw the ``uniforms`` and ``shocks`` of ``forecast.simulate``."""
        emissions = self.parts.emissions
        uniforms = rng.random((n_rows, n_paths))
        shocks = emissions.errors.draw(self.params, (n_rows, n_paths, emissions.n_series), rng)
        return uniforms, np.ascontiguousarray(shocks.swapaxes(1, 2))

    def _simulate_rows(
        self,
        sequences: slice,
        rows: slice,
        offsets: Array,
        last_regimes_and_lags: tuple[Array, Array],
        noise: tuple[Array, Array],
    ) -> tuple[Array, Array]:
        """Run ``forecast.simulate`` on some rows, which ``offsets`` divides among ``sequences``."""
        intercepts, ar, regime_means = self.equation
        uniforms, shocks = noise
        regimes = np.empty(uniforms.shape, np.uint8)
        values = np.empty(shocks.shape)
        forecast.simulate(
            self._first_probabilities[sequences],
            *last_regimes_and_lags,
            self._chain(rows),
            self._log_backward[rows],
            offsets,
            intercepts[rows],
            ar,
            np.linalg.cholesky(self.params.scale2),
            uniforms,
            shocks,
            regimes,
            values,
        )
        if self.parts.emissions.lags_are_deviations:
            values += regime_means[rows][np.arange(len(regimes))[:, None], regimes].swapaxes(1, 2)
        return regimes, values

    def simulate(self, n_paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw regimes, shape (n_rows, n_paths), and values, shape (n_rows, n_series, n_paths)."""
        last_regimes_and_lags = self.origin.draw(self._first_probabilities, n_paths, rng)
        noise = self._draw_noise(len(self.terms), n_paths, rng)
        every = slice(None)
        return self._simulate_rows(every, every, self.offsets, last_regimes_and_lags, noise)

    def _simulate_steps(
        self, sequence: int, start: tuple[Array, Array], noise: Iterable[tuple[Array, Array]]
    ) -> Iterator[Array]:
        """Yield one sequence's rows in turn, each of shape (n_series, n_paths).

        ``start`` comes from ``Origin.draw``, and ``noise`` has an entry for each row.
        """
        sequences = slice(sequence, sequence + 1)
        for row, row_noise in enumerate(noise, self.offsets[sequence]):
            rows = slice(row, row + 1)
            _, values = self._simulate_rows(sequences, rows, np.array([0, 1]), start, row_noise)
            yield values[0]

    def simulate_by_row(self, rows: Array, n_paths: int, seed: int) -> Iterator[Array]:
        """Yield the values of each of some increasing rows, shape (n_series, n_paths).

        Only one row is held at a time. All sequences use the same random numbers at each step, so
        a row's draws depend on neither the other sequences nor the length of the horizon.
        """
        is_wanted = np.isin(np.arange(len(self.terms)), rows)
        sequences = np.unique(np.searchsorted(self.offsets, rows, "right") - 1)
        rng = np.random.default_rng(seed)
        n_cached = 0
        if len(sequences) > 1:
            draws_per_step = n_paths * (1 + self.parts.emissions.n_series)
            n_cached = min(_MAX_CACHED_DRAWS // draws_per_step, np.diff(self.offsets).max())
        cached_noise = [self._draw_noise(1, n_paths, rng) for _ in range(n_cached)]
        state_after_cache = rng.bit_generator.state

        for s in sequences:
            rng.bit_generator.state = state_after_cache
            sequence = slice(s, s + 1)
            start = self.origin[sequence].draw(
                self._first_probabilities[sequence], n_paths, np.random.default_rng([seed, 1])
            )
            last_wanted = rows[np.searchsorted(rows, self.offsets[s + 1]) - 1]
            noise = (
                cached_noise[step] if step < n_cached else self._draw_noise(1, n_paths, rng)
                for step in range(last_wanted + 1 - self.offsets[s])
            )
            for row, values in enumerate(self._simulate_steps(s, start, noise), self.offsets[s]):
                if is_wanted[row]:
                    yield values
