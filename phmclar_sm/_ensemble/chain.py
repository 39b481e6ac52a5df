"""The Markov chain that all members share. It is estimated from the labels alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array, safe_log
from .._filtering.posterior import run_backward, run_forward
from .._kernels.forward_backward import softmax_rows
from .._kernels.transitions import Chain
from .rows import HIDDEN, Rows

# The redraw interval has a log-normal prior, and its posterior is maximised on a grid.
_PRIOR_MEDIAN = 0.6  # times the square root of the number of rows
_PRIOR_LOG_DEVIATION = 1.5
_GRID_SIZE = 200
_N_EM_STEPS = 5
_PRIOR_MOVES = 2.0  # out of each regime, spread as the labels' shares are


@dataclass(frozen=True, eq=False)
class LabelChain:
    """A Markov chain over the labels.

    Attributes
    ----------
    initial : ndarray of shape (n_labels,)
        The distribution on each sequence's first row.
    transition : ndarray of shape (n_labels, n_labels)
        By [from, to]. No entry is zero, so no sequence of labels is impossible.
    """

    initial: Array
    transition: Array

    def _for_kernels(self, n_rows: int) -> Chain:
        no_logits = np.empty((*self.transition.shape, 0))
        return self.transition.copy(), no_logits, np.empty((n_rows, 0))

    def filter(self, log_evidence: Array, offsets: Array) -> Array:
        """Return the filtered probabilities. Both arrays have shape (n_rows, n_labels)."""
        chain = self._for_kernels(len(log_evidence))
        forward_pass = run_forward(self.initial, chain, log_evidence, offsets)
        log_weights = forward_pass.log_predicted + log_evidence
        softmax_rows(log_weights)
        return log_weights

    def smooth(self, log_evidence: Array, offsets: Array) -> Array:
        """Return the smoothed probabilities. Both arrays have shape (n_rows, n_labels)."""
        chain = self._for_kernels(len(log_evidence))
        forward_pass = run_forward(self.initial, chain, log_evidence, offsets)
        log_weights = run_backward(chain, log_evidence.copy(), offsets, forward_pass)
        log_weights += forward_pass.log_predicted
        softmax_rows(log_weights)
        return log_weights

    def expected_moves(self, log_evidence: Array, offsets: Array) -> Array:
        """Return the expected number of each move, by [from, to]."""
        chain = self._for_kernels(len(log_evidence))
        forward_pass = run_forward(self.initial, chain, log_evidence, offsets)
        score = np.zeros_like(self.transition)
        sums = score, np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))
        run_backward(chain, log_evidence.copy(), offsets, forward_pass, sums)
        return self.transition * score


def label_evidence(labels: Array, n_labels: int) -> Array:
    """Return minus infinity where a label rules a regime out, and zero elsewhere."""
    labels = labels[:, None]
    return safe_log(((labels == HIDDEN) | (labels == np.arange(n_labels))).astype(float))


def label_shares(labels: Array, n_labels: int) -> Array:
    """Return each regime's share of some labels, with half a label added to each."""
    counts = np.bincount(labels, minlength=n_labels) + 0.5
    return counts / counts.sum()


def _estimate_redraw_interval(rows: Rows, shares: Array) -> float:
    """Return the posterior mode of s, in the chain ``A = (1 - 1 / s) I + shares / s``.

    That chain draws a regime afresh once in s rows on average. So a label i is followed, g rows
    later, by the label j with probability ``r [i = j] + (1 - r) shares_j``, where
    ``r = (1 - 1 / s)^g``.
    """
    earlier = rows.labelled[:-1]
    later = rows.labelled[1:]
    is_same = rows.labels[earlier] == rows.labels[later]
    pairs = np.column_stack([later - earlier, is_same, rows.labels[later]])
    pairs = pairs[rows.starts[earlier] == rows.starts[later]]
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    gaps, is_same, next_labels = pairs.T

    intervals = np.geomspace(1, 2 * len(rows), _GRID_SIZE)
    not_redrawn = (1 - 1 / intervals[:, None]) ** gaps
    likelihoods = not_redrawn * is_same + (1 - not_redrawn) * shares[next_labels]
    log_ratios = np.log(intervals / (_PRIOR_MEDIAN * np.sqrt(len(rows))))
    log_prior = -0.5 * (log_ratios / _PRIOR_LOG_DEVIATION) ** 2
    return float(intervals[np.argmax(np.log(likelihoods) @ counts + log_prior)])


def fit_chain(rows: Rows) -> LabelChain:
    """Estimate how long regimes last, and then where their moves go.

    A few labels say little of each regime's own duration, so the EM steps keep the chance of
    leaving a regime, and change only how it is divided among the others.
    """
    shares = label_shares(rows.labels[rows.labelled], rows.n_labels)
    interval = _estimate_redraw_interval(rows, shares)
    identity = np.eye(rows.n_labels)
    chain = LabelChain(shares, (1 - 1 / interval) * identity + shares / interval)
    if rows.n_labels == 2:  # a move has only one place to go
        return chain

    staying = chain.transition * identity
    leaving = 1 - staying.sum(axis=1, keepdims=True)
    prior_moves = _PRIOR_MOVES * (chain.transition - staying) / leaving
    log_evidence = label_evidence(rows.labels, rows.n_labels)
    for _ in range(_N_EM_STEPS):
        moves = chain.expected_moves(log_evidence, rows.offsets) * (1 - identity) + prior_moves
        chain = LabelChain(shares, staying + leaving * moves / moves.sum(axis=1, keepdims=True))
    return chain
