"""Members that are switching autoregressions with t errors, fitted to the labelled rows alone.

Unlabelled rows would redefine the regimes, as calm and volatile or as early and late. So they
enter only through the shrinkage prior, which treats all regimes alike. Each labelled row is a
sequence of its own, since the chain is estimated elsewhere. The initial distribution then gives
the weights of a regime's kinds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array, row_blocks
from .._estimation.em import run_em_batch
from .._estimation.objective import Objective
from .._parts.emissions.equations import Equations
from .._parts.emissions.regression import Regression
from .._parts.emissions.student_t import StudentT
from .._parts.labels.label_error import Labels
from .._parts.labels.labelling import RandomLabelling
from .._parts.parts import Parts
from .._parts.records import Params
from .._parts.state_map import StateMap
from .._parts.transitions.constant import ConstantTransitions
from .._parts.transitions.initial import EstimatedInitial
from .._samples.sample import Sample
from .._samples.source import InMemory
from .rows import Rows, any_observed, thinned
from .windows import fill_missing, shifted

_DEGREES_OF_FREEDOM = 4
_SHRINKAGE = 0.5  # as a share of the model's shrinkage="auto"
_PRIOR_ROWS = 500  # evenly spaced, they stand for the whole sample in the prior
_MAX_EM_STEPS = 8
_MIN_GAIN = 0.005  # in the objective for each row, below which EM stops
_MIN_KIND_WEIGHT = 0.01
_MAX_ORDER = 6


def _as_sample(design: Array, n_series: int, n_labels: int, labels: Array | None = None) -> Sample:
    """Make each row of a design a sequence of its own."""
    n_rows = len(design)
    is_observed = ~np.isnan(design[:, -n_series:])
    return Sample(
        data=design,
        has_density=any_observed(design[:, -n_series:]),
        label_codes=np.zeros(n_rows, np.int32) if labels is None else labels.astype(np.int32) + 1,
        label_table=np.vstack([np.ones(n_labels), np.eye(n_labels)]),
        drivers=np.empty((n_rows, 0)),
        offsets=np.arange(n_rows + 1),
        series_has_density=is_observed if n_series > 1 else None,
    )


@dataclass(frozen=True, eq=False)
class FittedSwitching:
    """A switching member with its parameters."""

    parts: Parts
    params: Params

    def log_evidence(self, design: Array) -> Array:
        """Return the log density of each row under each label, shape (n_rows, n_labels)."""
        emissions = self.parts.emissions
        n_labels = self.parts.state_map.n_labels
        weights = self.params.initial.reshape(n_labels, -1, 1)
        weights = weights / weights.sum(axis=1, keepdims=True) + _MIN_KIND_WEIGHT
        log_weights = np.log(weights / weights.sum(axis=1, keepdims=True))
        sample = _as_sample(design, emissions.n_series, n_labels)
        log_evidence = np.empty((len(design), n_labels))
        for rows in row_blocks(len(design)):
            by_kind = emissions.log_evidence(sample, rows, self.params[None])
            weighted = by_kind.reshape(n_labels, weights.shape[1], -1) + log_weights
            log_evidence[rows] = np.logaddexp.reduce(weighted, axis=1).T
        return log_evidence


@dataclass(frozen=True)
class Switching:
    """A switching autoregression.

    Attributes
    ----------
    order : int
    shared_covariance : bool
        Whether all regimes have the same covariance of the errors.
    correlated : bool
        Whether that covariance is a full matrix, or a diagonal one.
    n_kinds : int
        The number of equations in each regime, of which a row follows one at random.
    """

    order: int = 0
    shared_covariance: bool = False
    correlated: bool = True
    n_kinds: int = 1

    @property
    def name(self) -> str:
        """What the user's tables call it."""
        name = f"order {self.order}"
        if self.shared_covariance:
            name += ", shared covariance"
        if not self.correlated:
            name += ", uncorrelated"
        if self.n_kinds > 1:
            name += f", {self.n_kinds} kinds"
        return name

    def design(self, rows: Rows) -> Array:
        """Return the constant, the lags and the series, as in ``Sample.data``.

        A lag that is missing while other series are observed is filled in. A row whose lags reach
        a blank row, or past the start of its sequence, gets no density.
        """
        filled = fill_missing(rows, rows.values)
        lags = [shifted(rows, filled, -lag) for lag in range(1, self.order + 1)]
        has_lags = np.arange(len(rows)) - rows.starts >= self.order
        for lag in range(1, self.order + 1):
            has_lags &= shifted(rows, rows.has_value, -lag)
        series = np.where(has_lags[:, None], rows.values, np.nan)
        return np.column_stack([np.ones(len(rows)), *lags, series])

    def _parts(self, n_series: int, n_labels: int) -> Parts:
        state_map = StateMap(tuple(np.repeat(range(n_labels), self.n_kinds).tolist()))
        regimes = range(state_map.n_regimes)
        n_terms = 1 + self.order * n_series
        equations = Equations(
            regimes=regimes,
            series=[f"y{i}" for i in range(n_series)],
            terms=[f"x{i}" for i in range(n_terms)],
            order=self.order,
            has_intercept=True,
            switching=np.ones(n_terms, bool),
            switching_variance=not self.shared_covariance,
            correlated=self.correlated,
        )
        return Parts(
            ConstantTransitions(regimes, np.eye(len(regimes), dtype=bool)),
            Regression(equations, StudentT(len(regimes))),
            Labels(np.ones(n_labels, bool), 0.0, state_map),
            EstimatedInitial(regimes),
            RandomLabelling(),
        )

    def _start(self, parts: Parts, sample: Sample, seed: int) -> Params:
        """Return a batch of one, with each of a regime's kinds centred on one of its rows."""
        params = parts.default_params(1)
        params.inverse_df = 1 / _DEGREES_OF_FREEDOM
        if self.n_kinds > 1:
            rng = np.random.default_rng(seed)
            values = np.nan_to_num(sample.data[:, -sample.n_series :])
            # Going through the rows in one random order makes the result the same for any
            # numbering of the labels.
            shuffled = rng.permutation(sample.n_rows)
            for label, first in enumerate(parts.state_map.first_regimes):
                rows = shuffled[sample.label_codes[shuffled] == label + 1][: self.n_kinds]
                params.coef[0, first : first + len(rows), :, 0] = values[rows]
        return params

    def fit(self, rows: Rows, design: Array, training: Array, seed: int) -> FittedSwitching:
        """Fit to the ``training`` rows by EM. A regime that has none gets the prior's equation."""
        n_series = rows.values.shape[1]
        parts = self._parts(n_series, rows.n_labels)
        has_density = any_observed(design[:, -n_series:])
        training = training[has_density[training]]
        sample = _as_sample(design[training], n_series, rows.n_labels, rows.labels[training])
        start = self._start(parts, sample, seed)
        if not len(training):
            return FittedSwitching(parts, start[0])

        prior_rows = thinned(np.flatnonzero(has_density), _PRIOR_ROWS)
        objective = Objective(
            InMemory([sample]),
            parts,
            nobs=len(training),
            shrinkage=_SHRINKAGE * design.shape[1],
            frozen_parts=(parts.transitions, parts.emissions.errors),
            prior_sample=_as_sample(design[prior_rows], n_series, rows.n_labels),
        )
        min_gain = _MIN_GAIN * len(training)
        best = run_em_batch(objective, start, _MAX_EM_STEPS, min_gain, accelerate=False)
        return FittedSwitching(parts, best.params[0])


