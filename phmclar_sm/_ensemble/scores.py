"""Scores of probabilities on held-out labels, and the two baselines that they should beat."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .folds import Fold, labels_around
from .rows import Rows

ENSEMBLE = "ensemble"
MOST_COMMON = "most common label"
NEAREST = "nearest label"


def _nearest_labels(rows: Rows, fold: Fold, otherwise: int) -> Array:
    """Return the nearest label that the fold keeps, in each held-out row's own sequence."""
    earlier, later = labels_around(rows, fold.training, fold.held_out)
    has_earlier = earlier >= rows.starts[fold.held_out]
    has_later = later < rows.stops[fold.held_out]
    later_is_nearer = later - fold.held_out < fold.held_out - earlier
    takes_later = has_later & (later_is_nearer | ~has_earlier)
    nearest = np.where(takes_later, later, earlier)
    return np.where(has_earlier | has_later, rows.labels[nearest], otherwise)


def baselines(rows: Rows, folds: Sequence[Fold]) -> dict[str, Array]:
    """Return the baselines' probabilities for the held-out rows of the folds, end to end."""
    shares = np.bincount(rows.labels[rows.labelled]) / len(rows.labelled)
    nearest = [_nearest_labels(rows, fold, int(shares.argmax())) for fold in folds]
    return {
        MOST_COMMON: np.tile(shares, (len(rows.labelled), 1)),
        NEAREST: np.eye(rows.n_labels)[np.concatenate(nearest)],
    }


def score_table(probabilities: Mapping[str, Array], labels: Array) -> pd.DataFrame:
    """Score several methods' probabilities, each of shape (n, n_labels), against n labels."""
    is_label = labels[:, None] == np.arange(labels.max() + 1)
    scores = {}
    for method, predicted in probabilities.items():
        is_wrong = predicted.argmax(axis=1) != labels
        scores[method] = {
            "error": is_wrong.mean(),
            "balanced_error": np.mean(np.bincount(labels, is_wrong) / np.bincount(labels)),
            "brier": np.square(predicted - is_label).sum(axis=1).mean() / 2,
        }
    return pd.DataFrame.from_dict(scores, orient="index")
