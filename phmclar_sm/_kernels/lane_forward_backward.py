"""The scaled forward and backward passes in lanes. These are the passes that a fit runs.

The notation is that of ``forward_backward.py``, and so is the source: Appendix A of Dama and
Sinoquet. ``lanes.py`` explains the lanes. Shapes use T rows, K regimes and d drivers.

Without logs, a filtered probability could underflow to zero though later rows need that state. So
the forward pass adds a tiny ``_FLOOR`` to every state, and the backward pass does not. Then::

    sum_s pi(s) ratio_1(s) = (the true likelihood) / (the likelihood with the floor)

The caller checks that this is one, and redoes in logs any sequence for which it is not.
"""

from typing import NamedTuple

from .._common.arrays import Array
from .jit import helper, python_or_helper
from .lane_jobs import COUNT_START, COUNT_STOP, READ_START, Block, Jobs, Layout, seek_row
from .lane_pieces import apply_boundary_conditions, store_boundaries, store_transfer_row
from .lanes import (
    LOG_2,
    LOG_ZERO,
    Vector,
    VectorArray,
    broadcast,
    exp,
    frexp,
    gather,
    if_greater,
    keep_loops_rolled,
    log,
)

_FLOOR = 1e-150  # the product of two such numbers still does not underflow


class ChainParams(NamedTuple):
    """The parameters of the transitions; see ``transitions.Chain``."""

    transition: VectorArray
    logits: VectorArray


class ChainSums(NamedTuple):
    """The sums that the passes add up; ``forward_backward.backward`` defines the middle three."""

    llf: VectorArray
    transition_score: VectorArray
    logit_score: VectorArray
    logit_info: VectorArray
    initial_score: VectorArray  # ratio_1, which is the derivative of llf in pi


class ChainRows(NamedTuple):
    """The arrays that the passes work on."""

    initial: VectorArray  # pi
    is_counted: VectorArray  # one if the row counts in the sums; zero in margins and padding
    drivers: VectorArray
    matrices: VectorArray  # A_t; a single one if there are no drivers
    alpha: VectorArray
    evidence: VectorArray  # b_t, up to a factor for each row; the backward pass leaves beta here
    new_beta: VectorArray  # beta of one row, until that row's evidence has been used


@python_or_helper
def chain_shapes(n_rows: int, n_regimes: int, n_states: int, n_drivers: int) -> Layout:
    """Return the shapes of the chain's arrays, for pieces of up to ``n_rows`` rows."""
    params = ChainParams(
        transition=(n_regimes, n_regimes), logits=(n_regimes, n_regimes, n_drivers)
    )
    sums = ChainSums(
        llf=(),
        transition_score=params.transition,
        logit_score=params.logits,
        logit_info=(n_regimes, n_regimes, n_drivers, n_drivers),
        initial_score=(n_states,),
    )
    rows = ChainRows(
        initial=(n_states,),
        is_counted=(n_rows,),
        drivers=(n_rows, n_drivers),
        matrices=(n_rows if n_drivers else 1, n_regimes, n_regimes),
        alpha=(n_rows, n_states),
        evidence=(n_rows, n_states),
        new_beta=(n_states,),
    )
    return Layout(params, sums, rows)


@helper
def load_chain_rows(jobs: Jobs, block: Block, drivers: Array, rows: ChainRows) -> None:
    """Mark the rows that count in each lane, and copy its drivers from those of the sample."""
    read_start = gather(jobs.pieces, (block.piece, READ_START))
    count_start = gather(jobs.pieces, (block.piece, COUNT_START)) - read_start
    count_stop = gather(jobs.pieces, (block.piece, COUNT_STOP)) - read_start
    for t in range(len(rows.is_counted)):
        rows.is_counted[t] = if_greater(count_start, t, 0.0, if_greater(count_stop, t, 1.0, 0.0))
        if drivers.shape[1]:
            seek_row(block, t)
            for c in range(drivers.shape[1]):
                rows.drivers[t, c] = gather(drivers, (block.row, c))