def _choose_order(rows: Rows, training: Array) -> int:
    """Return the order, from one up, that has the lowest BIC on the ``training`` rows.

    An order is tried if the regimes have on average two rows for each term of an equation. The
    search stops after two orders in a row that bring no gain.
    """
    n_series = rows.values.shape[1]
    max_terms = len(training) / (2 * rows.n_labels)
    max_order = min(int((max_terms - 1) / n_series), _MAX_ORDER)
    if max_order < 2:
        return 1
    # All orders are compared on the same rows.
    longest = Switching(max_order).design(rows)[training, -n_series:]
    training = training[any_observed(longest)]
    if not len(training):
        return 1

    criteria: dict[int, float] = {}
    for order in range(1, max_order + 1):
        member = Switching(order)
        design = member.design(rows)
        log_evidence = member.fit(rows, design, training, 0).log_evidence(design[training])
        llf = log_evidence[np.arange(len(training)), rows.labels[training]].sum()
        n_coefs = rows.n_labels * order * n_series**2
        criteria[order] = n_coefs * np.log(len(training)) - 2 * llf
        best = min(criteria, key=criteria.__getitem__)
        if order >= best + 2:
            break
    return best


def switching_members(rows: Rows, training: Array) -> list[Switching]:
    """Return the switching members that suit some data."""
    is_one_series = rows.values.shape[1] == 1
    orders = sorted({1, _choose_order(rows, training)})
    return [
        Switching(shared_covariance=True),
        Switching(correlated=is_one_series),
        Switching(n_kinds=3),
        *map(Switching, orders),
    ]
