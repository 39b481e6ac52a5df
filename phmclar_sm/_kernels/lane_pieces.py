"""The compiled steps of running one sequence as several pieces; see ``_filtering/pieces.py``.

Pieces that overlap need only ``store_boundaries``. The rest joins pieces exactly. Piece n then
reads from the last row of piece n - 1, its boundary row, and ignores the evidence there. Its
transfer matrix is::

    M_n(r, s) = the joint density of its rows and of state s on its last row,
                given state r on the boundary row

The forward and backward recursions hold for whole pieces as they do for rows. With alpha_n and
beta_n taken on the last row of piece n, and L_n its likelihood given the earlier pieces::

    L_n           = sum_r sum_s alpha_{n-1}(r) M_n(r, s)
    alpha_n(s)    = sum_r alpha_{n-1}(r) M_n(r, s) / L_n
    beta_{n-1}(r) = sum_s M_n(r, s) beta_n(s) / L_n

Given alpha_{n-1} and beta_n, piece n can run on its own. Row r of M_n is stored as ``n_states + 1``
numbers: the row divided by its sum, and then the log of that sum.
"""

import math

import numpy as np

from .._common.arrays import Array
from .forward_backward import normalise_log_weights
from .jit import helper, kernel
from .lane_jobs import COUNT_START, Block, Jobs
from .lanes import LANES, VectorArray, as_doubles, if_greater, keep_loops_rolled

_MAX_LOG_BETA = 345.0  # beta is at most 1e150, one over the floor of the forward pass


@helper
def store_boundaries(jobs: Jobs, block: Block, alpha: VectorArray, beta: VectorArray) -> None:
    """Copy alpha and beta on the row before the counted rows, and on the last counted row."""
    keep_loops_rolled()
    for lane in range(LANES):
        member = block.member[lane]
        piece = block.piece[lane]
        for end in range(2):  # COUNT_START, and then COUNT_STOP
            t = max(jobs.pieces[piece, COUNT_START + end] - 1 - block.start[lane], 0)
            for state in range(alpha.shape[1]):
                jobs.boundaries[member, piece, end, 0, state] = as_doubles(alpha)[t, state, lane]
                jobs.boundaries[member, piece, end, 1, state] = as_doubles(beta)[t, state, lane]


@helper
def apply_boundary_conditions(
    jobs: Jobs, block: Block, is_counted: VectorArray, evidence: VectorArray
) -> None:
    """Set the evidence to one on a boundary row, and multiply it by beta on a piece's last row."""
    keep_loops_rolled()
    for state in range(evidence.shape[1]):
        evidence[0, state] = if_greater(is_counted[0], 0.0, evidence[0, state], 1.0)
        for lane in range(LANES):
            beta = jobs.final_beta[block.member[lane], block.piece[lane], state]
            as_doubles(evidence)[block.length[lane] - 1, state, lane] *= beta


@helper
def store_transfer_row(
    jobs: Jobs, block: Block, first_state: int, alpha: VectorArray, llf: VectorArray
) -> None:
    """Store one row of each transfer matrix, after a forward pass that began in ``first_state``."""
    keep_loops_rolled()
    n_states = alpha.shape[1]
    for lane in range(LANES):
        transfer_row = jobs.transfers[block.member[lane], block.piece[lane], first_state]
        for state in range(n_states):
            transfer_row[state] = as_doubles(alpha)[block.length[lane] - 1, state, lane]
        transfer_row[n_states] = as_doubles(llf)[lane]


@kernel
def join_pieces(
    transfers: Array, starts_sequence: Array, initial: Array, final_beta: Array, llf: Array
) -> None:
    """Run the forward and backward recursions over whole pieces.

    Parameters
    ----------
    transfers : ndarray of shape (n_members, n_pieces, n_states, n_states + 1)
        The transfer matrices M_n.
    starts_sequence : ndarray of shape (n_pieces,)
        Whether each piece is the first of its sequence.
    initial : ndarray of shape (n_members, n_pieces, n_states)
        Holds pi for the first piece of each sequence, and receives alpha_{n-1} for the others.
    final_beta : ndarray of shape (n_members, n_pieces, n_states)
        Holds ones, and receives beta_n for each piece but the last of its sequence.
    llf : ndarray of shape (n_members, n_pieces)
        Receives log L_n.
    """
    n_members, n_pieces, n_states = initial.shape
    alpha = np.empty(n_states)
    weights = np.empty(n_states)  # of the state on the boundary row, given this piece too
    log_weights = np.empty(n_states)
    for member in range(n_members):
        for piece in range(n_pieces):
            for r in range(n_states):
                if not starts_sequence[piece]:
                    initial[member, piece, r] = alpha[r]
                log_row_sum = transfers[member, piece, r, n_states]
                log_weights[r] = math.log(initial[member, piece, r]) + log_row_sum
            llf[member, piece] = normalise_log_weights(log_weights, weights)
            for s in range(n_states):
                alpha[s] = 0.0
                for r in range(n_states):
                    alpha[s] += weights[r] * transfers[member, piece, r, s]

        for piece in range(n_pieces - 1, 0, -1):
            if starts_sequence[piece]:
                continue
            for r in range(n_states):
                total = 0.0
                for s in range(n_states):
                    total += transfers[member, piece, r, s] * final_beta[member, piece, s]
                log_scale = transfers[member, piece, r, n_states] - llf[member, piece]
                log_beta = min(math.log(total) + log_scale, _MAX_LOG_BETA)
                final_beta[member, piece - 1, r] = math.exp(log_beta)
