"""Detect unlabelled sequences that a fit puts in one regime because of their level or scale.

All sequences of a panel share each regime's equation. A sequence in other units then lies wholly in
whichever regime suits its units best, and its own changes of regime go unseen.

To stay in one regime is no fault by itself. But if the model is right, the standardised residuals z
of a regime have one distribution in every sequence. So a sequence that stays is compared with the
labelled sequences' rows in that regime, by Welch's test: on z for the level, and on |z| for the
scale. Rows are weighted by their smoothed probabilities.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from .._common.arrays import TINY, Array, row_blocks
from .._filtering.posterior import Posterior
from .._kernels.states import marginalise_history
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics

# A sequence stays in a regime if its share of rows elsewhere is below this multiple of that share
# in the labelled sequences.
_MAX_RELATIVE_ABSENCE = 1 / 3
_MIN_ROWS = 10  # on each side of a comparison
_MAX_RESIDUAL = 4.0  # z is clipped, so that no outlier decides
_MIN_LEVEL_GAP = 0.5  # in standard deviations of the labelled sequences' z
_MIN_SCALE_RATIO = 1.5
_FALSE_ALARM_RATE = 0.005  # of all the tests together, by Bonferroni's correction
_MAX_ROWS = 100_000  # of longer data, evenly spaced sequences with about this many rows are checked


@dataclass(frozen=True)
class UnlikeSequences:
    """The sequences that stay in one regime, and are unlike the labelled ones there.

    Attributes
    ----------
    positions : ndarray of int
        Their positions among the source's sequences.
    labels : ndarray of int
        The label of the regime that each stays in.
    """

    positions: Array
    labels: Array


def _is_labelled(sample: Sample) -> Array:
    """Return whether each sequence has any label, shape (n_sequences,)."""
    return np.logical_or.reduceat(sample.label_codes > 0, sample.offsets[:-1])


def _evenly_spaced(is_labelled: Array, stride: int) -> Array:
    """Mark every ``stride``-th labelled sequence, and likewise of the others."""
    rank = np.where(is_labelled, np.cumsum(is_labelled), np.cumsum(~is_labelled)) - 1
    return rank % stride == 0


def _residual_sums(sample: Sample, parts: Parts, params: Params, stride: int) -> Array:
    """Sum 1, z, |z| and z^2 over each checked sequence, weighted by the smoothed probabilities.

    Returns shape (n_checked, n_labels, n_series, 4).
    """
    sample = sample.take_sequences(np.flatnonzero(_evenly_spaced(_is_labelled(sample), stride)))
    state_map = parts.state_map
    smoothed = Posterior(sample, parts, params).smoothed(parts.n_states)
    deviations = np.sqrt(np.einsum("kii->ki", params.scale2))  # by regime and series
    sequence_of_row = np.repeat(np.arange(len(sample.lengths)), sample.lengths)
    sums = np.zeros((len(sample.lengths), state_map.n_labels, sample.n_series, 4))
    for rows in row_blocks(sample.n_rows):
        means = parts.emissions.conditional_means(sample, rows, params)  # by row, state and series
        n_states = means.shape[1]  # a mean may depend on fewer regimes than a state holds
        weights = marginalise_history(smoothed[rows], n_states)
        residuals = sample.data[rows, None, -sample.n_series :] - means
        z = residuals / deviations[state_map.regime[:n_states]]
        z = np.clip(z, -_MAX_RESIDUAL, _MAX_RESIDUAL)
        is_known = ~np.isnan(z) & sample.has_density[rows, None, None]
        powers = np.stack([np.ones_like(z), z, abs(z), z**2], axis=-1)
        weighted = np.where(is_known[..., None], weights[..., None, None] * powers, 0)
        by_label = state_map.to_labels(weighted, axis=1)
        sequences, starts = np.unique(sequence_of_row[rows], return_index=True)
        sums[sequences] += np.add.reduceat(by_label, starts)
    return sums


def _label_shares(sums: Array) -> Array:
    """From sums of shape (..., n_labels, n_series, 4), return each label's share of the rows."""
    n_values = sums[..., 0].sum(axis=-1)
    return n_values / np.maximum(n_values.sum(axis=-1, keepdims=True), TINY)


def _moments(sums: Array) -> tuple[Array, Array, Array]:
    """From sums of shape (..., 4), return the rows, and the means and variances of z and |z|."""
    n_rows = np.maximum(sums[..., :1], 2)
    means = sums[..., 1:3] / n_rows
    variances = np.maximum(sums[..., 3:] / n_rows - means**2, 1e-12) * n_rows / (n_rows - 1)
    return n_rows, means, variances


def _differs(sums: Array, reference_sums: Array, n_compared: int) -> Array:
    """Test pairs of sums, shape (n_pairs, n_series, 4), for a large gap in any series."""
    n_rows, means, variances = _moments(sums)
    n_reference, reference_means, reference_variances = _moments(reference_sums)
    gaps = abs(means - reference_means)
    t_values = gaps / np.sqrt(variances / n_rows + reference_variances / n_reference)
    fewer_rows = np.minimum(n_rows, n_reference)
    p_values = 2 * stdtr(fewer_rows - 1, -t_values)  # these degrees of freedom are a lower bound
    n_tests = n_compared * 2 * sums.shape[1]
    is_significant = (p_values * n_tests < _FALSE_ALARM_RATE) & (fewer_rows >= _MIN_ROWS)

    has_other_level = gaps[..., 0] > _MIN_LEVEL_GAP * np.sqrt(reference_variances[..., 0])
    smaller, larger = np.sort([means[..., 1], reference_means[..., 1]], axis=0)
    has_other_scale = larger > _MIN_SCALE_RATIO * smaller
    is_large = np.stack([has_other_level, has_other_scale], axis=-1)
    return (is_significant & is_large).any(axis=(1, 2))


def find_unlike_sequences(
    source: Source, statistics: SampleStatistics, parts: Parts, params: Params
) -> UnlikeSequences | None:
    """Find the unlabelled sequences that stay in one regime and differ in level or scale."""
    if statistics.n_sequences == 1 or not statistics.n_labelled or parts.state_map.n_labels == 1:
        return None
    by_partition = source.map(_is_labelled)
    is_labelled = np.concatenate(by_partition)
    if is_labelled.all():
        return None
    stride = 1 + statistics.n_rows // _MAX_ROWS
    is_checked = np.concatenate([_evenly_spaced(each, stride) for each in by_partition])
    checked = np.flatnonzero(is_checked)
    is_labelled = is_labelled[checked]
    sums = np.concatenate(source.map(_residual_sums, parts, params, stride))
    reference_sums = sums[is_labelled].sum(axis=0)

    shares = _label_shares(sums)
    labels = shares.argmax(axis=1)
    usual_absence = 1 - _label_shares(reference_sums)[labels]
    stays = ~is_labelled & (1 - shares.max(axis=1) < _MAX_RELATIVE_ABSENCE * usual_absence)
    labels = labels[stays]
    is_unlike = _differs(sums[stays, labels], reference_sums[labels], (~is_labelled).sum())
    if not is_unlike.any():
        return None
    return UnlikeSequences(checked[stays][is_unlike], labels[is_unlike])
