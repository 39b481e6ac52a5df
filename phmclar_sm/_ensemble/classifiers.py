"""Members that are scikit-learn classifiers, on each row and the rows around it.

A classifier gives ``P(k | features)``. By Bayes' rule, that over the share of label k in its
training rows is proportional to the density of the features, which is what the chain needs
(Bourlard and Morgan, 1994).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Array, row_blocks
from .._common.checks import listed
from .chain import label_shares
from .rows import Rows
from .windows import fill_missing, shifted, window_means

Classifiers = dict[str, Any]
"""Unfitted classifiers by name.

The value is None for a default classifier, which is built from its name. After loading it is None
for the user's classifiers too, because a file holds no scikit-learn object.
"""

_DEFAULT_NAMES = "logit", "random forest", "extra trees"
_N_TREES = 40
_LOGIT_INVERSE_PENALTY = 0.3  # scikit-learn's C
_FLOOR = 0.02  # the part of the labels' shares that is mixed in, so that no regime is ruled out
_MIN_ROWS_FOR_WIDE_WINDOW = 2000
_FEATURE_DECIMALS = 4


def _require_scikit_learn() -> None:
    try:
        import sklearn  # noqa: F401
    except ImportError:
        raise ImportError(
            "The ensemble's classifiers need scikit-learn. Install it with pip install "
            '"phmclar_sm[ensemble]", or pass classifiers=() to use only the switching models.'
        ) from None


def _default_classifier(name: str) -> Any:
    from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
    from sklearn.linear_model import LogisticRegression

    # scikit-learn 1.10 replaces C by its inverse, alpha.
    has_alpha = "alpha" in LogisticRegression().get_params()
    penalty = {"alpha": 1 / _LOGIT_INVERSE_PENALTY} if has_alpha else {"C": _LOGIT_INVERSE_PENALTY}
    return {
        "logit": LogisticRegression(**penalty, max_iter=1000),
        "random forest": RandomForestClassifier(_N_TREES),
        "extra trees": ExtraTreesClassifier(_N_TREES),
    }[name]


def require_classifiers(classifiers: Classifiers) -> None:
    """Refuse to go on without scikit-learn, or without classifiers that a file left out."""
    absent = [name for name, estimator in classifiers.items() if estimator is None]
    if classifiers:
        _require_scikit_learn()
    if not set(absent) <= set(_DEFAULT_NAMES):
        raise ValueError(
            f"Saved results hold no scikit-learn object, so pass {listed(absent)} again to apply "
            "or append, as classifiers=."
        )


def read_classifiers(classifiers: Any) -> Classifiers:
    """Check the user's ``classifiers``, and return unfitted copies."""
    if classifiers is None:
        _require_scikit_learn()
        return dict.fromkeys(_DEFAULT_NAMES)
    is_list = isinstance(classifiers, Iterable) and not isinstance(classifiers, str | dict)
    if hasattr(classifiers, "fit") or not is_list:
        raise TypeError(
            "classifiers must be a list of scikit-learn classifiers, such as "
            f"[LogisticRegression()], not a {type(classifiers).__name__}."
        )
    by_name = {}
    n_uses: Counter[str] = Counter()
    for classifier in classifiers:
        _require_scikit_learn()
        from sklearn.base import clone

        if isinstance(classifier, type):
            raise TypeError(f"classifiers holds a class. Write {classifier.__name__}() instead.")
        name = type(classifier).__name__
        if not all(hasattr(classifier, method) for method in ("fit", "predict_proba")):
            raise TypeError(
                f"classifiers holds a {name}, which gives no probabilities. Each needs the methods "
                "fit and predict_proba; scikit-learn's CalibratedClassifierCV adds the second."
            )
        n_uses[name] += 1
        by_name[name if n_uses[name] == 1 else f"{name} {n_uses[name]}"] = clone(classifier)
    return by_name


