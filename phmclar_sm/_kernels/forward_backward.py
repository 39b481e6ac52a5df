"""The forward and backward passes in logs. This is the plain path, which cannot underflow.

The passes know nothing of the regression. For a sequence of rows t = 1, ..., T they take::

    pi(s)       the initial distribution of the state
    A_t(r, s)   the probability of moving from state r into state s on row t
    b_t(s)      the evidence: the density of row t in state s, times the weight of its label

and compute::

    p_t(s)      the predicted probability of state s, given the rows before t
    alpha_t(s)  the filtered probability, given the rows up to and including t
    c_t         the predictive density of row t; the log-likelihood is the sum of log c_t
    beta_t(s)   the density of the rows after t given state s, divided by their c_t
    gamma_t(s)  the smoothed probability, alpha_t(s) beta_t(s)

``states.py`` numbers the states. The source is Appendix A of Dama and Sinoquet, "Partially Hidden
Markov Chain Linear Autoregressive model: inference and forecasting"; the scaling by c_t is as in
Rabiner (1989). A fit runs the same recursions in ``lane_forward_backward.py``.
"""

import math

import numpy as np

from .._common.arrays import Array
from .jit import helper, kernel
from .states import FROM_REGIME, OTHER_STATE, TO_REGIME
from .transitions import Chain, fill_transition_matrix

# The derivative with respect to a probability of zero may be huge. This cap keeps sums finite.
MAX_LOG_DERIVATIVE = 650.0
_MAX_LOG_FACTOR = 300.0  # a larger factor could magnify a probability that has underflowed
_MIN_ACCURATE_SUM = 1e-280  # a smaller sum may have lost terms to underflow


@helper
def normalise_log_weights(log_weights: Array, probabilities: Array) -> float:
    """Scale weights to sum to one, and return the log of their former sum.

    ``log_weights`` changes in place, and ``probabilities`` receives its exponentials.
    """
    largest = -np.inf
    for j in range(len(log_weights)):
        largest = max(largest, log_weights[j])
    total = 0.0
    for j in range(len(log_weights)):
        probabilities[j] = math.exp(log_weights[j] - largest) if largest > -np.inf else 0.0
        total += probabilities[j]
    if total == 0.0:
        return -np.inf
    log_total = math.log(total)
    for j in range(len(log_weights)):
        probabilities[j] /= total
        log_weights[j] = log_weights[j] - largest - log_total
    return largest + log_total


@helper
def _log_sum_over_moves(
    weights: Array, log_weights: Array, matrix: Array, log_matrix: Array, moves: Array, state: int
) -> float:
    """Compute the log of the sum, over a state's moves, of A times the other state's weight.

    ``moves`` is ``arrivals`` or ``departures``. Weights and matrix come both as they are and as
    logs: the sum needs no exponential, unless it is so small that it must be redone in logs.
    """
    total = 0.0
    for move in range(moves.shape[1]):
        i = moves[state, move, FROM_REGIME]
        j = moves[state, move, TO_REGIME]
        total += weights[moves[state, move, OTHER_STATE]] * matrix[i, j]
    if total > _MIN_ACCURATE_SUM:
        return math.log(total)

    largest = -np.inf
    total = 0.0  # in units of exp(largest)
    for move in range(moves.shape[1]):
        i = moves[state, move, FROM_REGIME]
        j = moves[state, move, TO_REGIME]
        log_term = log_weights[moves[state, move, OTHER_STATE]] + log_matrix[i, j]
        if log_term > largest:
            total = 1.0 + total * math.exp(largest - log_term)
            largest = log_term
        elif log_term > -np.inf:
            total += math.exp(log_term - largest)
    return largest + math.log(total)


@kernel
def softmax_rows(values: Array) -> None:
    """Turn each row of log weights into probabilities, in place."""
    n_rows, n_columns = values.shape
    for t in range(n_rows):
        largest = -np.inf
        for j in range(n_columns):
            largest = max(largest, values[t, j])
        total = 0.0
        for j in range(n_columns):
            values[t, j] = math.exp(values[t, j] - largest)
            total += values[t, j]
        for j in range(n_columns):
            values[t, j] /= total


@kernel
def forward(
    initial: Array,
    chain: Chain,
    arrivals: Array,
    log_evidence: Array,
    offsets: Array,
    log_predicted: Array,
    llf_obs: Array,
    span: tuple[int, int],
) -> None:
    """Run the forward pass, which is Hamilton's filter.

    From p_1 = pi::

        p_t(s)     = sum_r alpha_{t-1}(r) A_t(r, s)
        c_t        = sum_s p_t(s) b_t(s)
        alpha_t(s) = p_t(s) b_t(s) / c_t

    Parameters
    ----------
    initial : ndarray of shape (n_sequences, n_states)
        pi for each sequence.
    chain : Chain
        The transitions.
    arrivals : ndarray of shape (n_states, n_regimes, 3)
        The moves into each state, from ``states.arrivals``.
    log_evidence : ndarray of shape (n_rows, n_states)
        log b, for all the sequences end to end.
    offsets : ndarray of shape (n_sequences + 1,)
        The first row of each sequence, and then ``n_rows``.
    log_predicted : ndarray of shape (n_rows, n_states)
        Receives log p.
    llf_obs : ndarray of shape (n_rows,)
        Receives log c. It is minus infinity from the first impossible row of a sequence on.
    span : tuple of int
        The start and stop of the rows to do in this call. The earlier rows must have been done.
    """
    n_states, n_regimes, _ = arrivals.shape
    _, _, drivers = chain
    is_driven = drivers.shape[1] > 0
    matrix = np.empty((n_regimes, n_regimes))
    log_matrix = np.empty((n_regimes, n_regimes))
    alpha = np.empty(n_states)
    log_alpha = np.empty(n_states)
    span_start, span_stop = span
    first_row = max(span_start - 1, 0)  # the row before the span is redone, to recover its alpha

    for sequence in range(len(offsets) - 1):
        for t in range(max(offsets[sequence], first_row), min(offsets[sequence + 1], span_stop)):
            if t == first_row or is_driven:
                fill_transition_matrix(chain, t, matrix, log_matrix)
            for state in range(n_states):
                if t == offsets[sequence]:
                    log_predicted[t, state] = math.log(initial[sequence, state])
                elif t > first_row:
                    log_predicted[t, state] = _log_sum_over_moves(
                        alpha, log_alpha, matrix, log_matrix, arrivals, state
                    )
            for state in range(n_states):
                log_alpha[state] = log_predicted[t, state] + log_evidence[t, state]
            llf_obs[t] = normalise_log_weights(log_alpha, alpha)


