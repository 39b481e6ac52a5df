"""The score of each row by finite differences, and the outer products that sandwiches need."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, offsets_of, positions_of
from .._filtering.posterior import Posterior
from .._parts.labels.label_error import ignoring_labels
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .prior import Prior


class Differences(NamedTuple):
    """For each of some directions, the parameters at two points along it, and their distance."""

    ahead: Params
    behind: Params
    distance: Array


def row_scores(
    sample: Sample, parts: Parts, points: Differences, series_weight: float, prior: Prior
) -> Array:
    """Return the derivatives of each row's term of the objective, shape (n_rows, n_directions)."""

    def objective_by_row(params: Params) -> Array:
        terms = Posterior(sample, parts, params).llf_obs
        if series_weight != 1:
            marginal = Posterior(sample, parts, ignoring_labels(params)).llf_obs
            terms = terms - (1 - series_weight) * marginal
        if prior.shrinkage:
            terms = terms + series_weight * prior.log_density(sample, slice(None), params[None])[0]
        return terms

    scores = np.empty((sample.n_rows, len(points.distance)))
    for i, distance in enumerate(points.distance):
        change = objective_by_row(points.ahead[i]) - objective_by_row(points.behind[i])
        scores[:, i] = change / distance
    return scores


def _window_sums(scores: Array, lengths: Array, window: int) -> Array:
    """Sum the scores over every window that overlaps a sequence, and divide by ``sqrt(window)``.

    The outer product of the result is the estimator of Newey and West (1987).
    """
    running_total = np.vstack([np.zeros_like(scores[:1]), scores.cumsum(axis=0)])
    n_windows = lengths + window - 1
    first_rows = np.repeat(offsets_of(lengths)[:-1], n_windows)
    ends = positions_of(n_windows) + 1  # within the sequence
    stops = first_rows + np.minimum(ends, np.repeat(lengths, n_windows))
    starts = first_rows + np.maximum(ends - window, 0)
    return (running_total[stops] - running_total[starts]) / np.sqrt(window)


def outer_product(
    sample: Sample,
    parts: Parts,
    points: Differences,
    series_weight: float,
    prior: Prior,
    window: int | None,
) -> Array:
    """Return the outer product of the scores summed over windows, or by sequence for None."""
    scores = row_scores(sample, parts, points, series_weight, prior)
    if window is None:
        scores = np.add.reduceat(scores, sample.offsets[:-1])
    elif window > 1:
        scores = _window_sums(scores, sample.lengths, window)
    return scores.T @ scores