@helper
def _fill_transition_matrices(params: ChainParams, rows: ChainRows) -> None:
    """Write ``rows.matrices``, as ``transitions.fill_transition_matrix`` defines them."""
    keep_loops_rolled()
    n_regimes, _, n_drivers = params.logits.shape
    matrices = rows.matrices
    if n_drivers == 0:
        for i in range(n_regimes):
            for j in range(n_regimes):
                matrices[0, i, j] = params.transition[i, j]
        return
    for t in range(len(matrices)):
        for i in range(n_regimes):
            largest = broadcast(LOG_ZERO)
            for j in range(n_regimes):
                logit = broadcast(0.0)
                for c in range(n_drivers):
                    logit += params.logits[i, j, c] * rows.drivers[t, c]
                logit = if_greater(params.transition[i, j], 0.0, logit, LOG_ZERO)
                matrices[t, i, j] = logit
                largest = if_greater(logit, largest, logit, largest)
            total = broadcast(0.0)
            for j in range(n_regimes):
                matrices[t, i, j] = params.transition[i, j] * exp(matrices[t, i, j] - largest)
                total += matrices[t, i, j]
            inverse_total = 1.0 / total
            for j in range(n_regimes):
                matrices[t, i, j] *= inverse_total


@helper
def _forward(rows: ChainRows, n_histories: int) -> Vector:
    """Run the forward pass, and return the sum of log c_t over the counted rows.

    From p_1 = pi::

        p_t(s)     = sum_r alpha_{t-1}(r) A_t(r, s)
        c_t        = sum_s p_t(s) b_t(s)
        alpha_t(s) = p_t(s) b_t(s) / c_t

    It writes ``rows.alpha`` and divides ``rows.evidence`` by c_t; both have shape (T, n_states).
    ``rows.matrices`` has shape (T, K, K) or (1, K, K).
    """
    keep_loops_rolled()
    alpha = rows.alpha
    evidence = rows.evidence
    n_matrices, n_regimes, _ = rows.matrices.shape
    # The product of the c_t is kept as mantissa * 2**exponent, which saves a log on every row.
    mantissa = broadcast(1.0)
    exponent = broadcast(0.0)
    for t in range(len(alpha)):
        matrix = min(t, n_matrices - 1)
        total = broadcast(0.0)  # c_t
        for history in range(n_histories):
            latest_in_history = history % n_regimes
            for j in range(n_regimes):
                state = history * n_regimes + j
                if t == 0:
                    predicted = rows.initial[state]
                else:
                    predicted = broadcast(0.0)
                    for oldest in range(n_regimes):  # the regime that the move forgets
                        predecessor = history + oldest * n_histories
                        i = oldest if n_histories == 1 else latest_in_history
                        predicted += alpha[t - 1, predecessor] * rows.matrices[matrix, i, j]
                joint = predicted * evidence[t, state] + _FLOOR
                alpha[t, state] = joint
                total += joint
        inverse_total = 1.0 / total
        for state in range(n_histories * n_regimes):
            alpha[t, state] *= inverse_total
            evidence[t, state] *= inverse_total
        mantissa, carry = frexp(mantissa * if_greater(rows.is_counted[t], 0.0, total, 1.0))
        exponent += carry
    return log(mantissa) + exponent * LOG_2