@kernel
def backward(
    chain: Chain,
    departures: Array,
    log_ratio: Array,
    offsets: Array,
    log_predicted: Array,
    llf_obs: Array,
    transition_sums: tuple[Array, Array, Array],
    span: tuple[int, int],
) -> None:
    """Run the backward pass, and add up the sufficient statistics of the transitions.

    The pass works with the ratio of the smoothed to the predicted probability, in a form that is
    defined also where both are zero. From beta_T = 1::

        ratio_t(s) = b_t(s) beta_t(s) / c_t
        beta_t(r)  = sum_s A_{t+1}(r, s) ratio_{t+1}(s)

    The smoothed probabilities of a move and of a state, the paper's (9) and (10), are then::

        xi_{t+1}(r, s) = alpha_t(r) A_{t+1}(r, s) ratio_{t+1}(s)
        gamma_t(s)     = p_t(s) ratio_t(s)

    Parameters
    ----------
    chain, offsets, log_predicted, llf_obs
        As ``forward`` took them or left them.
    departures : ndarray of shape (n_states, n_regimes, 3)
        The moves out of each state, from ``states.departures``.
    log_ratio : ndarray of shape (n_rows, n_states)
        Holds log b on entry, and the log of the ratio on return.
    transition_sums : tuple of ndarray
        Three sums over t, which are added to; an empty first array skips them all. With i and j
        the regimes of the states r and s, and z the drivers of row t + 1::

            transition   (K, K)        alpha_t(r) ratio_{t+1}(s), the derivative of llf in A(i, j)
            logit_score  (K, K, d)     [xi_{t+1}(r, s) - gamma_t(r) A_{t+1}(i, j)] z
            logit_info   (K, K, d, d)  gamma_t(r) A_{t+1}(i, j) z z'
    span : tuple of int
        The start and stop of the rows to do in this call. The later rows must have been done.
    """
    transition_score, logit_score, logit_info = transition_sums
    n_states, n_regimes, _ = departures.shape
    _, _, drivers = chain
    n_drivers = drivers.shape[1]
    matrix = np.empty((n_regimes, n_regimes))
    log_matrix = np.empty((n_regimes, n_regimes))
    next_ratio = np.empty(n_states)  # ratio_{t+1}, divided by its sum, exp(log_scale)
    log_next_ratio = np.empty(n_states)
    span_start, span_stop = span
    fill_transition_matrix(chain, span_start, matrix, log_matrix)

    for sequence in range(len(offsets) - 1):
        start = max(offsets[sequence], span_start)
        stop = min(offsets[sequence + 1], span_stop)
        for t in range(stop - 1, start - 1, -1):
            for state in range(n_states):
                log_ratio[t, state] -= llf_obs[t]
            if t == offsets[sequence + 1] - 1:  # beta is one on the last row
                continue
            if n_drivers:
                fill_transition_matrix(chain, t + 1, matrix, log_matrix)
            for state in range(n_states):
                log_next_ratio[state] = log_ratio[t + 1, state]
            log_scale = normalise_log_weights(log_next_ratio, next_ratio)

            for state in range(n_states):
                log_alpha = log_predicted[t, state] + log_ratio[t, state]
                log_beta = log_scale + _log_sum_over_moves(
                    next_ratio, log_next_ratio, matrix, log_matrix, departures, state
                )
                log_ratio[t, state] += log_beta
                if len(transition_score) == 0:
                    continue

                i = departures[state, 0, FROM_REGIME]
                first_successor = departures[state, 0, OTHER_STATE]
                if log_alpha + log_scale < _MAX_LOG_FACTOR:
                    factor = math.exp(log_alpha + log_scale)
                    for j in range(n_regimes):
                        transition_score[i, j] += factor * next_ratio[first_successor + j]
                else:
                    for j in range(n_regimes):
                        log_derivative = log_alpha + log_ratio[t + 1, first_successor + j]
                        transition_score[i, j] += math.exp(min(log_derivative, MAX_LOG_DERIVATIVE))
                if n_drivers == 0:
                    continue

                gamma = math.exp(log_predicted[t, state] + log_ratio[t, state])
                for j in range(n_regimes):
                    successor = first_successor + j
                    xi = math.exp(log_alpha + log_matrix[i, j] + log_ratio[t + 1, successor])
                    expected_xi = gamma * matrix[i, j]
                    for c in range(n_drivers):
                        driver = drivers[t + 1, c]
                        logit_score[i, j, c] += (xi - expected_xi) * driver
                        for e in range(n_drivers):
                            logit_info[i, j, c, e] += expected_xi * driver * drivers[t + 1, e]
