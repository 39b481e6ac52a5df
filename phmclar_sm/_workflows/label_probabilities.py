"""The probability that a sequence's last row gets each label, under selective labelling.

Let t be the last row, and s the last one known to be reviewed, with h = 1 if it has a label and 0
if not. While the true label stays the same, each row copies from the one before whether it has a
label, with probability c. Otherwise it has one with its true label's rate r_k. So row t repeats h
only if it is reached by t - s copies, and

    P(t has a label, and its true label is k) = r_k P_k + (h - r_k) c^(t - s) S_k

Here P_k is the probability that the true label of row t is k, and S_k that it is k on every row
from s to t, both given what is known. If no row is known to be reviewed, the last term is absent.
"""

import numpy as np

from .._common.arrays import Array
from .._results.filter_output import FilterOutput
from .._samples.sample import Review


def _last_reviewed_rows(filtered: FilterOutput) -> Array:
    """Return the last reviewed row of each sequence of the sample, or -1 if it has none."""
    sample = filtered.design.sample
    assert sample.review is not None
    rows = np.where(sample.review != Review.NONE, np.arange(sample.n_rows), -1)
    return np.maximum.reduceat(rows, sample.offsets[:-1])


def selective_label_probabilities(
    filtered: FilterOutput, sequences: Array, nowcasts: Array, run_lengths: Array
) -> Array:
    """Compute the probability of each label on the last rows of some sequences.

    Parameters
    ----------
    filtered : FilterOutput
        The filter over what is known.
    sequences : ndarray of int, shape (n_nowcasts,)
        The sequences, each of which has a modelled row.
    nowcasts : ndarray of shape (n_nowcasts, n_labels)
        The probabilities P_k.
    run_lengths : ndarray of int, shape (n_nowcasts,)
        How many consecutive rows, up to t, were reviewed in the end. Copying needs all from s.

    Returns
    -------
    ndarray of shape (n_nowcasts, n_labels)
        One minus the sum of a row is the probability of no label.
    """
    design = filtered.design
    sample = design.sample
    params = filtered.params
    in_sample = np.cumsum(design.starts < design.ends)[sequences] - 1  # it has no empty sequence
    last_rows = sample.offsets[1:] - 1
    reviewed_rows = _last_reviewed_rows(filtered)

    # S_k = P_k P(label k throughout the stay | label k at its end). It is computed in that way
    # because P_k, the nowcast, may use values at a ragged edge that the filter skips.
    stays = filtered.posterior.stay_probabilities(np.maximum(reviewed_rows, 0))[in_sample]
    ends = filtered.posterior.stay_probabilities(last_rows)[in_sample]
    stays = nowcasts * np.divide(stays, ends, out=np.zeros_like(stays), where=ends > 0)

    reviewed_rows = reviewed_rows[in_sample]
    n_copies = last_rows[in_sample] - reviewed_rows
    may_copy = (reviewed_rows >= 0) & (n_copies < run_lengths)
    all_copy = np.where(may_copy, params.label_carry**n_copies, 0)[:, None]
    has_label = (sample.label_codes[reviewed_rows] > 0)[:, None]
    rates = params.label_rate
    by_true_label = rates * nowcasts + (has_label - rates) * all_copy * stays
    return by_true_label @ filtered.parts.labels.confusion_matrix(filtered.params)
