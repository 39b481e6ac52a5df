"""From a member's evidence to its candidates, whose probabilities the ensemble averages.

Rows are less independent than the chain assumes, so it counts their evidence many times over.
Tempering raises the evidence to a power below one. No power suits all data, so each member yields
one *candidate* for each power. A classifier yields one more: its own probabilities, without the
chain.
"""

from typing import Literal

import numpy as np

from .._common.arrays import Array
from .._kernels.forward_backward import softmax_rows
from .chain import LabelChain, label_evidence
from .classifiers import Classifier, Features, FittedClassifier
from .rows import Rows
from .switching import FittedSwitching, Switching

Member = Switching | Classifier
FittedMember = FittedSwitching | FittedClassifier
Task = Literal["smoothing", "filtering"]

TASKS: tuple[Task, ...] = "smoothing", "filtering"
POWERS = 1.0, 0.4, 0.15, 0.05, 0.015

# The candidates' weights before any label is seen, up to a common factor. They were chosen on real
# series, where a switching model is seldom right. Held-out labels soon favour one that is.
_PRIOR_BY_POWER = np.array([1.0, 1.0, 1.0, 0.0, 0.0])
# A filter has no later rows to undo the evidence that overlapping windows count several times.
_PRIOR_WITHOUT_CHAIN = {"smoothing": 4.0, "filtering": 8.0}
_SWITCHING_PRIOR = 0.3  # times that of a classifier at the same power
_POWER_ON_MISSING_ROWS = 0.15


def prior_weights(member: Member, task: Task) -> Array:
    """Return the prior weight of each of a member's candidates, up to a common factor."""
    if isinstance(member, Classifier):
        return np.append(_PRIOR_BY_POWER, _PRIOR_WITHOUT_CHAIN[task])
    return _SWITCHING_PRIOR * _PRIOR_BY_POWER


class DesignMatrices:
    """The members' features or lags on some rows. Classifiers share theirs, to save time."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._by_features: dict[Features, Array] = {}

    def of(self, member: Member) -> Array:
        """Return a member's design, shape (n_rows, n_columns)."""
        if isinstance(member, Switching):
            return member.design(self._rows)
        if member.features not in self._by_features:
            self._by_features[member.features] = member.features.design(self._rows)
        return self._by_features[member.features]


class Candidates:
    """A fitted member's probabilities for some rows, given the features or lags in ``design``."""

    def __init__(
        self, fitted: FittedMember, design: Array, rows: Rows, chain: LabelChain, task: Task
    ) -> None:
        self._fitted = fitted
        self._rows = rows
        self._run_chain = chain.smooth if task == "smoothing" else chain.filter
        self._of_labels = label_evidence(rows.labels, rows.n_labels)
        self._of_values = fitted.log_evidence(design)
        self._of_values[~rows.has_value] = 0

    def probabilities(self, candidate: int) -> Array:
        """Return one candidate's probabilities, shape (n_rows, n_labels)."""
        if candidate < len(POWERS):
            return self._through_chain(POWERS[candidate])
        return self._without_chain()

    def _through_chain(self, power: float) -> Array:
        return self._run_chain(power * self._of_values + self._of_labels, self._rows.offsets)

    def _without_chain(self) -> Array:
        assert isinstance(self._fitted, FittedClassifier)
        probabilities = self._of_values + np.log(self._fitted.shares) + self._of_labels
        softmax_rows(probabilities)
        lacks_value = ~self._rows.has_value
        if lacks_value.any():  # only the chain says anything of these rows
            probabilities[lacks_value] = self._through_chain(_POWER_ON_MISSING_ROWS)[lacks_value]
        return probabilities