@helper
def _backward(rows: ChainRows, sums: ChainSums, n_histories: int) -> None:
    """Run the backward pass, and add up the statistics of the moves into the counted rows.

    From beta_T = 1::

        ratio_t(s)    = b_t(s) beta_t(s) / c_t
        beta_{t-1}(r) = sum_s A_t(r, s) ratio_t(s)

    The smoothed probabilities of a move and of a state, the paper's (9) and (10), are then::

        xi_t(r, s) = alpha_{t-1}(r) A_t(r, s) ratio_t(s)
        gamma_t(s) = alpha_t(s) beta_t(s)

    beta, of shape (T, n_states), overwrites ``rows.evidence``, so that less must stay in the cache.
    """
    keep_loops_rolled()
    evidence = beta = rows.evidence
    matrices = rows.matrices
    drivers = rows.drivers
    n_rows, n_drivers = drivers.shape
    n_regimes = matrices.shape[1]
    n_states = n_histories * n_regimes
    ratio = sums.initial_score  # it ends as ratio_1
    for state in range(n_states):
        ratio[state] = evidence[n_rows - 1, state]
        beta[n_rows - 1, state] = broadcast(1.0)

    for t in range(n_rows - 1, 0, -1):
        first_successor = 0  # state * n_regimes % n_states, without the slow division
        for history in range(n_histories):
            for i in range(n_regimes):
                state = history * n_regimes + i
                alpha = rows.alpha[t - 1, state] * rows.is_counted[t]
                new_beta = broadcast(0.0)
                if n_drivers == 0:
                    for j in range(n_regimes):
                        new_beta += matrices[0, i, j] * ratio[first_successor + j]
                        sums.transition_score[i, j] += alpha * ratio[first_successor + j]
                else:
                    for j in range(n_regimes):
                        new_beta += matrices[t, i, j] * ratio[first_successor + j]
                    for j in range(n_regimes):
                        predicted_move = alpha * matrices[t, i, j]
                        expected_xi = predicted_move * new_beta  # gamma_{t-1}(r) A_t(r, s)
                        excess_xi = predicted_move * (ratio[first_successor + j] - new_beta)
                        for c in range(n_drivers):
                            sums.logit_score[i, j, c] += excess_xi * drivers[t, c]
                            weighted_driver = expected_xi * drivers[t, c]
                            for e in range(c + 1):
                                sums.logit_info[i, j, c, e] += weighted_driver * drivers[t, e]
                rows.new_beta[state] = new_beta
                first_successor += n_regimes
                if first_successor == n_states:
                    first_successor = 0
        for state in range(n_states):
            ratio[state] = evidence[t - 1, state] * rows.new_beta[state]
            beta[t - 1, state] = rows.new_beta[state]

    for c in range(n_drivers):  # only the lower triangle was added up
        for e in range(c):
            for i in range(n_regimes):
                for j in range(n_regimes):
                    sums.logit_info[i, j, e, c] = sums.logit_info[i, j, c, e]


@helper
def forward_backward(
    jobs: Jobs,
    block: Block,
    params: ChainParams,
    rows: ChainRows,
    sums: ChainSums,
    n_histories: int,
) -> None:
    """Run both passes for a block, or only find its transfer matrices if ``jobs`` asks for those.

    On entry, ``rows.evidence`` holds b_t divided by some factor for each row, and ``sums.llf`` the
    logs of those factors, summed over the counted rows. A state is a regime and a history of
    earlier regimes; ``n_histories`` is ``n_states / n_regimes``.
    """
    keep_loops_rolled()
    n_states = len(rows.initial)
    _fill_transition_matrices(params, rows)
    if len(jobs.final_beta):
        apply_boundary_conditions(jobs, block, rows.is_counted, rows.evidence)

    # A transfer matrix takes one forward pass from each state. Every pass rescales the evidence,
    # so its log-likelihood is the running total. One loop serves both uses, to compile it once.
    wants_transfers = len(jobs.transfers) > 0
    for first_state in range(n_states if wants_transfers else 1):
        for state in range(n_states):
            if wants_transfers:
                rows.initial[state] = broadcast(1.0 if state == first_state else 0.0)
            else:
                rows.initial[state] = gather(jobs.initial, (block.member, block.piece, state))
        sums.llf[()] += _forward(rows, n_histories)
        if wants_transfers:
            store_transfer_row(jobs, block, first_state, rows.alpha, sums.llf)
    if wants_transfers:
        return

    _backward(rows, sums, n_histories)
    if len(jobs.boundaries):
        store_boundaries(jobs, block, rows.alpha, rows.evidence)
