"""The function that a fit maximises, and its value at a batch of parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Array
from .._filtering.e_step import e_step
from .._parts.base import Part
from .._parts.labels.label_error import ignoring_labels
from .._parts.parts import Parts
from .._parts.records import Members, Params, SufficientStats
from .._samples.sample import Sample
from .._samples.source import InMemory, Source
from .prior import Prior, prior_stats

_LABEL_INFORMATION = 0.2  # roughly what a label tells, as a share of what a complete row does


@dataclass(frozen=True)
class Evaluation:
    """A batch of parameters with the result of their E-step.

    Attributes
    ----------
    params : Params
    stats : SufficientStats
        Their ``llf`` is the log-likelihood of the series and the labels. The other statistics
        include those of any prior.
    value : ndarray of shape (n_members,)
        The objective; minus infinity where the E-step overflowed.
    gradient : Params, optional
        The objective's gradient, if it does not follow from ``stats`` alone.
    """

    params: Params
    stats: SufficientStats
    value: Array
    gradient: Params | None = None

    @staticmethod
    def join(batches: Sequence[Evaluation]) -> Evaluation:
        """Concatenate batches, leaving out their gradients."""
        return Evaluation(
            Params.join([batch.params for batch in batches]),
            SufficientStats.join([batch.stats for batch in batches]),
            np.concatenate([batch.value for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, members: Members) -> Evaluation:
        gradient = None if self.gradient is None else self.gradient[members]
        return Evaluation(self.params[members], self.stats[members], self.value[members], gradient)

    def __setitem__(self, members: Array, other: Evaluation) -> None:
        self.params.values[members] = other.params.values
        self.stats.values[members] = other.stats.values
        self.value[members] = other.value


@dataclass(frozen=True)
class Objective:
    """``J = log p(labels | y) + a [log p(y) + log prior] = log L - (1 - a) log L0 + a log prior``.

    L is the likelihood of the series and the labels, L0 that of the series alone, and a the series
    weight. EM applies only at a = 1. Without shrinkage, J is then the log-likelihood.

    Attributes
    ----------
    source : Source
        The data.
    parts : Parts
    nobs : int
        The number of rows with a density.
    series_weight : float or ndarray of shape (n_members,)
    shrinkage : float
        The weight of the prior in rows, or zero for none; see ``prior.py``.
    n_labelled : int
        The number of rows with a label.
    frozen_parts : tuple of Part
        The parts that ``m_step`` leaves as they are.
    on_pass : callable, optional
        Called after each pass through the data, to show progress.
    prior_sample : Sample, optional
        Rows with a density, over which the prior is taken in place of the data.
    """

    source: Source
    parts: Parts
    nobs: int
    series_weight: float | Array = 1.0
    shrinkage: float = 0.0
    n_labelled: int = 0
    frozen_parts: tuple[Part, ...] = ()
    on_pass: Callable[[], object] | None = None
    prior_sample: Sample | None = None

    def on(self, sample: Sample) -> Objective:
        """Return this objective for another sample, held in memory."""
        return replace(
            self,
            source=InMemory([sample]),
            nobs=int(np.count_nonzero(sample.has_density)),
            n_labelled=int(np.count_nonzero(sample.label_codes)),
        )

    def of_members(self, members: Array | slice) -> Objective:
        """Return this objective for part of a batch, if each member has its own weight."""
        if isinstance(self.series_weight, np.ndarray):
            return replace(self, series_weight=self.series_weight[members])
        return self

    def evaluate(self, params: Params, all_stats: bool = False) -> Evaluation:
        """Run the E-step for a batch; equation (6) of Dama and Sinoquet.

        ``all_stats`` guarantees ``totals`` and ``agreement``, even if no part's M-step needs them.
        """
        n_members = len(params)
        discount = 1 - np.reshape(self.series_weight, -1)
        is_weighted = discount.any()
        batch = Params.join([params, ignoring_labels(params)]) if is_weighted else params
        with np.errstate(over="ignore", invalid="ignore"):  # an extreme start can overflow
            stats = SufficientStats.total(self.source.map(e_step, self.parts, batch, all_stats))
            value = stats.llf.copy()
            if self.shrinkage:
                value += self._add_prior(params, stats)
            gradient = None
            if is_weighted:
                value = value[:n_members] - discount * value[n_members:]
                joint, marginal = np.split(self.parts.gradient(batch, stats).values, 2)
                gradient = params.with_values(joint - discount[:, None] * marginal)
        is_finite = np.isfinite(stats.values).all(axis=1).reshape(-1, n_members).all(axis=0)
        value[~is_finite] = -np.inf
        if self.on_pass:
            self.on_pass()
        return Evaluation(params, stats[:n_members], value, gradient)

    @property
    def prior(self) -> Prior:
        """The prior, which is part of J only if ``shrinkage`` is positive."""
        n_rows = self.nobs if self.prior_sample is None else self.prior_sample.n_rows
        return Prior(self.parts, self.shrinkage, max(n_rows, 1))

    def _add_prior(self, params: Params, stats: SufficientStats) -> Array:
        """Add the prior's statistics to ``stats``, but return its log density separately.

        Under a weight, both L and L0 get it, which leaves the share a of it in J.
        """
        source = self.source if self.prior_sample is None else InMemory([self.prior_sample])
        added = SufficientStats.total(source.map(prior_stats, self.prior, params))
        added = SufficientStats.join([added] * (len(stats) // len(params)))
        log_prior = added.llf.copy()
        added.llf = 0
        stats.values[...] += added.values
        return log_prior

    def m_step(self, current: Evaluation) -> Params:
        """Return the next EM iterate of each member."""
        return self.parts.m_step(current.params, current.stats, self.frozen_parts)

    def gradient(self, current: Evaluation) -> Params:
        """Return the derivative of J in every entry of the fields."""
        if current.gradient is not None:
            return current.gradient
        return self.parts.gradient(current.params, current.stats)

    @property
    def relative_curvature(self) -> Array:
        """Roughly the curvature of J, as a share of the complete-data log-likelihood's."""
        return np.minimum(self.series_weight + _LABEL_INFORMATION * self.n_labelled / self.nobs, 1)

    def rounding_error(self, value: Array | float) -> Array:
        """Return the fall in J that rounding alone can cause."""
        return 1e-14 * (np.abs(value) + self.nobs)
