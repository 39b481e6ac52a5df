"""Members that are switching autoregressions with t errors, fitted to the labelled rows alone.

Unlabelled rows would redefine the regimes, as calm and volatile or as early and late. So they
enter only through the shrinkage prior, which treats all regimes alike. The ensemble's chain is
estimated elsewhere, so the one in these models is held uniform and plays no part.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array, any_observed, row_blocks
from .._estimation.em import run_em_batch
from .._estimation.objective import Objective
from .._inputs.labels.encoding import standard_label_table
from .._parts.emissions.equations import Equations
from .._parts.emissions.regression import Regression
from .._parts.emissions.student_t import StudentT
from .._parts.labels.label_error import Labels
from .._parts.labels.labelling import RandomLabelling
from .._parts.parts import Parts
from .._parts.records import Params
from .._parts.state_map import StateMap
from .._parts.transitions.constant import ConstantTransitions
from .._parts.transitions.initial import KnownInitial
from .._samples.sample import Sample
from .._samples.source import InMemory
from .rows import Rows, thinned
from .windows import fill_missing, shifted

_DEGREES_OF_FREEDOM = 4
_SHRINKAGE = 0.5  # as a share of the model's shrinkage="auto"
_PRIOR_ROWS = 500  # evenly spaced, they stand for the whole sample in the prior
_MAX_EM_STEPS = 8
_MIN_GAIN = 0.005  # in the objective for each row, below which EM stops
_MAX_ORDER = 6


def _as_sample(design: Array, n_series: int, n_labels: int, labels: Array | None = None) -> Sample:
    """Make one sequence of some rows of a design."""
    n_rows = len(design)
    is_observed = ~np.isnan(design[:, -n_series:])
    return Sample(
        data=design,
        has_density=any_observed(design[:, -n_series:]),
        label_codes=np.zeros(n_rows, np.int32) if labels is None else labels.astype(np.int32) + 1,
        label_table=standard_label_table(n_labels),
        drivers=np.empty((n_rows, 0)),
        offsets=np.array([0, n_rows]),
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
        n_labels = self.parts.n_regimes
        sample = _as_sample(design, emissions.n_series, n_labels)
        log_evidence = np.empty((len(design), n_labels))
        for rows in row_blocks(len(design)):
            log_evidence[rows] = emissions.log_evidence(sample, rows, self.params[None])[0].T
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
    """

    order: int = 0
    shared_covariance: bool = False
    correlated: bool = True

    @property
    def name(self) -> str:
        """What the user's tables call it."""
        name = f"order {self.order}"
        if self.shared_covariance:
            name += ", shared covariance"
        if not self.correlated:
            name += ", uncorrelated"
        return name

    def design(self, rows: Rows) -> Array:
        """Return the constant, the lags and the series, as in ``Sample.data``.

        A lag that is missing while other series are observed is filled in. A row whose lags reach
        a row with no value, or past the start of its sequence, gets no density.
        """
        filled = fill_missing(rows, rows.values)
        lags = [shifted(rows, filled, -lag) for lag in range(1, self.order + 1)]
        has_lags = np.arange(len(rows)) - rows.starts >= self.order
        for lag in range(1, self.order + 1):
            has_lags &= shifted(rows, rows.has_value, -lag)
        series = np.where(has_lags[:, None], rows.values, np.nan)
        return np.column_stack([np.ones(len(rows)), *lags, series])

    def _parts(self, n_series: int, n_labels: int) -> Parts:
        regimes = range(n_labels)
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
            ConstantTransitions(regimes, np.ones((n_labels, n_labels), bool)),
            Regression(equations, StudentT(n_labels)),
            Labels(np.ones(n_labels, bool), 0.0, StateMap(tuple(regimes))),
            KnownInitial(np.full(n_labels, 1 / n_labels)),
            RandomLabelling(),
        )

    def fit(self, rows: Rows, design: Array, training: Array) -> FittedSwitching:
        """Fit to the ``training`` rows by EM. A regime that has none gets the prior's equation."""
        n_series = rows.values.shape[1]
        parts = self._parts(n_series, rows.n_labels)
        has_density = any_observed(design[:, -n_series:])
        training = training[has_density[training]]
        start = parts.default_params(1)
        start.inverse_df = 1 / _DEGREES_OF_FREEDOM
        if not len(training):
            return FittedSwitching(parts, start[0])

        sample = _as_sample(design[training], n_series, rows.n_labels, rows.labels[training])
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
        log_evidence = member.fit(rows, design, training).log_evidence(design[training])
        llf = log_evidence[np.arange(len(training)), rows.labels[training]].sum()
        n_coefs = rows.n_labels * order * n_series**2
        criteria[order] = n_coefs * np.log(len(training)) - 2 * llf
        best = min(criteria, key=criteria.__getitem__)
        if order >= best + 2:
            break
    return best


def switching_members(rows: Rows, training: Array) -> list[Switching]:
    """Return the switching members for some data. Those with few parameters suit few labels."""
    is_one_series = rows.values.shape[1] == 1
    orders = sorted({1, _choose_order(rows, training)})
    return [
        Switching(shared_covariance=True),
        Switching(correlated=is_one_series),
        *map(Switching, orders),
    ]
