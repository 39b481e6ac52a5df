"""The smoother in lanes, for any model: from the evidence to the smoothed probabilities.

It serves the models that ``fused.py`` does not know. Their parts compute the evidence before this
kernel runs, and add up their own sufficient statistics after it.
"""

from typing import NamedTuple

from .._common.arrays import Array
from .jit import helper, lane_kernel, python_or_helper
from .lane_forward_backward import ChainRows, chain_shapes, forward_backward, load_chain_rows
from .lane_jobs import (
    COUNT_START,
    COUNT_STOP,
    Block,
    Jobs,
    Layout,
    Sizes,
    assign_jobs,
    load_params,
    piece_lengths,
    seek_row,
    store_sums,
)
from .lanes import (
    LANES,
    LOG_ZERO,
    Vector,
    as_doubles,
    broadcast,
    exp,
    gather,
    if_greater,
    keep_loops_rolled,
    lay_out,
)

_TILE_ROWS = 32  # rows copied out of all the lanes at a time, so that they stay in the cache


class SmootherInputs(NamedTuple):
    """What all the jobs share.

    Attributes
    ----------
    log_evidence : ndarray of shape (n_members, n_states, n_rows)
    drivers : ndarray of shape (n_rows, n_drivers)
    smoothed : ndarray of shape (n_members, n_states, n_rows)
        Receives the smoothed probabilities.
    """

    log_evidence: Array
    drivers: Array
    smoothed: Array


@python_or_helper
def layout(sizes: Sizes, n_rows: int) -> Layout:
    """Return the shapes of the arrays in the workspace, for pieces of up to ``n_rows`` rows."""
    chain = chain_shapes(n_rows, sizes.n_regimes, sizes.n_states, sizes.n_drivers)
    return Layout(params=(chain.params,), sums=(chain.sums,), rows=(chain.rows,))


@helper
def _load_evidence(log_evidence: Array, jobs: Jobs, block: Block, rows: ChainRows) -> Vector:
    """Write each lane's evidence, with each row divided by its largest value, and ones as padding.

    Returns the logs of those divisors, summed over the counted rows.
    """
    keep_loops_rolled()
    evidence = rows.evidence
    n_rows, n_states = evidence.shape
    length = piece_lengths(jobs, block)
    log_divisors = broadcast(0.0)
    for t in range(n_rows):
        seek_row(block, t)
        largest = broadcast(LOG_ZERO)
        for state in range(n_states):
            log_value = gather(log_evidence, (block.member, state, block.row))
            log_value = if_greater(length, t, log_value, 0.0)
            evidence[t, state] = log_value
            largest = if_greater(log_value, largest, log_value, largest)
        for state in range(n_states):
            log_value = evidence[t, state]
            evidence[t, state] = if_greater(log_value, LOG_ZERO, exp(log_value - largest), 0.0)
        log_divisors += rows.is_counted[t] * largest
    return log_divisors


@helper
def _store_smoothed(
    jobs: Jobs, block: Block, n_jobs: int, rows: ChainRows, smoothed: Array
) -> None:
    """Write gamma = alpha beta on the counted rows of the first ``n_jobs`` lanes."""
    keep_loops_rolled()
    beta = rows.evidence  # where the backward pass left it
    n_rows, n_states = beta.shape
    for t in range(n_rows):
        for state in range(n_states):
            rows.alpha[t, state] *= beta[t, state]
    gamma = as_doubles(rows.alpha)
    for tile_start in range(0, n_rows, _TILE_ROWS):
        for lane in range(n_jobs):
            member = block.member[lane]
            piece = block.piece[lane]
            offset = block.start[lane]
            start = max(tile_start, jobs.pieces[piece, COUNT_START] - offset)
            stop = min(tile_start + _TILE_ROWS, jobs.pieces[piece, COUNT_STOP] - offset)
            for state in range(n_states):
                for t in range(start, stop):
                    smoothed[member, state, offset + t] = gamma[t, state, lane]


@lane_kernel
def smooth(
    inputs: SmootherInputs,
    sizes: Sizes,
    jobs: Jobs,
    start: int,
    stop: int,
    block: Block,
    workspace: Array,
) -> None:
    """Smooth the jobs ``start:stop``, and write the chain's sums to ``jobs.sums``.

    ``block`` and ``workspace`` are scratch memory, from ``new_block`` and ``get_workspace``.
    """
    keep_loops_rolled()
    for first_job in range(start, stop, LANES):
        n_jobs = min(LANES, stop - first_job)
        assign_jobs(jobs, first_job, n_jobs, block)
        n_rows = block.length[0]  # lane 0 has the longest piece
        (params,), (sums,), (rows,) = lay_out(workspace, layout(sizes, n_rows))

        load_params(jobs, block, workspace)
        load_chain_rows(jobs, block, inputs.drivers, rows)
        sums.llf[()] = _load_evidence(inputs.log_evidence, jobs, block, rows)
        forward_backward(jobs, block, params, rows, sums, sizes.n_states // sizes.n_regimes)
        if len(jobs.transfers):
            continue
        store_sums(jobs, block, n_jobs, workspace)
        _store_smoothed(jobs, block, n_jobs, rows, inputs.smoothed)
