"""Which coefficients and covariances the regressions have, and which the regimes share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common.arrays import Array
from ..base import Field


@dataclass(frozen=True, eq=False)
class Equations:
    """The structure of d regression equations on m terms, in each of K regimes.

    Attributes
    ----------
    regimes, series, terms : sequence
        The names. The terms end with the lags: every series at lag 1, then at lag 2, and so on.
    order : int
        The number of lags.
    has_intercept : bool
        Whether the first term is the constant.
    switching : ndarray of bool, shape (m,)
        Whether each term's coefficient differs between regimes.
    switching_variance : bool
        Whether the error covariance does.
    cross_lags : bool
        Whether an equation has the lags of the other series.
    correlated : bool
        Whether the errors of different equations may be correlated.
    """

    regimes: Sequence[object]
    series: Sequence[str]
    terms: Sequence[str]
    order: int
    has_intercept: bool
    switching: Array
    switching_variance: bool
    cross_lags: bool = True
    correlated: bool = True

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the coefficients, (K, d, m)."""
        return len(self.regimes), len(self.series), len(self.terms)

    @cached_property
    def n_nonlag_terms(self) -> int:
        """The number of terms before the lags."""
        return len(self.terms) - self.order * len(self.series)

    @cached_property
    def has_term(self) -> Array:
        """Whether each equation has each term, shape (d, m)."""
        d = len(self.series)
        has_lag = np.eye(d, dtype=bool) | self.cross_lags
        return np.hstack([np.ones((d, self.n_nonlag_terms), bool), np.tile(has_lag, self.order)])

    @cached_property
    def has_covariance(self) -> Array:
        """Which entries of the error covariance may be other than zero, shape (d, d)."""
        return np.eye(len(self.series), dtype=bool) | self.correlated

    @cached_property
    def min_rows(self) -> int:
        """The fewest rows that determine one regime's own coefficients and covariance."""
        n_own_coefs = self.switching[self.has_term[0]].sum()
        return int(n_own_coefs + self.has_covariance[0].sum())

    def _name(self, stem: str, *series: int) -> str:
        """Add the names of some series to a parameter's, if the model has several."""
        if len(self.series) == 1:
            return stem
        return ".".join([stem, *(self.series[i] for i in series)])

    def _by_regime(self, name: str, switches: bool) -> list[str]:
        return [f"{name}[{regime}]" for regime in self.regimes] if switches else [name]

    @cached_property
    def coef_field(self) -> Field:
        """The coefficients. The free ones are ordered by term, then equation, then regime."""
        names: list[str] = []
        positions = np.full(self.shape, -1)
        for term, equation in np.argwhere(self.has_term.T):
            own = self._by_regime(self._name(self.terms[term], equation), self.switching[term])
            positions[:, equation, term] = len(names) + np.arange(len(own))
            names += own
        return Field(positions, names, regime_axes=1, coefficient_mask=positions >= 0)

    @cached_property
    def scale_field(self) -> Field:
        """The error covariances. The variances come first."""
        k, d, _ = self.shape
        names: list[str] = []
        lowest: list[float] = []
        positions = np.full((k, d, d), -1)
        diagonal = [(i, i) for i in range(d)]
        for i, j in [*diagonal, *np.argwhere(np.triu(self.has_covariance, 1))]:
            name = self._name("sigma2", i) if i == j else self._name("cov", i, j)
            own = self._by_regime(name, self.switching_variance)
            positions[:, i, j] = positions[:, j, i] = len(names) + np.arange(len(own))
            names += own
            lowest += [0 if i == j else -np.inf] * len(own)
        field = Field(positions, names, regime_axes=1, bounds=(lowest, np.inf))
        if d == 1:
            return field
        return field._replace(summary_table="Error covariances", is_covariance=True)

    @property
    def n_free_coefs(self) -> int:
        """The number of distinct coefficients."""
        return len(self.coef_field.names)

    def free_coefs_of(self, terms: slice) -> slice:
        """Return the range of free coefficients that belong to a range of terms."""
        positions = self.coef_field.positions
        start, stop = (positions[..., :n].max(initial=-1) + 1 for n in (terms.start, terms.stop))
        return slice(start, stop)

    def pool_coefs(self, gradient: Array, terms: slice) -> Array:
        """Turn derivatives of shape (..., K, d, n_terms) into those in the free coefficients."""
        shared = gradient.sum(axis=-3, keepdims=True)
        pooled = np.empty((*gradient.shape[:-3], self.n_free_coefs + 1))  # position -1 is spare
        positions = self.coef_field.positions[..., terms]
        pooled[..., positions] = np.where(self.switching[terms], gradient, shared)
        return pooled[..., self.free_coefs_of(terms)]

    def expand_coefs(self, free: Array, terms: slice) -> Array:
        """Lay out the free coefficients of some terms in the shape (..., K, d, n_terms)."""
        padded = np.zeros((*free.shape[:-1], self.n_free_coefs + 1))  # position -1 stays zero
        padded[..., self.free_coefs_of(terms)] = free
        return padded[..., self.coef_field.positions[..., terms]]

    def pool_scales(self, by_regime: Array, axis: int) -> Array:
        """Sum over the axis of regimes, keeping it, if they share their covariance."""
        return by_regime if self.switching_variance else by_regime.sum(axis, keepdims=True)

    def summary_tables(self, positions: dict[str, Array]) -> dict[str, dict[int, str]]:
        """Return the summary's tables: by title, the row label of each position in the vector.

        One series gets a table for each regime's own parameters, and several get one each.
        """
        variances = np.einsum("kii->ki", positions["scale2"])
        columns = np.dstack([positions["coef"], variances])
        names = [*self.terms, "sigma2"]
        switching = np.append(self.switching, self.switching_variance)
        if len(self.series) == 1:
            return {
                f"Regime {regime} parameters": {row[j]: names[j] for j in np.flatnonzero(switching)}
                for regime, row in zip(self.regimes, columns[:, 0])
            }
        return {
            f"Equation for {series}": {
                position: label
                for j in np.flatnonzero(columns[0, i] >= 0)
                for position, label in zip(
                    columns[:, i, j], self._by_regime(names[j], switching[j])
                )
            }
            for i, series in enumerate(self.series)
        }
