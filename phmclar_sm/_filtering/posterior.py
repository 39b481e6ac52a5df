"""Inference by row under one set of parameters, on the plain path.

``_kernels/forward_backward.py`` defines the notation and states the recursions.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, row_blocks, safe_log
from .._kernels import forward_backward, states
from .._kernels.transitions import Chain
from .._kernels.viterbi import viterbi
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample

_MAX_COST_PER_CALL = 1 << 25  # multiplications; Python sees an interrupt only between calls
_EXP_COST = 20  # an exponential and a log, in multiplications
_NO_TRANSITION_SUMS = np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))


class ForwardPass(NamedTuple):
    """The result of the forward pass.

    Attributes
    ----------
    log_predicted : ndarray of shape (n_rows, n_states)
        The log probability of each state, given the earlier rows.
    llf_obs : ndarray of shape (n_rows,)
        The log predictive density of each row.
    """

    log_predicted: Array
    llf_obs: Array


def first_matrices(sample: Sample, parts: Parts, params: Params) -> Array:
    """Return the transition matrix into each first row, shape (..., n_sequences or 1, K, K)."""
    return parts.transitions.matrices(params, sample.drivers[sample.offsets[:-1]])


def initial_distributions(
    parts: Parts, params: Params, matrices: Array, previous_filtered: Array | None
) -> Array:
    """Return the distribution of each first state, shape (..., n_sequences or 1, n_states).

    A sequence that continues an earlier one moves on from its row of ``previous_filtered``, by its
    matrix from ``first_matrices``. If that row is NaN, or there is none, the sequence starts anew.
    """
    if_new = states.pad_history(parts.initial.distributions(params, matrices), parts.n_states)
    if previous_filtered is None:
        return if_new
    previous = states.pad_history(previous_filtered, parts.n_states)
    return np.where(np.isnan(previous[:, :1]), if_new, states.predict_step(previous, matrices))


def _spans(n_rows: int, n_regimes: int, n_states: int) -> list[tuple[int, int]]:
    """Divide the rows among calls of a kernel, as pairs of start and stop."""
    length = _MAX_COST_PER_CALL // (n_states * (n_regimes + _EXP_COST))
    return [(start, min(start + length, n_rows)) for start in range(0, n_rows, length)]


def run_forward(initial: Array, chain: Chain, log_evidence: Array, offsets: Array) -> ForwardPass:
    """Run ``forward_backward.forward`` on all the rows. One ``initial`` may serve all sequences."""
    n_rows, n_states = log_evidence.shape
    n_regimes = len(chain[0])
    initial = np.broadcast_to(initial, (len(offsets) - 1, n_states)).copy()
    arrivals = states.arrivals(n_regimes, n_states)
    result = ForwardPass(np.empty_like(log_evidence), np.empty(n_rows))
    for span in _spans(n_rows, n_regimes, n_states):
        forward_backward.forward(initial, chain, arrivals, log_evidence, offsets, *result, span)
    return result


def run_backward(
    chain: Chain,
    log_evidence: Array,
    offsets: Array,
    forward_pass: tuple[Array, Array],
    transition_sums: tuple[Array, Array, Array] = _NO_TRANSITION_SUMS,
) -> Array:
    """Run ``forward_backward.backward`` on all the rows, adding to any ``transition_sums``.

    Returns log(smoothed / predicted), shape (n_rows, n_states), which overwrites ``log_evidence``.
    """
    n_rows, n_states = log_evidence.shape
    n_regimes = len(chain[0])
    departures = states.departures(n_regimes, n_states)
    for span in reversed(_spans(n_rows, n_regimes, n_states)):
        forward_backward.backward(
            chain, departures, log_evidence, offsets, *forward_pass, transition_sums, span
        )
    return log_evidence


class Posterior:
    """The distribution of the regimes given a sample, under one set of parameters.

    To save memory, only the forward pass is stored. The evidence and the backward pass are computed
    again for each result that needs them.

    ``predicted``, ``filtered`` and ``smoothed`` return shape (n_rows, n_regimes). Given a ``size``,
    which is a power of ``n_regimes``, they return that many columns instead: the joint
    probabilities of the latest few regimes, numbered as states are.

    Attributes
    ----------
    sample : Sample
    parts : Parts
    params : Params
        One set of parameters, not a batch.
    replaced_evidence : tuple of two arrays, optional
        Some rows, and the log evidence of each state to use on them in place of their own.
    initial : ndarray of shape (n_sequences or 1, n_regimes)
        The distribution of each sequence's first regime, before its data are seen.
    """

    def __init__(
        self,
        sample: Sample,
        parts: Parts,
        params: Params,
        replaced_evidence: tuple[Array, Array] | None = None,
    ) -> None:
        self.sample = sample
        self.parts = parts
        self.params = params
        self.replaced_evidence = replaced_evidence
        self._chain = parts.transitions.chain(params, sample.drivers)
        matrices = first_matrices(sample, parts, params)
        self._initial_by_state = initial_distributions(
            parts, params, matrices, sample.previous_filtered
        )
        self.initial = parts.state_map.to_regimes(self._initial_by_state)

    @property
    def transition_matrices(self) -> Array:
        """The transition matrix into each row, shape (n_rows, K, K); (1, K, K) if constant."""
        return self.parts.transitions.matrices(self.params, self.sample.drivers)

    def _log_evidence(self, rows: Array | None = None, labels_only: bool = False) -> Array:
        """Compute log b, shape (n_rows, n_states), for some rows or for all."""
        batch = self.params[None]
        if rows is not None and self.replaced_evidence is None:
            return self.parts.log_evidence(self.sample, rows, batch, labels_only)[0].T.copy()
        log_evidence = np.empty((self.sample.n_rows, self.parts.n_states))
        for block in self.parts.blocks(self.sample, 1):
            by_state = self.parts.log_evidence(self.sample, block, batch, labels_only)[0]
            log_evidence[block] = by_state.T
        if self.replaced_evidence is not None:
            replaced_rows, replacement = self.replaced_evidence
            log_evidence[replaced_rows] = replacement
        return log_evidence if rows is None else log_evidence[rows]

    def _to_probabilities(self, log_weights: Array, size: int | None) -> Array:
        """Normalise rows of log weights in place, and sum them to the regimes or ``size`` states.

        Normalising also removes the rounding error that a long pass accumulates.
        """
        for rows in row_blocks(len(log_weights)):
            forward_backward.softmax_rows(log_weights[rows])
        return states.marginalise_history(log_weights, size or self.parts.n_regimes)

    @cached_property
    def _forward(self) -> ForwardPass:
        log_evidence = self._log_evidence()
        return run_forward(self._initial_by_state, self._chain, log_evidence, self.sample.offsets)

    def _log_ratio(
        self, transition_sums: tuple[Array, Array, Array] = _NO_TRANSITION_SUMS
    ) -> Array:
        """Compute log(smoothed / predicted), shape (n_rows, n_states), by the backward pass."""
        return run_backward(
            self._chain, self._log_evidence(), self.sample.offsets, self._forward, transition_sums
        )

    @property
    def llf_obs(self) -> Array:
        """The log predictive density of each row's value and label, shape (n_rows,)."""
        return self._forward.llf_obs

    def label_llf_obs(self) -> Array:
        """Compute the log predictive probability of each row's label, ignoring the series."""
        log_evidence = self._log_evidence(labels_only=True)
        offsets = self.sample.offsets
        return run_forward(self._initial_by_state, self._chain, log_evidence, offsets).llf_obs

    def predicted(self, rows: slice | Array = slice(None), size: int | None = None) -> Array:
        """Compute the probabilities given the earlier rows, p_t."""
        return self._to_probabilities(self._forward.log_predicted[rows].copy(), size)

    def filtered(self, rows: Array | None = None, size: int | None = None) -> Array:
        """Compute the probabilities given the rows up to and including each one, alpha_t."""
        log_predicted = self._forward.log_predicted
        log_weights = self._log_evidence(rows)
        log_weights += log_predicted if rows is None else log_predicted[rows]
        return self._to_probabilities(log_weights, size)

    def smoothed(self, size: int | None = None) -> Array:
        """Compute the probabilities given the whole sequence, gamma_t: the paper's (10)."""
        log_weights = self._log_ratio()
        log_weights += self._forward.log_predicted
        return self._to_probabilities(log_weights, size)

    def smoothed_joint(self) -> Array:
        """Compute the smoothed probabilities of each pair of consecutive regimes.

        This is the paper's (9), summed over any earlier regimes in the states::

            xi_t(r, s) = alpha_{t-1}(r) A_t(r, s) ratio_t(s)

        Returns
        -------
        ndarray of shape (n_rows, n_regimes, n_regimes)
            By row, previous regime and regime. Before a new sequence, the previous regime has the
            initial distribution if that is stationary, and otherwise equals the first regime.
        """
        n_regimes = self.parts.n_regimes
        n_states = self.parts.n_states
        regime = self.parts.state_map.regime
        first_rows = self.sample.offsets[:-1]

        # log alpha_{t-1}, up to a constant for each row.
        log_previous = np.roll(self._forward.log_predicted + self._log_evidence(), 1, axis=0)
        log_previous[first_rows] = safe_log(self._initial_by_state)
        new_starts = first_rows
        previous_filtered = self.sample.previous_filtered
        if previous_filtered is not None:
            continues = ~np.isnan(previous_filtered[:, 0])
            padded = states.pad_history(previous_filtered[continues], n_states)
            log_previous[first_rows[continues]] = safe_log(padded)
            new_starts = first_rows[~continues]

        # A new sequence has no earlier regimes, so there the ratio depends on the regime alone.
        log_ratio = self._log_ratio()
        log_ratio[new_starts] = log_ratio[new_starts][:, regime]

        # By row, previous state and regime.
        log_xi = log_previous[:, :, None] + safe_log(self.transition_matrices)[:, regime]
        if not self.parts.initial.has_previous_regime:
            log_stay = safe_log(np.eye(n_regimes))[regime]
            log_xi[new_starts] = log_previous[new_starts, :, None] + log_stay
        successors = states.departures(n_regimes, n_states)[..., states.OTHER_STATE]
        log_xi += log_ratio[:, successors]
        xi = self._to_probabilities(log_xi.reshape(-1, n_states * n_regimes), n_regimes**2)
        return xi.reshape(-1, n_regimes, n_regimes)

    def stay_probabilities(self, first_rows: Array) -> Array:
        """Compute the probability of each label on every row from ``first_rows`` to the end.

        There is a first row for each sequence, and the result has shape (n_sequences, n_labels).
        Each is a ratio of likelihoods: with the other labels ruled out on those rows, and without.
        """
        offsets = self.sample.offsets
        state_map = self.parts.state_map
        in_stay = np.arange(self.sample.n_rows) >= np.repeat(first_rows, self.sample.lengths)
        log_evidence = self._log_evidence()
        log_ratios = []
        for label in range(state_map.n_labels):
            is_ruled_out = np.outer(in_stay, state_map.label != label)
            restricted = np.where(is_ruled_out, -np.inf, log_evidence)
            llf_obs = run_forward(self._initial_by_state, self._chain, restricted, offsets).llf_obs
            log_ratios.append(np.add.reduceat(llf_obs - self.llf_obs, offsets[:-1]))
        return np.exp(np.column_stack(log_ratios))

    def viterbi_path(self) -> Array:
        """Find the most probable path of regimes, shape (n_rows,)."""
        shape = len(self.sample.lengths), self.parts.n_states
        initial = np.broadcast_to(self._initial_by_state, shape).copy()
        arrivals = states.arrivals(self.parts.n_regimes, self.parts.n_states)
        return viterbi(initial, self._chain, arrivals, self._log_evidence(), self.sample.offsets)

    def e_step(self) -> tuple[SufficientStats, Array]:
        """Run the E-step on the plain path.

        Returns
        -------
        stats : SufficientStats
            The sums over all the rows. If the sample is impossible, only ``llf`` is set.
        initial_score : ndarray of shape (n_sequences, n_states)
            The derivative of ``llf`` in each sequence's initial distribution, which is ratio_1.
        """
        sample = self.sample
        parts = self.parts
        stats = parts.stats.zeros()
        stats.llf = self.llf_obs.sum()
        if not np.isfinite(stats.llf):
            return stats, np.zeros((len(sample.lengths), parts.n_states))

        log_weights = self._log_ratio(parts.transitions.transition_sums(stats))
        log_score = log_weights[sample.offsets[:-1]]
        initial_score = np.exp(np.minimum(log_score, forward_backward.MAX_LOG_DERIVATIVE))
        log_weights += self._forward.log_predicted
        smoothed = self._to_probabilities(log_weights, parts.n_states)
        for rows in parts.blocks(sample, 1):
            parts.accumulate(sample, rows, self.params[None], smoothed[rows].T[None], stats[None])
        return stats, initial_score
