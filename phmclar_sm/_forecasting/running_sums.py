"""The running sum of a forecast, such as growth over a year or a ten-day return.

The sum ``s_t = s_{t-1} + y_t`` joins the state. In regime j, with the notation of
``_kernels.forecast`` and the regime's mean ``mu_t(j)`` of the mean form, the pair follows

    [u_t]   [c_t(j)          ]   [A_j  0] [x_t    ]   [e_t]
    [s_t] = [c_t(j) + mu_t(j)] + [A_j  I] [s_{t-1}] + [e_t].

That is again a switching autoregression, so the same recursion gives its exact moments.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from .._common.arrays import Array, ranges
from .._kernels import forecast
from .gaps import filter_through_gaps
from .paths import FuturePaths


@dataclass(frozen=True, eq=False, kw_only=True)
class RunningSums(FuturePaths):
    """Paths whose rows stand for the running sum of the series.

    If the sum began before these rows, the origin's vector ends with the sum so far, after the
    lags. Otherwise the sum starts at zero.

    Attributes
    ----------
    n_skipped : (n_sequences,)
        How many of each sequence's first rows are left out of the sum, since they are the blank
        last rows of the sample. What is reported for them has no meaning.
    """

    n_skipped: Array

    @classmethod
    def from_paths(cls, paths: FuturePaths, n_skipped: Array) -> RunningSums:
        """Sum the rows of some paths, after the first ``n_skipped`` of each sequence."""
        values = {field.name: getattr(paths, field.name) for field in fields(FuturePaths)}
        return cls(**values, n_skipped=n_skipped)

    @property
    def _summed_rows(self) -> Array:
        return ranges(self.offsets[:-1] + self.n_skipped, np.diff(self.offsets) - self.n_skipped)

    def _origin_coefficients(self) -> Array:
        """Return ``[A_j I]``, or only ``A_j`` if the origin holds no sum."""
        ar = self.equation.ar
        n_regimes, n_series, _ = ar.shape
        identities = np.broadcast_to(np.eye(n_series), (n_regimes, n_series, n_series))
        return np.concatenate([ar, identities], axis=2)[..., : self.origin.means.shape[1]]

    def _is_independent_of_lags(self) -> bool:
        return False  # a sum depends on the earlier rows even if the series does not

    def moments(self) -> tuple[Array, Array, Array]:
        """Compute each row's regime probabilities, and the sum's moments given each regime."""
        if not self.n_skipped.any():
            return self._moments_of_all_rows()
        # Filtering blank rows moves the origin past them, and keeps its moments exact.
        assert self.scenario is not None
        n_regimes, n_series, _ = self.equation.ar.shape
        skipped = ranges(self.offsets[:-1], self.n_skipped)
        blanks = np.full((len(skipped), n_series), np.nan)
        label_weights = np.repeat(self.scenario[skipped, None], n_regimes, axis=1)
        later = filter_through_gaps(self, self.n_skipped, blanks, label_weights)
        later = RunningSums.from_paths(later, np.zeros_like(self.n_skipped))
        moments = super().moments()
        for of_all_rows, of_sums in zip(moments, later.moments()):
            of_all_rows[self._summed_rows] = of_sums
        return moments

    def _moments_of_all_rows(self) -> tuple[Array, Array, Array]:
        """Run the moment recursion on the pair of the module's docstring."""
        intercepts, ar, regime_means = self.equation
        n_regimes, n_series, n_lags = ar.shape
        # The pair's lag vector is (u_{t-1}, s_{t-1}, u_{t-2}, s_{t-2}, ...), with at least one lag.
        slots = np.arange(2 * max(n_lags, n_series)).reshape(-1, 2, n_series)
        lag_slots = slots[:, 0].ravel()[:n_lags]
        sum_slots = slots[0, 1]
        pair_ar = np.zeros((n_regimes, 2 * n_series, slots.size))
        pair_ar[..., lag_slots] = np.tile(ar, (1, 2, 1))
        pair_ar[:, sum_slots, sum_slots] = 1

        lag_means, lag_covs = self.origin.lag_moments()
        origin_slots = np.append(lag_slots, sum_slots)[: lag_means.shape[-1]]
        to_pair = np.eye(slots.size)[origin_slots]
        probabilities, means, covs = forecast.moments(
            self._first_probabilities,
            lag_means @ to_pair,
            to_pair.T @ lag_covs @ to_pair,
            self._chain(),
            self._log_backward,
            self.offsets,
            np.concatenate([intercepts, intercepts + regime_means], axis=2),
            pair_ar,
            np.tile(self.parts.emissions.covariances(self.params), (1, 2, 2)),
        )
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        return probabilities, means[..., n_series:].copy(), covs[..., n_series:, n_series:].copy()

    def plug_in(self) -> tuple[Array, Array]:
        """Compute Dama and Sinoquet's regime probabilities, and the sums of their forecasts."""
        probabilities, forecasts = super().plug_in()
        for start, stop in zip(self.offsets[:-1] + self.n_skipped, self.offsets[1:]):
            forecasts[start:stop] = np.cumsum(forecasts[start:stop], axis=0)
        return probabilities, forecasts

    def _simulate_steps(
        self, sequence: int, start: tuple[Array, Array], noise: Iterable[tuple[Array, Array]]
    ) -> Iterator[Array]:
        """Add up the draws that the series itself would have."""
        last_regimes, vectors = start
        lags, sums_so_far = np.split(vectors, [self.equation.ar.shape[2]], axis=1)
        sums = sums_so_far[0] if sums_so_far.size else np.zeros(())
        steps = super()._simulate_steps(sequence, (last_regimes, lags.copy()), noise)
        for step, values in enumerate(steps):
            if step >= self.n_skipped[sequence]:
                sums = sums + values
            yield sums