@dataclass(frozen=True)
class Features:
    """What the classifiers see of a row.

    Attributes
    ----------
    widths : tuple of int
        The windows, in rows, over which each series' mean and standard deviation are taken.
    level_width : int
        The window whose mean is a series' level. Deviations from it are comparable between
        sequences of different levels, and over a slow drift.
    is_causal : bool
        Whether windows end on the row, as filtering needs. Otherwise they are centred on it.
    """

    widths: tuple[int, ...]
    level_width: int
    is_causal: bool

    @classmethod
    def suited_to(cls, rows: Rows, is_causal: bool) -> Features:
        """Choose the windows by the size of the data."""
        widths = (5,) if len(rows) < _MIN_ROWS_FOR_WIDE_WINDOW else (5, 25)
        is_panel = len(rows.offsets) > 2
        level_width = 2 * int(np.diff(rows.offsets).max()) if is_panel else len(rows) // 5
        return cls(widths, max(level_width, 5 * widths[-1]), is_causal)

    def _means(self, rows: Rows, values: Array, width: int) -> Array:
        before, after = (width - 1, 0) if self.is_causal else (width // 2, width // 2)
        return np.nan_to_num(window_means(rows, values, before, after))

    def _columns(self, rows: Rows) -> Iterator[Array]:
        """Yield groups of features, each of shape (n_rows, n_series)."""
        filled = fill_missing(rows, rows.values)
        yield filled
        for step in (-1, -2) if self.is_causal else (-1, 1):
            yield shifted(rows, filled, step)
        means = [filled]
        for width in self.widths:
            mean = self._means(rows, rows.values, width)
            variance = self._means(rows, rows.values**2, width) - mean**2
            yield mean
            yield np.sqrt(np.maximum(variance, 0))
            means.append(mean)
        level = self._means(rows, rows.values, self.level_width)
        for mean in means[-2:]:
            yield mean - level

    def design(self, rows: Rows) -> Array:
        """Return the features, shape (n_rows, n_features)."""
        # asinh compresses outliers. Rounding keeps a tree from splitting on rounding errors.
        groups = (np.arcsinh(group).round(_FEATURE_DECIMALS) for group in self._columns(rows))
        return np.hstack([group.astype(np.float32) for group in groups])


@contextmanager
def _naming_failure(estimator: object) -> Iterator[None]:
    """Say which classifier failed, and the likely cause."""
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"The classifier {type(estimator).__name__} failed. It must work on four fifths of the "
            f"labels, where a regime may have one label or none. The error was: {error}"
        ) from error


@dataclass(frozen=True, eq=False)
class FittedClassifier:
    """A fitted classifier, or None if it had one label to learn from, and the labels' shares."""

    estimator: Any
    shares: Array

    def log_evidence(self, design: Array) -> Array:
        """Return the log of each label's probability over its share, shape (n_rows, n_labels)."""
        probabilities = np.zeros((len(design), len(self.shares)))
        if self.estimator is None:
            return probabilities
        for rows in row_blocks(len(design)):
            with _naming_failure(self.estimator):
                predicted = self.estimator.predict_proba(design[rows].astype(float))
                if not (predicted >= 0).all():  # NaN fails this too
                    raise ValueError("Its output is not probabilities.")
            probabilities[rows, self.estimator.classes_] = predicted
        return np.log((1 - _FLOOR) * probabilities / self.shares + _FLOOR)


@dataclass(frozen=True, eq=False)
class Classifier:
    """An entry of ``Classifiers``, with its features and the seed of its random numbers."""

    name: str
    estimator: Any
    features: Features
    seed: int

    def fit(self, rows: Rows, design: Array, training: Array) -> FittedClassifier:
        """Fit a copy to the ``training`` rows. It gets the seed unless the user gave it one."""
        template = _default_classifier(self.name) if self.estimator is None else self.estimator
        from sklearn.base import clone

        training = training[rows.has_value[training]]
        labels = rows.labels[training]
        shares = label_shares(labels, rows.n_labels)
        if len(np.unique(labels)) < 2:
            return FittedClassifier(None, shares)
        estimator = clone(template)
        for name, value in estimator.get_params().items():
            if name.split("__")[-1] == "random_state" and value is None:
                estimator.set_params(**{name: self.seed})
        with _naming_failure(estimator):
            estimator.fit(design[training].astype(float), labels)
        return FittedClassifier(estimator, shares)
