"""What every kind of emissions has: coefficients and a scale in each regime, and an error law."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import orth

from ..._common.arrays import Array, floor_diagonals
from ..._samples.sample import Sample
from ..base import Part
from ..records import Params, SufficientStats
from .errors import Errors

VARIANCE_FLOOR = 1e-10  # relative to the residual variance of a single regression


def with_ridge(information: Array, variance: Any = 1.0) -> Array:
    """The same, but invertible even if a regime has no rows. It may be in units of a variance."""
    out = information.copy()
    diagonal = floor_diagonals(out, 0)  # squares found by subtraction can round below zero
    diagonal += 1e-11 * diagonal + 1e-8 * np.asarray(variance)[..., None]
    return out


class Emissions(Part):
    """The fields are ``coef``, and ``scale2``, the squared scale of the errors.

    They are [regime, equation, term], with the lags last, and [regime, series, series]. A single
    series has no axes for series. The sum ``count`` is of the smoothed probabilities of the rows
    that have a density.
    """

    lags_are_deviations = False  # from the regimes' levels, rather than values of the series
    has_covariances = False
    held: Array | None = None  # combinations of the free coefficients that no update changes
    slots: Array  # which free coefficient each entry of `coef` is
    free_coefs: int
    min_rows: int  # the rows that a regime needs

    def __init__(
        self,
        regimes: Sequence[object],
        terms: Sequence[str],
        switching: Array,
        switching_variance: bool,
        errors: Errors,
        series: int = 1,
    ) -> None:
        self.regimes, self.terms, self.errors, self.n_series = regimes, terms, errors, series
        self.switching, self.switching_variance = switching, switching_variance

    def _named(self, term: str, switches: bool) -> list[str]:
        return [f"{term}[{regime}]" for regime in self.regimes] if switches else [term]

    def tables(self, positions: dict[str, Array]) -> dict[str, dict[int, str]]:
        """The summary's tables by regime: the label of each position in the vector."""
        own = np.append(self.switching, self.switching_variance)
        places = np.column_stack([positions["coef"], positions["scale2"]])[:, own]
        labels = [term for term, shown in zip([*self.terms, "sigma2"], own) if shown]
        titles = (f"Regime {regime} parameters" for regime in self.regimes)
        return {title: dict(zip(row, labels)) for title, row in zip(titles, places)}

    def _newton_step(self, information: Array, score: Array, span: slice = slice(None)) -> Array:
        """For a batch, in some of the free coefficients."""
        if self.held is None:
            return np.linalg.solve(information, score[..., None])[..., 0]
        held = orth(
            self.held[:, span].T * (np.abs(self.held[:, span]).max(axis=1, initial=0) > 1e-12)
        )
        size = np.einsum("...ii->...i", information).mean(axis=-1)[:, None, None]
        free = np.eye(len(held)) - held @ held.T
        system = free @ information @ free + size * (held @ held.T)
        return np.linalg.solve(with_ridge(system, 1e-6 * size[:, 0, 0]), free @ score[..., None])[
            ..., 0
        ]

    def coefs(self, params: Params) -> Array:
        """A view of ``coef`` that has its axis for equations."""
        return params.coef if self.n_series > 1 else params.coef[..., None, :]

    def scales(self, params: Params) -> Array:
        """A view of ``scale2`` that has its axes for series."""
        return params.scale2 if self.n_series > 1 else params.scale2[..., None, None]

    def covariances(self, params: Params) -> Array:
        """For one set: the covariance of the errors in each regime."""
        return self.scales(params) * self.errors.variance(params)

    def forecast_coefficients(self, params: Params, terms: Array) -> tuple[Array, Array]:
        """For one set: levels by [row, regime, series], and the coefficients of the lags."""
        coefs, fixed = self.coefs(params), terms.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):  # callers check what comes out
            return np.tensordot(terms, coefs[..., :fixed], (1, 2)), coefs[..., fixed:].copy()

    def forecast_lags(self, params: Params, values: Array, terms: Array) -> Array:
        """What the recursion starts from, by [sequence, state or one for all, lag and series].

        ``values`` and ``terms`` are those of the last rows, by [sequence, lag].
        """
        return values.reshape(len(values), 1, -1)

    def for_score(self) -> "Emissions":
        """The same, without the sums that only an update needs."""
        return self

    def conditional_means(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        """For one set: the means of some rows, by [row, state, series]."""
        raise NotImplementedError

    def starts(self, sample: Sample, units: Any, rng: np.random.Generator) -> Any:
        """What makes starting values from a sample in standard units."""
        raise NotImplementedError

    def floored(self, params: Params) -> Array:
        """Which regimes have a variance on the floor."""
        raise NotImplementedError

    def relative_variances(self, params: Params, stats: SufficientStats) -> Array:
        """Each regime's variance over the average, in the direction where that is least."""
        raise NotImplementedError

    def means(self, stats: SufficientStats, units: Any) -> Array:
        """The mean of the first series in each regime, up to its units."""
        raise NotImplementedError
