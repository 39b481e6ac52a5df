"""Jobs: assigning them to lanes, and copying their parameters in and their sums out.

``lanes.py`` defines a job, a piece and a block.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array
from .jit import helper
from .lanes import LANES, Vector, as_doubles, broadcast, gather, lay_out

# The columns of a table of pieces. A piece reads the rows READ_START:READ_STOP, but only the rows
# COUNT_START:COUNT_STOP count in its sums. The others are its margins, and count in a neighbour's.
READ_START, COUNT_START, COUNT_STOP, READ_STOP = range(4)

_per_thread = threading.local()
_MAX_REUSED_BYTES = 1 << 25  # a workspace is reused, as new memory costs as much to map as to fill


class Sizes(NamedTuple):
    """The sizes of a model. The last three matter only to the fused kernel."""

    n_regimes: int
    n_states: int
    n_drivers: int
    n_series: int
    n_terms: int  # of the regression
    n_gram_terms: int  # n_terms, or zero to leave out the Gram matrix


class Layout(NamedTuple):
    """The arrays in a kernel's workspace, in their order in memory.

    Each attribute holds records of shapes, which ``lay_out`` turns into records of arrays. The
    fields of ``params`` and ``sums`` are named as in ``Params`` and ``SufficientStats``.
    """

    params: Any
    sums: Any
    rows: Any  # the data of the pieces, and what is computed for each row


class Jobs(NamedTuple):
    """The inputs and outputs of every piece under every member of a batch.

    Job n is piece ``longest_first[n // n_members]`` under member ``n % n_members``, so the pieces
    of a block have similar lengths. The last three arrays are empty unless a sequence is cut; see
    ``lane_pieces.py``.

    Attributes
    ----------
    params : ndarray of shape (n_members, n_values)
        The fields of the kernel's ``Layout.params``, end to end.
    pieces : ndarray of shape (n_pieces, 4)
        The rows of each piece, from ``READ_START`` to ``READ_STOP``.
    longest_first : ndarray of shape (n_pieces,)
        The pieces in order of decreasing length.
    initial : ndarray of shape (n_members, n_pieces, n_states)
        The distribution of the state on the first row that is read.
    sums : ndarray of shape (n_members, n_pieces, n_sums)
        Receives the fields of the kernel's ``Layout.sums``, end to end.
    boundaries : ndarray of shape (n_members, n_pieces, 2, 2, n_states)
        Receives alpha and beta (axis 3) at the two ends of the counted rows (axis 2).
    final_beta : ndarray of shape (n_members, n_pieces, n_states)
        beta on the last row. If it is given, the left margin is one row whose evidence is ignored.
    transfers : ndarray of shape (n_members, n_pieces, n_states, n_states + 1)
        Receives each job's transfer matrix, and then ``sums`` is not written.
    """

    params: Array
    pieces: Array
    longest_first: Array
    initial: Array
    sums: Array
    boundaries: Array
    final_beta: Array
    transfers: Array


class Block(NamedTuple):
    """The job that each lane runs. Each attribute is an array of ``LANES`` integers."""

    member: Array
    piece: Array
    start: Array  # the first row of the sample that the piece reads
    length: Array  # the number of rows that it reads
    row: Array  # the row of the sample that is being loaded
    label_code: Array  # the label of that row


def new_block() -> Block:
    """Allocate a block for one kernel call."""
    return Block(*np.empty((len(Block._fields), LANES), np.int64))


def get_workspace(n_vectors: int) -> Array:
    """Return aligned memory for ``lay_out``, which is this thread's until it asks again."""
    size = LANES * (n_vectors + 1)  # one more, to leave room for aligning
    buffer = getattr(_per_thread, "buffer", None)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size)
        _per_thread.buffer = buffer if buffer.nbytes <= _MAX_REUSED_BYTES else None
    first_aligned = -buffer.ctypes.data // buffer.itemsize % LANES
    return buffer[first_aligned : first_aligned + LANES * n_vectors]


@helper
def assign_jobs(jobs: Jobs, first_job: int, n_jobs: int, block: Block) -> bool:
    """Give ``n_jobs`` consecutive jobs a lane each. Spare lanes repeat the last job.

    Returns whether every lane has the same piece as it had before.
    """
    n_members = len(jobs.params)
    same_pieces = True
    for lane in range(LANES):
        job = first_job + min(lane, n_jobs - 1)
        piece = jobs.longest_first[job // n_members]
        same_pieces = same_pieces and piece == block.piece[lane]
        block.member[lane] = job % n_members
        block.piece[lane] = piece
        block.start[lane] = jobs.pieces[piece, READ_START]
        block.length[lane] = jobs.pieces[piece, READ_STOP] - block.start[lane]
    return same_pieces


@helper
def piece_lengths(jobs: Jobs, block: Block) -> Vector:
    """Return ``block.length`` as a vector."""
    start = gather(jobs.pieces, (block.piece, READ_START))
    return gather(jobs.pieces, (block.piece, READ_STOP)) - start


@helper
def seek_row(block: Block, t: int) -> None:
    """Point ``block.row`` at row t of each lane's piece, or at its last row if it is shorter."""
    for lane in range(LANES):
        block.row[lane] = block.start[lane] + min(t, block.length[lane] - 1)


@helper
def load_params(jobs: Jobs, block: Block, workspace: Array) -> None:
    """Copy each lane's parameters into the workspace, and set its sums to zero."""
    params, sums = lay_out(workspace, (jobs.params.shape[1:], jobs.sums.shape[2:]))
    for c in range(len(params)):
        params[c] = gather(jobs.params, (block.member, c))
    for c in range(len(sums)):
        sums[c] = broadcast(0.0)


@helper
def store_sums(jobs: Jobs, block: Block, n_jobs: int, workspace: Array) -> None:
    """Copy the sums of the first ``n_jobs`` lanes from the workspace to ``jobs.sums``."""
    _, sums = lay_out(workspace, (jobs.params.shape[1:], jobs.sums.shape[2:]))
    by_lane = as_doubles(sums)
    for lane in range(n_jobs):
        member = block.member[lane]
        piece = block.piece[lane]
        for c in range(len(sums)):
            jobs.sums[member, piece, c] = by_lane[c, lane]
